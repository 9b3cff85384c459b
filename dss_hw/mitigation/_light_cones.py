"""Backward light cones: the qubits of the initial state on which a string's outcome can depend.

Two strings whose cones share no qubit are exactly uncorrelated in the noiseless circuit. A cone
grows only through gates that fail to commute with what it may hold, so a layer of ZZ gates widens
it by one qubit, in whatever order they run. No expectation value is worked out.
"""

from collections.abc import Sequence

import cirq
import numpy as np

from dss_hw.observables._strings import PauliStrings
from dss_hw.simulation._channels import fused
from dss_hw.simulation._noise import Noise

# A squared amplitude below this is the compiler's rounding.
_NEGLIGIBLE = 1e-12


class Cones:
    """The cones of some strings, which grow as they pass backward through a circuit's gates."""

    def __init__(self, strings: PauliStrings, width: int) -> None:
        # For each qubit and string, the projector onto the Paulis that may stand there.
        self._spans = np.zeros((width, len(strings), 4, 4))
        self._spans[..., 0, 0] = 1
        string, qubit = np.indices((codes := strings.codes()).shape)
        self._spans[qubit, string, codes, codes] = 1

    @property
    def marks(self) -> np.ndarray:
        """Which qubits each string's cone holds, as (strings, qubits)."""
        return np.einsum("qsii->sq", self._spans) > 1.5

    def pass_gate(self, where: list[int], transfer: np.ndarray) -> np.ndarray:
        """Pass a gate on one or two qubits, and mark the strings that may not commute with it."""
        spans, ranks = self._spans, np.einsum("qsii->s", self._spans[where])
        is_full = ranks > 4 * len(where) - 0.5
        met = np.flatnonzero((ranks > len(where) + 0.5) & ~is_full)
        if len(where) == 1:
            after = spans[where[0], met]
            spans[where[0], met, 1:, 1:] = _span(transfer.T @ after @ transfer)
        else:
            a, b = where
            after = np.einsum("sij,skl->sikjl", spans[a, met], spans[b, met]).reshape(-1, 16, 16)
            before = (transfer.T @ after @ transfer).reshape(-1, 4, 4, 4, 4)
            spans[a, met, 1:, 1:] = _span(np.einsum("sikjk->sij", before))
            spans[b, met, 1:, 1:] = _span(np.einsum("skikj->sij", before))
        is_changed = is_full.copy()
        is_changed[met] = np.sum((transfer.T @ after - after) ** 2, axis=(1, 2)) > _NEGLIGIBLE
        return is_changed

    def pass_anything(self, where: list[int]) -> np.ndarray:
        """As `pass_gate`, for a gate on any number of qubits that may commute with nothing."""
        is_met = np.einsum("qsii->s", self._spans[where]) > len(where) + 0.5
        self._spans[np.ix_(where, is_met)] = np.eye(4)
        return is_met


def light_cones(
    circuit: cirq.Circuit, qubits: Sequence[cirq.Qid], strings: PauliStrings
) -> np.ndarray:
    """Return (strings, qubits) marks. `qubits` are the strings' own, then the circuit's others."""
    cones, position = Cones(strings, len(qubits)), {qubit: i for i, qubit in enumerate(qubits)}
    for block in reversed(fused(Noise().channels(circuit, qubits))):
        cones.pass_gate([position[qubit] for qubit in block.qubits], block.transfer)
    return cones.marks


def _span(gram: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(gram[:, 1:, 1:])
    return (vectors * (values > _NEGLIGIBLE)[:, None]) @ vectors.mT
