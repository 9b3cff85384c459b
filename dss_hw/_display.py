"""Summaries that print well in a terminal and in a notebook."""

import html
import math
from collections.abc import Iterable, Sequence

Row = tuple[str, str]


class Summarized:
    """Gives `repr` and a notebook's display from one list of labelled rows."""

    def _rows(self) -> list[Row]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return aligned(self._rows())

    def _repr_html_(self) -> str:
        row = '<tr><th style="text-align:left">{}</th><td style="text-align:left">{}</td></tr>'
        rows = (row.format(*map(html.escape, cells)) for cells in self._rows())
        return f"<table>{''.join(rows)}</table>"


def rows_of(summarized: Summarized) -> list[Row]:
    return summarized._rows()


def aligned(rows: Sequence[Row]) -> str:
    width = max(len(label) for label, _ in rows)
    return "\n".join(f"{label:{width}}  {text}" for label, text in rows)


def with_error(value: float, error: float) -> str:
    """Write "−8.908 ± 0.031": two digits of the error, and the value to the same place."""
    if not 1e-12 < error < math.inf:
        return f"{value:.10g} ± {0 if error <= 1e-12 else error:g}"
    return f"{value:.{_places(error)}f} ± {error:.{_places(error)}f}"


def to_error(value: float, error: float) -> str:
    """Write the value alone, to the place that `with_error` would, or to ten digits if exact."""
    return f"{value:z.{_places(error)}f}" if 1e-12 < error < math.inf else f"{value:z.10g}"


def digits_to_tell_apart(values: Iterable[float], least: int) -> int:
    """Return enough significant digits to show the values' spread, even for 5 GHz ± 1 Hz."""
    finite = [value for value in values if math.isfinite(value)]
    size = max(map(abs, finite), default=0)
    spread = max(finite, default=0) - min(finite, default=0)
    return max(least, 3 + math.ceil(math.log10(size / spread))) if spread > 1e-12 * size else least


def _places(error: float) -> int:
    return max(0, 1 - math.floor(math.log10(error)))


def plain(text: str) -> str:
    """Keep matplotlib from reading dollar signs as mathematics, or hiding a label such as _y."""
    text = text.replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" + text if text.startswith("_") else text


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(texts: Sequence[str]) -> str:
    """Write "1, 3 and 5"."""
    return " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def duration(seconds: float, measured: float | None = None) -> str:
    """Write the cost model's seconds, after those by the processor's clock if it gave any."""
    text = f"{_seconds(seconds)} by the cost model"
    if measured is None:
        return text
    return f"{_seconds(measured)} by the processor's clock, and {text}"


def _seconds(seconds: float) -> str:
    hours = f" ({seconds / 3600:.1f} hours)" if seconds >= 3600 else ""
    return f"{seconds:,.{1 if seconds < 10 else 0}f} s{hours}"


def first_few(names: Sequence[object], most: int = 4) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more
