"""An observable's value, with its standard error and the paper's guarantees."""

import copy
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dss_hw._display import Row, Summarized, with_error
from dss_hw._errors import confidence_level, positive_number
from dss_hw._options import option, taking
from dss_hw.analysis._expectations import Expectations
from dss_hw.analysis._mean import MeanEstimate, chosen_operator, mean_estimate
from dss_hw.analysis._options import AnalysisOptions
from dss_hw.analysis._profile import TWIRLED
from dss_hw.analysis._properties import Measurable
from dss_hw.analysis._terms import TermErrors
from dss_hw.analysis._unmeasured import warn_of_unmeasured
from dss_hw.analysis._variance import Quantity
from dss_hw.observables._observable import Observable
from dss_hw.running._dataset import Dataset, data_of


@dataclass(frozen=True, eq=False)
class AnalysisCall(AnalysisOptions):
    """The arguments of `analyze`."""

    dataset: Dataset
    observable: Measurable | None = option(None, "What to estimate, by default what was planned.")


@taking(AnalysisCall)
def analyze(call: AnalysisCall) -> "Estimate":
    """Estimate the planned observable, or any other whose Pauli strings were measured.

    >>> data = dss_hw.run(dss_hw.plan({"ZI": 2, "IZ": 1}, shots=100), "01")
    >>> dss_hw.analyze(data).value, dss_hw.analyze(data, ["ZZ"]).value
    (1.0, -1.0)
    """
    data = data_of(call.dataset)
    expectations = Expectations(data, [chosen_operator(data, call.observable)], call)
    result = Estimate(mean_estimate(expectations), call.dataset)
    warn_of_unmeasured(result.unmeasured, call.dataset)
    return result


class Estimate(Summarized):
    """An expectation value with its error bars.

    The standard error includes the covariances between terms. It leaves out the bias from any
    `unmeasured` strings, which the bound includes.

    Attributes:
        value, stderr: The estimate and its standard error, calibration included.
        prepared_value: The value with only measurement errors mitigated. In a run with ZNE, it is
            that of the twirled circuit.
        raw_value: The value without mitigation.
        unmeasured: The Pauli strings that no shot measured, which count as 0.
        notes: Warnings to read before you publish.
        observable, dataset: What was estimated, and from which shots.

    >>> result = dss_hw.estimate("0", {"Z": 1, "X": 1}, shots=10_000, seed=1)
    >>> abs(result.value - 1) < result.bound(0.95) < 0.1
    True
    >>> result.terms["label"].tolist()
    ['Z', 'X']
    """

    def __init__(self, mean: MeanEstimate, dataset: Dataset) -> None:
        self._mean, self._expectations = mean, mean.expectations
        self.dataset, self.observable = dataset, Observable(mean.operator)
        self.value, self.stderr, self.raw_value = mean.value, mean.stderr, mean.raw_value
        self.prepared_value = mean.prepared_value
        self.unmeasured, self.notes = mean.unmeasured, mean.notes

    def bound(self, confidence: float = 0.95) -> float:
        """Return the half-width of a confidence interval. With ZNE, it rests on a model.

        Without mitigation it holds for any state. Mitigation assumes Gaussian calibration errors.
        """
        return self._mean.half_width(1 - confidence_level(confidence))

    @functools.cached_property
    def terms(self) -> pd.DataFrame:
        """A DataFrame with each Pauli string's expectation value and errors.

        A value is the average over the shots that measured the string, its hits. Bounds are at 95%,
        and `variance_bound` is the paper's N/h.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            variance_bound = self.dataset.shots / self._mean.hits
        return pd.DataFrame(
            {
                "label": pd.Series(self.observable.labels, dtype=object),
                "coefficient": self.observable.coefficients,
                "hits": self._mean.hits,
                "value": self._terms.values,
                "stderr": self._terms.stderrs,
                "bound": self.term_bounds(),
                "simultaneous_bound": self.term_bounds(simultaneous=True),
                "variance_bound": variance_bound,
            }
        )

    def term_bounds(self, confidence: float = 0.95, *, simultaneous: bool = False) -> np.ndarray:
        """Return each term's Hoeffding bound, valid singly or for all at once."""
        risk = 1 - confidence_level(confidence)
        risk /= max(int(np.count_nonzero(self._mean.hits)), 1) if simultaneous else 1
        return self._terms.half_widths(risk)

    def confidence_at(self, epsilon: float) -> float:
        """Return the paper's Theorem 1 confidence that all terms are within `epsilon`."""
        epsilon = positive_number("epsilon", epsilon)
        if not self._mean.hits.size:
            return 1.0
        return max(0.0, -math.expm1(self._terms.log_cost(epsilon)))

    def epsilon_at(self, confidence: float = 0.95) -> float:
        """Return the ε at which Theorem 1 gives this confidence.

        It is infinite if a term is unmeasured.
        """
        return self._terms.epsilon(1 - confidence_level(confidence))

    def corollary_bound(self, confidence: float = 0.95) -> float:
        """Return the paper's Corollary 1 bound, ε Σ|c|.

        It holds for Σ coefficient · value over `terms`.
        """
        terms, risk = self._terms, 1 - confidence_level(confidence)
        epsilon = terms[terms.is_known].epsilon(risk)
        reach = np.where(terms.is_known, epsilon, terms.half_widths(risk))
        return float(abs(self.observable.coefficients) @ reach)

    def to_dict(self) -> dict[str, Any]:
        """Return JSON values.

        The bound is at 95%.
        """
        terms = self.terms.replace([np.inf, np.nan], None)
        return summary_of(self, 0.95) | {"terms": terms.to_dict("records")}

    @functools.cached_property
    def _terms(self) -> TermErrors:
        return self._expectations.view.terms[self._mean.place]

    def _rows(self) -> list[Row]:
        role = self._mean.operator.role
        text = f"{with_error(self.value, self.stderr)} (standard error)"
        rows = [(role.name if role else "Value", text), ("95% bound", f"± {self.bound():.3g}")]
        if self._expectations.is_extrapolated:
            _, value, stderr = self._mean.profile.points[0]
            text = f"{with_error(value, stderr)} (mitigated, without ZNE). {TWIRLED}"
            rows.append(("As prepared", text))
        if self._expectations.corrections:
            raw = with_error(self.raw_value, self.stderr).partition(" ")[0]
            rows.append(("Raw value", f"{raw} (without mitigation)"))
        return rows + self._mean.provenance_rows()


def mean_of(result: Estimate) -> MeanEstimate:
    return result._mean


def with_notes(result: Estimate, notes: Sequence[str]) -> Estimate:
    mean = copy.copy(mean_of(result))
    mean.notes = (*mean.notes, *notes)
    return Estimate(mean, result.dataset)


def quantity_dict(quantity: Quantity, confidence: float) -> dict[str, Any]:
    return {
        "value": quantity.value,
        "stderr": quantity.stderr,
        "prepared_value": quantity.prepared_value,
        "raw_value": quantity.raw_value,
        "levels": quantity.profile.to_list(),
        "bound": quantity.half_width(1 - confidence_level(confidence)),
    }


def summary_of(result: Estimate, confidence: float) -> dict[str, Any]:
    """Return a result as JSON values, without its terms."""
    mean = mean_of(result)
    remarks = {"unmeasured": list(result.unmeasured), "notes": list(result.notes)}
    summary = quantity_dict(mean, confidence) | {"confidence": confidence}
    return summary | remarks | mean.provenance()
