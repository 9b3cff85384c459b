"""The two lowest energies of a Hamiltonian in a sector."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse.linalg

from dss_hw import _limits
from dss_hw._errors import InputError, one_of, whole_number
from dss_hw.observables._observable import ObservableLike, as_operator
from dss_hw.observables._operator import Operator
from dss_hw.observables._spectrum import sparse_matrix
from dss_hw.observables._symmetries import Symmetries, as_symmetries

DENSE_SIZE = 256


@dataclass(frozen=True)
class Spectrum:
    """The two lowest energies of a Hamiltonian.

    In a sector of one state, `first_excited` is infinite.

    Attributes:
        ground, first_excited: The energies, which are equal if the ground state is degenerate.
        is_estimate: True for DMRG, whose energies are upper bounds. `verify` needs a lower one.
        state: The ground state as a vector or, from DMRG, a quimb matrix-product state. DMRG for
            `Hubbard` gives none.
        notes: From `Hubbard`, whether the ground state is degenerate or has a higher total spin.
    """

    ground: float
    first_excited: float
    is_estimate: bool
    state: Any = field(repr=False, compare=False)
    notes: tuple[str, ...] = ()


def lowest_energies(
    observable: ObservableLike,
    sector: Symmetries | None = None,
    *,
    method: str = "auto",
    max_bond: int = 64,
) -> Spectrum:
    """Diagonalize up to 20 qubits exactly, or estimate longer chains by DMRG.

    Args:
        sector: A particle number, or (observable, value) pairs.
        method: `"auto"`, `"exact"` or `"dmrg"`.

    >>> levels = dss_hw.lowest_energies(dss_hw.hubbard_chain(2), dss_hw.hubbard_sector(2))
    >>> round(levels.ground, 4)
    -0.8284
    """
    h = as_operator(observable)
    size = h.num_qubits
    is_large = size > _limits.DIAGONALIZED_QUBITS
    if one_of("method", method, ("auto", "exact", "dmrg")) == "exact" and is_large:
        raise InputError(
            f"Exact energies are limited to {_limits.DIAGONALIZED_QUBITS} qubits, and the "
            f"observable has {size}. Prepare the state with a circuit, or estimate by DMRG."
        )
    pairs = as_symmetries(() if sector is None else sector, size)
    symmetries = [_checked(h, *pair) for pair in pairs]
    if is_large or method == "dmrg":
        from dss_hw.models._dmrg import lowest_levels

        max_bond = whole_number("max_bond", max_bond, least=2)
        (ground, excited), mps = lowest_levels(h, symmetries, max_bond, 2)
        return Spectrum(ground + h.constant, excited + h.constant, True, mps)
    basis = sector_basis(symmetries, size)
    energies, vectors = lowest_states(sparse_matrix(h, basis), 2)
    state = np.zeros(2**size, complex)
    state[basis] = vectors[:, 0]
    levels = np.append(energies + h.constant, np.inf)
    return Spectrum(float(levels[0]), float(levels[1]), False, state)


def sector_basis(symmetries: list[tuple[Operator, float]], size: int) -> np.ndarray:
    basis = np.arange(2**size)
    for symmetry, value in symmetries:
        values = sparse_matrix(symmetry, basis).diagonal() + symmetry.constant
        basis = basis[abs(values - value) < 1e-9]
        if not basis.size:
            raise InputError(
                f"No state has the value {value:g} of that symmetry. Check the sector."
            )
    return basis


def lowest_states(matrix: scipy.sparse.csr_array, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the `count` lowest eigenvalues, and their eigenvectors as columns."""
    size = matrix.shape[0]
    if size <= DENSE_SIZE:
        energies, vectors = np.linalg.eigh(matrix.toarray())
        return energies[:count], vectors[:, :count]
    # Lanczos misses an eigenvalue of exactly 0 and stalls on the zero matrix; a shift avoids both.
    shift = abs(matrix).sum(axis=0).max() + 1
    shifted = matrix - shift * scipy.sparse.eye_array(size, format="csr")
    start = np.random.default_rng(0).normal(size=size)
    energies, vectors = scipy.sparse.linalg.eigsh(shifted, k=count, which="SA", v0=start, tol=1e-13)
    order = np.argsort(energies)
    return energies[order] + shift, vectors[:, order]


def _checked(h: Operator, symmetry: Operator, value: float) -> tuple[Operator, float]:
    if symmetry.open_ended and symmetry.num_qubits < h.num_qubits:
        symmetry = symmetry.widened(h.num_qubits)
    if symmetry.num_qubits != h.num_qubits or symmetry.strings.x.any():
        raise InputError(f"A sector's observables need {h.num_qubits} letters each, all I or Z.")
    if not conserves(h, symmetry):
        raise InputError("The Hamiltonian does not conserve that symmetry. Leave the sector out.")
    return symmetry, value


def conserves(h: Operator, symmetry: Operator) -> bool:
    left, right = np.nonzero(h.strings.anticommuting(symmetry.strings))
    products, power = h.strings[left].times(symmetry.strings[right])
    commutator = h.coefficients[left] * symmetry.coefficients[right] * (2 - power)
    sums = np.bincount(products.distinct()[1], commutator)
    return not (abs(sums) > 1e-6 * abs(commutator).max(initial=0)).any()
