import cirq
import networkx as nx
import numpy as np
import pytest
from hypothesis import given

import dss_hw
from dss_hw.mitigation._noise_learning import gate_groups, qubits_of
from dss_hw.mitigation._twirling import twirled_pair
from dss_hw.planning._circuits import waits
from tests import plain


def noisy_line(size, *, coupler_error=0.0):
    calibration = dss_hw.Calibration(
        readout_01=dict.fromkeys(range(size), 0.02),
        readout_10=dict.fromkeys(range(size), 0.08),
        coupler_error={(i, i + 1): coupler_error for i in range(size - 1)},
    )
    return dss_hw.Device(nx.path_graph(size), calibration=calibration)


@given(plain.seeds)
def test_a_twirl_only_flips_the_bits_that_it_records(seed):
    rng = np.random.default_rng(seed)
    clifford = plain.random_clifford(rng, 5, 3)
    pair, undone = twirled_pair(clifford, rng), plain.clifford_tableau(clifford).inverse()
    for twirled, flips in pair:
        extra = undone.then(plain.clifford_tableau(twirled))
        assert extra.to_pauli_string().pauli_indices("XY") == np.flatnonzero(flips).tolist()
    assert (pair[0][1] != pair[1][1]).all()


def test_mitigated_error_bars_are_honest_over_repeated_runs():
    terms, state = {"XX": 1, "YY": -1, "ZZ": 0.5, "ZI": 0.3}, np.array([0.8, 0, 0, 0.6])
    plan = dss_hw.plan(terms, device=noisy_line(2, coupler_error=0.04), shots=600)
    assert plan.two_qubit_gates == 1
    results = [dss_hw.analyze(dss_hw.run(plan, state, seed=seed)) for seed in range(100)]
    truth = plain.mean(terms, state)
    # Scatter between twirls counts where it exceeds shot noise, so chance can only add to it.
    plain.assert_honest(results, truth, overstated_by=1.2)
    assert np.mean([result.raw_value for result in results]) < truth - 0.25


def test_gate_errors_are_corrected_as_well_as_readout():
    plan = dss_hw.plan(
        {"XX": 1, "YY": -1, "ZZ": 1}, device=noisy_line(2, coupler_error=0.1), shots=10**5
    )
    data = dss_hw.run(plan, plain.vector(plain.bell_pair(), 2), seed=0, calibration_shots=25_000)
    assert (plan.two_qubit_gates, data.calibration_shots) == (1, 25_000)
    plain.assert_near(result := dss_hw.analyze(data), 3, stderr_below=0.02)
    assert dss_hw.analyze(data, mitigate=False).value == result.raw_value < 2.4
    assert "25,000 more for calibration" in repr(result)


def test_decay_is_corrected_in_qubits_that_wait_for_others_gates():
    spectators = "IIZZZZ"
    terms = {"XXIIII": 1, "YYIIII": 1, "ZZIIII": 1, spectators: 0.01}
    plan = dss_hw.plan(terms, device="weber", shots=1_500_000)
    assert all(setting.two_qubit_gates for setting in plan.settings)
    data = dss_hw.run(plan, np.eye(64)[0b001111], seed=0)
    # Left uncorrected, the wait takes about 0.025 off.
    plain.assert_near(dss_hw.analyze(data, [spectators]), 1, stderr_below=0.003)


@given(plain.seeds)
def test_every_qubit_that_waits_is_idle_in_some_calibration_circuit(seed):
    rng, device = np.random.default_rng(seed), dss_hw.load_device("full:4")
    cliffords = [plain.random_clifford(rng, 4, 1) for _ in range(2)]
    groups = gate_groups(cliffords)
    for clifford in cliffords:
        for qubit in np.flatnonzero(waits(clifford, device)).tolist():
            assert any(qubit not in qubits_of(group) for group in groups)


@pytest.mark.parametrize("device", ["willow_pink", "weber"])
def test_the_bias_falls_fivefold_under_googles_noise(device):
    result = dss_hw.estimate("1100", plain.H2, device=device, shots=200_000, seed=0)
    truth = plain.mean(plain.H2, np.eye(16)[0b1100])
    assert abs(result.raw_value - truth) > 5 * result.stderr
    assert abs(result.value - truth) < max(abs(result.raw_value - truth) / 5, 3 * result.stderr)


def test_a_dead_qubit_widens_the_bound_instead_of_giving_any_number():
    dead = dss_hw.Calibration(readout_01={0: 0.5}, readout_10={0: 0.5})
    device = dss_hw.Device(nx.path_graph(2), calibration=dead)
    result = dss_hw.estimate("10", {"ZI": 1, "IZ": 1}, device=device, shots=2000, seed=0)
    assert abs(result.value) <= result.bound()
    assert "Exclude the worst qubits" in result.notes[0]


def test_two_stuck_qubits_never_pass_for_a_readable_parity():
    stuck = dss_hw.Calibration(readout_01={0: 0.99, 1: 0.99})
    device = dss_hw.Device(nx.path_graph(3), calibration=stuck)
    plan = dss_hw.plan(["ZZZ"], device=device, shots=1000)
    for seed in range(30):
        result = dss_hw.analyze(dss_hw.run(plan, "000", seed=seed))
        assert abs(result.value - 1) <= result.bound()
        assert "Exclude the worst qubits" in result.notes[0]


def test_postselecting_a_state_without_the_symmetry_is_noted():
    state = cirq.Circuit(cirq.X(cirq.q(0)), cirq.H(cirq.q(1)), cirq.I(cirq.q(2)))
    for device in ("line:3", noisy_line(3)):
        result = dss_hw.estimate(state, ["IZI"], device=device, shots=2000, postselect=1, seed=0)
        assert "lacks the symmetry" in result.notes[0]


@pytest.mark.parametrize("mitigate", [False, True])
def test_postselection_removes_errors_that_break_the_particle_number(mitigate):
    options = {"device": noisy_line(3), "shots": 40_000, "mitigate": mitigate, "seed": 0}
    result = dss_hw.estimate("100", ["ZII"], postselect=1, **options)
    assert result.value == pytest.approx(-1, abs=0.02)
    assert result.raw_value > -0.92
    assert "kept)" in repr(result)
    assert not result.notes


def test_postselection_leaves_circuits_that_do_not_read_the_symmetry():
    state = cirq.Circuit(plain.bell_pair(), cirq.X(cirq.q(0)))
    data = dss_hw.run(dss_hw.plan(["XX", "ZZ"], depth=0, shots=100), state)
    assert dss_hw.analyze(data, postselect=1).terms["hits"].tolist() == [50, 50]
    with pytest.raises(dss_hw.InputError, match="None of the 50 shots"):
        dss_hw.analyze(data, postselect=2)
