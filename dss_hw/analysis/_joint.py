"""All of a plan's operators at one point, worked out together."""

import numpy as np
import scipy.sparse

from dss_hw._weights import Weights, scaled
from dss_hw.analysis._expectations import Expectations
from dss_hw.analysis._mean import MeanEstimate, mean_estimate
from dss_hw.analysis._options import AnalysisOptions
from dss_hw.analysis._property_value import PropertyValue
from dss_hw.analysis._provenance import Pilot
from dss_hw.mitigation._covariance import Products
from dss_hw.running._data import RunData


class Joint:
    """The values of all planned operators at one point, with their covariance.

    Attributes:
        values, prepared_values, raw_values, stderrs: For each operator, as in `MeanEstimate`.
    """

    def __init__(self, data: RunData, options: AnalysisOptions) -> None:
        self.expectations = expectations = Expectations(data, None, options)
        operators, view = data.plan.operators, expectations.view
        self._weights = expectations.estimators.weights
        self._properties = {
            i: PropertyValue(expectations, i) for i, o in enumerate(operators) if o.role
        }
        stages = view.means, expectations.views[1].means, view.raw_means
        values = np.array([means @ self._weights for means in stages])
        values += [operator.constant for operator in operators]
        if squared := {i: p for i, p in self._properties.items() if p.role.is_quadratic}:
            values[:, list(squared)] = np.transpose([p.purities() for p in squared.values()])
            self._weights = self._with_slopes(squared)
        self._first_order = view.products(self._weights, Products(len(operators), False)).clip(0)
        self._variances, self._scales = self._first_order.copy(), np.ones(len(operators))
        self.notes = list(expectations.notes)
        for i, found in self._properties.items():
            self._variances[i] = variance = found.variance(self._first_order[i])
            self.notes += found.notes(values[0, i], variance)
            values[:, i], scales = np.transpose([found.shown(v, variance) for v in values[:, i]])
            self._scales[i] = scales[0]
        self.values, self.prepared_values, self.raw_values = values
        self.stderrs = abs(self._scales) * np.sqrt(self._variances)

    def unmeasured(self) -> tuple[list[str], np.ndarray]:
        """Return the strings that count as 0, and mark the operators that have any."""
        expectations = self.expectations
        is_missed = np.zeros(len(expectations.strings), bool)
        is_incomplete = np.zeros(len(self.values), bool)
        for i, place in enumerate(expectations.estimators.places):
            found = self._properties.get(i)
            marks = found.is_missed if found else expectations.hits[place] == 0
            is_missed[place] |= marks
            is_incomplete[i] = marks.any()
        return expectations.strings[is_missed].labels(), is_incomplete

    def covariance(self) -> np.ndarray:
        """What a property's variance has beyond the first order is taken to be its own."""
        first = self.expectations.view.products(self._weights, Products(len(self.values), True))
        if not self._properties:
            return first
        kept = np.minimum(self._variances, self._first_order)
        shrinkage = np.sqrt(np.divide(kept, self._first_order, 0 * kept, where=kept > 0))
        matrix = first * np.outer(shrinkage, shrinkage) + np.diag(self._variances - kept)
        return matrix * np.outer(self._scales, self._scales)

    def mean(self, number: int, pilot: Pilot = Pilot()) -> MeanEstimate:
        return mean_estimate(self.expectations.about(number), pilot)

    def _with_slopes(self, squared: dict[int, PropertyValue]) -> Weights:
        """Return the weights, with those of each purity replaced by its slopes."""
        view, count = self.expectations.view, self._weights.shape[1]
        slopes = np.concatenate([p.slopes(view.string_means.values) for p in squared.values()])
        places = [p.place for p in squared.values()]
        entries = np.concatenate(places), np.repeat(list(squared), list(map(len, places)))
        by_string = scipy.sparse.csr_array((slopes, entries), (len(view.hits), count))
        is_linear = scipy.sparse.diags_array([1.0 * (i not in squared) for i in range(count)])
        by_reading = scaled(view.shares, by_string[self.expectations.readings.string])
        return scipy.sparse.csr_array(by_reading + self._weights @ is_linear)
