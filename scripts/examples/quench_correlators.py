"""Watch correlations spread after a quench of an Ising chain, on a simulated noisy processor."""

import itertools

import cirq
import sympy

import dss_hw

SITES, STEPS = 5, 2
qubits, t = cirq.LineQubit.range(SITES), sympy.Symbol("t")
bonds = [cirq.ZZPowGate(exponent=t / STEPS / 2).on(a, b) for a, b in itertools.pairwise(qubits)]
quench = cirq.Circuit(cirq.rx(2 * t / STEPS).on_each(qubits), bonds[::2], bonds[1::2]) * STEPS
correlators = {f"⟨Z0 Z{i}⟩": cirq.Z(qubits[0]) * cirq.Z(qubits[i]) for i in range(1, SITES)}

result = dss_hw.estimate_many(
    quench,
    correlators,
    params=cirq.Linspace(t, 0, 1.5, 7),
    device="willow_pink",
    seconds=120,
    extrapolate=True,
    seed=0,
)
print(result)
result.plot().figure.savefig("quench.png", dpi=150)
