"""The errors of many weighted sums of readings, from one pass over the shots.

The variances are those of `sum_over`. docs/method.md says how the covariances follow.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from dss_hw._weights import Weights, scaled, summed
from dss_hw.mitigation._measured import Measured
from dss_hw.mitigation._methods import Fidelities
from dss_hw.outcomes._clusters import Clusters, excess_of_all
from dss_hw.outcomes._counts import Counts
from dss_hw.planning._readings import Readings

_NUMBERS_AT_ONCE = 2**20


@dataclass(frozen=True)
class Products:
    """What is wanted of some sums' errors: each one's square, or with `full` all products."""

    size: int
    full: bool

    def zeros(self) -> np.ndarray:
        return np.zeros((self.size, self.size) if self.full else self.size)

    def of(self, errors: Weights) -> np.ndarray:
        """Add up independent errors, a row for each."""
        if not self.full:
            return (errors**2).sum(axis=0)
        products = errors.T @ errors
        return products.toarray() if scipy.sparse.issparse(products) else products

    def of_separate(self, errors: np.ndarray) -> np.ndarray:
        """Take each sum to have an error of its own."""
        return np.diag(errors**2) if self.full else errors**2

    def squares(self, products: np.ndarray) -> np.ndarray:
        return products.diagonal() if self.full else products

    def among(self, sums: np.ndarray) -> tuple[np.ndarray, ...]:
        return np.ix_(sums, sums) if self.full else (sums,)


def products_over(terms: Sequence[tuple[Measured, Weights]], wanted: Products) -> np.ndarray:
    """As in `sum_over`, the sets of shots may share their calibrations."""
    total = wanted.zeros()
    resting: dict[Fidelities, Weights] = {}
    for measured, weights in terms:
        readings = measured.readings
        for stratum in measured.strata:
            stratum_weights = scaled(stratum.share, weights)
            corrected = scaled(1 / stratum.factor, stratum_weights)
            total += _sampling(stratum.counts, readings, corrected, stratum.asymmetry, wanted)
            total += wanted.of(measured.single_shot_errors(stratum, corrected))
            if fidelities := stratum.fidelities:
                contributions = scaled(measured.values[readings.string], stratum_weights)
                resting[fidelities] = contributions + resting.get(fidelities, 0)
    for fidelities, contributions in resting.items():
        readings, slopes = fidelities.slopes(contributions)
        total += _sampling(fidelities.counts, readings, slopes, None, wanted, is_twirled=True)
    return total


def _sampling(
    counts: Counts,
    readings: Readings,
    weights: Weights,
    asymmetry: np.ndarray | None,
    wanted: Products,
    *,
    is_twirled: bool = False,
) -> np.ndarray:
    """Return what shot noise gives, and the scatter between twirls as `Tally` judges it."""
    within, between = wanted.zeros(), wanted.zeros()
    # Of the circuits that have several clusters, and of all.
    shown_within, shown_per_cluster, per_cluster = np.zeros((3, wanted.size))
    # A circuit's one shot shows no scatter. `single_shot_errors` stands in for it.
    is_used = (counts.shots > 1) & (np.diff(weights.indptr[readings.starts]) > 0)
    for k in np.flatnonzero(is_used).tolist():
        circuit, shots, span = counts.only(k), counts.shots[k], slice(*readings.starts[k : k + 2])
        sums = np.unique(weights[span].indices)
        local = weights[span][:, sums]
        clusters = Clusters(circuit, split_twins=asymmetry is not None)
        signed = scaled(readings.sign[span], local)
        products, totals = _centred(circuit, clusters.label, readings.mask[span], signed, wanted)
        products /= max(shots * (shots - 1.0), 1)
        within[wanted.among(sums)] += products
        variances = wanted.squares(products)
        per_cluster[sums] += variances * shots / len(clusters)
        if len(clusters) > 1:
            pushes = 0 if asymmetry is None else asymmetry[span] @ local
            deviations = clusters.deviations(totals, pushes)
            between[wanted.among(sums)] += wanted.of(deviations * np.sqrt(1 / clusters.shrinkage))
            shown_within[sums] += variances
            shown_per_cluster[sums] += variances * shots / len(clusters)
    if asymmetry is None and not is_twirled:
        return within
    seen = wanted.squares(between)
    excess = (seen - shown_within).clip(0)
    if asymmetry is not None:
        excess = excess_of_all(excess, per_cluster, shown_per_cluster)
    # The excess moves the sums together as the clusters show them to move.
    scale = np.sqrt(np.divide(excess, seen, np.zeros(len(seen)), where=seen > 0))
    return within + between * wanted.of(scale[None])


def _centred(
    counts: Counts, cluster: np.ndarray, masks: np.ndarray, weights: Weights, wanted: Products
) -> tuple[np.ndarray, np.ndarray]:
    """Return the products of one circuit's residuals over all shots, and each cluster's sum."""
    used = np.flatnonzero(np.diff(weights.indptr))
    masks, transposed = masks[used], scipy.sparse.csr_array(weights[used].T)

    def totals(rows: slice) -> np.ndarray:
        selected = np.bitwise_xor.reduce(masks[:, None] & counts.outcome[rows], axis=2)
        return (transposed @ (1.0 - 2.0 * (np.bitwise_count(selected) & 1))).T

    # Measured from one shot's totals, those that never vary leave no rounding behind.
    origin, size = totals(slice(1)), cluster.max() + 1
    products, sums = 0, 0
    step = max(_NUMBERS_AT_ONCE // max(transposed.shape), 1)
    for start in range(0, len(cluster), step):
        rows = slice(start, start + step)
        root = np.sqrt(counts.count[rows])[:, None]
        residuals = root * (totals(rows) - origin)
        products += wanted.of(residuals)
        sums += summed(cluster[rows], size, root * residuals)
    shots = np.bincount(cluster, counts.count)
    mean = np.sum(sums, axis=0, keepdims=True) / shots.sum()
    return products - shots.sum() * wanted.of(mean), sums - shots[:, None] * mean
