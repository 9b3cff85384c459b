"""Gates and noise in the one form that the simulator applies."""

import functools
from dataclasses import dataclass

import cirq
import numpy as np

from dss_hw.circuits._vectors import as_floats


@dataclass(frozen=True, eq=False)
class Channel:
    """Kraus operators on some qubits. Channels are cached where made, so identity is equality."""

    qubits: tuple[cirq.Qid, ...]
    kraus: tuple[np.ndarray, ...]

    @functools.cached_property
    def superoperator(self) -> np.ndarray:
        """The matrix that acts on a density matrix's row indices, then its column indices."""
        return np.sum([np.kron(k, k.conj()) for k in self.kraus], axis=0)

    @functools.cached_property
    def branches(self) -> list[tuple[float, np.ndarray, bool]]:
        """For trajectories: each operator's least probability, its matrix, and if it is unitary."""
        branches = []
        for operator in self.kraus:
            largest, *_, smallest = np.linalg.svd(operator, compute_uv=False)
            if largest > 1e-9:
                is_unitary = bool(largest - smallest < 1e-12)
                matrix = operator / largest if is_unitary else operator
                branches.append((float(smallest**2), as_floats(matrix), is_unitary))
        return branches


@functools.lru_cache(maxsize=2**16)
def channel_of(op: cirq.Operation) -> Channel:
    return Channel(op.qubits, tuple(cirq.kraus(op)))
