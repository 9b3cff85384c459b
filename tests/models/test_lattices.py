import itertools

import cirq
import networkx as nx
import numpy as np
import openfermion
import pytest

import dss_hw
from dss_hw.models import _hubbard_problem
from dss_hw.observables._observable import as_operator
from dss_hw.observables._spectrum import string_expectations
from tests import plain

WEIGHTED = nx.Graph([("a", "b", {"weight": 0.5}), ("c", "a"), ("d", "b"), ("b", "c")])


@pytest.fixture(autouse=True)
def _short_search(monkeypatch):
    monkeypatch.setattr(_hubbard_problem, "_MOST_WORK", 4e7)


def mean(observable, vector):
    h = as_operator(observable)
    return h.constant + h.coefficients @ string_expectations(h.strings, vector)


def levels_by_spin(graph, up, down, interaction):
    """Return OpenFermion's levels of that filling, and each one's S(S + 1)."""
    graph, op = nx.convert_node_labels_to_integers(graph), openfermion.FermionOperator
    size, h = 2 * len(graph), op()
    for (i, j, weight), s in itertools.product(graph.edges(data="weight", default=1), (0, 1)):
        h -= weight * op(f"[{2 * i + s}^ {2 * j + s}] + [{2 * j + s}^ {2 * i + s}]")
    for i in graph:
        h += op(f"{2 * i}^ {2 * i} {2 * i + 1}^ {2 * i + 1}", interaction)
    h, spin = (
        openfermion.jw_sz_restrict_operator(
            openfermion.get_sparse_operator(o, size), (up - down) / 2, up + down, size
        ).toarray()
        for o in (h, openfermion.s_squared_operator(len(graph)))
    )
    vectors = np.linalg.eigh(h + 1e-3 * spin)[1]
    return [np.diag(vectors.conj().T @ o @ vectors).real for o in (h, spin)]


@pytest.mark.parametrize(
    ("lattice", "graph", "up", "down", "interaction", "note"),
    [
        (2, nx.path_graph(2), 2, 0, 4, ""),
        (5, nx.path_graph(5), 1, 3, -2, ""),
        ((3, 2), nx.grid_2d_graph(3, 2), 3, 3, 8, ""),
        (WEIGHTED, WEIGHTED, 2, 1, 3, ""),
        (nx.star_graph(3), nx.star_graph(3), 2, 2, 4, "higher total spin"),  # Lieb's theorem
        (nx.cycle_graph(6), nx.cycle_graph(6), 3, 2, 4, "degenerate"),
    ],
)
def test_energies_are_openfermions(lattice, graph, up, down, interaction, note):
    model = dss_hw.Hubbard(lattice, up=up, down=down, interaction=interaction)
    levels, spins = levels_by_spin(graph, up, down, interaction)
    spin, found = abs(up - down) / 2, model.energies()
    expected = [*levels[abs(spins - spin * (spin + 1)) < 1e-6], np.inf][:2]
    assert [found.ground, found.first_excited] == pytest.approx(expected)
    assert note in " ".join(found.notes) if note else not found.notes
    assert mean(model.hamiltonian, found.state) == pytest.approx(found.ground)
    assert mean(model.spin_squared, found.state) == pytest.approx(spin * (spin + 1), abs=1e-8)


def test_dmrg_finds_the_second_singlet(monkeypatch):
    exact = dss_hw.Hubbard(4).energies()
    monkeypatch.setattr(_hubbard_problem, "_MOST_EXACT", 3)
    found = dss_hw.Hubbard(4).energies()
    assert found.is_estimate
    assert len(found.notes) == 1
    assert [found.ground, found.first_excited] == pytest.approx(
        [exact.ground, exact.first_excited], abs=1e-4
    )


@pytest.mark.parametrize(
    ("lattice", "up", "down", "gates", "above"),
    [
        (1, 1, 1, 10, 1e-9),
        (4, 2, 2, 0, 10),
        (4, 2, 2, 40, 0.03),
        ((2, 2), 1, 1, 40, 0.03),
        (WEIGHTED, 1, 2, 50, 0.1),
        (3, 3, 1, 12, 1e-5),
    ],
)
def test_a_state_is_what_it_claims(lattice, up, down, gates, above, tmp_path):
    model = dss_hw.Hubbard(lattice, up=up, down=down)
    state, spin = model.state(gates=gates), abs(up - down) / 2
    vector = state.circuit.final_state_vector(dtype=np.complex128)
    assert mean(model.hamiltonian, vector) == pytest.approx(state.energy)
    square = mean(model.hamiltonian.squared(), vector)
    assert square - state.energy**2 == pytest.approx(state.variance, abs=1e-8)
    assert mean(model.spin_squared, vector) == pytest.approx(spin * (spin + 1), abs=1e-8)
    assert [mean(number, vector) for number, _ in model.sector] == pytest.approx([up, down])
    assert -1e-9 < state.energy - model.energies().ground < above
    assert cirq.resolve_parameters(state.ansatz, state.start) == state.circuit

    z = sum(map(cirq.Z, state.circuit.all_qubits()))
    plan = dss_hw.dry_run(state.circuit, z, device="willow_pink", depth=0, shots=1000).plan
    compiled = cirq.read_json(plan.export(tmp_path / "out", state.circuit, format="cirq")[0])
    assert sum(op.gate == cirq.CZ for op in compiled.all_operations()) <= gates


