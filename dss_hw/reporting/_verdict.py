"""A verification's pictures: the interval beside the tolerance, and the shares of var[H]."""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.patches import Circle

from dss_hw._display import counted, plain, with_error
from dss_hw.analysis._variance_by_term import stands_out
from dss_hw.analysis._verification import Verification, variance_in
from dss_hw.devices._device import coupler, coupler_name, qubit_name
from dss_hw.observables._naming import abridged
from dss_hw.reporting._maps import PITCH, Geometry, cells_of
from dss_hw.reporting._style import ALARM, FAINT, VERDICT_COLOURS
from dss_hw.running._dataset import data_of

# Where the measured values reach this many times the verdict's range, that range is magnified.
_MAGNIFIED_FROM = 3
_REDS = ListedColormap(matplotlib.colormaps["Reds"](np.linspace(0.1, 0.9, 128)))


def mark_interval(x: float, ends: Sequence[float], level: float, verdict: str, ax: Axes) -> None:
    """Draw the confidence interval of var[H], as a bar in its verdict's colour."""
    (low, high), label = ends, f"{100 * level:g}% interval: {verdict}"
    ax.vlines(x, low, high, VERDICT_COLOURS[verdict], label=label, lw=9, alpha=0.5, zorder=1)


def mark_tolerance(tolerance: float, ax: Axes) -> None:
    """A line and no green band, since a value below it is not yet a pass."""
    ax.axhline(tolerance, color="k", ls="--", lw=1, label=f"Tolerance: {tolerance:g}")
    ax.update_datalim([(0, 0)], updatex=False)
    ax.autoscale_view()


def draw_verdict(check: Verification, *, ax: Axes) -> Axes:
    """Add the interval and the tolerance to an extrapolation's plot, or draw them alone."""
    (low, high), part = check.variance_interval, check.variance
    if variance_in(check).profile.fit is None:
        label = f"Measured: {with_error(part.value, part.stderr)}"
        ax.errorbar(0, part.value, part.stderr, fmt="D", ms=5, color="k", label=label)
        ax.set(xticks=[], xlim=(-1, 2.5), ylabel="var[H]")
    elif ax.get_ylim()[1] > _MAGNIFIED_FROM * max(high, check.tolerance):
        ax.set_ylim(top=1.2 * ax.get_ylim()[1], auto=False)
        ax.set_ylim(bottom=min(low, part.value - part.stderr, 0) - 0.04 * ax.get_ylim()[1])
        inset = ax.inset_axes((0.11, 0.56, 0.17, 0.36), xticks=[], xlim=(-1, 1))
        inset.errorbar(0, part.value, part.stderr, fmt="D", ms=4, color="k")
        mark_interval(0, (low, high), check.confidence, check.verdict, inset)
        mark_tolerance(check.tolerance, inset)
        inset.set_title("At zero noise", fontsize=8, pad=3)
        inset.tick_params(labelsize=8)
        inset.spines[:].set_visible(True)
        inset.margins(y=0.1)
    mark_interval(0, (low, high), check.confidence, check.verdict, ax)
    mark_tolerance(check.tolerance, ax)
    title = check.verdict.capitalize()
    if seconds := check.seconds_to_settle:
        title += f":\nabout {seconds:,.0f} more seconds would settle it"
    elif check.verdict == "inconclusive" and check.shots_to_settle is None:
        title += ":\nmore time would not settle it"
    ax.set_title(title, color=VERDICT_COLOURS[check.verdict])
    where: dict[str, Any] = {}
    if ax.child_axes:  # Beside an inset, the legend stands just above the tolerance's line.
        where = {"loc": "lower right", "bbox_to_anchor": (1, check.tolerance)}
        where["bbox_transform"] = ax.get_yaxis_transform()
    ax.legend(edgecolor="none", fontsize=8, **where)
    return ax


