import networkx as nx
import numpy as np
import pytest

import dss_hw
from dss_hw.models._fermions import Fermions
from dss_hw.observables._observable import as_operator
from tests import plain


def test_the_zero_point_is_varbenchs():
    """VarBench lists 8 degrees of freedom and this E∞ for Hubbard/chain_14_P_4_10."""
    model = dss_hw.Hubbard(nx.cycle_graph(14), up=4, down=4, interaction=10)
    fermions = Fermions.recognized(as_operator(model.hamiltonian))
    assert fermions.mean_energy(4, 4) == pytest.approx(11.42857142857143)


@pytest.mark.parametrize("order", ["alternating", "blocks"])
def test_the_v_score_of_fermions_counts_particles(order):
    h, sector = dss_hw.hubbard_chain(3, order=order), dss_hw.hubbard_sector(3, 2, 1, order=order)
    state = dss_hw.lowest_energies(dss_hw.hubbard_chain(3, 1, 1, order=order), sector).state
    score = dss_hw.verify(state, h, shots=100_000, depth=0, seed=1).v_score
    zero, terms = 4 * 2 * 1 / 3, h.to_dict()
    assert (score.count, score.counted) == (3, "fermions")
    assert score.infinite_temperature_energy == pytest.approx(zero)
    exact = 3 * plain.variance(terms, state) / (plain.mean(terms, state) - zero) ** 2
    plain.assert_near(score, exact, stderr_below=0.05)


def test_the_v_score_of_spins_has_an_honest_error():
    terms = {"III": 5} | {label: 1 for p in "XYZ" for label in (p + p + "I", "I" + p + p)}
    state = plain.ground_state(terms) + 0.6 * plain.random_state(3, 1)
    state /= np.linalg.norm(state)
    plan = dss_hw.plan(terms, target="variance", shots=3000, depth=0)
    checks = [dss_hw.analyze_variance(dss_hw.run(plan, state, seed=seed)) for seed in range(100)]
    exact = 3 * plain.variance(terms, state) / (plain.mean(terms, state) - 5) ** 2
    pulls = [(check.v_score.value - exact) / check.v_score.stderr for check in checks]
    assert abs(np.mean(pulls)) < 0.35
    assert 0.8 < np.std(pulls) < 1.2
    assert "for 3 spins and E∞ = 5" in str(checks[0])


def test_the_v_score_is_undefined_at_infinite_temperature():
    check = dss_hw.verify("0", {"X": 1}, shots=1000, seed=1)
    assert check.to_dict()["v_score"]["value"] is None
    assert "undefined" in str(check)


def test_a_certificate_says_when_it_rests_on_the_total_spin():
    model = dss_hw.Hubbard(2)
    circuit, options = model.state(gates=3).circuit, {"shots": 20_000, "tolerance": 1, "seed": 1}
    for excited, rests in (model.energies().first_excited, True), (0, False):
        check = dss_hw.verify(circuit, model.hamiltonian, first_excited=excited, **options)
        assert check.is_ground_state
        assert check.rests_on_total_spin == ("total spin" in str(check)) == rests


def test_the_exact_ground_energy_tightens_the_fidelity_bound_and_it_holds():
    model = dss_hw.Hubbard(2)
    levels = model.energies()
    # The next singlet is (|↑↓, 0⟩ − |0, ↑↓⟩) / √2, at the energy U. The bound is then tight.
    excited = (np.eye(16)[0b1010] - np.eye(16)[0b0101]) / np.sqrt(2)
    state = np.sqrt(0.8) * levels.state + np.sqrt(0.2) * excited
    check = dss_hw.verify(
        state, model.hamiltonian, first_excited=levels.first_excited, shots=20_000, seed=1
    )
    gap = levels.first_excited - check.energy_interval[1]
    assert gap**2 / (gap**2 + check.variance_interval[1]) < check.fidelity_bound < 0.8
    assert check.fidelity_bound > 0.76
    assert "by var[H] alone" in " ".join(str(check).split())
