"""A circuit on a device's qubits, in its native gates. Waits and protected gates stay in place."""

import enum
import functools
import itertools
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

import cirq
import cirq_google

from dss_hw.circuits._gates import in_small_gates, is_protected, is_wait
from dss_hw.circuits._symbols import Point, resolved
from dss_hw.devices import _native
from dss_hw.devices._blocks import PAIR, Block, blocks_of
from dss_hw.devices._device import Device, traits_of
from dss_hw.devices._native import NATIVE_GATES, Factor, as_factor, compile_circuit
from dss_hw.devices._spelling import spell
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
    stretches = _laid_out(circuit, device, qubits, how)
    parts = (stretch.in_gates_of(device) for stretch in stretches)
    return _spelled(parts, device), sum(stretch.swaps for stretch in stretches)


class Template:
    """A circuit with symbols, compiled once and then filled in `at` each point of a sweep.

    Routing, and all gates that hold no symbol, are done once. A point only multiplies one-qubit
    gates, and decomposes each distinct run of gates on a pair that it has not seen before.
    """

    def __init__(
        self, circuit: cirq.Circuit, device: Device, qubits: Collection[cirq.Qid], how: Compiling
    ) -> None:
        self._device, stretches = device, _laid_out(circuit, device, qubits, how)
        self._parts = list(map(self._part, stretches))
        self.swaps = sum(stretch.swaps for stretch in stretches)

    def at(self, point: Point) -> cirq.Circuit:
        return _spelled((part(point) for part in self._parts), self._device)

    def _part(self, stretch: Stretch) -> Callable[[Point], cirq.Circuit]:
        if not cirq.is_parameterized(stretch.circuit):
            native = stretch.in_gates_of(self._device)
            return lambda _: native
        if stretch.is_native or stretch.is_fixed:
            circuit, kind = stretch.circuit, (stretch.is_native, stretch.is_fixed)
            return lambda point: Stretch(resolved(circuit, point), *kind).in_gates_of(self._device)
        return functools.partial(_filled, blocks_of(stretch.circuit), self._device.gate)


def _laid_out(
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


def _spelled(parts: Iterable[cirq.Circuit], device: Device) -> cirq.Circuit:
    return spell(cirq.Circuit.from_moments(*itertools.chain(*parts)), traits_of(device).spelling)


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


def _filled(blocks: list[Block], gate: str, point: Point) -> cirq.Circuit:
    steps_of = functools.cache(lambda ops: _steps(resolved(ops, point), gate))
    pending: dict[cirq.Qid, tuple[Factor, ...]] = {}
    ops: list[cirq.Operation] = []

    def flushed(qubits: Iterable[cirq.Qid]) -> Iterator[cirq.Operation]:
        for qubit in qubits:
            turn = _native.merged_gate(pending.pop(qubit, ()))
            if turn.x_exponent or turn.z_exponent:
                yield turn.on(qubit)

    for block in blocks:
        for step, places in steps_of(tuple(block.ops)):
            qubits = [block.qubits[place] for place in places]
            if isinstance(step, cirq.Gate):
                ops += [*flushed(qubits), step.on(*qubits)]
            else:
                pending[qubits[0]] = (*pending.get(qubits[0], ()), step)
    return _native.alternating_moments(cirq.Circuit(ops, flushed(sorted(pending))))


@functools.lru_cache(maxsize=2**12)
def _steps(ops: Sequence[cirq.Operation], gate: str) -> list[tuple[cirq.Gate | Factor, list[int]]]:
    """Return native gates and the one-qubit matrices between them, with their places on `PAIR`."""
    if ops and len(ops[0].qubits) == 2:
        ops = _decomposed(ops, gate)
    return [
        (
            op.gate if op.gate and len(op.qubits) == 2 else as_factor(cirq.unitary(op)),
            [PAIR.index(qubit) for qubit in op.qubits],
        )
        for op in ops
    ]


def _decomposed(ops: Sequence[cirq.Operation], gate: str) -> Sequence[cirq.Operation]:
    """For CZ, make the one call that Cirq's optimizer would, without its slow tidying up."""
    if gate != "cz":
        return list(_native.compile_circuit(cirq.Circuit(ops), gate).all_operations())
    matrix = cirq.Circuit(ops).unitary(qubit_order=PAIR)
    fresh = cirq.two_qubit_matrix_to_cz_operations(
        PAIR[0], PAIR[1], matrix, allow_partial_czs=False, clean_operations=False
    )
    old, new = ([op.gate for op in run if len(op.qubits) == 2] for run in (ops, fresh))
    return ops if len(old) <= len(new) and all(pair_gate == cirq.CZ for pair_gate in old) else fresh
