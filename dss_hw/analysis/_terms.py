"""Each string's hit average, and the paper's guarantees on them. docs/method.md derives them."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
import scipy.optimize
import scipy.special


@dataclass(frozen=True, eq=False)
class TermErrors:
    """Each string's hit average, with its errors by source.

    Attributes:
        worst_variances: From shot noise, on any state: 1/h, or more once outcomes are rescaled.
        other_variances: From the calibration and from the twirls.
        most_biases: From errors that no calibration can measure.
        lost: Hidden by errors too well to correct.
    """

    hits: np.ndarray
    values: np.ndarray
    worst_variances: np.ndarray
    other_variances: np.ndarray
    most_biases: np.ndarray
    lost: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "TermErrors":
        return TermErrors(*(getattr(self, field.name)[rows] for field in dataclasses.fields(self)))

    @property
    def is_known(self) -> np.ndarray:
        return (self.hits > 0) & ~self.lost

    @property
    def stderrs(self) -> np.ndarray:
        hits = self.hits
        spread = (hits * self.worst_variances - self.values**2).clip(0) / np.maximum(hits - 1, 1)
        # One outcome shows no scatter, so it gets the largest that there can be.
        variances = np.where(hits > 1, spread, self.worst_variances) + self.other_variances
        return np.where(hits > 0, np.sqrt(variances + self.lost), np.nan)

    def half_widths(self, risk: float) -> np.ndarray:
        """Hoeffding's, for each string alone. One with no hits counts as 0, and is within 1."""
        widths = np.sqrt(2 * math.log(2 / risk) * self._variances) + self.most_biases
        return np.where(self.is_known, widths, np.where(self.lost, 2, 1))

    def log_cost(self, epsilon: float) -> float:
        """Return the logarithm of the paper's unweighted cost, 2 Σ exp(−ε² h / 2)."""
        room = np.maximum(epsilon - self.most_biases, 0) * self.is_known
        exponents = -(room**2) / (2 * np.where(self.is_known, self._variances, 1))
        return math.log(2) + float(scipy.special.logsumexp(exponents))

    def epsilon(self, risk: float) -> float:
        """Return the ε at which the cost equals `risk`, or infinity if a string is unknown."""
        if not self.hits.size or not self.is_known.all():
            return math.inf if self.hits.size else 0.0
        enough = 2 * self.half_widths(risk / len(self.hits)).max()
        return float(scipy.optimize.brentq(lambda e: self.log_cost(e) - math.log(risk), 0, enough))

    @property
    def _variances(self) -> np.ndarray:
        """Independent errors with Gaussian tails add as variances do. This stands for 1/h."""
        return self.worst_variances + self.other_variances
