"""A Hermitian sum of Pauli strings, as the package works with it. Users hold an `Observable`."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import cirq
import numpy as np

from dss_hw import _limits
from dss_hw._errors import InputError
from dss_hw.observables._strings import PauliStrings, unpack_bits
from dss_hw.observables._terms import Terms

# A merged coefficient this small beside its parts is what rounding leaves of an exact zero.
_CANCELLED = 1e-14
_HERMITIAN_TOLERANCE = 1e-10
_PROBES = 6


@dataclass(frozen=True, eq=False)
class Role:
    """Says that an operator's strings are measured for a purity, an entropy or a fidelity.

    Such an operator begins as a *marker*, whose string j is a Z on the j-th qubit concerned. It is
    matched to a circuit like any other, and only then expanded into the strings that it needs.

    Attributes:
        kind: "purity", "entropy" or "fidelity".
        key: Is equal for equal targets and, once expanded, for equal qubits.
        target: A marker's vector, or the generators of its stabilizers.
        marker: What was expanded. It is not stored.
        chances: That each string had of being in the sample. None for a marker.
        coverage: The chance that each string had of being read, if the bases were random.
    """

    kind: str
    name: str
    key: str
    target: "np.ndarray | Operator | None" = None
    marker: "Operator | None" = None
    chances: np.ndarray | None = None
    coverage: np.ndarray | None = None

    @property
    def is_quadratic(self) -> bool:
        """Whether it sums its strings' squares. The coefficients then only guide the planner."""
        return self.kind != "fidelity"

    @property
    def is_sampled(self) -> bool:
        return self.chances is not None and bool((self.chances < 1).any())


@dataclass(frozen=True, eq=False)
class Operator:
    """Distinct strings besides the identity. From `qubits` to `is_from_qiskit`, see `Terms`."""

    strings: PauliStrings
    coefficients: np.ndarray
    constant: float
    qubits: tuple[cirq.Qid, ...] | None
    open_ended: bool
    on_line: bool
    is_order_assumed: bool
    is_from_qiskit: bool = False
    role: Role | None = None

    @classmethod
    def of(cls, terms: Terms) -> "Operator":
        strings, coefficients = _merged(terms.strings, terms.coefficients)
        is_identity = strings.weights() == 0
        kept, constant = coefficients[~is_identity], float(coefficients[is_identity].sum())
        kept.flags.writeable = False
        layout = terms.qubits, terms.open_ended, terms.on_line, terms.is_order_assumed
        return cls(strings[~is_identity], kept, constant, *layout, terms.is_from_qiskit)

    @property
    def num_qubits(self) -> int:
        return self.strings.num_qubits

    @functools.cached_property
    def labels(self) -> tuple[str, ...]:
        return tuple(self.strings.labels())

    @functools.cached_property
    def support(self) -> list[int]:
        """The positions at which some string has a letter other than I."""
        words = np.bitwise_or.reduce(self.strings.x | self.strings.z, axis=0, keepdims=True)
        return np.flatnonzero(unpack_bits(words, self.num_qubits)).tolist()

    def to_dict(self) -> dict[str, float]:
        identity = {"I" * self.num_qubits: self.constant} if self.constant else {}
        return identity | dict(zip(self.labels, self.coefficients.tolist(), strict=True))

    def squared(self) -> "Operator":
        """Return H². Anticommuting pairs cancel, and each commuting pair counts twice."""
        self.check_is_sum("has no variance var[H]")
        terms = self.terms()
        _check_square(terms)
        return _products(terms, *np.triu_indices(len(terms.strings)))

    def check_is_sum(self, lack: str) -> None:
        if self.role:
            raise InputError(f"{self.role.name} {lack}. Give a Hamiltonian, or call estimate.")

    def __len__(self) -> int:
        return len(self.strings)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Operator):
            return NotImplemented
        if (self.role and self.role.key) != (other.role and other.role.key):
            return False
        return self.qubits == other.qubits and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((len(self), self.constant))

    def terms(self) -> Terms:
        identity = PauliStrings.from_labels(["I" * self.num_qubits], self.num_qubits)
        strings = PauliStrings.joined([identity, self.strings])
        coefficients = np.append(self.constant, self.coefficients)
        return Terms(strings, coefficients, self.qubits, self.open_ended, self.on_line)

    def with_terms(self, strings: PauliStrings, coefficients: np.ndarray) -> "Operator":
        """Return another sum on the same qubits."""
        return Operator.of(replace(self.terms(), strings=strings, coefficients=coefficients))

    def with_constant(self, constant: float) -> "Operator":
        return replace(self, constant=float(constant) or 0.0)

    def widened(self, num_qubits: int) -> "Operator":
        """Return this operator with the identity on further qubits."""
        if num_qubits == self.num_qubits:
            return self
        return replace(self, strings=self.strings.widened(num_qubits))

    def by_line_qubits(self) -> "Operator":
        """Return this operator with `LineQubit(i)` as the name of each letter i that it uses."""
        used = self.support or [0]
        return self._named(self.strings.codes()[:, used], [cirq.LineQubit(i) for i in used])

    def on(self, qubits: Sequence[cirq.Qid]) -> "Operator":
        """Return an operator with named qubits, rewritten so that letter i is `qubits[i]`."""
        assert self.qubits is not None
        if missing := [qubit for qubit in self.qubits if qubit not in qubits]:
            raise InputError(
                f"The observable acts on {missing[0]}, which is not among the qubits "
                f"{', '.join(map(str, qubits))}. Put the state and the observable on the same ones."
            )
        codes = np.zeros((len(self), len(qubits)), np.uint8)
        codes[:, [qubits.index(qubit) for qubit in self.qubits]] = self.strings.codes()
        return self._named(codes, qubits)

    def _named(self, codes: np.ndarray, qubits: Sequence[cirq.Qid]) -> "Operator":
        strings = PauliStrings.from_codes(codes)
        return replace(self, strings=strings, qubits=tuple(qubits), open_ended=True, on_line=False)


