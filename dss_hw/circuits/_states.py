"""States as users give them, checked and matched to an observable's qubits."""

import collections
import hashlib
import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import cirq
import numpy as np

from dss_hw._errors import InputError
from dss_hw.observables._operator import Operator

StateLike: TypeAlias = cirq.AbstractCircuit | str | np.ndarray
# A unitary circuit, a string of 0 and 1, or a normalized complex vector.
State: TypeAlias = cirq.Circuit | str | np.ndarray
# Two-qubit gates of a preparation circuit, counted for each pair of logical qubits.
GateCounts = Mapping[tuple[int, int], float]


def as_state(state: Any) -> State:
    if isinstance(state, cirq.AbstractCircuit):
        return _unitary_circuit(state)
    if isinstance(state, str):
        if not re.fullmatch("[01]+", state):
            raise InputError(
                f"The state {state!r} is not a bit string. Write 0 or 1 for each qubit."
            )
        return state
    if isinstance(state, np.ndarray | list | tuple):
        return _state_vector(state)
    raise InputError(
        f"This {type(state).__name__} is not a state. Give a cirq.Circuit, a bit string such as "
        "'0110', or a state vector."
    )


def state_width(state: str | np.ndarray) -> int:
    return len(state) if isinstance(state, str) else state.size.bit_length() - 1


def check_width(state: str | np.ndarray, num_qubits: int) -> None:
    if state_width(state) != num_qubits:
        raise InputError(
            f"The state is on {state_width(state)} qubits, but the observable is on {num_qubits}. "
            "Give a state of the same size, or pad the labels with I."
        )


def covering(observable: Operator, state: State) -> Operator:
    """Extend an observable that does not say how many qubits it has to all of the state's."""
    if not observable.open_ended:
        return observable
    if not isinstance(state, cirq.Circuit):
        size = observable.num_qubits if observable.qubits else state_width(state)
    elif observable.qubits:
        if state.all_qubits() and state.all_qubits().isdisjoint(observable.qubits):
            raise _mismatch(state, f"the observable acts on {_listed(observable.qubits)}")
        return observable.on(sorted({*observable.qubits, *state.all_qubits()}))
    elif (numbers := _line_numbers(state)) is not None:
        size = max(numbers, default=0) + 1
    else:
        size = len(state.all_qubits())
    return observable.widened(max(size, observable.num_qubits))


def logical_positions(
    circuit: cirq.Circuit, observable: Operator, qubits: Sequence[cirq.Qid] = ()
) -> dict[cirq.Qid, int]:
    """Return the observable's letter for each qubit of the circuit.

    Where the observable names its qubits, names decide. Otherwise `qubits`, the device qubits in
    logical order, stand for themselves, `LineQubit(i)` is letter i, and any other qubits count in
    sorted order. Extra qubits of a circuit that covers `qubits` get the positions after the last.
    """
    size = observable.num_qubits
    used = circuit.all_qubits()
    numbered = cirq.LineQubit.range(size)
    named = observable.qubits or (numbered if observable.open_ended else ())
    for candidates in (named, qubits, numbered):
        if used <= set(candidates):
            return {qubit: i for i, qubit in enumerate(candidates)}
    if qubits and used >= set(qubits):
        return {qubit: i for i, qubit in enumerate([*qubits, *sorted(used - set(qubits))])}
    if len(used) == size and not observable.qubits:
        return {qubit: i for i, qubit in enumerate(sorted(used))}
    raise _mismatch(circuit, f"the observable has {size}")


def gate_counts(circuit: cirq.Circuit, position: dict[cirq.Qid, int]) -> GateCounts:
    counts: collections.Counter[tuple[int, int]] = collections.Counter()
    for op in circuit.all_operations():
        ordered = sorted(position[qubit] for qubit in op.qubits)
        counts.update(itertools.pairwise(ordered))
    return counts


def state_digest(state: State) -> bytes:
    """Hash what a state does, not how Cirq prints it, and ignore the last digits' rounding."""
    digest = hashlib.sha256()

    def add(numbers: np.ndarray) -> None:
        digest.update((np.round(numbers.astype(complex), 6) + 0j).tobytes())

    if isinstance(state, cirq.Circuit):
        for op in state.all_operations():
            digest.update(" ".join(map(str, op.qubits)).encode())
            add(
                cirq.unitary(op)
                if len(op.qubits) <= 6
                else np.frombuffer(repr(op).encode(), np.uint8)
            )
    elif isinstance(state, str):
        digest.update(state.encode())
    else:
        add(state)
    return digest.digest()


def in_small_gates(circuit: cirq.Circuit) -> cirq.Circuit:
    def stuck(op: cirq.Operation) -> InputError:
        return InputError(f"Cirq cannot break {op} into one- and two-qubit gates. Decompose it.")

    ops = cirq.decompose(circuit, keep=lambda op: len(op.qubits) <= 2, on_stuck_raise=stuck)
    return cirq.Circuit(op for op in ops if op.qubits)


def _line_numbers(circuit: cirq.Circuit) -> list[int] | None:
    numbers = [q.x for q in circuit.all_qubits() if isinstance(q, cirq.LineQubit) and q.x >= 0]
    return numbers if len(numbers) == len(circuit.all_qubits()) else None


def _listed(qubits: Any) -> str:
    names = [str(qubit) for qubit in sorted(qubits)]
    return ", ".join(names[:6]) + (", …" if len(names) > 6 else "")


def _mismatch(circuit: cirq.Circuit, other_side: str) -> InputError:
    used = circuit.all_qubits()
    return InputError(
        f"The circuit acts on {len(used)} qubits ({_listed(used)}), but {other_side}. Put both on "
        "the same qubits: add cirq.I on the circuit's idle qubits, pad the labels with I, or use "
        "LineQubit(i) for letter i."
    )


def _unitary_circuit(circuit: cirq.AbstractCircuit) -> cirq.Circuit:
    if symbols := cirq.parameter_names(circuit):
        raise InputError(
            f"The circuit has no value for {', '.join(sorted(symbols))}. "
            "Resolve it first with cirq.resolve_parameters."
        )
    flat = cirq.unroll_circuit_op(circuit, deep=True, tags_to_check=None).unfreeze(copy=True)
    if not flat.are_all_measurements_terminal():
        raise InputError(
            "The circuit measures a qubit and then acts on it again. Give only the gates that "
            "prepare the state: the measurements are added for you."
        )
    moments = []
    for moment in flat:
        ops: list[cirq.Operation] = []
        for op in moment:
            if isinstance(op.gate, cirq.MeasurementGate):
                ops += cirq.I.on_each(op.qubits)  # The qubits still belong to the state.
            elif cirq.has_unitary(op) and all(qubit.dimension == 2 for qubit in op.qubits):
                ops += [op] if op.qubits else []
            else:
                raise InputError(
                    f"The circuit holds {op}, which is not a unitary gate on qubits. Remove it; "
                    "to simulate noise, choose a calibrated device or pass a noisy sampler."
                )
        moments.append(cirq.Moment(ops))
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
