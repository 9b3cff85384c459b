"""Verify a graph state of 100 qubits on a simulated IBM chip, in five minutes of device time."""

import argparse

import cirq
import matplotlib.pyplot as plt
import networkx as nx

import dss_hw

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--device", default="ibm_kingston", help="a snapshot in IBM's client")
parser.add_argument("--qubits", type=int, default=100)
parser.add_argument("--seconds", type=float, default=300, help="of device time")
parser.add_argument("--seed", type=int, default=0)
flags = parser.parse_args()

# The state's graph is a patch of the chip that avoids its worst couplers and readouts.
device = dss_hw.load_device(flags.device)
errors = device.calibration
good = nx.Graph(pair for pair, error in errors.coupler_error.items() if error < 0.02)
good.remove_nodes_from([q for q in good if errors.readout_01[q] + errors.readout_10[q] > 0.2])
good = good.subgraph(max(nx.connected_components(good), key=len))
qubits = sorted(list(nx.bfs_tree(good, min(nx.center(good))))[: flags.qubits])
graph = nx.Graph(good.subgraph(qubits))

layers = nx.greedy_color(nx.line_graph(graph), "saturation_largest_first")
circuit = cirq.Circuit(cirq.H.on_each(qubits), cirq.CZ.on_each(sorted(layers, key=layers.get)))
h = -sum(cirq.X(q) * cirq.PauliString(cirq.Z.on_each(graph[q])) for q in qubits)

# The gap is 2, and leaving out one CZ would give var[H] = 2.
options = {"device": device, "qubits": qubits, "seconds": flags.seconds, "seed": flags.seed}
options |= {"extrapolate": True, "tolerance": 1.5, "first_excited": 2 - len(qubits)}
check = dss_hw.verify(circuit, h, **options)
print(check)

figure, (left, right) = plt.subplots(1, 2, figsize=(13, 5), layout="constrained")
dss_hw.plot_device(device, check.dataset.plan.qubits, ax=left)
dss_hw.plot_extrapolation(check, ax=right)
figure.savefig("ibm_verdict.png", dpi=110)
