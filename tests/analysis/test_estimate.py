import math

import cirq
import numpy as np
import pytest
import sympy
from hypothesis import given

import dss_hw
from dss_hw import InputError, estimate
from tests import plain

A, B = cirq.LineQubit.range(2)
BELL = plain.bell_pair()
TERMS = plain.random_terms(np.random.default_rng(3), 25, 4)


def repeated(plan, state, repeats):
    bits = plain.sampled_bits(plan, state, repeats)
    return [dss_hw.analyze(dss_hw.Dataset.from_bits(plan, own)) for own in bits]


@pytest.mark.parametrize(
    "options",
    [
        {"method": "shallow", "shots": 300, "depth": 0},
        {"method": "dss", "shots": 100},
        {"shots": 40},
        {"shots": 3000, "depth": 2},
        {"shots": 300, "reference": "0110"},
    ],
)
def test_error_bars_are_honest_over_repeated_runs(options):
    plan, state = dss_hw.plan(TERMS, **options), plain.ground_state(TERMS)
    assert not plan.unmeasured
    plain.assert_honest(repeated(plan, state, 500), plain.mean(TERMS, state))


@given(plain.seeds)
def test_per_string_values_are_hit_averages(seed):
    rng = np.random.default_rng(seed)
    labels = plain.random_labels(rng, 10, 3)
    plan = dss_hw.plan(labels, shots=12, method="shallow", seed=seed)
    bits = [rng.integers(2, size=(setting.shots, 3)) for setting in plan.settings]
    outcomes = {label: [] for label in labels}
    for setting, rows in zip(plan.settings, bits, strict=True):
        u = plain.unitary(setting.circuit, plan.qubits)
        for label in labels:
            if cirq.is_diagonal(turned := u @ plain.matrix({label: 1}) @ u.conj().T, atol=1e-6):
                outcomes[label] += list(np.diag(turned).real[rows @ [4, 2, 1]])
    result = dss_hw.analyze(dss_hw.Dataset.from_bits(plan, bits))
    means = [np.mean(outcomes[label] or 0) for label in labels]
    assert result.terms["hits"].tolist() == [len(outcomes[label]) for label in labels]
    assert result.terms["value"].tolist() == pytest.approx(means, abs=1e-9)
    assert result.value == pytest.approx(sum(means), abs=1e-9)
    assert result.unmeasured == tuple(label for label in labels if not outcomes[label])


def test_the_papers_guarantees_follow_its_formulas():
    result = estimate(plain.random_state(4, 0), TERMS, shots=4000, seed=0)
    terms, hits = result.terms, result.terms["hits"].to_numpy()
    np.testing.assert_allclose(2 * np.exp(-hits * terms["bound"] ** 2 / 2), 0.05)
    assert (2 * np.exp(-hits * terms["simultaneous_bound"] ** 2 / 2)).sum() == pytest.approx(0.05)
    np.testing.assert_allclose(terms["variance_bound"], 4000 / hits)
    epsilon = result.epsilon_at(0.9)
    assert 2 * np.exp(-hits * epsilon**2 / 2).sum() == pytest.approx(0.1)
    assert result.confidence_at(epsilon) == pytest.approx(0.9)
    assert result.corollary_bound(0.9) == pytest.approx(epsilon * sum(map(abs, TERMS.values())))
    assert result.stderr < result.bound(0.9) < result.corollary_bound(0.9) / 2


def test_the_bound_holds_when_the_sample_hides_a_rare_outcome():
    """Most of these runs see no 1 at all, and so a standard error of 0."""
    state = np.sqrt([0.998, 0.002])
    results = repeated(dss_hw.plan(["Z"], shots=200), state, 100)
    assert sum(result.stderr == 0 for result in results) > 50
    assert all(abs(result.value - 0.996) <= result.bound(0.95) for result in results)


def test_a_dataset_serves_another_observable():
    data = dss_hw.run(dss_hw.plan(["XX", "ZZ"], shots=10), BELL)
    assert dss_hw.analyze(data, 3 * cirq.Y(A) * cirq.Y(B) + 1).value == pytest.approx(-2)
    assert dss_hw.analyze(data, ["XZ"]).unmeasured == ("XZ",)


@pytest.mark.parametrize(
    ("observable", "value"), [({"I": 0.25}, 0.25), (cirq.Z(A) - cirq.Z(A), 0), ({}, 0)]
)
@pytest.mark.parametrize("device", [None, "weber"])
def test_a_constant_takes_no_shots(observable, value, device):
    result = estimate("0", observable, shots=100, device=device)
    assert (result.value, result.stderr, result.bound(), result.dataset.shots) == (value, 0, 0, 0)