def draw_shares(check: Verification, most: int, *, ax: Axes) -> Axes:
    """Draw the largest shares as bars. Those that noise could explain are grey."""
    terms = check.terms.assign(clear=stands_out(check.terms)).dropna()
    shown = terms.sort_values(["clear", "variance"], ascending=False, kind="stable")[:most]
    shown = shown.reset_index(drop=True)
    for clear, colour, label in (True, ALARM, "Clearly"), (False, FAINT, "Not clearly"):
        if len(group := shown[shown["clear"] == clear]):
            bars = {"xerr": group["stderr"], "error_kw": {"lw": 0.8}, "color": colour}
            ax.barh(group.index, group["variance"], label=f"{label} above 0", **bars)
    texts = [plain(abridged(term)) for term in shown["term"]]
    ax.set_yticks(shown.index, texts, fontsize=8 if len(shown) <= 20 else 7)
    ax.set_ylim(max(len(shown), 4) - 0.3, -0.7)
    ax.axvline(0, color="k", lw=0.8)
    room_for_legend = 2 * max(shown["variance"][-2:], default=0)
    ax.set_xlim(right=max(ax.get_xlim()[1], room_for_legend, _least_scale(check)))
    ax.set_title(f"Shares of var[H]: {len(shown)} of {counted(len(check.terms), 'term')}")
    ax.set_xlabel("Share of var[H], with its standard error" + _unknown(check))
    if len(shown):
        ax.legend(frameon=False, fontsize=8, loc="lower right")
    return ax


def draw_variance_map(check: Verification, *, ax: Axes) -> Axes:
    """Spread each clear share evenly over its term's qubits, and the couplers between them."""
    data, terms = data_of(check.dataset), check.terms[stands_out(check.terms)]
    qubits, device = data.plan.qubits, data.plan.device
    acts = np.array([[p != "I" for p in label] for label in terms["label"]], float)
    acts = acts.reshape(len(terms), len(qubits))
    shares = acts.T @ (acts * (terms["variance"].to_numpy() / acts.sum(axis=1))[:, None])
    letter = {qubit: number for number, qubit in enumerate(qubits)}
    edges = list(device.graph.subgraph(qubits).edges)
    layout = Geometry(map(qubit_name, qubits), [coupler_name(coupler(*edge)) for edge in edges])
    places = np.array([layout.places[qubit_name(qubit)] for qubit in qubits]) / PITCH
    if not layout.is_grid and (cells := cells_of(device.graph)):
        # Only the whole chip shows where its rows lie.
        places = np.array([cells[qubit] for qubit in qubits], float)
    pairs = np.array([(letter[a], letter[b]) for a, b in edges], int).reshape(-1, 2)
    darkest = max(shares.max(), _least_scale(check))
    scale = ScalarMappable(Normalize(0, darkest), _REDS)

    def colours(values: np.ndarray, none: str) -> list[Any]:
        return [tuple(scale.to_rgba(value)) if value else none for value in values]

    links, by_qubit = shares[tuple(pairs.T)], shares.diagonal()
    look = {"colors": colours(links, "#d5dbe2"), "linewidths": np.where(links > 0, 5, 1.5)}
    ax.add_collection(LineCollection(list(places[pairs]), zorder=1, **look))
    circles = [Circle(place, 0.34) for place in places]
    ax.add_collection(PatchCollection(circles, facecolors=colours(by_qubit, "w"), edgecolors=FAINT))
    ax.collections[-1].set_zorder(2)
    size = np.clip(60 / (np.ptp(places, axis=0).max() + 1), 4.5, 9)
    for (x, y), name, share in zip(places, data.users_qubits, by_qubit, strict=True):
        ink = "w" if share > 0.55 * darkest else "k"
        ax.text(x, y, plain(name), ha="center", va="center_baseline", fontsize=size, color=ink)
    (left, top), (right, bottom) = places.min(axis=0) - 0.6, places.max(axis=0) + 0.6
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    for axis, numbers in (ax.xaxis, layout.columns), (ax.yaxis, layout.rows):
        axis.set_ticks([place / PITCH for place in numbers.values()], list(map(str, numbers)))
    xlabel, ylabel = ("Column", "Row") if layout.is_grid else ("", "")
    ax.set(xlabel=xlabel + _unknown(check), ylabel=ylabel)
    ax.set_frame_on(layout.is_grid)
    ax.figure.colorbar(scale, ax=ax, label="The qubit's share of var[H]", shrink=0.7)
    found = "Shares of var[H]" if len(terms) else "No share stands out"
    ax.set_title(plain(f"{found} on {device.name}"))
    return ax


def _least_scale(check: Verification) -> float:
    """Shares that are small beside the tolerance must look small, even if they are the largest."""
    return check.tolerance / 4


def _unknown(check: Verification) -> str:
    count = int(check.terms["variance"].isna().sum())
    return f"\nLeft out: {counted(count, 'term')} with products never measured" if count else ""
