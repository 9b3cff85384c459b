"""What a run says about a list of strings, and about any weighted sum of their readings."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from dss_hw._display import counted
from dss_hw._errors import InputError
from dss_hw.analysis._measured import Measured, Part
from dss_hw.analysis._options import AnalysisOptions
from dss_hw.analysis._postselection import NOTHING_DROPPED, postselect
from dss_hw.analysis._projection import Expansion, Projection, parity_group
from dss_hw.analysis._terms import TermErrors
from dss_hw.analysis._weighted_sum import WeightedSum
from dss_hw.backends._counts import Counts
from dss_hw.mitigation._method import ProbeData
from dss_hw.mitigation._methods import Damping
from dss_hw.mitigation._twins import twin_pushes
from dss_hw.observables._operator import Operator
from dss_hw.observables._strings import PauliStrings
from dss_hw.observables._symmetries import as_symmetries
from dss_hw.planning._readings import Readings
from dss_hw.running._data import RoundData, RunData


class Evidence:
    """Attributes:
    estimators: One for each operator, all over the same strings and readings.
    hits: For each of those strings.
    corrections: What was corrected, in words.
    """

    def __init__(
        self, data: RunData, operators: Sequence[Operator], options: AnalysisOptions
    ) -> None:
        self.data, plan = data, data.plan
        self.notes: list[str] = []
        self.corrections: list[str] = []
        self._calibrated = self._calibrated_rounds() if options.mitigate else []
        usable = [counts for _, counts, _ in self._calibrated] or [data.counts]
        self.estimators = plan.estimators(operators, np.sum([c.shots for c in usable], axis=0))
        self.strings, self.readings = self.estimators[0].strings, self.estimators[0].readings
        self._projection: Projection | None = None
        if options.postselect is None:
            self._measured = self._measure(self.strings, self.readings)
            self._raw_means = self._measured.raw_means
        else:
            pairs = as_symmetries(options.postselect, len(plan.qubits))
            self._select([(plan.aligned(symmetry), value) for symmetry, value in pairs])
        self.hits = self.readings.hits(self._measured.shots)
        if lost := int(self._lost.sum()):
            self.notes.append(
                f"Errors hid {counted(lost, 'string')} too well to correct, which "
                "widens the bound. Exclude the worst qubits, or take more calibration shots."
            )

    def weighted_sum(self, weights: np.ndarray) -> WeightedSum:
        projection = self._projection
        linear = self._measured.weighted_sum(projection.slopes(weights) if projection else weights)
        value, raw_value = float(weights @ self._means), float(weights @ self._raw_means)
        return dataclasses.replace(linear, value=value, raw_value=raw_value)

    @functools.cached_property
    def terms(self) -> TermErrors:
        measured, readings = self._measured, self.readings
        share = measured.shots[readings.circuit] / np.maximum(self.hits, 1)[readings.string]
        mixed = self._mixed
        worst = readings.per_string((share * mixed(measured.worst_errors)) ** 2)
        frames = readings.per_string(share**2 * mixed(measured.frame_variances)).clip(0)
        # A ratio has the calibration's errors twice, above and below.
        twice = 1 + (self._projection.circuits[readings.circuit] if self._projection else 0)
        return TermErrors(
            hits=self.hits,
            values=readings.per_string(share * self._means),
            worst_variances=worst,
            other_variances=frames
            + readings.per_string(twice * share * mixed(measured.calibration_errors)) ** 2,
            most_biases=readings.per_string(twice * share * mixed(measured.most_biases)),
            lost=self._lost,
        )

    @property
    def _means(self) -> np.ndarray:
        return (self._projection or self._measured).means

    @functools.cached_property
    def _lost(self) -> np.ndarray:
        return self.readings.per_string(self._mixed(self._measured.lost)) > 0

    def _mixed(self, errors: np.ndarray) -> np.ndarray:
        """Carry errors from the measured readings to the planned ones."""
        return abs(self._projection.mixing) @ errors if self._projection else errors

    def _calibrated_rounds(self) -> list[tuple[RoundData, Counts, ProbeData]]:
        data, rounds = self.data, []
        if not data.calibration_shots:
            return []
        for round_ in data.rounds:
            if (probes := data.probes_in(round_)).counts.shots.min() >= 2:
                rounds.append((round_, data.counts_in([round_]), probes))
            elif rounds:
                self.notes.append("A round that lacks some calibration circuits was left out.")
            else:
                raise InputError(
                    "This unfinished run lacks some calibration circuits. Finish it, or analyze "
                    "it with mitigate=False."
                )
        self.corrections.append(", ".join(method.corrects for method in rounds[0][0].methods))
        return rounds

    def _measure(
        self, strings: PauliStrings, readings: Readings, counts: Counts | None = None
    ) -> Measured:
        data, size = self.data, len(self.data.plan.qubits)
        parts = [
            Part(
                own,
                Damping(round_.methods, probes, strings, readings),
                twin_pushes(round_.records, own, readings, size),
            )
            for round_, own, probes in self._calibrated
        ]
        if not parts:
            counts, records = counts or data.counts, list(data.records())
            pushes = (
                twin_pushes(records, counts, readings, size) if data.calibration_shots else None
            )
            parts = [Part(counts, None, pushes)]
        return Measured(readings, parts)

    def _select(self, symmetries: Sequence[tuple[Operator, float]]) -> None:
        plan = self.data.plan
        selection = postselect(self.data, symmetries, bare_only=bool(self._calibrated))
        summary = selection.summary
        if not self._calibrated:
            self._raw_means = self._measure(self.strings, self.readings).raw_means
            self._measured = self._measure(self.strings, self.readings, selection.counts)
        else:
            group = parity_group(symmetries, len(plan.qubits))
            expansion = Expansion.of(plan.rotations, self.strings, self.readings, *group)
            self._measured = measured = self._measure(expansion.strings, expansion.readings)
            self._raw_means = measured.raw_means[expansion.own]
            # A circuit whose parities cannot be corrected is better left as it is.
            errors = np.where(measured.lost, np.inf, measured.worst_errors)
            self._projection = kept = Projection(expansion, self.readings, measured.means, errors)
            shots, summary = measured.shots * kept.circuits, NOTHING_DROPPED
            if shots.any():
                share = min(np.average(kept.kept, weights=shots), 1)
                summary = f"{share:.1%} of the {shots.sum():,} shots that read its parity were kept"
        self.corrections.append(f"post-selection ({summary})")
        if selection.is_suspect:
            self.notes.append(
                "Post-selection dropped more shots than readout errors explain. If the state "
                "lacks the symmetry, the value is off by more than any error bar says: "
                "compare it with the raw value."
            )
