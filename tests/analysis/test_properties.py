"""Purities, entropies, fidelities and density matrices, against exact states."""

import math
from pathlib import Path

import cirq
import hypothesis
import numpy as np
import pytest

import dss_hw
from dss_hw import Dataset, Entropy, Fidelity, InputError, Purity
from dss_hw.analysis._properties import marker_of
from dss_hw.analysis._property_strings import Expansion
from tests import plain

CIRCUIT = plain.random_circuit(3, 1)
STATE = plain.vector(CIRCUIT, 3)
FAST = {"effort": "fast", "progress": False}


def shadow(seed, bases, shots):
    rng = np.random.default_rng(seed)
    drawn = rng.choice(plain.all_bases(3), bases).tolist()
    return Dataset.from_bases(drawn, plain.counts_by_basis(STATE, drawn, shots, rng))


@pytest.mark.parametrize(("bases", "shots"), [(40, 1), (300, 1), (20, 30)])
def test_few_random_bases_give_no_bias(bases, shots):
    datasets, target = [shadow(seed, bases, shots) for seed in range(80)], Fidelity(STATE)
    for wanted, truth in (Purity(range(3)), 1), (target, 1):
        results = [dss_hw.analyze(data, wanted) for data in datasets]
        plain.assert_honest(results, truth, overstated_by=1.4)
    if bases * shots > 100:
        results = [dss_hw.analyze(data, Entropy([2, 0])) for data in datasets]
        plain.assert_honest(results, -math.log2(plain.purity(STATE, [0, 2])))


def test_chosen_bases_do_not_stand_in_for_missing_ones():
    bases = ["XXX", "YYY", "ZZZ"] * 10
    counts = plain.counts_by_basis(STATE, bases, 100, np.random.default_rng(0))
    with pytest.warns(UserWarning, match="missing bases are XYZ, XZZ"):
        result = dss_hw.analyze(Dataset.from_bases(bases, counts), Purity([0, 1]))
    assert len(result.unmeasured) == 6
    assert 0 < plain.purity(STATE, [0, 1]) - result.value < result.bound()
    assert "can make the purity too low" in repr(result)


def test_a_table_names_the_entries_that_lack_strings():
    bases = ["XXX", "YYY", "ZZZ"]
    counts = plain.counts_by_basis(STATE, bases, 1000, np.random.default_rng(0))
    wanted = {"one": Entropy([0]), "pair": Entropy([0, 1]), "read": "XXI", "unread": "XYI"}
    with pytest.warns(UserWarning, match="No circuit measured"):
        result = dss_hw.analyze_many(Dataset.from_bases(bases, counts), wanted)
    assert "So pair, unread may be off" in repr(result)


def test_an_entropy_says_when_its_purity_is_not_resolved():
    result = dss_hw.analyze(shadow(0, 20, 1), Entropy(range(3)))
    assert "cannot be told from zero" in " ".join(result.notes)
    assert 0 <= result.value <= result.bound() <= 3


def test_a_table_agrees_with_its_entries():
    data = shadow(0, 2000, 1)
    wanted = [Purity([0, 1]), Entropy([0, 1]), Fidelity(CIRCUIT), {"ZZI": 1}]
    table = dss_hw.analyze_many(data, wanted)
    assert table.names == ("Purity(0, 1)", "Entropy(0, 1)", "Fidelity", "3")
    for column, each in enumerate(wanted):
        for entry in dss_hw.analyze(data, each), table[0, column]:
            assert entry.value == pytest.approx(table.values[0, column])
            assert entry.stderr == pytest.approx(table.stderr[0, column])
    assert table.covariance[0].diagonal() == pytest.approx(table.stderr[0] ** 2)
    assert table.covariance[0, 0, 1] == pytest.approx(-table.stderr[0, :2].prod(), rel=0.02)


