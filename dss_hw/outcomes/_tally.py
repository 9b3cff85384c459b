"""Sums over shots: the step from bits to outcomes, and the variance of their weighted total."""

from dataclasses import dataclass

import numpy as np
import scipy.special

from dss_hw._blas import one_blas_thread
from dss_hw._kernels import NONE, bare_kernel, popcount
from dss_hw.outcomes._clusters import Clusters, excess_of_all
from dss_hw.outcomes._counts import Counts
from dss_hw.planning._readings import Readings


@dataclass(frozen=True)
class Scatter:
    """A variance that was estimated from few samples.

    Attributes:
        doubt: Its square over its degrees of freedom. These add as variances do (Satterthwaite).
    """

    variance: float = 0.0
    doubt: float = 0.0

    def __add__(self, other: "Scatter") -> "Scatter":
        return Scatter(self.variance + other.variance, self.doubt + other.doubt)

    def as_gaussian(self, risk: float) -> float:
        """Return the variance of a Gaussian that strays as far as Student's t, at this risk."""
        if not self.doubt:
            return self.variance
        student = scipy.special.stdtrit(max(self.variance**2 / self.doubt, 1), risk / 2)
        return float(self.variance * (student / scipy.special.ndtri(risk / 2)) ** 2)


@dataclass(frozen=True, eq=False)
class Tally:
    """A set of counts, summed by reading and by row.

    Attributes:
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

    def twirl_scatter(self, asymmetry: np.ndarray | None = None) -> Scatter:
        """Return what sharing twirls and moments in time between shots adds to `variances`.

        Args:
            asymmetry: For each circuit, what cancels between its twins (`readout_asymmetry`). With
                these, twins show the scatter of a circuit that has one unit.
        """
        counts, circuits, within = self.counts, len(self.counts.shots), self.variances()
        clusters = Clusters(counts, split_twins=asymmetry is not None)
        sums = np.bincount(clusters.label, counts.count * self._residuals())[:, None]
        pushes = 0 if asymmetry is None else asymmetry[clusters.circuit, None]
        squares = clusters.deviations(sums, pushes) ** 2 / clusters.shrinkage
        between = np.bincount(clusters.circuit, squares.ravel(), circuits)
        freedom = np.bincount(clusters.circuit, minlength=circuits) - 1
        shown = freedom > 0
        excess = (between - within)[shown].sum().clip(0)
        if asymmetry is not None:
            per_cluster = within * counts.shots / np.maximum(freedom + 1, 1)
            excess = excess_of_all(excess, per_cluster.sum(), per_cluster[shown].sum())
        doubt = float((between[shown] ** 2 / freedom[shown]).sum())
        return Scatter(float(excess), doubt * (excess / (between[shown].sum() or 1)) ** 2)

    def _residuals(self) -> np.ndarray:
        means = self.counts.per_circuit(self.totals) / np.maximum(self.counts.shots, 1)
        return self.totals - means[self.counts.circuit]


def outcome_sums(counts: Counts, readings: Readings) -> np.ndarray:
    return Tally.of(counts, readings, np.zeros(len(readings.string))).sums


def scatter_between_twirls(counts: Counts, readings: Readings, asymmetry: np.ndarray) -> np.ndarray:
    """Return the variance of each reading's mean as its clusters show it; NaN where they cannot."""
    variances = np.full(len(readings.string), np.nan)
    for k in np.flatnonzero(np.diff(readings.starts) * counts.shots).tolist():
        circuit, span = counts.only(k), slice(*readings.starts[k : k + 2])
        clusters, size = Clusters(circuit, split_twins=True), span.stop - span.start
        if len(clusters) > 1:
            # Each cluster is tallied as if it were a circuit with these readings.
            order, edges = np.argsort(clusters.label, kind="stable"), np.arange(len(clusters) + 1)
            starts = np.searchsorted(clusters.label[order], edges)
            masks = np.tile(readings.mask[span], (len(clusters), 1))
            rows = starts, circuit.outcome[order], circuit.count[order]
            sums, _ = _tally(*rows, size * edges, masks, np.zeros(len(masks)))
            pushes = asymmetry[span] * readings.sign[span]
            deviations = clusters.deviations(sums.reshape(-1, size), pushes, is_centred=False)
            variances[span] = (deviations**2 / clusters.shrinkage).sum(axis=0)
    return variances


def _tally(
    row_starts: np.ndarray,
    outcome: np.ndarray,
    count: np.ndarray,
    reading_starts: np.ndarray,
    mask: np.ndarray,
    weights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    sums, totals = np.zeros(len(mask)), np.zeros(len(outcome))
    widest = np.diff(reading_starts).max(initial=0)
    _add_up(
        row_starts, outcome, count, reading_starts, np.ascontiguousarray(mask.T), weights, sums,
        totals, np.zeros(widest, np.uint64), np.empty(widest),
    )  # fmt: skip
    return sums, totals


@bare_kernel
def _add_up(
    row_starts: np.ndarray,
    outcome: np.ndarray,
    count: np.ndarray,
    reading_starts: np.ndarray,
    masks: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
    totals: np.ndarray,
    selected: np.ndarray,
    parities: np.ndarray,
) -> None:
    for circuit in range(len(row_starts) - 1):
        span = slice(reading_starts[circuit], reading_starts[circuit + 1])
        # With the readings innermost and contiguous, each loop below vectorizes.
        circuit_sums, circuit_weights = sums[span], weights[span]
        for row in range(row_starts[circuit], row_starts[circuit + 1]):
            for w in range(len(masks)):
                word, word_masks = outcome[row, w], masks[w][span]
                for reading in range(len(circuit_sums)):
                    selected[reading] ^= word & word_masks[reading]
            shots = float(count[row])
            for reading in range(len(circuit_sums)):
                parity = -1.0 if popcount(selected[reading]) & 1 else 1.0
                parities[reading], selected[reading] = parity, NONE
                circuit_sums[reading] += parity * shots
            totals[row] = parities[: len(circuit_sums)] @ circuit_weights
