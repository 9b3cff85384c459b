"""The variance of a wide, local Hamiltonian, from connected correlators."""

import functools
import itertools

import cirq
import networkx as nx
import numpy as np
import pytest
from hypothesis import given

import dss_hw
from dss_hw.analysis._connected_sum import ConnectedSum
from dss_hw.observables._observable import as_operator
from dss_hw.planning._plan import plan_data_of
from tests import plain

SIZE = 14
LINE = cirq.LineQubit.range(SIZE)
BONDS = [(LINE[i], LINE[i + 1]) for first in (0, 1) for i in range(first, SIZE - 1, 2)]
ISING = -sum(cirq.Z(a) * cirq.Z(b) for a, b in BONDS) - 1.5 * sum(map(cirq.X, LINE))
SHALLOW = cirq.Circuit(
    cirq.H.on_each(LINE), (cirq.ZZ**0.094).on_each(BONDS), cirq.rx(0.79).on_each(LINE)
)


def exact_variance(h, circuit):
    vector = plain.vector(circuit, SIZE)
    image = h.sparse_matrix(LINE) @ vector
    return np.linalg.norm(image) ** 2 - np.vdot(vector, image).real ** 2


def uneven_line(size):
    """One coupler in five is five times worse than the others."""
    errors = {(i, i + 1): 0.015 if i % 5 == 2 else 0.003 for i in range(size - 1)}
    readout = dict.fromkeys(range(size), 0.01)
    calibration = dss_hw.Calibration(coupler_error=errors, readout_10=readout)
    return dss_hw.Device(nx.path_graph(size), calibration=calibration)


def cluster_state(size, without=None):
    q = cirq.LineQubit.range(size)
    h = -sum(
        cirq.X(a) * cirq.PauliString(cirq.Z.on_each(b for b in q if a.is_adjacent(b))) for a in q
    )
    bonds = [(q[i], q[i + 1]) for k in (0, 1) for i in range(k, size - 1, 2) if i != without]
    return cirq.Circuit(cirq.H.on_each(q), cirq.CZ.on_each(bonds)), h


@given(plain.seeds)
def test_the_sum_and_its_slopes_are_those_of_the_matrices(seed):
    rng = np.random.default_rng(seed)
    terms, state = plain.random_terms(rng, 6, 3), plain.random_state(3, seed)
    every = list(map("".join, itertools.product("IXYZ", repeat=3)))[1:]
    plan = plan_data_of(every_string_plan(seed % 2))
    h = plan.estimators([as_operator(terms), as_operator(every)], plan.shots)[0]
    total = ConnectedSum(h, np.array(np.triu_indices(len(terms))), plan.shots)
    means = np.array([plain.mean({p: 1}, state) for p in h.strings.labels()])[h.readings.string]
    assert total.value(means) == pytest.approx(plain.variance(terms, state))
    step = 1e-4 * rng.normal(size=len(means))
    change = (total.value(means + step) - total.value(means - step)) / 2
    assert total.slopes(means) @ step == pytest.approx(change, abs=1e-12)


@functools.cache
def every_string_plan(depth):
    every = list(map("".join, itertools.product("IXYZ", repeat=3)))[1:]
    return dss_hw.plan(every, hits=2, depth=depth, effort="fast")


def test_only_terms_whose_light_cones_meet_are_measured_together():
    def strings(size):
        dry = dss_hw.dry_run(*cluster_state(size), shots=10**5, extrapolate=True, target="variance")
        return len(plan_data_of(dry.plan).sums[1])

    assert (strings(20), strings(60)) == (3 * 20 - 3, 3 * 60 - 3)


def test_a_shallow_chain_has_its_exact_variance():
    check = dss_hw.verify(SHALLOW, ISING, shots=600_000, extrapolate=True, seed=0)
    plain.assert_near(check.variance, exact_variance(ISING, SHALLOW), stderr_below=0.2)
    assert check.variance.value > 4 * check.variance.stderr
    assert check.terms["variance"].sum() == pytest.approx(check.variance.value, abs=0.01)


