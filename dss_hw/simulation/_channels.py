"""Gates and noise in the forms that the simulators apply."""

import collections
import functools
import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import cirq
import numpy as np

Group = tuple[cirq.Qid, ...]

_PAULIS = [cirq.unitary(gate) for gate in (cirq.I, cirq.X, cirq.Y, cirq.Z)]
# For one qubit and for two, the matrices of the Pauli strings. The first qubit counts highest.
PAULIS = {
    1: np.array(_PAULIS, complex),
    2: np.array([np.kron(a, b) for a, b in itertools.product(_PAULIS, repeat=2)], complex),
}
_NOTHING = np.eye(4)
_EXCHANGED = np.arange(16).reshape(4, 4).T.ravel()
# Rounding leaves Kraus operators of about 1e-11 in weight.
_LEAST_WEIGHT = 1e-9
_MULTIPLIED_ONE_BY_ONE = 32


@dataclass(frozen=True, eq=False)
class Channel:
    """Kraus operators on some qubits. Channels are cached where made, so identity is equality."""

    qubits: Group
    kraus: tuple[np.ndarray, ...]

    @functools.cached_property
    def transfer(self) -> np.ndarray:
        """The real matrix that acts on the means of the Pauli strings."""
        paulis, kraus = PAULIS[len(self.qubits)], np.array(self.kraus)[:, None]
        images = (kraus @ paulis @ kraus.conj().swapaxes(2, 3)).sum(axis=0)
        # Equal gates share a channel. Its last digits, which sway seeded trajectories, must not
        # depend on which of them came first.
        return (np.einsum("iab,jba->ij", paulis, images).real / len(paulis[0])).round(12) + 0.0


@dataclass(frozen=True, eq=False)
class FusedChannel:
    """Successive channels on one or two qubits, as the product of their transfer matrices."""

    qubits: Group
    transfer: np.ndarray

    @functools.cached_property
    def superoperator(self) -> np.ndarray:
        """The matrix that acts on a density matrix's row indices, then its column indices."""
        basis = PAULIS[len(self.qubits)].reshape(len(self.transfer), -1)
        return basis.T @ self.transfer @ basis.conj() / 2 ** len(self.qubits)

    @functools.cached_property
    def kraus(self) -> np.ndarray:
        """The fewest operators that make up the channel, the likeliest first."""
        size = 2 ** len(self.qubits)
        choi = self.superoperator.reshape((size,) * 4).swapaxes(1, 2).reshape(size**2, -1)
        weights, vectors = np.linalg.eigh(choi)
        kept = np.flatnonzero(weights > _LEAST_WEIGHT)[::-1]
        return (vectors[:, kept] * np.sqrt(weights[kept])).T.reshape(-1, size, size)


def channel_of(op: cirq.Operation) -> Channel:
    return _channel_of_object(id(op), op)


@functools.lru_cache(maxsize=2**16)
def _channel_of_object(_identity: int, op: cirq.Operation) -> Channel:
    """Cirq is slow to find two operations equal, and most that recur are the same object."""
    return _channel_of_value(op, op.qubits)


@functools.lru_cache(maxsize=2**16)
def _channel_of_value(op: cirq.Operation, qubits: Group) -> Channel:
    """The qubits are part of the key, since CZ(a, b) equals CZ(b, a)."""
    if isinstance(op.gate, cirq.WaitGate):  # It can span the chip, and joins no qubits.
        return Channel(qubits[:1], (np.eye(2),))
    return Channel(qubits, tuple(cirq.kraus(op)))


def fused(channels: Iterable[Channel | FusedChannel]) -> list[FusedChannel]:
    """Return one block for each run of channels on a pair, and for each qubit that is in none."""
    blocks: list[FusedChannel] = []
    latest: dict[cirq.Qid, int] = {}
    pending: dict[cirq.Qid, list[np.ndarray]] = collections.defaultdict(list)
    for channel in channels:
        qubits, matrix = channel.qubits, channel.transfer
        if len(qubits) == 1:
            pending[qubits[0]].append(matrix)
            continue
        first, second = qubits
        if first in pending or second in pending:
            matrix = matrix.dot(paired(*(_in_turn(pending.pop(qubit, [])) for qubit in qubits)))
        if (place := latest.get(first)) is not None and place == latest.get(second):
            block = blocks[place]
            if block.qubits != qubits:
                matrix = matrix[_EXCHANGED][:, _EXCHANGED]
            blocks[place] = FusedChannel(block.qubits, matrix.dot(block.transfer))
        else:
            latest[first] = latest[second] = len(blocks)
            # A block that stays as it is keeps what it has cached.
            is_kept = isinstance(channel, FusedChannel) and matrix is channel.transfer
            blocks.append(channel if is_kept else FusedChannel(qubits, matrix))  # type: ignore[arg-type]
    for qubit, matrices in pending.items():
        matrix = _in_turn(matrices)
        if (place := latest.get(qubit)) is None:
            blocks.append(FusedChannel((qubit,), matrix))
        else:
            block = blocks[place]
            sides = (matrix if side == qubit else _NOTHING for side in block.qubits)
            blocks[place] = FusedChannel(block.qubits, paired(*sides).dot(block.transfer))
    return blocks


def _in_turn(matrices: list[np.ndarray]) -> np.ndarray:
    """Return the product of one-qubit transfer matrices, of which the first acts first."""
    if len(matrices) <= _MULTIPLIED_ONE_BY_ONE:
        return functools.reduce(np.ndarray.dot, matrices[::-1] or [_NOTHING])
    padding = [_NOTHING] * (2 ** (len(matrices) - 1).bit_length() - len(matrices))
    stack = np.array(matrices + padding)
    while len(stack) > 1:
        stack = stack[1::2] @ stack[::2]
    return stack[0]


def paired(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the Kronecker product of two small matrices, far faster than NumPy does."""
    return (first[:, None, :, None] * second[:, None, :]).reshape(len(first) * len(second), -1)
