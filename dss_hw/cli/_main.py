"""The `dss-hw` program. A command's work is imported only when one runs, to keep help quick."""

import gc
import importlib
import inspect
import json
import logging
import math
import os
import sys
import warnings
from collections.abc import Sequence
from types import ModuleType, SimpleNamespace
from typing import Annotated, Any

import typer
import typer.core

from dss_hw._errors import InputError, RunError
from dss_hw.cli._commands import COMMANDS, Command

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
_EXIT_STATUS = {"failed": FAILED, "refuted": 3, "drift": 3, "inconclusive": 4}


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


def _register(name: str, command: Command) -> None:
    def delegate(context: typer.Context, **_: Any) -> None:
        work = getattr(_imported(f"dss_hw.cli.{command.module}"), name)
        raise typer.Exit(work(SimpleNamespace(**context.params)))

    signature = inspect.signature(delegate)
    parameters = [signature.parameters["context"], *command.flags]
    delegate.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    app.command(name, cls=_Command, help=command.help)(delegate)


for name, command in COMMANDS.items():
    _register(name, command)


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


def show(as_json: bool, fields: dict[str, Any], text: str) -> int:
    """Print a command's result, and return the exit status that goes with it."""
    output = json.dumps(_finite(fields), indent=1) if as_json else text
    # A cron job's locale may lack ± and σ.
    encoding = sys.stdout.encoding or "utf-8"
    print(output.encode(encoding, "replace").decode(encoding))
    return _EXIT_STATUS.get(fields.get("verdict") or fields.get("status", ""), 0)


def _finite(value: Any) -> Any:
    """JSON has no infinity and no NaN."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
