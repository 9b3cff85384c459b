import json
import re

import cirq
import numpy as np
import pytest
import sympy

import dss_hw
from benchmarks.processor import Faults, Processor
from tests import plain

A, B, C = cirq.LineQubit.range(3)
STATE = cirq.Circuit(
    cirq.ry(1.2)(A), cirq.CNOT(A, B), cirq.ISWAP(B, C) ** 0.3, cirq.ZZ(A, B) ** 0.1
)
TERMS = {"ZII": 1, "IZZ": 0.5, "XXI": 1, "YYI": -1, "III": 2}
TRUTH = plain.mean(TERMS, STATE)
PAIRS = {a + b: {a + b: 1} for a in "XYZ" for b in "XYZ"}
ROUGH = Faults(
    after_gate=lambda pair: [cirq.CZ(*pair) ** 0.03, *cirq.phase_flip(0.008).on_each(pair)],
    each_moment=lambda _: [cirq.amplitude_damp(0.001), cirq.rz(0.01)],
    misread=lambda _: (0.01, 0.04),
)
H, LEVELS = (
    dss_hw.hubbard_chain(2),
    dss_hw.lowest_energies(dss_hw.hubbard_chain(2), dss_hw.hubbard_sector(2)),
)


def extrapolated(state, terms, faults, seed=0, measure=dss_hw.estimate, **options):
    sampler, budget = Processor(faults, seed).sampler, {} if "shots" in options else {"seconds": 25}
    return measure(state, terms, sampler=sampler, seed=seed, extrapolate=True, **budget | options)


def chain_of_czs(count):
    """A Bell pair behind native gates that no compiler sees, and that change nothing."""
    turn = cirq.PhasedXZGate.from_matrix(cirq.unitary(cirq.H))
    return cirq.Circuit(turn.on_each(A, B), [cirq.CZ(A, B)] * count, turn(B))


def pair_with(error):
    errors = dss_hw.Calibration(coupler_error={(0, 1): error})
    return dss_hw.Device(dss_hw.load_device("line:2").graph, calibration=errors)


def test_error_bars_are_honest_under_noise_that_is_not_assumed():
    results = [extrapolated(STATE, TERMS, ROUGH, seed, shots=30_000) for seed in range(20)]
    plain.assert_honest(results, TRUTH)
    errors = [
        np.mean([getattr(r, n) - TRUTH for r in results]) for n in ("value", "prepared_value")
    ]
    assert abs(errors[1]) > 4 * abs(errors[0])
    assert not any(result.notes for result in results)
    assert "assume its model" in repr(results[0])
    exact = [plain.mean({label: 1}, STATE) for label in results[0].terms["label"]]
    assert all(
        (abs(r.terms["value"] - exact) < r.terms["simultaneous_bound"]).all() for r in results
    )


@pytest.mark.parametrize(
    ("device", "limit"),
    [
        (dss_hw.load_device("weber"), 0.03),
        (dss_hw.load_device("rainbow", gate="sycamore"), 0.03),
        (plain.ROOT / "devices" / "ionq_style.toml", 0.005),
    ],
    ids=["sqrt_iswap", "sycamore", "xx"],
)
def test_every_native_gate_is_extrapolated(device, limit):
    state = cirq.Circuit(cirq.ry(1)(A), cirq.CNOT(A, B), cirq.CNOT(B, C))
    terms = {"ZIZ": 1, "XXX": 1}
    result = dss_hw.estimate(state, terms, device=device, seconds=50, extrapolate=True, seed=0)
    plain.assert_near(result, plain.mean(terms, state), stderr_below=limit)
    assert plain.mean(terms, state) - result.prepared_value > 3 * result.stderr


def test_a_wrong_reference_does_not_move_the_value():
    wrong = plain.random_circuit(3, 9)
    results = [extrapolated(STATE, TERMS, ROUGH, n, shots=10**6, reference=wrong) for n in range(3)]
    assert abs(plain.mean(TERMS, wrong) - TRUTH) > 1
    assert np.mean([result.value for result in results]) == pytest.approx(TRUTH, abs=0.015)


