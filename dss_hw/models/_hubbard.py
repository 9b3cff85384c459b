"""The Fermi-Hubbard model's operators, under the Jordan-Wigner mapping."""

import collections
from collections.abc import Sequence

import numpy as np

from dss_hw import _limits
from dss_hw._errors import finite_number, one_of, whole_number
from dss_hw.observables._observable import Observable, as_operator
from dss_hw.observables._operator import Operator
from dss_hw.observables._symmetries import particles_on

ORDERS = ("alternating", "blocks")
# The positions of two sites, the lower first, and the tunneling between them.
Bond = tuple[int, int, float]


def modes(sites: int, order: str) -> np.ndarray:
    """Return the qubit of each (spin, site)."""
    qubits = np.arange(2 * sites)
    is_blocks = one_of("order", order, ORDERS) == "blocks"
    return qubits.reshape(2, sites) if is_blocks else qubits.reshape(sites, 2).T


def hubbard_chain(
    sites: int, tunneling: float = 1, interaction: float = 4, *, order: str = "alternating"
) -> Observable:
    """Return the open Fermi-Hubbard chain, −J Σ (c†ᵢσ cᵢ₊₁σ + h.c.) + U Σ nᵢ↑ nᵢ↓.

    Qubit 2i is site i's spin up and qubit 2i + 1 its spin down; 1 means occupied. With
    `order="blocks"`, spin up is on the first half of the qubits and spin down on the second.

    >>> dss_hw.hubbard_chain(1, interaction=4)
    dss_hw.Observable({'II': 1.0, 'ZI': -1.0, 'IZ': -1.0, 'ZZ': 1.0})
    """
    sites = whole_number("sites", sites, least=1, most=_limits.QUBITS // 2)
    bonds = chain_bonds(sites, tunneling)
    return hubbard_hamiltonian(sites, bonds, finite_number("interaction", interaction), order)


def chain_bonds(sites: int, tunneling: float) -> tuple[Bond, ...]:
    tunneling = finite_number("tunneling", tunneling)
    return tuple((site, site + 1, tunneling) for site in range(sites - 1))


def hubbard_hamiltonian(
    sites: int, bonds: Sequence[Bond], interaction: float, order: str
) -> Observable:
    qubits, on_site = modes(sites, order).tolist(), interaction / 4

    def label(start: int, letters: str) -> str:
        return ("I" * start + letters).ljust(2 * sites, "I")

    terms = {label(0, ""): on_site * sites}
    for left, right, tunneling in sorted((s[i], s[j], t) for s in qubits for i, j, t in bonds):
        terms |= {label(left, p + "Z" * (right - left - 1) + p): -tunneling / 2 for p in "XY"}
    for up, down in zip(*qubits, strict=True):
        terms |= {label(up, "Z"): -on_site, label(down, "Z"): -on_site}
        terms[label(up, "Z" + "I" * (down - up - 1) + "Z")] = on_site
    return Observable(terms)


def spin_component(sites: int, axis: str, order: str) -> Operator:
    """Return the total spin along "X", "Y" or "Z"."""
    terms = {}
    for up, down in modes(sites, order).T.tolist():
        signs = {"X": {"XX": 1, "YY": 1}, "Y": {"YX": 1, "XY": -1}, "Z": {"IZ": 1, "ZI": -1}}
        between = ("I" if axis == "Z" else "Z") * (down - up - 1)
        for ends, sign in signs[axis].items():
            terms[("I" * up + between.join(ends)).ljust(2 * sites, "I")] = sign / 4
    return as_operator(terms)


def spin_squared(sites: int, order: str) -> Operator:
    """Return S², which is S(S + 1) on a state of total spin S."""
    terms: collections.Counter[str] = collections.Counter()
    for axis in "XYZ":
        terms.update(spin_component(sites, axis, order).squared().to_dict())
    return as_operator(dict(terms))


def hubbard_sector(
    sites: int, up: int | None = None, down: int | None = None, *, order: str = "alternating"
) -> list[tuple[Observable, float]]:
    """Return each spin's particle number, for `sector` and `postselect`.

    The result is a list of (number operator, value) pairs, by default at half filling. The chain's
    lowest state overall has fewer particles, so the sector is part of any question about its ground
    state.
    """
    sites = whole_number("sites", sites, least=1, most=_limits.QUBITS // 2)
    ups, downs = (particles_on(spin, 2 * sites) for spin in modes(sites, order).tolist())
    return [
        (ups, whole_number("up", (sites + 1) // 2 if up is None else up, least=0, most=sites)),
        (downs, whole_number("down", sites // 2 if down is None else down, least=0, most=sites)),
    ]
