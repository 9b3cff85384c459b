import shutil

import cirq
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dss_hw
from dss_hw.devices._compiler import Compiling
from dss_hw.devices._footprint import gates_and_layers
from dss_hw.devices._preparing import Preparer
from dss_hw.experiments import _setup
from dss_hw.experiments._setup import Setup
from dss_hw.observables._observable import as_operator
from tests import plain

GATES = [
    cirq.CZ, cirq.ZZ**0.3, cirq.CZ**0.4, cirq.CX, cirq.ISWAP**0.5, cirq.SWAP, cirq.T, cirq.H,
    cirq.rx(0.3), cirq.CCZ, cirq.WaitGate(cirq.Duration(nanos=10), num_qubits=2),
]  # fmt: skip


def compiled(circuit, device, qubits=None, how=Compiling.OPTIMIZED):
    qubits = qubits or device.qubits
    return Preparer(as_operator(["Z" * len(qubits)]), device, qubits, how).circuit(circuit)


def pairs_in(circuit):
    links = (op for op in circuit.all_operations() if op.gate == cirq.CZ)
    return [tuple(sorted(op.qubits)) for op in links]


def qaoa(graph):
    q = cirq.LineQubit.range(len(graph))
    bonds = [(cirq.ZZ**0.2)(q[a], q[b]) for a, b in graph.edges]
    return cirq.Circuit(cirq.H.on_each(q), bonds, cirq.rx(0.3).on_each(q))


def calibrated(graph, errors):
    return dss_hw.Device(graph, calibration=dss_hw.Calibration(coupler_error=errors))


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.booleans())
def test_a_routed_circuit_is_on_couplers_and_prepares_the_same_state(seed, optimize):
    rng, graph = np.random.default_rng(seed), nx.grid_2d_graph(3, 3)
    device = calibrated(graph, {pair: rng.uniform(0, 0.05) for pair in graph.edges})
    qubits, line = [device.qubits[i] for i in rng.permutation(9)[:5]], cirq.LineQubit.range(5)
    circuit = cirq.Circuit(cirq.ry(rng.uniform(0.5, 2))(qubit) for qubit in line)
    for gate in (GATES[i] for i in rng.integers(len(GATES), size=14)):
        circuit.append(gate.on(*(line[i] for i in rng.permutation(5)[: gate.num_qubits()])))
    native = compiled(circuit, device, qubits, Compiling.of(optimize=optimize))
    assert all(device.graph.has_edge(*pair) for pair in pairs_in(native))
    order = [*qubits, *sorted(set(device.qubits) - set(qubits))]
    state = native.final_state_vector(qubit_order=order)[::16]
    assert abs(np.vdot(state, plain.vector(circuit, 5))) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("bad", [(0, 1), (1, 2), (2, 3), (0, 3)])
def test_swaps_go_around_a_poor_coupler(bad):
    graph, (a, _, c, _) = nx.cycle_graph(4), cirq.LineQubit.range(4)
    device = calibrated(graph, dict.fromkeys(graph.edges, 0.003) | {bad: 0.05})
    native = compiled(cirq.Circuit(cirq.H(a), cirq.CX(a, c)), device)
    assert tuple(map(cirq.LineQubit, bad)) not in pairs_in(native)


def test_two_far_qubits_meet_in_the_middle():
    line = cirq.LineQubit.range(8)
    native = compiled(cirq.Circuit(cirq.CX(line[0], line[7])), dss_hw.load_device("line:8"))
    assert gates_and_layers(native) == (6 * 3 + 1, 3 * 3 + 1)


def test_commuting_gates_do_as_well_as_a_swap_network():
    """It has three CZs for each pair, and the swaps of its last layer can be left out."""
    native = compiled(qaoa(nx.complete_graph(6)), dss_hw.load_device("line:6"))
    assert gates_and_layers(native)[0] <= 3 * 15


def test_gates_that_may_not_be_optimized_keep_their_order_and_number():
    a, b, c = cirq.LineQubit.range(3)
    circuit = cirq.Circuit(cirq.CZ(a, c), cirq.CZ(a, b), cirq.CZ(a, c), cirq.CZ(a, c))
    native = compiled(circuit, dss_hw.load_device("line:3"), how=Compiling.GATE_BY_GATE)
    assert len(pairs_in(native)) == 4 + 3


def test_a_layout_that_needs_swaps_is_chosen_for_its_route():
    circuit, device = qaoa(nx.petersen_graph()), dss_hw.load_device("willow_pink")
    chosen = Setup.of(["Z" * 10], device, None, circuit).qubits
    ours = gates_and_layers(compiled(circuit, device, chosen))
    block = cirq.GridQubit.rect(3, 4, top=4, left=4)[:10]
    theirs = gates_and_layers(compiled(circuit, device, block, Compiling.ROUTED_BY_CIRQ))
    assert ours[0] < 0.75 * theirs[0]
    assert ours[1] < 0.75 * theirs[1]


def test_a_wait_across_qubits_asks_for_no_couplers():
    line, device = cirq.LineQubit.range(4), dss_hw.load_device("willow_pink")
    star = cirq.Circuit(cirq.CZ(line[0], other) for other in line[1:])
    waiting = star + cirq.wait(*line, nanos=100)
    assert len({Setup.of(["ZZZZ"], device, None, own).qubits for own in (star, waiting)}) == 1


@pytest.mark.parametrize("is_planned", [False, True])
def test_a_routed_run_goes_on_with_its_circuit_under_a_new_calibration(tmp_path, is_planned):
    graph, (a, _, c, _) = nx.cycle_graph(4), cirq.LineQubit.range(4)
    circuit, usual = cirq.Circuit(cirq.H(a), cirq.CX(a, c)), dict.fromkeys(graph.edges, 0.003)
    days = [calibrated(graph, usual | {bad: 0.05}) for bad in ((0, 1), (0, 3))]
    assert compiled(circuit, days[0]) != compiled(circuit, days[1])

    def measured(device, shots):
        options = {"shots": shots, "out": tmp_path, "seed": 0}
        if is_planned:
            plan = dss_hw.plan(["ZIZI"], device=device, shots=100, depth=0)
            return dss_hw.analyze(dss_hw.run(plan, circuit, **options))
        return dss_hw.estimate(circuit, ["ZIZI"], device=device, **options)

    measured(days[0], 100)
    later = measured(days[1], 300)
    assert later.dataset.shots == 300
    assert "q(0)-q(1)" not in later.to_dict()["preparation"]["couplers"]


def test_an_interrupted_pilot_run_keeps_its_qubits(tmp_path, monkeypatch):
    line = cirq.LineQubit.range(30)
    state = cirq.Circuit(
        cirq.ry(0.3).on_each(line), cirq.CZ.on_each(zip(line[::2], line[1::2], strict=True))
    )
    options = {"device": "willow_pink", "shots": 2000, "depth": 0, "effort": "fast", "ideal": True}
    dss_hw.estimate(state, ["Z" + "I" * 29], out=tmp_path / "whole", **options)
    shutil.copytree(tmp_path / "whole" / "pilot", tmp_path / "cut" / "pilot")
    shutil.copy(tmp_path / "whole" / "request.json", tmp_path / "cut")
    place = _setup.place
    monkeypatch.setattr(_setup, "place", lambda *args: place(*args)[::-1])
    result = dss_hw.estimate(state, ["Z" + "I" * 29], out=tmp_path / "cut", **options)
    assert result.to_dict()["pilot_shots"] == 100
    plain.assert_near(result, np.cos(0.3), stderr_below=0.02)
