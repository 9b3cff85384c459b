"""Budgets in seconds on a processor whose rates are not the model's."""

import re
import types

import cirq
import numpy as np
import pytest
import sympy

import dss_hw
from dss_hw.backends import _retries
from dss_hw.devices._costs import Clock, Cost, JobTime, Rates
from dss_hw.running._timings import Timings
from tests import engine_stub

T = sympy.Symbol("t")
TURN = cirq.Circuit(cirq.ry(T).on(cirq.q(0)))
OPTIONS = {"seed": 1, "effort": "fast"}


@pytest.fixture
def service():
    with engine_stub.serving() as service:
        yield service


def estimate(service, seconds, **options):
    options |= service.options() | OPTIONS
    return dss_hw.estimate("10", {"ZZ": 1, "XI": 0.5}, seconds=seconds, **options)


def train(service, seconds, **options):
    options |= service.options() | OPTIONS
    return dss_hw.minimize(TURN, ["Z"], start={T: 2.5}, seconds=seconds, **options)


def charged(service):
    return sum(service.seconds.values())


@pytest.mark.parametrize("seed", range(20))
def test_no_job_outlasts_its_bound_however_late_the_timed_ones_were(seed):
    rng = np.random.default_rng(seed)
    rates = np.array([1.5, 0.04, 4e-5]) * 10 ** rng.uniform(-1, 2, 3)
    *timed, (circuits, shots) = (10 ** rng.uniform([0, 2], [3, 6], (4, 2))).astype(int).tolist()
    times = [JobTime(*size, rates @ [1, *size] + rng.exponential(2)) for size in timed]
    timings = Timings(Clock(Rates(), 2), tuple(times))
    assert timings.longest(Cost(2, circuits, shots)) >= rates @ [2, circuits, shots]
    assert timings.longest(Cost(1, *timed[-1])) <= 1.0001 * times[-1].seconds


def test_a_processor_that_has_slowed_down_is_judged_by_its_latest_job():
    times = JobTime(10, 1000, 2), JobTime(10, 1000, 6)
    assert Timings(Clock(Rates(), 2), times).longest(Cost(1, 10, 1000)) == pytest.approx(6)


@pytest.mark.parametrize("call", [estimate, train])
@pytest.mark.parametrize("rates", [(1.5, 0.04, 1e-2), (0.3, 0.7, 2e-4), (5, 0.1, 1e-3)])
def test_a_short_budget_is_kept_and_the_least_that_is_quoted_is_enough(service, call, rates):
    service.rates = rates
    with pytest.raises(dss_hw.InputError, match="too little") as refusal:
        call(service, 14)
    assert 0 < charged(service) <= 14
    least = float(re.search(r"seconds=(\d+)", str(refusal.value))[1])
    service.seconds.clear()
    call(service, least)
    assert 0.6 * least < charged(service) <= least < 150


@pytest.mark.parametrize("call", [estimate, train])
def test_the_least_budget_by_the_model_pays_for_timing_jobs_too(service, call):
    service.rates = 1.5, 0.018, 2.5e-5
    with pytest.raises(dss_hw.InputError, match="too little") as refusal:
        call(service, 1)
    least = float(re.search(r"seconds=(\d+)", str(refusal.value))[1])
    assert not service.states
    call(service, least)
    assert charged(service) <= least < 25


@pytest.mark.parametrize("call", [estimate, train])
def test_an_interruption_repeats_no_timing_job(service, tmp_path, monkeypatch, call):
    monkeypatch.setattr(_retries, "time", types.SimpleNamespace(sleep=lambda seconds: None))
    service.rates = 1.5, 0.1, 2e-3
    call(service, 50)
    unbroken = list(service.seconds.values())
    service.seconds.clear()
    service.fates = ["succeeds"] + ["refused"] * 6
    with pytest.raises(dss_hw.RunError):
        call(service, 50, out=tmp_path)
    call(service, 50, out=tmp_path)
    assert list(service.seconds.values())[:3] == unbroken[:3]
    assert 35 < charged(service) <= 50


def test_a_trainings_estimate_sends_no_timing_jobs(service, tmp_path):
    service.rates = 1.5, 0.1, 2e-3
    train(service, 60, out=tmp_path)
    (manifest,) = tmp_path.glob("estimate-*/run.json")
    assert '"timing_jobs": []' in manifest.read_text()
    assert 45 < charged(service) <= 60
