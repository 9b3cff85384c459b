"""Terms from each Python type that may stand for an observable, checked but not yet merged."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import cirq
import numpy as np

from dss_hw import _limits
from dss_hw._errors import InputError, whole_number
from dss_hw.observables._coefficients import coefficients_of, with_precision_restored
from dss_hw.observables._strings import LETTERS, PauliStrings

SparseTerm = tuple[Iterable[tuple[int, str]], complex]

_WITHOUT_LETTERS = str.maketrans("", "", LETTERS)


@dataclass(frozen=True)
class Terms:
    """Attributes:
    qubits: The Cirq qubit at each position, where the source named them.
    open_ended: The source did not say how many qubits there are, so a state may have more.
    on_line: The source named `LineQubit(i)` for position i, where others only count their qubits.
    """

    strings: PauliStrings
    coefficients: np.ndarray
    qubits: tuple[cirq.Qid, ...] | None = None
    open_ended: bool = False
    on_line: bool = False


def terms_of(source: Any) -> Terms:
    if isinstance(source, Terms):
        return source
    if isinstance(source, cirq.PauliSum):
        return _cirq_terms(list(source))
    if isinstance(source, cirq.PauliString):
        return _cirq_terms([source])
    if isinstance(source, Mapping):
        return dense_terms(list(source), list(source.values()))
    if is_label_list(source):
        return dense_terms(list(source), [1.0] * len(source))
    ancestors = {cls.__name__ for cls in type(source).__mro__}
    if "QubitOperator" in ancestors:
        return sparse_terms(list(source.terms.items()))
    if ancestors & {"FermionOperator", "InteractionOperator", "MajoranaOperator"}:
        raise InputError(
            "This is a fermionic operator. Map it to qubits first, "
            "for example with openfermion.jordan_wigner."
        )
    if isinstance(source, str):
        raise InputError(
            f"{source!r} is text, not an observable. Read a file with read_observable(path), "
            "or put a single label in a list."
        )
    raise InputError(
        f"This {type(source).__name__} is not an observable. Give a {{label: coefficient}} dict, "
        "a list of labels, a cirq.PauliSum or an OpenFermion QubitOperator."
    )


def is_label_list(source: object) -> bool:
    return isinstance(source, list | tuple | np.ndarray) and all(
        isinstance(label, str) for label in source
    )


def label_fault(label: object, width: int) -> str | None:
    """Say what is wrong with an upper-case label that should have `width` letters."""
    if not isinstance(label, str) or not label:
        return f"{label!r} is not a label. Write one of I, X, Y, Z for each qubit, as in 'XIZ'."
    if unknown := label.translate(_WITHOUT_LETTERS):
        return f"{label!r} has the unknown letter {unknown[0]!r}. Use only I, X, Y and Z."
    if len(label) != width:
        return (
            f"{label!r} has {len(label)} letters, but the first label has {width}. "
            "Pad every label with I to the same length."
        )
    return None


def dense_terms(labels: Sequence[Any], coefficients: Sequence[Any]) -> Terms:
    if not labels:
        return sparse_terms([])
    labels = [label.upper() if isinstance(label, str) else label for label in labels]
    width = len(labels[0]) if isinstance(labels[0], str) else 0
    _check_size(len(labels), width)
    for label in labels:
        if fault := label_fault(label, width):
            raise InputError(fault)
    strings = PauliStrings.from_labels(labels, width)
    return Terms(strings, coefficients_of(labels, coefficients, strings.sizes() == 0))


def sparse_terms(terms: Sequence[SparseTerm], width: int = 1) -> Terms:
    """Build from terms such as `([(0, "X"), (2, "Z")], 0.5)`, on at least `width` qubits."""
    factors = [list(term) for term, _ in terms]
    width = max([width, *(qubit + 1 for term in factors for qubit, _ in term)])
    _check_size(len(terms), width)
    codes = np.zeros((len(terms), width), np.uint8)
    for row, term in enumerate(factors):
        for qubit, letter in term:
            codes[row, qubit] = LETTERS.index(letter)
    values = coefficients_of(factors, [c for _, c in terms], codes.max(axis=1) == 0)
    return Terms(PauliStrings.from_codes(codes), values, open_ended=True)


def line_numbers(qubits: Iterable[cirq.Qid]) -> dict[cirq.Qid, int]:
    """Return the qubits whose names are positions, each with its number."""
    return {q: q.x for q in qubits if isinstance(q, cirq.LineQubit) and q.x >= 0}


def _cirq_terms(strings: Sequence[cirq.PauliString]) -> Terms:
    qubits = sorted({qubit for string in strings for qubit in string.qubits})
    numbered = line_numbers(qubits)
    is_numbered = len(numbered) == len(qubits)
    position: Mapping[Any, int] = numbered if is_numbered else {q: i for i, q in enumerate(qubits)}
    factors = [[(position[q], str(p)) for q, p in string.items()] for string in strings]
    values = with_precision_restored([string.coefficient for string in strings])
    terms = sparse_terms(list(zip(factors, values, strict=True)))
    names, on_line = None if is_numbered else tuple(qubits), is_numbered and bool(qubits)
    return Terms(terms.strings, terms.coefficients, names, open_ended=True, on_line=on_line)


def _check_size(terms: int, qubits: int) -> None:
    whole_number("The number of terms", terms, least=0, most=_limits.TERMS)
    whole_number("The number of qubits", qubits, least=0, most=_limits.QUBITS)
