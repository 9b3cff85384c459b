"""The panels of a sweep's figure: curves, sites against time, and sites on the chip's map."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from dss_hw._display import first_few, plain
from dss_hw.experiments._estimates import EstimatesDisplay
from dss_hw.reporting._curves import Chart, Curve, alike, chart_of, is_for_sites
from dss_hw.reporting._maps import is_grid
from dss_hw.reporting._style import Draw

# Up to the first number of curves, each has its uncorrected values too. Beyond the second, colours
# no longer tell them apart.
_MOST_DETAILED, _MOST_CURVES = 3, 12
_MOST_LABELS, _MOST_ON_AXIS, _MOST_MAPS, _LONGEST_TITLE = 25, 50, 6, 48
_COLOURS_IN_CYCLE = 10
_PANEL = 5.6, 4.0
_GREY = "#5b6875"
_UNCORRECTED: dict[str, Any] = {"alpha": 0.7, "lw": 0.9, "ms": 5, "zorder": 1}
_COLOUR_BAR: dict[str, Any] = {"shrink": 0.85, "aspect": 30}
_MARKERS = {"raw": "x:", "readout-corrected": "+--"}


def plot_estimates(shown: EstimatesDisplay, columns: Sequence[int], ax: Axes | None) -> Axes:
    chart = chart_of(shown, columns)
    return draw_curves(chart, ax=ax) if ax else figure_with(list(panels(chart).values()))


def panels(chart: Chart) -> dict[str, Draw]:
    """Return what draws each panel on `ax`, by its caption. The first always has curves."""
    draws: dict[str, Draw] = {}
    for curves in alike(chart.curves):
        part, title = dataclasses.replace(chart, curves=curves), _title(curves)
        while title in draws:
            title += " "
        draws[title] = functools.partial(draw_curves, part, title)
        if is_for_sites(curves) and not part.is_one_point:
            draws[f"{title}, site by site"] = functools.partial(draw_sites, part, title)
        if is_for_sites(curves) and _is_worth_a_map(part):
            draws[f"{title}, on the chip"] = functools.partial(draw_maps, part, title)
    return draws


def figure_with(draws: Sequence[Draw]) -> Axes:
    """Draw panels in a new figure, and return the first one's axis."""
    import matplotlib.pyplot as plt  # Only here, since importing it picks a window system.

    columns = 2 if len(draws) == 4 else min(len(draws), 3)
    rows = math.ceil(len(draws) / columns)
    size = (columns * _PANEL[0], rows * _PANEL[1]) if len(draws) > 1 else None
    figure = plt.figure(figsize=size, layout="constrained")
    grid = figure.add_gridspec(rows, columns)
    axes = [figure.add_subplot(grid[number]) for number in range(len(draws))]
    for draw, ax in zip(draws, axes, strict=True):
        draw(ax=ax)
    plt.sca(axes[0])
    return axes[0]


def draw_curves(chart: Chart, title: str = "", *, ax: Axes) -> Axes:
    """Draw every curve with its standard errors, and a few with their uncorrected values too."""
    ax.set_ylabel(chart.ylabel)
    if title:
        ax.set_title(plain(title))
    if chart.is_one_point:
        return _draw_point(chart, ax)
    *earlier, last = stages = chart.stages
    is_detailed = len(chart.curves) <= _MOST_DETAILED
    style: dict[str, Any] = {"ms": 4, "lw": 1, "capsize": 2}
    if len(chart.curves) > _MOST_CURVES:
        style = {"ms": 2, "lw": 0.6, "alpha": 0.6}
    marks, names = ax.get_legend_handles_labels()
    legend, keys = [], dict(zip(names, marks, strict=True))
    for number, curve in enumerate(chart.curves):
        if len(chart.curves) > _COLOURS_IN_CYCLE:
            style["color"] = matplotlib.colormaps["viridis"](number / len(chart.curves))
        fmt, label = "o" if curve.exact else "o-", plain(curve.label)
        bars = ax.errorbar(curve.x, curve.values, curve.stderrs, fmt=fmt, label=label, **style)
        legend.append((bars, f"{label}, {last}" if is_detailed and earlier else label))
    for number, (curve, (bars, _)) in enumerate(zip(chart.curves, legend, strict=True)):
        colour = bars[0].get_color()
        for stage in earlier[::-1] if is_detailed else ():
            values, label = stages[stage][number], plain(f"{curve.label}, {stage}")
            ax.plot(curve.x, values, _MARKERS[stage], color=colour, label=label, **_UNCORRECTED)
            keys[stage] = Line2D([], [], marker=_MARKERS[stage][0], ls=_MARKERS[stage][1:], c=_GREY)
        if curve.exact:
            shade = _GREY if is_detailed else colour
            (keys["exact"],) = ax.plot(*np.transpose(curve.exact), color=shade, lw=0.8, zorder=0)
    if earlier and not is_detailed:
        ax.set_ylabel(f"{chart.ylabel}, {last}")
    _label_points(chart, ax)
    if len(chart.curves) <= _MOST_CURVES:
        handles, labels = zip(*legend, *zip(keys.values(), keys, strict=True), strict=True)
        beside: Any = {} if is_detailed else {"loc": "upper left", "bbox_to_anchor": (1, 1)}
        ax.legend(handles, labels, frameon=False, fontsize=8, **beside)
    return ax


