"""Verify a wide cluster state under noise, and then find a missing gate."""

import argparse

import cirq
import matplotlib.pyplot as plt

import dss_hw

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--qubits", type=int, default=96, help="in the chain")
parser.add_argument("--seconds", type=float, default=1800, help="of device time for each circuit")
parser.add_argument("--seed", type=int, default=0)
flags = parser.parse_args()

line = cirq.LineQubit.range(flags.qubits)
gates = list(map(cirq.CZ, line, line[1:]))
circuit = cirq.Circuit(cirq.H.on_each(line), gates[::2], gates[1::2])
h = -sum(cirq.X(q) * cirq.PauliString(cirq.Z(p) for p in line if p.is_adjacent(q)) for q in line)

# The gap is 2. Leaving out a Hadamard gives var[H] = 1, and leaving out a CZ gives 2.
options = {"device": "willow_pink", "seconds": flags.seconds, "seed": flags.seed}
options |= {"extrapolate": True, "tolerance": 1, "first_excited": 2 - len(line)}
whole = dss_hw.verify(circuit, h, **options)
print(whole)

missing = gates[len(gates) // 2]
faulty = cirq.Circuit(gate for gate in circuit.all_operations() if gate != missing)
broken = dss_hw.verify(faulty, h, qubits=whole.dataset.plan.qubits, **options)
print(f"\nWithout {missing}", broken, sep="\n")

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(14, 4.4), layout="constrained")
dss_hw.plot_extrapolation(whole, ax=left).set_title(f"{len(line)} qubits: {whole.verdict}")
dss_hw.plot_extrapolation(broken, ax=middle).set_title(f"One CZ left out: {broken.verdict}")
dss_hw.plot_device(broken, ax=right)
figure.savefig("verdict.png", dpi=110)
