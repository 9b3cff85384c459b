"""Plots on a matplotlib axis. Each function draws on `ax`, or on a new one, and returns it."""

from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from dss_hw._display import first_few, plain, with_error
from dss_hw._errors import InputError
from dss_hw.analysis._estimate import Estimate, mean_of
from dss_hw.analysis._verification import Verification, variance_in
from dss_hw.devices._adapters import DeviceLike, load_device
from dss_hw.devices._device import Calibration, coupler, coupler_name, readout_error
from dss_hw.observables._naming import abridged
from dss_hw.protocols._metric_kinds import kind_of
from dss_hw.protocols._results import ProtocolResult, outcomes_of
from dss_hw.reporting._maps import cells_of, is_grid, positions
from dss_hw.reporting._panels import figure_with
from dss_hw.reporting._style import FAINT, INK
from dss_hw.reporting._sweeps import draw_sweep, sweep_panels
from dss_hw.reporting._tables import largest_terms
from dss_hw.reporting._trends import draw_trend
from dss_hw.reporting._verdict import draw_shares, draw_variance_map, draw_verdict
from dss_hw.running._data import RunData
from dss_hw.training._minimization import TrainingRecord

_LEAST_SHOWN_ERROR = 1e-4
_MEASURING = "#00c853"
_MARGIN = 2


def plot_device(
    device: DeviceLike | Verification, qubits: Sequence[cirq.Qid] = (), *, ax: Axes | None = None
) -> Axes:
    """Draw a device's errors and a plan's `qubits`, or each qubit's share of a verdict's var[H].

    For the shares, give a `Verification` in place of the device.
    """
    if isinstance(device, Verification):
        return draw_variance_map(device, ax=_axis(ax))
    device, ax = load_device(device), _axis(ax)
    calibration, graph = device.calibration or Calibration(), device.graph
    where = positions(graph)
    size = min(420, 13_000 / max(len(graph), 1))
    is_in_rows = not is_grid(graph) and cells_of(graph) is not None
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
            if artist is dots:
                artist.set(facecolor=None)
            else:
                artist.set(color=None)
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
    if is_grid(graph):
        ax.set(xlabel="Column", ylabel="Row", aspect="equal")
        ax.invert_yaxis()
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(MaxNLocator(integer=True))
    elif is_in_rows:
        beside: dict[str, Any] = {"textcoords": "offset points", "fontsize": 4.5, "color": "#444"}
        for qubit in graph:
            ax.annotate(str(qubit.x), where[qubit], (0.42 * size**0.5,) * 2, **beside)
        ax.set_aspect("equal")
        ax.invert_yaxis()
        ax.set_axis_off()
    else:
        below: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "fontsize": 8}
        for qubit in graph:
            ax.annotate(plain(str(qubit)), where[qubit], (0, -21), **below)
        ax.margins(0.15)
        ax.set_axis_off()
    ax.set_title(device.name, parse_math=False)
    return ax


def draw_layout(data: RunData, *, ax: Axes) -> None:
    """Frame the preparation's couplers and dot the measurement's, so that their colours show."""
    plan, where = data.plan, positions(data.plan.device.graph)
    plot_device(plan.device, plan.qubits, ax=ax)
    names = {name for footprint in data.footprints for name in footprint.couplers}
    edges = plan.device.graph.edges
    if framed := [(where[a], where[b]) for a, b in edges if coupler_name(coupler(a, b)) in names]:
        frames = LineCollection(framed, colors="k", linewidths=7, zorder=0.9, label="Preparation")
        ax.add_collection(frames)
    pairs = {(a, b) for clifford in plan.cliffords for a, b, _ in clifford.all_pairs()}
    if pairs:
        ends = np.array([[where[plan.qubits[i]] for i in pair] for pair in sorted(pairs)])
        x, y = ends.mean(axis=1).T
        ax.scatter(x, y, 20, c=_MEASURING, edgecolors="w", zorder=4, label="Measurement")
    if cells_of(plan.device.graph):
        # The couplers of a few qubits would be lost on a whole chip.
        used, chip = np.array([where[q] for q in plan.qubits]), np.array(list(where.values()))
        low = np.maximum(used.min(axis=0) - _MARGIN, chip.min(axis=0)) - 0.5
        high = np.minimum(used.max(axis=0) + _MARGIN, chip.max(axis=0)) + 0.5
        ax.set(xlim=(low[0], high[0]), ylim=(high[1], low[1]))
    if framed or pairs:
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=2, frameon=False)


