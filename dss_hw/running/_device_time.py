"""Spending a budget in seconds, by the processor's own clock where it has one."""

import contextlib
import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from dss_hw.devices._costs import JobTime
from dss_hw.planning._timing import LEAST_REPETITIONS, LEAST_UNITS
from dss_hw.running._allotment import Allotment, Allotter, TooLittleTimeError
from dss_hw.running._data import RunData
from dss_hw.running._runner import Runner
from dss_hw.running._schedule import Slot
from dss_hw.running._timings import Aim, Timings, least_budget, timing_jobs

# A budget counts as spent once no more than this share of it is left: by the cost model, and by a
# processor's clock.
_UNSPENT, _UNSPENT_BY_CLOCK = 0.01, 0.05
# The search for a round that is sure to fit goes down to this share of the time.
_LEAST_SHARE = 0.003


def take_for(
    runner: Runner, seconds: float, spent_before: float = 0, timed_before: Sequence[JobTime] = ()
) -> RunData:
    """Go on until the run and what came before it have taken `seconds` of device time."""
    if not runner.plan.cliffords:
        return runner.finish()
    manifest, untimed = runner.manifest, 0.0
    before = runner.execution.timings(timed_before)
    if runner.execution.backend.service and not manifest.rounds:
        left = seconds - spent_before - manifest.spent
        untimed = _run_timing_jobs(runner, before.after(*manifest.job_times), left)
    while True:
        data = runner.finish() if manifest.rounds else None
        spent, timings = spent_before + manifest.spent + untimed, before.after(*manifest.job_times)
        unspent = _UNSPENT_BY_CLOCK if timings.times else _UNSPENT
        if data and spent > (1 - unspent) * seconds:
            return data
        try:
            allotment = _allotment_for(runner, timings, seconds - spent)
        except TooLittleTimeError as error:
            if data and timings.times:
                return data
            least = max(spent + error.least, spent / (1 - _UNSPENT))
            if runner.execution.backend.service and not data:
                least = max(least, spent_before + least_budget(timings, _worthwhile(runner)))
            remark = f", as the run has had {spent:.0f} s already" if spent else ""
            raise TooLittleTimeError(least, remark) from None
        runner.add_round(dataclasses.replace(allotment, seconds=allotment.seconds + untimed))
        untimed = 0
        if not timings.times:
            return runner.finish()


def _allotment_for(runner: Runner, timings: Timings, seconds: float) -> Allotment:
    """Return the largest round that is sure to fit, or else that fits by the cost model."""
    if not timings.times:
        return runner.allotter.for_seconds(seconds, runner.earlier)
    seconds *= 1 - _UNSPENT  # Circuits differ in length, which the rates leave out.
    if (longest := timings.longest((least := _least_round(runner)).cost)) > seconds:
        raise TooLittleTimeError(longest / (1 - _UNSPENT))
    real = runner.execution.allotter(runner.plan, timings.rates)
    options = [_largest_sure(real, earlier, timings, seconds) for earlier in _histories(runner)]

    def merit(option: Allotment) -> tuple[int, int]:
        shots = option.shots(len(runner.plan.shots))
        return int(np.count_nonzero(shots)), int(shots.sum())

    return runner.allotter.retimed(max([least, *filter(None, options)], key=merit))


def _largest_sure(
    allotter: Allotter, earlier: np.ndarray, timings: Timings, seconds: float
) -> Allotment | None:
    """Bisect the logarithm of the time that a round is expected to take beyond its least."""
    least, best = allotter.least(earlier).seconds, None
    low, high, share = _LEAST_SHARE, 1.0, 1.0
    while least < seconds and high > (1 + _UNSPENT_BY_CLOCK) * low:
        try:
            allotment = allotter.for_seconds(least + share * (seconds - least), earlier)
        except TooLittleTimeError:
            break
        if timings.longest(allotment.cost) <= seconds:
            low, best = share, allotment
        else:
            high = share
        share = math.sqrt(low * high)
    # Where shots are wrongly fitted as nearly free, even the least share has too many of them.
    repetitions = LEAST_REPETITIONS
    while not best or repetitions > LEAST_REPETITIONS:
        allotment = allotter.least(earlier, repetitions)
        if timings.longest(allotment.cost) > seconds:
            break
        best, repetitions = allotment, repetitions + repetitions // 4
    return best


def _histories(runner: Runner) -> list[np.ndarray]:
    """On a processor slower than planned for, fewer circuits may do better than fewer shots.

    As if the plan had run once, a first round need not have all of its circuits.
    """
    return [runner.earlier] if runner.manifest.rounds else [runner.earlier, runner.plan.shots]


def _least_round(runner: Runner) -> Allotment:
    return min(map(runner.allotter.least, _histories(runner)), key=lambda least: least.seconds)


def _worthwhile(runner: Runner) -> Aim:
    """The least round, or two where one would leave many settings out."""
    cost, schedule = Aim.of(_least_round(runner))
    return Aim(cost + cost if len(runner.plan.shots) > LEAST_UNITS else cost, schedule)


def _run_timing_jobs(runner: Runner, timings: Timings, seconds: float) -> float:
    """Return the cost model's time for a job that the processor did not time."""
    runner.check_parts()
    needed, untimed = Aim.of(_least_round(runner)), 0.0

    def run(slots: list[Slot]) -> JobTime | None:
        nonlocal untimed
        if not (time := runner.timed(slots)):
            untimed = runner.allotter.retimed(Allotment([slots], 0)).seconds
        return time

    def wanted(known: Timings, left: float) -> Aim:
        with contextlib.suppress(TooLittleTimeError):
            real = runner.execution.allotter(runner.plan, known.rates)
            return Aim.of(real.for_seconds(left, runner.plan.shots))
        return needed

    timing_jobs(run, timings, seconds, needed, wanted)
    return untimed
