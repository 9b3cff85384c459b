"""A plan's readings at one noise scale factor or at none, with any symmetry verified."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
import scipy.sparse

from dss_hw._weights import Weights
from dss_hw.analysis._disagreement import Comparison, Disagreement
from dss_hw.analysis._terms import TermErrors
from dss_hw.mitigation._covariance import Products
from dss_hw.mitigation._fit import Fit
from dss_hw.mitigation._symmetry_verification import SymmetryExpansion, SymmetryVerification
from dss_hw.mitigation._weighted_sum import WeightedSum
from dss_hw.outcomes._tally import Scatter
from dss_hw.planning._readings import Readings


class StringMeans(NamedTuple):
    """Each string's average over its hits, and an unbiased estimate of that average's variance."""

    values: np.ndarray
    variances: np.ndarray


class View:
    """The corrected mean of each of a plan's readings, and the hits of each of its strings.

    Attributes:
        disagreement: Between settings that read the same string, if any was found.
    """

    disagreement: Disagreement | None = None

    def __init__(
        self, source: Fit, readings: Readings, expansion: SymmetryExpansion | None
    ) -> None:
        self.source, self._readings, self.symmetry = source, readings, None
        self.means, self.raw_means = source.means, source.raw_means
        if expansion:
            # A circuit whose parities cannot be corrected is better left as it is.
            errors = np.where(source.lost, np.inf, source.worst_errors)
            self.symmetry = SymmetryVerification(expansion, readings, source.means, errors)
            self.means, self.raw_means = self.symmetry.means, source.raw_means[expansion.places]
        self.hits = readings.hits(source.shots)
        self.lost = readings.per_string(self._mixed(source.lost)) > 0

    def weighted_sum(self, weights: np.ndarray) -> WeightedSum:
        linear = self.source.weighted_sum(self.slopes(weights))
        value, raw_value = float(weights @ self.means), float(weights @ self.raw_means)
        scatter = linear.mitigation
        if found := self.disagreement:
            column = scipy.sparse.csr_array(weights[:, None])
            (excess,) = found.products(column, Products(1, full=False)).tolist()
            scatter += Scatter(excess, excess**2 / max(found.freedom, 1))
        return dataclasses.replace(linear, value=value, raw_value=raw_value, mitigation=scatter)

    def products(self, weights: Weights, wanted: Products) -> np.ndarray:
        """Return the variances or covariances of many weighted sums."""
        known = self.source.products(self.slopes(weights), wanted)
        return known + self.disagreement.products(weights, wanted) if self.disagreement else known

    def comparison(self) -> Comparison:
        is_lost = self._mixed(self.source.lost) > 0
        errors = np.where(is_lost, np.inf, self._mixed(self.source.worst_errors))
        return Comparison(self._readings, self.source.shots, self.means, errors)

    def other_variances(self) -> np.ndarray:
        """Return what the twirls and the calibration add to each mean's variance."""
        errors = np.hypot(self.source.calibration_errors, self.source.most_biases)
        return self._mixed(self.source.twirl_variances) + self._mixed(errors) ** 2

    def slopes(self, weights: Weights) -> Weights:
        """Turn weights on the plan's readings into weights on the measured ones."""
        return self.symmetry.slopes(weights) if self.symmetry else weights

    def means_at(self, scale_factor: float) -> np.ndarray:
        """Return what an extrapolation's fit gives at any scale factor."""
        means = self.source.means_at(scale_factor)
        return self.symmetry.applied_to(means) if self.symmetry else means

    @property
    def shot_variances(self) -> np.ndarray:
        """About each mean's variance from shot noise."""
        return self._mixed(self.source.worst_errors) ** 2 * (1 - self.raw_means**2)

    @functools.cached_property
    def shares(self) -> np.ndarray:
        """Each reading's share of its string's hits."""
        return self._readings.hit_average(np.ones(len(self.hits)), self.source.shots)

    def pooled(self, means: np.ndarray) -> np.ndarray:
        return self._readings.per_string(self.shares * means)

    @functools.cached_property
    def string_means(self) -> StringMeans:
        return StringMeans(self.pooled(self.means), self._string_variances())

    @functools.cached_property
    def raw_string_means(self) -> StringMeans:
        values = self.pooled(self.raw_means)
        return StringMeans(values, (1 - values**2) / np.maximum(self.hits - 1, 1))

    @functools.cached_property
    def worst_variances(self) -> np.ndarray:
        """Of each string's average, from shot noise on the state that makes it largest."""
        return self._readings.per_string((self.shares * self._mixed(self.source.worst_errors)) ** 2)

    @functools.cached_property
    def model_errors(self) -> np.ndarray:
        """Of each string's average, from an extrapolation's model."""
        return self.pooled(self._mixed(self.source.model_errors))

    @functools.cached_property
    def terms(self) -> TermErrors:
        source, readings, share = self.source, self._readings, self.shares
        # A ratio has these errors twice, above and below.
        twice = 1 + (self.symmetry.circuits[readings.circuit] if self.symmetry else 0)

        def shared(errors: np.ndarray) -> np.ndarray:
            return readings.per_string(twice * share * self._mixed(errors))

        twirls = readings.per_string(share**2 * self._mixed(source.twirl_variances)).clip(0)
        common = shared(source.calibration_errors) ** 2 + shared(source.model_errors) ** 2
        return TermErrors(
            hits=self.hits,
            values=self.pooled(self.means),
            worst_variances=self.worst_variances,
            other_variances=twirls + common + self._excess_variances(),
            most_biases=shared(source.most_biases),
            lost=self.lost,
        )

    def _string_variances(self) -> np.ndarray:
        """Unlike an error bar, this lets the twirls' part be negative, so that it adds no bias."""
        shots = self.worst_variances * self.hits * self.raw_string_means.variances
        twirls = self.pooled(self.shares * self._mixed(self.source.twirl_variances))
        calibration = self.pooled(self._mixed(self.source.calibration_errors)) ** 2
        return shots + twirls + calibration + self._excess_variances()

    def _excess_variances(self) -> np.ndarray | float:
        return self.pooled(self.shares * self.disagreement.excess) if self.disagreement else 0.0

    def _mixed(self, errors: np.ndarray) -> np.ndarray:
        """Carry errors from the measured readings to the planned ones."""
        return abs(self.symmetry.mixing) @ errors if self.symmetry else errors
