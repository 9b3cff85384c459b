"""What a folder has to show, whether it is one run, a protocol's results or a nightly store."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes

from dss_hw._display import Row, first_few, rows_of, with_error
from dss_hw._errors import InputError
from dss_hw.analysis._estimate import Estimate, mean_of
from dss_hw.analysis._verification import Verification, reason_for
from dss_hw.devices._device import Calibration, coupler_name, qubit_name
from dss_hw.experiments._analysis_settings import AnalysisSettings
from dss_hw.protocols._history import finished_nights, read_history
from dss_hw.protocols._results import (
    RESULTS_FILE,
    Outcome,
    ProtocolResult,
    Results,
)
from dss_hw.protocols._steps import folder_name
from dss_hw.reporting._plots import (
    plot_device,
    plot_extrapolation,
    plot_sweep,
    plot_sweep_errors,
    plot_terms,
    plot_trend,
)
from dss_hw.running._dataset import Dataset
from dss_hw.running._folder import RunFolder

_SAMPLE_CIRCUITS, _WIDEST_DRAWN, _TRENDS_OF_ALARMS = 3, 40, 8


@dataclass
class Section:
    """Attributes:
    plots: Each caption, and a function that draws on the axis given as `ax`.
    """

    title: str
    rows: list[Row] = field(default_factory=list)
    plots: dict[str, Callable[..., Axes]] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    circuits: dict[str, str] = field(default_factory=dict)
    provenance: list[Row] = field(default_factory=list)


@dataclass
class Contents:
    title: str
    status: str
    headline: str
    sections: list[Section]
    remarks: list[str] = field(default_factory=list)


def contents_of(folder: Path) -> Contents:
    if (folder / "nights").is_dir():
        return _store(folder)
    if (folder / RESULTS_FILE).exists():
        return _protocol(Results.read(folder))
    if not RunFolder(folder).exists():
        raise InputError(
            f"{folder} holds no finished run, protocol or nightly store. Give the folder that "
            "--out or --store named, and repeat an interrupted command first."
        )
    results = _analyzed(folder)
    first, title = results[0], folder.resolve().name
    sections = [
        _run_section("Result" + f" {i + 1}" * (len(results) > 1), folder, r)
        for i, r in enumerate(results)
    ]
    if isinstance(first, Verification):
        return Contents(title, first.verdict, reason_for(first), sections)
    return Contents(title, "done", with_error(first.value, first.stderr), sections)


def _analyzed(folder: Path) -> list[Estimate | Verification]:
    dataset = Dataset.load(folder)
    settings = AnalysisSettings.read(folder, dataset.plan.target)
    return [settings.apply(dataset, observable) for observable in dataset.plan.observables]


def _run_section(title: str, folder: Path, result: Estimate | Verification) -> Section:
    estimate = result.energy if isinstance(result, Verification) else result
    plan = estimate.dataset.plan
    section = Section(
        title, rows_of(result), tables={"terms": estimate.terms}, provenance=_provenance(folder)
    )
    if mean_of(estimate).evidence.is_extrapolated:
        section.plots["The levels of noise, and the fit"] = functools.partial(
            plot_extrapolation, result
        )
    section.plots["The device, with the plan's qubits numbered"] = functools.partial(
        plot_device, plan.device, plan.qubits
    )
    section.plots["Each string's value"] = functools.partial(plot_terms, estimate)
    if len(plan.qubits) <= _WIDEST_DRAWN:
        busiest = sorted(range(len(plan.settings)), key=lambda k: -plan.settings[k].shots)
        for k in busiest[:_SAMPLE_CIRCUITS]:
            diagram = plan.settings[k].circuit.to_text_diagram(qubit_order=plan.qubits)
            section.circuits[f"Setting {k}: {plan.settings[k].shots:,} shots"] = diagram
    return section


def _provenance(folder: Path) -> list[Row]:
    store, _ = RunFolder.holding(folder)
    manifest = store.read_manifest()
    versions = ", ".join(f"{name} {version}" for name, version in manifest.versions.items())
    return [
        ("Started", manifest.created),
        ("Data", manifest.source),
        ("Seed", str(manifest.seed)),
        ("Packages", versions),
    ]


def _protocol(result: Results) -> Contents:
    troubled = [o for o in result.outcomes if o.status in ("failed", "refuted", "inconclusive")]
    remarks = [str(alarm) for alarm in result.drift]
    remarks += [f"{o.name}: {o.message if o.status == 'failed' else o.status}" for o in troubled]
    values = pd.DataFrame(
        {"experiment": entry.subject, "quantity": name}
        | {
            key: getattr(part, key)
            for key in ("value", "stderr", "bound", "prepared_value", "raw_value")
        }
        | {
            "shots": entry.shots,
            "device_seconds": round(entry.device_seconds or 0),
            "status": entry.status,
        }
        for outcome in result.outcomes
        for entry in outcome.results
        for name, part in entry.quantities.items()
    )
    sections = [] if values.empty else [Section("Values", tables={"values": values})]
    sections += [_experiment_section(result, outcome) for outcome in result.outcomes]
    headline = first_few([f"{o.name} ({o.status})" for o in result.outcomes], 6)
    return Contents(result.name, result.status, f"{result.started}: {headline}", sections, remarks)


def _experiment_section(result: Results, outcome: Outcome) -> Section:
    if not outcome.folder:
        return Section(outcome.name, [(outcome.status.capitalize(), outcome.message)])
    if outcome.kind == "device":
        return _device_section(result.folder / outcome.folder, outcome)
    folders = list(dict.fromkeys(entry.folder for entry in outcome.results))
    shown = folders[len(folders) // 2]
    entries = [entry for entry in outcome.results if entry.folder == shown]
    analyzed = _analyzed(result.folder / shown)
    section = _run_section(outcome.name, result.folder / shown, analyzed[0])
    if entries[0].status == "done" and outcome.kind == "verify":
        del section.rows[0]  # The protocol gave no tolerance to judge by.
    if len(outcome.results) > 1:
        section.rows.insert(0, ("Shown here", entries[0].subject))
    section.rows.append(("Qubit order", outcome.message))
    for entry, other in zip(entries[1:], analyzed[1:], strict=True):
        assert isinstance(other, Estimate)
        section.tables[f"terms of {folder_name(entry.observable)}"] = other.terms
    if entries[0].parameters:
        draws = {"The sweep": plot_sweep}
        if outcome.noiseless:
            draws["Its distance from the exact curve"] = plot_sweep_errors
        whole = ProtocolResult(result), outcome.name
        sweep = {caption: functools.partial(draw, *whole) for caption, draw in draws.items()}
        section.plots = {**sweep, **section.plots}
    return section


def _device_section(folder: Path, outcome: Outcome) -> Section:
    device = RunFolder(folder).read_plan().device
    parts: dict[str, object] = {qubit_name(qubit): qubit for qubit in device.qubits}
    parts |= {coupler_name(pair): pair for pair in device.graph.edges}
    errors: dict[str, dict] = {}
    for metric in outcome.metrics:
        errors.setdefault(metric.metric, {})[parts[metric.subject]] = max(metric.value, 0)
    measured = dataclasses.replace(device, calibration=Calibration(**errors))
    return Section(
        outcome.name,
        [("Shots", outcome.message)],
        plots={"The errors that were measured": functools.partial(plot_device, measured)},
        tables={"errors": pd.DataFrame(outcome.metrics).sort_values("value", ascending=False)},
        provenance=_provenance(folder),
    )


def _store(store: Path) -> Contents:
    if not (nights := finished_nights(store)):
        raise InputError(f"{store} has no finished night yet. Run dss-hw nightly first.")
    contents, history = _protocol(Results.read(nights[-1])), read_history(store)
    trends = Section(
        "Trends",
        [("Nights", f"{len(nights)}; the rest of this page is the last, {nights[-1].name}")],
    )
    alarmed = history[history["alarm"]].iloc[::-1].drop_duplicates(["metric", "subject"])
    for metric, subject in alarmed[["metric", "subject"]].head(_TRENDS_OF_ALARMS).to_numpy():
        trends.plots[f"{metric} of {subject}"] = functools.partial(
            plot_trend, history, metric, subject
        )
    for metric in history["metric"].unique():
        trends.plots[metric] = functools.partial(plot_trend, history, metric)
    trends.tables["history"] = history.drop(columns="context").iloc[::-1]
    contents.sections.insert(1 if contents.sections[0].title == "Values" else 0, trends)
    return contents