def test_a_signal_that_is_lost_is_named_and_gives_no_verdict():
    faults = Faults(after_gate=lambda pair: [cirq.depolarize(0.25, 2).on(*pair)])
    check = extrapolated(chain_of_czs(11), ["XX", "ZZ"], faults, measure=dss_hw.verify, tolerance=5)
    assert check.verdict == "inconclusive"
    assert "too little signal" in check.energy.notes[0]
    assert check.shots_to_settle is None
    assert abs(check.energy.value - 2) < min(check.energy.bound(), 3 * check.energy.stderr)


def test_a_signal_that_is_gone_at_every_level_is_not_taken_for_zero():
    result = dss_hw.estimate(
        chain_of_czs(21), ["XX"], device=pair_with(0.3), shots=20_000, extrapolate=True, seed=0
    )
    assert "too little signal" in result.notes[0]
    assert abs(result.value - 1) <= result.bound()


class WorstInTheMiddle(Processor):
    def _sample(self, circuit, shots, now):
        gates = sum(op.gate == cirq.CZ for op in circuit.all_operations())
        self.faults = Faults(misread=lambda _: (0.05 * (gates == 9),) * 2)
        return super()._sample(circuit, shots, now)


def test_levels_that_no_decay_describes_are_named():
    options = {"sampler": WorstInTheMiddle().sampler, "extrapolate": True, "depth": 0, "seed": 0}
    result = dss_hw.estimate(chain_of_czs(3), ["XX"], shots=100_000, **options)
    assert "No decay describes" in result.notes[0]
    assert abs(result.value - 1) <= result.bound()


def on_two_units(state, processor):
    """Nine settings leave time for only one or two units of each, at each scale factor."""
    options = {"sampler": processor.sampler, "extrapolate": True, "depth": 0}
    return dss_hw.estimate_many(state, PAIRS, seconds=25, seed=processor.seed, **options)


def test_few_units_do_not_excuse_levels_that_no_decay_describes():
    result = on_two_units(chain_of_czs(3), WorstInTheMiddle())
    assert "No decay describes" in result.notes[-1]
    assert result[0, "XX"].stderr >= 0.5


class UnevenInTheMiddle(Processor):
    """At scale factor 3 it misreads only a 0, so half of the twirls in every unit are off."""

    def _sample(self, circuit, shots, now):
        gates = sum(op.gate == cirq.CZ for op in circuit.all_operations())
        self.faults = Faults(misread=lambda qubit: (0.07 * (gates == 6 and qubit == A), 0))
        return super()._sample(circuit, shots, now)


def test_units_that_agree_while_their_twirls_scatter_do_not_make_the_fit_give_up():
    result = on_two_units(chain_of_czs(2), UnevenInTheMiddle())
    assert not result.notes
    # The values 1, 0.93 and 1 bend by far more than their units show, which must widen the bar.
    plain.assert_near(result[0, "XZ"], 1, stderr_below=0.12)
    assert result[0, "XZ"].stderr > 0.07


def test_few_units_under_coherent_errors_give_error_bars_that_hold():
    state = cirq.Circuit(
        cirq.ry(1.2)(A), cirq.ry(0.7)(B), [cirq.CZ(A, B), cirq.rx(0.5).on_each(A, B)] * 6
    )
    coherent = Faults(
        after_gate=lambda pair: [cirq.CZ(*pair) ** 0.08, cirq.rz(0.15)(pair[0])],
        misread=lambda _: (0.01, 0.01),
    )
    results = [on_two_units(state, Processor(coherent, seed)) for seed in range(5)]
    assert not any(result.notes for result in results)
    exact = [plain.mean(terms, state) for terms in PAIRS.values()]
    errors = np.array([abs(result.values[0] - exact) for result in results])
    stderrs = np.array([result.stderr[0] for result in results])
    assert (errors < 3.5 * stderrs).all()
    assert 0.5 < np.sqrt(np.mean((errors / stderrs) ** 2)) < 1.2


