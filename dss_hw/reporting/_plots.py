"""Plots on a matplotlib axis. Each function draws on `ax`, or on a new one, and returns it."""

from collections.abc import Sequence
from typing import Any

import cirq
import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from dss_hw._display import first_few, with_error
from dss_hw._errors import InputError
from dss_hw.analysis._estimate import Estimate, mean_of
from dss_hw.analysis._verification import Verification, spread_in
from dss_hw.devices._adapters import DeviceLike, load_device
from dss_hw.devices._device import Calibration, coupler, readout_error
from dss_hw.protocols._results import Point, ProtocolResult, outcomes_of

INK, ALARM, FAINT = "#1f5fa8", "#c2362b", "#9aa5b1"
_LEAST_SHOWN_ERROR = 1e-4


def plot_device(
    device: DeviceLike, qubits: Sequence[cirq.Qid] = (), *, ax: Axes | None = None
) -> Axes:
    """Draw readout and coupler errors as a heat map, and number a plan's `qubits` in order."""
    device, ax = load_device(device), _axis(ax)
    calibration, graph = device.calibration or Calibration(), device.graph
    where = _positions(graph)
    size = min(420, 17_000 / max(len(graph), 1))
    links = LineCollection([[where[a], where[b]] for a, b in graph.edges], colors=FAINT, zorder=1)
    links.set_linewidth(4 if len(graph.edges) < 3 * len(graph) else 1.5)
    ax.add_collection(links)
    x, y = np.array([where[qubit] for qubit in graph]).T
    dots = ax.scatter(x, y, s=size, c="white", edgecolors=FAINT, zorder=2)
    readout = [readout_error(calibration, qubit) for qubit in graph]
    gates = [calibration.coupler_error.get(coupler(a, b), 0) for a, b in graph.edges]
    for artist, errors, colours, label in (
        (links, gates, "Blues", "Coupler error"),
        (dots, readout, "Oranges", "Readout error"),
    ):
        if any(errors):
            shown = np.maximum(errors, _LEAST_SHOWN_ERROR)
            artist.set(facecolor=None) if artist is dots else artist.set(color=None)
            artist.set(array=shown, cmap=colours, norm=LogNorm(shown.min() / 2, shown.max() * 1.2))
            bar = ax.figure.colorbar(
                artist, ax=ax, label=label, shrink=0.7, format=lambda v, _: f"{100 * v:g}%"
            )
            bar.set_ticks(LogLocator(subs=(1, 2, 5)))
            bar.ax.yaxis.set_minor_formatter(NullFormatter())
    for number, qubit in enumerate(qubits):
        if qubit not in where:
            raise InputError(
                f"{device.name} has no qubit {qubit}. Draw the plan on its own device."
            )
        x, y = where[qubit]
        ax.scatter(x, y, 1.3 * size, facecolors="none", edgecolors="k", linewidths=1.6, zorder=3)
        ax.text(x, y, str(number), ha="center", va="center_baseline", fontsize=7, weight="bold")
    if all(isinstance(qubit, cirq.GridQubit) for qubit in graph):
        ax.set(xlabel="Column", ylabel="Row", aspect="equal")
        ax.invert_yaxis()
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(MaxNLocator(integer=True))
    else:
        for qubit in graph:
            ax.annotate(
                str(qubit),
                where[qubit],
                (0, -21),
                textcoords="offset points",
                ha="center",
                fontsize=8,
                parse_math=False,
            )
        ax.margins(0.15)
        ax.set_axis_off()
    ax.set_title(device.name, parse_math=False)
    return ax


