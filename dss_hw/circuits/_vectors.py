"""Gates on a state vector, through qsim's compiled module, which can start from any state."""

from collections.abc import Iterable

import numpy as np
from qsimcirq import QSimOptions, qsim


def as_floats(array: np.ndarray) -> np.ndarray:
    """Return interleaved real and imaginary parts in single precision, as qsim takes them."""
    return np.ascontiguousarray(array, np.complex64).ravel().view(np.float32)


def apply_matrices(
    vector: np.ndarray, size: int, matrices: Iterable[tuple[np.ndarray, list[int]]]
) -> np.ndarray:
    if not (steps := list(matrices)):
        return vector
    circuit = qsim.Circuit()
    circuit.num_qubits = size
    for time, (matrix, positions) in enumerate(steps):
        qsim.add_matrix_gate(time, [size - 1 - p for p in positions], as_floats(matrix), circuit)
    options = {**QSimOptions(max_fused_gate_size=3).as_dict(), "c": circuit, "s": 0}
    return qsim.qsim_simulate_fullstate(options, as_floats(vector)).view(np.complex64)
