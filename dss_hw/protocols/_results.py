"""What a protocol gave, and its `results.json`."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from dss_hw._display import Row, Summarized, duration, with_error
from dss_hw._storage import Format

_RESULTS = Format("results", version=2)
RESULTS_FILE = "results.json"
# From best to worst. The last three decide a command's exit status.
STATUSES = ("skipped", "done", "passed", "inconclusive", "failed", "refuted")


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
    value: float
    stderr: float
    bound: float
    prepared_value: float
    raw_value: float
    unmeasured: list[str]


@dataclass(frozen=True)
class Point:
    """One observable's result at one point of a sweep.

    Attributes:
        summary: The `to_dict` of its estimate or verification, without the terms.
    """

    observable: str
    folder: str
    parameters: dict[str, float]
    summary: dict[str, Any]
    status: str

    @classmethod
    def from_dict(cls, entry: dict[str, Any]) -> "Point":
        summary = dict(entry)
        own = {name: summary.pop(name) for name in ("observable", "folder", "parameters", "status")}
        return cls(summary=summary, **own)

    def to_dict(self) -> dict[str, Any]:
        head = {"observable": self.observable, "folder": self.folder, "parameters": self.parameters}
        return head | self.summary | {"status": self.status}

    @property
    def subject(self) -> str:
        return ", ".join([self.observable, *(f"{k}={v:g}" for k, v in self.parameters.items())])

    @property
    def source(self) -> str:
        return str(self.summary["source"])

    @property
    def shots(self) -> int:
        return int(self.summary["shots"])

    @property
    def device_seconds(self) -> float | None:
        return self.summary.get("device_seconds")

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
            text += f", extrapolated from {list(parts.values())[-1].prepared_value:.5g}"
        if missed := max(len(part.unmeasured) for part in parts.values()):
            text += f" ({missed} terms never measured)"
        status = "" if self.status == "done" else f": {self.status}"
        return " ".join([text + status, *self.summary["notes"]])


@dataclass
class Outcome:
    """What one experiment gave.

    Attributes:
        context: Values are compared between nights only while this stays the same.
        noiseless: For a sweep, each observable's simulated (angle, value) pairs, to draw.
        chain: For a device check, the qubits of the best chain in order.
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

    @classmethod
    def from_dict(cls, entry: dict[str, Any]) -> "Outcome":
        points = [Point.from_dict(point) for point in entry["results"]]
        metrics = [Metric(**metric) for metric in entry["metrics"]]
        return dataclasses.replace(cls(**entry), results=points, metrics=metrics)

    def to_dict(self) -> dict[str, Any]:
        entry = dataclasses.asdict(self) | {
            "results": [point.to_dict() for point in self.results],
            "metrics": [_unless_empty("context", vars(metric)) for metric in self.metrics],
        }
        return _unless_empty("chain", entry)

    def series_of(self, metric: Metric) -> tuple[str, str, str, str]:
        """The experiment, metric, subject and context, which together name a series."""
        return self.name, metric.metric, metric.subject, metric.context or self.context


@dataclass(frozen=True)
class Drift:
    """An alarm on one metric."""

    experiment: str
    metric: str
    subject: str
    kind: str
    before: float
    after: float
    significance: float

    def __str__(self) -> str:
        spec = ".2%" if self.metric.startswith(("readout", "coupler")) else ".5g"
        verb = "crept" if self.kind == "creep" else "went"
        return (
            f"{self.metric} of {self.subject} {verb} from {self.before:{spec}} to "
            f"{self.after:{spec}} ({self.significance:.1f}σ)"
        )


@dataclass
class Results:
    name: str
    folder: Path
    started: str
    outcomes: list[Outcome]
    drift: list[Drift] = field(default_factory=list)

    @classmethod
    def read(cls, folder: Path) -> "Results":
        with _RESULTS.read_json(folder / RESULTS_FILE) as fields:
            outcomes = [Outcome.from_dict(entry) for entry in fields["experiments"]]
            drift = [Drift(**alarm) for alarm in fields["drift"]]
            return cls(fields["name"], folder, fields["started"], outcomes, drift)

    def write(self) -> None:
        fields = {k: v for k, v in self.to_dict().items() if k != "folder"}
        _RESULTS.write_json(self.folder / RESULTS_FILE, fields)

    @property
    def status(self) -> str:
        if self.drift:
            return "drift"
        return max(["done", *(outcome.status for outcome in self.outcomes)], key=STATUSES.index)

    def to_dict(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "status": self.status,
            "started": self.started,
            "drift": [dataclasses.asdict(alarm) for alarm in self.drift],
            "folder": str(self.folder),
            "experiments": [outcome.to_dict() for outcome in self.outcomes],
        }


class ProtocolResult(Summarized):
    """The result of `run_protocol` and `nightly`. `to_dict` has every value.

    Attributes:
        status: `"drift"`, or else the worst of refuted, failed, inconclusive, passed and done.
        drift: After `nightly`, one dict for each alarm.
    """

    def __init__(self, results: Results) -> None:
        self._results = results
        self.name, self.folder, self.started = results.name, results.folder, results.started
        self.status, self.drift = results.status, list(map(dataclasses.asdict, results.drift))

    def to_dict(self) -> dict[str, Any]:
        return self._results.to_dict()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ProtocolResult) and self.to_dict() == other.to_dict()

    def _rows(self) -> list[Row]:
        rows = [(self.name, self.status), *(("Drift", str(alarm)) for alarm in self._results.drift)]
        for outcome in self._results.outcomes:
            rows += [(point.subject, str(point)) for point in outcome.results]
            if outcome.kind == "device" and outcome.metrics:
                rows += _device_rows(outcome.metrics)
            if outcome.results:
                rows.append(("  data", outcome.results[0].source))
                rows += _cost_rows(outcome.results)
            else:
                rows.append((outcome.name, f"{outcome.status}: {outcome.message}"))
        return [*rows, ("Folder", str(self.folder))]


def outcomes_of(result: ProtocolResult) -> list[Outcome]:
    return result._results.outcomes


def _unless_empty(optional: str, fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value or name != optional}


def _cost_rows(points: list[Point]) -> Iterator[Row]:
    runs = {point.folder: point for point in points}.values()
    if seconds := sum(run.device_seconds or 0 for run in runs):
        yield "  cost", f"{sum(run.shots for run in runs):,} shots, and {duration(seconds)}"


def _device_rows(metrics: list[Metric]) -> Iterator[Row]:
    for name in dict.fromkeys(metric.metric for metric in metrics):
        own = [metric for metric in metrics if metric.metric == name]
        worst, median = max(own, key=lambda m: m.value), np.median([m.value for m in own])
        yield name, f"median {median:.2%} of {len(own)}; worst {worst.value:.2%} on {worst.subject}"
