"""What a protocol gave, and its `results.json`."""

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from dss_hw._display import Row, Summarized, counted, duration, first_few, to_error, with_error
from dss_hw._storage import Format
from dss_hw.circuits._symbols import point_text
from dss_hw.protocols._metric_kinds import Worse, kind_of

_RESULTS = Format("results", version=3)
RESULTS_FILE = "results.json"
WHOLE_CHIP = "whole chip"
# From best to worst. The last three decide a command's exit status.
STATUSES = ("skipped", "done", "passed", "inconclusive", "failed", "refuted")
_MOST_PRINTED = 30


@dataclass(frozen=True)
class Metric:
    """One number that is followed from night to night.

    Attributes:
        context: If set, it stands in for the outcome's, so that one metric can start a new series.
    """

    metric: str
    subject: str
    value: float
    stderr: float
    context: str = ""


@dataclass(frozen=True)
class Quantity:
    """The stored figures of one expectation value, energy or variance."""

    value: float
    stderr: float
    bound: float
    prepared_value: float
    raw_value: float
    unmeasured: list[str]


@dataclass(frozen=True)
class Point:
    """One observable's result at one point of a sweep. `summary` is its `to_dict`, less terms."""

    observable: str
    folder: str
    parameters: Mapping[str, Any]
    summary: dict[str, Any]
    status: str

    @classmethod
    def from_dict(cls, entry: dict[str, Any]) -> "Point":
        summary = dict(entry)
        head = {key: summary.pop(key) for key in ("observable", "folder", "parameters", "status")}
        return cls(summary=summary, **head)

    def to_dict(self) -> dict[str, Any]:
        head = {"observable": self.observable, "folder": self.folder, "parameters": self.parameters}
        return head | self.summary | {"status": self.status}

    @property
    def subject(self) -> str:
        return ", ".join(filter(None, [self.observable, point_text(self.parameters)]))

    @property
    def quantities(self) -> dict[str, Quantity]:
        parts = {"value": self.summary}
        if "verdict" in self.summary:
            parts = {name: self.summary[name] for name in ("energy", "variance")}
        keys = [field.name for field in dataclasses.fields(Quantity)]
        # Results of version 1 were never extrapolated.
        filled = {name: {"prepared_value": part["value"]} | part for name, part in parts.items()}
        return {name: Quantity(*(part[key] for key in keys)) for name, part in filled.items()}

    def __str__(self) -> str:
        parts, names = self.quantities, {"energy": "energy ", "variance": "var[H] ", "value": ""}
        text = ", ".join(names[q] + with_error(p.value, p.stderr) for q, p in parts.items())
        if self.summary.get("extrapolated"):
            last = list(parts.values())[-1]
            text += f", extrapolated from {to_error(last.prepared_value, last.stderr)}"
        if missed := max(len(part.unmeasured) for part in parts.values()):
            text += f" ({counted(missed, 'term')} never measured)"
        if training := self.summary.get("training"):
            text += f" at {point_text(training['params'])}"
            if not training["converged"]:
                text += " (not yet converged)"
        status = "" if self.status == "done" else f": {self.status}"
        return " ".join([text + status, *self.summary["notes"]])


@dataclass
class Outcome:
    """What one experiment gave.

    Attributes:
        context: Values are compared between nights only while this stays the same.
        noiseless: For a sweep, each observable's simulated (angle, value) pairs, to draw. Without
            one, a Hubbard observable has a single pair, with its value in the ground state.
        chain: For a device check, the qubits of the best chain in order.
        interrupted: It failed by the sampler or the disk, and the same call resumes it.
    """

    name: str
    kind: str
    status: str
    message: str = ""
    folder: str = ""
    context: str = ""
    results: list[Point] = field(default_factory=list)
    metrics: list[Metric] = field(default_factory=list)
    noiseless: dict[str, list[list[float]]] = field(default_factory=dict)
    chain: list[str] = field(default_factory=list)
    interrupted: bool = False

    @classmethod
    def from_dict(cls, entry: dict[str, Any]) -> "Outcome":
        points = [Point.from_dict(point) for point in entry["results"]]
        metrics = [Metric(**metric) for metric in entry["metrics"]]
        return dataclasses.replace(cls(**entry), results=points, metrics=metrics)

    def to_dict(self) -> dict[str, Any]:
        points = [point.to_dict() for point in self.results]
        metrics = [_unless_empty(vars(metric), "context") for metric in self.metrics]
        entry = dataclasses.asdict(self) | {"results": points, "metrics": metrics}
        return _unless_empty(entry, "chain", "interrupted")

    def series_of(self, metric: Metric) -> tuple[str, str, str, str]:
        """The experiment, metric, subject and context, which together name a series."""
        return self.name, metric.metric, metric.subject, metric.context or self.context


