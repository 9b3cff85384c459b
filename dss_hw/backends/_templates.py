"""Many Cirq circuits as a few Qiskit circuits with parameters, and a row of angles for each."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import cirq
import numpy as np

from dss_hw._errors import InputError
from dss_hw.devices._capacity import QiskitChip
from dss_hw.devices._native import as_factor, merged_gate
from dss_hw.planning._circuits import MEASUREMENT_KEY

# A turn is rz(before) sx rz(between) sx rz(after), in half turns. A bare rz has no pulses.
Turn = tuple[float, float, float, bool]
# A circuit may lack a turn that others of its template have. Its two pulses then undo each other.
_NO_TURN: Turn = (0.5, 1, 0.5, False)
_FIXED = cirq.WaitGate | cirq.MeasurementGate


class Fixed(NamedTuple):
    """A CZ, a delay or the measurement: what all circuits of a template have in common."""

    name: str
    wires: tuple[int, ...]
    nanos: float = 0


class _Moment(NamedTuple):
    """A moment's fixed operations, and a `Turn` for each column."""

    fixed: tuple[Fixed, ...]
    turns: np.ndarray


@dataclass(frozen=True, eq=False)
class IsaTemplate:
    """A Qiskit circuit that stands for the circuits with these `numbers` in a batch.

    Attributes:
        bindings: A row of its parameters for each of them.
        digest: Of all that would run.
    """

    circuit: Any
    bindings: np.ndarray
    numbers: list[int]
    couplers: set[tuple[int, ...]]
    digest: str


