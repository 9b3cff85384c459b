"""What a dataset says about a list of strings, and about any weighted sum of its readings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.special

from dss_hw._display import counted
from dss_hw._errors import InputError
from dss_hw.analysis._bounds import ShotTotals
from dss_hw.analysis._options import AnalysisOptions
from dss_hw.analysis._postselection import postselect
from dss_hw.backends._tally import Tally, outcome_sums
from dss_hw.mitigation._methods import Damping
from dss_hw.observables._operator import Operator
from dss_hw.running._data import RunData


@dataclass(frozen=True, eq=False)
class WeightedSum:
    """Σ weight · mean outcome over readings, with all that its error bars need.

    Attributes:
        mitigation_variance: From the calibration, and from shots that share a random frame.
        expected: A guess of each circuit's variance, made without the data.
        blind_spot: The most that readings too noisy to correct can be off by.
    """

    value: float
    raw_value: float
    shot_variance: float
    mitigation_variance: float
    totals: ShotTotals
    expected: np.ndarray
    blind_spot: float

    @property
    def variance(self) -> float:
        return self.shot_variance + self.mitigation_variance

    def half_width(self, risk: float, *, split_as: "WeightedSum | None" = None) -> float:
        """Bound the error. `split_as` fixes the choice of inequalities across several sums."""
        mitigation = 0.0
        if self.mitigation_variance:
            risk /= 2
            mitigation = -scipy.special.ndtri(risk / 2) * math.sqrt(self.mitigation_variance)
        model = split_as or self
        empirical = model.totals.empirical_circuits(model.expected, risk)
        return float(self.totals.half_width(empirical, risk) + mitigation + self.blind_spot)


class Evidence:
    """Attributes:
    estimators: One for each observable, all over the same strings and readings.
    hits, values, stderrs, factors: For each of those strings.
    """

    def __init__(
        self, data: RunData, observables: Sequence[Operator], options: AnalysisOptions
    ) -> None:
        symmetries = options.postselect
        self.data, self._counts = data, data.counts
        self.estimators = data.plan.estimators(observables, self._counts.shots)
        self.strings, self.readings = self.estimators[0].strings, self.estimators[0].readings
        self.notes: list[str] = []
        self.corrections: list[str] = []
        circuit, string = self.readings.circuit, self.readings.string
        self._raw_means = self._means()

        self._damping = self._measured_damping() if options.mitigate else None
        self._is_rescaled = np.full(len(string), self._damping is not None)
        if symmetries is not None:
            selection = postselect(data, symmetries, rescaling=self._damping is not None)
            self._counts = selection.counts
            self._is_rescaled &= ~selection.circuits[circuit]
            self.corrections.append(f"post-selection ({selection.summary})")
            if selection.is_suspect:
                self.notes.append(
                    "Post-selection dropped more shots than readout errors explain. If the state "
                    "lacks the symmetry, the value is off by more than any error bar says: "
                    "compare it with the raw value."
                )
        self._reading_means = self._raw_means if symmetries is None else self._means()
        self._factor, relative_error = np.ones(len(string)), np.zeros(len(string))
        self._lost = np.zeros(len(string), bool)
        if damping := self._damping:
            self._factor = np.where(self._is_rescaled, damping.factor, 1)
            self._lost = self._is_rescaled & damping.lost
            relative_error = np.where(self._is_rescaled & ~damping.lost, damping.relative_error, 0)
        self.lost = self.readings.per_string(self._lost) > 0
        if self.lost.any():
            self.notes.append(
                f"Errors hid {counted(self.lost.sum(), 'string')} too well to correct, which "
                "widens the bound. Exclude the worst qubits, or take more calibration shots."
            )

        shots = self._counts.shots[circuit]
        self.hits = self.readings.hits(self._counts.shots)

        def average(values: np.ndarray) -> np.ndarray:
            return self.readings.per_string(shots * values) / np.maximum(self.hits, 1)

        means = average(self._reading_means)
        self.factors = np.where(self.hits > 0, average(self._factor), 1)
        self.values = means / self.factors
        self.calibration_errors = abs(self.values) * average(relative_error)
        # One outcome shows no scatter, so it gets the largest that there can be.
        spread = np.where(self.hits > 1, (1 - means**2).clip(0) / np.maximum(self.hits - 1, 1), 1)
        stderrs = np.sqrt(spread / self.factors**2 + self.calibration_errors**2)
        self.stderrs = np.where(self.hits > 0, stderrs, np.nan)

    def weighted_sum(self, weights: np.ndarray) -> WeightedSum:
        readings, shots = self.readings, self._counts.shots
        corrected = weights / self._factor
        tally = Tally.of(self._counts, readings, corrected)
        variances = tally.variances()
        shot_variance = variances.sum() + self._single_shot_variance(corrected)
        mitigation_variance = tally.twirl_variance() if self.data.calibration_shots else 0.0
        if self._damping:
            contributions = weights * self.values[readings.string] * self._is_rescaled
            mitigation_variance += self._damping.variance(contributions)
        return WeightedSum(
            value=float(corrected @ self._reading_means),
            raw_value=float(weights @ self._raw_means),
            shot_variance=float(shot_variance),
            mitigation_variance=mitigation_variance,
            totals=ShotTotals(shots, readings.per_circuit(abs(corrected)), variances),
            expected=readings.per_circuit(corrected**2) / np.maximum(shots, 1),
            blind_spot=2 * float(abs(weights[self._lost]).sum()),
        )

    def _means(self) -> np.ndarray:
        shots = self._counts.shots[self.readings.circuit]
        return outcome_sums(self._counts, self.readings) / np.maximum(shots, 1)

    def _measured_damping(self) -> Damping | None:
        if not self.data.calibration_shots:
            return None
        if self.data.probe_data.counts.shots.min() < 2:
            raise InputError(
                "This unfinished run lacks some calibration circuits. Finish it, or analyze it "
                "with mitigate=False."
            )
        methods, probes = self.data.methods, self.data.probe_data
        self.corrections.append(", ".join(method.corrects for method in methods))
        return Damping(probes, [m.correction(probes, self.strings, self.readings) for m in methods])

    def _single_shot_variance(self, corrected: np.ndarray) -> float:
        """Estimate the variance of circuits that ran once, from their strings' other hits.

        A string with no other hit is compared with 0, which can only overstate its variance.
        """
        readings = self.readings
        hits, values = self.hits[readings.string], self.values[readings.string]
        scatter = (self._reading_means - self._factor * values) * np.sqrt(
            hits / np.maximum(hits - 1, 1)
        )
        residuals = corrected * np.where(hits > 1, scatter, self._reading_means)
        return float((readings.per_circuit(residuals)[self._counts.shots == 1] ** 2).sum())
