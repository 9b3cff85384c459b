"""The paper's two methods, `"dss"` and `"shallow"`, under each kind of budget."""

import collections
import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from dss_hw import _limits
from dss_hw._errors import InputError, positive_number
from dss_hw._progress import progress_bar
from dss_hw.planning._draft import Draft, Problem
from dss_hw.planning._measurement_clifford import MeasurementClifford
from dss_hw.planning._options import PlanOptions
from dss_hw.planning._readings import Readings
from dss_hw.planning._timing import Shape
from dss_hw.planning.dss._ansatz import Ensemble, brickwork
from dss_hw.planning.dss._derandomizer import DEFAULT_EPSILON, Derandomized, Derandomizer
from dss_hw.planning.dss._pauli_weights import pauli_weights

Counts = collections.Counter[MeasurementClifford]
# For a budget by precision, a plan of this size is repeated as often as it takes.
_PATTERN_SHOTS = 1000


def paper_draft(problem: Problem, options: PlanOptions) -> Draft:
    method = _PaperMethod(problem, options)
    repetitions = 0
    if (timing := problem.timing) and timing.seconds is not None:
        # Each of the paper's shots becomes one unit, as many as the time allows.
        shape = Shape(int(options.depth), 1 + 8 * int(options.depth))
        units = timing.first_units(options, len(problem.strings), shape, 1)
        repetitions = timing.deal(options, units, shape, 1, 0).repetitions
        counts = method.for_shots(units)
    elif options.shots is not None:
        counts = method.for_shots(options.shots)
    elif options.hits is not None:
        counts = method.for_hits(options.hits)
    else:
        counts = method.for_shots(_PATTERN_SHOTS)
        if not _hits(problem, counts).all():
            counts += method.for_hits(1)
    if options.max_circuits is not None and len(counts) > options.max_circuits:
        raise InputError(
            f'method="{options.method}" needs {len(counts):,} measurement settings here, but '
            f'max_circuits is {options.max_circuits:,}. Use method="optimized", which plans within '
            "the cap."
        )
    error = problem.largest_error(problem.coefficients**2 @ _string_variances(problem, counts))
    repeats = 1 if options.precision is None else math.ceil((error / options.precision) ** 2)
    repeats = 2 * repetitions or repeats
    problem.check_affordable(repeats * counts.total())
    has_costs = method.log_costs and repeats == 1 and not options.precision
    return Draft(
        cliffords=tuple(counts),
        shots=repeats * np.array(list(counts.values()), np.int64),
        predicted_error=error / math.sqrt(repeats),
        log_costs=np.array(method.log_costs) if has_costs else None,
        repetitions=repetitions,
    )


class _PaperMethod:
    """A source of one Clifford for each shot, derandomized or random."""

    def __init__(self, problem: Problem, options: PlanOptions) -> None:
        self._problem, self._options = problem, options
        size = problem.strings.num_qubits
        self._layers = brickwork(problem.layout.couplers, size, int(options.depth))
        self._ensemble = Ensemble.random(self._layers, size)
        self._rng = np.random.default_rng(options.seed or 0)
        self.log_costs: list[np.ndarray] = []

    def for_shots(self, shots: int) -> Counts:
        _check_one_by_one(shots)
        if self._options.method == "shallow":
            return self._merged((self._ensemble.sample(self._rng) for _ in range(shots)), shots)
        derandomizer = self._derandomizer(np.linalg.norm(self._problem.coefficients, axis=0))
        return self._merged(self._logged(derandomizer.for_shots(shots)), shots)

    def for_hits(self, hits: int) -> Counts:
        _check_one_by_one(hits)
        if self._options.method == "shallow":
            return self._merged(self._random_until(hits), None)
        derandomizer = self._derandomizer(np.ones(len(self._problem.strings)))
        return self._merged(self._logged(derandomizer.for_hits(hits)), None)

    def _merged(self, cliffords: Iterable[MeasurementClifford], total: int | None) -> Counts:
        counts = Counts()
        with progress_bar("Planning", total, self._options.progress) as advance:
            for number, clifford in enumerate(cliffords, 1):
                _check_one_by_one(number)
                counts[clifford] += 1
                advance(1)
        return counts

    def _derandomizer(self, default_weights: np.ndarray) -> Derandomizer:
        options = self._options
        return Derandomizer(
            self._problem.strings,
            default_weights if options.weights is None else self._given_weights(),
            self._layers,
            options.epsilon or DEFAULT_EPSILON,
            options.gate_order,
            options.allow_random,
            options.seed or 0,
        )

    def _given_weights(self) -> np.ndarray:
        weights, labels = self._options.weights, self._problem.strings.labels()
        if isinstance(weights, Mapping):
            if missing := [label for label in labels if label not in weights]:
                raise InputError(f"weights has no entry for {missing[0]}. Give one for each label.")
            weights = [weights[label] for label in labels]
        if weights is None or np.ndim(weights) != 1 or len(weights) != len(labels):
            raise InputError(
                f"weights needs {len(labels)} numbers, one for each label besides the identity, "
                "or a {label: weight} dict."
            )
        return np.array([positive_number("A weight", weight) for weight in weights])

    def _logged(self, circuits: Iterable[Derandomized]) -> Iterator[MeasurementClifford]:
        for circuit in circuits:
            self.log_costs.append(circuit.log_costs)
            yield circuit.clifford

    def _random_until(self, wanted: int) -> Iterator[MeasurementClifford]:
        strings = self._problem.strings
        _check_one_by_one(wanted / pauli_weights(self._ensemble, strings.codes().T).min())
        hits = np.zeros(len(strings), int)
        while hits.min() < wanted:
            clifford = self._ensemble.sample(self._rng)
            hits += clifford.hits(strings)
            yield clifford


def _hits(problem: Problem, counts: Counts) -> np.ndarray:
    return Readings.of(list(counts), problem.strings).hits(np.array(list(counts.values())))


def _string_variances(problem: Problem, counts: Counts) -> np.ndarray:
    """Return 1/h for each hit average, and more where the device's errors must be corrected."""
    hits, added = np.maximum(_hits(problem, counts), 1), np.zeros(len(problem.strings))
    for clifford, shots in counts.items() if problem.layout.readout_losses.size else ():
        hit = clifford.hits(problem.strings)
        added[hit] += shots * problem.layout.added_variance(clifford, problem.strings[hit])
    return (1 + added / hits) / hits


def _check_one_by_one(shots: float) -> None:
    if shots > _limits.SHOTS_PLANNED_ONE_BY_ONE:
        raise InputError(
            f"This method plans shot by shot, up to {_limits.SHOTS_PLANNED_ONE_BY_ONE:,}, and the "
            f'budget takes {shots:,.0f} or more. Use method="optimized", or ask for less.'
        )