def test_the_search_repeats_itself():
    first = dss_hw.Hubbard(4).state(gates=20).circuit
    _hubbard_problem._searched.cache_clear()
    assert dss_hw.Hubbard(4).state(gates=20).circuit == first


def test_a_run_resumes_from_the_saved_circuit_where_the_search_ends_elsewhere(cli, monkeypatch):
    command = "estimate", "hubbard:3,order=blocks", "--shots", "100", "--out", "run", "--json"
    first = cli(*command, "--state", "gates:12")[1]
    cirq.to_json(dss_hw.Hubbard(3).state(gates=12).circuit, "state.json")
    monkeypatch.setattr(_hubbard_problem, "_MOST_WORK", 1e5)
    assert "cirq.to_json" in cli(*command, "--state", "gates:12")[2]
    assert cli(*command, "--state", "state.json")[1]["value"] == first["value"]


@pytest.mark.parametrize(("up", "down"), [(4, 3), (2, 3), (6, 2)])
def test_large_lattices_are_built_from_small_ones(up, down, monkeypatch):
    monkeypatch.setattr(_hubbard_problem, "_MOST_EXACT", 4)
    monkeypatch.setattr(_hubbard_problem, "_PIECE", 4)
    model, spin = dss_hw.Hubbard(7, up=up, down=down), abs(up - down) / 2
    vector, bare = (
        model.state(gates=gates).circuit.final_state_vector(dtype=np.complex128)
        for gates in (60, 0)
    )
    assert mean(model.spin_squared, vector) == pytest.approx(spin * (spin + 1))
    assert [mean(number, vector) for number, _ in model.sector] == pytest.approx([up, down])
    assert mean(model.hamiltonian, vector) < mean(model.hamiltonian, bare) - 2


def test_long_chains_have_constant_depth():
    circuits = [dss_hw.Hubbard(sites).state(gates=6 * sites).circuit for sites in (20, 60)]
    assert max(map(len, circuits)) < 25


def test_the_observables_read_a_known_state():
    model = dss_hw.Hubbard((1, 3))
    wanted = model.densities() | model.double_occupancies()
    wanted |= model.spin_correlations((0, 2)) | model.charge_correlations()
    result = dss_hw.estimate_many("110011", wanted, shots=100)  # ↑, ↑↓, ↓
    expected = [1, 2, 1, 0, 1, 0, -0.25, 0, 2, 1, 2]
    assert np.ravel(result.values) == pytest.approx(expected)
    assert list(wanted)[6] == "Sz(0,2) Sz(0,0)"


def test_minimize_takes_the_ansatz():
    model = dss_hw.Hubbard(3, up=1, down=1)
    state = model.state(gates=9)
    start = {name: angle + 0.15 for name, angle in state.start.items()}
    trained = dss_hw.minimize(state.ansatz, model.hamiltonian, start=start, seconds=40, seed=1)
    assert mean(model.hamiltonian, plain.vector(trained.circuit, 6)) < state.energy + 0.02


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: dss_hw.Hubbard((2, 2, 2)), "rows, columns"),
        (lambda: dss_hw.Hubbard("4"), "whole number"),
        (lambda: dss_hw.Hubbard(nx.DiGraph([(0, 1)])), "plain networkx"),
        (lambda: dss_hw.Hubbard(nx.Graph()), "at least 1"),
        (lambda: dss_hw.Hubbard(2, up=3), "up is limited"),
        (lambda: dss_hw.Hubbard(2).state(gates=-1), "at least 0"),
        (lambda: dss_hw.Hubbard(2).spin_correlations(5), "no site 5"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(dss_hw.InputError, match=words):
        call()


def test_the_command_line_takes_lattices_and_fillings(cli):
    flags = "--state", "gates:40", "--first-excited", "exact", "--tolerance", "1", "--json"
    flags += "--shots", "100000", "--seed", "1", "--depth", "0"
    status, output, _ = cli("verify", "hubbard:2x2,up=1,down=1,U=2", *flags)
    found, model = output, dss_hw.Hubbard((2, 2), up=1, down=1, interaction=2)
    assert (status, found["is_ground_state"]) == (0, True)
    assert found["first_excited"] == pytest.approx(model.energies().first_excited)

    text = "hubbard:0-1+1-2+2-0,measure=spin:2:0"
    output = cli("estimate", text, "--state", "110011", "--shots", "10", "--json")[1]
    assert output["value"] == -0.25
    for text, state, remedy in [
        ("hubbard:4", "gates:9", "order=blocks"),
        ("hubbard:4,up=1", "layers:1", "gates:N"),
        ("hubbard:2x2,up=1,up=2", "ground", "Cannot read"),
    ]:
        status, _, error = cli("estimate", text, "--state", state)
        assert status != 0
        assert remedy in error
