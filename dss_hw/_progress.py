"""Progress on stderr: a bar in a terminal or notebook, and lines with a forecast elsewhere."""

import contextlib
import contextvars
import importlib.util
import logging
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import rich.console
import rich.progress

from dss_hw._options import Options, option

log = logging.getLogger("dss_hw")

Advance = Callable[[float], None]
# A function gives a label that changes as the work goes on.
Label = str | Callable[[], str]

_FIRST_LINE_SECONDS, _LONGEST_SILENCE = 15.0, 45.0


@dataclass(frozen=True, eq=False, kw_only=True)
class ProgressOption(Options):
    """The option that every long-running function has."""

    progress: bool = option(True, "Show progress on stderr.")


class _Task:
    """Steps of about equal length. Work within a step counts as a share of that step."""

    def __init__(self, total: float | None, show: Advance) -> None:
        self._total, self._show = total, show
        self._done, self._lock = 0.0, threading.Lock()

    def advance(self, steps: float) -> None:
        with self._lock:
            self._done += steps
            self.show_within(0)

    def show_within(self, share: float) -> None:
        if self._total:
            self._show(min(round((self._done + share) / self._total, 9), 1))


_running: contextvars.ContextVar[_Task | None] = contextvars.ContextVar("task", default=None)


@contextlib.contextmanager
def progress_bar(label: Label, total: int | None, show: bool) -> Iterator[Advance]:
    """Yield a function that advances the bar. A bar within another only moves the outer one."""
    with contextlib.ExitStack() as stack:
        if not (task := _within_step(total)) and show:
            console = rich.console.Console(stderr=True)
            text = label if callable(label) else lambda: label
            display = _bar(text, total, console) if _can_draw(console) else _lines(text)
            task = _Task(total, stack.enter_context(display))
        stack.callback(_running.reset, _running.set(task))
        yield task.advance if task else lambda _: None


def step_in_parts(total: int) -> Advance:
    """Return a function that counts parts of the running bar's step. Any thread may call it."""
    return task.advance if (task := _within_step(total)) else lambda _: None


def _within_step(total: int | None) -> _Task | None:
    outer = _running.get()
    return outer and _Task(total, outer.show_within)


def _can_draw(console: rich.console.Console) -> bool:
    if console.is_jupyter:
        # Without widgets, rich only warns and leaves empty outputs behind.
        return importlib.util.find_spec("ipywidgets") is not None
    return console.is_terminal


@contextlib.contextmanager
def _bar(
    label: Callable[[], str], total: int | None, console: rich.console.Console
) -> Iterator[Advance]:
    with rich.progress.Progress(console=console, transient=True) as bar:
        task = bar.add_task(label(), total=total and 1)
        yield lambda share: bar.update(task, completed=share, description=label())


@contextlib.contextmanager
def _lines(label: Callable[[], str]) -> Iterator[Advance]:
    """Log each quarter, and a forecast by the clock, which speaks even while one step lasts."""
    done, start, ended = 0.0, time.monotonic(), threading.Event()

    def show(share: float) -> None:
        nonlocal done
        before, done = done, max(done, share)
        if int(4 * before) < int(4 * done) and (done == 1 or time.monotonic() > start + 1):
            log.info("%s: %d%%", label(), 100 * done)

    def forecast() -> None:
        pause = _FIRST_LINE_SECONDS
        while not ended.wait(pause):
            # Where logging is not set up, only a warning reaches stderr.
            is_heard = log.isEnabledFor(logging.INFO) and log.hasHandlers()
            text = _forecast(done, time.monotonic() - start)
            log.log(logging.INFO if is_heard else logging.WARNING, "%s: %s", label(), text)
            pause = min(2 * pause, _LONGEST_SILENCE)

    (speaker := threading.Thread(target=forecast, daemon=True)).start()
    try:
        yield show
    finally:
        ended.set()
        speaker.join()


def _forecast(done: float, seconds: float) -> str:
    if not 0 < done < 1:
        return f"still at work after {_roughly(seconds)}"
    left = _roughly(seconds * (1 - done) / done)
    return f"{int(100 * done)}% after {_roughly(seconds)}, with about {left} to go"


def _roughly(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} minutes" if seconds < 5400 else f"{seconds / 3600:.1f} hours"
