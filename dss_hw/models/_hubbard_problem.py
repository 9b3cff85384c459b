"""A Hubbard model by the positions of its sites, with its lowest energies and its best circuit."""

import functools
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from dss_hw import _limits
from dss_hw._blas import one_blas_thread
from dss_hw.models._brickwork import CZS, Brickwork, GateKind, side_by_side
from dss_hw.models._energies import DENSE_SIZE, Spectrum, lowest_states, sector_basis
from dss_hw.models._hubbard import (
    Bond,
    chain_bonds,
    hubbard_hamiltonian,
    hubbard_sector,
    modes,
    spin_squared,
)
from dss_hw.models._sector_simulator import SectorSimulator
from dss_hw.models._state_search import StateSearch
from dss_hw.observables._observable import as_operator
from dss_hw.observables._operator import Operator
from dss_hw.observables._spectrum import sparse_matrix
from dss_hw.observables._symmetries import as_symmetries

_MOST_EXACT = _limits.DIAGONALIZED_QUBITS // 2
# The sites of the short lattices whose circuits a large one is made of.
_PIECE = 8
# The search's work for each square root of a sector's size, and in all. 1e8 takes about a second.
_WORK, _MOST_WORK = 3e7, 4e9
_MAX_BOND = 64


@dataclass(frozen=True)
class HubbardProblem:
    """What decides a Hubbard model's results. Equal problems share the search for a circuit."""

    sites: int
    bonds: tuple[Bond, ...]
    interaction: float
    up: int
    down: int

    @property
    def is_exact(self) -> bool:
        return self.sites <= _MOST_EXACT

    @property
    def spin(self) -> float:
        """The lowest total spin that the filling allows."""
        return abs(self.up - self.down) / 2

    @property
    def modes(self) -> np.ndarray:
        """Each site's qubit for the majority spin, and then for the other."""
        return modes(self.sites, "blocks")[:: 1 if self.up >= self.down else -1]

    def hamiltonian(self, order: str = "blocks") -> Operator:
        return as_operator(hubbard_hamiltonian(self.sites, self.bonds, self.interaction, order))

    @one_blas_thread()
    def spectrum(self) -> Spectrum:
        """Return the two lowest energies of the lowest total spin, with any warnings."""
        levels = self._exact_levels() if self.is_exact else self._estimated_levels()
        close = self._scale * (1e-7 if self.is_exact else 1e-3)
        notes = []
        if not self.is_exact:
            notes.append("These are DMRG's estimates, which lie above the true energies.")
        if levels.first_excited - levels.ground < close:
            notes.append("The ground state is degenerate, so no state can be shown to be it.")
        if (higher := self._lowest_of_higher_spin()) < levels.ground + close:
            where = "The ground state" if higher < levels.ground - close else "Another ground state"
            notes.append(
                f"{where} has a higher total spin, and the energy {higher:.6g}. These energies are "
                f"those of total spin {self.spin:g}. To reach it, turn a spin with up= and down=."
            )
        return replace(levels, notes=tuple(notes))

    def design(self, czs: int) -> Brickwork:
        if self.is_exact:
            return _searched(self, czs, _MOST_WORK)
        if self._is_half_filled_chain and czs >= CZS[GateKind.PAIR] * (self.sites // 2):
            short = self._piece(0, _PIECE, _PIECE // 2, _PIECE // 2)
            return _searched(short, czs, _MOST_WORK, stretched=self.sites)
        pieces = self._pieces()
        # Each piece gets CZs by its length, and equal pieces are searched once.
        work = _MOST_WORK / len(set(pieces))
        return side_by_side([_searched(p, czs * p.sites // self.sites, work) for p in pieces])

    def moments(self, design: Brickwork) -> tuple[float, float]:
        """Return a circuit's ⟨H⟩ and var[H]."""
        simulator, angles = self.simulator(), np.array([g.angle for g in design.gates], complex)
        state = simulator.state(design.filling, simulator.program(design.gates), angles)
        pushed = simulator.pushed(state)
        energy = float(np.vdot(state, pushed).real)
        variance = float(np.linalg.norm(pushed - energy * state) ** 2)
        return energy + self.hamiltonian().constant, variance

    def simulator(self) -> SectorSimulator:
        basis = self._basis()
        return SectorSimulator(sparse_matrix(self.hamiltonian(), basis), basis, self.modes)

    def search(self, czs: int, most_work: float, stretched: int | None) -> Brickwork:
        simulator = self.simulator()
        floor = lowest_states(simulator.h, 1)[0][0]
        pairs, singles = min(self.up, self.down), abs(self.up - self.down)
        search = StateSearch(
            simulator, singles, pairs, czs, scale=self._scale, floor=floor, stretched=stretched
        )
        # With few gates there is little to choose.
        choice = min(1, (czs + 5) / (10 * (stretched or self.sites)))
        return search.best(min(most_work, choice * _WORK * math.sqrt(simulator.h.shape[0])))

    @property
    def _scale(self) -> float:
        return max([abs(self.interaction) / 4, *(abs(t) for *_, t in self.bonds)]) or 1.0

    @property
    def _is_half_filled_chain(self) -> bool:
        is_chain = bool(self.bonds) and self.bonds == chain_bonds(self.sites, self.bonds[0][2])
        return is_chain and self.up + self.down == self.sites and self.spin < 1

    def _piece(self, start: int, stop: int, up: int, down: int) -> "HubbardProblem":
        bonds = [(i - start, j - start, t) for i, j, t in self.bonds if start <= i and j < stop]
        return HubbardProblem(stop - start, tuple(bonds), self.interaction, up, down)

    def _pieces(self) -> list["HubbardProblem"]:
        """Cut the line evenly. All unpaired spins point one way, for the lowest total spin."""
        count, twos = math.ceil(self.sites / _PIECE), math.ceil(self.sites / 2)
        cuts = [min(2 * (twos * i // count), self.sites) for i in range(count + 1)]
        pieces, pairs, singles = [], min(self.up, self.down), abs(self.up - self.down)
        for start, stop in itertools.pairwise(cuts):
            share = (stop - start) / (self.sites - start)
            majority = round(share * (pairs + singles))
            minority = min(max(round(share * pairs), majority - singles), majority, pairs)
            pieces.append(self._piece(start, stop, majority, minority))
            pairs, singles = pairs - minority, singles - (majority - minority)
        return pieces

    def _symmetries(self, order: str) -> list[tuple[Operator, float]]:
        sector = hubbard_sector(self.sites, self.up, self.down, order=order)
        return as_symmetries(sector, 2 * self.sites)

    def _basis(self) -> np.ndarray:
        return sector_basis(self._symmetries("blocks"), 2 * self.sites)

    def _excess_spin(self, order: str) -> Operator:
        """S² less its lowest value, which is at least 2 on any state of a higher spin."""
        square = spin_squared(self.sites, order)
        return square.with_constant(square.constant - self.spin * (self.spin + 1))

    def _turned(self) -> "HubbardProblem | None":
        """With one more spin turned, the states are those of all higher total spins."""
        more, fewer = max(self.up, self.down) + 1, min(self.up, self.down) - 1
        return replace(self, up=more, down=fewer) if fewer >= 0 and more <= self.sites else None

    def _exact_levels(self) -> Spectrum:
        h, basis, excess = self.hamiltonian(), self._basis(), self._excess_spin("blocks")
        matrix = sparse_matrix(h, basis)
        spin = sparse_matrix(excess, basis) + excess.constant * scipy.sparse.eye_array(len(basis))
        turned = self._turned()
        count = min(2, len(basis) - (len(turned._basis()) if turned else 0))
        # A small penalty keeps the diagonalization quick, so it grows only as far as it must.
        penalty = self._scale
        while True:
            energies, vectors = _lowest_one_by_one(matrix + penalty * spin, count)
            if abs(spin @ vectors).max() < 1e-6:
                break
            penalty *= 3.7
        state = np.zeros(4**self.sites, complex)
        state[basis] = vectors[:, 0]
        levels = np.append(np.sort(energies) + h.constant, np.inf)
        return Spectrum(float(levels[0]), float(levels[1]), False, state)

    def _estimated_levels(self) -> Spectrum:
        """DMRG needs each site's two qubits together, so its state is not in the model's order."""
        from dss_hw.models._dmrg import lowest_levels

        h, order = self.hamiltonian("alternating"), "alternating"
        is_alone = {self.up, self.down} <= {0, self.sites}
        spin = self._excess_spin(order) if self._turned() else None
        found = lowest_levels(h, self._symmetries(order), _MAX_BOND, 1 if is_alone else 2, spin)[0]
        levels = [energy + h.constant for energy in found] + [math.inf]
        return Spectrum(levels[0], levels[1], True, None)

    def _lowest_of_higher_spin(self) -> float:
        if (turned := self._turned()) is None:
            return math.inf
        if self.is_exact:
            h = turned.hamiltonian()
            return float(lowest_states(sparse_matrix(h, turned._basis()), 1)[0][0]) + h.constant
        from dss_hw.models._dmrg import lowest_levels

        h = turned.hamiltonian("alternating")
        return lowest_levels(h, turned._symmetries("alternating"), _MAX_BOND, 1)[0][0] + h.constant


@functools.lru_cache(maxsize=256)
def _searched(
    problem: HubbardProblem, czs: int, most_work: float, stretched: int | None = None
) -> Brickwork:
    return problem.search(czs, most_work, stretched)


def _lowest_one_by_one(matrix: scipy.sparse.csr_array, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Lanczos can miss a second state of equal energy, so that is sought with the first lifted."""
    energies, vectors = lowest_states(matrix, count)
    if count == 1 or matrix.shape[0] <= DENSE_SIZE:
        return energies, vectors
    ground, shift = vectors[:, 0], abs(matrix).sum(axis=0).max() + 1
    lift = 2 * (energies[1] - energies[0]) + shift / 100
    lifted = scipy.sparse.linalg.LinearOperator(
        matrix.shape, lambda v: matrix @ v - shift * v + lift * (ground @ v) * ground, dtype=float
    )
    start = np.random.default_rng(1).normal(size=len(ground))
    second, vector = scipy.sparse.linalg.eigsh(lifted, k=1, which="SA", v0=start, tol=1e-13)
    return np.append(energies[0], second + shift), np.column_stack([ground, vector])
