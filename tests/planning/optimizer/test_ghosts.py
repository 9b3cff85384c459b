"""Ghost strings, against dense matrices and repeated runs."""

import dataclasses
import functools

import cirq
import numpy as np
import openfermion
import pytest
from hypothesis import given, settings

import dss_hw
from benchmarks.processor import Faults, Processor
from dss_hw.observables._strings import PauliStrings
from dss_hw.planning._draft import Ghosts
from dss_hw.planning._plan import plan_data_of
from dss_hw.planning.optimizer import _ghosts
from tests import plain

BITS = "110000"


@functools.cache
def molecule(seed=0):
    """Three orbitals whose gaps outweigh a random interaction, so that Hartree-Fock is close."""
    fermions = openfermion.random_interaction_operator(3, expand_spin=True, real=True, seed=seed)
    fermions.two_body_tensor *= 0.02
    fermions.one_body_tensor *= 0.02
    fermions.one_body_tensor += np.diag([-1, -1, 1, 1, 1.5, 1.5])
    return dss_hw.Observable(openfermion.jordan_wigner(fermions)).to_dict()


@functools.cache
def plan_for(seed=0, *, shots=20_000, knows_state=False):
    terms = molecule(seed)
    reference = plain.ground_state(terms) if knows_state else BITS
    # Ghosts gain a quarter without entanglers, and so pay on any machine.
    plan = dss_hw.plan(terms, shots=shots, depth=0, reference=reference)
    assert plan_data_of(plan).ghosts
    return plan


def without_ghosts(plan):
    return dss_hw.Plan(dataclasses.replace(plan_data_of(plan), ghosts=None))


def parts_of(plan):
    """Return the operator that each setting contributes, as terms."""
    data = plan_data_of(plan)
    estimator = data.estimators(None, data.shots)[0]
    labels = np.array(estimator.strings.labels())[estimator.readings.string].tolist()
    readings = list(zip(labels, estimator.weights, strict=True))
    starts = estimator.readings.starts
    return [dict(readings[starts[k] : starts[k + 1]]) for k in range(len(data.shots))]


def exact_error(plan, state):
    pairs = zip(parts_of(plan), plan.settings, strict=True)
    return np.sqrt(sum(plain.variance(part, state) / s.shots for part, s in pairs if part))


def analyzed(plan, state, runs, **options):
    shots = plain.sampled_bits(plan, state, runs)
    return [dss_hw.analyze(dss_hw.Dataset.from_bits(plan, bits), **options) for bits in shots]


@settings(max_examples=4, deadline=None)
@given(plain.seeds)
def test_the_settings_parts_add_up_to_the_observable_whatever_the_reference(seed):
    terms, bits = molecule(seed % 50), f"{seed % 64:06b}"
    plan = dss_hw.plan(terms, shots=20_000, reference=bits, effort="fast")
    total = sum(plain.matrix(part) for part in parts_of(plan) if part)
    wanted = {label: c for label, c in terms.items() if label not in ("I" * 6, *plan.unmeasured)}
    assert np.allclose(total, plain.matrix(wanted), atol=1e-10)


@pytest.mark.parametrize("knows_state", [False, True])
def test_ghosts_lower_the_error_of_the_ground_state(knows_state):
    plan, state = plan_for(knows_state=knows_state), plain.ground_state(molecule())
    assert set().union(*parts_of(plan)) > set(molecule()) - {"I" * 6}
    assert exact_error(plan, state) ** 2 < 0.85 * exact_error(without_ghosts(plan), state) ** 2


def test_the_predicted_error_is_the_true_one_where_the_reference_is_the_state():
    state = plain.ground_state(molecule())
    for plan in (plan_for(knows_state=True), dss_hw.plan(molecule(), shots=5000, reference=state)):
        assert plan.predicted_error == pytest.approx(exact_error(plan, state), rel=1e-3)
    plan = dss_hw.plan(plain.H2, shots=1000, reference=plain.ground_state(plain.H2))
    assert plan.predicted_error == pytest.approx(exact_error(plan, plain.ground_state(plain.H2)))


def test_a_precision_is_met_on_the_reference_with_room_to_spare():
    state = plain.ground_state(molecule())
    plan = dss_hw.plan(molecule(), precision=0.005, reference=state)
    assert 0.0025 < exact_error(plan, state) < 0.005


