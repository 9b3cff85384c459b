"""Whether settings that read the same string agree on it as well as their errors allow."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.special

from dss_hw._weights import Weights, scaled, summed
from dss_hw.mitigation._covariance import Products
from dss_hw.planning._readings import Readings
from dss_hw.running._bases import LEAST_COMPARED

_FALSE_ALARMS = 1e-5
# A string's own scatter is drawn toward that of all strings, which counts as so many settings.
_COMMON_SETTINGS = 3


@dataclass(frozen=True, eq=False)
class Disagreement:
    """A scatter between settings beyond their known errors, and what it adds to any sum's error.

    Attributes:
        ratio: The scatter's standard deviation over the expected one.
        freedom: Its degrees of freedom.
        excess: What it adds to each reading's variance.
        residuals: How far each reading lies from its string's others, less what noise explains.
    """

    readings: Readings
    ratio: float
    freedom: float
    excess: np.ndarray
    residuals: np.ndarray

    @property
    def note(self) -> str:
        return (
            "The data disagree with themselves: a Pauli string's mean scatters between settings "
            f"{self.ratio:.2g} times as much as shot noise explains, so the error bars were "
            "widened. Look for drift, for errors that depend on the setting, or for a wrong order "
            "of qubits."
        )

    def products(self, weights: Weights, wanted: Products) -> np.ndarray:
        """A setting's readings may move together. Where that shows less, each moves on its own."""
        readings = self.readings
        settings = len(readings.starts) - 1
        by_setting = summed(readings.circuit, settings, scaled(self.residuals, weights))
        together = wanted.of(by_setting)
        apart = wanted.of(scaled(np.sqrt(self.excess), weights))
        seen, least = wanted.squares(together), wanted.squares(apart)
        lacking = np.divide((least - seen).clip(0), least, np.zeros(len(least)), where=least > 0)
        return together + apart * wanted.of(np.sqrt(lacking)[None])


class Comparison:
    """A χ² test of each string's readings against their weighted mean.

    Attributes:
        variances: Each reading's, from shot noise.
        freedom: As if all readings of a setting moved together, which they can.
    """

    def __init__(
        self, readings: Readings, shots: np.ndarray, means: np.ndarray, worst_errors: np.ndarray
    ) -> None:
        """A reading with infinite `worst_errors` is left out."""
        self._readings, shots = readings, shots[readings.circuit]
        is_compared = (shots >= LEAST_COMPARED) & np.isfinite(worst_errors)
        worst, shots = np.where(np.isfinite(worst_errors), worst_errors, 0) ** 2, shots.clip(1)
        rough = self._pooled(means, is_compared * shots)
        # The last term keeps one flipped shot of a nearly certain string from raising an alarm.
        self.variances = (worst - rough**2 / shots).clip(0) + 2 / shots**2
        self._weights = is_compared / self.variances
        totals = readings.per_string(self._weights)[readings.string]
        self._freedoms = is_compared * (1 - self._weights / np.where(totals, totals, 1))
        self._deviations = is_compared * (means - self._pooled(means, self._weights))
        by_setting = readings.per_circuit(self._freedoms)
        self.freedom = 0.0
        if by_setting.any():
            self.freedom = by_setting.sum() * (self._freedoms**2).sum() / (by_setting**2).sum()

    def disagreement(self, other_variances: Callable[[], np.ndarray]) -> Disagreement | None:
        """`other_variances` are costly, and asked for only if shot noise does not explain all."""
        squares, freedoms = self._weights * self._deviations**2, self._freedoms
        if not self.freedom or not self._is_significant(squares.sum() / freedoms.sum()):
            return None
        others = max(float(freedoms @ (other_variances() * self._weights)), 0)
        ratio = squares.sum() / (freedoms.sum() + others)
        if not self._is_significant(ratio):
            return None
        readings, unexplained = self._readings, 1 - 1 / ratio
        common = _COMMON_SETTINGS * squares.sum() / freedoms.sum()
        string_freedoms = readings.per_string(freedoms) + _COMMON_SETTINGS
        growth = (readings.per_string(squares) + common) / string_freedoms
        excess = unexplained * growth[readings.string] * self.variances
        residuals = self._deviations * np.sqrt(unexplained / freedoms.clip(0.1))
        return Disagreement(readings, float(np.sqrt(ratio)), self.freedom, excess, residuals)

    def like(self, other: Disagreement) -> Disagreement:
        """Take these readings to scatter as other readings of the same shots do."""
        excess = (other.ratio**2 - 1) * self.variances
        return Disagreement(self._readings, other.ratio, other.freedom, excess, 0 * excess)

    def _is_significant(self, ratio: float) -> bool:
        freedom = max(self.freedom, 1)
        return bool(scipy.special.chdtrc(freedom, freedom * ratio) < _FALSE_ALARMS)

    def _pooled(self, means: np.ndarray, weights: np.ndarray) -> np.ndarray:
        totals = self._readings.per_string(weights)
        pooled = self._readings.per_string(weights * means) / np.where(totals, totals, 1)
        return pooled[self._readings.string]
