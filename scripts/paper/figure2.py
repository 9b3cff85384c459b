"""Figure 2: the error of six molecules' ground energies at 1000 shots, and H2 in detail."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import dss_hw
from benchmarks.common import HARTREE_FOCK, Molecule, show
from paper import rivals

SHOTS = 1000
# Root-mean-square errors in mHa over 100 runs, from the data of ShadowGrouping's author.
PUBLISHED = {
    "overlapped grouping": [11.8, math.nan, 37, 79, 141, 171],
    "ShadowGrouping": [9.5, 52, 33, 64, 123, 169],
}
# The mean of |x| for a Gaussian, over its root mean square.
MEAN_ABSOLUTE = math.sqrt(2 / math.pi)


def _plan(molecule: Molecule, shots: int = SHOTS, **options: Any) -> dss_hw.Plan:
    ring = f"ring:{molecule.h.num_qubits}"
    return dss_hw.plan(molecule.h, device=ring, shots=shots, progress=False, **options)


def _ours(**options: Any) -> Callable[[Molecule], float]:
    return lambda molecule: molecule.error_of(_plan(molecule, **options))


def _cirq_error(molecule: Molecule) -> float:
    plan = rivals.cirq_grouping(molecule.h)
    return molecule.error_of(plan) * math.sqrt(plan.shots / SHOTS)


ERRORS: dict[str, Callable[[Molecule], float]] = {
    "Cirq's grouping": _cirq_error,
    "shallow shadows": _ours(method="shallow"),
    "locally biased shadows": lambda m: (
        1000 * math.sqrt(rivals.locally_biased_variance(m.h, m.ground) / SHOTS)
    ),
    "overlapped grouping": lambda m: m.error_of(rivals.overlapped_grouping(m.h, SHOTS)),
    "ShadowGrouping": lambda m: m.error_of(rivals.shadow_grouping(m.h, SHOTS)),
    "dss, depth 0": _ours(method="dss", depth=0),
    "dss": _ours(method="dss"),
    "dss, ε² = 0.1": _ours(method="dss", epsilon=math.sqrt(0.1)),
    "optimized": _ours(),
    "optimized, with reference": lambda m: m.error_of(_plan(m, reference=m.bits)),
}


def _draw_errors(errors: pd.DataFrame, ax: Axes) -> None:
    greys, blues = ["0.8", "0.68", "0.55", "0.4", "0.2"], ["#b5d0ea", "#6ba3d6", "#1f5fa8"]
    errors.T.plot.bar(ax=ax, logy=True, rot=0, width=0.85, color=[*greys, *blues, "#f6b36b", "C1"])
    ax.set_ylabel("Error at 1000 shots (mHa)")
    ax.legend(frameon=False, fontsize=8, ncols=5, loc="lower center", bbox_to_anchor=(0.5, 1))


def _draw_split(h2: Molecule, ax: Axes) -> None:
    rows = []
    for square in (0.03, 0.05, 0.06, 0.07, 0.08, 0.1, 0.2, 0.4, 0.9):
        plan = _plan(h2, 100, method="dss", epsilon=math.sqrt(square))
        rows.append({"ε²": square} | _split(h2, plan))
    optimized = _split(h2, _plan(h2, 100, reference=h2.bits))
    show("H2 at 100 shots", [*rows, {"ε²": "optimized"} | optimized])
    ax.semilogx([row["ε²"] for row in rows], [row["Bell shots"] for row in rows], "o-", label="dss")
    ax.axhline(9, color="grey", ls=":", label="the paper")
    ax.axhline(optimized["Bell shots"], color="C1", ls="--", label="optimized, with reference")
    ax.set(xlabel="ε²", ylabel="Bell shots of H2's 100")
    ax.legend(frameon=False, fontsize=8)


def _split(h2: Molecule, plan: dss_hw.Plan) -> dict[str, Any]:
    bell = sum(setting.shots for setting in plan.settings if setting.two_qubit_gates)
    return {"other shots": plan.shots - bell, "Bell shots": bell, "error": h2.error_of(plan)}


def _draw_convergence(h2: Molecule, ax: Axes) -> None:
    methods = {"dss": {"method": "dss"}, "optimized, with reference": {"reference": h2.bits}}
    table = pd.DataFrame({"shots": [10, 30, 100, 300, 1000, 3000]})
    for name, options in methods.items():
        table[name] = [MEAN_ABSOLUTE * h2.error_of(_plan(h2, n, **options)) for n in table["shots"]]
        ax.loglog(table["shots"], table[name], "o-", mfc="none", label=name)
    show("H2's mean absolute error in mHa", table)
    ax.plot(1000, 9.6, "k*", ms=11, label="the paper")
    ax.set(xlabel="Shots", ylabel="H2's mean absolute error (mHa)")
    ax.legend(frameon=False, fontsize=8)


def draw(folder: Path) -> Figure:
    molecules = [Molecule.read(folder, name) for name in HARTREE_FOCK]
    errors = pd.DataFrame(
        {m.name: {method: error(m) for method, error in ERRORS.items()} for m in molecules}
    )
    show("Figure 2: root-mean-square error in mHa", errors.reset_index(names="method"))
    ratios = errors.loc[list(PUBLISHED)] / np.array(list(PUBLISHED.values()))
    show(
        "Our versions of the rivals over their published errors", ratios.reset_index(names="method")
    )
    figure = Figure((10, 6.6), layout="constrained")
    axes = figure.subplot_mosaic("aa;bc")
    _draw_errors(errors, axes["a"])
    _draw_split(molecules[0], axes["b"])
    _draw_convergence(molecules[0], axes["c"])
    return figure