def test_the_scale_factors_fit_the_decay_and_the_limit_on_a_circuits_length():
    def scale_factors(count, **options):
        options |= {"seconds": 300, "extrapolate": True}
        dry = dss_hw.dry_run(chain_of_czs(count), ["XX"], **{"device": "willow_pink"} | options)
        return [float(level) for level in dry.to_dict()["shots_by_level"]]

    assert scale_factors(101) == [1, 3, 5]
    for count in (151, 301):
        _, middle, top = scale_factors(count)
        assert 1 < middle < top
        assert 37_000 < top * count * (25 + 42) <= 38_000
    assert scale_factors(41, device=pair_with(0.03))[-1] == pytest.approx(2.5, abs=0.1)
    with pytest.raises(
        dss_hw.InputError, match=r"401 layers must be folded .* at least 1.5.*Shorten"
    ):
        scale_factors(401)


def test_the_shares_of_the_scale_factors_add_up_in_a_trainings_dry_run():
    ansatz = cirq.Circuit(cirq.ry(sympy.Symbol("t"))(A), cirq.CNOT(A, B))
    options = {"device": "willow_pink", "seconds": 100, "extrapolate": True}
    dry = dss_hw.dry_run(ansatz, ["XX"], start={"t": 0.5}, **options)
    (row,) = re.findall(r"get (.*) of its ([\d,]+) shots", repr(dry))
    assert sum(map(int, re.findall(r"\d+", row[0]))) == pytest.approx(100, abs=1)
    assert int(row[1].replace(",", "")) == sum(dry.to_dict()["shots_by_level"].values()) < dry.shots


def test_a_share_of_the_layers_is_folded(tmp_path):
    faults = Faults(after_gate=lambda pair: [cirq.depolarize(0.004, 2).on(*pair)])
    result = extrapolated(chain_of_czs(201), ["XX"], faults, shots=100_000, out=tmp_path)
    plain.assert_near(result, 1, stderr_below=0.05)
    assert "scale factors 1, 1.6 and 2.79" in repr(result)
    assert result.prepared_value < 0.45
    assert result.to_dict()["levels"][-1]["level"] == pytest.approx(2.8, abs=0.05)
    assert dss_hw.analyze(dss_hw.Dataset.load(tmp_path)).value == result.value


def depolarized(error, shots=30_000):
    faults = Faults(after_gate=lambda pair: [cirq.depolarize(error, 2).on(*pair)])
    return extrapolated(chain_of_czs(11), ["XX"], faults, shots=shots)


@pytest.mark.parametrize(("error", "limit"), [(0.02, 0.02), (0.06, 0.1)])
def test_on_the_way_to_losing_the_signal_the_error_bar_holds(error, limit):
    result = depolarized(error, shots=120_000)
    plain.assert_near(result, 1, stderr_below=limit)
    assert not result.notes


@pytest.mark.parametrize("error", [0.12, 0.15, 0.2])
def test_once_the_signal_is_lost_a_note_says_so_and_one_error_bar_reaches_the_truth(error):
    result = depolarized(error)
    assert "too little signal" in result.notes[0]
    assert abs(result.value - 1) < result.stderr
    assert result.prepared_value == pytest.approx((1 - 16 / 15 * error) ** 11, abs=0.05)


def test_a_string_keeps_its_own_decay_beside_quiet_ones():
    idle = cirq.LineQubit.range(2, 5)
    state = chain_of_czs(15) + cirq.Circuit(cirq.I.on_each(idle))
    faults = Faults(after_gate=lambda pair: [cirq.depolarize(0.01, 2).on(*pair)])
    terms = {"ZZIII": 1} | dict.fromkeys(["IIZZI", "IIZIZ", "IIIZZ"], 1e-6)
    result = extrapolated(state, terms, faults, shots=200_000, optimize=False)
    plain.assert_near(result, 1, stderr_below=0.006)
    assert not result.notes


