"""The map of the qubits and couplers that a run used."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from dss_hw.devices._device import coupler, coupler_name
from dss_hw.reporting._plots import plot_device
from dss_hw.reporting._style import is_grid, positions
from dss_hw.running._data import RunData

LAYOUT_CAPTION = "The device, with the plan's qubits numbered and the couplers in use marked"
_MEASURING = "#00c853"
_MARGIN = 2


def draw_layout(data: RunData, *, ax: Axes) -> None:
    """Frame the preparation's couplers and dot the measurement's, so that their colours show."""
    plan, where = data.plan, positions(data.plan.device.graph)
    plot_device(plan.device, plan.qubits, ax=ax)
    names = {name for footprint in data.footprints for name in footprint.couplers}
    edges = plan.device.graph.edges
    if framed := [(where[a], where[b]) for a, b in edges if coupler_name(coupler(a, b)) in names]:
        frames = LineCollection(framed, colors="k", linewidths=7, zorder=0.9, label="Preparation")
        ax.add_collection(frames)
    pairs = {
        (a, b)
        for clifford in plan.cliffords
        for layer in range(clifford.depth)
        for a, b, _ in clifford.pairs(layer)
    }
    if pairs:
        ends = np.array([[where[plan.qubits[i]] for i in pair] for pair in sorted(pairs)])
        x, y = ends.mean(axis=1).T
        ax.scatter(x, y, 20, c=_MEASURING, edgecolors="w", zorder=4, label="Measurement")
    if is_grid(where):
        # The couplers of a few qubits would be lost on a whole chip.
        used, chip = np.array([where[q] for q in plan.qubits]), np.array(list(where.values()))
        low = np.maximum(used.min(axis=0) - _MARGIN, chip.min(axis=0)) - 0.5
        high = np.minimum(used.max(axis=0) + _MARGIN, chip.max(axis=0)) + 0.5
        ax.set(xlim=(low[0], high[0]), ylim=(high[1], low[1]))
    if framed or pairs:
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=2, frameon=False)
