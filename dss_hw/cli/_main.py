"""The commands and their flags. Their work is imported only when one runs, to keep help quick."""

import gc
import importlib
import logging
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Annotated, Any

import typer
import typer.core

from dss_hw._errors import InputError, RunError
from dss_hw.cli import _options as flag

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


class _WithoutTypes:
    """Leaves out the Python type, such as <bool>, that Typer shows for switches and arguments."""

    def get_params(self, ctx: Any) -> list[Any]:
        parameters: list[Any] = super().get_params(ctx)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", True):
                parameter.display_type_rich = lambda ctx: None
        return parameters


class _Group(_WithoutTypes, typer.core.TyperGroup):
    """The `dss-hw` program, whose help shows no Python types."""


class _Command(_WithoutTypes, typer.core.TyperCommand):
    """One of its commands, whose help shows none either."""


app = typer.Typer(
    cls=_Group,
    help="Measure expectation values on quantum processors, with derandomized shallow shadows, "
    "error mitigation and energy-variance verification.",
    epilog="Exit status: 0 done, 1 failed, 2 bad input, 3 drift or refuted, 4 inconclusive.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
)
command = app.command(cls=_Command)


def _print_version(wanted: bool) -> None:
    if wanted:
        import importlib.metadata

        print(f"dss-hw {importlib.metadata.version('dss-hw')}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def _imported(name: str) -> ModuleType:
    """Import with the garbage collector at rest, and keep what was loaded out of its sight.

    Cirq and its libraries make a great many objects that live to the end. Searching them for
    cycles again and again would take a quarter of a short command's time.
    """
    if name not in sys.modules and gc.isenabled():
        gc.disable()
        try:
            importlib.import_module(name)
            gc.freeze()
        finally:
            gc.enable()
    return importlib.import_module(name)


def _delegate(module: str, context: typer.Context) -> None:
    """Call the function named like the command, with its flags as attributes."""
    work = getattr(_imported(f"dss_hw.cli.{module}"), context.command.name or "")
    raise typer.Exit(work(SimpleNamespace(**context.params)))


# fmt: off
@command
def estimate(
    context: typer.Context, file: flag.File, state: flag.States, param: flag.SweptParam = None,
    format: flag.Format = None, qubit_order: flag.QubitOrder = None, key: flag.Key = None,
    particles: flag.Particles = None,
    device: flag.Device = None, gate: flag.Gate = None, qubits: flag.Qubits = None,
    exclude: flag.Exclude = None, project: flag.Project = None, config: flag.Config = None,
    shots: flag.Shots = None, hits: flag.Hits = None, precision: flag.Precision = None,
    seconds: flag.Seconds = None,
    depth: flag.Depth = "1", reference: flag.Reference = "auto",
    max_circuits: flag.MaxCircuits = None, effort: flag.Effort = "default",
    seed: flag.Seed = None, ideal: flag.Ideal = False, mitigate: flag.Mitigate = None,
    extrapolate: flag.Extrapolate = False, timeout: flag.Timeout = None,
    optimize: flag.Optimize = True,
    postselect: flag.Postselect = False, out: flag.Out = None, dry_run: flag.DryRun = False,
    terms: flag.Terms = 0, json: flag.Json = False,
    method: flag.Method = "optimized", epsilon: flag.Epsilon = None, weights: flag.Weights = None,
) -> None:
    """Measure an observable's expectation value in a state, with 1000 shots by default."""
    _delegate("_measuring", context)


@command
def verify(
    context: typer.Context, file: flag.File, state: flag.State, param: flag.Param = None,
    tolerance: flag.Tolerance = None, confidence: flag.Confidence = None,
    first_excited: flag.FirstExcited = None, max_shots: flag.MaxShots = None,
    format: flag.Format = None, qubit_order: flag.QubitOrder = None, key: flag.Key = None,
    particles: flag.Particles = None,
    device: flag.Device = None, gate: flag.Gate = None, qubits: flag.Qubits = None,
    exclude: flag.Exclude = None, project: flag.Project = None, config: flag.Config = None,
    shots: flag.Shots = None, hits: flag.Hits = None, precision: flag.Precision = None,
    seconds: flag.Seconds = None,
    depth: flag.Depth = "1", reference: flag.Reference = "auto",
    max_circuits: flag.MaxCircuits = None, effort: flag.Effort = "default",
    seed: flag.Seed = None, ideal: flag.Ideal = False, mitigate: flag.Mitigate = None,
    extrapolate: flag.Extrapolate = False, timeout: flag.Timeout = None,
    optimize: flag.Optimize = True,
    postselect: flag.Postselect = False, out: flag.Out = None, dry_run: flag.DryRun = False,
    json: flag.Json = False,
    method: flag.Method = "optimized",
) -> None:
    """Test for an eigenstate by its energy variance, with 100,000 shots by default."""
    _delegate("_measuring", context)


@command
def minimize(
    context: typer.Context, file: flag.File, state: flag.Ansatz, seconds: flag.NeededSeconds,
    start: flag.Start = None,
    format: flag.Format = None, qubit_order: flag.QubitOrder = None, key: flag.Key = None,
    particles: flag.Particles = None,
    device: flag.Device = None, gate: flag.Gate = None, qubits: flag.Qubits = None,
    exclude: flag.Exclude = None, project: flag.Project = None, config: flag.Config = None,
    depth: flag.Depth = "1", reference: flag.Reference = "auto", effort: flag.Effort = "default",
    seed: flag.Seed = None, ideal: flag.Ideal = False, mitigate: flag.Mitigate = None,
    extrapolate: flag.Extrapolate = False, timeout: flag.Timeout = None,
    optimize: flag.Optimize = True,
    postselect: flag.Postselect = False, out: flag.Out = None, dry_run: flag.DryRun = False,
    json: flag.Json = False,
) -> None:
    """Run a VQE: train a circuit's parameters for the lowest energy."""
    _delegate("_measuring", context)


@command
def plan(
    context: typer.Context, file: flag.File, state: flag.OptionalState = None,
    param: flag.Param = None,
    target: flag.Target = "mean", out: flag.PlanOut = None, export: flag.Export = None,
    export_format: flag.ExportFormat = "cirq", optimize: flag.Optimize = True,
    format: flag.Format = None, qubit_order: flag.QubitOrder = None, key: flag.Key = None,
    particles: flag.Particles = None,
    device: flag.Device = None, gate: flag.Gate = None, qubits: flag.Qubits = None,
    exclude: flag.Exclude = None, project: flag.Project = None, config: flag.Config = None,
    shots: flag.Shots = None, hits: flag.Hits = None, precision: flag.Precision = None,
    depth: flag.Depth = "1", reference: flag.Reference = "auto",
    max_circuits: flag.MaxCircuits = None, effort: flag.Effort = "default",
    seed: flag.Seed = None, json: flag.Json = False,
    method: flag.Method = "optimized", epsilon: flag.Epsilon = None, weights: flag.Weights = None,
) -> None:
    """Choose measurement settings and predict the error, without running anything."""
    _delegate("_measuring", context)


@command
def analyze(
    context: typer.Context, folder: flag.Analyzed, observable: flag.Observable = None,
    counts: flag.Counts = None, bit_order: flag.BitOrder = "left", partial: flag.Partial = False,
    format: flag.Format = None, qubit_order: flag.QubitOrder = None, key: flag.Key = None,
    particles: flag.Particles = None, mitigate: flag.Mitigate = None,
    postselect: flag.Postselect = False, tolerance: flag.Tolerance = None,
    confidence: flag.Confidence = None, first_excited: flag.FirstExcited = None,
    terms: flag.Terms = 0, json: flag.Json = False,
) -> None:
    """Analyze saved data again, from the folder alone."""
    _delegate("_inspecting", context)


@command
def run(
    context: typer.Context, protocol: flag.ProtocolPath, out: flag.Out = None,
    device: flag.Device = None, seed: flag.Seed = None, dry_run: flag.DryRun = False,
    timeout: flag.Timeout = None, workers: flag.Workers = None, dask: flag.Dask = None,
    json: flag.Json = False,
) -> None:
    """Run a protocol's experiments into runs/NAME, or resume them, and write a report."""
    _delegate("_protocols", context)


@command
def nightly(
    context: typer.Context, protocol: flag.ProtocolPath, store: flag.Store,
    device: flag.Device = None, seed: flag.Seed = None, workers: flag.Workers = None,
    dask: flag.Dask = None, timeout: flag.Timeout = None, json: flag.Json = False,
) -> None:
    """Run a protocol unattended, and compare the result with earlier nights."""
    _delegate("_protocols", context)


@command
def report(
    context: typer.Context, folder: flag.Reported, out: flag.ReportOut = None, csv: flag.Csv = None,
    json: flag.Json = False,
) -> None:
    """Write a report on saved results, as one HTML page."""
    _delegate("_inspecting", context)


@command
def devices(
    context: typer.Context, device: flag.DrawnDevice = None, plan: flag.MarkedPlan = None,
    plot: flag.Plot = None, json: flag.Json = False,
) -> None:
    """List the devices, or draw one with its errors."""
    _delegate("_inspecting", context)


@command
def init(
    context: typer.Context, folder: flag.ExamplesFolder = Path(), json: flag.Json = False,
) -> None:
    """Copy the example protocols and device files into a folder."""
    _delegate("_protocols", context)
# fmt: on


def _show_warning(message: Warning | str, *where: object, **more: object) -> None:
    """Leave out the line of source that Python would print, which means nothing in a shell."""
    print(f"dss-hw: Warning: {message}", file=sys.stderr)


class _StderrHandler(logging.StreamHandler):
    """A log handler that writes to whatever `sys.stderr` is at the time."""

    def emit(self, record: logging.LogRecord) -> None:
        # A progress bar replaces sys.stderr while it shows, so as to put other lines above itself.
        self.stream = sys.stderr
        super().emit(record)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. Set DSS_HW_DEBUG to see tracebacks."""
    log, handler = logging.getLogger("dss_hw"), _StderrHandler()
    handler.setFormatter(
        logging.Formatter("%(message)s" if sys.stderr.isatty() else "%(asctime)s %(message)s")
    )
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            app(arguments, prog_name="dss-hw")
    except SystemExit as stop:
        if stop.code == INTERRUPTED:
            print("dss-hw: Interrupted. A run that has a folder resumes from it.", file=sys.stderr)
        return int(stop.code or 0)
    except Exception as error:
        if os.environ.get("DSS_HW_DEBUG"):
            raise
        is_expected = isinstance(error, InputError | RunError | OSError)
        cause = error if is_expected else f"{error!r}. Set DSS_HW_DEBUG=1 to see where."
        print(f"dss-hw: {cause}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    finally:
        log.removeHandler(handler)
    return 0
