"""Each metric against planted values, repeated runs and Cirq's own experiments."""

import math

import cirq
import cirq_google
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dss_hw
from benchmarks.metrics import beside_truth
from dss_hw.characterization._chain import best_chain
from dss_hw.characterization._couplers import CycleModel, coupler_trial_set, pauli_error
from dss_hw.characterization._simulation import TrialSimulator
from dss_hw.characterization._trials import GATES, TrialSet
from dss_hw.devices._device import with_traits
from dss_hw.devices._native import NATIVE_GATES
from dss_hw.simulation._noise import noise_of
from tests.characterization.checking import Faulty, assert_found, check, counts, figures

WILLOW = dss_hw.load_device("willow_pink")
A, B, C = cirq.q(4, 4), cirq.q(4, 5), cirq.q(4, 6)


def part_of(device, *qubits):
    return device.without(qubits=set(device.qubits) - set(qubits))


@pytest.mark.parametrize(
    ("gate", "spelling"),
    [
        ("cz", "phased_xz"),
        ("sqrt_iswap", "phased_xz"),
        ("sycamore", "phased_x_then_z"),
        ("xx", "z_x_z"),
    ],
)
def test_planted_values_are_found(gate, spelling):
    errors = dss_hw.Calibration(
        readout_01={0: 0.03, 1: 0.01},
        readout_10={1: 0.1, 2: 0.02},
        gate_error={0: 0.004, 1: 0.003, 2: 0.0005},
        coupler_error={(0, 1): 0.006, (1, 2): 0.04},
        reset_error={2: 0.01},
        t1={0: 40, 1: 15, 2: 120},
        t2={0: 12, 1: 20},
    )
    device = dss_hw.Device(nx.path_graph(3), gate=gate, calibration=errors)
    found = figures(check(with_traits(device, spelling=spelling)))
    for metric in ("t1", "t2", "gate_error"):
        for qubit, planted in getattr(errors, metric).items():
            assert_found(found[metric, str(qubit)], planted, within=0.06 * planted)
    assert_found(found["t2", "q(2)"], 240, within=15)
    assert_found(found["readout_01", "q(0)"], 0.03, within=0.003)
    assert_found(found["readout_10", "q(1)"], 0.1, within=0.004)
    # The one-qubit gates around the first have more error than it has.
    assert_found(found["coupler_error", "q(0)-q(1)"], 0.006, within=0.0006)
    assert_found(found["coupler_error", "q(1)-q(2)"], 0.04, within=0.002)
    assert_found(found["coupler_phase", "q(0)-q(1)"], 0, within=0.01)


@pytest.mark.parametrize(
    ("gate", "miss", "phase"),
    [
        ("cz", cirq.PhasedFSimGate(theta=0.04, zeta=0.03, gamma=-0.05, phi=0.15), 0.15),
        ("sycamore", cirq.FSimGate(-0.2, -1.9), -1.9),
        ("xx", cirq.XX ** (0.1 / math.pi), 0.2),
    ],
)
def test_a_planted_phase_is_told_apart_from_the_other_coherent_errors(gate, miss, phase):
    wrong = cirq.MatrixGate(cirq.unitary(miss) @ cirq.unitary(NATIVE_GATES[gate]))
    sampler = Faulty(
        lambda op: wrong.on(*op.qubits) if op.gate == NATIVE_GATES[gate] else op, cirq.Simulator
    )
    device = dss_hw.load_device("line:2", gate=gate)
    found = figures(check(device, 4000, ["coupler_phase"], sampler=sampler))
    assert_found(found["coupler_phase", "q(0)-q(1)"], phase, within=0.005)


def test_the_layer_error_is_that_of_the_best_chain_for_each_gate():
    graph = nx.cycle_graph(14)
    couplers = dict.fromkeys(graph.edges, 0.01) | {(4, 5): 0.03, (5, 6): 0.1, (6, 7): 0.03}
    errors = dss_hw.Calibration(coupler_error=couplers, gate_error=dict.fromkeys(graph, 0.002))
    outcome = check(dss_hw.Device(graph, calibration=errors), metrics=["layer_error"])
    assert outcome["chain"] == [f"q({i % 14})" for i in range(18, 6, -1)]
    expected = 1 - 0.99 * 0.998 ** (2 * 12 / 11)
    assert_found(figures(outcome)["layer_error", "best chain"], expected, within=2e-4)


