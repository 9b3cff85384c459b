"""Make the example molecule, H2 in the STO-3G basis, and a one-angle circuit for it.

Needs PySCF and OpenFermion:  python scripts/make_molecule.py protocols
"""

import sys
from pathlib import Path

import cirq
import numpy as np
import openfermion
import sympy
from pyscf import ao2mo, gto, scf

import dss_hw

BOND_ANGSTROM = 0.735


def hamiltonian() -> dss_hw.Observable:
    molecule = gto.M(atom=f"H 0 0 0; H 0 0 {BOND_ANGSTROM}", basis="sto-3g", verbose=0)
    field = scf.RHF(molecule).run()
    orbitals = field.mo_coeff
    one_body = orbitals.T @ field.get_hcore() @ orbitals
    chemists = ao2mo.restore(1, ao2mo.kernel(molecule, orbitals), len(orbitals))
    one, two = openfermion.chem.molecular_data.spinorb_from_spatial(
        one_body, np.transpose(chemists, (0, 2, 3, 1))
    )
    fermions = openfermion.InteractionOperator(molecule.energy_nuc(), one, two / 2)
    return dss_hw.Observable(openfermion.jordan_wigner(fermions))


def ansatz() -> cirq.Circuit:
    """cos(θ/2)|1100⟩ + sin(θ/2)|0011⟩, which holds the exact ground state."""
    a, b, c, d = cirq.LineQubit.range(4)
    spread = [cirq.CNOT(b, c), cirq.CNOT(b, a), cirq.CNOT(c, d)]
    return cirq.Circuit(cirq.ry(sympy.Symbol("theta"))(b), spread, cirq.X(a), cirq.X(b))


def main(folder: Path) -> None:
    h = hamiltonian()
    ground = dss_hw.lowest_energies(h).ground
    head = (
        f"# H2 at {BOND_ANGSTROM} angstrom, STO-3G, Jordan-Wigner, in hartree with nuclear "
        f"repulsion.\n# Computed with PySCF and OpenFermion. Ground energy: {ground:.6f}.\n"
    )
    terms = "".join(f"{label} {value:+.12f}\n" for label, value in h.to_dict().items())
    (folder / "h2.txt").write_text(head + terms)
    (folder / "h2_ansatz.json").write_text(cirq.to_json(ansatz(), indent=None) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
