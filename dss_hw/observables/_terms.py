"""Terms from each Python type that may stand for an observable, checked but not yet merged."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import cirq
import numpy as np

from dss_hw import _limits
from dss_hw._errors import InputError, whole_number
from dss_hw.observables._coefficients import coefficients_of, with_precision_restored
from dss_hw.observables._libraries import classes_from
from dss_hw.observables._strings import LETTERS, PauliStrings, pack_bits

SparseTerm = tuple[Iterable[tuple[int, str]], complex]

_WITHOUT_LETTERS = str.maketrans("", "", LETTERS)
_FERMIONIC = {
    *("FermionOperator", "InteractionOperator", "MajoranaOperator"),  # OpenFermion
    *("FermiWord", "FermiSentence"),  # PennyLane
}
NATURE_SPINS = (
    "This is a SpinOp of Qiskit Nature, whose X, Y and Z are a spin's components and not Paulis: "
    "for spin 1/2 they are half as large. Map it to qubits with LogarithmicMapper().map(operator) "
    "from qiskit_nature.second_q.mappers, which gives a SparsePauliOp."
)
NATURE_PARTICLES = (
    "This is an operator of Qiskit Nature on fermions or bosons. Map it to qubits with one of "
    "qiskit_nature.second_q.mappers, as in JordanWignerMapper().map(operator) for fermions, which "
    "gives a SparsePauliOp. Call second_q_op() on a Hamiltonian first, and add any nuclear "
    "repulsion yourself."
)
_QISKIT_REMEDIES = {
    "PauliList": "Give list(paulis) for several observables, or SparsePauliOp(paulis) for a sum.",
    "SparseObservable": "Convert it with SparsePauliOp.from_sparse_observable.",
    "Operator": "Convert it with SparsePauliOp.from_operator.",
    "QuantumCircuit": "Give it as the state, which comes first.",
}


@dataclass(frozen=True)
class Terms:
    """Pauli strings with complex coefficients, as a source gave them: not yet merged.

    Attributes:
        qubits: The Cirq qubit at each position, where the source named them.
        open_ended: The source did not say how many qubits there are, so a state may have more.
        on_line: The source named `LineQubit(i)` for position i, where others only count qubits.
        is_order_assumed: The source was plain labels, which cannot show which end is qubit 0.
        is_from_qiskit: The source was Qiskit's, whose users write bit strings with qubit 0 last.
    """

    strings: PauliStrings
    coefficients: np.ndarray
    qubits: tuple[cirq.Qid, ...] | None = None
    open_ended: bool = False
    on_line: bool = False
    is_order_assumed: bool = False
    is_from_qiskit: bool = False


def terms_of(source: Any) -> Terms:
    if isinstance(source, Terms):
        return source
    if isinstance(source, cirq.PauliSum):
        return _cirq_terms(list(source))
    if isinstance(source, cirq.PauliString):
        return _cirq_terms([source])
    ancestors = {cls.__name__ for cls in type(source).__mro__}
    if nature := classes_from("qiskit_nature", source):
        raise InputError(NATURE_SPINS if "SpinOp" in nature else NATURE_PARTICLES)
    if ancestors & _FERMIONIC:
        raise InputError(
            "This is a fermionic operator. Map it to qubits first, for example with the "
            "jordan_wigner of OpenFermion or PennyLane."
        )
    if classes_from("qiskit", source) & {"Pauli", "SparsePauliOp"}:
        return _qiskit_terms(source)
    # Before mappings, since PennyLane's words and sentences are dicts.
    if classes_from("pennylane", source) - {"tensor"}:
        from dss_hw.observables._pennylane import words_of

        return _named_terms(*words_of(source))
    if isinstance(source, Mapping):
        return dense_terms(list(source), list(source.values()))
    if is_label_list(source):
        return dense_terms(list(source), [1.0] * len(source))
    if "QubitOperator" in ancestors:
        return sparse_terms(list(source.terms.items()))
    raise _not_an_observable(source)


def _not_an_observable(source: object) -> InputError:
    if isinstance(source, str):
        return InputError(
            f"{source!r} is text, not an observable. Read a file with read_observable(path), "
            "or put a single label in a list."
        )
    remedies = [_QISKIT_REMEDIES.get(name) for name in classes_from("qiskit", source)]
    remedy = next(filter(None, remedies), None) or (
        "Give a cirq.PauliSum, Qiskit's SparsePauliOp, an operator of PennyLane or OpenFermion, "
        "or labels in a list or a {label: coefficient} dict. A label's leftmost letter is qubit "
        "0, so those from Qiskit would be mirrored: give the SparsePauliOp itself."
    )
    return InputError(f"This {type(source).__name__} is not an observable. {remedy}")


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
    values = coefficients_of(labels, coefficients, strings.weights() == 0)
    return Terms(strings, values, is_order_assumed=True)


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
    qubits = {qubit for string in strings for qubit in string.qubits}
    values = with_precision_restored([string.coefficient for string in strings])
    terms = _named_terms(list(zip(strings, values, strict=True)), qubits)
    return replace(terms, on_line=bool(qubits) and not terms.qubits)


def _named_terms(terms: Sequence[tuple[Any, Any]], used: Iterable[cirq.Qid]) -> Terms:
    """Build from `{qubit: letter}` mappings and their coefficients."""
    qubits = sorted(used)
    numbered = line_numbers(qubits)
    is_numbered = len(numbered) == len(qubits)
    position = numbered if is_numbered else {q: i for i, q in enumerate(qubits)}
    sparse = [([(position[q], str(p)) for q, p in word.items()], c) for word, c in terms]
    found = sparse_terms(sparse, 1 + max(position.values(), default=0))
    return found if is_numbered else replace(found, qubits=tuple(qubits))


def _qiskit_terms(source: Any) -> Terms:
    """Column i of Qiskit's arrays is qubit i, although its labels print qubit 0 last."""
    paulis, values = getattr(source, "paulis", source), getattr(source, "coeffs", [1])
    x, z = np.atleast_2d(paulis.x, paulis.z)
    whole_number("The number of qubits", source.num_qubits, least=1)
    _check_size(*x.shape)
    strings = PauliStrings(pack_bits(x), pack_bits(z), source.num_qubits)
    labels = [label[::-1] for label in strings.labels()]
    numbers = coefficients_of(labels, values, strings.weights() == 0)
    return Terms(strings, numbers * np.array([1, -1j, -1, 1j])[paulis.phase], is_from_qiskit=True)


def _check_size(terms: int, qubits: int) -> None:
    whole_number("The number of terms", terms, least=0, most=_limits.TERMS)
    check_qubits(qubits)


def check_qubits(count: int, least: int = 0) -> None:
    whole_number("The number of qubits", count, least=least, most=_limits.QUBITS)
