"""One metric over the nights: the bulk of the chip as a band, and by name what stands out."""

from typing import Any

import matplotlib.dates
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from dss_hw._display import plain
from dss_hw.protocols._metric_kinds import Kind, Worse
from dss_hw.reporting._style import ALARM, FAINT, INK

_COLOURS = (INK, "#e07b00", "#23804a", "#8e44ad", "#00a0b0", "#8c564b")
# Alarms and values of this many last nights decide which lines are named.
_RECENT = 7
# A part stands out if its recent values are this many times as bad as the median one's.
_OUTSTANDING = 1.8
# With more nights, markers and error bars would hide the line.
_MOST_MARKED = 40


def draw_trend(rows: pd.DataFrame, kind: Kind, *, ax: Axes, title: str = "") -> None:
    """Draw rows of `read_history` that share a metric."""
    rows = _dated_and_named(rows, kind)
    values = rows.pivot_table("value", "night", "line", aggfunc="last", dropna=False)
    dates = rows.groupby("night")["date"].first()
    alarms = _mark_whole_chip(rows, dates, ax) if kind.part else rows[rows["alarm"]]
    named = list(values.columns)
    if len(named) > len(_COLOURS):
        named = _outstanding(values, rows, alarms, kind)
    for name, colour in zip(named, _COLOURS, strict=False):
        _draw_line(rows[rows["line"] == name], name, colour, ax)
    if len(named) < len(values.columns) and kind.part:
        low, median, high = np.nanquantile(values, [0.1, 0.5, 0.9], axis=1)
        ax.plot(
            dates, median, color="#1c2530", lw=1.8, marker=_marker(len(dates)), ms=3, label="Median"
        )
        label = f"80% of {len(values.columns)}"
        ax.fill_between(dates, low, high, color=FAINT, alpha=0.4, lw=0, label=label)
    elif len(named) < len(values.columns):
        ax.plot([], [], " ", label=f"{len(values.columns) - len(named):,} more not drawn")
    if not (alarms := alarms[alarms["line"].isin(named) | bool(kind.part)]).empty:
        ring: dict[str, Any] = {"ms": 9, "mfc": "none", "mew": 1.6, "color": ALARM, "zorder": 4}
        ax.plot(alarms["date"], alarms["value"], "o", label="Alarm", **ring)
    _mark_new_series(rows, ax)
    _label_axes(dates, kind, ax)
    # These come last, since a bar that reaches zero must not decide the scale.
    for name, colour in zip(named, _COLOURS, strict=False):
        _draw_errors(rows[rows["line"] == name], colour, ax)
    ax.set_title(plain(title))


def _dated_and_named(rows: pd.DataFrame, kind: Kind) -> pd.DataFrame:
    nights, starts = rows["started"].factorize()
    line = rows["subject"]
    if rows["experiment"].nunique() > 1:
        line = rows["experiment"] + ": " + line
    return rows.assign(
        date=pd.to_datetime(starts, utc=True, format="ISO8601").tz_localize(None)[nights],
        line=line,
        value=kind.factor * rows["value"],
        stderr=kind.factor * rows["stderr"],
    )


def _mark_whole_chip(rows: pd.DataFrame, dates: pd.Series, ax: Axes) -> pd.DataFrame:
    """Draw a bar for each night on which every part alarmed, and return the other alarms."""
    counts = rows.groupby("night")["alarm"].agg(["all", "size"])
    nights = counts.index[counts["all"] & (counts["size"] > 2)]
    for number, night in enumerate(nights):
        label = None if number else "Whole chip"
        ax.axvline(dates[night], color=ALARM, alpha=0.3, lw=4, zorder=0, label=label)
    return rows[rows["alarm"] & ~rows["night"].isin(nights)]


def _outstanding(
    values: pd.DataFrame, rows: pd.DataFrame, alarms: pd.DataFrame, kind: Kind
) -> list[str]:
    """Return the lines with a recent alarm, then the worst, then those with an earlier alarm."""
    recent = values.tail(_RECENT).median().dropna()
    if kind.part:
        ranked = kind.badness(recent).sort_values(ascending=False).index
        times_worse = kind.times_worse(recent[ranked], kind.usual(recent))
        worst = [*ranked[:1], *ranked[times_worse > _OUTSTANDING]][:4]
    else:
        moves = abs(recent - values.median()) / rows.groupby("line")["stderr"].median()
        worst = list(moves.sort_values(ascending=False).index)
    latest = alarms.iloc[::-1]
    is_recent = latest["night"].isin(values.index[-_RECENT:])
    names = [*latest["line"][is_recent], *worst, *latest["line"]]
    return list(dict.fromkeys(names))[: len(_COLOURS)]


def _draw_line(rows: pd.DataFrame, name: str, colour: str, ax: Axes) -> None:
    """Values of different contexts are not comparable, and are not joined."""
    marker, label = _marker(len(rows)), plain(name if len(name) < 28 else f"{name[:26]}…")
    for number, (_, series) in enumerate(rows.groupby("context", sort=False)):
        style: dict[str, Any] = {"color": colour, "lw": 1.2 if marker else 0.8, "ms": 3}
        style["marker"] = "o" if len(series) == 1 else marker
        ax.plot(series["date"], series["value"], label=None if number else label, **style)


def _draw_errors(rows: pd.DataFrame, colour: str, ax: Axes) -> None:
    for _, series in rows.groupby("context", sort=False):
        x, y, errors = series["date"], series["value"], series["stderr"]
        if _marker(len(rows)):
            ax.errorbar(x, y, errors, fmt="none", color=colour, lw=0.9, capsize=1.5)
        else:
            ax.fill_between(x, y - errors, y + errors, color=colour, alpha=0.2, lw=0)


def _marker(nights: int) -> str:
    return "o" if nights <= _MOST_MARKED else ""


def _mark_new_series(rows: pd.DataFrame, ax: Axes) -> None:
    starts = rows.drop_duplicates(["experiment", "context"])
    later = starts[starts.duplicated("experiment")]["date"]
    for number, date in enumerate(later):
        ax.axvline(date, color=FAINT, ls=":", lw=1, label=None if number else "New series")


def _label_axes(dates: pd.Series, kind: Kind, ax: Axes) -> None:
    if dates.max() - dates.min() < pd.Timedelta(seconds=5):
        ax.set_xlim(dates.min() - pd.Timedelta(days=2), dates.max() + pd.Timedelta(days=2))
    locator = matplotlib.dates.AutoDateLocator(minticks=2, maxticks=9)
    ax.xaxis.set_major_locator(locator)
    formatter = matplotlib.dates.ConciseDateFormatter(locator)
    formatter.formats[2] = formatter.zero_formats[2] = "%d %b"
    formatter.offset_formats[2] = "%Y"
    ax.xaxis.set_major_formatter(formatter)
    low, high = ax.dataLim.intervaly
    if kind.worse is Worse.UP and 0 < 10 * low < high:
        ax.set_yscale("log")
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter(NullFormatter())
    ax.set(xlabel="Date (UTC)", ylabel=plain(kind.label))
    ax.grid(axis="y", color="#e9eef4")
    ax.set_axisbelow(True)
    ax.errorbar([], [], [], fmt="none", color=FAINT, capsize=1.5, label="Standard error")
    ax.legend(frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