def test_a_density_matrix_is_physical_and_in_the_order_given():
    matrix = dss_hw.density_matrix(shadow(0, 200, 200), [2, 0])
    assert matrix == pytest.approx(plain.reduced(STATE, [2, 0]), abs=0.02)
    values = np.linalg.eigvalsh(dss_hw.density_matrix(shadow(0, 200, 1), range(3)))
    assert (values.sum(), values.min()) == pytest.approx((1, 0))


@hypothesis.given(plain.seeds)
def test_a_targets_strings_add_up_to_its_projector(seed):
    gates = {cirq.H: 1, cirq.S: 1, cirq.CNOT: 2, cirq.X: 1} | ({cirq.T: 1} if seed % 2 else {})
    circuit = cirq.testing.random_circuit(qubits := cirq.LineQubit.range(3), 8, 1, gates, seed)
    circuit.append(cirq.I.on_each(qubits))
    terms, vector = Expansion(marker_of(Fidelity(circuit))).operator(), plain.vector(circuit, 3)
    assert plain.matrix(terms.to_dict()) == pytest.approx(np.outer(vector, vector.conj()))


def test_a_sample_of_strings_is_unbiased_and_its_error_is_counted():
    target, made = Fidelity(plain.random_state(4, 0)), plain.random_state(4, 0) + np.eye(16)[3]
    made /= np.linalg.norm(made)
    options = {"shots": 4000, "max_circuits": 20, "depth": 0, "reference": None} | FAST
    results = [dss_hw.estimate(made, target, seed=seed, **options) for seed in range(40)]
    assert len(results[0].terms) < 100
    plain.assert_honest(results, abs(np.vdot(plain.random_state(4, 0), made)) ** 2)


def test_a_wide_stabilizer_state_is_sampled(tmp_path):
    qubits = cirq.LineQubit.range(70)
    target = cirq.Circuit(cirq.H(qubits[0]), map(cirq.CNOT, qubits, qubits[1:]), cirq.S(qubits[3]))
    options = {"shots": 400, "seed": 0} | FAST
    assert dss_hw.estimate(target, Fidelity(target), **options).value == pytest.approx(1)
    made = target + cirq.Circuit(cirq.S(qubits[66]))
    result = dss_hw.estimate(made, Fidelity(target), out=tmp_path, **options)
    plain.assert_near(result, 0.5, stderr_below=0.1)
    for again in (
        dss_hw.analyze(Dataset.load(tmp_path)),
        dss_hw.analyze(result.dataset, Fidelity(target)),
    ):
        assert (again.value, again.stderr) == pytest.approx((result.value, result.stderr))
    with pytest.raises(InputError, match="belongs to another experiment"):
        dss_hw.estimate(made, Fidelity(made), out=tmp_path, **options)


def test_planned_purities_use_entangling_settings_and_few_shots_do():
    plan = dss_hw.plan(Purity(range(3)), shots=60, progress=False)
    assert plan.depth == 1
    assert len(plan.settings) < 27
    datasets = (Dataset.from_bits(plan, bits) for bits in plain.sampled_bits(plan, STATE, 150))
    plain.assert_honest([dss_hw.analyze(data) for data in datasets], 1, overstated_by=1.3)


def test_qubits_may_be_the_circuits_own():
    names = cirq.NamedQubit.range(3, prefix="spin")
    circuit = CIRCUIT.transform_qubits(lambda qubit: names[qubit.x])
    truth = plain.purity(STATE, [1])
    by_name = dss_hw.estimate(circuit, Purity([names[1]]), shots=9000, seed=0, **FAST)
    by_position = dss_hw.estimate(circuit, Purity([1]), shots=9000, seed=0, **FAST)
    for result in by_name, by_position, dss_hw.analyze(by_position.dataset, Purity(names[1:2])):
        plain.assert_near(result, truth, stderr_below=0.015)
    plain.assert_near(dss_hw.analyze(shadow(0, 3000, 1), Fidelity(circuit)), 1, stderr_below=0.03)


