"""Figure 3: the shots that hit every string of the Hubbard H² 25 times, by depth and by size."""

import pandas as pd
from matplotlib.figure import Figure

import dss_hw
from benchmarks.common import show
from dss_hw.devices._device import couplers_among
from dss_hw.observables._observable import as_operator
from dss_hw.planning.dss._ansatz import Ensemble, brickwork
from dss_hw.planning.dss._pauli_weights import pauli_weights
from paper.rivals import naive_grouping_shots

HITS = 25


def _shots(sites: int, depth: int) -> dict[str, int]:
    square, ring = dss_hw.hubbard_chain(sites).squared(), dss_hw.load_device(f"ring:{2 * sites}")
    options = {"device": ring, "depth": depth, "hits": HITS, "progress": False}
    shots = {m: dss_hw.plan(square, method=m, **options).shots for m in ("dss", "optimized")}
    # Random circuits get the count at which the rarest string expects its hits.
    layers = brickwork(couplers_among(ring, ring.qubits), 2 * sites, depth)
    chances = pauli_weights(
        Ensemble.random(layers, 2 * sites), as_operator(square).strings.codes().T
    )
    return shots | {"shallow shadows": round(HITS / chances.min())}


def _by_size(sites: int) -> dict[str, int]:
    square = dss_hw.hubbard_chain(sites).squared()
    return _shots(sites, 1) | {
        "dss, depth 0": dss_hw.plan(square, depth=0, hits=HITS, method="dss", progress=False).shots,
        "naive grouping": naive_grouping_shots(2 * sites, HITS),
        "direct": HITS * len(square),
    }


def draw() -> Figure:
    depths = pd.DataFrame({"depth": depth} | _shots(6, depth) for depth in range(5))
    show("Figure 3a: shots for 12 qubits on a ring", depths)
    sizes = pd.DataFrame({"qubits": 2 * n} | _by_size(n) for n in (3, 4, 6, 8, 10, 14, 20))
    show("Figure 3b: shots at depth 1", sizes)
    figure = Figure((10, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    for ax, table in ((left, depths), (right, sizes)):
        table.plot(
            x=table.columns[0], ax=ax, logy=True, marker="o", ylabel=f"Shots for {HITS} hits"
        )
        ax.set_xticks(table.iloc[:, 0])
    left.plot(0, 1236, "k*", ms=11, label="the paper")
    left.legend(frameon=False, fontsize=8)
    right.legend(frameon=False, fontsize=8, loc="center left", bbox_to_anchor=(1, 0.5))
    return figure
