"""What a run says about some operators' strings, with every correction that it allows."""

import copy
import dataclasses
import functools
from collections.abc import Iterator, Sequence

import numpy as np

from dss_hw._errors import InputError
from dss_hw._weights import Weights
from dss_hw.analysis._connected_sum import ConnectedSum
from dss_hw.analysis._options import AnalysisOptions
from dss_hw.analysis._outside_views import compare_settings, inverted_view
from dss_hw.analysis._postselection import postselect
from dss_hw.analysis._remarks import NO_CALIBRATION, lacks_calibration, notes_on_view
from dss_hw.analysis._view import View
from dss_hw.devices._device import Calibration
from dss_hw.mitigation._covariance import Products
from dss_hw.mitigation._fit import Fit
from dss_hw.mitigation._measured import Measured, Part
from dss_hw.mitigation._method import CalibrationData
from dss_hw.mitigation._methods import Fidelities
from dss_hw.mitigation._miss import NO_NOISE, Miss
from dss_hw.mitigation._readout_symmetrization import readout_asymmetry
from dss_hw.mitigation._symmetry_verification import SymmetryExpansion
from dss_hw.mitigation._trex import TREX
from dss_hw.mitigation._weighted_sum import WeightedSum
from dss_hw.mitigation._zne_fit import NO_DECAY, DecayFit
from dss_hw.observables._operator import Operator
from dss_hw.observables._strings import PauliStrings
from dss_hw.observables._symmetries import as_symmetries, parity_group
from dss_hw.outcomes._counts import Counts
from dss_hw.outcomes._tally import outcome_sums
from dss_hw.planning._readings import Readings
from dss_hw.running._correction import UNCORRECTED
from dss_hw.running._data import RoundData, RunData

# The noiseless circuit should have its symmetry whole. This much may be missing by the fit's fault.
_LEAST_EXTRAPOLATED_SHARE = 0.9
# A projected value is another quantity, so it is given up to this many times the variance.
_MOST_LOSS = 16
AFTER_FAULT = (
    ", so the error bars are as wide as the observable allows. Use prepared_value, a shorter "
    "circuit or better qubits."
)


