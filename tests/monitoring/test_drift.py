import dataclasses

import networkx as nx
import numpy as np
import pytest
import scipy.stats

import dss_hw
from benchmarks import drift, year
from benchmarks.drift import WEATHERS, Chip, Weather, alarms_on, first_of
from dss_hw.monitoring._baselines import Series
from dss_hw.monitoring._drift import find_drift
from dss_hw.monitoring._fluctuation import Contrast, Expectation, Fluctuation
from dss_hw.protocols._results import Metric, Outcome, Results

CHIP, WHOLE, CALM = Chip(20, 30), Chip(20, 30, is_whole=True), Weather(0.1)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def alarms_of(family, values, stderr, alarmed=()):
    flags = np.isin(np.arange(len(values) - 1), alarmed)
    one = Series(family, np.array(values, float), np.full(len(values), stderr), flags)
    return find_drift([one], 0.01, 14).alarms


@pytest.mark.parametrize("weather", ["20%, correlation 0.8", "20%, Student's t"])
def test_steady_nights_rarely_raise_an_alarm(rng, weather):
    assert drift.false_alarms(rng, CHIP, WEATHERS[weather], 100)[0] <= 0.03


@pytest.mark.parametrize("course", ["readout 1% → 4%", "coupler 0.5% → 3%"])
def test_a_step_is_caught_that_night(rng, course):
    assert drift.course_caught(rng, Chip(105, 182), CALM, 20, drift.COURSES[course])[0] >= 0.95


@pytest.mark.parametrize("correlation", [0, 0.5, 0.9])
def test_the_fluctuation_is_learned_from_under_the_shot_noise(rng, correlation):
    true = Weather(0.2, correlation).draw(rng, 41, 400).T
    seen = (true + rng.normal(0, 0.1, true.shape))[:, :-1]
    fluctuation = Fluctuation(seen, np.full(400, 0.01), np.ones(400), Expectation(0.1, 1, 0.01), 14)
    fresh = Weather(0.2, correlation).draw(rng, 41, 5000).T
    for contrast in (Contrast(1, 14), Contrast(7, 14, gap=20)):
        assert fluctuation.variance(contrast) == pytest.approx(contrast.of(fresh).var(), rel=0.2)


@pytest.mark.parametrize(("freedom", "least", "most"), [(None, 0, 0.05), (5, 0.4, 2.5)])
def test_the_tails_are_learned(rng, freedom, least, most):
    past = Weather(0.2, freedom=freedom).draw(rng, 40, 400).T
    fluctuation = Fluctuation(past, np.zeros(400), np.ones(400), Expectation(0.1, 1, 0.01), 14)
    students = scipy.stats.t.sf(7 / np.sqrt(3 / 5), 5)
    assert least <= fluctuation.chance_above(7 * 0.2, Contrast(1, 14), 0, 1) / students < most


def test_a_rise_out_of_the_shot_noise_is_caught_on_a_single_coupler(rng):
    nights = rng.normal([0.005] * 5 + [0.03], 0.002, (100, 6))
    assert sum(len(alarms_of("coupler", values, 0.002)) for values in nights) >= 95


def test_a_slow_creep_is_caught_and_an_improvement_is_no_alarm(rng):
    steady = CHIP.steady(30)
    steady["readout_01"][:, 0] = 0.01 * 1.03 ** np.arange(30)
    steady["readout_01"][-1, 1] /= 10
    (alarm,) = alarms_on(rng, steady, CALM)
    assert (alarm.series, alarm.kind) == (0, "creep")
    assert alarm.after > 1.4 * alarm.before


@pytest.mark.parametrize(
    ("metric", "before", "after", "is_alarm"),
    [
        ("t1", 70, 15, True),
        ("t2", 15, 70, False),
        ("gate_error", 0.0003, 0.0015, True),
        ("layer_error", 0.004, 0.03, True),
        ("coupler_phase", 0, -0.08, True),
        ("coupler_phase", 0.05, -0.045, True),
        ("coupler_phase", -0.1, 0, False),
    ],
)
def test_each_metric_alarms_when_it_gets_worse(rng, metric, before, after, is_alarm):
    steady = WHOLE.steady(12)
    steady[metric][:, 0] = [before] * 11 + [after]
    alarms = alarms_on(rng, steady, CALM)
    assert [alarm.series for alarm in alarms] == [first_of(metric, steady)] * is_alarm
    for alarm in alarms:
        slack = 0.015 * (metric == "coupler_phase")
        assert [alarm.before, alarm.after] == pytest.approx([before, after], rel=0.3, abs=slack)


@pytest.mark.parametrize("chip", [Chip(4, 3), WHOLE])
def test_a_step_of_the_whole_chip_is_one_alarm(rng, chip):
    assert drift.chip_caught(rng, chip, CALM, 20, factor=4) >= 0.95


def test_a_creep_of_the_whole_chip_is_one_alarm(rng):
    steady = CHIP.steady(30)
    steady["readout_10"] *= 1.03 ** np.arange(30)[:, None]
    (alarm,) = alarms_on(rng, steady, CALM)
    assert (alarm.is_whole_chip, alarm.kind) == (True, "creep")


def test_the_whole_chip_may_step_unevenly_and_after_a_repair(rng):
    steady = CHIP.steady(30)
    steady["readout_10"][:8] *= 3
    steady["readout_10"][-1] += 0.03
    (alarm,) = alarms_on(rng, steady, CALM)
    assert alarm.is_whole_chip
    assert alarm.after == pytest.approx(0.041, rel=0.2)


