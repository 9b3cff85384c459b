"""All of a plan's operators at one point, worked out together."""

import functools

import numpy as np

from dss_hw.analysis._expectations import Expectations
from dss_hw.analysis._mean import MeanEstimate
from dss_hw.analysis._options import AnalysisOptions
from dss_hw.analysis._provenance import Pilot
from dss_hw.mitigation._covariance import Products
from dss_hw.running._data import RunData


class Joint:
    """The values of all planned operators at one point, with their covariance.

    Attributes:
        values, prepared_values, raw_values: For each operator, as in `MeanEstimate`.
    """

    def __init__(self, data: RunData, options: AnalysisOptions) -> None:
        self.expectations = expectations = Expectations(data, None, options)
        self._weights = expectations.estimators.weights
        constants = np.array([operator.constant for operator in data.plan.operators])
        self.values = constants + expectations.view.means @ self._weights
        self.prepared_values = constants + expectations.views[1].means @ self._weights
        self.raw_values = constants + expectations.view.raw_means @ self._weights

    @functools.cached_property
    def stderrs(self) -> np.ndarray:
        return np.sqrt(self._products(full=False).clip(0))

    @property
    def unmeasured(self) -> list[str]:
        expectations = self.expectations
        is_missed = np.zeros(len(expectations.strings), bool)
        is_missed[np.concatenate(expectations.estimators.places)] = True
        return expectations.strings[is_missed & (expectations.hits == 0)].labels()

    def covariance(self) -> np.ndarray:
        return self._products(full=True)

    def mean(self, number: int, pilot: Pilot = Pilot()) -> MeanEstimate:
        return MeanEstimate(self.expectations.about(number), pilot)

    def _products(self, *, full: bool) -> np.ndarray:
        return self.expectations.view.products(self._weights, Products(len(self.values), full))
