"""The Fermi-Hubbard chain of the paper, under the Jordan-Wigner mapping."""

from dss_hw import _limits
from dss_hw._errors import finite_number, whole_number
from dss_hw.observables._observable import Observable
from dss_hw.observables._symmetries import particles_on


def hubbard_chain(sites: int, tunneling: float = 1, interaction: float = 4) -> Observable:
    """Return −J Σ (c†ᵢσ cᵢ₊₁σ + h.c.) + U Σ nᵢ↑ nᵢ↓ on an open chain.

    Qubit 2i is site i's spin up and qubit 2i + 1 its spin down; 1 means occupied.

    >>> dss_hw.hubbard_chain(1, interaction=4)
    dss_hw.Observable({'II': 1.0, 'ZI': -1.0, 'IZ': -1.0, 'ZZ': 1.0})
    """
    width = 2 * whole_number("sites", sites, least=1, most=_limits.QUBITS // 2)
    hopping = -finite_number("tunneling", tunneling) / 2
    on_site = finite_number("interaction", interaction) / 4

    def label(start: int, letters: str) -> str:
        return ("I" * start + letters).ljust(width, "I")

    terms = {label(0, ""): on_site * width / 2}
    for start in range(width - 2):
        terms |= {label(start, "XZX"): hopping, label(start, "YZY"): hopping}
    for start in range(0, width, 2):
        terms |= {label(start, "ZI"): -on_site, label(start, "IZ"): -on_site}
        terms[label(start, "ZZ")] = on_site
    return Observable(terms)


def hubbard_sector(
    sites: int, up: int | None = None, down: int | None = None
) -> list[tuple[Observable, float]]:
    """Return each spin's number operator with its value, by default at half filling.

    The chain's lowest state overall has fewer particles, so the sector is part of any question
    about its ground state. The result serves as `sector=` and as `postselect=`.
    """
    sites = whole_number("sites", sites, least=1, most=_limits.QUBITS // 2)
    fillings = {
        "up": (sites + 1) // 2 if up is None else up,
        "down": sites // 2 if down is None else down,
    }
    return [
        (
            particles_on(range(spin, 2 * sites, 2), 2 * sites),
            whole_number(name, count, least=0, most=sites),
        )
        for spin, (name, count) in enumerate(fillings.items())
    ]
