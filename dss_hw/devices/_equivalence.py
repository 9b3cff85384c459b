"""Whether two native circuits are one circuit, compiled twice.

Cirq decomposes a two-qubit gate through eigenvectors, which differ from one CPU or NumPy to the
next. The results then have the same two-qubit gates, and other one-qubit gates around them.
"""

import collections
import itertools
from collections.abc import Sequence

import cirq
import numpy as np

from dss_hw.circuits._gates import is_turn, is_wait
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
    for group, unitary in _blocks(second, qubits):
        others[group].append(unitary)
    # What turns the second circuit, as far as it has been read, into the first.
    gaps = {qubit: np.eye(2) for qubit in qubits}
    for group, unitary in _blocks(first, qubits):
        gap = unitary @ cirq.kron(*map(gaps.__getitem__, group)) @ others[group].popleft().conj().T
        factors = _factors(gap) if len(group) == 2 else [np.eye(2)]
        if not cirq.allclose_up_to_global_phase(gap, cirq.kron(*factors), atol=_TOLERANCE):
            return False
        gaps.update(zip(group, factors, strict=True))
    return True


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


def _blocks(circuit: cirq.Circuit, qubits: Sequence[cirq.Qid]) -> list[tuple[_Group, np.ndarray]]:
    """Return the unitary of each run of gates on a pair, and then of each qubit's last turns."""
    blocks: list[tuple[_Group, list[cirq.Operation]]] = []
    latest: dict[cirq.Qid, list[cirq.Operation]] = {}
    turns: dict[cirq.Qid, list[cirq.Operation]] = collections.defaultdict(list)
    for op in itertools.filterfalse(is_wait, circuit.all_operations()):
        if len(op.qubits) == 1:
            turns[op.qubits[0]].append(op)
            continue
        a, b = sorted(op.qubits)
        if a not in latest or latest[a] is not latest.get(b):
            latest[a] = latest[b] = []
            blocks.append(((a, b), latest[a]))
        latest[a] += [*turns.pop(a, ()), *turns.pop(b, ()), op]
    blocks += [((qubit,), turns[qubit]) for qubit in qubits]
    return [(group, cirq.Circuit(ops).unitary(qubit_order=group)) for group, ops in blocks]


def _factors(matrix: np.ndarray) -> list[np.ndarray]:
    """Return the two one-qubit gates whose product is nearest to a two-qubit gate."""
    left, _, right = np.linalg.svd(matrix.reshape(2, 2, 2, 2).swapaxes(1, 2).reshape(4, 4))
    return [np.sqrt(2) * vector.reshape(2, 2) for vector in (left[:, 0], right[0])]
