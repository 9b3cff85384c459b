"""Where entangling settings beat one-qubit bases: each task's error at depths 0, 1 and 2."""

import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import dss_hw
from benchmarks.common import Molecule, chosen, exact_error, show
from benchmarks.shadows import SUBSYSTEM, quench

SHOTS, SECONDS, DEVICE = 100_000, 300, "willow_pink"
Outcome = tuple[float, dss_hw.Plan]
Task = tuple[str, Callable[[int], Outcome]]


def exact(h: dss_hw.Observable, state: np.ndarray, depth: int, target: str = "mean") -> Outcome:
    """Return the exact error without noise, with the state as the reference."""
    plan = dss_hw.plan(h, depth=depth, shots=SHOTS, reference=state, target=target, progress=False)
    return float(np.hypot(*exact_error(plan, state))), plan


def simulated(observable: Any, state: Any, depth: int, extrapolate: bool = False) -> Outcome:
    """Return one noisy run's standard error. A dry run's forecast is too rough to rank depths."""
    options = {"device": DEVICE, "seconds": SECONDS, "seed": 0, "progress": False}
    result = dss_hw.estimate(state, observable, depth=depth, extrapolate=extrapolate, **options)
    return result.stderr, result.dataset.plan


def heisenberg_chain(size: int) -> dss_hw.Observable:
    labels = ["I" * i + 2 * x + "I" * (size - i - 2) for i in range(size - 1) for x in "XYZ"]
    return dss_hw.Observable(dict.fromkeys(labels, 1))


def _molecules(folder: Path | None) -> Iterator[Task]:
    for name in ("h2_8", "lih"):
        molecule = Molecule.read(folder, name)
        h, ground = molecule.h, molecule.ground
        yield f"{name}, noiseless", functools.partial(exact, h, ground)
        yield f"{name}, noisy", functools.partial(simulated, h, ground)
        yield f"{name}'s Hartree-Fock state, noisy", functools.partial(simulated, h, molecule.bits)


def _chains(_folder: Path | None) -> Iterator[Task]:
    chains = {
        "Heisenberg, 8 spins": (heisenberg_chain(8), 4),
        "Hubbard, 4 sites": (dss_hw.hubbard_chain(4), dss_hw.hubbard_sector(4)),
    }
    for name, (h, sector) in chains.items():
        ground = dss_hw.lowest_energies(h, sector).state
        yield f"{name}, energy, noiseless", functools.partial(exact, h, ground)
        yield f"{name}, var[H], noiseless", functools.partial(exact, h, ground, target="variance")


def _purity(_folder: Path | None) -> Iterator[Task]:
    run = functools.partial(simulated, dss_hw.Purity(SUBSYSTEM), quench(3), extrapolate=True)
    yield "purity of 4 qubits with ZNE, noisy", run


def main(molecules: Path | None, rows: list[str] | None) -> None:
    kinds = chosen({"molecules": _molecules, "chains": _chains, "purity": _purity}, rows)
    for kind, tasks in kinds.items():
        table = []
        for name, measure in tasks(molecules):
            table.append({"task": name})
            for depth in range(3):
                error, plan = measure(depth)
                table[-1][f"depth {depth}"] = f"{1000 * error:.3g} ({len(plan.settings)})"
        budgets = f"{SHOTS:,} noiseless shots, or {SECONDS} s of {DEVICE}"
        show(f"Errors in thousandths (and settings) for {kind}, in {budgets}", table)
