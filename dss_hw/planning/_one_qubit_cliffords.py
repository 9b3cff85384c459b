"""The 24 one-qubit Cliffords and their action on Paulis (I, X, Y, Z = 0, 1, 2, 3).

Gate 6p + k is axis permutation k followed by Pauli p. Planning chooses among the six permutations,
in the order of the paper's Table 1; the Paulis only change signs, and serve for twirling.
"""

import numpy as np
import stim

from dss_hw.devices._native import as_factor

X, Y, Z = 1, 2, 3
IDENTITY, HADAMARD, PHASE = 0, 1, 2
PERMUTATIONS = 6

TABLEAUX = [
    stim.Tableau.from_named_gate(permutation).then(stim.Tableau.from_named_gate(pauli))
    for pauli in "IXYZ"
    for permutation in ("I", "H", "S", "SQRT_X", "C_ZYX", "C_XYZ")
]
_IMAGES = [[tableau(stim.PauliString(pauli)) for pauli in "IXYZ"] for tableau in TABLEAUX]


def _exact_unitary(tableau: stim.Tableau) -> np.ndarray:
    """Restore double precision: entries are 0 or share one magnitude and a phase of πk/4."""
    rough = tableau.to_unitary_matrix(endian="big").astype(complex)
    phases = np.exp(0.25j * np.pi * np.round(np.angle(rough) * 4 / np.pi))
    return np.sqrt(np.round(2 * abs(rough) ** 2) / 2) * phases


UNITARIES = tuple(map(_exact_unitary, TABLEAUX))
FACTORS = tuple(map(as_factor, UNITARIES))
# Gate g turns Pauli P into the Pauli IMAGE[g, P], negated where NEGATES[g, P].
IMAGE = np.array([[image[0] for image in images] for images in _IMAGES], np.uint8)
NEGATES = np.array([[image.sign == -1 for image in images] for images in _IMAGES])
# THEN[g, h] is gate g followed by gate h.
THEN = np.array([[TABLEAUX.index(g.then(h)) for h in TABLEAUX] for g in TABLEAUX], np.uint8)
INVERSE = np.array([TABLEAUX.index(g.inverse()) for g in TABLEAUX], np.uint8)
# TO_Z[P] turns Pauli P into Z.
TO_Z = np.array([IDENTITY, HADAMARD, 3, IDENTITY], np.uint8)