@dataclass(frozen=True)
class Drift:
    """An alarm on one metric, or a part that is much worse tonight.

    Attributes:
        after, significance: None for the kind "lost".
        stderr: That of the latest value. Stores of version 1 lack it.
        also: With the subject `WHOLE_CHIP`, the other medians and values that moved with it.
    """

    experiment: str
    metric: str
    subject: str
    kind: str
    before: float
    after: float | None
    significance: float | None
    stderr: float = 0.0
    also: list["Drift"] = field(default_factory=list)

    @classmethod
    def from_dict(cls, entry: dict[str, Any]) -> "Drift":
        others = [cls(**other) for other in entry.get("also", ())]
        return dataclasses.replace(cls(**entry), also=others)

    def __str__(self) -> str:
        if self.subject != WHOLE_CHIP:
            return f"{self.metric} of {self.subject} {self.change}"
        medians = [part for part in (self, *self.also) if part.subject == WHOLE_CHIP]
        text = "; ".join(f"{part.metric} {part.change}" for part in medians)
        if others := [part for part in self.also if part.subject != WHOLE_CHIP]:
            text += f". Also, {first_few(others, 3)}"
        return f"The whole chip changed. In the median, {text}"

    @property
    def change(self) -> str:
        kind, verb = kind_of(self.metric), "crept" if self.kind == "creep" else "went"
        if self.after is None:
            return f"was {kind.rounded(self.before, self.stderr)}, and can no longer be measured"
        before, after = (kind.rounded(value, self.stderr) for value in (self.before, self.after))
        if self.kind == "lasting":
            return (
                f"went from {before} to {after}, and was three times worse than its baseline last "
                "night too"
            )
        return f"{verb} from {before} to {after} ({self.significance:.1f}σ)"


@dataclass
class Results:
    """The outcomes of a protocol's experiments, and a night's alarms."""

    name: str
    folder: Path
    started: str
    outcomes: list[Outcome]
    drift: list[Drift] = field(default_factory=list)
    worse_tonight: list[Drift] = field(default_factory=list)

    @classmethod
    def read(cls, folder: Path) -> "Results":
        with _RESULTS.read_json(folder / RESULTS_FILE) as fields:
            outcomes = [Outcome.from_dict(entry) for entry in fields["experiments"]]
            drift = [Drift.from_dict(alarm) for alarm in fields["drift"]]
            worse = [Drift.from_dict(part) for part in fields.get("worse_tonight", ())]
            return cls(fields["name"], folder, fields["started"], outcomes, drift, worse)

    def write(self) -> None:
        fields = {k: v for k, v in self.to_dict().items() if k != "folder"}
        _RESULTS.write_json(self.folder / RESULTS_FILE, fields)

    @property
    def status(self) -> str:
        if self.drift:
            return "drift"
        return max(["done", *(outcome.status for outcome in self.outcomes)], key=STATUSES.index)

    def is_alarmed(self, outcome: Outcome, metric: Metric) -> bool:
        """An alarm on the whole chip marks every qubit or coupler of its metrics."""
        named = {(outcome.name, metric.metric, subject) for subject in (metric.subject, WHOLE_CHIP)}
        parts = (part for alarm in self.drift for part in (alarm, *alarm.also))
        return any((part.experiment, part.metric, part.subject) in named for part in parts)

    def to_dict(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "status": self.status,
            "started": self.started,
            "drift": [dataclasses.asdict(alarm) for alarm in self.drift],
            "worse_tonight": [dataclasses.asdict(part) for part in self.worse_tonight],
            "folder": str(self.folder),
            "experiments": [outcome.to_dict() for outcome in self.outcomes],
        }