def test_far_terms_of_a_ghz_state_are_correlated():
    ghz = cirq.Circuit(cirq.H(LINE[0]), map(cirq.CNOT, LINE, LINE[1:]))
    check = dss_hw.verify(ghz, sum(map(cirq.Z, LINE)), shots=5000, extrapolate=True, seed=0)
    assert check.variance.value == pytest.approx(SIZE**2, rel=0.01)


def test_the_error_bar_holds_on_an_uneven_chip():
    circuit, h = cluster_state(30)
    options = {"device": uneven_line(30), "extrapolate": True}
    dry = dss_hw.dry_run(circuit, h, shots=20_000, target="variance", **options)
    options.pop("device")
    runs = [dss_hw.run(dry.plan, circuit, seed=seed, **options) for seed in range(8)]
    variances = [dss_hw.analyze_variance(run).variance for run in runs]
    # ZNE's error bar includes a doubt of its model, which is no scatter between runs.
    plain.assert_honest(variances, 0, overstated_by=1.2)
    assert np.mean([own.prepared_value - own.value for own in variances]) > 2 * variances[0].stderr
    assert 1 / 3 < dry.predicted_error / variances[0].stderr < 3


def test_a_missing_gate_is_pointed_at(tmp_path):
    circuit, h = cluster_state(30, without=17)
    options = {"device": uneven_line(30), "extrapolate": True, "seed": 0, "out": tmp_path}
    check = dss_hw.verify(circuit, h, shots=300_000, tolerance=1, **options)
    plain.assert_near(check.variance, 2, stderr_below=0.3)
    culprits = check.terms.nlargest(2, "variance")
    assert set(culprits["term"]) == {"Z(16) X(17) Z(18)", "Z(17) X(18) Z(19)"}
    assert "from Z(16) X(17) Z(18)" in repr(check)
    stored = dss_hw.Dataset.load(tmp_path)
    assert dss_hw.analyze_variance(stored).variance.value == check.variance.value
    raw = dss_hw.analyze_variance(stored, mitigate=False)
    assert raw.variance.value == pytest.approx(check.variance.raw_value, abs=0.5)
    assert "assumes that noise does not correlate them" in raw.energy.notes[-1]


def test_a_plan_with_light_cones_also_runs_without_zne_and_on_other_circuits():
    options = {"shots": 10**4, "extrapolate": True, "target": "variance"}
    plan = dss_hw.dry_run(SHALLOW, ISING, **options).plan

    def variance(circuit):
        state = circuit.final_state_vector(dtype=complex)
        pushed = ISING.sparse_matrix() @ state
        return np.vdot(pushed, pushed).real - np.vdot(state, pushed).real ** 2

    same = dss_hw.analyze_variance(dss_hw.run(plan, SHALLOW, seed=0))
    plain.assert_near(same.variance, variance(SHALLOW), stderr_below=1)
    with pytest.warns(UserWarning, match="No circuit measured"):
        wider = dss_hw.analyze_variance(dss_hw.run(plan, SHALLOW + SHALLOW[1:], seed=0))
    assert "narrower light cones" in wider.energy.notes[0]
    assert abs(wider.variance.value - variance(SHALLOW + SHALLOW[1:])) < wider.variance.bound()


def test_each_terms_share_is_its_covariance_with_h():
    terms, circuit = {"ZZI": 1, "IZZ": -0.7, "XII": 0.5, "IXI": 0.3}, plain.random_circuit(3, 1)
    state, h = plain.vector(circuit, 3), plain.matrix(terms)
    table = dss_hw.verify(circuit, terms, shots=100_000, seed=0).terms
    for row in table.itertuples():
        own = {row.label: row.coefficient}
        joint = np.vdot(state, plain.matrix(own) @ h @ state).real
        truth = joint - plain.mean(own, state) * plain.mean(terms, state)
        assert abs(row.variance - truth) < 4 * row.stderr < 0.1
