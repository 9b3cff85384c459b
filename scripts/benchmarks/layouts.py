"""Circuits laid out on willow_pink: CZs, their layers and their errors, beside Qiskit's."""

import collections
import itertools
import time
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import cirq
import networkx as nx
import numpy as np
import qiskit
from qiskit.circuit.library import CZGate, Measure, UGate
from qiskit.transpiler import InstructionProperties, Target

import dss_hw
from benchmarks.common import show
from dss_hw.devices._device import coupler, readout_error
from dss_hw.devices._preparing import Preparer
from dss_hw.experiments._setup import Setup

QISKIT_SEEDS = 20


def trotter(graph: nx.Graph, steps: int) -> cirq.Circuit:
    """QAOA, or Ising steps. The bonds come in matchings, which spares a rival the reordering."""
    graph = nx.convert_node_labels_to_integers(graph)
    qubits, colours = (
        cirq.LineQubit.range(len(graph)),
        nx.greedy_color(nx.line_graph(graph), "DSATUR"),
    )
    bonds = [(qubits[a], qubits[b]) for a, b in sorted(colours, key=lambda e: (colours[e], e))]
    step = [(cirq.ZZ**0.2).on_each(bonds), cirq.rx(0.6).on_each(qubits)]
    return cirq.Circuit(cirq.H.on_each(qubits), [step] * steps)


def random_pairs(size: int, layers: int) -> cirq.Circuit:
    """As for quantum volume: no two gates commute, and each takes three CZs."""
    rng = np.random.RandomState(0)
    return cirq.Circuit(
        cirq.MatrixGate(cirq.testing.random_unitary(4, random_state=rng)).on(*map(cirq.q, pair))
        for _ in range(layers)
        for pair in rng.permutation(size).reshape(-1, 2).tolist()
    )


def fourier(size: int) -> cirq.Circuit:
    qubits = cirq.LineQubit.range(size)
    return cirq.Circuit(
        cirq.H(a) if a == b else cirq.CZ(a, b) ** 2.0 ** (a.x - b.x)
        for a, b in itertools.combinations_with_replacement(qubits, 2)
    )


CIRCUITS = {
    "Ising, 7×7 grid, 3 steps": lambda: trotter(nx.grid_2d_graph(7, 7), 3),
    "Ising, chain of 80, 2 steps": lambda: trotter(nx.path_graph(80), 2),
    "Ising, ring of 60, 2 steps": lambda: trotter(nx.cycle_graph(60), 2),
    "Hubbard, 16 sites in blocks": lambda: dss_hw.hubbard_state(16, 1, order="blocks").circuit,
    "Hubbard, 4 sites alternating": lambda: dss_hw.hubbard_state(4, 2).circuit,
    "QAOA, 3-regular, 20 nodes, p = 2": lambda: trotter(nx.random_regular_graph(3, 20, 0), 2),
    "QAOA, 3-regular, 50 nodes, p = 1": lambda: trotter(nx.random_regular_graph(3, 50, 0), 1),
    "Fourier transform, 12 qubits": lambda: fourier(12),
    "Random pairs, 16 qubits, 8 layers": lambda: random_pairs(16, 8),
}


class Figures(NamedTuple):
    """The sum of the errors of all CZs and readouts, the number of CZs, and their layers."""

    errors: float
    czs: int
    layers: int


def _figures(
    gates: Iterable[Sequence[cirq.Qid]], read: Iterable[cirq.Qid], device: dss_hw.Device
) -> Figures:
    links = [coupler(*qubits) for qubits in gates if len(qubits) == 2]
    errors = sum(device.calibration.coupler_error[pair] for pair in links)
    errors += sum(readout_error(device.calibration, qubit) for qubit in read)
    return Figures(errors, len(links), len(cirq.Circuit(cirq.CZ.on_each(links))))


def _target(device: dss_hw.Device) -> Target:
    errors, number = device.calibration, {qubit: i for i, qubit in enumerate(device.qubits)}
    target = Target(num_qubits=len(number))
    turn = UGate(*qiskit.circuit.ParameterVector("angle", 3))
    for gate, nanos, own in (
        (turn, 25, {(q,): errors.gate_error[q] for q in number}),
        (Measure(), 600, {(q,): readout_error(errors, q) for q in number}),
        (CZGate(), 42, {p[::s]: e for p, e in errors.coupler_error.items() for s in (1, -1)}),
    ):
        stated = {
            tuple(map(number.get, qubits)): InstructionProperties(nanos * 1e-9, error)
            for qubits, error in own.items()
        }
        target.add_instruction(gate, stated)
    return target


def _in_qiskit(circuit: cirq.Circuit) -> qiskit.QuantumCircuit:
    """Diagonal gates go by their names, so that Qiskit can see that they commute."""
    theirs = qiskit.QuantumCircuit(len(circuit.all_qubits()))
    for op in circuit.all_operations():
        numbers = [qubit.x for qubit in op.qubits]
        if isinstance(op.gate, cirq.ZZPowGate | cirq.CZPowGate):
            gate = theirs.rzz if isinstance(op.gate, cirq.ZZPowGate) else theirs.cp
            gate(np.pi * op.gate.exponent, *numbers)
        else:
            theirs.unitary(cirq.unitary(op), numbers[::-1])
    # Readout errors then count in its layout. The barrier keeps the last diagonal gates.
    theirs.measure_all()
    return theirs


def _by_qiskit(circuit: qiskit.QuantumCircuit, device: dss_hw.Device, seed: int) -> Figures:
    options = {"target": _target(device), "optimization_level": 3, "seed_transpiler": seed}
    done, on = qiskit.transpile(circuit, **options), collections.defaultdict(list)
    for gate in done.data:
        on[gate.name].append([device.qubits[done.find_bit(q).index] for q in gate.qubits])
    return _figures(on["cz"], (qubit for (qubit,) in on["measure"]), device)


def row(name: str, circuit: cirq.Circuit, device: dss_hw.Device) -> dict[str, Any]:
    start = time.process_time()
    setup = Setup.of(sum(map(cirq.Z, circuit.all_qubits())), device, None, circuit)
    native = Preparer(setup.operators[0], device, setup.qubits).circuit(circuit)
    ours = _figures((op.qubits for op in native.all_operations()), setup.qubits, device)
    middle, translated = time.process_time(), _in_qiskit(circuit)
    theirs = min(_by_qiskit(translated, device, seed) for seed in range(QISKIT_SEEDS))
    return {
        "circuit": name,
        "CZs": f"{ours.czs}, {theirs.czs}",
        "layers": f"{ours.layers}, {theirs.layers}",
        "errors": f"{ours.errors:.2f}, {theirs.errors:.2f}",
        "seconds": f"{middle - start:.1f}, {(time.process_time() - middle) / QISKIT_SEEDS:.2f}",
    }


def main() -> None:
    device = dss_hw.load_device("willow_pink")
    rows = [row(name, make(), device) for name, make in CIRCUITS.items()]
    show(
        f"Ours, and the best of {QISKIT_SEEDS} seeds of Qiskit {qiskit.__version__} at level 3",
        rows,
    )
