"""How much the measurement's own errors shrank each reading, from the calibration circuits.

Twirling makes every error a plain factor. A reading's factor is that of reading out its bits,
taken directly as their parity in the readout calibration, times one for each gate that its string
passes through.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from dss_hw.analysis._tally import Tally, outcome_sums
from dss_hw.observables._strings import PauliStrings, distinct_rows, pack_bits
from dss_hw.planning._layout import gates_passed
from dss_hw.planning._readings import Readings
from dss_hw.planning._rotation import Rotation
from dss_hw.running._dataset import Dataset
from dss_hw.running._schedule import GATE_REPEATS, Gate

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
        groups, shots = dataset._gate_groups, self._counts.shots
        gates = [gate for group in groups for gate in group]
        pair_masks = _pair_masks(gates, strings.num_qubits)
        masks = np.concatenate([readings.mask, pair_masks])
        first, place = distinct_rows(masks)
        self._mask_of_reading, self._mask_of_echo = np.split(place, [len(readings.mask)])
        starts = np.cumsum([0, len(first), *(3 * len(group) for group in groups)])
        self._parities = _plain_parities(starts, np.concatenate([masks[first], pair_masks]))

        taken = np.maximum(shots[self._parities.circuit], 1)
        means = outcome_sums(self._counts, self._parities) / taken
        self._means = np.maximum(means, _LEAST_FACTOR)
        relative_variance = (1 - means**2) / taken / self._means**2
        # An echo's three parities, each cleared of readout, average to the gate's factor⁴.
        echoes = (self._means[len(first) :] / self._means[self._mask_of_echo]).reshape(-1, 3)
        self._echo_shares = (echoes / echoes.sum(axis=1, keepdims=True) / GATE_REPEATS).ravel()
        echo_variance = relative_variance[len(first) :] + relative_variance[self._mask_of_echo]
        gate_error = (self._echo_shares * np.sqrt(echo_variance)).reshape(-1, 3).sum(axis=1)

        self._passes = _passage_counts(dataset.plan._rotations, strings, readings, gates)
        gate_logs = np.log(echoes.mean(axis=1)) / GATE_REPEATS
        self.factor = self._means[self._mask_of_reading] * np.exp(self._passes @ gate_logs)
        readout_variance = relative_variance[self._mask_of_reading]
        self.relative_error = np.sqrt(readout_variance + self._passes @ gate_error**2)
        self.lost = self.relative_error * _LEAST_SIGNIFICANCE > 1
        self.lost |= self._means[self._mask_of_reading] <= _LEAST_FACTOR
        self.factor[self.lost] = 1

    def variance(self, contributions: np.ndarray) -> float:
        """Return the variance that the factors give a sum of corrected readings, to first order."""
        contributions = contributions * ~self.lost
        per_echo = self._echo_shares * np.repeat(self._passes.T @ contributions, 3)
        masks = self._parities.starts[1]
        per_mask = np.bincount(self._mask_of_reading, contributions, masks)
        per_mask = per_mask - np.bincount(self._mask_of_echo, per_echo, masks)
        slopes = np.concatenate([per_mask, per_echo]) / self._means
        tally = Tally.of(self._counts, self._parities, slopes)
        return float(tally.variances().sum()) + tally.twirl_variance()


def _plain_parities(starts: np.ndarray, masks: np.ndarray) -> Readings:
    return Readings(starts, np.arange(len(masks)), np.ones(len(masks), np.int8), masks, len(masks))


def _pair_masks(gates: Sequence[Gate], size: int) -> np.ndarray:
    bits = np.zeros((len(gates), 3, size), np.uint8)
    for rows, (a, b, _) in zip(bits, gates, strict=True):
        rows[[0, 2], a] = rows[[1, 2], b] = 1
    return pack_bits(bits.reshape(-1, size))


def _passage_counts(
    rotations: Sequence[Rotation], strings: PauliStrings, readings: Readings, gates: Sequence[Gate]
) -> scipy.sparse.csr_array:
    """Count, for each reading and gate, the times that the string is not the identity there."""
    column = {gate: i for i, gate in enumerate(gates)}
    rows, columns = [np.zeros(0, int)], [np.zeros(0, int)]
    for k, rotation in enumerate(rotations):
        own = np.arange(readings.starts[k], readings.starts[k + 1])
        for gate, passes in gates_passed(rotation, strings[readings.string[own]]):
            rows.append(own[passes])
            columns.append(np.full(len(rows[-1]), column[gate]))
    where = np.concatenate(rows), np.concatenate(columns)
    shape = len(readings.string), len(gates)
    return scipy.sparse.csr_array((np.ones(len(where[0])), where), shape=shape)
