"""The Fermi-Hubbard chain of the paper, under the Jordan-Wigner mapping."""

from dss_hw import _limits
from dss_hw._errors import finite_number, whole_number
from dss_hw.observables._observable import Observable


def hubbard_chain(sites: int, tunneling: float = 1, interaction: float = 4) -> Observable:
    """Return −J Σ (c†ᵢσ cᵢ₊₁σ + h.c.) + U Σ nᵢ↑ nᵢ↓ on an open chain.

    Qubit 2i is site i's spin up and qubit 2i + 1 its spin down; 1 means occupied.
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
