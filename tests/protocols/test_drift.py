import numpy as np
import pytest

from benchmarks.drift import alarms_on, simulated_nights
from dss_hw.protocols._drift import Series, find_drift

QUBITS, COUPLERS = 20, 30


def nights(seed, count):
    return np.random.default_rng(seed), simulated_nights(QUBITS, COUPLERS, count)


def test_steady_nights_rarely_raise_an_alarm():
    alarms = [bool(alarms_on(*nights(seed, 4 + seed % 12))) for seed in range(200)]
    assert sum(alarms) <= 4


@pytest.mark.parametrize(("series", "before", "after"), [(0, 0.01, 0.04), (-1, 0.005, 0.03)])
def test_a_step_is_caught_that_night(series, before, after):
    caught = 0
    for seed in range(40):
        rng, rates = nights(seed, 6)
        rates["coupler" if series else "readout"][:, series] = [before] * 5 + [after]
        wanted = series % (2 * QUBITS + COUPLERS)
        caught += any(a.series == wanted and a.kind == "step" for a in alarms_on(rng, rates))
    assert caught >= 38


def test_a_rise_out_of_the_shot_noise_is_caught_on_a_single_coupler():
    rng, stderrs, caught = np.random.default_rng(0), np.full(6, 0.002), 0
    for _ in range(100):
        values = rng.normal([0.005] * 5 + [0.03], stderrs)
        caught += len(find_drift([Series("coupler", values, stderrs, np.zeros(5, bool))], 0.01, 14))
    assert caught >= 95


def test_a_slow_creep_is_caught_and_an_improvement_is_no_alarm():
    rng, rates = nights(0, 30)
    rates["readout"][:, 0] = 0.01 * 1.03 ** np.arange(30)
    rates["readout"][-1, 1] /= 10
    (alarm,) = alarms_on(rng, rates)
    assert (alarm.series, alarm.kind) == (0, "creep")
    assert alarm.after > 1.4 * alarm.before
