"""The Fermi-Hubbard model on any lattice, as users hold it."""

import functools
import itertools
from collections.abc import Hashable

import cirq
import numpy as np

from dss_hw._errors import InputError, finite_number, whole_number
from dss_hw._progress import log
from dss_hw.models._brickwork import as_circuit
from dss_hw.models._energies import Spectrum
from dss_hw.models._hubbard import hubbard_sector, spin_squared
from dss_hw.models._hubbard_ansatz import VariationalState
from dss_hw.models._hubbard_problem import HubbardProblem
from dss_hw.models._lattices import LatticeLike, sites_and_bonds
from dss_hw.observables._observable import Observable


class Hubbard:
    """The Fermi-Hubbard model, −J Σ (c†ᵢσ cⱼσ + h.c.) + U Σ nᵢ↑ nᵢ↓, at one filling.

    On n sites, qubit i is the spin up of `sites[i]`, and qubit n + i its spin down.

    Args:
        lattice: An open chain's length, (rows, columns), or a networkx graph. An edge's `weight`
            multiplies the tunneling.
        up, down: Each spin's particles, by default at half filling.

    Attributes:
        sites: The lattice's sites, along a path that keeps neighbours close.
        hamiltonian, sector: H, and each spin's particle number for `postselect`.

    >>> model = dss_hw.Hubbard(2)
    >>> round(model.energies().ground, 4), round(model.state(gates=3).energy, 4)
    (-0.8284, -0.8284)
    """

    def __init__(
        self,
        lattice: LatticeLike,
        *,
        up: int | None = None,
        down: int | None = None,
        tunneling: float = 1,
        interaction: float = 4,
    ) -> None:
        self.sites, bonds = sites_and_bonds(lattice)
        self.sector = hubbard_sector(len(self.sites), up, down, order="blocks")
        tunneling = finite_number("tunneling", tunneling)
        self._problem = HubbardProblem(
            len(self.sites),
            tuple((i, j, tunneling * weight) for i, j, weight in bonds),
            finite_number("interaction", interaction),
            *(int(particles) for _, particles in self.sector),
        )
        self.hamiltonian = Observable(self._problem.hamiltonian())

    @functools.cached_property
    def spin_squared(self) -> Observable:
        """The total spin's square, which is S(S + 1) on a state of spin S."""
        return Observable(spin_squared(len(self.sites), "blocks"))

    def energies(self) -> Spectrum:
        """Return the two lowest energies at this filling and the lowest total spin.

        They are exact up to 10 sites, and DMRG's estimates beyond.
        """
        return self._spectrum

    def state(self, *, gates: int) -> VariationalState:
        """Search for the best state of the lowest total spin, within `gates` CZs on a square grid.

        This takes up to a minute, and finds the same state on every call. Another type of CPU
        rounds differently, and may find another state.
        """
        problem = self._problem
        design = problem.design(whole_number("gates", gates, least=0))
        ansatz, start = as_circuit(design, problem.modes.tolist())
        energy, variance = problem.moments(design) if problem.is_exact else (None, None)
        circuit, angles = cirq.resolve_parameters(ansatz, dict(start.items())), [*start.values()]
        return VariationalState(circuit, np.array(angles), energy, variance, ansatz, start)

    def densities(self) -> dict[str, Observable]:
        """Return each site's nᵢ = nᵢ↑ + nᵢ↓ by name, for `estimate_many`."""
        return {self._name("n", i): self._sum(self._density(i)) for i in range(len(self.sites))}

    def double_occupancies(self) -> dict[str, Observable]:
        """Return each site's nᵢ↑ nᵢ↓."""
        size = len(self.sites)
        return {self._name("D", i): self._sum(_number(i) * _number(size + i)) for i in range(size)}

    def spin_correlations(self, site: Hashable = None) -> dict[str, Observable]:
        """Return Sᶻᵢ Sᶻⱼ for all pairs, or from one site to each other. Sᶻ is (n↑ − n↓) / 2."""
        return self._correlations("Sz", list(map(self._spin, range(len(self.sites)))), site)

    def charge_correlations(self, site: Hashable = None) -> dict[str, Observable]:
        """Return nᵢ nⱼ for the same pairs, without subtracting the densities' product."""
        return self._correlations("n", list(map(self._density, range(len(self.sites)))), site)

    def __repr__(self) -> str:
        problem = self._problem
        return (
            f"<Hubbard: {problem.sites} sites and {len(problem.bonds)} bonds, with {problem.up} up "
            f"and {problem.down} down, at U = {problem.interaction:g}>"
        )

    @functools.cached_property
    def _spectrum(self) -> Spectrum:
        spectrum = self._problem.spectrum()
        for note in spectrum.notes:
            log.warning(note)
        return spectrum

    def _correlations(
        self, name: str, operators: list[cirq.PauliSum], site: Hashable
    ) -> dict[str, Observable]:
        positions = range(len(self.sites))
        if site is None:
            pairs = list(itertools.combinations(positions, 2))
        elif site in self.sites:
            pairs = [(self.sites.index(site), j) for j in positions if self.sites[j] != site]
        else:
            raise InputError(f"The lattice has no site {site!r}. Its first is {self.sites[0]!r}.")
        return {
            f"{self._name(name, i)} {self._name(name, j)}": self._sum(operators[i] * operators[j])
            for i, j in pairs
        }

    def _name(self, operator: str, position: int) -> str:
        site = self.sites[position]
        return f"{operator}({','.join(map(str, site)) if isinstance(site, tuple) else site})"

    def _density(self, position: int) -> cirq.PauliSum:
        return _number(position) + _number(len(self.sites) + position)

    def _spin(self, position: int) -> cirq.PauliSum:
        return (_number(position) - _number(len(self.sites) + position)) / 2

    def _sum(self, operator: cirq.PauliSum) -> Observable:
        """Write it on all qubits, like the Hamiltonian."""
        terms = Observable(operator).to_dict().items()
        return Observable({label.ljust(2 * len(self.sites), "I"): value for label, value in terms})


def _number(qubit: int) -> cirq.PauliSum:
    return (1 - cirq.Z(cirq.LineQubit(qubit))) / 2
