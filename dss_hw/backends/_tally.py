"""Sums over shots: the step from bits to outcomes, and the variance of their weighted total."""

from dataclasses import dataclass

import numpy as np

from dss_hw._blas import one_blas_thread
from dss_hw._kernels import NONE, kernel, popcount
from dss_hw.backends._counts import Counts
from dss_hw.planning._readings import Readings

_LEAST_UNITS = 4


@dataclass(frozen=True, eq=False)
class Tally:
    """Attributes:
    sums: For each reading, the sum of its ±1 outcomes.
    totals: For each row of the counts, Σ weight · outcome over its circuit's readings.
    """

    counts: Counts
    sums: np.ndarray
    totals: np.ndarray

    @classmethod
    @one_blas_thread()
    def of(cls, counts: Counts, readings: Readings, weights: np.ndarray) -> "Tally":
        signed = weights * readings.sign
        sums, totals = _tally(
            counts.starts, counts.outcome, counts.count, readings.starts, readings.mask, signed
        )
        return cls(counts, sums * readings.sign, totals)

    def variances(self) -> np.ndarray:
        """Return the estimated variance of each circuit's mean total; 0 for a single shot."""
        shots = self.counts.shots
        return self.counts.per_circuit(self._residuals() ** 2) / np.maximum(
            shots * (shots - 1.0), 1
        )

    def twirl_variance(self) -> float:
        """Return what sharing random frames between shots adds to the sum of `variances`.

        Shots under one frame share its coherent errors. The scatter between frames shows that, in
        circuits that have enough of them.
        """
        counts, circuits = self.counts, len(self.counts.starts) - 1
        _, first, unit = np.unique(counts.unit, return_index=True, return_inverse=True)
        circuit = counts.circuit[first]
        share = np.bincount(unit, counts.count) / np.maximum(counts.shots[circuit], 1)
        deviation = np.bincount(unit, counts.count * self._residuals())
        scaled = (deviation / np.maximum(counts.shots[circuit], 1)) ** 2 / np.maximum(
            1 - share, 0.1
        )
        enough = np.bincount(circuit, minlength=circuits) >= _LEAST_UNITS
        excess = np.bincount(circuit, scaled, circuits) - self.variances()
        return max(float(excess[enough].sum()), 0.0)

    def _residuals(self) -> np.ndarray:
        means = self.counts.per_circuit(self.totals) / np.maximum(self.counts.shots, 1)
        return self.totals - means[self.counts.circuit]


def outcome_sums(counts: Counts, readings: Readings) -> np.ndarray:
    return Tally.of(counts, readings, np.zeros(len(readings.string))).sums


@kernel
def _tally(
    row_starts: np.ndarray,
    outcome: np.ndarray,
    count: np.ndarray,
    reading_starts: np.ndarray,
    mask: np.ndarray,
    weights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    sums, totals = np.zeros(len(mask)), np.zeros(len(outcome))
    for circuit in range(len(row_starts) - 1):
        own = slice(reading_starts[circuit], reading_starts[circuit + 1])
        # With the readings innermost and contiguous, each loop below vectorizes.
        masks, own_sums, own_weights = mask[own].T.copy(), sums[own], weights[own]
        selected, parities = np.zeros(len(own_sums), np.uint64), np.empty(len(own_sums))
        for row in range(row_starts[circuit], row_starts[circuit + 1]):
            for w in range(len(masks)):
                word, word_masks = outcome[row, w], masks[w]
                for reading in range(len(selected)):
                    selected[reading] ^= word & word_masks[reading]
            shots = float(count[row])
            for reading in range(len(selected)):
                parity = -1.0 if popcount(selected[reading]) & 1 else 1.0
                parities[reading], selected[reading] = parity, NONE
                own_sums[reading] += parity * shots
            totals[row] = parities @ own_weights
    return sums, totals