def plot_terms(estimate: Estimate, *, most: int = 30, ax: Axes | None = None) -> Axes:
    """Draw the values of the largest terms, with standard errors and 95% bounds."""
    ax = _axis(ax)
    terms = estimate.terms.sort_values("coefficient", key=abs, ascending=False, kind="stable").head(
        most
    )
    places = np.arange(len(terms))
    ax.errorbar(places, terms["value"], terms["bound"], fmt="none", color=FAINT, label="95% bound")
    ax.errorbar(
        places, terms["value"], terms["stderr"], fmt="o", ms=4, color=INK, label="Standard error"
    )
    ax.set_xticks(
        places,
        [_short(label) for label in terms["label"]],
        rotation=90,
        family="monospace",
        fontsize=8,
    )
    ax.set(ylabel="⟨P⟩", ylim=(-1.2, 1.2), title="Largest terms")
    ax.legend(frameon=False, fontsize=8)
    return ax


def plot_sweep(result: ProtocolResult, experiment: str, *, ax: Axes | None = None) -> Axes:
    """Draw an experiment's values, or its var[H], against the first swept parameter.

    A small circuit's exact curve is drawn too.
    """
    results = [
        r for o in outcomes_of(result) if o.name == experiment for r in o.results if r.parameters
    ]
    if not results:
        raise InputError(f"The result has no swept experiment {experiment!r}. Check the name.")
    ax, symbol = _axis(ax), next(iter(results[0].parameters))
    shown = "variance" if "variance" in results[0].quantities else "value"
    exact = next(o.noiseless for o in outcomes_of(result) if o.name == experiment)
    curves: dict[str, list[Point]] = {}
    for point in results:
        rest = [f"{name}={value:g}" for name, value in point.parameters.items() if name != symbol]
        curves.setdefault(", ".join([point.observable, *rest]), []).append(point)
    for label, points in curves.items():
        x, parts = [p.parameters[symbol] for p in points], [p.quantities[shown] for p in points]
        drawn = ax.errorbar(
            x,
            [p.value for p in parts],
            [p.stderr for p in parts],
            fmt="o" if label in exact else "o-",
            ms=4,
            label=_plain(label),
        )
        colour, before = drawn[0].get_color(), [part.value for part in parts]
        for name, marker, values in (
            ("as prepared", "+", [part.prepared_value for part in parts]),
            ("raw", "x", [part.raw_value for part in parts]),
        ):
            if values != before:
                ax.plot(
                    x, values, marker, color=colour, alpha=0.6, label=_plain(f"{label}, {name}")
                )
            before = values
        if label in exact:
            ax.plot(
                *np.transpose(exact[label]), color=FAINT, zorder=0, label=_plain(f"{label}, exact")
            )
    ax.set(
        xlabel=_plain(symbol),
        ylabel="var[H]" if shown == "variance" else "Value",
        title=_plain(experiment),
    )
    ax.legend(frameon=False, fontsize=8)
    return ax


def plot_extrapolation(result: Estimate | Verification, *, ax: Axes | None = None) -> Axes:
    """Draw the value, or var[H], at each level of noise, with the fit and its end at no noise."""
    quantity = spread_in(result) if isinstance(result, Verification) else mean_of(result)
    if (fit := quantity.profile.fit) is None:
        raise InputError("This result was not extrapolated. Measure it with extrapolate=True.")
    ax, (levels, values, stderrs) = _axis(ax), np.transpose(quantity.profile.levels)
    grid = np.linspace(0, levels[-1], 41)
    ax.plot(grid, [fit(level) for level in grid], color=FAINT, label="Fit")
    ax.errorbar(levels, values, stderrs, fmt="o", ms=4, color=INK, label="Measured")
    end = f"Extrapolated: {with_error(quantity.value, quantity.stderr)}"
    ax.errorbar(0, quantity.value, quantity.stderr, fmt="D", ms=5, color=ALARM, label=end)
    ax.set_xticks([0, *levels])
    ax.set(xlabel="The preparation's noise, in multiples", title="Extrapolation")
    ax.set_ylabel("var[H]" if isinstance(result, Verification) else "Value")
    ax.legend(frameon=False, fontsize=8)
    return ax