@pytest.mark.parametrize("count", [1, 3, 7])
def test_an_error_that_folding_raises_only_in_part_is_inside_the_error_bar(count):
    faults = Faults(after_gate=lambda pair: cirq.bit_flip(0.003).on_each(pair))
    result = extrapolated(chain_of_czs(count), ["XX"], faults, shots=1_000_000)
    plain.assert_near(result, 1, stderr_below=0.003)


def test_a_wait_is_repeated_and_corrected_too():
    flip = cirq.PhasedXZGate(x_exponent=1, z_exponent=0, axis_phase_exponent=0)
    state = cirq.Circuit(flip(A), cirq.wait(A, nanos=4000))
    result = dss_hw.estimate(
        state, ["Z"], device="willow_pink", seconds=20, extrapolate=True, seed=0
    )
    plain.assert_near(result, -1, stderr_below=0.005)
    assert result.prepared_value > -0.98


@pytest.mark.parametrize(
    ("budget", "limit"),
    [({"shots": 5001}, 0.2), ({"hits": 500}, 0.2), ({"precision": 0.03}, 0.03)],
    ids=str,
)
def test_every_budget_is_met(budget, limit):
    processor = Processor(ROUGH)
    options = {"sampler": processor.sampler, "extrapolate": True, "seed": 0}
    result = dss_hw.estimate(STATE, TERMS, **options, **budget)
    assert result.dataset.shots == processor.shots - result.dataset.calibration_shots
    assert result.dataset.shots == budget.get("shots", result.dataset.shots)
    assert result.terms["hits"].min() >= budget.get("hits", 1)
    plain.assert_near(result, TRUTH, stderr_below=limit)


def test_a_precision_beyond_the_model_is_not_chased():
    faults = Faults(after_gate=lambda pair: [cirq.depolarize(0.01, 2).on(*pair)])
    options = {"sampler": Processor(faults).sampler, "extrapolate": True, "seed": 0}
    result = dss_hw.estimate(chain_of_czs(41), {"XX": 1}, precision=0.003, **options)
    assert "the ZNE model would keep it above" in result.notes[0]


def test_a_run_resumes_grows_and_is_stored(tmp_path, cli):
    processor, folder = Processor(ROUGH), tmp_path / "run"
    options = {"sampler": processor.sampler, "extrapolate": True, "seed": 0, "out": folder}
    dry = dss_hw.dry_run(STATE, TERMS, seconds=20, **options)
    first = dss_hw.estimate(STATE, TERMS, seconds=20, **options)
    assert 19.8 < processor.seconds == pytest.approx(dry.device_seconds)
    assert "noise scale factors 1, 3 and 5" in repr(dry)
    with np.load(job := folder / "chunks" / "000-00000.npz") as arrays:
        flips = arrays["flips"]
    job.unlink()
    more = dss_hw.estimate(STATE, TERMS, seconds=50, **options)
    with np.load(job) as arrays:
        assert (arrays["flips"] == flips).all()
    assert more.stderr < first.stderr
    stored = cli("analyze", folder, "--json")[1]
    assert (stored["value"], stored["prepared_value"]) == (more.value, more.prepared_value)
    assert [level["level"] for level in stored["levels"]] == [1, 3, 5]
    assert cli("analyze", folder, "--no-mitigate", "--json")[1]["value"] == pytest.approx(
        more.raw_value
    )
    assert cli("report", folder)[0] == 0
    assert "Zero-noise extrapolation" in (folder / "report.html").read_text()
    with pytest.raises(dss_hw.InputError, match="its choice of extrapolation differs"):
        dss_hw.estimate(STATE, TERMS, seconds=50, **options | {"extrapolate": False})