@pytest.mark.parametrize(
    ("state", "observable", "value"),
    [
        (cirq.Circuit(cirq.Z(A)), {"ZZ": 1, "II": 0.23}, 1.23),
        ("0", -cirq.Z(A), -1),
        ("00", 0.4j * cirq.Z(A) * cirq.Y(B) - 0.4j * cirq.Z(A) * cirq.Y(B) + 0.2 * cirq.Z(A), 0.2),
        (BELL + cirq.measure(A, B), ["XX"], 1),
        ("100", {"ZII": 1, "IIZ": 1e-5, "III": 0.5}, -0.49999),
    ],
)
def test_cases_that_trip_other_tools(state, observable, value):
    assert estimate(state, observable, shots=50).value == pytest.approx(value)


def test_one_circuit_reads_a_bell_pair():
    result = estimate(BELL, ["XX", "YY", "ZZ"], shots=10)
    assert result.terms["value"].tolist() == [1, -1, 1]
    assert len(result.dataset.plan.settings) == 1


def test_unsorted_grid_qubits_keep_their_logical_order():
    options = {"device": "grid:2x2", "qubits": [(1, 1), (0, 1), (0, 0)], "shots": 20}
    assert estimate(cirq.Circuit(cirq.H(A)), ["XII"], **options).value == pytest.approx(1)


@pytest.mark.parametrize(("sign", "stderr"), [(1, 2 / 100), (-1, 0)])
def test_terms_share_shots(sign, stderr):
    result = estimate(BELL, {"ZI": 1, "IZ": sign}, shots=10_000, seed=0)
    assert result.stderr == pytest.approx(stderr, rel=0.01, abs=1e-9)


@pytest.mark.parametrize("method", ["optimized", "dss"])
def test_an_unmeasured_term_is_named_and_widens_the_bound(method):
    result = estimate("0", ["X", "Y", "Z"], shots=2, method=method, reference=None)
    (label,) = result.unmeasured
    assert label in repr(result).partition("Never measured")[2]
    assert label in result._repr_html_()
    assert result.bound() >= 1
    assert result.epsilon_at() == math.inf


@pytest.mark.parametrize(
    ("state", "options", "message"),
    [
        (BELL, {"device": "line:1"}, "on 2 qubits, but line:1 has 1"),
        (cirq.Circuit(cirq.rx(sympy.Symbol("phi"))(A)), {}, "no value for phi"),
        (cirq.Circuit(cirq.measure(A), cirq.X(A)), {}, "acts on it again"),
        (cirq.Circuit(cirq.H.on_each(cirq.LineQubit.range(3))), {}, "acts on 3 qubits"),
        ("101", {}, "on 3 qubits, but the observable is on 2"),
        (np.ones(4), {}, "norm 2"),
        (np.eye(4)[0], {"sampler": cirq.Simulator()}, "cannot start from a state vector"),
        (BELL, {"shot": 1}, "Did you mean 'shots'"),
    ],
)
def test_bad_states_and_options_are_refused(state, options, message):
    with pytest.raises(InputError, match=message):
        estimate(state, ["ZZ"], shots=10, **options)


@pytest.mark.parametrize(
    ("bits", "message"),
    [
        ([], "1 measurement setting,"),
        ([np.zeros((2, 3))], r"\(2, 2\), not \(2, 3\)"),
        ([-np.ones((3, 2))], "±1"),
    ],
)
def test_bad_bits_are_refused(bits, message):
    with pytest.raises(InputError, match=message):
        dss_hw.Dataset.from_bits(dss_hw.plan(["ZZ"], shots=3), bits)


def test_a_state_too_wide_to_be_its_own_reference_gets_a_pilot_from_the_budget():
    qubits = cirq.LineQubit.range(22)
    pairs = zip(qubits[::2], qubits[1::2], strict=True)
    state = cirq.Circuit([cirq.ry(0.5)(a), cirq.CNOT(a, b)] for a, b in pairs)
    terms = {"ZI" + "I" * 20: 1, "XX" + "I" * 20: 1, "I" * 20 + "YY": 2}
    result = estimate(state, terms, shots=4000, seed=0)
    assert (result.to_dict()["shots"], result.to_dict()["pilot_shots"]) == (4000, 200)
    plain.assert_near(result, math.cos(0.5) - math.sin(0.5), stderr_below=0.06)
