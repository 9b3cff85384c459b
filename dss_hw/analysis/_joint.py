"""All of a plan's operators at one point, worked out together."""

import functools

import numpy as np

from dss_hw.analysis._covariance import Products
from dss_hw.analysis._evidence import Evidence
from dss_hw.analysis._mean import Mean
from dss_hw.analysis._options import AnalysisOptions
from dss_hw.analysis._provenance import Pilot
from dss_hw.running._data import RunData


class Joint:
    """Attributes:
    values, prepared_values, raw_values: For each operator, as in `Mean`.
    """

    def __init__(self, data: RunData, options: AnalysisOptions) -> None:
        self.evidence = evidence = Evidence(data, None, options)
        self._weights = evidence.estimators.weights
        constants = np.array([operator.constant for operator in data.plan.operators])
        self.values, self.prepared_values, self.raw_values = (
            constants + means @ self._weights
            for means in (evidence.view.means, evidence.levels[1].means, evidence.view.raw_means)
        )

    @functools.cached_property
    def stderrs(self) -> np.ndarray:
        return np.sqrt(self._products(full=False).clip(0))

    @property
    def unmeasured(self) -> list[str]:
        evidence = self.evidence
        is_missed = np.zeros(len(evidence.strings), bool)
        is_missed[np.concatenate(evidence.estimators.places)] = True
        return evidence.strings[is_missed & (evidence.hits == 0)].labels()

    def covariance(self) -> np.ndarray:
        return self._products(full=True)

    def mean(self, number: int, pilot: Pilot = Pilot()) -> Mean:
        return Mean(self.evidence.about(number), pilot)

    def _products(self, *, full: bool) -> np.ndarray:
        return self.evidence.view.products(self._weights, Products(len(self.values), full))
