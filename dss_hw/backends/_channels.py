"""Gates and noise in the forms that the simulators apply."""

import functools
import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import cirq
import numpy as np

Group = tuple[cirq.Qid, ...]

_LETTERS = [cirq.unitary(gate) for gate in (cirq.I, cirq.X, cirq.Y, cirq.Z)]
# For one qubit and for two, the matrices of the Pauli strings. The first qubit counts highest.
PAULIS = {
    1: np.array(_LETTERS, complex),
    2: np.array([np.kron(a, b) for a, b in itertools.product(_LETTERS, repeat=2)], complex),
}
_NOTHING = np.eye(4)
_EXCHANGED = np.arange(16).reshape(4, 4).T.ravel()
# Rounding leaves Kraus operators of about 1e-16 in weight.
_LEAST_WEIGHT = 1e-12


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
        return np.einsum("iab,jba->ij", paulis, images).real / len(paulis[0])


@dataclass(frozen=True, eq=False)
class Block:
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


@functools.lru_cache(maxsize=2**16)
def channel_of(op: cirq.Operation) -> Channel:
    if isinstance(op.gate, cirq.WaitGate):  # It can span the chip, and joins no qubits.
        return Channel(op.qubits[:1], (np.eye(2),))
    return Channel(op.qubits, tuple(cirq.kraus(op)))


def fused(channels: Iterable[Channel | Block]) -> list[Block]:
    """Return one block for each run of channels on a pair, and for each qubit that is in none."""
    blocks: list[Block] = []
    latest: dict[cirq.Qid, int] = {}
    pending: dict[cirq.Qid, np.ndarray] = {}
    for channel in channels:
        qubits, matrix = channel.qubits, channel.transfer
        if len(qubits) == 1:
            earlier = pending.get(qubits[0])
            pending[qubits[0]] = matrix if earlier is None else matrix.dot(earlier)
            continue
        first, second = qubits
        if first in pending or second in pending:
            matrix = matrix.dot(paired(pending.pop(first, _NOTHING), pending.pop(second, _NOTHING)))
        if (place := latest.get(first)) is not None and place == latest.get(second):
            block = blocks[place]
            if block.qubits != qubits:
                matrix = matrix[_EXCHANGED][:, _EXCHANGED]
            blocks[place] = Block(block.qubits, matrix.dot(block.transfer))
        else:
            latest[first] = latest[second] = len(blocks)
            # A block that stays as it is keeps what it has cached.
            is_kept = isinstance(channel, Block) and matrix is channel.transfer
            blocks.append(channel if is_kept else Block(qubits, matrix))  # type: ignore[arg-type]
    for qubit, matrix in pending.items():
        if (place := latest.get(qubit)) is None:
            blocks.append(Block((qubit,), matrix))
        else:
            block = blocks[place]
            sides = (matrix if own == qubit else _NOTHING for own in block.qubits)
            blocks[place] = Block(block.qubits, paired(*sides).dot(block.transfer))
    return blocks


def paired(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the Kronecker product of two one-qubit transfer matrices, faster than NumPy's."""
    return (first[:, None, :, None] * second[:, None, :]).reshape(16, 16)
