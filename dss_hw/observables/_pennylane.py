"""PennyLane's operators as Pauli words. Importing this imports PennyLane."""

import functools
import itertools
import numbers
from typing import Any

import cirq
import numpy as np
import pennylane as qml
from pennylane.pauli import PauliSentence, PauliWord

from dss_hw import _limits
from dss_hw._errors import InputError, whole_number
from dss_hw.observables._strings import LETTERS

# A matrix on n wires has up to 4ⁿ words, and a projector on a basis state has 2ⁿ.
_WIDEST_MATRIX = 8
_WIDEST_PROJECTOR = 16
_ROUNDING = 1e-14
_PAULIS = np.array([cirq.unitary(gate) for gate in (cirq.I, cirq.X, cirq.Y, cirq.Z)])


def words_of(operator: Any) -> tuple[list[tuple[dict[cirq.Qid, str], Any]], list[cirq.Qid]]:
    """Return each word with its coefficient, and all qubits, even those with only the identity."""
    if not isinstance(operator, qml.operation.Operator | PauliWord | PauliSentence):
        raise InputError(
            f"This {type(operator).__name__} is not an operator of PennyLane. Give the observable "
            "itself, such as qml.Z(0) @ qml.Z(1), and not a measurement of it."
        )
    qubits = {wire: _qubit(wire) for wire in operator.wires}
    words = [
        ({qubits[wire]: letter for wire, letter in word.items()}, coefficient)
        for word, coefficient in _sentence(operator).items()
    ]
    return words, list(qubits.values())


def _qubit(wire: object) -> cirq.Qid:
    if isinstance(wire, numbers.Integral):
        return cirq.LineQubit(int(wire))
    if isinstance(wire, str):
        return cirq.NamedQubit(wire)
    if isinstance(wire, cirq.Qid):
        return wire
    raise InputError(
        f"The wire {wire!r} names no qubit. Use qml.map_wires to give whole numbers, text or "
        "Cirq's qubits."
    )


def _sentence(operator: Any) -> PauliSentence:
    """Expand sums and products part by part, so that only single factors need a matrix."""
    if operator.pauli_rep is not None:
        return operator.pauli_rep
    if isinstance(operator, qml.ops.Sum):
        total = PauliSentence()
        for term in operator.operands:
            total += _sentence(term)
        return total
    if isinstance(operator, qml.ops.Prod):
        return functools.reduce(_product, map(_sentence, operator.operands))
    if isinstance(operator, qml.ops.SProd):
        return PauliSentence({w: operator.scalar * c for w, c in _sentence(operator.base).items()})
    if isinstance(operator, qml.Projector) and len(operator.data[0]) == len(operator.wires):
        _check_width(operator, _WIDEST_PROJECTOR)
        halves = (
            PauliSentence({PauliWord({}): 0.5, PauliWord({wire: "Z"}): 0.5 - int(bit)})
            for wire, bit in zip(operator.wires, operator.data[0], strict=True)
        )
        return functools.reduce(_product, halves)
    return _from_matrix(operator)


def _product(left: PauliSentence, right: PauliSentence) -> PauliSentence:
    whole_number("The number of terms", len(left) * len(right), least=0, most=_limits.TERMS)
    return left @ right


def _from_matrix(operator: Any) -> PauliSentence:
    """`qml.pauli_decompose` would drop every coefficient below 1e-8, whatever the units."""
    _check_width(operator, _WIDEST_MATRIX)
    wires = list(operator.wires)
    try:
        with qml.QueuingManager.stop_recording():
            matrix = np.array(qml.matrix(operator, wire_order=wires), complex)
        traces = matrix.reshape((2, 2) * len(wires))
    except (qml.operation.MatrixUndefinedError, TypeError, ValueError):
        raise InputError(
            f"PennyLane's {operator.name} has no single matrix of numbers. Write the observable "
            "with Pauli operators, qml.Hermitian or qml.Projector."
        ) from None
    for left in range(len(wires), 0, -1):
        traces = np.tensordot(traces, _PAULIS / 2, axes=([0, left], [2, 1]))
    traces[abs(traces) < _ROUNDING * abs(traces).max()] = 0
    labels = itertools.product(LETTERS, repeat=len(wires))
    terms = zip((zip(wires, label, strict=True) for label in labels), traces.flat, strict=True)
    return PauliSentence({PauliWord(dict(word)): trace for word, trace in terms if trace})


def _check_width(operator: Any, most: int) -> None:
    if len(operator.wires) > most:
        raise InputError(
            f"PennyLane's {operator.name} acts on {len(operator.wires)} wires, and is expanded in "
            f"Pauli words on {most} at most. Write it as a sum of smaller operators."
        )