@settings(max_examples=8)
@given(st.integers(0, 2**16))
def test_the_best_chain_is_the_best_of_all_paths(seed):
    graph, rng = nx.grid_2d_graph(3, 3), np.random.default_rng(seed)
    errors = dss_hw.Calibration(coupler_error={e: rng.uniform(0, 0.02) for e in graph.edges})
    device = dss_hw.Device(graph, calibration=errors)

    def cost(path):
        pairs = nx.utils.pairwise(path)
        return -len(path), sum(errors.coupler_error[min(pair), max(pair)] for pair in pairs)

    paths = [p for q in device.qubits for p in nx.all_simple_paths(device.graph, q, device.qubits)]
    assert cost(best_chain(device)) == pytest.approx(min(map(cost, paths)))


def test_standard_errors_hold_over_repeated_runs():
    device = part_of(WILLOW, A, B, C)
    rows = pd.concat([beside_truth(check(device, 2000, seed=s), device) for s in range(14)])
    assert len(rows) == 14 * 20
    pulls = rows.groupby("metric")["pull"]
    assert 0.85 < rows["pull"].std() < 1.15
    assert ((pulls.std() - 1).abs() < 3.5 / np.sqrt(2 * pulls.size())).all()
    assert (pulls.mean().abs() < 0.6).all()


def test_dead_parts_give_no_wrong_number():
    graph = nx.Graph([(0, 1), (2, 3), (4, 5), (6, 7)])
    errors = dss_hw.Calibration(
        readout_10={0: 1}, gate_error={2: 0.75}, coupler_error={(4, 5): 15 / 16},
        t1={0: 30, 1: 30, 6: 0.02},
    )  # fmt: skip
    outcome = check(dss_hw.Device(graph, calibration=errors), 2000)
    found = figures(outcome)
    assert [metric for metric, name in found if "q(0)" in name] == ["readout_01", "readout_10"]
    assert {subject for metric, subject in found if metric == "t1"} == {"q(1)"}
    assert [key for key in found if "coupler" in key[0]] == [("coupler_error", "q(4)-q(5)")]
    assert_found(found["coupler_error", "q(4)-q(5)"], 15 / 16, within=0.05)
    assert "no clear fit for gate_error of q(0), q(2), q(6)" in outcome["message"]
    assert "no clear fit for layer_error" in outcome["message"]


def test_a_sampler_that_ignores_its_circuits_gives_only_readout_errors():
    outcome = check("line:2", 400, sampler=cirq.ZerosSampler())
    assert counts(outcome) == {"readout_01": 2, "readout_10": 2}


def test_cirqs_own_experiments_agree():
    t1, t2, error = 20.0, 14.0, 0.01
    q = cirq.q(0)

    def fault(op):
        if isinstance(op.gate, cirq.WaitGate):
            micros = float(op.gate.duration.total_micros())
            dephasing = 1 - math.exp(-micros * (2 / t2 - 1 / t1))
            return [
                cirq.amplitude_damp(1 - math.exp(-micros / t1))(q),
                cirq.phase_damp(dephasing)(q),
            ]
        return [op, cirq.depolarize(error)(q)] if isinstance(op.gate, cirq.PhasedXZGate) else op

    sampler = Faulty(fault)
    ours = figures(check("line:1", metrics=["t1", "t2"], sampler=sampler))
    stated = dss_hw.Device(nx.path_graph(1), calibration=dss_hw.Calibration(gate_error={q: error}))
    ours |= figures(check(stated, metrics=["gate_error"]))
    waits = {"qubit": q, "num_points": 9, "max_delay": cirq.Duration(micros=30)}
    theirs = cirq.experiments.t1_decay(sampler, **waits, repetitions=20_000).constant / 1000
    assert_found(ours["t1", "q(0)"], theirs, within=0.5)
    echo = cirq.experiments.t2_decay(
        sampler, **waits, repetitions=20_000,
        experiment_type=cirq.experiments.t2_decay_experiment.ExperimentType.HAHN_ECHO,
    )  # fmt: skip
    x, y = echo.expectation_pauli_x, echo.expectation_pauli_y
    # Cirq's delay is that of each half of the echo.
    micros, lengths = 2 * x["delay_ns"] / 1000, np.hypot(x["value"], y["value"])
    slope = np.polyfit(micros, np.log(lengths), 1, w=lengths)[0]
    assert_found(ours["t2", "q(0)"], -1 / slope, within=0.5)
    parameters = cirq.experiments.RBParameters([2, 8, 20, 50, 100], 2, repetitions=20_000)
    benchmark = cirq.experiments.single_qubit_rb(sampler, q, parameters, rng_or_seed=0)
    # Cirq's figure has shot noise of its own, and comes with no error.
    assert ours["gate_error", "q(0)"][0] == pytest.approx(benchmark.pauli_error(), rel=0.1)


