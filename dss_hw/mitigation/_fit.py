"""Each reading's corrected mean, as a fixed weight on its mean at each noise scale factor."""

from collections.abc import Sequence

import numpy as np

from dss_hw._weights import Weights, scaled
from dss_hw.mitigation._covariance import Products, products_over
from dss_hw.mitigation._measured import Measured, sum_over
from dss_hw.mitigation._weighted_sum import WeightedSum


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
        return sum_over(terms_of(self._measured, self._coefficients, weights))

    def products(self, weights: Weights, wanted: Products) -> np.ndarray:
        return products_over(terms_of(self._measured, self._coefficients, weights), wanted)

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
        return (self._coefficients**2 * [m.twirl_variances for m in self._measured]).sum(axis=0)


def terms_of(
    measured: Sequence[Measured], coefficients: np.ndarray, weights: Weights
) -> list[tuple[Measured, Weights]]:
    """Pair each scale factor's shots with their part of the weights."""
    return [(each, scaled(row, weights)) for each, row in zip(measured, coefficients, strict=True)]
