"""What a folder has to show, whether it is one run, a protocol's results or a nightly store."""

import datetime
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import pandas as pd

from dss_hw._display import Row, counted, first_few, rows_of, with_error
from dss_hw._errors import InputError
from dss_hw.analysis._estimate import Estimate, mean_of
from dss_hw.analysis._variance_by_term import MOST_TERMS_UNASKED
from dss_hw.analysis._verification import Verification, reason_for
from dss_hw.devices._footprint import Footprint, preparation_rows
from dss_hw.experiments._analysis_settings import AnalysisSettings
from dss_hw.experiments._analyzing import survey, table_of
from dss_hw.experiments._estimates import Estimates, display_of
from dss_hw.monitoring._history import finished_nights, read_history, results_in
from dss_hw.protocols._metric_kinds import kind_of
from dss_hw.protocols._results import RESULTS_FILE, Outcome, Results, cost_rows
from dss_hw.reporting._chip import PARTS, Chip
from dss_hw.reporting._curves import chart_of
from dss_hw.reporting._news import WEEK, awaiting_baseline, by_age, lately, news
from dss_hw.reporting._panels import panels
from dss_hw.reporting._plots import (
    draw_fit,
    draw_layout,
    plot_device,
    plot_extrapolation,
    plot_terms,
    plot_training,
)
from dss_hw.reporting._style import Draw
from dss_hw.reporting._sweeps import (
    draw_beside_ground_state,
    draw_sweep_errors,
    sweep_panels,
    verdicts,
)
from dss_hw.reporting._tables import named_terms
from dss_hw.reporting._trends import draw_trend
from dss_hw.running._bases import BasesData
from dss_hw.running._dataset import Dataset, data_of, holds_outside_data
from dss_hw.running._folder import RunFolder
from dss_hw.training._journal import TRAINING_FILE
from dss_hw.training._minimization import TrainingRecord

_SAMPLE_CIRCUITS, _WIDEST_DRAWN, _MOST_NOTES, _MOST_SHARES = 3, 40, 5, 16
# A series keeps its trend for this many nights after its last value.
_FOLLOWED_FOR = 30
_LAYOUT_CAPTION = "The device, with the plan's qubits numbered and the couplers in use marked"


@dataclass
class Section:
    """One headed part of a report.

    Attributes:
        plots: By caption.
        exports: Tables that only the CSV files have.
    """

    title: str
    rows: list[Row] = field(default_factory=list)
    plots: dict[str, Draw] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    exports: dict[str, pd.DataFrame] = field(default_factory=dict)
    circuits: dict[str, str] = field(default_factory=dict)
    provenance: list[Row] = field(default_factory=list)


@dataclass
class Contents:
    """Everything that a report shows.

    Attributes:
        status: Decides the header's colour, and `verdict` is what it says.
        quiet: What raised no alarm, and what could not yet have.
        news: What tonight and the nights just before have named, under headings.
        trends: Those that stand beside a chip's maps, by experiment and metric.
    """

    title: str
    status: str
    verdict: str
    headline: str
    sections: list[Section]
    remarks: list[str] = field(default_factory=list)
    is_nightly: bool = False
    quiet: str = ""
    news: dict[str, list[str]] = field(default_factory=dict)
    chips: list[Chip] = field(default_factory=list)
    trends: dict[tuple[str, str], Draw] = field(default_factory=dict)


def contents_of(folder: Path) -> Contents:
    if (folder / "nights").is_dir():
        return _store(folder)
    if (folder / RESULTS_FILE).exists():
        return _protocol(Results.read(folder))
    if (folder / TRAINING_FILE).exists():
        record = TrainingRecord.read(folder)
        energy = with_error(record.estimate.value, record.estimate.stderr)
        headline = energy if record.is_converged else f"{energy}, and not yet converged"
        section = _training_section("Training", folder, record)
        return Contents(folder.resolve().name, "done", "done", headline, [section])
    if not RunFolder.holding(folder)[0].exists() and not holds_outside_data(folder):
        raise InputError(
            f"{folder} holds no finished run, protocol or nightly store. Give the folder that "
            "--out or --store named, and repeat an interrupted command first."
        )
    title, (dataset, settings) = folder.resolve().name, _loaded(folder)
    if isinstance(data := data_of(dataset), BasesData):
        return _many(title, folder, table_of(dataset, survey(data), settings))
    if settings.headings:
        return _many(title, folder, Estimates(dataset, settings).parts)
    first, *_ = results = _analyzed(dataset, settings)
    sections = [
        _run_section(f"Result {number}" if len(results) > 1 else "Result", folder, result)
        for number, result in enumerate(results, 1)
    ]
    if isinstance(first, Verification):
        return Contents(title, first.verdict, first.verdict, reason_for(first), sections)
    return Contents(title, "done", "done", with_error(first.value, first.stderr), sections)


def _loaded(folder: Path) -> tuple[Dataset, AnalysisSettings]:
    dataset = Dataset.load(folder)
    return dataset, AnalysisSettings.read(folder, dataset.plan.target)


