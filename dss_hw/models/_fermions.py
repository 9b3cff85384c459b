"""What a sum of Pauli strings tells of itself, if it describes fermions of two spins."""

from dataclasses import dataclass

import numpy as np
from scipy.special import comb

from dss_hw.models._energies import conserves, lowest_energies
from dss_hw.models._hubbard import ORDERS, hubbard_sector, modes, spin_component
from dss_hw.observables._observable import Observable, as_operator
from dss_hw.observables._operator import Operator


@dataclass(frozen=True)
class Fermions:
    """A Hamiltonian that moves particles, and keeps each spin's number of them.

    Attributes:
        order: How the spins lie on the qubits.
    """

    h: Operator
    order: str

    @classmethod
    def recognized(cls, h: Operator) -> "Fermions | None":
        if h.num_qubits % 2 or not h.strings.x.any():
            return None
        for order in ORDERS:
            if all(conserves(h, number) for number in cls(h, order).numbers):
                return cls(h, order)
        return None

    @property
    def sites(self) -> int:
        return self.h.num_qubits // 2

    @property
    def numbers(self) -> list[Operator]:
        """Each spin's particle number."""
        return [as_operator(number) for number, _ in hubbard_sector(self.sites, order=self.order)]

    @property
    def keeps_total_spin(self) -> bool:
        return conserves(self.h, spin_component(self.sites, "X", self.order))

    def mean_energy(self, up: int, down: int) -> float:
        """Return the mean over all states of that filling, to which only strings of Z add."""
        diagonal = np.flatnonzero(~self.h.strings.x.any(axis=1))
        has_z, means = self.h.strings[diagonal].codes() > 0, self.h.coefficients[diagonal]
        for qubits, particles in zip(modes(self.sites, self.order), (up, down), strict=True):
            weights, place = np.unique(has_z[:, qubits].sum(axis=1), return_inverse=True)
            ones = np.arange(particles + 1)[:, None]
            # Hypergeometric, without scipy.stats, which would add a second to every start.
            ways = comb(particles, ones) * comb(self.sites - particles, weights - ones)
            chances = ways / comb(self.sites, weights)
            means = means * ((-1) ** ones * chances).sum(axis=0)[place]
        return self.h.constant + float(means.sum())

    def two_lowest(self, up: int, down: int) -> tuple[float, float]:
        """Return the two lowest energies of that filling, of any total spin."""
        sector = hubbard_sector(self.sites, up, down, order=self.order)
        levels = lowest_energies(Observable(self.h), sector, method="exact")
        return levels.ground, levels.first_excited
