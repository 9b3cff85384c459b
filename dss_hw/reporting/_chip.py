"""What a device check has to show: its worst parts, its best chain, its maps and two tables."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import matplotlib
import numpy as np
import pandas as pd

from dss_hw._display import first_few, with_error
from dss_hw.protocols._metric_kinds import DEVICE_KINDS, Kind, Worse, kind_of
from dss_hw.protocols._results import WHOLE_CHIP, Drift, Metric, Outcome, median_text, worst_first
from dss_hw.reporting._maps import Geometry
from dss_hw.reporting._style import INK
from dss_hw.reporting._tables import Cell, Table

PARTS = ("qubit", "coupler")
_NAMED_WORST = 3
# The darkest colour is for the worst part, kept between these multiples of the median: an even
# chip should not look bad, and one dead part should not make the other bad ones look good.
_DARKEST = 2, 4
_PALEST = 0.8


class Shades:
    """A scale of colours: pale up to the chip's median, and darker the worse a value is."""

    def __init__(self, kind: Kind, metrics: Sequence[Metric]) -> None:
        values, stderrs = np.array([(one.value, one.stderr) for one in metrics]).T
        self._kind, self._usual = kind, kind.usual(values)
        # Where that is lost in shot noise, the noise is what a value must stand out from.
        self._usual = max(self._usual, 2 * float(np.median(stderrs)), 1e-12)
        self._darkest = np.clip(kind.times_worse(values, self._usual).max(), *_DARKEST)

    def depth(self, value: float) -> float:
        """From 0 for the palest colour to 1 for the darkest, and beyond."""
        times = max(self._kind.times_worse(value, self._usual), _PALEST)
        return math.log(times / _PALEST) / math.log(self._darkest / _PALEST)

    def colours(self, value: float) -> tuple[str, str]:
        """Return the colour of a value, and one for text upon it."""
        return _colour(depth := self.depth(value)), "#fff" if depth > 0.62 else "#1c2530"

    def legend(self) -> list[tuple[str, str]]:
        """Return some colours, each with its value."""
        depths = np.linspace(0, 1, 6)
        times = _PALEST * (self._darkest / _PALEST) ** depths
        values = self._usual * (1 / times if self._kind.worse is Worse.DOWN else times)
        sign = "±" if self._kind.worse is Worse.AWAY_FROM_ZERO else ""
        return [
            (_colour(d), sign + _brief(self._kind, v)) for d, v in zip(depths, values, strict=True)
        ]


def _colour(depth: float) -> str:
    return matplotlib.colors.to_hex(matplotlib.colormaps["YlOrRd"](min(float(depth), 1.0)))


def _brief(kind: Kind, value: float) -> str:
    """Two digits, or a whole number, which is all that fits on a qubit."""
    if abs(shown := kind.factor * value) >= 10 or abs(shown) < 0.0005:
        return f"{shown:z.0f}"
    return f"{shown:#.2g}" if abs(shown) >= 0.01 else f"{shown:.3f}"


@dataclass(frozen=True)
class Map:
    """A device with marks on it. Unmarked parts are faint, and the last coupler is on top.

    A mark with no colour is drawn as not measured.
    """

    layout: Geometry
    qubits: Mapping[str, Cell] = field(default_factory=dict)
    couplers: Mapping[str, Cell] = field(default_factory=dict)
    legend: Sequence[tuple[str, str]] = ()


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

    def _cell(self, one: Metric, text: str, hover: str = "") -> Cell:
        # A poor coupler's phase is known so roughly that noise alone would paint it darkest.
        is_noise = self.kind.worse is Worse.AWAY_FROM_ZERO and abs(one.value) < 2 * one.stderr
        colours = self.shades.colours(0 if is_noise else one.value)
        return Cell(text, *colours, one.subject in self.alarms, hover)

    def _mark(self, subject: str) -> Cell:
        alarm = self.alarms.get(subject)
        remark = f". Alarm: it {alarm.change}" if alarm else ""
        if (one := self.values.get(subject)) is None:
            return Cell("", is_alarmed=bool(alarm), hover=f"{subject}: no value{remark}")
        hover = f"{subject}: {self.kind.measured(one.value, one.stderr)}{remark}"
        return self._cell(one, _brief(self.kind, one.value), hover)


class Chip:
    """One night's device check, with a `Gauge` for each metric."""

    def __init__(
        self, outcome: Outcome, alarms: Collection[Drift], lately: Collection[tuple[str, str]]
    ) -> None:
        """`lately` has the metrics and subjects of earlier nights, to tell what is missing."""
        self.name, self.message, self.chain = outcome.name, outcome.message, outcome.chain
        drifts = [d for a in alarms for d in (a, *a.also) if d.experiment == outcome.name]
        finite = [m for m in outcome.metrics if math.isfinite(m.value + m.stderr)]
        groups = {name: [m for m in finite if m.metric == name] for name in DEVICE_KINDS}
        self.gauges = [Gauge(name, group, drifts) for name, group in groups.items() if group]
        self._lately, pairs = lately, [*((m.metric, m.subject) for m in outcome.metrics), *lately]
        self._subjects = {
            part: list(dict.fromkeys(s for name, s in pairs if kind_of(name).part == part))
            for part in PARTS
        }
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

    def layer_error(self) -> str:
        return "".join(
            gauge.kind.measured(one.value, one.stderr)
            for gauge in self.gauges_of("chain")
            for one in gauge.values.values()
        )

    def chain_map(self) -> Map:
        qubits = {q: Cell(str(i), INK, "#fff", hover=q) for i, q in enumerate(self.chain, 1)}
        links = set(map(frozenset, itertools.pairwise(self.chain)))
        used = (name for name, ends in self.layout.ends.items() if frozenset(ends) in links)
        return Map(self.layout, qubits, {name: Cell("", INK, hover=name) for name in used})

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
