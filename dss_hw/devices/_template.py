"""A circuit with symbols, compiled once and then filled in at each point of a sweep.

Routing, and all gates that hold no symbol, are done once. A point only multiplies one-qubit gates,
and decomposes each distinct run of gates on a pair that it has not seen before.
"""

import functools
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence

import cirq

from dss_hw.circuits._symbols import Point, resolved
from dss_hw.devices import _native
from dss_hw.devices._blocks import PAIR, Block, blocks_of
from dss_hw.devices._compiler import Compiling, Stretch, laid_out
from dss_hw.devices._device import Device
from dss_hw.devices._native import Factor, as_factor


class Template:
    """A routed circuit with symbols, which gives native gates `at` any point."""

    def __init__(
        self, circuit: cirq.Circuit, device: Device, qubits: Collection[cirq.Qid], how: Compiling
    ) -> None:
        self._device, stretches = device, laid_out(circuit, device, qubits, how)
        self._parts = list(map(self._part, stretches))
        self.swaps = sum(stretch.swaps for stretch in stretches)

    def at(self, point: Point) -> cirq.Circuit:
        return cirq.Circuit.from_moments(*(m for part in self._parts for m in part(point)))

    def _part(self, stretch: Stretch) -> Callable[[Point], cirq.Circuit]:
        if not cirq.is_parameterized(stretch.circuit):
            native = stretch.in_gates_of(self._device)
            return lambda _: native
        if stretch.is_native or stretch.is_fixed:
            circuit, kind = stretch.circuit, (stretch.is_native, stretch.is_fixed)
            return lambda point: Stretch(resolved(circuit, point), *kind).in_gates_of(self._device)
        return functools.partial(_filled, blocks_of(stretch.circuit), self._device.gate)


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
