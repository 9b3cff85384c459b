"""How much of an energy variance a device's calibration would explain."""

import numpy as np

from dss_hw.devices._preparation import Preparation
from dss_hw.observables._operator import Operator
from dss_hw.observables._spectrum import sparse_matrix
from dss_hw.simulation import _qsim
from dss_hw.simulation._noise import Noise, noise_of

_WIDEST_DENSITY = 10


def variance_from_noise(preparation: Preparation, h: Operator) -> float | None:
    """Return what the preparation circuit's errors add to var[H], if a density matrix can tell."""
    qubits = preparation.qubits
    if len(qubits) > _WIDEST_DENSITY or not preparation.circuit.all_qubits() <= set(qubits):
        return None
    noisy = _prepared_variance(preparation, h, noise_of(preparation.device))
    return noisy - _prepared_variance(preparation, h, Noise())


def _prepared_variance(preparation: Preparation, h: Operator, noise: Noise) -> float:
    size = len(preparation.qubits)
    zeros = np.eye(1, 4**size, dtype=np.complex64)[0]
    channels = noise.channels(preparation.circuit, preparation.qubits)
    flat = _qsim.evolve_density(zeros, preparation.qubits, channels)
    rows_first = [*range(0, 2 * size, 2), *range(1, 2 * size, 2)]
    tensor = flat.reshape((2,) * 2 * size).transpose(rows_first)
    density = tensor.reshape(2**size, -1).astype(complex)
    matrix = sparse_matrix(h, np.arange(2**size))
    once = matrix @ (density / np.trace(density))
    return float(np.trace(matrix @ once).real) - float(np.trace(once).real) ** 2
