"""One operator's value on a run, with its errors. Users hold an `Estimate`."""

import functools
import math
from typing import Any

from dss_hw._display import Row, counted, first_few
from dss_hw._errors import InputError
from dss_hw.analysis._expectations import AFTER_FAULT, Expectations
from dss_hw.analysis._profile import Profile
from dss_hw.analysis._provenance import Pilot, provenance, provenance_rows
from dss_hw.observables._observable import ObservableLike, as_operator
from dss_hw.observables._operator import Operator
from dss_hw.planning._plan_data import PlanData
from dss_hw.running._users_qubits import in_users_qubits


def chosen_operator(plan: PlanData, observable: ObservableLike | Operator | None) -> Operator:
    if observable is not None:
        return plan.aligned(as_operator(observable))
    if len(plan.operators) > 1:
        raise InputError(
            f"The plan measures {len(plan.operators)} observables. Say which to analyze, as in "
            "analyze(dataset, dataset.plan.observables[0])."
        )
    return plan.operators[0]


class MeanEstimate:
    """The value of the expectations' first operator.

    Attributes:
        place: Where the operator's terms stand among the expectations' strings.
        sum: Its value less the constant.
    """

    def __init__(self, expectations: Expectations, pilot: Pilot = Pilot()) -> None:
        estimator = expectations.estimators[0]
        self.expectations, self.pilot = expectations, pilot
        self.operator, self.place = estimator.observable, estimator.place
        self.sum = expectations.weighted_sum(estimator.weights)
        self.hits = expectations.hits[self.place]
        self.value = self.operator.constant + self.sum.value
        self.prepared_value = self.operator.constant + float(
            estimator.weights @ expectations.views[1].means
        )
        self.raw_value = self.operator.constant + self.sum.raw_value
        self.stderr = math.sqrt(self.sum.variance)
        self.unmeasured = tuple(self.operator.strings[self.hits == 0].labels())
        self._unmeasured_weight = float(abs(self.operator.coefficients[self.hits == 0]).sum())
        self.notes = (
            *expectations.data.notes,
            *expectations.notes,
            *(f + AFTER_FAULT for f in expectations.faults if f),
        )
        if self.unmeasured:
            named = in_users_qubits(self.unmeasured, expectations.data)
            terms = f"{counted(len(named), 'term')} ({first_few(named, 3)})"
            self.notes += (
                f"Never measured, and counted as 0: {terms}. That adds "
                f"{self._unmeasured_weight:.2g} to the bound, and nothing to the standard error.",
            )

    @functools.cached_property
    def profile(self) -> Profile:
        constant, weights = self.operator.constant, self.expectations.estimators[0].weights
        return Profile.of(self.expectations, lambda m: constant + weights @ m, lambda _: weights)

    def half_width(self, risk: float) -> float:
        width = self.sum.half_width(risk) + self._unmeasured_weight
        return min(width, abs(self.sum.value) + float(abs(self.operator.coefficients).sum()))

    def provenance(self) -> dict[str, Any]:
        return provenance(self.expectations.data, self.expectations, self.pilot)

    def provenance_rows(self) -> list[Row]:
        rows = provenance_rows(self.expectations.data, self.expectations, self.pilot)
        return rows + [("Note", note) for note in self.notes]
