"""Three ways to push channels through qsim.

These call qsim's compiled module directly. Its Cirq front end would decompose every channel again
for each circuit, and cannot sample from a given state.
"""

from collections.abc import Iterable, Iterator, Sequence

import cirq
import numpy as np
from qsimcirq import qsim

from dss_hw.backends._channels import Channel
from dss_hw.circuits._vectors import apply_matrices, as_floats, qsim_options


def evolve_vector(
    vector: np.ndarray, qubits: Sequence[cirq.Qid], gates: Iterable[Channel]
) -> np.ndarray:
    position = {qubit: i for i, qubit in enumerate(qubits)}
    matrices = ((gate.kraus[0], [position[q] for q in gate.qubits]) for gate in gates)
    return apply_matrices(vector, len(qubits), matrices)


def evolve_density(
    density: np.ndarray, qubits: Sequence[cirq.Qid], channels: Iterable[Channel]
) -> np.ndarray:
    """Evolve a density matrix held as a vector, each qubit's row bit beside its column bit."""
    row = {qubit: 2 * i for i, qubit in enumerate(qubits)}
    matrices = (
        (matrix, [row[q] + side for side in (0, 1) for q in where])
        for where, matrix in _fused(channels)
    )
    return apply_matrices(density, 2 * len(qubits), matrices)


def _fused(channels: Iterable[Channel]) -> Iterator[tuple[tuple[cirq.Qid, ...], np.ndarray]]:
    """Multiply up each qubit's own channels, which costs far less than handing them to qsim."""
    pending: dict[cirq.Qid, np.ndarray] = {}
    for channel in channels:
        qubit, *others = channel.qubits
        if others:
            yield from (((q,), pending.pop(q)) for q in channel.qubits if q in pending)
            yield channel.qubits, channel.superoperator
        elif qubit in pending:
            pending[qubit] = channel.superoperator @ pending[qubit]
        else:
            pending[qubit] = channel.superoperator
    yield from (((qubit,), matrix) for qubit, matrix in pending.items())


def density_of(vector: np.ndarray) -> np.ndarray:
    size = vector.size.bit_length() - 1
    tensor = np.outer(vector, vector.conj()).reshape((2,) * 2 * size)
    return tensor.transpose([i + side for i in range(size) for side in (0, size)]).ravel()


def diagonal_of(density: np.ndarray) -> np.ndarray:
    size = (density.size.bit_length() - 1) // 2
    return density.reshape((4,) * size)[(slice(None, None, 3),) * size].real.ravel()


def trajectories(
    vector: np.ndarray, qubits: Sequence[cirq.Qid], channels: Iterable[Channel], seeds: np.ndarray
) -> Iterator[np.ndarray]:
    """Yield one randomly unravelled final state for each seed."""
    index = {qubit: i for i, qubit in enumerate(reversed(qubits))}
    circuit = qsim.NoisyCircuit()
    circuit.num_qubits = len(qubits)
    for time, channel in enumerate(channels):
        qsim.add_channel(time, [index[q] for q in channel.qubits], channel.branches, circuit)
    start, options = as_floats(vector), qsim_options(circuit)
    for seed in seeds.tolist():
        yield qsim.qtrajectory_simulate_fullstate(options | {"s": seed}, start).view(np.complex64)
