"""Each string's main Pauli path back through a circuit. No expectation value is worked out.

At each one-qubit gate the path takes the letter that holds most of the string. In a Clifford
circuit that is the only path.
"""

import functools
from typing import NamedTuple

import cirq
import numpy as np

from dss_hw.devices._layers import Factors, Layers
from dss_hw.devices._native import merged_gate
from dss_hw.observables._strings import PauliStrings

_PAULIS = np.array([cirq.unitary(gate) for gate in (cirq.I, cirq.X, cirq.Y, cirq.Z)])
_X, _Y, _Z = 1, 2, 3


class Paths(NamedTuple):
    """What is known of some strings' paths.

    Attributes:
        growth: Each string's Pauli weight, less its path's weight at the start of the circuit.
        shares: How much of each string's squared norm takes that path.
    """

    growth: np.ndarray
    shares: np.ndarray


def main_paths(layers: Layers, strings: PauliStrings) -> Paths:
    codes = np.zeros((len(layers.qubits), len(strings)), np.uint8)
    codes[: strings.num_qubits], shares = strings.codes().T, np.ones(len(strings))
    backward = list(enumerate(layers.layers))[::-1]
    first_gate = {q: number for number, layer in backward for pair in layer.pairs for q in pair}
    turns = layers.last_turns
    for number, layer in backward:
        # Before a qubit's first CZ, no turn can change a weight.
        for qubit in (q for q, first in first_gate.items() if first <= number and turns[q]):
            letters, kept = main_letters(turns[qubit])
            shares *= kept[codes[qubit]]
            codes[qubit] = letters[codes[qubit]]
        for a, b in layer.pairs:
            flips_a, flips_b = ((codes[q] == _X) | (codes[q] == _Y) for q in (a, b))
            codes[a, flips_b] ^= _Z
            codes[b, flips_a] ^= _Z
        turns = layer.turns
    return Paths(strings.weights().astype(int) - np.count_nonzero(codes, axis=0), shares)


@functools.lru_cache(maxsize=2**14)
def main_letters(turn: Factors) -> tuple[np.ndarray, np.ndarray]:
    """Return the letter that mostly becomes each of I, X, Y and Z, and its share."""
    unitary = cirq.unitary(merged_gate(turn))
    shares = np.einsum("iab,jba->ij", _PAULIS, unitary @ _PAULIS @ unitary.conj().T).real ** 2 / 4
    return shares.argmax(axis=1).astype(np.uint8), shares.max(axis=1)