class TemplateMaker:
    """Groups circuits by their fixed operations, and writes their turns as angles.

    Every turn takes two pulses, so that all twirls meet the same noise. A barrier follows each
    moment: no compiler cancels folded gates across it, and layers run as they were calibrated.
    """

    def __init__(self, wires: Mapping[cirq.Qid, int], chip: QiskitChip) -> None:
        self._wires, self._chip = wires, chip
        self._columns = {qubit: i for i, qubit in enumerate(wires)}

    def templates(self, circuits: Sequence[cirq.Circuit]) -> list[IsaTemplate]:
        # Circuits share most of their gates and many moments, and keep them alive meanwhile.
        moments: dict[int, _Moment] = {}
        turns: dict[int, Turn] = {}
        groups: dict[tuple[tuple[Fixed, ...], ...], list[int]] = {}
        for number, circuit in enumerate(circuits):
            for moment in circuit:
                if id(moment) not in moments:
                    moments[id(moment)] = self._read(moment, turns)
            groups.setdefault(tuple(moments[id(m)].fixed for m in circuit), []).append(number)
        return [
            self._template(
                skeleton,
                np.array([[moments[id(m)].turns for m in circuits[i]] for i in numbers]),
                numbers,
            )
            for skeleton, numbers in groups.items()
        ]

    def _read(self, moment: cirq.Moment, known: dict[int, Turn]) -> _Moment:
        fixed, turns = [], [_NO_TURN] * len(self._columns)
        for op in moment.operations:
            gate = op.gate
            if id(gate) not in known and len(op.qubits) == 1 and not isinstance(gate, _FIXED):
                known[id(gate)] = _turn(op)
            if id(gate) in known:
                turns[self._columns[op.qubits[0]]] = known[id(gate)]
            else:
                fixed.append(self._fixed(op))
        return _Moment(tuple(sorted(fixed)), np.array(turns, float))

    def _fixed(self, op: cirq.Operation) -> Fixed:
        wires = tuple(self._wires[qubit] for qubit in op.qubits)
        if isinstance(op.gate, cirq.WaitGate):
            return Fixed("delay", wires, float(op.gate.duration.total_nanos()))
        if isinstance(op.gate, cirq.MeasurementGate):
            return Fixed("measure", wires)
        if op.gate != cirq.CZ:
            raise InputError(
                f"A Qiskit sampler is sent CZ gates, and cannot run {op.gate}. Choose a device "
                "whose only two-qubit gate is cz."
            )
        low, high = sorted(wires)
        return Fixed("cz", (high, low) if (high, low) in self._chip.one_way else (low, high))

    def _template(
        self, skeleton: Sequence[Sequence[Fixed]], turns: np.ndarray, numbers: list[int]
    ) -> IsaTemplate:
        """`turns` is (circuits, moments, columns, 4)."""
        from qiskit import ClassicalRegister, QuantumCircuit
        from qiskit.circuit import CircuitInstruction, ParameterVector
        from qiskit.circuit.library import RZGate, SXGate

        is_pulsed = turns[..., 3].max(axis=0) > 0
        angles = _angles(turns, is_pulsed)
        varies = (angles != angles[0]).any(axis=0)
        # Without a parameter, a sampler would run several equal circuits only once.
        bindings = angles[:, varies] if varies.any() else np.zeros((len(numbers), 1))
        parameters = iter(ParameterVector("θ", bindings.shape[1]))
        pairs = zip(varies.tolist(), angles[0].tolist(), strict=True)
        arguments = (next(parameters) if is_free else angle for is_free, angle in pairs)

        wires = list(self._wires.values())
        circuit = QuantumCircuit(self._chip.width)
        qubits = [(circuit.qubits[wire],) for wire in wires]
        pulses = [CircuitInstruction(SXGate(), qubit) for qubit in qubits]
        if not varies.any():
            circuit.rz(next(parameters), wires[0])
        for fixed, pulsed in zip(skeleton, is_pulsed, strict=True):
            for column in np.flatnonzero(pulsed).repeat(2).tolist():
                # Qiskit documents `_append` as the fast path for valid instructions.
                circuit._append(CircuitInstruction(RZGate(next(arguments)), qubits[column]))
                circuit._append(pulses[column])
            for name, where, nanos in fixed:
                if name == "cz":
                    circuit.cz(*where)
                elif name == "delay":
                    self._delay(circuit, where, nanos)
                else:
                    circuit.add_register(bits := ClassicalRegister(len(where), MEASUREMENT_KEY))
                    circuit.measure(where, bits)
            if not circuit.num_clbits:
                circuit.barrier(wires)
        content = repr((skeleton, wires)).encode() + is_pulsed.tobytes() + angles.tobytes()
        couplers = {op.wires for fixed in skeleton for op in fixed if op.name == "cz"}
        digest = hashlib.sha256(content).hexdigest()
        return IsaTemplate(circuit, bindings, numbers, couplers, digest)

    def _delay(self, circuit: Any, wires: Iterable[int], nanos: float) -> None:
        dt, alignment = self._chip.dt, self._chip.alignment
        length = alignment * round(nanos / 1e9 / dt / alignment) if dt else nanos
        if length:
            circuit.delay(length, list(wires), unit="dt" if dt else "ns")


def _turn(op: cirq.Operation) -> Turn:
    gate = op.gate
    is_pulsed = not isinstance(gate, cirq.ZPowGate)
    if not isinstance(gate, cirq.PhasedXZGate):
        gate = merged_gate((as_factor(cirq.unitary(op)),))
    x, z, axis = map(float, (gate.x_exponent, gate.z_exponent, gate.axis_phase_exponent))
    if x % 1 == 0:
        # Any axis would do here, and this one keeps each angle of a Clifford gate Clifford.
        z, axis = z + 2 * axis * (x % 2), 0
    return 0.5 - axis, x + 1, axis + z + 0.5, is_pulsed


def _angles(turns: np.ndarray, is_pulsed: np.ndarray) -> np.ndarray:
    """Return two angles for each turn. Its third passes through CZs and delays to the next turn."""
    owed, angles = np.zeros_like(turns[:, 0, :, 0]), []
    for moment, pulsed in enumerate(is_pulsed):
        before, between, after, _ = np.moveaxis(turns[:, moment], -1, 0)
        both = np.stack([owed + before, between], axis=-1)
        angles.append(both[:, pulsed].reshape(len(turns), -1))
        owed = np.where(pulsed, after, owed + after - 0.5)
    return np.pi * (np.hstack(angles).round(10) % 2)
