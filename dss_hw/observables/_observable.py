"""An observable as users hold it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import cirq
import numpy as np

from dss_hw._errors import InputError
from dss_hw.observables._libraries import PennyLaneOperator, QiskitObject
from dss_hw.observables._operator import Operator
from dss_hw.observables._terms import Terms, terms_of

# Such as the real part of exp(iπ/2), which is not worth a shot.
_ROUNDING = 1e-14


class Observable:
    """A real sum of Pauli strings, such as a Hamiltonian. A label's leftmost letter is qubit 0.

    It is built from a `{label: coefficient}` dict, a list of labels, a `cirq.PauliSum` or
    `PauliString`, an OpenFermion `QubitOperator`, Qiskit's `SparsePauliOp` or `Pauli`, or a
    PennyLane operator. Equal labels are merged. Qiskit prints qubit 0 last. `LineQubit(i)` and wire
    i are qubit i; other qubits and wires are numbered in sorted order.

    >>> h = dss_hw.Observable({"XX": 1, "ZI": 0.5, "II": 2})
    >>> h.labels, h.constant
    (('XX', 'ZI'), 2.0)
    >>> h.squared()
    dss_hw.Observable({'II': 5.25, 'XX': 4.0, 'ZI': 2.0})
    """

    def __init__(self, terms: "ObservableLike | Operator | Terms") -> None:
        self._operator = as_operator(terms)

    @property
    def num_qubits(self) -> int:
        """The length of each label."""
        return self._operator.num_qubits

    @property
    def labels(self) -> tuple[str, ...]:
        """The Pauli strings besides the identity, in order of first appearance."""
        return self._operator.labels

    @property
    def coefficients(self) -> np.ndarray:
        """One for each label."""
        return self._operator.coefficients

    @property
    def constant(self) -> float:
        """The coefficient of the identity."""
        return self._operator.constant

    def to_dict(self) -> dict[str, float]:
        """Return `{label: coefficient}`."""
        return self._operator.to_dict()

    def squared(self) -> "Observable":
        """Return H²."""
        return Observable(self._operator.squared())

    def __len__(self) -> int:
        return len(self._operator)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Observable):
            return NotImplemented
        return self._operator == as_operator(other)

    def __hash__(self) -> int:
        return hash(self._operator)

    def __repr__(self) -> str:
        if role := self._operator.role:
            return f"<{role.name}: {len(self)} Pauli strings, on {self.num_qubits} qubits>"
        if len(self) <= 8:
            return f"dss_hw.Observable({self.to_dict()})"
        return f"<Observable: {len(self)} terms and a constant, on {self.num_qubits} qubits>"


ObservableLike: TypeAlias = (
    Observable
    | Mapping[str, Any]
    | Sequence[str]
    | cirq.PauliSum
    | cirq.PauliString
    | QiskitObject
    | PennyLaneOperator
)


def as_operator(source: ObservableLike | Operator | Terms) -> Operator:
    if isinstance(source, Observable):
        return source._operator
    if isinstance(source, Operator):
        return source
    terms = terms_of(source)
    try:
        return Operator.of(terms)
    except InputError as not_hermitian:
        raise InputError(
            f"{not_hermitian} estimate_many does that, and gives a complex value."
        ) from None


def hermitian_parts(source: ObservableLike | Operator | Terms) -> tuple[Operator, Operator | None]:
    """Return A and B of O = A + iB, on the same qubits. B is None if O is Hermitian."""
    if isinstance(source, Observable | Operator):
        return as_operator(source), None
    terms = terms_of(source)
    try:
        return Operator.of(terms), None
    except InputError:
        return _real_part(terms, terms.coefficients), _real_part(terms, -1j * terms.coefficients)


def _real_part(terms: Terms, coefficients: np.ndarray) -> Operator:
    is_rounding = abs(coefficients.real) <= _ROUNDING * abs(coefficients)
    return Operator.of(replace(terms, coefficients=np.where(is_rounding, 0, coefficients.real)))