def plot_terms(
    estimate: Estimate | Verification, *, most: int = 30, ax: Axes | None = None
) -> Axes:
    """Draw the largest terms' expectation values or, for a `Verification`, shares of var[H]."""
    if isinstance(estimate, Verification):
        return draw_shares(estimate, most, ax=_axis(ax))
    ax, terms = _axis(ax), largest_terms(estimate, most)
    places, values = np.arange(len(terms)), terms["value"]
    ax.errorbar(places, values, terms["bound"], fmt="none", color=FAINT, label="95% bound")
    ax.errorbar(places, values, terms["stderr"], fmt="o", ms=4, color=INK, label="Standard error")
    texts = [plain(abridged(term)) for term in terms["term"]]
    ax.set_xticks(places, texts, rotation=90, fontsize=8)
    ax.set(ylabel="⟨P⟩", ylim=(-1.2, 1.2), title="Largest terms")
    ax.legend(frameon=False, fontsize=8)
    return ax


def plot_sweep(result: ProtocolResult, experiment: str, *, ax: Axes | None = None) -> Axes:
    """Draw a protocol's experiment against its first swept parameter.

    Unlike observables get their own panels, and the first is returned. A given `ax` takes them all,
    as a heat map if there are more than ten. A small circuit's exact curve is drawn too.
    """
    for outcome in outcomes_of(result):
        if outcome.name == experiment and outcome.results and outcome.results[0].parameters:
            if ax is not None:
                return draw_sweep(outcome, ax=ax)
            return figure_with(list(sweep_panels(outcome, result.folder).values()))
    raise InputError(f"The result has no swept experiment {experiment!r}. Check the name.")


def plot_extrapolation(result: Estimate | Verification, *, ax: Axes | None = None) -> Axes:
    """Draw the zero-noise extrapolation and, for a `Verification`, its interval and tolerance.

    A verification can be drawn even if it was not extrapolated.
    """
    if isinstance(result, Verification):
        return draw_verdict(result, ax=draw_fit(result, ax=_axis(ax)))
    if mean_of(result).profile.fit is None:
        raise InputError("This result was not extrapolated. Measure it with extrapolate=True.")
    return draw_fit(result, ax=_axis(ax))


def draw_fit(result: Estimate | Verification, *, ax: Axes) -> Axes:
    quantity = variance_in(result) if isinstance(result, Verification) else mean_of(result)
    if (fit := quantity.profile.fit) is None:
        return ax
    scale_factors, values, stderrs = np.transpose(quantity.profile.points)
    grid = np.linspace(0, scale_factors[-1], 41)
    ax.plot(grid, [fit(scale_factor) for scale_factor in grid], color=FAINT, label="Fit")
    ax.errorbar(scale_factors, values, stderrs, fmt="o", ms=4, color=INK, label="Measured")
    end = f"Extrapolated: {with_error(quantity.value, quantity.stderr)}"
    ax.errorbar(0, quantity.value, quantity.stderr, fmt="D", ms=4, color="k", label=end)
    ax.set_xticks([0, *scale_factors], [f"{factor:.3g}" for factor in (0, *scale_factors)])
    ax.set(xlabel="Noise scale factor", title="Zero-noise extrapolation")
    ax.set_ylabel("var[H]" if isinstance(result, Verification) else "Expectation value")
    ax.legend(frameon=False, fontsize=8)
    return ax


def plot_trend(
    history: pd.DataFrame, metric: str, subject: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw one metric of `read_history` against the date, with its drift alarms.

    Without a `subject`, a large chip is a band around its median, with lines for what stands out.
    """
    is_wanted = (history["subject"] == subject) | (subject is None)
    rows = history[(history["metric"] == metric) & is_wanted]
    if rows.empty:
        column = "subject" if metric in set(history["metric"]) else "metric"
        raise InputError(
            f"The history has no {metric} of {subject or 'anything'}. Its {column} column holds "
            f"{first_few(history[column].unique().tolist(), 8)}."
        )
    title = metric if subject is None else f"{metric} of {subject}"
    draw_trend(rows, kind_of(metric), ax=(ax := _axis(ax)), title=title)
    return ax


def plot_training(record: TrainingRecord, *, ax: Axes | None = None) -> Axes:
    ax, last = _axis(ax), record.estimate
    x, y, error = (record.history[name] for name in ("device_seconds", "energy", "stderr"))
    ax.errorbar(x, y, error, fmt="o-", ms=3, lw=1, capsize=2, label="While training")
    label = "Final estimate"
    if last.value != last.prepared_value:
        label += ", extrapolated"
    ax.errorbar(record.seconds, last.value, last.stderr, fmt="s", capsize=2, label=label)
    ax.set(xlabel="Device time (s)", ylabel="Energy")
    ax.legend(frameon=False)
    return ax


def _axis(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # Only here, since importing it picks a window system.

    return plt.subplots(layout="constrained")[1]
