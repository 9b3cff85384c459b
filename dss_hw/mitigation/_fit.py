"""Each reading's corrected mean, as a fixed weight on its mean at each noise scale factor."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from dss_hw._weights import Weights, scaled
from dss_hw.mitigation._covariance import Products, products_over
from dss_hw.mitigation._measured import Measured, sum_over
from dss_hw.mitigation._weighted_sum import WeightedSum
from dss_hw.outcomes._tally import Scatter


class Fit:
    """The readings' means, combined over the scale factors. By default there is one.

    Attributes:
        faults: For each sum, why its fit cannot be trusted, if so. Its errors are then widened.
    """

    def __init__(
        self, measured: Sequence[Measured], coefficients: np.ndarray | None = None
    ) -> None:
        self._measured, self.readings = measured, measured[0].readings
        self.shots = np.sum([m.shots for m in measured], axis=0)
        self.lost = np.any([m.lost for m in measured], axis=0)
        means, self.raw_means = np.array([m.means for m in measured]), measured[0].raw_means
        self._coefficients = np.ones(means.shape) if coefficients is None else coefficients
        self.means = (self._coefficients * means).sum(axis=0)
        self.faults: list[str] = []

    def judged_on(self, weights: Weights, *, is_connected: bool = False) -> "Fit":
        """Return the fit that suits the sums with these weights, which may be of correlators."""
        return self

    def about(self, number: int) -> "Fit":
        """Return the same fit, judged on one of its sums."""
        return self

    def means_at(self, scale_factor: float) -> np.ndarray:
        return self.means

    def weighted_sum(self, weights: np.ndarray) -> WeightedSum:
        total = sum_over(terms_of(self._measured, self._coefficients, weights))
        lacking = self._lacking(weights, total.variance)
        scatter, unknown = total.mitigation + Scatter(float(lacking)), self._unknown(weights)
        return dataclasses.replace(total, mitigation=scatter, model_variance=float(unknown) ** 2)

    def products(self, weights: Weights, wanted: Products) -> np.ndarray:
        products = products_over(terms_of(self._measured, self._coefficients, weights), wanted)
        further = self._lacking(weights, wanted.squares(products)) + self._unknown(weights) ** 2
        return products + wanted.of_separate(np.sqrt(further))

    def shown_variances(self, weights: Weights) -> np.ndarray:
        """Return the variances as the units show them, however few they are."""
        return variances_of(self._measured, self._coefficients, weights)

    @property
    def model_errors(self) -> np.ndarray:
        return np.zeros(len(self.means))

    @property
    def worst_errors(self) -> np.ndarray:
        return np.linalg.norm(self._coefficients * [m.worst_errors for m in self._measured], axis=0)

    @property
    def calibration_errors(self) -> np.ndarray:
        errors = self._coefficients * [m.calibration_errors for m in self._measured]
        return abs(errors.sum(axis=0))

    @property
    def most_biases(self) -> np.ndarray:
        biases = abs((self._coefficients * [m.most_biases for m in self._measured]).sum(axis=0))
        return biases + 2 if any(self.faults) else biases

    @property
    def twirl_variances(self) -> np.ndarray:
        variances = np.array([m.twirl_variances for m in self._measured])
        if self._uncancelled:
            apart = np.array([m.twirl_by_twirl.twirl_variances for m in self._measured])
            variances = np.maximum(variances, self._uncancelled * apart)
        return (self._coefficients**2 * variances).sum(axis=0)

    def _unknown(self, weights: Weights) -> np.ndarray:
        """Readings that could not be corrected may be anywhere within ±1, and all on one side."""
        return (1.0 * self.lost) @ abs(weights)

    def _lacking(self, weights: Weights, shown: Any) -> Any:
        """One or two units can agree by chance. Their single twirls then set a floor."""
        if not (share := self._uncancelled):
            return 0.0
        measured, coefficients = self._measured, self._coefficients
        apart = variances_of([m.twirl_by_twirl for m in measured], coefficients, weights)
        plain = variances_of([m.without_scatter for m in measured], coefficients, weights)
        return np.maximum(plain + share * (apart - plain) - shown, 0)

    @functools.cached_property
    def _uncancelled(self) -> float:
        """The share of the scatter between twirls that is left in a unit, over all readings.

        It is 0 where there are enough units for each sum to show its own.
        """
        if not any(m.has_few_units for m in self._measured):
            return 0.0
        by_unit = np.array([m.twirl_variances for m in self._measured])
        by_twirl = np.array([m.twirl_by_twirl.twirl_variances for m in self._measured])
        is_shown = (by_unit != 0) & (by_unit != by_twirl)
        if by_twirl[is_shown].sum() <= 0:
            return 1.0
        return float(np.clip(by_unit[is_shown].sum() / by_twirl[is_shown].sum(), 0, 1))


def terms_of(
    measured: Sequence[Measured], coefficients: np.ndarray, weights: Weights
) -> list[tuple[Measured, Weights]]:
    """Pair each scale factor's shots with their part of the weights."""
    return [(each, scaled(row, weights)) for each, row in zip(measured, coefficients, strict=True)]


def variances_of(
    measured: Sequence[Measured], coefficients: np.ndarray, weights: Weights
) -> np.ndarray:
    terms = terms_of(measured, coefficients, weights)
    if weights.ndim == 1:
        return np.array(sum_over(terms).variance)
    return products_over(terms, Products(weights.shape[1], full=False))
