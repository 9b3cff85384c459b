"""One operator's value on a run, with its errors. Users hold an `Estimate`."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from dss_hw._display import Row, counted, first_few
from dss_hw._errors import InputError
from dss_hw.analysis._expectations import AFTER_FAULT, Expectations
from dss_hw.analysis._profile import NoisyValue, Profile
from dss_hw.analysis._properties import Measurable, as_measurable
from dss_hw.analysis._property_strings import fitted_to
from dss_hw.analysis._property_value import PropertyValue
from dss_hw.analysis._provenance import Pilot, provenance, provenance_rows
from dss_hw.analysis._unmeasured import missing_bases
from dss_hw.analysis._view import StringMeans, View
from dss_hw.observables._operator import Operator
from dss_hw.running._bases import BasesData
from dss_hw.running._data import RunData


def chosen_operator(data: RunData, observable: Measurable | Operator | None) -> Operator:
    plan = data.plan
    if observable is not None:
        return fitted_to(data, as_measurable(observable))
    if isinstance(data, BasesData):
        raise InputError(
            "These shots were not planned for any observable. Say what to estimate, as in "
            "analyze(dataset, {'ZZ': 1})."
        )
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
        prepared = expectations.views[1].means
        self.prepared_value = self.operator.constant + float(estimator.weights @ prepared)
        self.raw_value = self.operator.constant + self.sum.raw_value
        self.stderr = math.sqrt(self.sum.variance)
        self._describe(self.hits == 0, self.operator.coefficients)

    @property
    def model_variance(self) -> float:
        """The part of the variance that more shots do not lower."""
        return self.sum.model_variance

    def _describe(self, is_missed: np.ndarray, coefficients: np.ndarray) -> None:
        expectations = self.expectations
        self.unmeasured = tuple(self.operator.strings[is_missed].labels())
        self._unmeasured_weight = float(abs(coefficients[is_missed]).sum())
        faults = [fault + AFTER_FAULT for fault in expectations.faults if fault]
        self.notes = (*expectations.data.notes, *expectations.notes, *faults)
        if self.unmeasured:
            named = expectations.data.in_users_qubits(self.unmeasured[:3])
            named += self.unmeasured[3:]  # These are only counted.
            terms = f"{counted(len(named), 'term')} ({first_few(named, 3)})"
            effect = f"adds {self._unmeasured_weight:.2g} to the bound, and nothing to the"
            if (role := self.operator.role) and role.is_quadratic:
                way = "high" if role.kind == "entropy" else "low"
                effect = f"can make the {role.kind} too {way}, by far more than the"
            self.notes += (
                f"Never measured, and counted as 0: {terms}. That {effect} standard error.",
            )
        lacking = self.unmeasured
        if len(expectations.estimators) > 1:  # Those of H² too.
            lacking = tuple(expectations.strings[expectations.hits == 0].labels())
        self.notes += missing_bases(lacking, expectations.data)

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


class PropertyEstimate(MeanEstimate):
    """A purity, an entropy or a fidelity. For the first two, `sum` has the purity's slopes."""

    def __init__(self, expectations: Expectations, pilot: Pilot = Pilot()) -> None:
        self._property = found = PropertyValue(expectations, 0)
        self.expectations, self.pilot, view = expectations, pilot, expectations.view
        self.operator, self.place = found.operator, found.place
        self.hits = expectations.hits[self.place]
        weights = expectations.estimators[0].weights
        if found.role.is_quadratic:
            weights = self._weights(view)
            slopes = found.slopes(view.string_means.values)
            self.operator = dataclasses.replace(self.operator, coefficients=slopes)
            values = found.purities()
        else:
            stages = view.means, expectations.views[1].means, view.raw_means
            values = [self.operator.constant + float(weights @ means) for means in stages]
        self.sum = expectations.weighted_sum(weights)
        self._value, self._variance = values[0], found.variance(self.sum.variance)
        shown = [found.shown(value, self._variance) for value in values]
        self.value, self.prepared_value, self.raw_value = (value for value, _ in shown)
        self._scale = abs(shown[0][1])
        self.stderr = self._scale * math.sqrt(self._variance)
        self._describe(found.is_missed, found.factors)
        self.notes += tuple(found.notes(self._value, self._variance))

    @property
    def model_variance(self) -> float:
        return self._scale**2 * (self.sum.model_variance + self._property.sampling_variance)

    @functools.cached_property
    def profile(self) -> Profile:
        found, expectations = self._property, self.expectations
        if not found.role.is_quadratic or not expectations.is_extrapolated:
            return super().profile
        points, views = [], {0: expectations.view} | expectations.views
        for at, view in expectations.views.items():
            variance = view.weighted_sum(self._weights(view)).variance
            value, scale = found.shown(found.purity(view.string_means), variance)
            points.append(NoisyValue(at, value, abs(scale) * math.sqrt(variance)))
        overshoots = [found.factors @ v.string_means.variances[self.place] for v in views.values()]

        def fit(at: float) -> float:
            values = expectations.view.pooled(expectations.view.means_at(at))
            purity = found.purity(StringMeans(values, 0 * values))
            return found.shown(purity - np.interp(at, list(views), overshoots), self._variance)[0]

        return Profile(tuple(points), fit)

    def half_width(self, risk: float) -> float:
        width = self._property.half_width(self.sum.half_width(risk / 2), risk)
        return self._property.shown_width(self._value, self._variance, width)

    def _weights(self, view: View) -> np.ndarray:
        slopes = np.zeros(len(view.hits))
        slopes[self.place] = self._property.slopes(view.string_means.values)
        return view.shares * slopes[self.expectations.readings.string]


def mean_estimate(expectations: Expectations, pilot: Pilot = Pilot()) -> MeanEstimate:
    kind = PropertyEstimate if expectations.estimators.observables[0].role else MeanEstimate
    return kind(expectations, pilot)
