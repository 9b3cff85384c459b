"""What the planner is given for a purity, an entropy or a fidelity."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from dss_hw._errors import InputError
from dss_hw.analysis._property_strings import Expansion, is_marker
from dss_hw.observables._operator import Operator
from dss_hw.planning._options import PlanOptions
from dss_hw.planning._plan_data import PlanData
from dss_hw.planning._references import Prior, mean_products
from dss_hw.planning._timing import Timing
from dss_hw.running._bases import bases_for

_WIDEST_PURITY = 7
_FEWEST_STRINGS, _MOST_STRINGS, _MOST_SETTINGS = 16, 4096, 2000
# Each setting takes time to plan, so beyond this many, each must get the second number of shots.
_QUICK_SETTINGS, _SHOTS_PER_FURTHER_SETTING = 600, 200
# A setting gets at least so many shots, or the second number where circuits take time to load.
_SHOTS_PER_SETTING, _SHOTS_PER_TIMED_SETTING = 8, 64
# The share of a budget in seconds that may go into loading a sample's circuits.
_LOADING = 0.5
# A string that the reference puts at 0 still adds noise to a purity, as if it had this square.
_LEAST_SQUARE = 0.003
# About how far a noisy state's strings scatter, each over its value on the target.
_USUAL_SCATTER = 0.2


def first_expansion(operator: Operator) -> Operator:
    """Expand a marker before any budget is known, so that its strings' noise can be foreseen."""
    if not is_marker(operator):
        return operator
    assert operator.role
    if operator.role.is_quadratic and (size := len(operator)) > _WIDEST_PURITY:
        raise InputError(
            f"{operator.role.name} takes {4**size - 1:,} Pauli strings in at least {2**size + 1:,} "
            f"settings. Plans are limited to {_WIDEST_PURITY} qubits: ask for fewer, or take "
            "random bases and give them to Dataset.from_bases."
        )
    return Expansion(operator).operator(_MOST_STRINGS)


def planned_operators(
    operators: Sequence[Operator], prior: Prior, options: PlanOptions, timing: Timing | None
) -> list[Operator]:
    """Weigh each purity's strings by the reference, and sample each fidelity's for the budget."""
    sampled = sum(bool(o.role and not o.role.is_quadratic) for o in operators)
    planned = []
    for operator in operators:
        if operator.role and operator.role.is_quadratic:
            operator = _with_slopes(operator, prior)
        elif operator.role and operator.role.marker:
            settings = _affordable_settings(options, timing) / sampled
            operator = _sample(Expansion(operator.role.marker), settings, options.seed or 0)
        planned.append(operator)
    return planned


def with_enough_hits(plan: PlanData) -> PlanData:
    """A purity needs two shots of every string and a fidelity one, or it would be biased."""
    needed = np.zeros(len(plan.shared.strings), int)
    for operator, place in zip(plan.operators, plan.shared.places, strict=False):
        if operator.role:
            needed[place] = np.maximum(needed[place], 1 + operator.role.is_quadratic)
    if not needed.any():
        return plan
    readings, shots = plan.readings, plan.shots.copy()
    for setting in np.flatnonzero(shots == 1):
        span = readings.string[readings.starts[setting] : readings.starts[setting + 1]]
        if shots.max() > 2 and (readings.hits(shots) < needed)[span].any():
            shots[[setting, shots.argmax()]] += 1, -1
    if (is_short := readings.hits(shots) < needed).any():
        bases = len(bases_for(plan.shared.strings[needed > 0].labels()))
        raise InputError(
            f"This budget leaves {is_short.sum():,} of {np.count_nonzero(needed):,} Pauli strings "
            f"with too few shots, which would bias the result. Allow {bases:,} measurement "
            f"settings and {4 * bases:,} shots or 2 hits, or ask for fewer qubits."
        )
    return dataclasses.replace(plan, shots=shots)


def expected_sampling_error(plan: PlanData) -> float:
    errors = [0.0]
    for operator in plan.operators:
        if operator.role and (drawn := operator.role.chances) is not None and (drawn < 1).any():
            parts = np.minimum(abs(operator.coefficients), 1 / len(drawn))
            errors.append(_USUAL_SCATTER * math.sqrt((1 - drawn) @ parts**2))
    return max(errors)


def _with_slopes(operator: Operator, prior: Prior) -> Operator:
    """A purity moves with a string's mean in proportion to that mean."""
    assert operator.role
    squares, signs = np.full(len(operator), operator.constant / 2), np.ones(len(operator))
    if reference := prior.reference:
        each = np.arange(len(operator))
        squares = mean_products(reference, operator.strings, each, each)
        signs = np.where(reference.means(operator.strings) < 0, -1.0, 1.0)
    least = _LEAST_SQUARE + prior.doubt * operator.constant
    slopes = 2 * operator.constant * signs * np.sqrt(squares + least)
    if operator.role.kind == "entropy":
        slopes /= operator.constant * (1 + squares.sum()) * math.log(2)
    return dataclasses.replace(operator, coefficients=slopes)


def _affordable_settings(options: PlanOptions, timing: Timing | None) -> float:
    most: float = min(0.8 * (options.max_circuits or math.inf), _MOST_SETTINGS)
    if timing and timing.seconds is not None:
        unit = timing.clock.circuit(timing.moments + 4) * timing.unit_circuits * timing.points
        return min(most, _LOADING * (timing.seconds - timing.clock.job) / max(unit, 1e-9))
    if options.shots is not None:
        each = _SHOTS_PER_TIMED_SETTING if timing else _SHOTS_PER_SETTING
        worthwhile = max(_QUICK_SETTINGS, options.shots / _SHOTS_PER_FURTHER_SETTING)
        return min(most, options.shots / each, worthwhile)
    return min(most, options.precision**-2 if options.precision else _QUICK_SETTINGS)


def _sample(expansion: Expansion, settings: float, seed: int) -> Operator:
    """Return about the largest sample that so many one-qubit bases read."""
    sample, count = expansion.operator(_FEWEST_STRINGS, seed), _FEWEST_STRINGS
    while count < _MOST_STRINGS:
        count = min(count + count // 4, _MOST_STRINGS)
        larger = expansion.operator(count, seed)
        if len(larger) == len(sample) or len(bases_for(larger.labels)) > settings:
            break
        sample = larger
    return sample