def test_cirqs_cross_entropy_benchmarking_agrees():
    a, b = cirq.LineQubit.range(2)
    noise = cirq.depolarize(0.03, 2).on(a, b)
    sampler = Faulty(lambda op: [op, noise] if op.gate == cirq.CZ else op)
    generate = cirq.experiments.random_quantum_circuit_generation.generate_library_of_2q_circuits
    circuits = generate(5, cirq.CZ, max_cycle_depth=25, random_state=0)
    samples = cirq.experiments.xeb_sampling.sample_2q_xeb_circuits(
        sampler, circuits, [3, 12, 24], repetitions=10_000, progress_bar=None
    )
    fidelities = cirq.experiments.xeb_fitting.benchmark_2q_xeb_fidelities(samples, circuits)
    kept = np.exp(np.polyfit(fidelities["cycle_depth"], np.log(fidelities["fidelity"]), 1)[0])
    errors = dss_hw.Calibration(coupler_error={(a, b): 0.03})
    ours = figures(check(dss_hw.Device(nx.path_graph(2), calibration=errors)))
    assert_found(ours["coupler_error", "q(0)-q(1)"], 15 / 16 * (1 - kept), within=0.001)


def test_simulated_trials_are_those_of_googles_noise_model():
    device, rng = part_of(WILLOW, A, B, C), np.random.default_rng(0)
    trial_set = coupler_trial_set("test", (C, B, A), [(2, 1)], np.inf, rng)
    trials = [next(t for t in trial_set.trials if t.cycles == cycles) for cycles in (0, 1, 16)]
    trial_set = TrialSet("test", trial_set.qubits, trial_set.pairs, trials)
    tallies = TrialSimulator(device, ideal=False).sample(
        trial_set, 10**9, np.random.SeedSequence(0)
    )
    properties = cirq_google.engine.load_device_noise_properties("willow_pink")
    model = cirq_google.NoiseModelFromGoogleNoiseProperties(properties)
    for i, trial in enumerate(trials):
        noisy = trial_set.circuit(trial, device).with_noise(model)
        end = next(i for i, moment in enumerate(noisy) if cirq.is_measurement(moment))
        result = cirq.DensityMatrixSimulator().simulate(noisy[:end], qubit_order=[A, B, C])
        chances = result.final_density_matrix.diagonal().real.reshape(4, 2)
        assert tallies.outcomes(0)[i] / 10**9 == pytest.approx(chances.sum(axis=1), abs=1e-4)
        assert tallies.ones[i, 0] / 10**9 == pytest.approx(chances[:, 1].sum(), abs=1e-4)


@given(st.integers(0, 2**16), st.sampled_from(list(NATIVE_GATES)))
def test_the_cycle_model_has_the_derivatives_that_it_claims(seed, gate):
    rng = np.random.default_rng(seed)
    gates = [rng.integers(len(GATES), size=(layers, 2)) for layers in (1, 2, 2, 6)]
    model = CycleModel.of(gates, cirq.unitary(NATIVE_GATES[gate]), rng.dirichlet([1] * 4, 4).T)
    parameters, step = np.append(rng.normal(0, 0.2, 15), [0.9, 0.8]), rng.normal(0, 1e-6, 17)
    for function in (model, pauli_error):
        change = (function(parameters + step)[0] - function(parameters - step)[0]) / 2
        assert function(parameters)[1] @ step == pytest.approx(change, abs=1e-11)


@given(st.floats(5, 200), st.floats(0.1, 2), st.floats(0, 0.05))
def test_stated_decay_is_part_of_a_gates_stated_error(t1, ratio, error):
    q = cirq.q(0)
    errors = dss_hw.Calibration(gate_error={q: error}, t1={q: t1}, t2={q: ratio * t1})
    noise = noise_of(dss_hw.Device(nx.path_graph(1), calibration=errors))

    def process(op):
        steps = (
            cirq.kraus_to_superoperator(c.kraus) for c in noise.channels(cirq.Circuit(op), [q])
        )
        return cirq.dot(*reversed(list(steps))).real

    wait = process(cirq.wait(q, micros=3))
    assert wait.diagonal()[[1, 3]] == pytest.approx(np.exp([-3 / ratio / t1, -3 / t1]))
    decay = 1 - np.trace(process(cirq.wait(q, nanos=25))) / 4
    assert 1 - np.trace(process(cirq.X(q) ** 0)) / 4 == pytest.approx(max(error, decay))