class Expectations:
    """The corrected means of some operators' Pauli strings on one run.

    Attributes:
        estimators: One for each operator, all over the same strings and readings.
        view: The best that the run can say.
        connected: The sum of connected correlators, if pairs of terms were given.
        views: One at each noise scale factor that was used. Factor 1 is the state as prepared.
        corrections: What was corrected, in words.
    """

    def __init__(
        self,
        data: RunData,
        operators: Sequence[Operator] | None,
        options: AnalysisOptions,
        pairs: np.ndarray | None = None,
    ) -> None:
        """With no operators it is about all planned ones alike, and otherwise about the last.

        With `pairs` of the first operator's terms, it is about their connected correlators.
        """
        self.data, plan = data, data.plan
        self.notes: list[str] = []
        self.corrections: list[str] = []
        self._calibrated = self._calibrated_rounds() if options.mitigate else []
        self._correction = data.correction if self._calibrated else UNCORRECTED
        self._counts = {
            scale_factor: [data.counts_in([round_], scale_factor) for round_, _ in self._calibrated]
            or [data.counts]
            for scale_factor in self._correction.scale_factors
        }
        self._shots = np.sum([counts.shots for counts in self._counts[1]], axis=0)
        # A symmetry's parity would have to be read with every ghost too.
        self.estimators = plan.estimators(operators, self._shots, ghosts=options.postselect is None)
        self._is_about_last = bool(operators)
        symmetries = None
        if options.postselect is not None:
            given = as_symmetries(options.postselect, len(plan.qubits))
            symmetries = [(plan.aligned(symmetry), value) for symmetry, value in given]
        if symmetries is not None and not self._calibrated:
            self._drop_shots(symmetries)
        self.strings, self.readings = self.estimators.strings, self.estimators.readings
        self.connected = None
        if pairs is not None:
            self.connected = ConnectedSum(self.estimators[0], pairs, self._shots)
        inverted = inverted_view(data, self.strings, self.readings, options)
        if inverted:
            self.corrections.append(inverted.correction)
            views: tuple[dict[float, View], View] = {1: inverted}, inverted
        self.views, self.view = views if inverted else self._views(None)
        if symmetries is None:
            self.notes += compare_settings(self.view, data, self.strings)
        elif self._calibrated:
            self._verify_symmetry(symmetries)
        else:
            raw = outcome_sums(data.counts, self.readings)
            self.view.raw_means = raw / np.maximum(self._shots[self.readings.circuit], 1)
        self.hits = self.view.hits
        self.notes += notes_on_view(self.view, self.estimators.weights, plan.qubits)
        if options.mitigate and not self.corrections and lacks_calibration(data, options):
            self.notes.append(NO_CALIBRATION)

    @property
    def is_extrapolated(self) -> bool:
        return self._correction.extrapolates

    @property
    def faults(self) -> list[str]:
        """Why the extrapolations that were judged cannot be trusted, where so."""
        return self.view.source.faults

    @property
    def miss(self) -> Miss | None:
        """What the control showed, for an extrapolation on a noisy device."""
        fit = self.view.source
        return fit.miss if isinstance(fit, DecayFit) and fit.miss is not NO_NOISE else None

    @property
    def obstacle(self) -> str:
        """Why the extrapolation allows no verdict, if so."""
        fit = self.view.source
        lacks_decay = isinstance(fit, DecayFit) and fit.lacks_decay
        return "".join(self.faults) or (NO_DECAY if lacks_decay else "")

    def about(self, number: int) -> "Expectations":
        """Narrow the expectations of all planned operators to one of them."""
        narrowed = copy.copy(self)
        narrowed.estimators, narrowed.view = self.estimators.only(number), copy.copy(self.view)
        narrowed.view.source = self.view.source.about(number)
        vars(narrowed.view).pop("terms", None)
        return narrowed

    def weighted_sum(self, weights: np.ndarray) -> WeightedSum:
        total = self.view.weighted_sum(weights)
        if not self.is_extrapolated:
            return total
        # Repeating layers does not repeat a warm start, which leaves another state altogether.
        errors = (self.data.plan.device.calibration or Calibration()).reset_error
        warm = min(sum(errors.get(qubit, 0) for qubit in self.data.plan.qubits), 1)
        reach = 2 * float(abs(self.readings.per_string(weights)).sum())
        return dataclasses.replace(total, most_bias=total.most_bias + warm * reach)

    def _calibrated_rounds(self) -> list[tuple[RoundData, CalibrationData]]:
        data, rounds = self.data, []
        if not data.calibration_shots:
            return []
        for round_ in data.rounds:
            if (cal_circuits := data.cal_circuits_in(round_)).counts.shots.min() >= 2:
                rounds.append((round_, cal_circuits))
            elif rounds:
                self.notes.append(
                    "A round of sampling that lacks some calibration circuits was left out."
                )
            else:
                raise _unfinished("calibration circuits")
        self.corrections.extend(method.corrects for method in rounds[0][0].methods)
        return rounds

    def _views(self, expansion: SymmetryExpansion | None) -> tuple[dict[float, View], View]:
        strings, readings = (expansion or self).strings, (expansion or self).readings
        measured = self._measure(strings, readings)
        if self.is_extrapolated and not all(at_scale.shots.all() for at_scale in measured):
            raise _unfinished("folded circuits")
        views = (View(Fit([at_scale]), self.readings, expansion) for at_scale in measured)
        fit = self._correction.fit(measured, strings, self._control)
        first_look = View(fit, self.readings, expansion)
        weights = first_look.slopes(self._judged_weights(first_look))
        fit = fit.judged_on(weights, is_connected=self.connected is not None)
        return dict(zip(self._counts, views, strict=True)), View(fit, self.readings, expansion)

    def _judged_weights(self, view: View) -> Weights:
        if self.connected:
            return self.connected.slopes(view.means)
        return self.estimators[-1].weights if self._is_about_last else self.estimators.weights

    def _relative_variance(self, view: View) -> float:
        """Add up the squared errors of the judged sums, each over its own size."""
        if (weights := self._judged_weights(view)).ndim == 1:
            return view.weighted_sum(weights).variance
        sizes = np.array([(o.coefficients**2).sum() or 1 for o in self.estimators.observables])
        return float(view.products(weights, Products(len(sizes), full=False)) @ (1 / sizes))

    def _measure(self, strings: PauliStrings, readings: Readings) -> list[Measured]:
        data, size = self.data, len(self.data.plan.qubits)
        records = [round_.records for round_, _ in self._calibrated] or [list(data.records())]
        by_round: list[Fidelities | None] = [
            Fidelities(round_.methods, cal_circuits, strings, readings)
            for round_, cal_circuits in self._calibrated
        ]

        def parts(rounds: list[Counts]) -> Iterator[Part]:
            for counts, fidelities, taken in zip(rounds, by_round or [None], records, strict=True):
                asymmetry = None
                if data.calibration_shots:
                    asymmetry = readout_asymmetry(taken, counts, readings, size)
                yield Part(counts, fidelities, asymmetry)

        return [Measured(readings, list(parts(rounds))) for rounds in self._counts.values()]

    @functools.cached_property
    def _control(self) -> list[Measured]:
        """The control's strings at each of its scale factors, or none if it has not run at all."""
        if not self._correction.controls:
            return []
        control, measured = self._correction.controls[0], []
        readout, readings = [TREX(self.data.plan)], control.readings
        fidelities = [
            Fidelities(readout, cal_circuits, control.strings, readings)
            for _, cal_circuits in self._calibrated
        ]
        no_twins, words = np.zeros(len(readings.string)), self.data.words
        for scale_factor in control.scale_factors:
            purposes = control.purposes(scale_factor)
            counts = (Counts.of([r.records], purposes, words) for r, _ in self._calibrated)
            parts = [Part(*pair, no_twins) for pair in zip(counts, fidelities, strict=True)]
            measured.append(Measured(readings, parts))
        has_run = np.array([at_scale.shots > 0 for at_scale in measured])
        return measured if has_run.any() and (has_run == has_run[0]).all() else []

    def _drop_shots(self, symmetries: Sequence[tuple[Operator, float]]) -> None:
        """A string is filtered in all its shots or in none, whichever settings read it."""
        selection = postselect(self.data, symmetries, bare_only=False)
        self._counts = {1: [selection.counts]}
        if selection.circuits is not None and not self.data.is_ideal:
            self.estimators = self.estimators.preferring(selection.circuits, self._shots)
        self._report(f"post-selection ({selection.summary})", selection.is_suspect)

    def _verify_symmetry(self, symmetries: Sequence[tuple[Operator, float]]) -> None:
        """Project onto the parities, unless that would cost more than it can give."""
        plan = self.data.plan
        is_suspect = postselect(self.data, symmetries, bare_only=True).is_suspect
        group = parity_group(symmetries, len(plan.qubits))
        pooled = None if self.is_extrapolated else self._shots
        strings, readings = self.strings, self.readings
        expansion = SymmetryExpansion.of(plan.cliffords, strings, readings, *group, pooled)
        if expansion is None:
            self.notes.append(
                "The symmetry was not used, since the measurement settings do not read its parity "
                "with every term. To plan for that, give postselect to estimate or verify."
            )
            return self._report("symmetry verification (not used)", False)
        views, view = self._views(expansion)
        prepared = views[1].symmetry
        assert prepared
        assert view.symmetry
        shots = self._shots * (prepared.circuits & view.symmetry.circuits)
        limit = self._relative_variance(self.view) * (1 if self.is_extrapolated else _MOST_LOSS)
        if not shots.any() or self._relative_variance(view) > limit + 1e-20:
            self.notes.append(
                "The symmetry was not used: under this much noise it would have widened the error "
                "bars. The result is the same as without postselect."
            )
            return self._report("symmetry verification (not used)", False)
        self.views, self.view = views, view
        share = min(np.average(prepared.kept, weights=shots), 1)
        if self.is_extrapolated:
            is_suspect = np.average(view.symmetry.kept, weights=shots) < _LEAST_EXTRAPOLATED_SHARE
        kept = f"{share:.1%} of the state had the right parity, and was kept"
        return self._report(f"symmetry verification ({kept})", is_suspect)

    def _report(self, summary: str, is_suspect: bool) -> None:
        self.corrections.append(summary)
        if is_suspect:
            self.notes.append(
                "Post-selection dropped more shots than the device's known errors explain. If the "
                "state lacks the symmetry, the value is off by more than any error bar says: "
                "compare it with the raw value."
            )


def _unfinished(lacking: str) -> InputError:
    return InputError(
        f"This unfinished run lacks some {lacking}. Finish it, or analyze it with mitigate=False."
    )