def _analyzed(dataset: Dataset, settings: AnalysisSettings) -> list[Estimate | Verification]:
    if settings.headings and len(settings.headings.points) == 1:
        # As the run did, fit all observables together.
        together = Estimates(dataset, settings)
        return [together[0, number] for number in range(len(together.names))]
    return [settings.apply(dataset, observable) for observable in dataset.plan.observables]


def _many(title: str, folder: Path, result: Estimates) -> Contents:
    size = f"{counted(len(result.names), 'observable')} at {counted(len(result.params), 'point')}"
    shown = display_of(result)
    plots = panels(chart_of(shown))
    if not isinstance(shown.data, BasesData):
        plots[_LAYOUT_CAPTION] = partial(draw_layout, shown.data)
    table, names = result.table, shown.names()
    if names != list(result.names) and "term" not in table:
        table = table.assign(term=names * len(result.params))
    section = Section(
        "Result", shown.footer, plots, {"values": table}, provenance=_provenance(folder)
    )
    return Contents(title, "done", "done", size, [section])


def _run_section(
    title: str, folder: Path, result: Estimate | Verification, *, is_judged: bool = True
) -> Section:
    """`is_judged` is False for a verification that was given no tolerance."""
    estimate = result.energy if isinstance(result, Verification) else result
    plan = estimate.dataset.plan
    plots: dict[str, Draw] = {}
    rows, tables = rows_of(result), {"terms": named_terms(estimate)}
    if isinstance(result, Verification) and is_judged:
        plots["var[H], its interval and the tolerance"] = partial(plot_extrapolation, result)
    elif mean_of(estimate).expectations.is_extrapolated:
        plots["Zero-noise extrapolation"] = partial(draw_fit, result)
    if not is_judged:
        rows = [row for row in rows if row[0] not in ("Verdict", "Per qubit")]
    if isinstance(result, Verification) and 0 < len(estimate.terms) <= MOST_TERMS_UNASKED:
        plots["Each term's share of var[H]"] = partial(plot_terms, result, most=_MOST_SHARES)
        plots["Each qubit's share of var[H]"] = partial(plot_device, result)
        shares = result.terms.sort_values("variance", ascending=False)
        tables = {"variance by term": shares} | tables
    plots[_LAYOUT_CAPTION] = partial(draw_layout, data_of(estimate.dataset))
    plots["Each Pauli string's expectation value"] = partial(plot_terms, estimate)
    section = Section(title, rows, plots, tables, provenance=_provenance(folder))
    if len(plan.qubits) <= _WIDEST_DRAWN:
        busiest = sorted(range(len(plan.settings)), key=lambda k: -plan.settings[k].shots)
        for k in busiest[:_SAMPLE_CIRCUITS]:
            diagram = plan.settings[k].circuit.to_text_diagram(qubit_order=plan.qubits)
            caption = f"Measurement setting {k}: {plan.settings[k].shots:,} shots"
            section.circuits[caption] = diagram
    return section


def _training_section(title: str, folder: Path, record: TrainingRecord) -> Section:
    section = _run_section(title, folder / record.folder, record.estimate)
    section.rows[:0] = record.rows()
    draw = partial(plot_training, record)
    section.plots = {"The energy against device time": draw} | section.plots
    section.tables = {"history": record.history.reset_index()} | section.tables
    return section


def _provenance(folder: Path) -> list[Row]:
    run, _ = RunFolder.holding(folder)
    if not run.exists():
        return []
    manifest = run.read_manifest()
    versions = ", ".join(f"{name} {version}" for name, version in manifest.versions.items())
    return [
        ("Started", manifest.created),
        ("Data", manifest.source),
        ("Seed", str(manifest.seed)),
        ("Packages", versions),
    ]


def _protocol(result: Results, history: pd.DataFrame | None = None) -> Contents:
    troubled = [o for o in result.outcomes if o.status in ("failed", "refuted", "inconclusive")]
    remarks = [f"{o.name}: {o.message if o.status == 'failed' else o.status}" for o in troubled]
    headline = first_few([f"{o.name} ({o.status})" for o in result.outcomes], 6)
    started = datetime.datetime.fromisoformat(result.started)
    headline = f"{started:%a %d %b %Y, %H:%M} UTC: {headline}"
    contents = Contents(result.name, result.status, result.status, headline, [], remarks)
    contents.news = news([], result)
    if not (values := _values(result)).empty:
        contents.sections.append(Section("Values", tables={"values": values}))
    for outcome in result.outcomes:
        contents.sections.append(section := _experiment_section(result, outcome))
        if outcome.kind == "device" and outcome.metrics:
            contents.chips.append(chip := Chip(outcome, result.drift, lately(history, outcome)))
            errors = pd.DataFrame(outcome.metrics).drop(columns="context")
            section.exports["errors"] = errors.sort_values("value", ascending=False)
            section.exports |= {f"{p}s": chip.frame(p) for p in PARTS if chip.gauges_of(p)}
    return contents


