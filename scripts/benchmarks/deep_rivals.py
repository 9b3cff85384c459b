"""Variance × shots on four molecules, beside schemes whose measurement circuits are deep."""

import functools
import json
import pickle
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import dss_hw
from benchmarks.common import chosen, exact_error, show
from benchmarks.fragments import FermionMolecule, OrbitalFragments, PauliGroups

SHOTS = 100_000
ELECTRONS = {"lih": 4, "beh2": 6, "h2o": 10, "nh3": 10}
DOUBTS = (1e-5, 1e-4, 1e-3)


class Contest:
    """One molecule, with the variance × shots that each method reaches on it."""

    def __init__(self, molecule: FermionMolecule, tequila: Path | None) -> None:
        self._molecule, self._tequila = molecule, tequila
        h = molecule.h
        self._terms = {"labels": list(h.labels), "coefficients": h.coefficients.tolist()}

    def ours(self, depth: int) -> float:
        molecule = self._molecule
        plan = dss_hw.plan(
            molecule.h, depth=depth, shots=SHOTS, reference=molecule.cisd, progress=False
        )
        scatter, bias = exact_error(plan, molecule.ground)
        return plan.shots * (scatter**2 + bias**2)

    def sorted_insertion(self) -> float:
        return PauliGroups(self._molecule, self._groups["disjoint"]).unsplit()

    def splitting(self) -> float:
        """The rival gets its best doubt and iteration, chosen by the true variance."""
        return min(min(self._overlapping.split(self._groups["disjoint"], x)) for x in DOUBTS)

    def rotations(self) -> float:
        return self._fluid_variances[0]

    def fluid(self) -> float:
        return min(self._fluid_variances)

    def splitting_by_tequila(self) -> float:
        groups = self._overlapping
        covariances = [matrix.tolist() for matrix in groups.believed]
        answer = self._ask(
            "splitting", **self._terms, members=groups.members, covariances=covariances
        )
        return groups.variance(list(map(np.array, answer["weights"])), np.array(answer["shares"]))

    @functools.cached_property
    def _groups(self) -> dict[str, list[list[int]]]:
        return self._ask("groups", **self._terms)

    @functools.cached_property
    def _overlapping(self) -> PauliGroups:
        return PauliGroups(self._molecule, self._groups["overlapping"])

    @functools.cached_property
    def _fluid_variances(self) -> list[float]:
        return list(OrbitalFragments(self._molecule).fluid())

    def _ask(self, function: str, **arguments: Any) -> Any:
        # Without -P, this folder's modules would hide those of tequila's dependencies.
        command = [str(self._tequila), "-P", str(Path(__file__).with_name("tequila_rival.py"))]
        request = json.dumps({"function": function} | arguments)
        done = subprocess.run(command, input=request, capture_output=True, text=True, check=False)
        if done.returncode:
            raise SystemExit(f"{self._tequila} could not run tequila-basic:\n{done.stderr[-1000:]}")
        return json.loads(done.stdout)


ROWS: dict[str, Callable[[Contest], float]] = {
    "depth-1": lambda contest: contest.ours(1),
    "depth-2": lambda contest: contest.ours(2),
    "sorted": Contest.sorted_insertion,
    "ics": Contest.splitting,
    "rotations": Contest.rotations,
    "fluid": Contest.fluid,
}
# Tequila's solver checks ours. It takes minutes even on beh2, so it runs only when it is named.
CHECKS = {"tequila-ics": Contest.splitting_by_tequila}
_NEED_TEQUILA = {"sorted", "ics", *CHECKS}


def _read(folder: Path | None, name: str) -> FermionMolecule:
    if folder is None or not (path := folder / f"{name}_fer.bin").exists():
        raise SystemExit(
            f"Give --hamiltonians, a folder with {name}_fer.bin: "
            "ham_lib of github.com/ChemAI-Lab/GFlowNets-MOpt."
        )
    try:
        return FermionMolecule.read(path, ELECTRONS[name])
    except (pickle.UnpicklingError, EOFError) as error:
        raise SystemExit(f"{path} is not a pickled FermionOperator: {error}.") from None


def main(
    hamiltonians: Path | None, tequila: Path | None, rows: list[str] | None, only: list[str] | None
) -> None:
    methods = chosen(ROWS | CHECKS, rows or list(ROWS))
    needy = sorted(_NEED_TEQUILA & methods.keys())
    if needy and (tequila is None or not tequila.exists()):
        raise SystemExit(
            f"The rows {', '.join(needy)} need --tequila, an interpreter that has tequila-basic. "
            "Give it, or choose others with --rows."
        )
    molecules = {name: _read(hamiltonians, name) for name in chosen(ELECTRONS, only)}
    table: dict[str, dict[str, Any]] = {row: {"method": row} for row in methods}
    for name, molecule in molecules.items():
        contest = Contest(molecule, tequila)
        for row, method in methods.items():
            table[row][name] = method(contest)
            print(f"{name}, {row}: {table[row][name]:.4g}", file=sys.stderr)
    show("Variance × shots in hartree², on the exact ground state", list(table.values()))