def plot_sweep_errors(result: ProtocolResult, experiment: str, *, ax: Axes | None = None) -> Axes:
    """Draw the first observable's distance from its exact curve, which the curve's scale hides."""
    (outcome,) = (o for o in outcomes_of(result) if o.name == experiment)
    ax, (name, curve) = _axis(ax), next(iter(outcome.noiseless.items()))
    points = [point for point in outcome.results if point.observable == name]
    (symbol,), exact = points[0].parameters, {pair[0]: pair[1] for pair in curve}
    x, parts = (
        [p.parameters[symbol] for p in points],
        [list(p.quantities.values())[-1] for p in points],
    )
    truth = np.array([exact[angle] for angle in x])
    ax.axhline(0, color=FAINT, label="Exact")
    ax.errorbar(
        x,
        [p.value for p in parts] - truth,
        [p.stderr for p in parts],
        fmt="o",
        ms=4,
        color=INK,
        label="Corrected",
    )
    if any(part.prepared_value != part.value for part in parts):
        ax.plot(x, [p.prepared_value for p in parts] - truth, "+", color=INK, label="As prepared")
    ax.plot(x, [p.raw_value for p in parts] - truth, "x", color=INK, alpha=0.6, label="Raw")
    ax.set(xlabel=_plain(symbol), ylabel="Measured − exact", title=_plain(name))
    ax.legend(frameon=False, fontsize=8)
    return ax


def plot_trend(
    history: pd.DataFrame, metric: str, subject: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw one metric of `read_history` night by night, with its alarms marked.

    Without a `subject`, every qubit or coupler is a faint line.
    """
    rows = history[
        (history["metric"] == metric) & ((history["subject"] == subject) | (subject is None))
    ]
    if rows.empty:
        column = "subject" if metric in set(history["metric"]) else "metric"
        raise InputError(
            f"The history has no {metric} of {subject or 'anything'}. Its {column} column holds "
            f"{first_few(history[column].unique().tolist(), 8)}."
        )
    ax, is_rate = _axis(ax), metric.startswith(("readout", "coupler"))
    rows = rows.assign(number=rows["night"].str.partition("-")[0].astype(int))
    series = [own for _, own in rows.groupby(["experiment", "subject", "context"])]
    if subject is None and is_rate:
        ax.add_collection(
            LineCollection(
                [own[["number", "value"]].to_numpy() for own in series],
                colors=FAINT,
                alpha=0.5,
                linewidths=0.7,
            )
        )
        ax.plot(rows.groupby("number")["value"].median(), "o-", color=INK, ms=3, label="Median")
    else:
        for own in series:
            ax.errorbar(own["number"], own["value"], own["stderr"], fmt="o-", color=INK, ms=4)
    if not (alarms := rows[rows["alarm"]]).empty:
        ax.plot(
            alarms["number"],
            alarms["value"],
            "o",
            ms=11,
            mfc="none",
            mew=2,
            color=ALARM,
            label="Alarm",
        )
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize=8, loc="upper left")
    if is_rate:
        ax.yaxis.set_major_formatter(lambda value, _: f"{100 * value:.3g}%")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="Night", title=_plain(metric if subject is None else f"{metric} of {subject}"))
    return ax


def _axis(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # Only here, since importing it picks a window system.

    return plt.subplots(layout="constrained")[1]


def _positions(graph: nx.Graph) -> dict[cirq.Qid, Any]:
    if all(isinstance(qubit, cirq.GridQubit) for qubit in graph):
        return {qubit: (qubit.col, qubit.row) for qubit in graph}
    is_sparse = nx.is_connected(graph) and 2 < len(graph) <= 300 and nx.density(graph) < 0.6
    return dict((nx.kamada_kawai_layout if is_sparse else nx.circular_layout)(graph))


def _short(label: str) -> str:
    return (
        label
        if len(label) <= 16
        else " ".join(f"{p}{i}" for i, p in enumerate(label) if p != "I")[:24]
    )


def _plain(text: str) -> str:
    """Keep matplotlib from reading a user's dollar signs as mathematics."""
    return text.replace("$", r"\$")