def test_a_part_that_stands_out_from_the_whole_chips_step_is_named(rng):
    steady = CHIP.steady(10)
    steady["readout_10"][-1] *= [12] + [2] * 19
    chip, part = alarms_on(rng, steady, CALM)
    assert (chip.is_whole_chip, part.is_whole_chip, part.series) == (True, False, 20)


def test_a_part_that_the_chips_repair_left_behind_has_not_changed(rng):
    steady = CHIP.steady(10)
    steady["readout_10"][-1, 1:] /= 8
    assert alarms_on(rng, steady, CALM) == []


def test_one_wild_qubit_neither_alarms_nor_blinds_the_rest(rng):
    for _ in range(5):
        steady = CHIP.steady(30)
        steady["readout_10"][:, 1] *= rng.lognormal(0, 0.8, 30)
        steady["readout_10"][:, 0] = [0.01] * 29 + [0.04]
        assert [alarm.series for alarm in alarms_on(rng, steady, CALM)] == [20]


@pytest.mark.filterwarnings("error")
def test_gaps_and_short_series_leave_the_others_judged(rng):
    steady = CHIP.steady(12)
    steady["readout_01"][:, 0] = [0.01] * 11 + [0.05]
    series = drift.series_of(rng, steady, CALM)
    for number, one in enumerate(series):
        one.values[rng.integers(11, size=2)] = np.nan, np.inf
        start = number % 12
        parts = {name: getattr(one, name)[start:] for name in ("values", "stderrs", "alarmed")}
        series[number] = dataclasses.replace(one, **parts)
    assert [alarm.series for alarm in find_drift(series, 0.01, 14).alarms] == [0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("family", [None, "readout"])
def test_exact_values_alarm_only_when_they_move(family):
    assert alarms_of(family, [0] * 8, 0) == alarms_of(family, [0.3] * 8, 0) == []
    assert len(alarms_of(family, [0] * 7 + [0.1], 0)) == 1


def test_a_lone_value_alarms_either_way_in_any_unit(rng):
    noise = rng.normal(size=15)
    for unit in (1e-6, -1, 1e4):
        assert alarms_of(None, unit * (50 + noise), abs(unit)) == []
        assert len(alarms_of(None, unit * (50 + noise + 12 * np.eye(15)[-1]), abs(unit))) == 1


def test_a_noisy_night_is_no_alarm():
    one = Series(None, np.array([1.0] * 9 + [2]), np.array([0.01] * 9 + [1]), np.zeros(9, bool))
    assert find_drift([one], 0.01, 14).alarms == []


def test_a_store_tells_of_a_step_three_times_and_then_adopts_it(tmp_path, rng):
    device = dss_hw.load_device("grid:4x4")
    steady = year.steady_values(device, 13)
    for metric in ("readout_01", "readout_10"):
        steady[metric][8:] *= 3
    steady["t1"][12:, 5] /= 6
    nights = year.made_up_nights(tmp_path, device, steady, CALM)
    for number, night in enumerate(nights):
        energy = Metric("energy", "h2", rng.normal(-1 + 0.5 * (number >= 8), 0.01), 0.01)
        night.outcomes.append(Outcome("h2", "estimate", "done", metrics=[energy]))
        year.add_night(tmp_path, night)
    assert [len(night.drift) for night in nights] == [0] * 8 + [1, 1, 1, 0, 1]
    (alarm,) = Results.read(nights[8].folder).drift
    assert [alarm] == nights[8].drift
    assert {part.metric for part in (alarm, *alarm.also)} == {"readout_01", "readout_10", "energy"}
    assert "Also, energy of h2 went from" in str(alarm)
    assert str(nights[-1].drift[0]).startswith("t1 of q(1,1) went from")
    assert dss_hw.read_history(tmp_path)["alarm"].sum() == 3 * (2 * 16 + 1) + 1


def test_a_metric_with_a_new_context_starts_afresh_while_the_others_go_on(tmp_path):
    device = dss_hw.load_device("line:4")
    steady = year.steady_values(device, 8)
    steady["coupler_error"][-1] *= 10
    steady["readout_10"][-1, 2] *= 10
    nights = year.made_up_nights(tmp_path, device, steady, CALM)
    check = nights[-1].outcomes[0]
    check.metrics = [
        dataclasses.replace(m, context="new" * (m.metric == "coupler_error")) for m in check.metrics
    ]
    for night in nights:
        year.add_night(tmp_path, night)
    assert [(alarm.metric, alarm.subject) for alarm in nights[-1].drift] == [("readout_10", "q(2)")]


@pytest.mark.parametrize("is_tried", [True, False])
def test_a_coupler_that_dies_is_an_alarm_and_one_left_out_is_none(tmp_path, is_tried):
    check = 'name = "check"\nkind = "device"\nshots = 1000\nmetrics = ["coupler_error"]'
    (protocol := tmp_path / "nightly.toml").write_text(f"[[experiment]]\n{check}\n")

    chip = dss_hw.Device(nx.path_graph(3), calibration=dss_hw.Calibration())
    unreadable = dss_hw.Calibration(readout_01={2: 0.5}, readout_10={2: 0.5})
    later = dataclasses.replace(chip, calibration=unreadable)
    devices = [chip] + [later if is_tried else chip.without(couplers=[(1, 2)])] * 2
    nights = [dss_hw.nightly(protocol, tmp_path / "s", device=one, seed=0) for one in devices]
    assert [len(night.drift) for night in nights] == [0, is_tried, 0]
    assert ("of q(1)-q(2) was" in repr(nights[1])) == is_tried
    page = dss_hw.write_report(tmp_path / "s").read_text()
    assert ("can no longer be measured" in page) == is_tried
    assert "No coupler_error tonight for q(1)-q(2)" in page
