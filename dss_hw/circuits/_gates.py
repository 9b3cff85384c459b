"""The gates of a user's circuit: which must run as written, and how large ones are broken up."""

import re
from typing import Any

import cirq

from dss_hw import _limits
from dss_hw._display import first_few
from dss_hw._errors import InputError, whole_number

_NO_COMPILE = re.compile(r"no[-_ ]?compile", re.I)
# A matrix on n qubits takes about 4ⁿ/2 two-qubit gates, which is past any processor at n = 6.
_WIDEST_MATRIX = 5


def is_wait(op: cirq.Operation) -> bool:
    return isinstance(op.gate, cirq.WaitGate)


def waits_in(circuit: cirq.Circuit) -> list[cirq.Gate | None]:
    return [op.gate for op in circuit.all_operations() if is_wait(op)]


def is_protected(op: cirq.Operation) -> bool:
    """Say whether a gate has Cirq's customary tag against compiling, or one of Google's tags."""
    texts = [tag for tag in op.tags if isinstance(tag, str)]
    is_googles = any(type(tag).__module__.startswith("cirq_google") for tag in op.tags)
    return is_googles or any(map(_NO_COMPILE.fullmatch, texts))


def is_placeholder(op: cirq.Operation) -> bool:
    """Say whether a gate only marks a qubit as part of the circuit."""
    return isinstance(op.gate, cirq.IdentityGate) and not is_protected(op)


def busy_qubits(circuit: cirq.Circuit) -> set[cirq.Qid]:
    return {q for op in circuit.all_operations() if not is_placeholder(op) for q in op.qubits}


def is_turn(op: cirq.Operation) -> bool:
    """Say whether a gate is on one qubit, and may be merged with its neighbours."""
    return len(op.qubits) == 1 and not is_wait(op) and not is_protected(op)


def check_size(circuit: cirq.AbstractCircuit) -> None:
    """Count the gates that unrolling would give, without unrolling."""
    known: dict[int, int] = {}

    def size(op: Any) -> int:
        while hasattr(op, "sub_operation"):  # Under tags and controls.
            op = op.sub_operation
        if not isinstance(op, cirq.CircuitOperation):
            return 1
        if id(op.circuit) not in known:
            known[id(op.circuit)] = max(1, sum(map(size, op.circuit.all_operations())))
        count = 1 if cirq.parameter_names(op.repetitions) else abs(int(op.repetitions))
        return count * known[id(op.circuit)]

    check_gate_count(sum(map(size, circuit.all_operations())))


def check_gate_count(count: int) -> None:
    whole_number("The number of gates", count, least=0, most=_limits.GATES)


def flattened(circuit: cirq.AbstractCircuit) -> cirq.Circuit:
    """Unroll subcircuits. A protected one hands its tags to its gates."""

    def handed_down(op: cirq.Operation, _: int) -> cirq.Operation:
        if not (isinstance(inner := op.untagged, cirq.CircuitOperation) and is_protected(op)):
            return op
        moments = (
            cirq.Moment(part.with_tags(*op.tags) for part in moment)
            for moment in inner.mapped_circuit(deep=True)
        )
        return cirq.CircuitOperation(cirq.FrozenCircuit.from_moments(*moments))

    if not has_subcircuits(circuit):
        return circuit.unfreeze(copy=True)
    check_size(circuit)
    try:
        circuit = cirq.map_operations(circuit, handed_down, deep=True)
        return cirq.unroll_circuit_op(circuit, deep=True, tags_to_check=None).unfreeze(copy=True)
    except (ArithmeticError, TypeError, ValueError) as error:
        raise InputError(
            f"Cirq cannot unroll a subcircuit ({error}). Give it a fixed number of repetitions, "
            "and finite real values for its symbols."
        ) from error


def has_subcircuits(circuit: cirq.AbstractCircuit) -> bool:
    return any(isinstance(op.untagged, cirq.CircuitOperation) for op in circuit.all_operations())


def in_small_gates(circuit: cirq.Circuit) -> cirq.Circuit:
    def stuck(op: cirq.Operation) -> InputError:
        return InputError(
            f"Cirq cannot break {described(op)} into one- and two-qubit gates. Decompose it."
        )

    ops = cirq.decompose(
        circuit,
        keep=lambda op: len(op.qubits) <= 2,
        fallback_decomposer=_from_matrix,
        on_stuck_raise=stuck,
    )
    return cirq.Circuit(op for op in ops if op.qubits)


def described(op: cirq.Operation) -> str:
    """Name a gate in a few words: Cirq would print a whole matrix."""
    text = str(op).replace("/piπ)", ")")  # Cirq writes Rx(t) as Rx(t/piπ).
    if len(text) <= 60 and "\n" not in text:
        return text
    return f"the {type(op.gate or op).__name__} on {first_few(op.qubits)}"


def _from_matrix(op: cirq.Operation) -> list[cirq.Operation] | None:
    if len(op.qubits) > _WIDEST_MATRIX or cirq.is_parameterized(op):
        return None
    matrix = cirq.unitary(op)
    try:
        ops = list(cirq.flatten_to_ops(cirq.quantum_shannon_decomposition(list(op.qubits), matrix)))
    except ValueError:
        return None
    # The decomposition can lose accuracy on matrices with repeated eigenvalues.
    found = cirq.Circuit(ops).unitary(qubit_order=op.qubits)
    return ops if cirq.allclose_up_to_global_phase(found, matrix, atol=1e-5) else None
