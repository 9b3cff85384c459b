"""Descend to the ground state of an Ising chain by parameter-shift gradients, one call a step."""

import cirq
import numpy as np
import sympy

import dss_hw

h = {"ZZI": -1, "IZZ": -1, "XII": -1, "IXI": -1, "IIX": -1}
a, b, c = qubits = cirq.LineQubit.range(3)
symbols = sympy.symbols("theta:6")
turns = [cirq.ry(symbol).on(qubit) for symbol, qubit in zip(symbols, qubits * 2, strict=True)]
ansatz = cirq.Circuit(turns[:3], cirq.CNOT(a, b), cirq.CNOT(b, c), turns[3:])

angles, shifts = np.full(6, 0.5), np.pi / 2 * np.eye(6)
for step in range(20):
    # Each angle turns one gate, so half the difference between two shifts is the exact slope.
    points = [angles, *(angles + shifts), *(angles - shifts)]
    params = [dict(zip(symbols, point, strict=True)) for point in points]
    result = dss_hw.estimate_many(ansatz, {"energy": h}, params=params, shots=20_000, seed=step)
    energy, ahead, behind = np.split(result.values[:, 0], [1, 7])
    gradient = (ahead - behind) / 2
    print(f"Step {step:2}: energy {energy[0]:.3f} ± {result.stderr[0, 0]:.3f}")
    angles = angles - 0.25 * gradient
