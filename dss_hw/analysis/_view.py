"""A plan's readings at one level of noise, or extrapolated to none, with any projection applied."""

import dataclasses
import functools

import numpy as np

from dss_hw._weights import Weights
from dss_hw.analysis._covariance import Products, products_over
from dss_hw.analysis._extrapolated import Extrapolated
from dss_hw.analysis._measured import Measured
from dss_hw.analysis._projection import Expansion, Projection
from dss_hw.analysis._terms import TermErrors
from dss_hw.analysis._weighted_sum import WeightedSum
from dss_hw.planning._readings import Readings


class View:
    """Attributes:
    means: For each of the plan's readings.
    hits, lost: For each of its strings.
    """

    def __init__(
        self, source: Measured | Extrapolated, readings: Readings, expansion: Expansion | None
    ) -> None:
        self.source, self._readings, self.projection = source, readings, None
        self.means, self.raw_means = source.means, source.raw_means
        if expansion:
            # A circuit whose parities cannot be corrected is better left as it is.
            errors = np.where(source.lost, np.inf, source.worst_errors)
            self.projection = Projection(expansion, readings, source.means, errors)
            self.means, self.raw_means = self.projection.means, source.raw_means[expansion.own]
        self.hits = readings.hits(source.shots)
        self.lost = readings.per_string(self._mixed(source.lost)) > 0

    def weighted_sum(self, weights: np.ndarray) -> WeightedSum:
        projection = self.projection
        linear = self.source.weighted_sum(projection.slopes(weights) if projection else weights)
        value, raw_value = float(weights @ self.means), float(weights @ self.raw_means)
        return dataclasses.replace(linear, value=value, raw_value=raw_value)

    def products(self, weights: Weights, wanted: Products) -> np.ndarray:
        """Return the variances or covariances of many weighted sums."""
        slopes = self.projection.slopes(weights) if self.projection else weights
        if isinstance(self.source, Extrapolated):
            return self.source.products(slopes, wanted)
        return products_over([(self.source, slopes)], wanted)

    def means_at(self, level: float) -> np.ndarray:
        """Return what an extrapolation's fit gives at any level."""
        assert isinstance(self.source, Extrapolated)
        means = self.source.means_at(level)
        return self.projection.applied_to(means) if self.projection else means

    @functools.cached_property
    def terms(self) -> TermErrors:
        source, readings = self.source, self._readings
        share = source.shots[readings.circuit] / np.maximum(self.hits, 1)[readings.string]
        # A ratio has these errors twice, above and below.
        twice = 1 + (self.projection.circuits[readings.circuit] if self.projection else 0)

        def shared(errors: np.ndarray) -> np.ndarray:
            return readings.per_string(twice * share * self._mixed(errors))

        frames = readings.per_string(share**2 * self._mixed(source.frame_variances)).clip(0)
        common = shared(source.calibration_errors) ** 2 + shared(source.model_errors) ** 2
        return TermErrors(
            hits=self.hits,
            values=readings.per_string(share * self.means),
            worst_variances=readings.per_string((share * self._mixed(source.worst_errors)) ** 2),
            other_variances=frames + common,
            most_biases=shared(source.most_biases),
            lost=self.lost,
        )

    def _mixed(self, errors: np.ndarray) -> np.ndarray:
        """Carry errors from the measured readings to the planned ones."""
        return abs(self.projection.mixing) @ errors if self.projection else errors