def test_mitigation_and_zne_give_the_noiseless_values(tmp_path):
    a, b, c = cirq.LineQubit.range(3)
    step = [cirq.rx(0.9).on_each(a, b, c), cirq.CZ(a, b), cirq.CZ(b, c)]
    circuits = {steps: cirq.Circuit([step] * steps) for steps in (2, 4)}
    errors = dss_hw.Calibration(
        readout_10=dict.fromkeys(range(3), 0.05), coupler_error={(0, 1): 0.015, (1, 2): 0.015}
    )
    device = dss_hw.Device(dss_hw.load_device("line:3").graph, calibration=errors)
    wanted = [Purity([0, 1]), Entropy([0]), Fidelity(circuits[4])]
    options = {"device": device, "shots": 200_000, "extrapolate": True, "seed": 0} | FAST
    result = dss_hw.estimate_many(circuits, wanted, out=tmp_path, **options)
    last = plain.vector(circuits[4], 3)
    for point, circuit in enumerate(circuits.values()):
        vector = plain.vector(circuit, 3)
        truths = (
            plain.purity(vector, [0, 1]),
            -math.log2(plain.purity(vector, [0])),
            abs(np.vdot(last, vector)) ** 2,
        )
        for column, truth in enumerate(truths):
            plain.assert_near(result[point, column], truth, stderr_below=0.04)
    assert result[1, 2].raw_value < result[1, 2].prepared_value < 0.93
    assert result.plot().get_ylabel() == "Purity"
    assert dss_hw.plot_extrapolation(result[1, 1]).lines
    again = dss_hw.analyze_many(Dataset.load(tmp_path), wanted)
    assert (again.params, again.values) == (result.params, pytest.approx(result.values))
    forecast = dss_hw.dry_run(circuits, wanted, **options).predicted_error
    assert 1 / 3 < forecast / result.stderr.max() < 3


def test_a_protocol_sweeps_an_entropy(cli):
    Path("pair.qasm").write_text(
        'OPENQASM 3; include "stdgates.inc"; input float t; qubit[2] q; ry(t) q[0]; cx q[0], q[1];'
    )
    Path("p.toml").write_text(
        '[[experiment]]\nname = "pair"\nstate = "pair.qasm"\nshots = 20000\neffort = "fast"\n'
        'observables = { S = "entropy:0", F = "fidelity:00" }\nsweep = { t = [0, 1.5708] }\n'
    )
    assert cli("run", "p.toml", "--out", "out", "--seed", 0)[0] == 0
    values = dss_hw.Estimates.load("out/pair").values
    assert values == pytest.approx(np.array([[0, 1], [1, 0.5]]), abs=0.02)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Purity(range(12)), "16,777,216"),
        (lambda: Purity([0, 0]), "twice"),
        (lambda: Purity([0, cirq.LineQubit(1)]), "all as positions"),
        (lambda: Fidelity(cirq.Circuit(cirq.T.on_each(cirq.LineQubit.range(40)))), "1e24"),
        (lambda: dss_hw.dry_run("0" * 9, Purity(range(9)), shots=10**6), "262,143"),
        (lambda: dss_hw.estimate("000", Purity(range(3)), shots=9, **FAST), "too few shots"),
        (lambda: dss_hw.verify("0", Purity([0]), shots=100), "no variance"),
        (lambda: dss_hw.analyze_variance(shadow(0, 9, 1), Purity([0])), "no variance"),
        (lambda: dss_hw.analyze(shadow(0, 9, 1), Purity([3])), "the data have 3"),
        (
            lambda: dss_hw.analyze(Dataset.from_bases(["X" * 40], ["0" * 40]), Fidelity("0" * 40)),
            "0% of",
        ),
        (lambda: dss_hw.analyze(shadow(0, 9, 1)), "not planned"),
    ],
)
def test_what_cannot_be_done_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
