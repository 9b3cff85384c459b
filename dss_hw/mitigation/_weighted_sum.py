"""A weighted sum of readings, with all that its error bars need."""

from dataclasses import dataclass

import numpy as np

from dss_hw.mitigation._bounds import ShotTotals
from dss_hw.outcomes._tally import Scatter


@dataclass(frozen=True, eq=False)
class WeightedSum:
    """The value of Σ weight · mean over readings, with its errors by source.

    Attributes:
        mitigation: The variance from the calibration, and from shots that share a twirl.
        expected: A guess of each circuit's variance, made without the data.
        blind_spot: The most that readings too noisy to correct can be off by.
        most_bias: The most that errors which no calibration can measure add.
        model_variance: What more shots do not shrink: the doubts in ZNE and in lost readings.
    """

    value: float
    raw_value: float
    shot_variance: float
    mitigation: Scatter
    totals: ShotTotals
    expected: np.ndarray
    blind_spot: float
    most_bias: float
    model_variance: float = 0.0

    @property
    def variance(self) -> float:
        return self.shot_variance + self.mitigation.variance + self.model_variance

    def half_width(self, risk: float, *, split_as: "WeightedSum | None" = None) -> float:
        """Bound the error. `split_as` fixes the choice of inequalities across several sums."""
        model, scatter = split_as or self, self.mitigation + Scatter(self.model_variance)
        empirical = model.totals.empirical_circuits(model.expected, risk)
        width = self.totals.half_width(empirical, risk, scatter.as_gaussian(risk))
        return float(width + self.blind_spot + self.most_bias)
