"""`run`, `nightly` and `init`."""

import concurrent.futures
import contextlib
import dataclasses
import multiprocessing
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace as Flags

import dss_hw
from dss_hw._display import aligned, duration, rows_of
from dss_hw._errors import InputError, RunError, whole_number
from dss_hw.cli._output import show
from dss_hw.protocols._examples import copy_examples


def run(flags: Flags) -> int:
    if flags.dry_run:
        return _dry_run(flags)
    with _executor(flags) as executor:
        result = dss_hw.run_protocol(
            flags.protocol, out=flags.out, device=flags.device, seed=flags.seed, executor=executor
        )
    return _show(result, result.folder, flags)


def nightly(flags: Flags) -> int:
    with _executor(flags) as executor:
        result = dss_hw.nightly(
            flags.protocol, flags.store, device=flags.device, seed=flags.seed, executor=executor
        )
    return _show(result, flags.store, flags)


def init(flags: Flags) -> int:
    files = [str(path) for path in copy_examples(Path(flags.folder))]
    hint = f"\nTry: dss-hw run {Path(flags.folder) / 'protocols' / 'molecule_energy.toml'}"
    return show(flags.json, {"files": files}, "\n".join([*files, hint]))


def _show(result: "dss_hw.ProtocolResult", folder: Path, flags: Flags) -> int:
    report = str(dss_hw.write_report(folder))
    return show(
        flags.json,
        result.to_dict() | {"report": report},
        aligned([*rows_of(result), ("Report", report)]),
    )


def _dry_run(flags: Flags) -> int:
    from dss_hw.protocols._protocol import Protocol
    from dss_hw.running._options import RunOptions

    protocol = Protocol(flags.protocol, flags.device, RunOptions(seed=flags.seed))
    counts = [step.dry_run() for step in protocol.steps.values()]
    rows = [("Dry run", "nothing was submitted")] + [
        (
            c.name,
            f"{c.jobs:,} jobs, {c.circuits:,} circuits, {c.shots:,} shots and "
            f"{c.calibration_shots:,} for calibration; {duration(c.device_seconds)}",
        )
        for c in counts
    ]
    return show(flags.json, {"experiments": list(map(dataclasses.asdict, counts))}, aligned(rows))


@contextlib.contextmanager
def _executor(flags: Flags) -> Iterator[concurrent.futures.Executor | None]:
    if flags.dask and flags.workers is not None:
        raise InputError("Give --workers or --dask, not both.")
    if flags.workers is not None:
        # A forked child would inherit the locks of this process's threads.
        spawn = multiprocessing.get_context("spawn")
        with concurrent.futures.ProcessPoolExecutor(
            whole_number("--workers", flags.workers, least=1, most=1024), spawn
        ) as pool:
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
