"""What a run says about some operators' strings, with every correction that it allows."""

import copy
import dataclasses
from collections.abc import Sequence

import numpy as np

from dss_hw._display import counted
from dss_hw._errors import InputError
from dss_hw._weights import Weights, scaled
from dss_hw.analysis._extrapolated import Extrapolated
from dss_hw.analysis._measured import Measured, Part
from dss_hw.analysis._options import AnalysisOptions
from dss_hw.analysis._postselection import NOTHING_DROPPED, postselect
from dss_hw.analysis._projection import Expansion
from dss_hw.analysis._view import View
from dss_hw.analysis._weighted_sum import WeightedSum
from dss_hw.backends._counts import Counts
from dss_hw.devices._device import Calibration
from dss_hw.mitigation._method import ProbeData
from dss_hw.mitigation._methods import Damping
from dss_hw.mitigation._twins import twin_pushes
from dss_hw.observables._operator import Operator
from dss_hw.observables._strings import PauliStrings
from dss_hw.observables._symmetries import as_symmetries, parity_group
from dss_hw.planning._readings import Readings
from dss_hw.running._data import RoundData, RunData

# The noiseless circuit should have its symmetry whole. This much may be missing by the fit's fault.
_LEAST_EXTRAPOLATED_SHARE = 0.9
AFTER_FAULT = (
    ", so the error bars are as wide as the observable allows. Use prepared_value, a shorter "
    "circuit or better qubits."
)


