"""A plan's readings at one noise scale factor or at none, with any symmetry verified."""

import dataclasses
import functools

import numpy as np

from dss_hw._weights import Weights
from dss_hw.analysis._terms import TermErrors
from dss_hw.mitigation._covariance import Products
from dss_hw.mitigation._fit import Fit
from dss_hw.mitigation._symmetry_verification import SymmetryExpansion, SymmetryVerification
from dss_hw.mitigation._weighted_sum import WeightedSum
from dss_hw.planning._readings import Readings


class View:
    """The corrected mean of each of a plan's readings, and the hits of each of its strings."""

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
        return dataclasses.replace(linear, value=value, raw_value=raw_value)

    def products(self, weights: Weights, wanted: Products) -> np.ndarray:
        """Return the variances or covariances of many weighted sums."""
        return self.source.products(self.slopes(weights), wanted)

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
    def terms(self) -> TermErrors:
        source, readings = self.source, self._readings
        share = source.shots[readings.circuit] / np.maximum(self.hits, 1)[readings.string]
        # A ratio has these errors twice, above and below.
        twice = 1 + (self.symmetry.circuits[readings.circuit] if self.symmetry else 0)

        def shared(errors: np.ndarray) -> np.ndarray:
            return readings.per_string(twice * share * self._mixed(errors))

        twirls = readings.per_string(share**2 * self._mixed(source.twirl_variances)).clip(0)
        common = shared(source.calibration_errors) ** 2 + shared(source.model_errors) ** 2
        return TermErrors(
            hits=self.hits,
            values=readings.per_string(share * self.means),
            worst_variances=readings.per_string((share * self._mixed(source.worst_errors)) ** 2),
            other_variances=twirls + common,
            most_biases=shared(source.most_biases),
            lost=self.lost,
        )

    def _mixed(self, errors: np.ndarray) -> np.ndarray:
        """Carry errors from the measured readings to the planned ones."""
        return abs(self.symmetry.mixing) @ errors if self.symmetry else errors
