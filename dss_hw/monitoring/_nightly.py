"""Unattended runs into a store, each compared with the nights before."""

import concurrent.futures
import contextlib
import datetime
import functools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from dss_hw._errors import InputError
from dss_hw._progress import log
from dss_hw._seeds import child_seed
from dss_hw._text import PathLike
from dss_hw.backends._backend import SamplerLike
from dss_hw.backends._choice import cancel_jobs_in
from dss_hw.devices._adapters import DeviceLike
from dss_hw.devices._measured import Findings, last_checked_name
from dss_hw.monitoring._baselines import MEMORY, Series
from dss_hw.monitoring._comparison import Alarm
from dss_hw.monitoring._drift import find_drift
from dss_hw.monitoring._history import (
    SERIES_KEY,
    histories_before,
    night_folders,
    results_in,
    update_index,
)
from dss_hw.monitoring._plan_cache import cached_plan
from dss_hw.protocols._metric_kinds import kind_of
from dss_hw.protocols._protocol import STARTED_FILE, Protocol, start_of
from dss_hw.protocols._protocol_file import DriftTable
from dss_hw.protocols._results import (
    RESULTS_FILE,
    WHOLE_CHIP,
    Drift,
    Outcome,
    ProtocolResult,
    Results,
)
from dss_hw.running._folder import locked
from dss_hw.running._options import RunOptions

# Data from an older attempt would mix two states of the device into one night.
_RESUME_WITHIN = datetime.timedelta(hours=18)
# A coupler with more error than this is near the end of what can be measured, and may flicker.
_WORKING = 0.1


def nightly(
    path: PathLike,
    store: PathLike,
    *,
    device: DeviceLike | None = None,
    seed: int | None = None,
    sampler: SamplerLike | None = None,
    executor: concurrent.futures.Executor | None = None,
    timeout: float | None = None,
    progress: bool = True,
) -> ProtocolResult:
    """Run a protocol as the next night in `store`, or finish the last one, and look for drift.

    The options are those of `run_protocol`. Each night derives its own seed from `seed`.
    """
    running = RunOptions(sampler=sampler, seed=seed, executor=executor, progress=progress)
    protocol = Protocol(path, device, running, timeout)
    store = Path(store)
    with locked(store):
        if (before := last_checked_name(store)) not in (None, protocol.device_name):
            log.warning(
                "%s holds nights of %s, and this one is on %s. Reports and --device follow the "
                "last night, so give each device a store of its own.",
                *(store, before, protocol.device_name or "no device"),
            )
        folder = _tonight(store, protocol)
        with locked(folder):
            update_index(store)
            night_seed = child_seed(protocol.seed, _number(folder))
            supplier = functools.partial(cached_plan, store / "plans")
            result = protocol.run(folder, night_seed, supplier, unattended=True)
            judge(store, result, protocol.file.drift)
            result.write()
            update_index(store)
    return ProtocolResult(result)


def _number(folder: Path) -> int:
    return int(folder.name.partition("-")[0])


def _is_unfinished(night: Path) -> bool:
    if not (night / RESULTS_FILE).exists():
        return True
    return any(o.interrupted for result in results_in([night]) for o in result.outcomes)


def _tonight(store: Path, protocol: Protocol) -> Path:
    now, folders = datetime.datetime.now(datetime.UTC), night_folders(store)
    if folders and _is_unfinished(last := folders[-1]):
        if not (last / STARTED_FILE).exists():
            return last
        with contextlib.suppress(InputError):  # A night whose start is damaged cannot be told.
            start = start_of(last)
            is_recent = now - datetime.datetime.fromisoformat(start["started"]) < _RESUME_WITHIN
            if is_recent and start["protocol"] == protocol.digest:
                log.info("Resuming %s", last)
                return last
        log.warning("Leaving %s unfinished: it is too old, or of another protocol.", last)
    if folders:
        cancel_jobs_in(folders[-1], protocol.sampler)
    return store / "nights" / f"{_number(folders[-1]) + 1 if folders else 1:05}-{now:%Y-%m-%d}"


def judge(store: Path, result: Results, settings: DriftTable) -> None:
    """Hold each metric against its series, and fill in the night's `drift` and `worse_tonight`."""
    tonight = [(outcome, metric) for outcome in result.outcomes for metric in outcome.metrics]
    series: list[Series] = []
    losses: list[Drift] = []
    histories = histories_before(store, result, MEMORY)
    for outcome, history in zip(result.outcomes, histories, strict=True):
        series += _series_of(outcome, history)
        losses += _losses(outcome, history, result.folder)

    def named(alarm: Alarm) -> Drift:
        outcome, metric = tonight[alarm.series]
        subject, stderr = metric.subject, metric.stderr
        if alarm.is_whole_chip:
            stderrs = [m.stderr for m in outcome.metrics if m.metric == metric.metric]
            subject, stderr = WHOLE_CHIP, float(np.median(stderrs))
        change = alarm.kind, alarm.before, alarm.after, alarm.significance, stderr
        return Drift(outcome.name, metric.metric, subject, *change, list(map(named, alarm.also)))

    alarms, worse = find_drift(series, settings.false_alarms, settings.baseline_nights)
    result.drift, result.worse_tonight = [*losses, *map(named, alarms)], list(map(named, worse))


def _losses(outcome: Outcome, history: pd.DataFrame, night: Path) -> list[Drift]:
    """A coupler that dies gives no value to compare, and must not pass for a quiet night."""
    rows = history[history["metric"] == "coupler_error"]
    last = rows[(rows["night"] == history["night"].max()) & (rows["value"] < _WORKING)]
    measured = [metric.subject for metric in outcome.metrics if metric.metric == "coupler_error"]
    gone = last[~last["subject"].isin(measured)]
    if gone.empty or (outcome.kind, outcome.status) != ("device", "done"):
        return []
    # The others were left out, not tried.
    gone = gone[gone["subject"].isin(Findings.read(night / outcome.folder).failed)]
    lost = list(gone[["subject", "value", "stderr"]].itertuples(index=False))
    if len(lost) > max(len(last) / 2, 2):
        lost = [(WHOLE_CHIP, float(gone["value"].median()), float(gone["stderr"].median()))]
    return [
        Drift(outcome.name, "coupler_error", subject, "lost", value, None, None, stderr)
        for subject, value, stderr in lost
    ]


def _series_of(outcome: Outcome, history: pd.DataFrame) -> Iterator[Series]:
    rows, (nights, names) = history.groupby(SERIES_KEY).indices, history["night"].factorize()
    columns = history[["value", "stderr", "alarm"]].to_numpy(float)
    for metric in outcome.metrics:
        past, table = rows.get(outcome.series_of(metric), []), np.full((len(names) + 1, 3), np.nan)
        table[nights[past]], table[-1, :2] = columns[past], (metric.value, metric.stderr)
        kind = kind_of(metric.metric)
        family = (outcome.name, metric.metric) if kind.part else None
        yield Series(family, table[:, 0], table[:, 1], table[:-1, 2] == 1, kind.worse)
