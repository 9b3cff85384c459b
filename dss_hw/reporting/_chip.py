"""What a device check has to show: its worst parts, its best chain, its maps and two tables."""

import itertools
import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import pandas as pd

from dss_hw._display import first_few, with_error
from dss_hw.protocols._metric_kinds import DEVICE_KINDS, kind_of
from dss_hw.protocols._results import WHOLE_CHIP, Drift, Metric, Outcome, median_text, worst_first
from dss_hw.reporting._maps import Geometry, Map, Mark, Shades, brief
from dss_hw.reporting._style import INK
from dss_hw.reporting._tables import Cell, Table

PARTS = ("qubit", "coupler")
_NAMED_WORST = 3


class Gauge:
    """One metric of the device, on one night.

    Attributes:
        values: By subject, worst first.
    """

    def __init__(self, name: str, metrics: list[Metric], alarms: Collection[Drift]) -> None:
        self.name, self.kind, self.median = name, DEVICE_KINDS[name], median_text(metrics)
        self.values = {metric.subject: metric for metric in worst_first(metrics)}
        self.alarms = {alarm.subject: alarm for alarm in alarms if alarm.metric == name}
        self.has_chip_alarm, self.shades = WHOLE_CHIP in self.alarms, Shades(self.kind, metrics)

    def worst(self) -> dict[str, Cell]:
        some = itertools.islice(self.values.values(), _NAMED_WORST)
        return {m.subject: self._cell(m, self.kind.rounded(m.value, m.stderr)) for m in some}

    def cell(self, subject: str) -> Cell:
        if (one := self.values.get(subject)) is None:
            return Cell("–", is_alarmed=subject in self.alarms)
        factor = self.kind.factor
        return self._cell(one, with_error(factor * one.value, factor * one.stderr))

    def depth(self, subject: str) -> float:
        """How bad a part is. One that gave no value counts as the darkest."""
        return self.shades.depth(one.value) if (one := self.values.get(subject)) else 1

    def map_on(self, layout: Geometry) -> Map:
        is_qubits = self.kind.part == "qubit"
        subjects = sorted(layout.places if is_qubits else layout.ends, key=self.depth)
        marks = {subject: self._mark(subject) for subject in subjects}
        return Map(layout, *((marks, {}) if is_qubits else ({}, marks)), self.shades.legend())

    def _cell(self, one: Metric, text: str) -> Cell:
        return Cell(text, *self.shades.colours(one.value), one.subject in self.alarms)

    def _mark(self, subject: str) -> Mark:
        alarm = self.alarms.get(subject)
        remark = f". Alarm: it {alarm.change}" if alarm else ""
        if (one := self.values.get(subject)) is None:
            return Mark(f"{subject}: no value{remark}", is_alarmed=bool(alarm))
        hover = f"{subject}: {self.kind.measured(one.value, one.stderr)}{remark}"
        text = brief(self.kind, one.value)
        return Mark(hover, *self.shades.colours(one.value), text, bool(alarm))


@dataclass(frozen=True)
class Chain:
    """The chain of qubits that a device check found best."""

    qubits: list[str]
    layer_error: str
    map: Map


class Chip:
    """One night's device check, with a `Gauge` for each metric."""

    def __init__(
        self, outcome: Outcome, alarms: Collection[Drift], lately: Collection[tuple[str, str]]
    ) -> None:
        """`lately` has the metrics and subjects of earlier nights, to tell what is missing."""
        self.name, self.message = outcome.name, outcome.message
        drifts = [d for a in alarms for d in (a, *a.also) if d.experiment == outcome.name]
        finite = [m for m in outcome.metrics if math.isfinite(m.value + m.stderr)]
        groups = {name: [m for m in finite if m.metric == name] for name in DEVICE_KINDS}
        self.gauges = [Gauge(name, group, drifts) for name, group in groups.items() if group]
        self._lately, pairs = lately, [*((m.metric, m.subject) for m in outcome.metrics), *lately]
        self._subjects = {
            part: list(dict.fromkeys(s for name, s in pairs if kind_of(name).part == part))
            for part in PARTS
        }
        self._chain = outcome.chain
        links = map("-".join, itertools.pairwise(outcome.chain))
        couplers = self._subjects["coupler"] or links
        self.layout = Geometry([*self._subjects["qubit"], *outcome.chain], couplers)

    def gauges_of(self, part: str) -> list[Gauge]:
        return [gauge for gauge in self.gauges if gauge.kind.part == part]

    def gaps(self) -> Iterator[str]:
        for gauge in self.gauges:
            earlier = (subject for metric, subject in self._lately if metric == gauge.name)
            if lost := [s for s in earlier if s not in gauge.values and s not in gauge.alarms]:
                yield f"No {gauge.name} tonight for {first_few(lost)}"

    def chain(self) -> Chain | None:
        if not self._chain:
            return None
        error = "".join(
            gauge.kind.measured(one.value, one.stderr)
            for gauge in self.gauges_of("chain")
            for one in gauge.values.values()
        )
        qubits = {name: Mark(name, INK, "#fff", str(i)) for i, name in enumerate(self._chain, 1)}
        links = set(map(frozenset, itertools.pairwise(self._chain)))
        used = (name for name, ends in self.layout.ends.items() if frozenset(ends) in links)
        return Chain(self._chain, error, Map(self.layout, qubits, {n: Mark(n, INK) for n in used}))

    def table(self, part: str) -> Table:
        """A row for each qubit or coupler, with the worst first."""
        gauges = self.gauges_of(part)
        subjects = sorted(self._subjects[part], key=lambda s: -max(g.depth(s) for g in gauges))
        rows = [[Cell(subject), *(gauge.cell(subject) for gauge in gauges)] for subject in subjects]
        return Table([part.capitalize(), *(g.kind.label for g in gauges)], rows, len(rows))

    def frame(self, part: str) -> pd.DataFrame:
        """The same table for a spreadsheet, in stored units and with every digit."""
        columns = {}
        for gauge in self.gauges_of(part):
            columns[gauge.name] = {s: one.value for s, one in gauge.values.items()}
            columns[f"{gauge.name}_stderr"] = {s: one.stderr for s, one in gauge.values.items()}
        return pd.DataFrame(columns, pd.Index(self._subjects[part], name=part)).reset_index()