def _values(result: Results) -> pd.DataFrame:
    keys = "value", "stderr", "bound", "prepared_value", "raw_value"
    return pd.DataFrame(
        {"experiment": entry.subject, "quantity": name}
        | {key: getattr(part, key) for key in keys}
        | {"shots": entry.summary["shots"]}
        | {"device_seconds": round(entry.summary.get("device_seconds") or 0)}
        | {"status": entry.status}
        for outcome in result.outcomes
        for entry in outcome.results
        for name, part in entry.quantities.items()
    )


def _experiment_section(result: Results, outcome: Outcome) -> Section:
    status = [(outcome.status.capitalize(), outcome.message)]
    if not outcome.folder:
        return Section(outcome.name, status)
    folder = result.folder / outcome.folder
    if outcome.kind == "device":
        rows = [] if outcome.metrics else status
        return Section(outcome.name, rows, provenance=_provenance(folder))
    if outcome.kind == "minimize":
        return _training_section(outcome.name, folder, TrainingRecord.read(folder))
    first, *others = outcome.results
    if first.parameters:
        return _sweep_section(result.folder, outcome)
    run = result.folder / first.folder
    analyzed = _analyzed(*_loaded(run))
    is_judged = outcome.kind != "verify" or first.status != "done"
    section = _run_section(outcome.name, run, analyzed[0], is_judged=is_judged)
    if others:
        section.rows.insert(0, ("Shown here", first.subject))
    if outcome.noiseless:
        plot = partial(draw_beside_ground_state, outcome)
        section.plots = {"Beside the exact ground state": plot} | section.plots
    section.rows.append(("Qubit order", outcome.message))
    for entry, other in zip(others, analyzed[1:], strict=True):
        assert isinstance(other, Estimate)
        section.tables[f"terms of {entry.observable}"] = named_terms(other)
    return section


def _sweep_section(root: Path, outcome: Outcome) -> Section:
    """From the points' summaries alone, since analyzing a long sweep again would be slow."""
    points = outcome.results
    observables = counted(len({point.observable for point in points}), "observable")
    places = counted(len({tuple(point.parameters.values()) for point in points}), "point")
    notes = dict.fromkeys(note for point in points for note in point.summary["notes"])
    tested = filter(None, (point.summary.get("control") for point in points))
    controls = {str(control["shots"]): control["summary"] for control in tested}.values()
    preparations = [point.summary.get("preparation") for point in points]
    rows = [
        ("Sweep", f"{observables} at {places} of {', '.join(points[0].parameters)}"),
        ("Qubits", ", ".join(points[0].summary["qubits"])),
        *preparation_rows([Footprint(**fields) for fields in preparations if fields]),
        *((label.strip().capitalize(), text) for label, text in cost_rows(points)),
        *(("Control", summary) for summary in list(controls)[:_MOST_NOTES]),
        *(("Note", note) for note in list(notes)[:_MOST_NOTES]),
        ("Qubit order", outcome.message),
    ]
    plots = sweep_panels(outcome, root)
    if outcome.noiseless:
        plots["The distance from the exact curve"] = partial(draw_sweep_errors, outcome)
    tables = {} if (judged := verdicts(outcome)).empty else {"verdicts": judged}
    return Section(
        outcome.name, rows, plots, tables, provenance=_provenance(root / points[0].folder)
    )


def _store(store: Path) -> Contents:
    if not (nights := finished_nights(store)):
        raise InputError(f"{store} has no finished night yet. Run dss-hw nightly first.")
    earlier, last = list(results_in(nights[-WEEK:-1])), Results.read(nights[-1])
    history = read_history(store)
    contents = _protocol(last, history)
    contents.headline = f"Night {len(nights):,}. {contents.headline}"
    contents.is_nightly = True
    judged, young = by_age(history, last)
    if last.drift:
        contents.verdict = counted(len(last.drift), "alarm")
    elif last.status in ("done", "passed"):
        contents.verdict = "no alarms" if judged else "no baseline yet"
    if last.worse_tonight:
        contents.verdict += f", and {counted(len(last.worse_tonight), 'value')} threefold worse"
        contents.status = "worse" if last.status in ("done", "passed") else last.status
    if judged and not (last.drift or last.worse_tonight):
        contents.quiet = "Every value is within its usual day-to-day fluctuation. "
    if young:
        contents.quiet += awaiting_baseline(young)
    contents.news = news(earlier, last)
    if gaps := [gap for chip in contents.chips for gap in chip.gaps()]:
        contents.news["Not measured"] = gaps
    trends = Section("Trends", exports={"history": history.drop(columns="context").iloc[::-1]})
    mapped = {(chip.name, gauge.name) for chip in contents.chips for gauge in chip.gauges}
    current = history["night"].unique()[-_FOLLOWED_FOR:]
    for (experiment, metric), rows in history.groupby(["experiment", "metric"], sort=False):
        if rows["night"].iloc[0] != rows["night"].iloc[-1] and rows["night"].iloc[-1] in current:
            draw = partial(draw_trend, rows, kind_of(metric))
            if (experiment, metric) in mapped:
                contents.trends[experiment, metric] = draw
            else:
                caption = f"{kind_of(metric).title} of {experiment}"
                trends.plots[caption] = partial(draw, title=caption)
    contents.sections.insert(1 if contents.sections[0].title == "Values" else 0, trends)
    return contents