@plain.needs_molecules
def test_ghosts_meet_a_precision_with_fewer_shots(monkeypatch):
    lih = dss_hw.read_observable(plain.MOLECULES / "lih.txt")
    options = {"precision": 0.002, "reference": "110000110000", "effort": "fast"}
    plan = dss_hw.plan(lih, **options)
    monkeypatch.setattr(_ghosts, "_ROUNDS", 0)
    assert plan.shots < 0.95 * dss_hw.plan(lih, **options).shots
    assert plan_data_of(plan).hedged_error <= 0.002


@pytest.mark.parametrize("shots", [200, 5000])
@pytest.mark.parametrize("is_wrong", [False, True])
def test_error_bars_are_honest_on_the_reference_and_far_from_it(shots, is_wrong):
    plan, terms = plan_for(shots=shots), molecule()
    state = plain.random_state(6, 1) if is_wrong else plain.ground_state(terms)
    measured = {label: c for label, c in terms.items() if label not in plan.unmeasured}
    plain.assert_honest(analyzed(plan, state, 150), plain.mean(measured, state), overstated_by=1.1)


@pytest.mark.parametrize("extrapolate", [False, True])
def test_a_ghost_is_corrected_like_any_string_under_noise(extrapolate):
    """The ghost XX is one bit after a Bell measurement and two without, so raw values are off."""
    terms, (a, b) = {"XI": 1, "ZZ": 1}, cirq.LineQubit.range(2)
    (bell,) = plan_data_of(dss_hw.plan(["XX", "YY", "ZZ"], shots=10)).cliffords
    (local,) = plan_data_of(dss_hw.plan(["XI", "IX"], depth=0, shots=10)).cliffords
    ghosts = Ghosts(PauliStrings.from_labels(["XX"], 2), np.array([[1.0, 10, 1, -10]]))
    blind = plan_data_of(dss_hw.plan(terms, shots=200_000))
    settings = {"cliffords": (bell, local.padded(1)), "shots": np.array([100_000] * 2)}
    plan = dss_hw.Plan(dataclasses.replace(blind, **settings, ghosts=ghosts))
    state = cirq.Circuit(cirq.ry(1.3).on_each(a, b), [cirq.CZ(a, b) ** 0.1] * extrapolate)
    faults = Faults(
        after_gate=lambda pair: cirq.depolarize(0.005).on_each(pair), misread=lambda _: (0.02, 0.06)
    )
    options = {"sampler": Processor(faults).sampler, "extrapolate": extrapolate, "seed": 0}
    result = dss_hw.analyze(dss_hw.run(plan, state, calibration_shots=400_000, **options))
    truth = plain.mean(terms, state)
    assert result.raw_value - truth > 0.4
    plain.assert_near(result, truth, stderr_below=0.1)


def test_a_symmetry_or_a_missing_setting_falls_back_on_the_observables_own_strings():
    plan, state = plan_for(), plain.ground_state(molecule())
    number = {"I" * 6: 3} | {"I" * i + "Z" + "I" * (5 - i): -0.5 for i in range(6)}
    (kept,), (plain_kept,) = (
        analyzed(each, state, 1, postselect=[(number, 2)]) for each in (plan, without_ghosts(plan))
    )
    assert kept.value == plain_kept.value != analyzed(plan, state, 1)[0].value
    data = plan_data_of(plan)
    shots = np.append(data.shots[:-1], 0)
    assert len(data.estimators(None, shots).strings) == len(molecule()) - 1


def test_a_stored_plan_keeps_its_ghosts(tmp_path):
    plan_for().save(tmp_path / "plan.npz")
    assert parts_of(dss_hw.Plan.load(tmp_path / "plan.npz")) == parts_of(plan_for())


@pytest.mark.parametrize("options", [{"shots": 5000}, {"hits": 5}])
def test_ghosts_are_left_out_where_they_do_not_pay(options):
    h = dss_hw.hubbard_chain(3)
    plan = dss_hw.plan(h, reference=plain.ground_state(h.to_dict()), **options)
    assert plan_data_of(plan).ghosts is None


def test_a_table_with_a_budget_of_seconds_shares_its_ghosts(tmp_path):
    tables, state = {"a": molecule(0), "b": molecule(1)}, plain.ground_state(molecule())
    options = {"reference": BITS, "depth": 0, "seconds": 200, "seed": 0}
    result = dss_hw.estimate_many(state, tables, out=tmp_path, **options)
    plan = plan_data_of(dss_hw.Plan.load(tmp_path / "plan.npz"))
    assert plan.ghosts
    assert plan.repetitions
    truths = [plain.mean(terms, state) for terms in tables.values()]
    assert (abs(result.values - truths) < 4 * result.stderr).all()
    assert result.stderr.max() < 1.3 * plan.predicted_error
