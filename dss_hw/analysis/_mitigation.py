"""How much the measurement's own errors shrank each reading, from the calibration circuits.

Twirling makes every error a plain factor. A reading's factor is that of reading out its bits,
taken directly as their parity in the readout calibration, times one for each gate that its string
passes through, and one for each time that a qubit of the string waits for others' gates.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from dss_hw.analysis._tally import Tally, outcome_sums
from dss_hw.devices._native import Entangler, recipe
from dss_hw.observables._strings import PauliStrings, distinct_rows, pack_bits
from dss_hw.planning._circuits import waits
from dss_hw.planning._layout import gates_passed
from dss_hw.planning._readings import Readings
from dss_hw.running._dataset import Dataset
from dss_hw.running._schedule import GATE_REPEATS, Gate, qubits_of

# Dividing by a factor that is not clearly above zero would give any number at all.
_LEAST_FACTOR, _LEAST_SIGNIFICANCE = 0.02, 4


class Damping:
    """Attributes:
    factor: For each reading, its expected outcome over the one that perfect measurement gives.
    relative_error: Each factor's standard error over its value.
    lost: The readings whose factor could not be told from zero.
    """

    def __init__(self, dataset: Dataset, strings: PauliStrings, readings: Readings) -> None:
        self._counts = dataset._calibration_counts
        shots, echoes = self._counts.shots, _Echoes.of(dataset)
        singles = pack_bits(np.eye(strings.num_qubits, dtype=np.uint8))
        masks = np.concatenate([readings.mask, echoes.mask, singles])
        first, place = distinct_rows(masks)
        self._mask_of_reading, self._mask_of_echo, mask_of_qubit = np.split(
            place, [len(readings.mask), -len(singles)]
        )
        starts = np.cumsum([0, len(first), *echoes.group_sizes])
        self._parities = _plain_parities(starts, np.concatenate([masks[first], echoes.mask]))

        taken = np.maximum(shots[self._parities.circuit], 1)
        means = outcome_sums(self._counts, self._parities) / taken
        self._means = np.maximum(means, _LEAST_FACTOR)
        relative_variance = (1 - means**2) / taken / self._means**2

        # Cleared of readout, a part's echoes average to its factor to the power of its repeats.
        cleared = self._means[len(first) :] / self._means[self._mask_of_echo]
        average, repeats = echoes.per_part(cleared), echoes.per_part(echoes.repeats)
        self._echo_slopes = echoes.shares * cleared / (average * repeats)[echoes.part]
        self._part_of_echo, self._exposure = echoes.part, _exposure(dataset, strings, readings)
        parts_log = np.log(average) / repeats
        self.factor = self._means[self._mask_of_reading] * np.exp(self._exposure @ parts_log)

        echo_variance = relative_variance[len(first) :] + relative_variance[self._mask_of_echo]
        part_error = np.bincount(echoes.part, self._echo_slopes * echo_variance**0.5, len(average))
        self.relative_error = np.sqrt(
            relative_variance[self._mask_of_reading] + self._exposure.power(2) @ part_error**2
        )
        self.lost = self.relative_error * _LEAST_SIGNIFICANCE > 1
        self.lost |= self._means[self._mask_of_reading] <= _LEAST_FACTOR
        # The parity of two stuck qubits follows the frames, and can look like a factor by chance.
        is_dead = np.sqrt(relative_variance[mask_of_qubit]) * _LEAST_SIGNIFICANCE > 1
        is_dead |= self._means[mask_of_qubit] <= _LEAST_FACTOR
        self.lost |= (readings.mask & pack_bits(is_dead[None].astype(np.uint8))).any(axis=1)
        self.factor[self.lost] = 1

    def variance(self, contributions: np.ndarray) -> float:
        """Return the variance that the factors give a sum of corrected readings, to first order."""
        contributions = contributions * ~self.lost
        per_echo = self._echo_slopes * (self._exposure.T @ contributions)[self._part_of_echo]
        masks = self._parities.starts[1]
        per_mask = np.bincount(self._mask_of_reading, contributions, masks)
        per_mask = per_mask - np.bincount(self._mask_of_echo, per_echo, masks)
        slopes = np.concatenate([per_mask, per_echo]) / self._means
        tally = Tally.of(self._counts, self._parities, slopes)
        return float(tally.variances().sum()) + tally.twirl_variance()


@dataclass(frozen=True, eq=False)
class _Echoes:
    """The parities that the gates' calibration circuits read, group by group.

    Each measures one part: a gate, or one qubit's wait for a native gate. Parts are numbered by
    qubit, and then by gate.
    """

    mask: np.ndarray
    part: np.ndarray
    repeats: np.ndarray
    group_sizes: np.ndarray
    parts: int

    @classmethod
    def of(cls, dataset: Dataset) -> "_Echoes":
        size, numbers = len(dataset.plan.qubits), _gate_numbers(dataset)
        rows: list[tuple[int, list[int], int, int]] = []
        for g, group in enumerate(dataset._gate_groups):
            for a, b, kind in group:
                rows += [(g, read, numbers[a, b, kind], 1) for read in ([a], [b], [a, b])]
            length = recipe(dataset.plan.device.gate, Entangler(group[0][2])).native_gates
            rows += [(g, [q], q, length) for q in sorted({*range(size)} - qubits_of(group))]
        bits = np.zeros((len(rows), size), np.uint8)
        for own, (_, read, _, _) in zip(bits, rows, strict=True):
            own[read] = 1
        group_of, part, lengths = (np.array([row[i] for row in rows], int) for i in (0, 2, 3))
        repeats = GATE_REPEATS * lengths
        return cls(pack_bits(bits), part, repeats, np.bincount(group_of), size + len(numbers))

    @property
    def shares(self) -> np.ndarray:
        return 1 / np.bincount(self.part)[self.part]

    def per_part(self, values: np.ndarray) -> np.ndarray:
        """Average over each part's echoes. A qubit that never waits has none, and gets 1."""
        return 1 + np.bincount(self.part, self.shares * (values - 1), self.parts)


def _gate_numbers(dataset: Dataset) -> dict[Gate, int]:
    gates = (gate for group in dataset._gate_groups for gate in group)
    return {gate: number for number, gate in enumerate(gates, len(dataset.plan.qubits))}


def _plain_parities(starts: np.ndarray, masks: np.ndarray) -> Readings:
    return Readings(starts, np.arange(len(masks)), np.ones(len(masks), np.int8), masks, len(masks))


def _exposure(
    dataset: Dataset, strings: PauliStrings, readings: Readings
) -> scipy.sparse.csr_array:
    """Count, for each reading and part, the times that the string is not the identity there."""
    numbers, size, blocks = _gate_numbers(dataset), strings.num_qubits, []
    for k, rotation in enumerate(dataset.plan._rotations):
        own = strings[readings.string[readings.starts[k] : readings.starts[k + 1]]]
        counts = np.zeros((size + len(numbers), len(own)), np.uint8)
        for gate, passes in gates_passed(rotation, own):
            counts[numbers[gate]] += passes
        for layer, waited in enumerate(waits(rotation, dataset.plan.device).astype(np.uint8)):
            counts[:size] += waited[:, None] * rotation.before(layer + 1).support(own)
        blocks.append(scipy.sparse.csr_array(counts.T))
    return scipy.sparse.vstack(blocks, "csr", float)
