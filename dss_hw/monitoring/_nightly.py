"""Unattended runs into a store, each compared with the nights before."""

import concurrent.futures
import contextlib
import datetime
import functools
from pathlib import Path

from dss_hw._errors import InputError
from dss_hw._progress import log
from dss_hw._seeds import child_seed
from dss_hw._text import PathLike
from dss_hw.backends._backend import SamplerLike
from dss_hw.backends._choice import cancel_jobs_in
from dss_hw.devices._adapters import DeviceLike
from dss_hw.devices._measured import last_checked_name
from dss_hw.monitoring._alarms import judge
from dss_hw.monitoring._history import night_folders, results_in, update_index
from dss_hw.monitoring._plan_cache import cached_plan
from dss_hw.protocols._protocol import STARTED_FILE, Protocol, start_of
from dss_hw.protocols._results import RESULTS_FILE, ProtocolResult
from dss_hw.running._folder import locked
from dss_hw.running._options import RunOptions

# Data from an older attempt would mix two states of the device into one night.
_RESUME_WITHIN = datetime.timedelta(hours=18)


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