def draw_heat_map(chart: Chart, values: Sequence[np.ndarray], ax: Axes) -> Any:
    """Draw a row for each curve and a column for each point, and return the image."""
    image = ax.imshow(np.array(values), aspect="auto", interpolation="nearest", **_colours(chart))
    step = math.ceil(len(chart.curves) / _MOST_LABELS)
    labels = [plain(curve.label) for curve in chart.curves[::step]]
    ax.set_yticks(range(0, len(chart.curves), step), labels, fontsize=7)
    _number_columns(chart, ax, _MOST_LABELS // 2)
    ax.set_xlabel(plain(chart.xlabel))
    return image


def draw_sites(chart: Chart, title: str, *, ax: Axes) -> None:
    """Draw sites against time, side by side for the raw values and after each correction."""
    stages = chart.stages
    axes = _divided(ax, 1, len(stages))
    for panel, (stage, values) in zip(axes, stages.items(), strict=True):
        image = draw_heat_map(chart, values, panel)
        _number_columns(chart, panel, _MOST_LABELS // 2 // len(stages))
        panel.set_title(stage.capitalize() if len(stages) > 1 else plain(title), fontsize="medium")
        panel.tick_params(labelleft=panel is axes[0], left=panel is axes[0])
    axes[0].figure.colorbar(image, ax=axes, label=chart.ylabel, **_COLOUR_BAR)


def draw_maps(chart: Chart, title: str, *, ax: Axes) -> None:
    """Draw each site's value on its qubit of the device, at a few points of the sweep."""
    places = np.array(_places(chart))
    (top, left), (bottom, right) = places.min(axis=0), places.max(axis=0)
    names, colours = _point_names(chart), _colours(chart)
    shown = np.linspace(0, len(names) - 1, min(len(names), _MOST_MAPS)).round().astype(int)
    rows = 2 if len(shown) > 3 else 1
    axes = _divided(ax, rows, math.ceil(len(shown) / rows), len(shown))
    for panel, point in zip(axes, shown, strict=True):
        cells = np.full((bottom - top + 1, right - left + 1), np.nan)
        cells[tuple((places - (top, left)).T)] = [curve.values[point] for curve in chart.curves]
        extent = left - 0.5, right + 0.5, bottom + 0.5, top - 0.5
        image = panel.imshow(cells, extent=extent, interpolation="nearest", **colours)
        panel.set_facecolor("#d5dbe2")  # White is the colour of 0.
        panel.spines[:].set_visible(True)
        panel.tick_params(labelsize=7, length=2)
        for axis in panel.xaxis, panel.yaxis:
            axis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1))
        text = title if chart.is_one_point else f"{chart.xlabel} = {names[point]}"
        panel.set_title(plain(text), fontsize="medium")
    axes[(rows - 1) * math.ceil(len(shown) / rows)].set(xlabel="Column", ylabel="Row")
    if chart.is_one_point:
        for (row, column), curve in zip(places, chart.curves, strict=True):
            name = plain(chart.sites[_support(curve)[0]])
            ink = "w" if abs(curve.values[0]) > 0.6 * colours["vmax"] else "k"
            axes[0].text(column, row, name, fontsize=7, color=ink, ha="center", va="center")
    *earlier, last = chart.stages
    label = f"{chart.ylabel}, {last}" if earlier else chart.ylabel
    axes[0].figure.colorbar(image, ax=axes, label=label, **_COLOUR_BAR)


