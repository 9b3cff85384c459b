"""The default planner on six molecules: exact errors on the ground state, settings and times."""

import functools
import math
from pathlib import Path
from typing import Any

import dss_hw
from benchmarks.common import HARTREE_FOCK, Molecule, chosen, exact_error, show, timed, warm_up

SHOTS = 1000
EPSILON_SQUARES = (0.02, 0.03, 0.05, 0.07, 0.1, 0.2, 0.9)


def _row(molecule: Molecule, depth: int, has_reference: bool, shots: int = SHOTS) -> dict[str, Any]:
    reference = molecule.bits if has_reference else None
    plan, seconds = timed(
        dss_hw.plan, molecule.h, depth=depth, shots=shots, reference=reference, progress=False
    )
    scatter, bias = exact_error(plan, molecule.ground)
    return {
        "molecule": molecule.name,
        "reference": "Hartree-Fock" if has_reference else "none",
        "depth": depth,
        "shots": shots,
        "error": 1000 * math.hypot(scatter, bias),
        "bias in it": round(1000 * abs(bias), 3),
        "settings": len(plan.settings),
        "seconds": seconds,
    }


def _show_default(molecules: list[Molecule], depth: int, has_reference: bool) -> None:
    rows = [_row(molecule, depth, has_reference) for molecule in molecules]
    show("Root-mean-square error in mHa, on a line", rows)


def _show_dss(molecules: list[Molecule]) -> None:
    rows = []
    for molecule in molecules:
        options = {"device": f"ring:{molecule.h.num_qubits}", "shots": SHOTS, "progress": False}
        errors = {}
        for square in EPSILON_SQUARES:
            plan = dss_hw.plan(molecule.h, method="dss", epsilon=math.sqrt(square), **options)
            errors[f"ε² = {square}"] = molecule.error_of(plan)
        rows.append({"molecule": molecule.name, "best": min(errors.values())} | errors)
    show("The paper's algorithm at depth 1, on its ring", rows)


def _show_budgets(molecules: list[Molecule]) -> None:
    rows = [_row(molecules[-1], 1, True, shots) for shots in (10**3, 10**5, 10**7)]
    for row in rows:
        row["error × √(shots/1000)"] = row["error"] * math.sqrt(row["shots"] / 1000)
        row["time ratio"] = row["seconds"] / rows[0]["seconds"]
    show("Larger budgets", rows)


TABLES = {
    "none": functools.partial(_show_default, depth=1, has_reference=False),
    "depth-1": functools.partial(_show_default, depth=1, has_reference=True),
    "depth-2": functools.partial(_show_default, depth=2, has_reference=True),
    "dss": _show_dss,
    "budgets": _show_budgets,
}


def main(molecules: Path | None, rows: list[str] | None, only: list[str] | None) -> None:
    tables = chosen(TABLES, rows)
    read = [Molecule.read(molecules, name) for name in chosen(HARTREE_FOCK, only)]
    warm_up()
    for show_table in tables.values():
        show_table(read)
