"""Conserved quantities with known values, which pick a sector."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np

from dss_hw._errors import InputError, finite_number, whole_number
from dss_hw.observables._observable import Observable, ObservableLike, as_operator
from dss_hw.observables._operator import Operator

# A number of particles, or pairs of an observable and its value on the state.
Symmetries: TypeAlias = int | Iterable[tuple[ObservableLike | Operator, float]]


def particles_on(qubits: Iterable[int], num_qubits: int) -> Observable:
    """Return the number of 1s among `qubits`."""
    terms = {("I" * i + "Z").ljust(num_qubits, "I"): -0.5 for i in qubits}
    return Observable({"I" * num_qubits: len(terms) / 2} | terms)


def as_symmetries(symmetries: Any, num_qubits: int) -> list[tuple[Operator, float]]:
    if isinstance(symmetries, int | np.integer):
        number = whole_number("The number of particles", symmetries, least=0, most=num_qubits)
        return [(as_operator(particles_on(range(num_qubits), num_qubits)), number)]
    try:
        pairs = [(observable, value) for observable, value in symmetries]
    except (TypeError, ValueError):
        raise InputError(
            "A symmetry is a number of particles, or a list of (observable, value) pairs."
        ) from None
    return [(as_operator(o), finite_number("A symmetry's value", value)) for o, value in pairs]