def _draw_point(chart: Chart, ax: Axes) -> Axes:
    """With no sweep, the observables stand side by side."""
    *earlier, last = stages = chart.stages
    places, stderrs = range(len(chart.curves)), [curve.stderrs[0] for curve in chart.curves]
    values = [curve.values[0] for curve in chart.curves]
    bars = ax.errorbar(places, values, stderrs, fmt="o", ms=4, capsize=2, label=last)
    for stage in earlier:
        marker, colour = _MARKERS[stage][0], bars[0].get_color()
        ax.plot(places, np.ravel(stages[stage]), marker, label=stage, c=colour, **_UNCORRECTED)
    if len(places) <= _MOST_ON_AXIS:
        labels = [plain(curve.label) for curve in chart.curves]
        turn = 90 if len(places) > _MOST_DETAILED else 0
        ax.set_xticks(places, labels, rotation=turn, fontsize=8)
    ax.set(xlabel="Observable", xlim=(-1, len(places)))
    if earlier:
        ax.legend(frameon=False, fontsize=8)
    return ax


def _title(curves: Sequence[Curve]) -> str:
    names = list(dict.fromkeys(curve.name for curve in curves))
    if all(name.isdigit() for name in names):
        return f"Observables {first_few(names)}" if len(names) > 1 else f"Observable {names[0]}"
    if is_for_sites(curves):
        return ", ".join(filter(None, [f"{names[0]} to {names[-1]}", curves[0].case]))
    texts = (first_few(names, most) for most in (4, 3, 2))
    return next((text for text in texts if len(text) <= _LONGEST_TITLE), first_few(names, 1))


def _is_worth_a_map(chart: Chart) -> bool:
    """Single sites on a grid. Along a sweep, a chain says more as sites against time."""
    if not is_grid(chart.qubits) or len(_support(chart.curves[0])) != 1:
        return False
    places = _places(chart)
    couplers = sum(math.dist(a, b) == 1 for a, b in itertools.combinations(places, 2))
    return chart.is_one_point or couplers > 1.15 * len(places)


def _support(curve: Curve) -> list[int]:
    return [] if curve.operator is None else curve.operator.support


def _places(chart: Chart) -> list[tuple[int, int]]:
    qubits: list[Any] = [chart.qubits[_support(curve)[0]] for curve in chart.curves]
    return [(qubit.row, qubit.col) for qubit in qubits]


def _colours(chart: Chart) -> dict[str, Any]:
    """One scale for all stages and points, which is white at 0."""
    reach = max(np.nan_to_num(np.abs(values)).max() for values in chart.stages.values()) or 1
    return {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}


def _point_names(chart: Chart) -> list[str]:
    return [chart.ticks[int(x)] if chart.ticks else f"{x:.3g}" for x in chart.curves[0].x]


def _label_points(chart: Chart, ax: Axes) -> None:
    ax.set_xlabel(plain(chart.xlabel))
    if chart.ticks:
        _name_ticks(chart.ticks, ax, most=_MOST_LABELS, room=50)
    elif all(np.array_equal(curve.x, curve.x.round()) for curve in chart.curves):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))


def _number_columns(chart: Chart, ax: Axes, most: int) -> None:
    _name_ticks(_point_names(chart), ax, most=most, room=4 * most, fontsize=8)


def _name_ticks(names: Sequence[str], ax: Axes, *, most: int, room: int, **look: Any) -> None:
    """Label x = 0, 1 and so on, and turn the labels if they have more letters than `room`."""
    shown = names[:: (step := math.ceil(len(names) / most))]
    turn = 90 if len(shown) * max(map(len, shown)) > room else 0
    ax.set_xticks(range(0, len(names), step), list(map(plain, shown)), rotation=turn, **look)


def _divided(ax: Axes, rows: int, columns: int, count: int | None = None) -> list[Axes]:
    """Replace an axis by a grid of smaller ones."""
    figure, place = ax.figure, ax.get_subplotspec()
    assert place is not None
    ax.remove()
    grid = place.subgridspec(rows, columns)
    return [figure.add_subplot(grid[number]) for number in range(count or rows * columns)]
