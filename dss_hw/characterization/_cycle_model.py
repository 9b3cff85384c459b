"""What a pair should read after so many cycles of a native gate and random one-qubit gates.

The native gate is taken to be the ideal one, followed by any unitary exp(−i Σ angle × Pauli) and
by depolarizing noise.
"""

import dataclasses
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import cirq
import numpy as np

from dss_hw.characterization._trials import GATES

LABELS = [a + b for a in "IXYZ" for b in "IXYZ"][1:]
# The parameters: an angle for each label, the signal at the start, and what a cycle keeps of it.
ANGLES, AMPLITUDE, KEPT = slice(15), 15, 16
_PAULIS = np.array([cirq.unitary(cirq.DensePauliString(label)) for label in LABELS])


@dataclass(frozen=True, eq=False)
class CycleModel:
    """A pair's predicted outcomes. `layers` has each length's 4×4 gates, by layer and circuit."""

    layers: Sequence[np.ndarray]
    ideal: np.ndarray
    confusion: np.ndarray

    @classmethod
    def of(cls, gates: Sequence[np.ndarray], ideal: np.ndarray, confusion: np.ndarray) -> Self:
        """Take each circuit's gate numbers for the pair, the shortest circuit first."""
        groups = (np.stack(list(group), axis=1) for _, group in itertools.groupby(gates, len))
        return cls(list(map(_side_by_side, groups)), ideal, confusion)

    def up_to(self, cycles: int) -> Self:
        return dataclasses.replace(self, layers=[g for g in self.layers if len(g) <= cycles + 1])

    @property
    def circuits(self) -> int:
        return sum(group.shape[1] for group in self.layers)

    def __call__(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        unitary, generators = _error_unitary(parameters[ANGLES])
        parts = [_outcomes(group, unitary @ self.ideal, generators) for group in self.layers]
        pure, by_angle = (np.concatenate(part) for part in zip(*parts, strict=True))
        cycles = np.concatenate([np.full((g.shape[1], 1), len(g) - 1) for g in self.layers])
        amplitude, kept = parameters[AMPLITUDE], parameters[KEPT]
        left, signal = kept**cycles, pure - 1 / 4
        by_kept = amplitude * cycles * kept ** np.maximum(cycles - 1, 0) * signal
        slopes = np.dstack([amplitude * left[..., None] * by_angle, left * signal, by_kept])
        return (1 / 4 + amplitude * left * signal) @ self.confusion.T, self.confusion @ slopes


def pauli_error(parameters: np.ndarray) -> tuple[float, np.ndarray]:
    """Return a cycle's Pauli error, coherent part included, and its gradient."""
    unitary, generators = _error_unitary(parameters[ANGLES])
    overlap, kept = np.trace(unitary) / 4, parameters[KEPT]
    slopes = np.einsum("kij,ji->k", generators, unitary) / 4
    gradient = np.zeros(len(parameters))
    gradient[ANGLES] = -2 * kept * (overlap.conj() * slopes).real
    gradient[KEPT] = 1 / 16 - abs(overlap) ** 2
    return float(1 - kept * abs(overlap) ** 2 - (1 - kept) / 16), gradient


def _outcomes(
    layers: np.ndarray, gate: np.ndarray, generators: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the probabilities without incoherent noise, and their derivatives by each angle."""
    steps = gate @ layers[:-1]
    for cycle in range(1, len(steps)):
        steps[cycle] = steps[cycle] @ steps[cycle - 1]
    whole = layers[-1] @ steps[-1] if len(steps) else layers[-1]
    # A change after any cycle is carried back to the start, and from there through the circuit.
    cycles, circuits = steps.shape[:2]
    backward = steps.conj().reshape(cycles, circuits, 16).transpose(1, 2, 0)
    summed = (backward @ steps[..., 0].swapaxes(0, 1)).reshape(circuits, 4, 4, 4)
    changes = whole @ (summed.swapaxes(1, 2).reshape(-1, 4, 16) @ generators.reshape(-1, 16).T)
    return abs(whole[..., 0]) ** 2, 2 * (whole[..., :1].conj() * changes).real


def _error_unitary(angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return E = exp(−i Σ angle × Pauli), and each G for which dE = G E d(angle)."""
    values, vectors = np.linalg.eigh(np.tensordot(angles, _PAULIS, 1))
    gaps, inverse = np.subtract.outer(values, values), vectors.conj().T
    weights = -1j * np.exp(-0.5j * gaps) * np.sinc(gaps / (2 * np.pi))
    generators = vectors @ (inverse @ _PAULIS @ vectors * weights) @ inverse
    return vectors * np.exp(-1j * values) @ inverse, generators


def _side_by_side(gates: np.ndarray) -> np.ndarray:
    product = np.einsum("...ij,...kl->...ikjl", GATES[gates[..., 0]], GATES[gates[..., 1]])
    return product.reshape(*gates.shape[:-1], 4, 4)