def _products(terms: Terms, left: np.ndarray, right: np.ndarray) -> Operator:
    products, power = terms.strings[left].times(terms.strings[right])
    values = terms.coefficients[left] * terms.coefficients[right]
    values, kept = values * (1 - power) * (2 - (left == right)), power % 2 == 0
    return Operator.of(replace(terms, strings=products[kept], coefficients=values[kept]))


def _check_square(terms: Terms) -> None:
    strings, count = terms.strings, len(terms.strings) - 1
    pairs = count * (count + 1) // 2
    most = min(4 * _limits.TERMS, _limits.SQUARE_BYTES // (16 * strings.x.shape[1]))
    if pairs > most:
        raise InputError(
            f"Squaring {count:,} terms takes {pairs:,} products, and the limit on "
            f"{strings.num_qubits:,} qubits is {most:,}. Drop the smallest terms first."
        )
    if pairs > _limits.TERMS and (size := _size_of_square(terms)) > _limits.TERMS:
        raise InputError(
            f"The square of these {count:,} terms has about {round(size, -4):,}, and the limit is "
            f"{_limits.TERMS:,}. Drop the smallest terms first."
        )


def _size_of_square(terms: Terms) -> int:
    """Count a sample of the terms of H²: those that commute with a few random strings.

    They come from the pairs that agree in which of these they commute with. So the sample holds
    all products of each of its terms, which merge and cancel as in the whole.
    """
    shape = _PROBES, terms.strings.num_qubits
    probes = PauliStrings.from_codes(np.random.default_rng(0).integers(4, size=shape))
    kinds = terms.strings.anticommuting(probes) @ (1 << np.arange(_PROBES))
    return len(_products(terms, *np.nonzero(np.triu(kinds[:, None] == kinds)))) << _PROBES


def _merged(strings: PauliStrings, coefficients: np.ndarray) -> tuple[PauliStrings, np.ndarray]:
    distinct, place = strings.distinct()
    real, imaginary, magnitude = (
        np.bincount(place, part, len(distinct)).astype(float)
        for part in (coefficients.real, coefficients.imag, abs(coefficients))
    )
    scale = np.maximum(magnitude, magnitude[distinct.weights() > 0].max(initial=0))
    if (is_complex := abs(imaginary) > _HERMITIAN_TOLERANCE * scale).any():
        row = int(is_complex.argmax())
        raise InputError(not_hermitian(distinct, row, complex(real[row], imaginary[row])))
    kept = abs(real) > _CANCELLED * magnitude
    return distinct[kept], real[kept]


def not_hermitian(strings: PauliStrings, row: int, coefficient: complex) -> str:
    return (
        f"The observable is not Hermitian: {strings[row : row + 1].labels()[0]} has the "
        f"coefficient {coefficient:g}. Measure its real and imaginary parts apart."
    )
