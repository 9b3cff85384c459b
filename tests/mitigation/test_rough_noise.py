"""Error bars under noise that the package's own simulator does not have."""

import math

import cirq
import networkx as nx
import numpy as np
import pytest
import qsimcirq
import stim

import dss_hw
from benchmarks.processor import Faults, Processor
from dss_hw.devices._native import Entangler
from dss_hw.observables._observable import as_operator
from dss_hw.planning._measurement_clifford import MeasurementClifford
from dss_hw.planning._one_qubit_cliffords import TO_Z
from dss_hw.planning._plan_data import PlanData
from tests import plain

A, B, C, D = cirq.LineQubit.range(4)
H2_STATE = cirq.Circuit(cirq.ry(-0.5)(C), cirq.CX(C, D), cirq.X(B), cirq.CX(C, B), cirq.CX(B, A))
H2_VALUE = plain.mean(plain.H2, H2_STATE)
BELL_TERMS = {"XX": 1, "YY": 1, "ZZ": 1}


def repeated(plan, state, faults, runs, *, order=range, analysis=None, **options):
    samplers = (Processor(faults, seed, order).sampler for seed in range(runs))
    datasets = [
        dss_hw.run(plan, state, sampler=s, seed=n, **options) for n, s in enumerate(samplers)
    ]
    return [dss_hw.analyze(data, **analysis or {}) for data in datasets]


def assert_unbiased(results, truth):
    stderr = math.sqrt(np.mean([result.stderr**2 for result in results]) / len(results))
    assert abs(np.mean([result.value for result in results]) - truth) < 4 * stderr
    assert abs(np.mean([result.raw_value for result in results]) - truth) > 10 * stderr


@pytest.mark.parametrize("is_shuffled", [False, True])
def test_drift_cancels_or_is_in_the_error_bar(is_shuffled):
    plan = dss_hw.plan({"ZI": 1, "IZ": 0.5, "IX": 0.1}, depth=0, shots=40_000)
    faults = Faults(misread=lambda _: (0.005, 0.015), drift=lambda seconds: 1 + seconds)
    order = np.random.default_rng(0).permutation if is_shuffled else range
    plain.assert_honest(
        repeated(plan, "00", faults, 30, order=order, calibration_shots=40_000), 1.5
    )


def test_each_round_is_corrected_by_its_own_calibration(tmp_path):
    plan = dss_hw.plan(plain.H2, shots=5000, reference=H2_STATE)
    for error, shots in ((0.005, 5000), (0.05, 200_000)):
        sampler = Processor(Faults(misread=lambda _, e=error: (e, e)), shots).sampler
        options = {"out": tmp_path, "seed": 0, "calibration_shots": 40_000}
        data = dss_hw.run(plan, H2_STATE, sampler=sampler, shots=shots, **options)
    assert_unbiased([dss_hw.analyze(data)], H2_VALUE)


@pytest.mark.parametrize(
    ("symmetry", "depth"), [(2, 0), (2, 1), ([({"ZZII": -1, "IIZZ": -1}, -2)], 1)]
)
def test_postselection_is_unbiased_under_unequal_readout_errors(symmetry, depth):
    faults = Faults(misread=lambda qubit: (0.01 * qubit.x, 0.08), crosstalk=0.01)
    options = {"shots": 100_000, "depth": depth, "postselect": symmetry}
    results = [
        dss_hw.estimate(H2_STATE, plain.H2, sampler=Processor(faults, n).sampler, seed=n, **options)
        for n in range(4)
    ]
    assert_unbiased(results, H2_VALUE)
    assert "was kept" in repr(results[0])


def test_postselection_under_mitigation_removes_a_flip_in_the_preparation():
    state = cirq.Circuit(cirq.X(A), cirq.rx(0.6)(B))
    plan, faults = dss_hw.plan(["IZ", "ZI"], shots=10_000), Faults(misread=lambda _: (0.02, 0.06))
    results = repeated(plan, state, faults, 60, analysis={"observable": ["IZ"], "postselect": 1})
    # Scatter between twirls counts where it exceeds shot noise, so chance can only add to it.
    plain.assert_honest(results, 1, overstated_by=1.3)
    assert all(abs(r.terms["value"][0] - 1) < r.terms["bound"][0] for r in results)


def test_the_scatter_between_few_twirls_is_in_every_standard_error():
    state = cirq.Circuit(cirq.H(A), cirq.H(B), cirq.S(B))
    faults = Faults(after_gate=lambda pair: [cirq.CZ(*pair) ** 0.12])
    plan = dss_hw.plan(BELL_TERMS, shots=4000)
    results = repeated(plan, state, faults, 60)
    assert np.std([result.value for result in results]) > 1.5 * plan.predicted_error
    plain.assert_honest(results, 0)
    values, stderrs = (np.array([r.terms[name] for r in results]) for name in ("value", "stderr"))
    assert (values.std(axis=0) < 1.3 * np.sqrt((stderrs**2).mean(axis=0))).all()


def test_twins_show_the_scatter_of_a_lone_unit_but_not_the_bias_of_readout():
    """Twelve settings with one unit each. Unremoved, readout's push would triple the stderr."""
    labels = [a + b + c for a in "XY" for b in "XY" for c in "XYZ"]
    device = dss_hw.Device(nx.path_graph(3), calibration=dss_hw.Calibration(readout_10={0: 0.01}))
    plan = dss_hw.plan(labels, device=device, depth=0, hits=4000)
    state = cirq.Circuit(cirq.H(B), cirq.I(A), cirq.I(C))
    faults = Faults(misread=lambda _: (0, 0.15))
    results = repeated(plan, state, faults, 40)
    plain.assert_honest(results, 0)


