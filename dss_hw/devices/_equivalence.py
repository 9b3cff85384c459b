"""Whether two native circuits are one circuit, compiled twice.

Cirq decomposes a two-qubit gate through eigenvectors, which differ from one CPU or NumPy to the
next. The results then have the same two-qubit gates, and other one-qubit gates around them.
"""

import collections
import itertools
from collections.abc import Iterator, Sequence

import cirq
import numpy as np

from dss_hw.circuits._gates import is_turn, is_wait
from dss_hw.devices._blocks import PAIR, blocks_of
from dss_hw.devices._device import Device, traits_of
from dss_hw.devices._spelling import moments_per_layer

_Group = tuple[cirq.Qid, ...]
_TOLERANCE = 1e-6


def are_equivalent(first: cirq.Circuit, second: cirq.Circuit, device: Device) -> bool:
    """Say whether both have the same skeleton and unitary, in time linear in their size."""
    if _skeleton(first, device) != _skeleton(second, device):
        return False
    if any(len(op.qubits) > 2 and not is_wait(op) for op in first.all_operations()):
        return False
    qubits = sorted(first.all_qubits() | second.all_qubits())
    others: dict[_Group, collections.deque[np.ndarray]] = collections.defaultdict(collections.deque)
    for group, unitary in _unitaries(second, qubits):
        others[group].append(unitary)
    # What turns the second circuit, as far as it has been read, into the first.
    gaps = {qubit: np.eye(2) for qubit in qubits}
    for group, unitary in _unitaries(first, qubits):
        gap = unitary @ cirq.kron(*map(gaps.__getitem__, group)) @ others[group].popleft().conj().T
        factors = [gap]
        try:
            if len(group) == 2:
                _, *factors = cirq.kron_factor_4x4_to_2x2s(gap, rtol=0, atol=_TOLERANCE)
        except ValueError:  # The gap entangles the pair, and no later turns can close it.
            return False
        gaps.update(zip(group, factors, strict=True))
    return all(
        cirq.allclose_up_to_global_phase(gap, np.eye(2), atol=_TOLERANCE) for gap in gaps.values()
    )


def _skeleton(circuit: cirq.Circuit, device: Device) -> dict[cirq.Qid, list[object]]:
    """Return what each qubit meets, less the single layers of turns that a compiler chooses."""
    layer = moments_per_layer(traits_of(device).spelling)
    met = collections.defaultdict(list)
    for op in circuit.all_operations():
        for qubit in op.qubits:
            met[qubit].append(op)
    skeleton: dict[cirq.Qid, list[object]] = collections.defaultdict(list)
    for qubit, ops in met.items():
        for are_turns, run in itertools.groupby(ops, key=is_turn):
            if not are_turns:
                skeleton[qubit] += ((_kind(op), frozenset(op.qubits)) for op in run)
            elif (count := len(list(run))) > layer:
                skeleton[qubit].append(count)
    return skeleton


def _kind(op: cirq.Operation) -> object:
    return op.gate if is_wait(op) or len(op.qubits) == 2 else type(op.gate)


def _unitaries(
    circuit: cirq.Circuit, qubits: Sequence[cirq.Qid]
) -> Iterator[tuple[_Group, np.ndarray]]:
    """Yield each block on its sorted qubits. Every qubit ends with a block of its own."""
    gates = itertools.filterfalse(is_wait, circuit.all_operations())
    for block in blocks_of(cirq.Circuit(gates, cirq.I.on_each(qubits))):
        group = tuple(sorted(block.qubits))
        order = [PAIR[block.qubits.index(qubit)] for qubit in group]
        yield group, cirq.Circuit(block.ops).unitary(qubit_order=order)
