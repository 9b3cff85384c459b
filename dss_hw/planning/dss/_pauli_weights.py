"""The Pauli weight p(P), the chance that an ensemble measures P, as a tensor network.

Its tensors say how fixed and random gates move probability between Pauli strings. A wire has four
values in the Pauli basis (I, X, Y, Z). Where a random one-qubit gate makes X, Y and Z equally
likely it needs only two, identity or not: the paper's signature basis.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import stim

from dss_hw import _limits
from dss_hw._errors import InputError
from dss_hw.planning._one_qubit_cliffords import IMAGE
from dss_hw.planning.dss._ansatz import CNOT, IDENTITY, RANDOM, SWAP, Ensemble, Pair
from dss_hw.planning.dss._contraction import BATCH, Contraction, ContractionTree

PAULI, SIGNATURE = 4, 2

_TO_SIGNATURE = np.array([[1.0, 0], [0, 1], [0, 1], [0, 1]])
_FROM_SIGNATURE = np.array([[1, 0, 0, 0], [0, 1 / 3, 1 / 3, 1 / 3]])
_IS_DIAGONAL = np.array([1.0, 0, 0, 1])


@dataclass(frozen=True)
class Brick:
    """One tensor: a layer's one-qubit gates on `qubits`, then the gate of pair `slot`, if any."""

    layer: int
    qubits: tuple[int, ...]
    slot: int | None = None


class WeightNetwork:
    """The network from layer `start` to readout, with one batch index over strings.

    Args:
        bases: `PAULI` or `SIGNATURE` for the wires into each one-qubit layer from `start` on.
    """

    def __init__(
        self, layers: Sequence[Sequence[Pair]], num_qubits: int, start: int, bases: Sequence[int]
    ) -> None:
        self._start, self._depth = start, len(layers)
        self._basis = dict(enumerate(bases, start))
        self.blocks: list[Brick] = []
        for layer in self._basis:
            pairs = layers[layer] if layer < self._depth else ()
            lone = sorted(set(range(num_qubits)).difference(*pairs))
            self.blocks += [Brick(layer, pair, slot) for slot, pair in enumerate(pairs)]
            self.blocks += [Brick(layer, (qubit,)) for qubit in lone]
        self.leaf_at = {(b.layer, q): i for i, b in enumerate(self.blocks) for q in b.qubits}
        wires = {(layer, q): f"{layer},{q}" for layer in self._basis for q in range(num_qubits)}
        self.indices = [
            tuple(wires[k, q] for k in (b.layer, b.layer + 1) if k in self._basis for q in b.qubits)
            for b in self.blocks
        ] + [(wires[start, qubit], BATCH) for qubit in range(num_qubits)]
        sizes = {name: self._basis[layer] for (layer, _), name in wires.items()}
        self.tree = ContractionTree(self.indices, sizes)

    def tensor(self, ensemble: Ensemble, block: Brick) -> np.ndarray:
        options = [ensemble.one_qubit.item(block.layer, qubit) for qubit in block.qubits]
        if block.slot is not None:
            options.append(ensemble.two_qubit[block.layer][block.slot])
        if block.layer == self._depth:
            return _readout_tensor(*options, self._basis[block.layer])
        build = _lone_tensor if block.slot is None else pair_tensor
        return build(*options, self._basis[block.layer], self._basis[block.layer + 1])

    def contraction(
        self, ensemble: Ensemble, paulis: np.ndarray, weights: np.ndarray
    ) -> Contraction:
        needed = 8 * self.tree.numbers_per_string * paulis.shape[1]
        if needed > _limits.CONTRACTION_BYTES:
            raise InputError(
                f"Derandomizing {paulis.shape[1]:,} Pauli strings at measurement depth "
                f"{self._depth} on this graph needs {needed / 2**30:.3g} GB, and the limit is "
                f"{_limits.CONTRACTION_BYTES // 2**30}. Lower the depth."
            )
        return Contraction(self.tree, self.arrays(ensemble, paulis), weights)

    def arrays(self, ensemble: Ensemble, paulis: np.ndarray) -> list[np.ndarray]:
        """Return the tensors for strings that reach layer `start` as `paulis[qubit, string]`."""
        basis = self._basis[self._start]
        values = paulis if basis == PAULI else paulis > 0
        inputs = (values[:, None, :] == np.arange(basis, dtype=np.uint8)[:, None]).astype(float)
        return [*(self.tensor(ensemble, block) for block in self.blocks), *inputs]


def network_for(ensemble: Ensemble, start: int = 0, varying: int | None = None) -> WeightNetwork:
    """Return the cheapest network for `ensemble` in which one-qubit layer `varying` may change."""
    is_twirled = (ensemble.one_qubit == RANDOM).all(axis=1)
    bases = tuple(
        SIGNATURE if is_twirled[layer] and layer != varying else PAULI
        for layer in range(start, ensemble.depth + 1)
    )
    return _cached_network(tuple(map(tuple, ensemble.layers)), ensemble.num_qubits, start, bases)


def pauli_weights(ensemble: Ensemble, paulis: np.ndarray) -> np.ndarray:
    """Return p(P) for the strings `paulis[qubit, string]`."""
    weights = np.ones(paulis.shape[1])
    return network_for(ensemble).contraction(ensemble, paulis, weights).per_string()


_cached_network = functools.lru_cache(maxsize=64)(WeightNetwork)


def _uniform(size: int) -> np.ndarray:
    """A random Clifford keeps the identity and spreads every other string evenly."""
    matrix = np.zeros((size, size))
    matrix[0, 0], matrix[1:, 1:] = 1, 1 / (size - 1)
    return matrix


def _one_qubit(option: int, basis: int) -> np.ndarray:
    """Return probabilities [in, out], from `basis` to the Pauli basis."""
    matrix = _uniform(4) if option == RANDOM else np.eye(4)[IMAGE[option]]
    return matrix if basis == PAULI else _FROM_SIGNATURE @ matrix


@functools.cache
def _two_qubit(option: int) -> np.ndarray:
    if option == RANDOM:
        return _uniform(16).reshape(4, 4, 4, 4)
    tableau = stim.Tableau.from_named_gate({IDENTITY: "II", CNOT: "CNOT", SWAP: "SWAP"}[option])
    tensor = np.zeros((4, 4, 4, 4))
    for a, b in np.ndindex(4, 4):
        image = tableau(stim.PauliString([a, b]))
        tensor[a, b, image[0], image[1]] = 1
    return tensor


def _leaving(basis: int) -> np.ndarray:
    return np.eye(4) if basis == PAULI else _TO_SIGNATURE


@functools.cache
def pair_tensor(first: int, second: int, gate: int, basis: int, next_basis: int) -> np.ndarray:
    """Two one-qubit gates and then a two-qubit gate, as [in, in, out, out]."""
    before = _one_qubit(first, basis), _one_qubit(second, basis)
    after = _leaving(next_basis), _leaving(next_basis)
    return np.einsum("ai,bj,ijkl,kc,ld->abcd", *before, _two_qubit(gate), *after, optimize=True)


@functools.cache
def _lone_tensor(option: int, basis: int, next_basis: int) -> np.ndarray:
    """A one-qubit gate on a qubit that sits out the layer, as [in, out]."""
    return _one_qubit(option, basis) @ _leaving(next_basis)


@functools.cache
def _readout_tensor(option: int, basis: int) -> np.ndarray:
    """The last one-qubit gate and readout: the chance that each input ends as I or Z."""
    return _one_qubit(option, basis) @ _IS_DIAGONAL