@pytest.mark.parametrize("entangler", [Entangler.CZ, Entangler.CZ_SWAP, Entangler.SWAP])
@pytest.mark.parametrize("paulis", ["ZZZ", "XZX", "ZXZ"])
def test_gates_and_waits_are_calibrated_pauli_by_pauli(entangler, paulis):
    """The noise spares Z. The third qubit waits while the other two meet the gate."""
    faults = Faults(
        after_gate=lambda pair: cirq.depolarize(0.01, 2).on_each([pair]),
        each_moment=lambda qubit: [cirq.phase_flip(0.01)] * (qubit == C),
    )
    clifford, device = MeasurementClifford.identity(3, 1), dss_hw.load_device("line:3")
    clifford.couple(0, 0, 1, entangler)
    image = plain.clifford_tableau(clifford)(stim.PauliString(paulis))
    clifford.local[1] = TO_Z[list(image)]
    plan_data = PlanData.by_hand(as_operator([paulis]), device, device.qubits, {clifford: 80_000})
    state = cirq.Circuit(cirq.H(cirq.q(i)) for i, pauli in enumerate(paulis) if pauli == "X")
    results = repeated(dss_hw.Plan(plan_data), state, faults, 1, calibration_shots=160_000)
    assert_unbiased(results, 1)


def test_a_dephasing_gate_is_corrected_string_by_string():
    plan = dss_hw.plan(BELL_TERMS, shots=400_000)
    faults = Faults(after_gate=lambda pair: cirq.phase_flip(0.01).on_each(pair))
    for gate in (cirq.I, cirq.H):
        assert_unbiased(repeated(plan, cirq.Circuit(gate.on_each(A, B)), faults, 4), 1)


def test_what_cycles_cannot_learn_widens_the_bound():
    """After the gate, a bit flip damps XZ but not XI, and an echo sees only their product."""
    plan = dss_hw.plan(BELL_TERMS, shots=1_000_000)
    faults = Faults(after_gate=lambda pair: cirq.bit_flip(0.02).on_each(pair))
    results = [
        repeated(plan, cirq.Circuit(g.on_each(A, B)), faults, 1)[0] for g in (cirq.I, cirq.H)
    ]
    assert max(abs(result.value - 1) / result.stderr for result in results) > 5
    for result in results:
        assert abs(result.value - 1) <= min(result.bound(), result.corollary_bound())


def test_the_papers_bounds_allow_for_the_calibrations_error():
    plan, faults = dss_hw.plan(["Z"], shots=50_000), Faults(misread=lambda _: (0.04, 0.04))
    results = repeated(plan, "0", faults, 20, calibration_shots=256)
    assert np.std([result.value for result in results]) > 0.02
    for result in results:
        error = abs(result.value - 1)
        assert error <= min(result.epsilon_at(), result.corollary_bound(), *result.term_bounds())
        assert result.confidence_at(error + 1e-9) < 0.95


@pytest.mark.parametrize("sampler", [Processor(Faults(warm=0.02)).sampler, None])
def test_warm_qubits_are_not_verified_as_cold(sampler, tmp_path):
    (path := tmp_path / "warm.toml").write_text(
        "reset_error = 0.02\nqubits = [{name = 0}, {name = 1}]"
    )
    options = {"device": path, "sampler": sampler, "seed": 0, "out": tmp_path / "run"}
    check = dss_hw.verify("00", {"ZI": -1, "IZ": -1}, shots=200_000, first_excited=0, **options)
    assert check.variance.value == pytest.approx(0, abs=0.03)
    assert check.variance_interval[1] >= 2 * 4 * 0.02 * 0.98
    assert check.fidelity_bound < 0.98**2
    assert check.shots_to_settle is None
    assert (abs(check.energy.terms["value"] - 0.96) < check.energy.terms["bound"]).all()
    assert dss_hw.Dataset.load(tmp_path / "run").plan.device.calibration.reset_error[A] == 0.02


class Reseeding(cirq.Sampler):
    def run_sweep(self, program, params, repetitions):
        return cirq.Simulator(seed=1).run_sweep(program, params, repetitions)


@pytest.mark.parametrize("kind", [cirq.Simulator, qsimcirq.QSimSimulator, dss_hw.MPSSampler])
def test_a_seeded_simulator_gives_new_shots_on_a_resume(kind, tmp_path):
    state, plan = cirq.Circuit(cirq.H.on_each(A, B, C, D)), dss_hw.plan(["ZZZZ"], shots=500)
    for shots in (500, 1000):
        data = dss_hw.run(plan, state, sampler=kind(seed=1), shots=shots, out=tmp_path)
    assert data.shots == 1000
    assert (data.bits()[0][:500] != data.bits()[0][500:]).any()


@pytest.mark.parametrize("total", [1000, 1700])
def test_shots_that_come_again_are_left_out(total, tmp_path):
    state, plan = cirq.Circuit(cirq.H(A)), dss_hw.plan(["Z"], shots=500)
    for shots in (500, total):
        data = dss_hw.run(plan, state, sampler=Reseeding(), shots=shots, out=tmp_path)
    assert data.shots == dss_hw.Dataset.load(tmp_path).shots == total - 500
    assert "500 shots that repeat" in dss_hw.analyze(data).notes[0]