class Evidence:
    """Attributes:
    estimators: One for each operator, all over the same strings and readings.
    view: The best that the run can say.
    levels: A view at each level of noise that was used. Level 1 is the state as prepared.
    corrections: What was corrected, in words.
    """

    def __init__(
        self, data: RunData, operators: Sequence[Operator] | None, options: AnalysisOptions
    ) -> None:
        """With no operators it is about all planned ones alike, and otherwise about the last."""
        self.data, plan = data, data.plan
        self.notes: list[str] = []
        self.corrections: list[str] = []
        self._calibrated = self._calibrated_rounds() if options.mitigate else []
        self._counts = {
            level: [data.counts_in([round_], level) for round_, _ in self._calibrated]
            or [data.counts]
            for level in (data.levels if self._calibrated else [1])
        }
        shots = np.sum([counts.shots for counts in self._counts[1]], axis=0)
        self.estimators = plan.estimators(operators, shots)
        self.strings, self.readings = self.estimators.strings, self.estimators.readings
        symmetries, expansion = None, None
        if options.postselect is not None:
            pairs = as_symmetries(options.postselect, len(plan.qubits))
            symmetries = [(plan.aligned(symmetry), value) for symmetry, value in pairs]
            if self._calibrated:
                group = parity_group(symmetries, len(plan.qubits))
                expansion = Expansion.of(plan.rotations, self.strings, self.readings, *group)
        self._expansion = expansion
        self._build_views(self.estimators[-1].weights if operators else self.estimators.weights)
        if symmetries is not None:
            self._select(symmetries)
        self.hits = self.view.hits
        if lost := int(self.view.lost.sum()):
            self.notes.append(
                f"Errors hid {counted(lost, 'string')} too well to correct, which "
                "widens the bound. Exclude the worst qubits, or take more calibration shots."
            )

    @property
    def is_extrapolated(self) -> bool:
        return len(self.levels) > 1

    @property
    def faults(self) -> list[str]:
        """Why the extrapolations that were judged cannot be trusted, where so."""
        fit = self.view.source
        return fit.faults if isinstance(fit, Extrapolated) else []

    def about(self, number: int) -> "Evidence":
        """Narrow the evidence on all planned operators to one of them."""
        own = copy.copy(self)
        own.estimators = self.estimators.only(number)
        if isinstance(fit := self.view.source, Extrapolated):
            own.view = View(fit.about(number), self.readings, self._expansion)
        return own

    def weighted_sum(self, weights: np.ndarray) -> WeightedSum:
        total = self.view.weighted_sum(weights)
        if not self.is_extrapolated:
            return total
        # Repeating layers does not repeat a warm start, which leaves another state altogether.
        errors = (self.data.plan.device.calibration or Calibration()).reset_error
        warm = min(sum(errors.get(qubit, 0) for qubit in self.data.plan.qubits), 1)
        reach = 2 * float(abs(self.readings.per_string(weights)).sum())
        return dataclasses.replace(total, most_bias=total.most_bias + warm * reach)

    def _calibrated_rounds(self) -> list[tuple[RoundData, ProbeData]]:
        data, rounds = self.data, []
        if not data.calibration_shots:
            return []
        for round_ in data.rounds:
            if (probes := data.probes_in(round_)).counts.shots.min() >= 2:
                rounds.append((round_, probes))
            elif rounds:
                self.notes.append("A round that lacks some calibration circuits was left out.")
            else:
                raise _unfinished("calibration circuits")
        self.corrections.append(", ".join(method.corrects for method in rounds[0][0].methods))
        return rounds

    def _build_views(self, weights: Weights) -> None:
        expansion = self._expansion
        strings, readings = (expansion or self).strings, (expansion or self).readings
        measured = self._measure(strings, readings, self._counts)
        views = (View(level, self.readings, expansion) for level in measured)
        self.levels = dict(zip(self._counts, views, strict=True))
        self.view = self.levels[1]
        if not self.is_extrapolated:
            return
        if not all(level.shots.all() for level in measured):
            raise _unfinished("circuits of the raised levels")
        weights = expansion.numerators.T @ weights if expansion else weights
        weights = scaled(readings.mask.any(axis=1), weights)
        fit = Extrapolated(list(self.levels), measured, strings, weights, self.data.expected_errors)
        self.view = View(fit, self.readings, expansion)

    def _measure(
        self, strings: PauliStrings, readings: Readings, counts: dict[int, list[Counts]]
    ) -> list[Measured]:
        data, size = self.data, len(self.data.plan.qubits)
        records = [round_.records for round_, _ in self._calibrated] or [list(data.records())]
        dampings: list[Damping | None] = [
            Damping(round_.methods, probes, strings, readings)
            for round_, probes in self._calibrated
        ]

        def parts(rounds: list[Counts]) -> list[Part]:
            return [
                Part(
                    own,
                    damping,
                    twin_pushes(taken, own, readings, size) if data.calibration_shots else None,
                )
                for own, damping, taken in zip(rounds, dampings or [None], records, strict=True)
            ]

        return [Measured(readings, parts(rounds)) for rounds in counts.values()]

    def _select(self, symmetries: Sequence[tuple[Operator, float]]) -> None:
        selection = postselect(self.data, symmetries, bare_only=bool(self._calibrated))
        summary, is_suspect = selection.summary, selection.is_suspect
        if (projection := self.levels[1].projection) is None:
            raw_means = self.view.raw_means
            (kept,) = self._measure(self.strings, self.readings, {1: [selection.counts]})
            self.view = self.levels[1] = View(kept, self.readings, None)
            self.view.raw_means = raw_means
        elif (shots := self.levels[1].source.shots * projection.circuits).any():
            share = min(np.average(projection.kept, weights=shots), 1)
            summary = f"{share:.1%} of the {shots.sum():,} shots that read its parity were kept"
            if self.is_extrapolated and self.view.projection:
                whole = np.average(self.view.projection.kept, weights=shots)
                is_suspect = bool(whole < _LEAST_EXTRAPOLATED_SHARE)
        else:
            summary = NOTHING_DROPPED
        self.corrections.append(f"post-selection ({summary})")
        if is_suspect:
            self.notes.append(
                "Post-selection dropped more shots than readout errors explain. If the state "
                "lacks the symmetry, the value is off by more than any error bar says: "
                "compare it with the raw value."
            )


def _unfinished(lacking: str) -> InputError:
    return InputError(
        f"This unfinished run lacks some {lacking}. Finish it, or analyze it with mitigate=False."
    )
