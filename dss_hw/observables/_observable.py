"""A Hermitian sum of Pauli strings."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import cirq
import numpy as np

from dss_hw import _limits
from dss_hw._errors import InputError
from dss_hw.observables._strings import PauliStrings
from dss_hw.observables._terms import Terms, terms_of

# A merged coefficient this small beside its parts is what rounding leaves of an exact zero.
_CANCELLED = 1e-14
_HERMITIAN_TOLERANCE = 1e-10


class Observable:
    """`constant + Σ coefficient · label`, with equal labels merged.

    Built from a `{label: coefficient}` dict, a list of labels, a `cirq.PauliSum` or `PauliString`,
    or an OpenFermion `QubitOperator`. The leftmost letter of a label is qubit 0. `LineQubit(i)` is
    qubit i; other Cirq qubits are numbered in sorted order.
    """

    def __init__(self, terms: "ObservableLike | Terms") -> None:
        given = terms._as_terms() if isinstance(terms, Observable) else terms_of(terms)
        strings, coefficients = _merged(given.strings, given.coefficients)
        is_identity = strings.sizes() == 0
        self._strings = strings[~is_identity]
        self._coefficients = coefficients[~is_identity]
        self._coefficients.flags.writeable = False
        self._constant = float(coefficients[is_identity].sum())
        self._qubits = given.qubits
        self._open_ended = given.open_ended

    @property
    def num_qubits(self) -> int:
        return self._strings.num_qubits

    @functools.cached_property
    def labels(self) -> tuple[str, ...]:
        """The strings besides the identity, in order of first appearance."""
        return tuple(self._strings.labels())

    @property
    def coefficients(self) -> np.ndarray:
        return self._coefficients

    @property
    def constant(self) -> float:
        """The coefficient of the identity."""
        return self._constant

    def to_dict(self) -> dict[str, float]:
        identity = {"I" * self.num_qubits: self.constant} if self.constant else {}
        return identity | dict(zip(self.labels, self.coefficients.tolist(), strict=True))

    def squared(self) -> "Observable":
        """Return H². Anticommuting pairs cancel, and each commuting pair counts twice."""
        terms = self._as_terms()
        strings, coefficients = terms.strings, terms.coefficients
        pairs = len(strings) * (len(strings) - 1) // 2
        if pairs > 4 * _limits.TERMS:
            raise InputError(
                f"Squaring {len(self):,} terms takes {pairs:,} products, and the limit is "
                f"{4 * _limits.TERMS:,}. Drop the smallest terms first."
            )
        left, right = np.triu_indices(len(strings))
        products, power = strings[left].times(strings[right])
        values = coefficients[left] * coefficients[right] * (1 - power) * (2 - (left == right))
        commuting = power % 2 == 0
        return self._like(products[commuting], values[commuting])

    def __len__(self) -> int:
        return len(self._strings)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Observable):
            return NotImplemented
        return self._qubits == other._qubits and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((len(self), self.constant))

    def __repr__(self) -> str:
        if len(self) <= 8:
            return f"dss_hw.Observable({self.to_dict()})"
        return f"<Observable: {len(self)} terms and a constant, on {self.num_qubits} qubits>"

    def _as_terms(self) -> Terms:
        identity = PauliStrings.from_labels(["I" * self.num_qubits], self.num_qubits)
        strings = PauliStrings.joined([identity, self._strings])
        coefficients = np.append(self.constant, self.coefficients)
        return Terms(strings, coefficients, self._qubits, self._open_ended)

    def _like(self, strings: PauliStrings, coefficients: np.ndarray) -> "Observable":
        return Observable(Terms(strings, coefficients, self._qubits, self._open_ended))

    def _with_constant(self, constant: float) -> "Observable":
        return self._like(self._as_terms().strings, np.append(constant, self.coefficients))

    def _widened(self, num_qubits: int) -> "Observable":
        """Return this observable with the identity on further qubits."""
        if num_qubits == self.num_qubits:
            return self
        terms = self._as_terms()
        return self._like(terms.strings.widened(num_qubits), terms.coefficients)

    def _on(self, qubits: Sequence[cirq.Qid]) -> "Observable":
        """Return an observable with named qubits, rewritten so that letter i is `qubits[i]`."""
        assert self._qubits is not None
        if missing := [qubit for qubit in self._qubits if qubit not in qubits]:
            raise InputError(
                f"The observable acts on {missing[0]}, which is not among the qubits "
                f"{', '.join(map(str, qubits))}. Put the state and the observable on the same ones."
            )
        terms = self._as_terms()
        codes = np.zeros((len(terms.strings), len(qubits)), np.uint8)
        codes[:, [qubits.index(qubit) for qubit in self._qubits]] = terms.strings.codes()
        strings = PauliStrings.from_codes(codes)
        return Observable(Terms(strings, terms.coefficients, tuple(qubits), open_ended=True))


ObservableLike: TypeAlias = (
    Observable | Mapping[str, Any] | Sequence[str] | cirq.PauliSum | cirq.PauliString
)


def as_observable(source: ObservableLike) -> Observable:
    return source if isinstance(source, Observable) else Observable(source)


def _merged(strings: PauliStrings, coefficients: np.ndarray) -> tuple[PauliStrings, np.ndarray]:
    distinct, place = strings.distinct()
    real, imaginary, magnitude = (
        np.bincount(place, part, len(distinct)).astype(float)
        for part in (coefficients.real, coefficients.imag, abs(coefficients))
    )
    scale = np.maximum(magnitude, magnitude[distinct.sizes() > 0].max(initial=0))
    for row in np.flatnonzero(abs(imaginary) > _HERMITIAN_TOLERANCE * scale):
        (label,) = distinct[row : row + 1].labels()
        raise InputError(
            f"The observable is not Hermitian: {label} has the coefficient "
            f"{complex(real[row], imaginary[row]):g}. Measure its real and imaginary parts apart."
        )
    kept = abs(real) > _CANCELLED * magnitude
    return distinct[kept], real[kept]