def test_the_plot_shows_the_levels_the_fit_and_its_end():
    result = extrapolated(STATE, TERMS, ROUGH, shots=20_000)
    fit, measured, end = dss_hw.plot_extrapolation(result).lines
    assert fit.get_ydata()[0] == pytest.approx(result.value) == end.get_ydata()[0]
    assert fit.get_ydata()[8] == pytest.approx(result.prepared_value) == measured.get_ydata()[0]
    with pytest.raises(dss_hw.InputError, match="not extrapolated"):
        dss_hw.plot_extrapolation(dss_hw.estimate("0", ["Z"], shots=1, seed=0))


def test_without_gates_or_extrapolation_the_prepared_value_is_the_value():
    for state, extrapolate in (("101", True), (STATE, False)):
        options = {"device": "weber", "shots": 500, "extrapolate": extrapolate, "seed": 0}
        result = dss_hw.estimate(state, TERMS, **options)
        assert result.prepared_value == pytest.approx(result.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mitigate": False}, "builds on mitigation"),
        ({"shots": 20}, r"Ask for \d+ shots or more"),
        ({"extrapolate": "no"}, "True or False"),
    ],
)
def test_what_cannot_be_extrapolated_is_refused(options, message):
    with pytest.raises(dss_hw.InputError, match=message):
        dss_hw.estimate(STATE, TERMS, **{"shots": 1000, "extrapolate": True} | options)


@pytest.mark.parametrize("postselect", [None, dss_hw.hubbard_sector(2)])
def test_a_circuit_is_verified_where_the_state_that_the_device_made_is_refuted(postselect):
    circuit = dss_hw.hubbard_state(2, 1).circuit
    options = {"device": "willow_pink", "seconds": 100, "seed": 0, "tolerance": 0.3}
    options |= {"first_excited": LEVELS.first_excited}
    made = dss_hw.verify(circuit, H, **options)
    assert made.verdict == "refuted"
    assert "extrapolate=True" in repr(made).splitlines()[0]
    assert made.to_dict()["judges"] == "prepared state"
    check = dss_hw.verify(circuit, H, extrapolate=True, postselect=postselect, **options)
    assert check.is_ground_state
    plain.assert_near(check.variance, 0, stderr_below=0.1)
    assert check.variance.prepared_value > 0.1
    assert json.loads(json.dumps(check.to_dict()))["judges"] == "circuit"
    assert "as prepared" in repr(check)


def test_a_circuit_that_is_no_eigenstate_is_still_refuted():
    state = dss_hw.hubbard_state(2, 0)
    check = extrapolated(state.circuit, H, ROUGH, measure=dss_hw.verify, tolerance=1, seconds=45)
    plain.assert_near(check.variance, state.variance, stderr_below=0.3)
    assert check.verdict == "refuted"
    assert "extrapolate=True" not in repr(check)


def test_the_planner_seeks_circuits_that_read_the_symmetry():
    h, state = dss_hw.hubbard_chain(4, order="blocks"), dss_hw.hubbard_state(4, 1, order="blocks")
    options = {"device": "willow_pink", "seconds": 1000, "extrapolate": True, "target": "variance"}
    shares = []
    for postselect in (None, dss_hw.hubbard_sector(4, order="blocks")):
        plan = dss_hw.dry_run(state.circuit, h, postselect=postselect, **options).plan
        shares.append(plain.hits(plan, ["ZZZZIIII", "IIIIZZZZ"]).mean() / plan.shots)
    assert shares[1] > max(0.75, shares[0] + 0.1)


def test_no_shots_go_to_a_parity_alone():
    state = cirq.Circuit(plain.bell_pair(), cirq.X(A))
    result = extrapolated(state, ["XI"], ROUGH, postselect=1, depth=0, shots=2000)
    assert len(result.dataset.plan.settings) == 1
    assert not result.dataset.plan.unmeasured
