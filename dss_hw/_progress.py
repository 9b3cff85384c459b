"""Progress on stderr: a bar in a terminal or notebook, plain log records everywhere."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import rich.console
import rich.progress

from dss_hw._options import Options, option

log = logging.getLogger("dss_hw")


@dataclass(frozen=True, eq=False, kw_only=True)
class ProgressOption(Options):
    progress: bool = option(True, "Show progress on stderr.")


@contextlib.contextmanager
def progress_bar(label: str, total: int | None, show: bool) -> Iterator[Callable[[int], None]]:
    """Yield a function that advances the bar."""
    console = rich.console.Console(stderr=True)
    if show and (console.is_terminal or console.is_jupyter):
        with rich.progress.Progress(console=console, transient=True) as bar:
            task = bar.add_task(label, total=total)
            yield lambda steps: bar.advance(task, steps)
        return
    done = 0

    def advance(steps: int) -> None:
        nonlocal done
        before, done = done, done + steps
        if show and total and 4 * before // total < 4 * done // total:
            log.info("%s: %d%%", label, 100 * done // total)

    yield advance
