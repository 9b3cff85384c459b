"""`run`, `nightly` and `init`."""

import concurrent.futures
import contextlib
import dataclasses
import functools
import multiprocessing
from collections.abc import Callable, Iterator
from pathlib import Path
from types import SimpleNamespace as Flags

import dss_hw
from dss_hw._display import aligned, counted, duration, rows_of
from dss_hw._errors import InputError, RunError, whole_number
from dss_hw._storage import write_atomically
from dss_hw.backends._choice import account_notes
from dss_hw.cli._main import show
from dss_hw.monitoring._history import read_history
from dss_hw.protocols._protocol import Protocol
from dss_hw.protocols._results import ProtocolResult, Results
from dss_hw.reporting._news import awaiting_baseline, by_age
from dss_hw.running._options import RunOptions

_PACKAGE = Path(__file__).parents[1]
# A wheel holds the examples inside the package; a checkout, beside it.
EXAMPLES = _PACKAGE / "_examples" if (_PACKAGE / "_examples").is_dir() else _PACKAGE.parent


def run(flags: Flags) -> int:
    if flags.dry_run:
        return _dry_run(flags)
    return _run(functools.partial(dss_hw.run_protocol, out=flags.out), flags)


def nightly(flags: Flags) -> int:
    return _run(functools.partial(dss_hw.nightly, store=flags.store), flags, flags.store)


def init(flags: Flags) -> int:
    """Copy the examples into the folder, overwriting nothing."""
    folder = Path(flags.folder)
    files = {
        folder / source.relative_to(EXAMPLES): source.read_bytes()
        for kind in ("protocols", "devices")
        for source in sorted((EXAMPLES / kind).iterdir())
    }
    for target, content in files.items():
        if target.exists() and (target.is_dir() or target.read_bytes() != content):
            raise InputError(
                f"{target} exists and differs from the example. Choose another folder."
            )
    for target, content in files.items():
        write_atomically(target, content)
    names = list(map(str, files))
    hint = f"\nTry: dss-hw run {folder / 'protocols' / 'molecule_energy.toml'}"
    return show(flags.json, {"files": names}, "\n".join([*names, hint]))


def _run(call: Callable[..., ProtocolResult], flags: Flags, store: Path | None = None) -> int:
    options = {name: getattr(flags, name) for name in ("device", "seed", "timeout")}
    with _executor(flags) as executor:
        result = call(flags.protocol, executor=executor, **options)
    try:
        report = str(dss_hw.write_report(store or result.folder))
    except RunError as error:
        if store is None:
            raise
        # Its alarms must still be told, and repeating the command would pay for another night.
        show(flags.json, result.to_dict(), repr(result))
        raise RunError(
            f"The night is saved, but its report is not ({error.__cause__}). Fix that, and run "
            f"dss-hw report {store}."
        ) from error
    young = by_age(read_history(store), Results.read(result.folder))[1] if store else []
    notes = [("Note", awaiting_baseline(young))] if young else []
    text = aligned([*rows_of(result), *notes, ("Report", report)])
    return show(flags.json, result.to_dict() | {"report": report}, text)


def _dry_run(flags: Flags) -> int:
    protocol = Protocol(flags.protocol, flags.device, RunOptions(seed=flags.seed))
    costs = [(step.table.name, step.dry_run()) for step in protocol.steps.values()]
    rows = [("Dry run", "nothing was submitted")]
    for name, cost in costs:
        sent = f"{counted(cost.circuits, 'circuit')} in {counted(cost.jobs, 'job')}"
        shots = counted(cost.shots, "shot")
        if cost.calibration_shots:
            shots += f" and {cost.calibration_shots:,} more for calibration"
        rows.append((name, f"{sent}; {shots}; {duration(cost.device_seconds)}"))
    experiments = [{"name": name} | dataclasses.asdict(cost) for name, cost in costs]
    notes = account_notes(protocol.sampler, sum(cost.device_seconds for _, cost in costs))
    rows += [("Note", note) for note in notes]
    return show(flags.json, {"experiments": experiments, "notes": list(notes)}, aligned(rows))


@contextlib.contextmanager
def _executor(flags: Flags) -> Iterator[concurrent.futures.Executor | None]:
    if flags.dask and flags.workers is not None:
        raise InputError("Give --workers or --dask, not both.")
    if flags.workers is not None:
        # A forked child would inherit the locks of this process's threads.
        spawn = multiprocessing.get_context("spawn")
        workers = whole_number("--workers", flags.workers, least=1, most=1024)
        with concurrent.futures.ProcessPoolExecutor(workers, spawn) as pool:
            yield pool
    elif flags.dask:
        try:
            import distributed
        except ImportError:
            raise InputError(
                '--dask needs the dask extra: pip install ".[dask]" in a clone.'
            ) from None
        try:
            client = distributed.Client(flags.dask, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise RunError(
                f"No Dask scheduler answers at {flags.dask}. Check the address."
            ) from error
        with client:
            yield client.get_executor(pure=False)
    else:
        yield None