class ProtocolResult(Summarized):
    """The outcome of a protocol, or of one night.

    Attributes:
        name, folder, started: The protocol's name, and where and when it ran.
        status: `"drift"`, or else the worst of refuted, failed, inconclusive, passed and done.
        drift: A dict for each of the night's drift alarms.
        worse_tonight: The same for parts that are threefold worse than usual, but raise no alarm.
    """

    def __init__(self, results: Results) -> None:
        self._results = results
        self.name, self.folder, self.started = results.name, results.folder, results.started
        self.status, self.drift = results.status, list(map(dataclasses.asdict, results.drift))
        self.worse_tonight = list(map(dataclasses.asdict, results.worse_tonight))

    def to_dict(self) -> dict[str, Any]:
        """Return JSON values, with every experiment's results."""
        return self._results.to_dict()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ProtocolResult) and self.to_dict() == other.to_dict()

    def _rows(self) -> list[Row]:
        rows = [(self.name, self.status)]
        rows += _first_rows([("Drift", str(alarm)) for alarm in self._results.drift])
        rows += _first_rows([("Worse tonight", str(part)) for part in self._results.worse_tonight])
        for outcome in self._results.outcomes:
            rows += _first_rows([(point.subject, str(point)) for point in outcome.results])
            if outcome.kind == "device" and outcome.metrics:
                rows += _device_rows(outcome.metrics)
            if outcome.chain:
                rows.append(("Best chain", " ".join(outcome.chain)))
            if outcome.results:
                rows.append(("  data", outcome.results[0].summary["source"]))
                rows += cost_rows(outcome.results)
            else:
                rows.append((outcome.name, f"{outcome.status}: {outcome.message}"))
        return [*rows, ("Folder", str(self.folder))]


def outcomes_of(result: ProtocolResult) -> list[Outcome]:
    return result._results.outcomes


def _unless_empty(fields: dict[str, Any], *optional: str) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value or name not in optional}


def cost_rows(points: list[Point]) -> Iterator[Row]:
    runs = {point.folder: point.summary for point in points}.values()
    if seconds := sum(run.get("device_seconds") or 0 for run in runs):
        measured = sum(run.get("measured_seconds", 0) for run in runs)
        spent = duration(seconds, measured or None)
        yield "  cost", f"{sum(run['shots'] for run in runs):,} shots, and {spent}"


def _first_rows(rows: list[Row]) -> list[Row]:
    if len(rows) <= _MOST_PRINTED:
        return rows
    return [*rows[:_MOST_PRINTED], ("", f"and {len(rows) - _MOST_PRINTED:,} more, in the report")]


def worst_first(metrics: list[Metric]) -> list[Metric]:
    return sorted(metrics, key=lambda one: -kind_of(one.metric).badness(one.value))


def median_text(metrics: list[Metric]) -> str:
    """Write the median of one metric's values, rounded to their usual error."""
    kind, values = kind_of(metrics[0].metric), np.array([one.value for one in metrics])
    stderr = float(np.median([one.stderr for one in metrics]))
    if kind.worse is Worse.AWAY_FROM_ZERO:
        return "±" + kind.rounded(float(np.median(abs(values))), stderr)
    return kind.rounded(float(np.median(values)), stderr)


def _device_rows(metrics: list[Metric]) -> Iterator[Row]:
    for name in dict.fromkeys(metric.metric for metric in metrics):
        kind, parts = kind_of(name), worst_first([m for m in metrics if m.metric == name])
        text = f"{kind.measured(parts[0].value, parts[0].stderr)} on {parts[0].subject}"
        if len(parts) > 1:
            count = counted(len(parts), kind.part)
            text = f"median {median_text(parts)} over {count}; worst {text}"
        yield name, text
