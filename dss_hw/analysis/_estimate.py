"""An observable's value, with its standard error and the paper's guarantees."""

import functools
import math
from typing import Any

import numpy as np
import pandas as pd
import scipy.special

from dss_hw._display import Row, Summarized, counted, first_few, with_error
from dss_hw._errors import InputError, confidence_level, positive_number
from dss_hw.analysis import _bounds
from dss_hw.analysis._evidence import Evidence
from dss_hw.devices._device import qubit_name
from dss_hw.observables._observable import Observable, ObservableLike, as_observable
from dss_hw.observables._symmetries import Symmetries
from dss_hw.planning._estimator import Estimator
from dss_hw.running._dataset import Dataset


def analyze(
    dataset: Dataset,
    observable: ObservableLike | None = None,
    *,
    mitigate: bool = True,
    postselect: Symmetries | None = None,
) -> "Estimate":
    """Estimate the planned observable, or any other whose strings the circuits hit.

    Args:
        mitigate: Correct for the errors that the dataset's calibration circuits show, if any.
        postselect: The state's number of particles, or a list of (observable, value) pairs. Where a
            circuit reads such a symmetry, shots that break it are dropped.
    """
    wanted = chosen_observable(dataset, observable)
    evidence = Evidence(dataset, [wanted], mitigate=mitigate, symmetries=postselect)
    return Estimate(evidence, evidence.estimators[0])


def chosen_observable(dataset: Dataset, observable: ObservableLike | None) -> Observable:
    if not isinstance(dataset, Dataset):
        raise InputError(
            f"Expected a Dataset, not a {type(dataset).__name__}. "
            "Get one from run, Dataset.load or Dataset.from_bits."
        )
    planned = dataset.plan.observables
    if observable is not None:
        return dataset.plan._aligned(as_observable(observable))
    if len(planned) > 1:
        raise InputError(
            f"The plan serves {len(planned)} observables. Say which to analyze, as in "
            "analyze(dataset, dataset.plan.observables[0])."
        )
    return planned[0]


