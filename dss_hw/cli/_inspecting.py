"""`analyze`, `report` and `devices`."""

import collections
import dataclasses
import functools
from pathlib import Path
from types import SimpleNamespace as Flags
from typing import Any

import dss_hw
from dss_hw._display import aligned
from dss_hw._errors import InputError, one_of
from dss_hw._text import naming, parse_json, read_text
from dss_hw.analysis._options import Criteria
from dss_hw.cli._main import show
from dss_hw.cli._measuring import (
    read_source,
    sector_for_postselection,
    show_result,
    verdict_options,
)
from dss_hw.devices._adapters import SHAPES
from dss_hw.devices._cirq_devices import virtual_processors
from dss_hw.devices._device import find_qubit
from dss_hw.devices._records import device_record
from dss_hw.experiments._analysis_settings import AnalysisSettings
from dss_hw.experiments._analyzing import survey, table_of
from dss_hw.experiments._estimates import Estimates
from dss_hw.observables._symmetries import as_symmetries
from dss_hw.protocols._results import RESULTS_FILE, ProtocolResult, Results
from dss_hw.protocols._sources import Source
from dss_hw.reporting._report import figure_of
from dss_hw.reporting._terminal import device_line, device_text
from dss_hw.running._bases import BasesData
from dss_hw.running._bases_file import read_bases
from dss_hw.running._dataset import data_of, dataset_from_counts
from dss_hw.training._journal import TRAINING_FILE, Journal

_LEFTMOST = "The leftmost letter is qubit 0."


def analyze(flags: Flags) -> int:
    folder = Path(flags.folder)
    if (folder / RESULTS_FILE).exists():
        return _show_protocol(folder, flags)
    if (folder / TRAINING_FILE).exists():
        folder = Journal.read(folder).estimate_in(folder)
    if (folder / "shots.csv").exists() and not flags.counts:
        raise InputError(f"{folder} holds exported circuits. Give their outcomes with --counts.")
    dataset = _dataset(folder, flags)
    plan, data = dataset.plan, data_of(dataset)
    settings = dataclasses.replace(
        AnalysisSettings.read(folder, plan.target), mitigate=flags.mitigate is not False
    )
    if isinstance(data, BasesData) and flags.observable is None:
        if flags.postselect or flags.tolerance or flags.first_excited:
            raise InputError("These shots were not planned for any observable. Give --observable.")
        return show_result(table_of(dataset, survey(data), settings), flags, _LEFTMOST)
    is_table = settings.headings and flags.observable is None
    if flags.observable is not None:
        source = read_source(flags.observable, flags)
    elif len(plan.observables) > 1 and not is_table:
        raise InputError(
            f"This run measured {len(plan.observables)} observables. Name one with --observable."
        )
    else:
        source = Source(plan.observables[0], _LEFTMOST, flags.particles)
    if changes := verdict_options(source, flags):
        criteria = dataclasses.replace(settings.criteria or Criteria(), **changes)
        settings = dataclasses.replace(settings, criteria=criteria)
    elif flags.observable is not None:
        settings = dataclasses.replace(settings, criteria=None)
    if flags.postselect:
        symmetries = as_symmetries(sector_for_postselection(source), len(plan.qubits))
        settings = dataclasses.replace(settings, postselect=symmetries)
    if is_table and not settings.criteria:
        return show_result(Estimates(dataset, settings), flags, source.order_note)
    return show_result(settings.apply(dataset, source.observable), flags, source.order_note)


def report(flags: Flags) -> int:
    path = dss_hw.write_report(flags.folder, flags.out, csv=flags.csv)
    return show(flags.json, {"report": str(path)}, f"Wrote {path}")


def devices(flags: Flags) -> int:
    if flags.device is None and flags.plan is None:
        rows = [(name, device_line(dss_hw.load_device(name))) for name in virtual_processors()]
        rows.append(("ibm_NAME", "a snapshot of one of IBM's processors, such as ibm_kingston"))
        rows += [(shape, "cz, noiseless") for shape in SHAPES]
        rows.append(("FILE.toml", "your own device; dss-hw init copies out examples"))
        return show(flags.json, {"devices": dict(rows)}, aligned(rows))
    plan = flags.plan and dss_hw.Plan.load(
        Path(flags.plan) / "plan.npz" if Path(flags.plan).is_dir() else flags.plan
    )
    device = plan.device if flags.device is None else dss_hw.load_device(flags.device)
    qubits = [find_qubit(device, qubit) for qubit in plan.qubits] if plan else []
    if flags.plot:
        one_of("The ending of --plot", Path(flags.plot).suffix.lower(), (".png", ".svg", ".pdf"))
        draw = functools.partial(dss_hw.plot_device, device, qubits)
        figure_of(draw, (8, 5.5)).savefig(flags.plot, dpi=150)
    names = {"qubits": list(map(str, device.qubits)), "plan_qubits": list(map(str, qubits))}
    return show(flags.json, device_record(device) | names, device_text(device, qubits))


def _show_protocol(folder: Path, flags: Flags) -> int:
    result = ProtocolResult(Results.read(folder))
    changes = ("observable", "counts", "tolerance", "confidence", "first_excited", "mitigate")
    if flags.postselect or flags.terms or any(getattr(flags, name) is not None for name in changes):
        example = min((path.parent for path in folder.glob("**/run.json")), default="a subfolder")
        raise InputError(
            f"{folder} holds a whole protocol. To analyze with other options, name one run, such "
            f"as {example}."
        )
    return show(flags.json, result.to_dict(), repr(result))


def _dataset(path: Path, flags: Flags) -> "dss_hw.Dataset":
    is_zero_last = one_of("--bit-order", flags.bit_order, ("left", "right")) == "right"
    if flags.counts:
        dataset = _outcomes(path, flags, is_zero_last)
    elif path.is_file():
        dataset = dss_hw.Dataset(read_bases(path, is_zero_last=is_zero_last))
    else:
        dataset = dss_hw.Dataset.load(path, partial=flags.partial)
    if flags.out:
        dataset.save(flags.out)
    return dataset


def _outcomes(folder: Path, flags: Flags, is_zero_last: bool) -> "dss_hw.Dataset":
    """Read a list with, for each exported circuit, its counts or its list of bit strings."""
    plan, text = dss_hw.Plan.load(folder / "plan.npz"), read_text(flags.counts)
    with naming(flags.counts):
        entries: Any = parse_json(text)
        if not isinstance(entries, list) or not all(isinstance(e, dict | list) for e in entries):
            raise InputError(
                "expected a list with one entry for each circuit, in the order of shots.csv. "
                "Write {} for a circuit without shots."
            )
        counts = [e if isinstance(e, dict) else collections.Counter(map(str, e)) for e in entries]
        return dataset_from_counts(plan, counts, is_zero_last=is_zero_last)
