import collections

import numpy as np
from hypothesis import given

from dss_hw.backends._requests import SETTING, Purpose
from dss_hw.devices._capacity import Limits
from dss_hw.devices._costs import Clock, Rates
from dss_hw.running._schedule import Order, Scheduler
from tests import plain


def scheduled(orders, limits):
    purposes = [Purpose(SETTING, k) for k in range(len(orders))]
    scheduler = Scheduler(Clock(Rates(), 8), limits, dict.fromkeys(purposes, 4))
    return scheduler.batches(dict(zip(purposes, orders, strict=True)))


@given(plain.seeds)
def test_every_shot_runs_once_in_jobs_of_equal_repetitions_within_the_limits(seed):
    rng = np.random.default_rng(seed)
    shots = (10 ** rng.uniform(-0.3, 4.5, rng.integers(1, 30))).astype(int)
    shots[0] += 1
    limits = Limits(int(rng.integers(1, 200)), int(10 ** rng.uniform(2, 6)))
    repetitions, twins = int(10 ** rng.uniform(1, 4)), int(rng.choice([1, 2, 4]))
    schedule = scheduled([Order(n, repetitions, twins) for n in shots.tolist()], limits)
    taken = np.zeros(len(shots), int)
    for job in schedule:
        assert len({slot.shots for slot in job}) == 1
        assert len(job) <= limits.circuits
        assert 0 < len(job) * job[0].shots <= limits.shots
        np.add.at(taken, [slot.purpose.number for slot in job], job[0].shots)
    assert taken.tolist() == shots.tolist()
    assert max(collections.Counter(slot[:3] for job in schedule for slot in job).values()) == 1


@given(plain.seeds)
def test_each_setting_runs_on_average_in_the_middle_and_a_large_one_in_every_job(seed):
    units = [200, *np.random.default_rng(seed).integers(1, 20, 30).tolist()]
    schedule = scheduled([Order(8000 * n, 4000, 2) for n in units], Limits())
    order = np.array([slot.purpose.number for job in schedule for slot in job])
    assert {np.flatnonzero(order == k).mean() for k in range(len(units))} == {(len(order) - 1) / 2}
    shares = [np.mean([slot.purpose.number == 0 for slot in job]) for job in schedule]
    assert len(shares) > 2
    assert np.ptp(shares) < 0.1
