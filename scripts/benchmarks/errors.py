"""The default planner on six molecules: exact errors on the ground state, settings and times."""

import math
from pathlib import Path
from typing import Any

import dss_hw
from benchmarks.common import HARTREE_FOCK, Molecule, exact_error, show, timed, warm_up


def _row(molecule: Molecule, depth: int, has_reference: bool, shots: int = 1000) -> dict[str, Any]:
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


def main(molecules: Path | None) -> None:
    warm_up()
    read = {name: Molecule.read(molecules, name) for name in HARTREE_FOCK}
    cases = [(1, False), (1, True), (2, True)]
    rows = [_row(molecule, *case) for molecule in read.values() for case in cases]
    show("Root-mean-square error in mHa, on a line", rows)
    budgets = [_row(read["nh3"], 1, True, shots) for shots in (10**3, 10**5, 10**7)]
    for row in budgets:
        row["error × √(shots/1000)"] = row["error"] * math.sqrt(row["shots"] / 1000)
        row["time ratio"] = row["seconds"] / budgets[0]["seconds"]
    show("Larger budgets", budgets)
