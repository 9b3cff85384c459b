"""Which circuits to run, how often, and how their outcomes will be weighed. Users hold a `Plan`."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import cirq
import numpy as np
import scipy.sparse

from dss_hw._errors import InputError
from dss_hw._weights import scaled
from dss_hw.devices._device import Device
from dss_hw.observables._operator import Operator
from dss_hw.observables._strings import PauliStrings
from dss_hw.planning._draft import Ghosts
from dss_hw.planning._estimator import Estimators, SharedStrings
from dss_hw.planning._measurement_clifford import MeasurementClifford, most_layers
from dss_hw.planning._readings import Readings

# Planned weights gain from the reference state, so they may lose this factor to other shots.
_MOST_LOSS = 2


@dataclass(frozen=True, eq=False, kw_only=True)
class PlanData:
    """A plan's settings with their shots, and the sums that they are to measure.

    Attributes:
        sums: Its operators, then (H − shift)² for a variance, then any strings for a symmetry.
        pairs: (2, pairs) of H's terms, if var[H] is to be the sum of their connected correlators.
            The second of `sums` then has the strings that those need.
        weights: A row of reading weights for each of `sums`, or None for the paper's hit average.
        repetitions: In a plan made for device time, each setting's shots are pairs of circuits that
            run this often, but for one remainder. Otherwise 0.
        means: Of the shared strings on the reference state, if there was one.
        hedge: What a slightly wrong reference would add to the predicted variance, at one shot.
        ghosts: Better weights than `weights`, for an analysis that can use further strings.
    """

    operators: tuple[Operator, ...]
    device: Device
    qubits: tuple[cirq.Qid, ...]
    cliffords: tuple[MeasurementClifford, ...]
    shots: np.ndarray
    sums: tuple[Operator, ...]
    method: str = "fixed"
    target: str = "mean"
    predicted_error: float = 0.0
    log_costs: np.ndarray | None = None
    shift: float = 0.0
    weights: np.ndarray | None = None
    reference: str = "none"
    repetitions: int = 0
    means: np.ndarray | None = None
    pairs: np.ndarray | None = None
    hedge: float = 0.0
    ghosts: Ghosts | None = None

    @classmethod
    def by_hand(
        cls,
        operator: Operator,
        device: Device,
        qubits: tuple[cirq.Qid, ...],
        shots: Mapping[MeasurementClifford, int],
    ) -> "PlanData":
        return cls(
            operators=(operator,), sums=(operator,), device=device, qubits=qubits,
            cliffords=tuple(shots), shots=np.array(list(shots.values()), np.int64),
        )  # fmt: skip

    @property
    def reported(self) -> slice:
        """The sums whose error the plan predicts."""
        return slice(1, 2) if self.target == "variance" else slice(0, len(self.operators))

    @property
    def leaves_out_pairs(self) -> bool:
        """Whether it counts on light cones, and so can judge only a noiseless circuit."""
        terms = len(self.sums[0])
        return self.pairs is not None and self.pairs.shape[1] < terms * (terms + 1) // 2

    @property
    def total_shots(self) -> int:
        return int(self.shots.sum())

    @property
    def hedged_error(self) -> float:
        """The error to expect where unknown noise takes the state away from the reference."""
        return math.sqrt(self.predicted_error**2 + self.hedge / max(self.total_shots, 1))

    @property
    def depth(self) -> int:
        return most_layers(self.cliffords)

    @property
    def identity(self) -> tuple[object, ...]:
        """All that decides which circuits run and what they are for."""
        return self.sums, self.qubits, self.cliffords, tuple(self.shots.tolist()), self.device.gate

    @functools.cached_property
    def shared(self) -> SharedStrings:
        return SharedStrings.of(self.sums)

    @functools.cached_property
    def readings(self) -> Readings:
        return Readings.of(self.cliffords, self.shared.strings)

    @functools.cached_property
    def _with_ghosts(self) -> tuple[PauliStrings, Readings, np.ndarray]:
        assert self.ghosts
        strings = PauliStrings.joined([self.shared.strings, self.ghosts.strings])
        return strings, Readings.of(self.cliffords, strings), self.ghosts.weights

    def with_repetitions(self, repetitions: int) -> "PlanData":
        """Return the same pairs of circuits, each repeated another number of times."""
        return dataclasses.replace(
            self,
            shots=self.shots // self.repetitions * repetitions,
            repetitions=repetitions,
            predicted_error=self.predicted_error * math.sqrt(self.repetitions / repetitions),
        )

    def aligned(self, other: Operator) -> Operator:
        return aligned_with(other, self.operators[0], self.qubits)

    def estimators(
        self, sums: Sequence[Operator] | None, shots: np.ndarray, *, ghosts: bool = True
    ) -> Estimators:
        """Return estimators that share their readings, for data with `shots` in each setting.

        They use the planned weights where there are some that suit `shots`, and hit averages
        otherwise. The choice never looks at outcomes, so either is unbiased.

        Args:
            sums: None stands for all of the plan's operators.
            ghosts: False keeps to the strings of the sums.
        """
        choices = []
        if sums is None or all(observable in self.sums for observable in sums):
            rows = list(range(len(self.operators)) if sums is None else map(self.sums.index, sums))
            sums = [self.sums[row] for row in rows]
            shared, readings = self.shared, self.readings
            if ghosts and self.ghosts:
                choices.append(self._with_ghosts)
            if self.weights is not None:
                choices.append((shared.strings, readings, self.weights))
        else:
            rows, shared = list(range(len(sums))), SharedStrings.of(sums)
            readings = Readings.of(self.cliffords, shared.strings)
        places = [shared.places[row] for row in rows]
        for strings, read, planned in choices:
            if self._weights_suit(rows, shots, read, planned):
                weights = scipy.sparse.csr_array(planned[rows].T)
                return Estimators(sums, strings, places, read, weights)
        shares = readings.hit_average(np.ones(len(shared.strings)), shots)
        weights = scaled(shares, shared.matrix[:, rows].tocsr()[readings.string])
        return Estimators(sums, shared.strings, places, readings, weights)

    def _weights_suit(
        self, rows: Sequence[int], shots: np.ndarray, readings: Readings, weights: np.ndarray
    ) -> bool:
        """Whether planned weights lean on no circuit that got far less than its share."""
        if not shots.all():
            return False
        if np.array_equal(shots, self.shots):
            return True

        def excess(row: int, taken: np.ndarray) -> float:
            """Their variance over the hit average's, which is the least on a fully mixed state."""
            average = self.readings.hit_average(self.shared.coefficients(row), taken)
            used = readings.per_circuit(weights[row] ** 2) @ (1 / taken)
            least = self.readings.per_circuit(average**2) @ (1 / taken)
            return float(used / least) if least else 1.0

        return all(excess(row, shots) <= _MOST_LOSS * excess(row, self.shots) for row in rows)


def aligned_with(other: Operator, planned: Operator, qubits: Sequence[cirq.Qid]) -> Operator:
    """Return `other` with its letters in the order of `planned`, which is measured on `qubits`."""
    if other.qubits:
        return other.on(planned.qubits or qubits)
    has_lines = any(isinstance(qubit, cirq.LineQubit) for qubit in planned.qubits or ())
    is_numbered = other.open_ended or other.num_qubits > len(qubits)
    if planned.qubits and (other.on_line or (is_numbered and has_lines)):
        return other.by_line_qubits().on(planned.qubits)
    if other.open_ended and other.num_qubits <= len(qubits):
        return other.widened(len(qubits))
    if other.num_qubits != len(qubits):
        raise InputError(
            f"The observable acts on {other.num_qubits} qubits, but the plan measures "
            f"{len(qubits)}. Give labels with one letter for each of the plan's qubits."
        )
    return other
