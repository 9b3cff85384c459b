"""Correcting the readout of shots in the user's bases, and comparing any run's settings."""

import dataclasses
import functools

import numpy as np
import scipy.sparse

from dss_hw._errors import InputError
from dss_hw._weights import Weights, scaled
from dss_hw.analysis._options import AnalysisOptions
from dss_hw.analysis._terms import TermErrors
from dss_hw.analysis._view import View
from dss_hw.mitigation._covariance import Products
from dss_hw.mitigation._fit import Fit
from dss_hw.mitigation._measured import Measured, Part
from dss_hw.mitigation._readout_inversion import Inversion
from dss_hw.mitigation._weighted_sum import WeightedSum
from dss_hw.observables._strings import PauliStrings
from dss_hw.outcomes._tally import Scatter, outcome_sums
from dss_hw.planning._readings import Readings
from dss_hw.running._bases import LEAST_COMPARED, BasesData
from dss_hw.running._data import RunData

# With fewer degrees of freedom than this, the strings that were asked for can hide a disagreement.
_ENOUGH_FREEDOM = 10


class InvertedView(View):
    """The readings with their readout errors inverted, and the calibration's noise counted."""

    def __init__(self, inversion: Inversion, readings: Readings, raw_sums: np.ndarray) -> None:
        self._inversion = inversion
        super().__init__(Fit([inversion.raw]), readings, None)
        self.means = inversion.mixing @ inversion.raw.means
        self.raw_means = raw_sums / self.source.shots[readings.circuit]
        self.correction = f"readout errors, by inverting {inversion.description}"

    def slopes(self, weights: Weights) -> Weights:
        slopes = self._inversion.mixing.T @ weights
        return slopes if slopes.ndim == 1 else scipy.sparse.csr_array(slopes)

    def weighted_sum(self, weights: np.ndarray) -> WeightedSum:
        total = super().weighted_sum(weights)
        calibration = Scatter(float((self._inversion.errors(weights) ** 2).sum()))
        return dataclasses.replace(total, mitigation=total.mitigation + calibration)

    def products(self, weights: Weights, wanted: Products) -> np.ndarray:
        return super().products(weights, wanted) + wanted.of(self._inversion.errors(weights))

    @functools.cached_property
    def terms(self) -> TermErrors:
        terms, each = super().terms, self._each_string()
        # A few strings at a time, since the whole matrix has 4ⁿ errors for each.
        chunks = np.array_split(np.arange(each.shape[1]), 1 + each.shape[1] // 64)
        noise = [(self._inversion.errors(each[:, chunk]) ** 2).sum(axis=0) for chunk in chunks]
        return dataclasses.replace(terms, other_variances=terms.other_variances + np.hstack(noise))

    def _string_variances(self) -> np.ndarray:
        each = self._each_string()
        return super().products(each, Products(each.shape[1], full=False))

    def _each_string(self) -> Weights:
        identity = scipy.sparse.eye_array(self._readings.num_strings, format="csr")
        return scaled(self.shares, identity[self._readings.string])

    def _mixed(self, errors: np.ndarray) -> np.ndarray:
        return abs(self._inversion.mixing) @ errors


def inverted_view(
    data: RunData, strings: PauliStrings, readings: Readings, options: AnalysisOptions
) -> InvertedView | None:
    """Return None unless the data came with a readout calibration that is to be used."""
    if not (isinstance(data, BasesData) and data.readout and options.mitigate and len(strings)):
        return None
    if options.postselect is not None:
        raise InputError(
            "Post-selection drops misread shots, which the readout calibration would then correct "
            "a second time. Leave out postselect, or give mitigate=False."
        )
    inversion = data.readout.inversion(functools.partial(_raw, data), strings, readings)
    return InvertedView(inversion, readings, outcome_sums(data.counts, readings))


def compare_settings(view: View, data: RunData, strings: PauliStrings) -> list[str]:
    """Widen the view's errors if its settings disagree, and return the note that says so."""
    if view.source.shots.max(initial=0) < LEAST_COMPARED:
        return []
    comparison = view.comparison()
    found = comparison.disagreement(view.other_variances)
    if not found and isinstance(data, BasesData) and comparison.freedom < _ENOUGH_FREEDOM:
        qubits = np.eye(strings.num_qubits, dtype=np.uint8)[strings.codes().any(axis=0)]
        singles = _raw(data, PauliStrings.from_codes(np.kron(qubits, [[1], [2], [3]])))
        probe = View(Fit([singles]), singles.readings, None)
        elsewhere = probe.comparison().disagreement(probe.other_variances)
        found = comparison.like(elsewhere) if elsewhere else None
    view.disagreement = found
    return [found.note] if found else []


def _raw(data: RunData, strings: PauliStrings) -> Measured:
    return Measured(Readings.of(data.plan.cliffords, strings), [Part(data.counts)])
