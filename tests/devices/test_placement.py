import itertools

import cirq
import cirq_google
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dss_hw
from dss_hw.devices._preparing import Preparer
from dss_hw.experiments._setup import Setup
from dss_hw.observables._observable import as_operator
from tests import plain


def placed(sites, device, **options):
    h = dss_hw.hubbard_chain(sites)
    return dss_hw.plan(h, device=device, shots=100, effort="fast", **options)


@pytest.mark.parametrize(("name", "worst"), [("weber", cirq.q(3, 2)), ("rainbow", cirq.q(7, 2))])
@pytest.mark.parametrize("sites", [2, 6, 8])
def test_a_chain_lands_on_couplers_and_avoids_the_worst_qubit(name, worst, sites):
    plan = placed(sites, name)
    assert worst not in plan.qubits
    assert all(plan.device.graph.has_edge(*pair) for pair in itertools.pairwise(plan.qubits))


def test_the_best_line_wins():
    graph = nx.grid_2d_graph(2, 4)
    errors = {node: 0.2 if node[0] == 0 else 0.01 for node in graph}
    device = dss_hw.Device(graph, calibration=dss_hw.Calibration(readout_10=errors))
    assert {qubit.row for qubit in placed(2, device).qubits} == {1}


def test_excluded_qubits_and_couplers_are_never_touched():
    device = dss_hw.load_device("willow_pink")
    first, *_, a, b = placed(2, device).qubits
    assert first not in placed(2, device.without(qubits=[first])).qubits
    qubits = placed(2, device).qubits
    plan = placed(2, device.without(couplers=[(a, b)]), qubits=qubits, method="shallow", depth=3)
    preparer = Preparer(as_operator(plan.observables[0]), plan.device, qubits)
    state = preparer.circuit(plain.random_circuit(4, 0))
    for circuit in [state, *(setting.circuit for setting in plan.settings)]:
        assert {a, b} not in [set(op.qubits) for op in circuit.all_operations()]


@pytest.mark.parametrize(
    ("name", "gate"), [("willow_pink", "cz"), ("weber", "sqrt_iswap"), ("rainbow", "sycamore")]
)
def test_a_routed_and_compiled_circuit_prepares_the_same_state(name, gate):
    circuit = plain.random_circuit(4, seed=3) + cirq.Circuit(cirq.CCZ(*cirq.LineQubit.range(3)))
    plan = placed(2, dss_hw.load_device(name, gate=gate))
    native = Preparer(as_operator(plan.observables[0]), plan.device, plan.qubits).circuit(circuit)
    cirq_google.engine.create_device_from_processor_id(name).validate_circuit(native)
    state = native.final_state_vector(qubit_order=plan.qubits)
    assert abs(np.vdot(state, plain.vector(circuit, 4))) == pytest.approx(1, abs=1e-5)


def test_a_circuit_on_device_qubits_stays_and_the_observable_follows():
    a, b = cirq.q(5, 5), cirq.q(4, 5)
    state = cirq.Circuit(cirq.X(a), cirq.H(b))
    result = dss_hw.estimate(state, cirq.Z(a) + 3 * cirq.X(b), device="weber", shots=50, ideal=True)
    assert set(result.dataset.plan.qubits) == {a, b}
    assert result.value == pytest.approx(2)


@pytest.mark.parametrize(
    ("terms", "first"), [({"ZI": 1, "IZ": 0.1}, "b"), ({"ZI": 0.1, "IZ": 1}, "a")]
)
def test_the_largest_terms_get_the_best_qubit(terms, first):
    errors = dss_hw.Calibration(readout_10={"a": 0.05, "b": 0.01})
    device = dss_hw.Device(nx.Graph([("a", "b")]), calibration=errors)
    assert dss_hw.plan(terms, device=device, shots=10).qubits[0] == cirq.NamedQubit(first)


def on_graph(graph, seed):
    """Return a circuit with a gate on each edge, its qubits numbered at random."""
    numbers = np.random.default_rng(seed).permutation(len(graph)).tolist()
    qubit = dict(zip(graph, map(cirq.LineQubit, numbers), strict=True))
    gates = ((cirq.XX**0.3)(qubit[a], qubit[b]) for a, b in graph.edges)
    return cirq.Circuit(cirq.I.on_each(qubit.values()), gates)


def layout_of(circuit, device):
    return Setup.of(["Z" * len(circuit.all_qubits())], device, None, circuit).qubits


def is_flat(circuit, device):
    qubits = layout_of(circuit, device)
    assert len(set(qubits)) == len(qubits)
    pairs = (op.qubits for op in circuit.all_operations() if op.gate == cirq.XX**0.3)
    return all(device.graph.has_edge(qubits[a.x], qubits[b.x]) for a, b in pairs)


SHAPES = {
    "grid": nx.grid_2d_graph(7, 7),
    "chain": nx.path_graph(90),
    "ring": nx.cycle_graph(70),
    "honeycomb": nx.hexagonal_lattice_graph(4, 4),
    "pieces": nx.disjoint_union_all([nx.ladder_graph(9), nx.cycle_graph(30), nx.empty_graph(9)]),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_shape_that_lies_on_the_chip_gets_no_swap(shape):
    assert is_flat(on_graph(SHAPES[shape], seed=1), dss_hw.load_device("willow_pink"))


@settings(max_examples=5)
@given(st.integers(0, 10**6))
def test_any_part_of_the_chip_is_found_again(seed):
    device, rng = dss_hw.load_device("weber"), np.random.default_rng(seed)
    part = nx.Graph(nx.ego_graph(device.graph, device.qubits[rng.integers(53)], 4))
    part.remove_edges_from([edge for edge in part.edges if rng.random() < 0.25])
    assert is_flat(on_graph(part, seed), device)


def test_a_grid_takes_the_best_of_its_places():
    graph, rng = nx.grid_2d_graph(8, 9), np.random.default_rng(0)
    readout = {
        node: rng.uniform(0.01, 0.02) + 0.03 * (node[0] < 2 or node[1] > 5) for node in graph
    }
    device = dss_hw.Device(graph, calibration=dss_hw.Calibration(readout_10=readout))
    qubits = layout_of(on_graph(nx.grid_2d_graph(6, 6), seed=0), device)
    assert set(qubits) == set(cirq.GridQubit.rect(6, 6, top=2))
