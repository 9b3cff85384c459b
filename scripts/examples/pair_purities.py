"""Every two-qubit reduced density matrix of a state, and its purity with an error."""

import itertools

import cirq
import numpy as np

import dss_hw

qubits = cirq.LineQubit.range(6)
state = cirq.Circuit(
    (cirq.ry(0.5 + 0.3 * i).on(qubit) for i, qubit in enumerate(qubits)),
    (cirq.CNOT(a, b) for a, b in itertools.pairwise(qubits)),
)
pairs = list(itertools.combinations(qubits, 2))
words = [cirq.DensePauliString(a + b) for a, b in itertools.product("IXYZ", repeat=2)]
strings = [word.on(*pair) for pair in pairs for word in words]

result = dss_hw.estimate_many(state, strings, shots=200_000, seed=0)

matrices, purities = {}, {}
for pair, own in zip(pairs, np.arange(len(strings)).reshape(-1, len(words)), strict=True):
    values, covariance = result.values[0, own], result.covariance[0][np.ix_(own, own)]
    matrices[pair] = np.tensordot(values, [cirq.unitary(word) for word in words], 1) / 4
    # The square of an estimate overshoots by its variance.
    purity, slopes = (values @ values - covariance.trace()) / 4, values / 2
    purities[pair] = purity, np.sqrt(slopes @ covariance @ slopes)
    print("Qubits {} and {} have the purity {:.4f} ± {:.4f}".format(*pair, *purities[pair]))
