"""From observables on chosen qubits to a plan, by any method."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import cirq
import numpy as np

from dss_hw._blas import one_blas_thread
from dss_hw.devices._device import Device
from dss_hw.observables._operator import Operator
from dss_hw.observables._strings import PauliStrings
from dss_hw.observables._symmetries import parity_group
from dss_hw.planning._connected import demand_of
from dss_hw.planning._draft import Draft, Problem
from dss_hw.planning._estimator import SharedStrings
from dss_hw.planning._layout import Layout
from dss_hw.planning._options import PlanOptions
from dss_hw.planning._plan_data import PlanData
from dss_hw.planning._priors import mean_field_prior
from dss_hw.planning._readings import Readings
from dss_hw.planning._references import Prior
from dss_hw.planning._timing import Timing
from dss_hw.planning.dss._paper_methods import paper_draft
from dss_hw.planning.optimizer._optimizer import optimized_draft

# With a reference, the search's time and memory grow with observables × strings.
MOST_WITH_REFERENCE = 32
# How far ⟨H⟩ may be from its guess, in units of H's spread on a random state.
_ENERGY_SLACK_WITH_REFERENCE, _ENERGY_SLACK = 0.05, 0.2
# How much the planner gives up, in units of the observable's size, to read its symmetries.
_PARITY_REWARD = 0.25


@dataclass(frozen=True, eq=False)
class Aims:
    """What the analysis will want of a plan, beyond its observables' own strings.

    Attributes:
        sought: Symmetries whose parities the settings should read along the way.
        projected: Symmetries onto whose parities every term will be projected.
        pairs: As in `PlanData`.
    """

    sought: Sequence[tuple[Operator, float]] = ()
    projected: Sequence[tuple[Operator, float]] = ()
    pairs: np.ndarray | None = None


@one_blas_thread()
def make_plan(
    observables: Sequence[Operator],
    device: Device,
    qubits: tuple[cirq.Qid, ...],
    prior: Prior,
    options: PlanOptions,
    timing: Timing | None,
    aims: Aims,
) -> PlanData:
    sums, importance, shift = list(observables), _importance(observables, options), 0.0
    is_variance, reference, h = options.target == "variance", prior.name, observables[0]
    if aims.pairs is not None:
        means = prior.reference.means(h.strings) if prior.reference else None
        sums, importance = [h, demand_of(h, aims.pairs, means)], np.array([0, 1.0])
        # What no calibration can learn of each measurement gate would add up over the whole chip.
        prior, options = Prior("none"), dataclasses.replace(options, depth=0)
    elif is_variance:
        shift, slack = _energy_guess(h, prior)
        # The error of var[H] is that of (H − e)² − 2(⟨H⟩ − e) H, for any guess e.
        sums, importance = [h, centred_square(h, shift)], np.array([2 * slack, 1])
    reported = slice(1 if is_variance else 0, len(sums))
    is_pooled = len(observables) > MOST_WITH_REFERENCE
    projected = parity_group(aims.projected, len(qubits))[0][1:]
    if len(projected) and len(sums[-1]):
        sums, importance = [*sums, _times(projected, sums, importance)], np.append(importance, 1)
    parities = parity_group(aims.sought, len(qubits))[0][1:]
    may_seek = options.method == "optimized" and not options.hits and not is_pooled
    if rewards := bool(len(parities) and len(sums[-1]) and may_seek):
        # Wanting a parity's mean rewards every shot that reads it, in whichever circuit.
        norm = np.linalg.norm(importance[-1] * sums[-1].coefficients)
        size = _PARITY_REWARD * norm / np.sqrt(max(prior.doubt, 0.1) if prior.reference else 1)
        sums = [*sums, h.with_terms(parities, np.ones(len(parities)))]
        importance = np.append(importance, size / np.sqrt(len(parities)))
    shared, has_roles = SharedStrings.of(sums), any(o.role for o in observables)
    layout = Layout.of(device, qubits)
    method = optimized_draft if options.method == "optimized" else paper_draft
    if not len(shared.strings):
        draft = Draft((), np.zeros(0, np.int64), 0.0)
    elif is_pooled:
        prior, pooled = Prior("none"), _pooled_coefficients(shared, importance)
        problem = Problem(
            shared.strings,
            pooled,
            np.ones(1),
            slice(1),
            layout,
            prior,
            True,
            timing,
            refuses_gaps=has_roles,
        )
        draft = _pooled_draft(method, problem, options, shared)
    else:
        coefficients = shared.matrix.T.toarray()
        needs_all = is_variance or len(projected) > 0 or has_roles
        problem = Problem(
            shared.strings, coefficients, importance, reported, layout, prior, needs_all, timing,
            rewards, wants_few_settings=aims.pairs is not None, refuses_gaps=has_roles,
        )  # fmt: skip
        draft = method(problem, options)
    return PlanData(
        operators=tuple(observables),
        device=device,
        qubits=qubits,
        method=options.method,
        target=options.target,
        sums=tuple(sums),
        shift=shift,
        reference=reference if options.method == "optimized" and not is_pooled else "none",
        pairs=aims.pairs,
        **vars(draft),
    )


def _pooled_coefficients(shared: SharedStrings, importance: np.ndarray) -> np.ndarray:
    """Return the one sum whose squared coefficients are the sums of theirs.

    Where strings do not fluctuate together, the variances of any number of sums add up to its own.
    """
    return np.sqrt(shared.matrix**2 @ importance**2)[None]


def _pooled_draft(
    method: Callable[[Problem, PlanOptions], Draft],
    problem: Problem,
    options: PlanOptions,
    shared: SharedStrings,
) -> Draft:
    """Plan for the pooled sum, and restate its error and any precision for the worst observable."""
    count, precision = len(shared.places), options.precision
    pooled = dataclasses.replace(options, precision=precision and precision * math.sqrt(count))
    draft = method(problem, pooled)
    each = 1 / np.maximum(Readings.of(draft.cliffords, shared.strings).hits(draft.shots), 1)
    worst = (each @ shared.matrix**2).max() / (each @ problem.coefficients[0] ** 2)
    error = draft.predicted_error * math.sqrt(worst)
    draft = dataclasses.replace(draft, predicted_error=error, weights=None)
    if precision is None:
        return draft
    usual = draft.repetitions or 1
    wanted = math.ceil(usual * worst * count)
    problem.check_affordable(draft.shots.sum() * wanted / usual)
    growth = wanted / usual if draft.repetitions else worst * count
    shots = np.ceil(draft.shots * growth - 1e-9).astype(np.int64)
    repetitions, error = draft.repetitions and wanted, draft.predicted_error / math.sqrt(growth)
    return dataclasses.replace(draft, shots=shots, repetitions=repetitions, predicted_error=error)


def _times(parities: PauliStrings, sums: Sequence[Operator], importance: np.ndarray) -> Operator:
    """Return the parities, and their products with the sums' strings, sized as they count."""
    shared = SharedStrings.of(sums)
    (sizes,) = _pooled_coefficients(shared, importance)
    left, right = np.indices((len(sizes), len(parities))).reshape(2, -1)
    products, power = shared.strings[left].times(parities[right])
    strings = PauliStrings.joined([products[power % 2 == 0], parities])
    sizes = np.append(sizes[left][power % 2 == 0], np.full(len(parities), np.linalg.norm(sizes)))
    return sums[0].with_terms(strings, sizes / np.sqrt(len(parities)))


def _importance(observables: Sequence[Operator], options: PlanOptions) -> np.ndarray:
    """Weigh each observable's error against its own size, unless one precision is to serve all."""
    sizes = np.array([np.linalg.norm(o.coefficients) for o in observables])
    if options.precision is not None:
        return np.ones(len(sizes))
    return np.divide(sizes.max(), sizes, np.ones(len(sizes)), where=sizes > 0)


def centred_square(observable: Operator, shift: float) -> Operator:
    """Return (H − constant − shift)². A large constant would otherwise cost digits."""
    return observable.with_constant(-shift).squared()


def _energy_guess(observable: Operator, prior: Prior) -> tuple[float, float]:
    """Return a guess of ⟨H⟩ less its constant, and how far off it may be."""
    reference = prior.reference or mean_field_prior(observable).reference
    assert reference is not None
    slack = _ENERGY_SLACK_WITH_REFERENCE if prior.reference else _ENERGY_SLACK
    energy = float(observable.coefficients @ reference.means(observable.strings))
    return energy, slack * float(np.linalg.norm(observable.coefficients))
