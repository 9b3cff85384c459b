"""What OpenQASM files and Qiskit's circuits have in common: delays, and traces of transpiling."""

import warnings
from collections.abc import Iterable, Sequence, Set

import cirq

from dss_hw._display import first_few
from dss_hw.circuits._gates import is_wait

NANOS = {"ps": 1e-3, "ns": 1, "us": 1e3, "µs": 1e3, "μs": 1e3, "ms": 1e6, "s": 1e9}
_IBM_BASIS = {"rz", "sx", "x", "cx", "cz", "ecr", "id", "rx", "rzz"}
_NO_GATES = {"measure", "barrier", "delay", "reset"}
MAY_LACK_PHASES = (
    "The circuit looks transpiled. If it ended in measurements then, Qiskit may have dropped its "
    "last diagonal gates, such as S, Rz and CZ, and values with X or Y are wrong. Give it as it "
    "was before transpiling, or remove the measurements before you transpile."
)


def looks_transpiled_with_measurements(names: Set[str]) -> bool:
    """Judge by the names of a circuit's operations. Few write a circuit in IBM's basis by hand."""
    return {"measure", "sx"} <= names <= _IBM_BASIS | _NO_GATES


def nanos_in(unit: str) -> float:
    if unit not in NANOS:
        warnings.warn(
            "The circuit has delays in units of dt, whose length it does not state, so they take "
            "no time. Write them in ns or us.",
            stacklevel=6,
        )
    return NANOS.get(unit, 0)


def append_wait(circuit: cirq.Circuit, wait: cirq.Operation) -> None:
    """Let delays on different qubits overlap: a moment lasts as long as its slowest gate."""
    last = circuit.prev_moment_operating_on(wait.qubits)
    later = range(0 if last is None else last + 1, len(circuit))
    shared = next((i for i in later if any(map(is_wait, circuit[i]))), None)
    if shared is None:
        circuit.append(cirq.Moment(wait))
    else:
        circuit[shared] += wait


def warn_if_rerouted(circuit: cirq.Circuit, registers: Iterable[Sequence[str]]) -> None:
    """A transpiler that moves qubits may leave no trace but the bits that they are read into.

    Each register lists the measurement key of each of its bits.
    """
    measurements = circuit.findall_operations_with_gate_type(cirq.MeasurementGate)
    read = {gate.key: op.qubits[0] for _, op, gate in measurements}
    bits = [read.get(key) for keys in registers if read.keys() & keys for key in keys]
    moved = [
        f"qubit {qubit.x} into bit {i}"
        for i, qubit in enumerate(bits)
        if isinstance(qubit, cirq.LineQubit) and qubit.x != i
    ]
    if moved:
        warnings.warn(
            f"The circuit measures {first_few(moved)}, as a routed one does. Factor i of a Pauli "
            "string is read from qubit i, not bit i: take the circuit from before routing, or "
            "write the observable for these qubits.",
            stacklevel=5,
        )
