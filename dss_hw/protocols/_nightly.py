"""Unattended runs into a store, each compared with the nights before."""

import concurrent.futures
import datetime
import functools
from pathlib import Path

import cirq
import numpy as np

from dss_hw._progress import log
from dss_hw._text import PathLike
from dss_hw.devices._adapters import DeviceLike
from dss_hw.experiments._experiment import child_seed
from dss_hw.protocols._drift import Series, find_drift
from dss_hw.protocols._history import SERIES_KEY, night_folders, read_history, update_index
from dss_hw.protocols._plan_cache import cached_plan
from dss_hw.protocols._protocol import STARTED_FILE, Protocol, start_of
from dss_hw.protocols._protocol_file import DriftTable
from dss_hw.protocols._results import (
    RESULTS_FILE,
    Drift,
    ProtocolResult,
    Results,
)
from dss_hw.running._folder import locked
from dss_hw.running._options import RunOptions

# Data from an older attempt would mix two states of the device into one night.
_RESUME_WITHIN = datetime.timedelta(hours=18)
_FAMILIES = {"readout_01": "readout", "readout_10": "readout", "coupler_error": "coupler"}


def nightly(
    path: PathLike,
    store: PathLike,
    *,
    device: DeviceLike | None = None,
    seed: int | None = None,
    sampler: cirq.Sampler | None = None,
    executor: concurrent.futures.Executor | None = None,
    progress: bool = True,
) -> ProtocolResult:
    """Run a protocol as the next night in `store`, or finish the last one, and look for drift.

    The options are those of `run_protocol`. Each night derives its own seed from `seed`.
    """
    protocol = Protocol(
        path, device, RunOptions(sampler=sampler, seed=seed, executor=executor, progress=progress)
    )
    store = Path(store)
    with locked(store):
        folder = _tonight(store, protocol)
        with locked(folder):
            update_index(store)
            own_seed = child_seed(protocol.seed, _number(folder))
            supplier = functools.partial(cached_plan, store / "plans")
            result = protocol.run(folder, own_seed, unattended=True, supplier=supplier)
            result.drift = _drift(store, result, protocol.file.drift)
            result.write()
            update_index(store)
    return ProtocolResult(result)


def _number(folder: Path) -> int:
    return int(folder.name.partition("-")[0])


def _tonight(store: Path, protocol: Protocol) -> Path:
    now, folders = datetime.datetime.now(datetime.UTC), night_folders(store)
    if folders and not ((last := folders[-1]) / RESULTS_FILE).exists():
        if not (last / STARTED_FILE).exists():
            return last
        start = start_of(last)
        is_recent = now - datetime.datetime.fromisoformat(start["started"]) < _RESUME_WITHIN
        if is_recent and start["protocol"] == protocol.digest:
            log.info("Resuming %s", last)
            return last
        log.warning("Leaving %s unfinished: it is too old, or of another protocol.", last)
    return store / "nights" / f"{_number(folders[-1]) + 1 if folders else 1:05}-{now:%Y-%m-%d}"


def _drift(store: Path, result: Results, settings: DriftTable) -> list[Drift]:
    history = read_history(store)
    rows = history.groupby(SERIES_KEY).indices
    values, stderrs, alarmed = (history[name].to_numpy() for name in ("value", "stderr", "alarm"))
    tonight = [(outcome, metric) for outcome in result.outcomes for metric in outcome.metrics]
    series = []
    for outcome, metric in tonight:
        past = rows.get((outcome.name, metric.metric, metric.subject, outcome.context), [])
        own_values = np.append(values[past], metric.value).astype(float)
        own_stderrs = np.append(stderrs[past], metric.stderr).astype(float)
        series.append(Series(_FAMILIES.get(metric.metric), own_values, own_stderrs, alarmed[past]))
    alarms = []
    for alarm in find_drift(series, settings.false_alarms, settings.baseline_nights):
        outcome, metric = tonight[alarm.series]
        change = alarm.kind, alarm.before, alarm.after, alarm.significance
        alarms.append(Drift(outcome.name, metric.metric, metric.subject, *change))
    return alarms
