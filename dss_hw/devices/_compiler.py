"""A circuit on a device's qubits, in its native gates. Waits and protected gates stay in place."""

import enum
import itertools
from collections.abc import Collection, Iterator
from typing import NamedTuple

import cirq
import cirq_google

from dss_hw.circuits._gates import in_small_gates, is_protected, is_wait
from dss_hw.devices import _native
from dss_hw.devices._device import Device, traits_of
from dss_hw.devices._native import NATIVE_GATES, compile_circuit
from dss_hw.devices.layout._routing import routed


class Compiling(enum.Flag):
    """The choices in how a circuit is routed and turned into native gates."""

    OPTIMIZED = 0
    GATE_BY_GATE = enum.auto()
    # As if all qubits were coupled, to tell what routing costs.
    UNROUTED = enum.auto()
    # Only the missing shots of a stored run are taken in the ways of earlier releases.
    ROUTED_BY_CIRQ = enum.auto()
    THROUGH_WAITS = enum.auto()
    AS_FORMAT_1 = ROUTED_BY_CIRQ | THROUGH_WAITS

    @classmethod
    def of(cls, *, optimize: bool) -> "Compiling":
        return cls.OPTIMIZED if optimize else cls.GATE_BY_GATE


class Stretch(NamedTuple):
    """A part of a circuit that is compiled on its own, with all its gates on couplers."""

    circuit: cirq.Circuit
    is_native: bool
    is_fixed: bool
    swaps: int = 0

    def in_gates_of(self, device: Device) -> cirq.Circuit:
        if self.is_native:
            return self.circuit
        if self.is_fixed:
            return _translated(self.circuit, device)
        return compile_circuit(self.circuit, device.gate)


def compiled(
    circuit: cirq.Circuit, device: Device, qubits: Collection[cirq.Qid], how: Compiling
) -> tuple[cirq.Circuit, int]:
    """Return native gates that leave each qubit where the circuit has it, and the swaps in them."""
    stretches = laid_out(circuit, device, qubits, how)
    moments = (moment for stretch in stretches for moment in stretch.in_gates_of(device))
    return cirq.Circuit.from_moments(*moments), sum(stretch.swaps for stretch in stretches)


def laid_out(
    circuit: cirq.Circuit, device: Device, qubits: Collection[cirq.Qid], how: Compiling
) -> list[Stretch]:
    """Cut and route a circuit, which may hold symbols."""
    if _is_native(circuit, device):
        return [Stretch(circuit, is_native=True, is_fixed=True)]
    qubits = {*qubits, *circuit.all_qubits()}
    stretches: list[Stretch] = []
    # The last stretch comes first, since its swaps decide where the one before it must end.
    ends = {qubit: qubit for qubit in circuit.all_qubits()}
    for stretch, is_fixed in reversed(list(_stretches(circuit, how))):
        moved, swaps = stretch.transform_qubits(ends), 0
        if not (is_native := _is_native(moved, device)):
            moved = in_small_gates(moved)
        if not is_native and Compiling.UNROUTED not in how:
            usable, by_cirq = {*qubits, *ends.values()}, Compiling.ROUTED_BY_CIRQ in how
            moved, starts, swaps = routed(moved, device, usable, is_fixed=is_fixed, by_cirq=by_cirq)
            ends = {qubit: starts.get(end, end) for qubit, end in ends.items()}
        stretches.append(Stretch(moved, is_native, is_fixed, swaps))
    return stretches[::-1]


def _stretches(circuit: cirq.Circuit, how: Compiling) -> Iterator[tuple[cirq.Circuit, bool]]:
    """Cut the circuit at waits and protected gates, and say which parts may not be optimized."""
    if Compiling.THROUGH_WAITS in how:
        yield circuit, False
        return

    def kind(moment: cirq.Moment) -> tuple[bool, bool]:
        is_fixed = Compiling.GATE_BY_GATE in how or any(map(is_protected, moment))
        return is_fixed, any(map(is_wait, moment))

    for (is_fixed, _), moments in itertools.groupby(_with_waits_apart(circuit), key=kind):
        yield cirq.Circuit.from_moments(*moments), is_fixed


def _with_waits_apart(circuit: cirq.Circuit) -> Iterator[cirq.Moment]:
    for moment in circuit:
        if gates := [op for op in moment if not is_wait(op)]:
            yield cirq.Moment(gates)
        if waits := [op for op in moment if is_wait(op)]:
            yield cirq.Moment(waits)


def _translated(circuit: cirq.Circuit, device: Device) -> cirq.Circuit:
    ops: list[cirq.Operation] = []
    known: dict[bytes, tuple[tuple[cirq.Qid, ...], cirq.Circuit]] = {}
    for op in circuit.all_operations():
        matrix = _native.as_factor(cirq.unitary(op))
        if _runs_as_it_is(op, device):
            ops.append(op)
        elif len(op.qubits) == 1:
            ops.append(_native.merged_gate((matrix,)).on(*op.qubits))
        else:
            if matrix not in known:
                known[matrix] = op.qubits, compile_circuit(cirq.Circuit(op.untagged), device.gate)
            first, gates = known[matrix]
            ops += gates.transform_qubits(dict(zip(first, op.qubits, strict=True))).all_operations()
    return _native.alternating_moments(cirq.Circuit(ops))


def _is_native(circuit: cirq.Circuit, device: Device) -> bool:
    return all(_runs_as_it_is(op, device) for op in circuit.all_operations())


def _runs_as_it_is(op: cirq.Operation, device: Device) -> bool:
    if isinstance(op.gate, cirq.PhasedXZGate | cirq.WaitGate):
        return True
    if isinstance(op.gate, cirq.ZPowGate):
        return cirq_google.PhysicalZTag() in op.tags
    gates = [NATIVE_GATES[name] for name in (device.gate, *traits_of(device).other_gates)]
    if cirq.SQRT_ISWAP in gates:
        gates.append(cirq.SQRT_ISWAP_INV)
    return op.gate in gates and device.graph.has_edge(*op.qubits)
