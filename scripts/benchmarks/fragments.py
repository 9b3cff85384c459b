"""Schemes that split a molecule's Hamiltonian into fragments, each measured by one deep circuit.

Every scheme takes its weights and its shares of the shots from the CISD state. It returns the
variance of the energy times the number of shots, on the exact ground state.
"""

import functools
import itertools
import pickle
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import openfermion
import scipy.linalg
import scipy.sparse.linalg

import dss_hw
from dss_hw.observables._observable import as_operator
from dss_hw.observables._spectrum import sparse_matrix

ITERATIONS = 20
# Tequila's floor. It keeps a fragment that does not fluctuate in the reference from going unread.
_LEAST_SHARE = 1e-6


class _OperatorUnpickler(pickle.Unpickler):
    """A reader of pickled fermion operators that runs no other code."""

    def find_class(self, module: str, name: str) -> Any:
        known = {
            "FermionOperator": openfermion.FermionOperator,
            "dtype": np.dtype,
            "scalar": lambda dtype, data: np.frombuffer(data, dtype)[0],
        }
        if name not in known:
            raise pickle.UnpicklingError(f"it refers to {module}.{name}")
        return known[name]


@dataclass(frozen=True)
class FermionMolecule:
    """A real, spin-free Hamiltonian with alternating spins, and two of its states."""

    fermions: openfermion.FermionOperator
    h: dss_hw.Observable
    ground: np.ndarray
    cisd: np.ndarray

    @classmethod
    def read(cls, path: Path, electrons: int) -> "FermionMolecule":
        with path.open("rb") as file:
            fermions = _OperatorUnpickler(file).load()
        if not isinstance(fermions, openfermion.FermionOperator):
            raise pickle.UnpicklingError(f"it holds a {type(fermions).__name__}")
        return cls.of(fermions, electrons)

    @classmethod
    def of(cls, fermions: openfermion.FermionOperator, electrons: int) -> "FermionMolecule":
        qubits = openfermion.jordan_wigner(fermions)
        qubits.compress()
        h = dss_hw.Observable(qubits)
        bits = np.array(list(itertools.product((0, 1), repeat=h.num_qubits)))
        up, down = bits[:, ::2].sum(axis=1), bits[:, 1::2].sum(axis=1)
        in_sector = (up == electrons // 2) & (down == electrons // 2)
        is_cisd = in_sector & (bits[:, electrons:].sum(axis=1) <= 2)
        return cls(fermions, h, _lowest(h, in_sector), _lowest(h, is_cisd))


def _lowest(h: dss_hw.Observable, is_allowed: np.ndarray) -> np.ndarray:
    matrix = sparse_matrix(as_operator(h), np.flatnonzero(is_allowed)).real
    start = np.random.default_rng(0).normal(size=matrix.shape[0])
    state = np.zeros(len(is_allowed))
    state[is_allowed] = scipy.sparse.linalg.eigsh(matrix, 1, which="SA", v0=start)[1][:, 0]
    return state


def shares_for(variances: np.ndarray) -> np.ndarray:
    """Return the shares of the shots that minimize Σ variance / share."""
    deviations = np.sqrt(np.maximum(variances, 0))
    shares = np.maximum(deviations / deviations.sum(), _LEAST_SHARE)
    return shares / shares.sum()


def _variances(weights: Sequence[np.ndarray], covariances: Sequence[np.ndarray]) -> np.ndarray:
    return np.array([w @ matrix @ w for w, matrix in zip(weights, covariances, strict=True)])


class PauliGroups:
    """Groups of commuting terms, given by their numbers, with their covariances in both states."""

    def __init__(self, molecule: FermionMolecule, members: list[list[int]]) -> None:
        self.members, self._coefficients = members, molecule.h.coefficients
        self.believed, self._true = (
            _string_covariances(molecule.h.labels, members, state)
            for state in (molecule.cisd, molecule.ground)
        )

    def variance(self, weights: Sequence[np.ndarray], shares: np.ndarray) -> float:
        return float(_variances(weights, self._true) @ (1 / shares))

    def unsplit(self) -> float:
        """Measure disjoint groups as they are."""
        weights = [self._coefficients[group] for group in self.members]
        return self.variance(weights, shares_for(_variances(weights, self.believed)))

    def split(self, disjoint: list[list[int]], doubt: float) -> Iterator[float]:
        """Yield the variance after each iteration of ICS (Yen et al., arXiv:2201.01471).

        It solves for one multiplier per term, where tequila solves for every split coefficient.

        Args:
            disjoint: Each group's terms at the start.
            doubt: The share of the identity that is mixed into the reference's covariances.
        """
        size = len(self._coefficients)
        mixed = [(1 - doubt) * matrix + doubt * np.eye(len(matrix)) for matrix in self.believed]
        inverses = list(map(np.linalg.inv, mixed))
        weights = [
            self._coefficients[group] * np.isin(group, first)
            for group, first in zip(self.members, disjoint, strict=True)
        ]
        shares = shares_for(_variances(weights, mixed))
        for _ in range(ITERATIONS):
            parts = list(zip(self.members, shares, inverses, strict=True))
            information = np.zeros((size, size))
            for group, share, inverse in parts:
                information[np.ix_(group, group)] += share * inverse
            factor = scipy.linalg.cho_factor(information)
            multipliers = scipy.linalg.cho_solve(factor, self._coefficients)
            weights = [share * inverse @ multipliers[group] for group, share, inverse in parts]
            shares = shares_for(_variances(weights, mixed))
            yield self.variance(weights, shares)


def _string_covariances(
    labels: Sequence[str], members: list[list[int]], state: np.ndarray
) -> list[np.ndarray]:
    letters, support = np.array([list(label) for label in labels]), np.flatnonzero(state)
    places = 1 << np.arange(letters.shape[1])[::-1]
    flips, signs = (np.isin(letters, list(kinds)) @ places for kinds in ("XY", "ZY"))
    # A real Hamiltonian's strings have an even number of Ys, and each pair gives a factor of −1.
    pairs = (letters == "Y").sum(axis=1) // 2
    covariances = []
    for group in members:
        parities = np.bitwise_count(signs[group, None] & support) + pairs[group, None]
        values = (1 - 2 * (parities % 2)) * state[support]
        starts = len(support) * np.arange(len(group) + 1)
        entries = values.ravel(), (flips[group, None] ^ support).ravel(), starts
        images = scipy.sparse.csr_array(entries, (len(group), len(state)))
        means = images @ state
        covariances.append((images @ images.T).toarray() - np.outer(means, means))
    return covariances


def _integrals(fermions: openfermion.FermionOperator) -> tuple[np.ndarray, np.ndarray]:
    """Return h and g in H = constant + Σ h_pq E_pq + Σ g_pqrs E_pq E_rs, where E sums over spin."""
    operator = openfermion.get_interaction_operator(fermions)
    tensor = operator.two_body_tensor.real
    tensor = tensor - tensor.swapaxes(0, 1)
    tensor = tensor - tensor.swapaxes(2, 3)
    g = np.einsum("prsq->pqrs", tensor[::2, 1::2, 1::2, ::2]) / 2
    return operator.one_body_tensor.real[::2, ::2] - np.einsum("prrq->pq", g), g


class OrbitalFragments:
    """The one-body part and the squares of one-body operators that sum to a Hamiltonian.

    Each is diagonal after a rotation of the orbitals (Huggins et al., arXiv:1907.13117).
    """

    def __init__(self, molecule: FermionMolecule) -> None:
        self._one_body, g = _integrals(molecule.fermions)
        size = len(g)
        strengths, vectors = np.linalg.eigh(g.reshape(size**2, -1))
        is_kept = abs(strengths) > 1e-8
        self._strengths = strengths[is_kept]
        self._roots = vectors.T[is_kept].reshape(-1, size, size)
        self._hops = [_hop(p, q, size) for p in range(size) for q in range(size)]
        self._believed, self._true = map(self._covariances, (molecule.cisd, molecule.ground))

    def _covariances(self, state: np.ndarray) -> list[np.ndarray]:
        """Return, for the one-body part and then each square, the covariances of that fragment
        and of the orbitals' occupations that it can trade."""
        hopped = np.array([hop @ state for hop in self._hops])
        orbitals = np.linalg.eigh(self._roots)[1]
        occupations = np.einsum("kpi,kqi->kipq", orbitals, orbitals).reshape(
            *orbitals.shape[:2], -1
        )
        images = [np.vstack([self._one_body.ravel(), *occupations]) @ hopped]
        for strength, root, rows in zip(self._strengths, self._roots, occupations, strict=True):
            once = root.ravel() @ hopped
            twice = root.ravel() @ np.array([hop @ once for hop in self._hops])
            images.append(np.vstack([strength * twice, rows @ hopped]))
        return [rows @ rows.T - np.outer(rows @ state, rows @ state) for rows in images]

    def fluid(self) -> Iterator[float]:
        """Yield the variance as it is, and then after each iteration of moving occupations from
        the squares to the one-body part (Choi, Loaiza and Izmaylov, arXiv:2208.14490)."""
        moved = np.zeros(self._roots.shape[:2])
        for _ in range(ITERATIONS + 1):
            weights = [np.r_[1, moved.ravel()], *(np.r_[1, -row] for row in moved)]
            shares = shares_for(_variances(weights, self._believed))
            yield float(_variances(weights, self._true) @ (1 / shares))
            first, *rest = (m / share for m, share in zip(self._believed, shares, strict=True))
            curvature = first[1:, 1:] + scipy.linalg.block_diag(*(m[1:, 1:] for m in rest))
            slope = np.concatenate([m[0, 1:] for m in rest]) - first[0, 1:]
            moved = np.linalg.lstsq(curvature, slope, rcond=1e-12)[0].reshape(moved.shape)


@functools.cache
def _hop(p: int, q: int, orbitals: int) -> scipy.sparse.csr_array:
    """Return the matrix of (E_pq + E_qp) / 2."""
    hop = openfermion.FermionOperator(f"[{2 * p}^ {2 * q}] + [{2 * p + 1}^ {2 * q + 1}]")
    qubits = openfermion.jordan_wigner(hop + openfermion.hermitian_conjugated(hop))
    return scipy.sparse.csr_array(openfermion.get_sparse_operator(qubits, 2 * orbitals).real / 2)
