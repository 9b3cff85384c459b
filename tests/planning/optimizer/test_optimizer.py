import dataclasses
import itertools

import numba
import numpy as np
import pytest

import dss_hw
from dss_hw.planning.optimizer import _exchange, _search
from dss_hw.planning.optimizer._effort import Effort
from tests import plain

TERMS = plain.random_terms(np.random.default_rng(5), 40, 5)
GROUND = plain.ground_state(plain.H2)


def real_error(plan, state, repeats=300):
    truth = plain.mean(plan.observables[0].to_dict(), state)
    datasets = (dss_hw.Dataset.from_bits(plan, b) for b in plain.sampled_bits(plan, state, repeats))
    return np.sqrt(np.mean([(dss_hw.analyze(data).value - truth) ** 2 for data in datasets]))


@pytest.mark.parametrize("reference", [None, "01101"])
def test_more_depth_is_never_worse(reference):
    plans = [dss_hw.plan(TERMS, depth=d, shots=500, reference=reference) for d in range(4)]
    errors = [plan.predicted_error for plan in plans]
    assert errors == sorted(errors, reverse=True)
    assert errors[2] < 0.9 * errors[0]
    assert all(plan.shots == 500 and plan.depth <= d for d, plan in enumerate(plans))


def test_with_many_strings_a_hurried_first_layer_still_leads_to_a_better_second():
    terms = plain.random_terms(np.random.default_rng(1), 3000, 6)
    assert len(terms) > 1500
    shallow, deep = (dss_hw.plan(terms, depth=d, shots=60_000, max_circuits=12) for d in (1, 2))
    assert deep.predicted_error < shallow.predicted_error


@pytest.mark.parametrize(
    "options",
    [
        {"shots": 100_000},
        {"shots": 100_000, "reference": "011010"},
        {"shots": 120},
        {"shots": 100_000, "device": "willow_pink"},
    ],
    ids=["covered", "in blocks", "too few shots for a cover", "timed"],
)
def test_a_plan_from_longlists_is_about_as_good_as_one_from_all_strings(monkeypatch, options):
    rng, named = np.random.default_rng(2), Effort.named
    terms = {label: 10 ** rng.uniform(-4, 0) for label in plain.random_labels(rng, 1500, 6)}
    monkeypatch.setattr(_exchange, "_STRETCH", 20)

    def effort(*arguments):
        return dataclasses.replace(named(*arguments), shortlist=80, rounds=0, moves=60)

    monkeypatch.setattr(Effort, "named", effort)
    listed = dss_hw.plan(terms, **options)
    monkeypatch.setattr(_search, "MANY_SHORTLISTS", len(terms))
    whole = dss_hw.plan(terms, **options)
    assert listed.predicted_error != whole.predicted_error
    assert listed.predicted_error < 1.1 * whole.predicted_error
    if options["shots"] > len(terms):
        assert dss_hw.analyze(dss_hw.run(listed, "011010", ideal=True)).unmeasured == ()


@pytest.mark.parametrize("seed", range(6))
def test_never_worse_than_the_paper_by_the_predicted_error(seed):
    rng = np.random.default_rng(seed)
    terms = plain.random_terms(rng, rng.integers(2, 25), 4) if seed else plain.H2
    for shots, depth in itertools.product((7, 150), (0, 1)):
        ours, paper = (
            dss_hw.plan(terms, shots=shots, depth=depth, method=method).predicted_error
            for method in ("optimized", "dss")
        )
        assert ours <= paper * (1 + 1e-9)


def test_the_prediction_is_the_real_error_on_the_reference():
    state = plain.random_state(5, 0)
    plan = dss_hw.plan(TERMS, shots=400, reference=state)
    assert real_error(plan, state) == pytest.approx(plan.predicted_error, rel=0.12)


def test_a_good_reference_helps_and_a_poor_one_costs_little():
    earlier = dss_hw.run(dss_hw.plan(plain.H2, shots=300), GROUND, seed=0)

    def error(reference):
        return real_error(dss_hw.plan(plain.H2, shots=1000, reference=reference), GROUND)

    blind = error(None)
    assert max(map(error, ["1100", "mean-field", GROUND, earlier])) < 0.9 * blind
    assert max(map(error, ["1111", "0101", plain.random_state(4, 0)])) < 2 * blind


def test_budget_of_hits():
    plan = dss_hw.plan(TERMS, hits=7, depth=2)
    assert plain.hits(plan, list(TERMS)).min() >= 7
    assert plan.shots < dss_hw.plan(TERMS, hits=7, depth=2, method="dss").shots


@pytest.mark.parametrize("method", ["optimized", "dss"])
def test_budget_of_precision(method):
    plan = dss_hw.plan(plain.H2, precision=0.002, method=method)
    assert 0.0019 < plan.predicted_error <= 0.002
    assert not plan.unmeasured


@pytest.mark.parametrize("budget", [{"shots": 5000}, {"hits": 20}, {"precision": 0.1}])
def test_max_circuits_is_a_hard_cap(budget):
    free = len(dss_hw.plan(TERMS, **budget).settings)
    assert len(dss_hw.plan(TERMS, max_circuits=free - 2, **budget).settings) <= free - 2


def test_the_error_keeps_falling_as_the_root_of_the_shots():
    terms = {label: c * 10.0 ** -(i % 5) for i, (label, c) in enumerate(TERMS.items())}
    few, many = (dss_hw.plan(terms, shots=shots) for shots in (10**4, 10**8))
    assert not many.unmeasured
    assert few.predicted_error / many.predicted_error == pytest.approx(100, rel=0.1)


def test_several_observables_share_a_plan():
    others = [plain.H2, {"XXII": 1, "IIYY": -2}, {"ZIII": 3}]
    data = dss_hw.run(dss_hw.plan(others, shots=5000), state := plain.random_state(4, 2), seed=0)
    for terms in others:
        plain.assert_near(dss_hw.analyze(data, terms), plain.mean(terms, state), stderr_below=0.1)
    with pytest.raises(dss_hw.InputError, match="Say which"):
        dss_hw.analyze(data)


@pytest.mark.parametrize("budget", [{"shots": 300, "reference": "01101"}, {"hits": 5}])
def test_the_thread_count_does_not_change_the_plan(monkeypatch, budget):
    plans = []
    for threads in (1, 3):
        monkeypatch.setattr(numba, "get_num_threads", lambda threads=threads: threads)
        plans.append(dss_hw.plan(TERMS, depth=2, **budget))
    assert plans[0] == plans[1]
    assert plans[0].predicted_error == plans[1].predicted_error


@pytest.mark.parametrize(("error", "gates"), [(0.003, 1), (0.5, 0)])
@pytest.mark.parametrize("depth", [2, "auto"])
def test_a_gate_is_used_only_where_it_pays(error, gates, depth):
    calibration = dss_hw.Calibration(coupler_error={(0, 1): error})
    device = dss_hw.Device(dss_hw.load_device("line:2").graph, calibration=calibration)
    plan = dss_hw.plan(["XX", "YY", "ZZ"], device=device, depth=depth, shots=900)
    assert plan.two_qubit_gates == gates


def test_a_plan_on_70_qubits_reads_distant_bell_pairs():
    labels = ["I" * start + 2 * p + "I" * (68 - start) for start in (0, 63, 67) for p in "XYZ"]
    plan = dss_hw.plan(labels, hits=10)
    assert (plan.shots, plan.two_qubit_gates) == (10, 3)