class Estimate(Summarized):
    """The result of `analyze` and `estimate`.

    Attributes:
        value: Unbiased for the measured terms. Those in `unmeasured` count as 0.
        stderr: The standard error, with covariances and the uncertainty of any calibration.
        raw_value: The value before mitigation.
        unmeasured: The labels that no circuit hit.
        notes: Warnings to read before publishing the value.
    """

    def __init__(self, evidence: Evidence, estimator: Estimator) -> None:
        self._evidence, self._place = evidence, estimator.place
        self._sum = evidence.weighted_sum(estimator.weights)
        self._hits = evidence.hits[self._place]
        self._pilot_shots = 0
        self.dataset = evidence.dataset
        self.observable = estimator.observable
        self.value = self.observable.constant + self._sum.value
        self.raw_value = self.observable.constant + self._sum.raw_value
        self.stderr = math.sqrt(self._sum.variance)
        self.unmeasured = tuple(self.observable._strings[self._hits == 0].labels())
        self.notes = (*evidence.dataset._notes, *evidence.notes)
        if self.unmeasured:
            terms = f"{counted(len(self.unmeasured), 'term')} ({first_few(self.unmeasured, 3)})"
            self.notes += (
                f"Never measured, and counted as 0: {terms}. That adds "
                f"{self._unmeasured_weight:.2g} to the bound, and nothing to the standard error.",
            )

    def bound(self, confidence: float = 0.95) -> float:
        """Return a half-width that holds with at least this probability, whatever the state."""
        width = self._sum.half_width(1 - confidence_level(confidence)) + self._unmeasured_weight
        return min(width, abs(self._sum.value) + float(abs(self.observable.coefficients).sum()))

    @functools.cached_property
    def terms(self) -> pd.DataFrame:
        """Each string's hit average. Bounds are at 95%; `variance_bound` is the paper's N/h."""
        with np.errstate(divide="ignore", invalid="ignore"):
            variance_bound = self.dataset.shots / self._hits
        return pd.DataFrame(
            {
                "label": pd.Series(self.observable.labels, dtype=object),
                "coefficient": self.observable.coefficients,
                "hits": self._hits,
                "value": self._evidence.values[self._place],
                "stderr": self._evidence.stderrs[self._place],
                "bound": self.term_bounds(),
                "simultaneous_bound": self.term_bounds(simultaneous=True),
                "variance_bound": variance_bound,
            }
        )

    def term_bounds(self, confidence: float = 0.95, *, simultaneous: bool = False) -> np.ndarray:
        """Return Hoeffding's half-width for each term, valid singly or for all at once."""
        risk = 1 - confidence_level(confidence)
        risk /= max(int(np.count_nonzero(self._hits)), 1) if simultaneous else 1
        calibration = self._evidence.calibration_errors[self._place]
        risk /= 2 if calibration.any() else 1
        widths = _bounds.hoeffding(self._effective_hits, risk)
        widths[self._evidence.lost[self._place]] = 2
        return widths - scipy.special.ndtri(risk / 2) * calibration

    def confidence_at(self, epsilon: float) -> float:
        """Theorem 1: the least probability that every term's value is within `epsilon`."""
        epsilon = positive_number("epsilon", epsilon)
        if not self._hits.size:
            return 1.0
        return max(0.0, -math.expm1(_bounds.log_cost(self._effective_hits, epsilon)))

    def epsilon_at(self, confidence: float = 0.95) -> float:
        """The ε for which Theorem 1 gives `confidence`; infinite if a term is unmeasured."""
        return _bounds.theorem_epsilon(self._effective_hits, 1 - confidence_level(confidence))

    def corollary_bound(self, confidence: float = 0.95) -> float:
        """Corollary 1: ε Σ|c|, which holds for Σ coefficient · value over `terms`."""
        measured = self._effective_hits > 0
        epsilon = _bounds.theorem_epsilon(
            self._effective_hits[measured], 1 - confidence_level(confidence)
        )
        reach = np.where(measured, epsilon, np.where(self._hits > 0, 2, 1))
        return float(abs(self.observable.coefficients) @ reach)

    def to_dict(self) -> dict[str, Any]:
        """Return the result as JSON values, with the bound at 95%."""
        terms = self.terms.replace([np.inf, np.nan], None)
        return self._summary() | {"terms": terms.to_dict("records")}

    @property
    def _unmeasured_weight(self) -> float:
        return float(abs(self.observable.coefficients[self._hits == 0]).sum())

    @property
    def _effective_hits(self) -> np.ndarray:
        """Hits as Hoeffding counts them: one that is rescaled by 1/f is worth f² of a clean one."""
        return (self._evidence.hits * self._evidence.factors**2 * ~self._evidence.lost)[self._place]

    def _summary(self, confidence: float = 0.95) -> dict[str, Any]:
        return {
            "value": self.value,
            "stderr": self.stderr,
            "raw_value": self.raw_value,
            "bound": self.bound(confidence),
            "confidence": confidence,
            "unmeasured": list(self.unmeasured),
            "notes": list(self.notes),
        } | provenance(self.dataset, self._pilot_shots)

    def _rows(self) -> list[Row]:
        rows = [
            ("Value", f"{with_error(self.value, self.stderr)} (standard error)"),
            ("95% bound", f"± {self.bound():.3g}"),
        ]
        if self._evidence.corrections:
            rows.append(("Raw value", with_error(self.raw_value, self.stderr).partition(" ")[0]))
        return rows + provenance_rows(self)


def provenance(dataset: Dataset, pilot_shots: int) -> dict[str, Any]:
    plan = dataset.plan
    return {
        "shots": dataset.shots + pilot_shots,
        "pilot_shots": pilot_shots,
        "calibration_shots": dataset.calibration_shots,
        "circuits": len(plan.settings),
        "method": plan.method,
        "depth": plan.depth,
        "device": plan.device.name,
        "qubits": [qubit_name(qubit) for qubit in plan.qubits],
        "source": dataset.source,
        "seed": dataset.seed,
    }


def provenance_rows(result: Estimate) -> list[Row]:
    evidence, pilot_shots = result._evidence, result._pilot_shots
    plan, rows = evidence.dataset.plan, []
    if evidence.corrections:
        corrected = "; ".join(evidence.corrections)
        rows.append(("Mitigated", f"{corrected}. Errors in preparing the state remain."))
    rows += evidence.dataset._rows()
    if pilot_shots:
        rows.append(("Pilot", f"{pilot_shots:,} more shots went into choosing the reference"))
    rows.append(("Plan", f"{plan.method}, depth {plan.depth}, on {plan.device.name}"))
    return rows + [("Note", note) for note in result.notes]
