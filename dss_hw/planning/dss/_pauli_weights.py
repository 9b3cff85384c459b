"""The Pauli weight p(P), the chance that an ensemble measures P, as a tensor network."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dss_hw import _limits
from dss_hw._errors import InputError
from dss_hw.planning.dss._ansatz import RANDOM, Ensemble, Pair
from dss_hw.planning.dss._contraction import BATCH, Contraction, ContractionTree
from dss_hw.planning.dss._transfer import PAULI, SIGNATURE, lone_tensor, pair_tensor, readout_tensor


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
            return readout_tensor(*options, self._basis[block.layer])
        build = lone_tensor if block.slot is None else pair_tensor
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
