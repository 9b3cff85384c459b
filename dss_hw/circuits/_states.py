"""States as users give them, checked."""

import hashlib
import re
from typing import Any, TypeAlias

import cirq
import numpy as np

from dss_hw._errors import InputError
from dss_hw.circuits._gates import described, flattened, is_placeholder, is_wait
from dss_hw.circuits._symbols import resolved
from dss_hw.observables._libraries import QiskitObject, classes_from

StateLike: TypeAlias = cirq.AbstractCircuit | QiskitObject | str | np.ndarray
# A unitary circuit, a string of 0 and 1, or a normalized complex vector.
State: TypeAlias = cirq.Circuit | str | np.ndarray


def as_circuit(state: Any) -> Any:
    """Return any kind of circuit as a `cirq.Circuit` with its symbols. Other states pass."""
    if isinstance(state, cirq.AbstractCircuit):
        return state.unfreeze(copy=False)
    if "QuantumCircuit" in classes_from("qiskit", state):
        from dss_hw.circuits._qiskit import circuit_from_qiskit

        return circuit_from_qiskit(state)
    return state


def as_state(state: Any) -> State:
    state = as_circuit(state)
    if isinstance(state, cirq.Circuit):
        return unitary_part(resolved(state, {}))
    if isinstance(state, str):
        if not re.fullmatch("[01]+", state):
            raise InputError(
                f"The state {state!r} is not a bit string. Write 0 or 1 for each qubit."
            )
        return state
    if isinstance(state, np.ndarray | list | tuple):
        return _state_vector(state)
    if "Statevector" in classes_from("qiskit", state) and state.num_qubits:
        return _state_vector(state.reverse_qargs().data)
    if isinstance(getattr(state, "circuit", None), cirq.AbstractCircuit):
        raise InputError(f"This {type(state).__name__} is not a state. Give its .circuit.")
    raise InputError(
        f"This {type(state).__name__} is not a state. Give a circuit of Cirq or Qiskit, a bit "
        "string such as '0110', or a state vector."
    )


def state_width(state: str | np.ndarray) -> int:
    return len(state) if isinstance(state, str) else state.size.bit_length() - 1


def check_width(state: str | np.ndarray, num_qubits: int) -> None:
    if state_width(state) != num_qubits:
        raise InputError(
            f"The state is on {state_width(state)} qubits, but the observable is on {num_qubits}. "
            "Give a state of the same size, or pad the labels with I."
        )


def state_digest(state: State) -> bytes:
    """Hash what a state does, not how Cirq prints it, and ignore the last digits' rounding.

    A wait counts as the identity, so runs compare their durations apart from this.
    """
    digest = hashlib.sha256()

    def add(numbers: np.ndarray) -> None:
        digest.update((np.round(numbers.astype(complex), 6) + 0j).tobytes())

    if isinstance(state, cirq.Circuit):
        for op in state.all_operations():
            digest.update(" ".join(map(str, op.qubits)).encode())
            is_small = len(op.qubits) <= 6
            add(cirq.unitary(op) if is_small else np.frombuffer(repr(op).encode(), np.uint8))
    elif isinstance(state, str):
        digest.update(state.encode())
    else:
        add(state)
    return digest.digest()


def unitary_part(circuit: cirq.AbstractCircuit) -> cirq.Circuit:
    """Return a flat circuit without its first resets and last measurements. It may hold symbols."""
    flat = flattened(circuit)
    if not flat.are_all_measurements_terminal():
        raise InputError(
            "The circuit measures a qubit and then acts on it again. Give only the gates that "
            "prepare the state: the measurements are added for you."
        )
    moments = []
    used: set[cirq.Qid] = set()
    for moment in flat:
        ops: list[cirq.Operation] = []
        for op in moment:
            if isinstance(op.gate, cirq.MeasurementGate):
                ops += cirq.I.on_each(op.qubits)  # The qubits still belong to the state.
            elif op.gate == cirq.ResetChannel():
                if op.qubits[0] in used:
                    raise InputError(
                        f"The circuit resets {op.qubits[0]} after acting on it, which is not a "
                        "unitary gate. Use a fresh qubit instead."
                    )
                ops.append(cirq.I(*op.qubits))  # It is still in 0.
            elif all(qubit.dimension == 2 for qubit in op.qubits) and (
                cirq.has_unitary(op) or cirq.is_parameterized(op)
            ):
                ops += [op] if op.qubits else []
            else:
                raise InputError(
                    f"The circuit holds {described(op)}, which is not a unitary gate on qubits. "
                    "Remove it; to simulate noise, choose a calibrated device or a noisy sampler."
                )
        moments.append(cirq.Moment(ops))
        used.update(*(op.qubits for op in ops if not (is_wait(op) or is_placeholder(op))))
    return cirq.Circuit.from_moments(*moments)


def _state_vector(amplitudes: Any) -> np.ndarray:
    try:
        vector = np.array(amplitudes, complex)
    except (TypeError, ValueError):
        raise InputError("A state vector must hold numbers, 2ⁿ of them for n qubits.") from None
    if vector.ndim != 1 or vector.size < 2 or vector.size & (vector.size - 1):
        raise InputError(
            f"A state vector has 2ⁿ entries in one row, but this has the shape {vector.shape}. "
            "For a basis state, give a bit string such as '0110'."
        )
    norm = np.linalg.norm(vector)
    if not abs(norm - 1) < 1e-4:
        raise InputError(
            f"The state vector has norm {norm:.6g}, not 1. Divide it by its norm. "
            "If these are bits, give them as a string such as '0110'."
        )
    return vector / norm
