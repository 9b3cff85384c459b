"""Spending a budget in seconds, by the processor's own clock where it has one."""

import contextlib
from collections.abc import Sequence

import numpy as np

from dss_hw.devices._costs import JobTime, fitted_rates
from dss_hw.running._allotment import Allotment, Allotter, TooLittleTimeError, timing_of
from dss_hw.running._data import RunData
from dss_hw.running._runner import TIMING_JOBS, Runner
from dss_hw.running._schedule import Slot
from dss_hw.running._timing_jobs import timing_jobs

# A budget counts as spent once no more than this share of it is left: by the cost model, and by a
# processor's clock.
_UNSPENT, _UNSPENT_BY_CLOCK = 0.01, 0.05
# Rates from a short time get this share of one that is long, counted in a job's overheads.
_TRUSTED, _LONG = 0.8, 30


def take_for(runner: Runner, seconds: float, spent_before: float = 0) -> RunData:
    """Go on until the run and what came before it have taken `seconds` of device time."""
    if not runner.plan.cliffords:
        return runner.finish()
    manifest = runner.manifest
    if runner.execution.backend.service and not manifest.rounds and not manifest.timing_jobs:
        _run_timing_jobs(runner, seconds - spent_before)
    while True:
        data = runner.finish() if manifest.rounds else None
        spent = spent_before + manifest.spent
        unspent = _UNSPENT_BY_CLOCK if manifest.job_times else _UNSPENT
        if data and spent > (1 - unspent) * seconds:
            return data
        try:
            runner.add_round(_allotment_for(runner, seconds - spent))
        except TooLittleTimeError as error:
            if data and manifest.job_times:
                return data
            if not spent:
                raise
            remark = f", as the run has had {spent:.0f} s already"
            least = max(spent + error.least, spent / (1 - _UNSPENT))
            raise TooLittleTimeError(least, remark) from None
        if not manifest.job_times:
            return runner.finish()


def _allotment_for(runner: Runner, seconds: float) -> Allotment:
    """Fill the time at the rates of the run's own jobs, if the processor has timed any."""
    if not (times := runner.manifest.job_times):
        return runner.allotter.for_seconds(seconds, runner.earlier)
    seconds *= 1 - _UNSPENT  # A fit is never exact.
    rates = fitted_rates(times, timing_of(runner.execution.preparations).clock)
    real = runner.execution.allotter(runner.plan, rates)
    if runner.manifest.rounds:
        return runner.allotter.retimed(real.for_seconds(seconds, runner.earlier))
    return runner.allotter.retimed(_first_round(real, runner.plan.shots, rates.job or 0, seconds))


def _first_round(allotter: Allotter, planned: np.ndarray, job: float, seconds: float) -> Allotment:
    """On a processor slower than planned for, fewer circuits may do better than fewer shots."""
    if seconds > _LONG * job:
        with contextlib.suppress(TooLittleTimeError):
            allotter.for_seconds((1 - _TRUSTED) * seconds, planned)  # The rest must fit a round.
            seconds *= _TRUSTED
    options = []
    # As if the plan had run once, a round need not have all of its circuits.
    for earlier in (0 * planned, planned):
        with contextlib.suppress(TooLittleTimeError):
            options.append(allotter.for_seconds(seconds, earlier))
    options = options or [allotter.for_seconds(seconds, planned)]  # Raises.
    return max(options, key=lambda option: _merit(option.shots(len(planned))))


def _merit(shots: np.ndarray) -> tuple[int, int]:
    return int(np.count_nonzero(shots)), int(shots.sum())


def _run_timing_jobs(runner: Runner, seconds: float) -> None:
    runner.check_parts()
    execution, seed = runner.execution, runner.seed(TIMING_JOBS)
    twirler = runner.twirler(execution.methods(runner.plan), seed)

    def run(slots: Sequence[Slot]) -> JobTime | None:
        return execution.backend.built(list(map(twirler.request, slots)), seed, None)().time

    schedule = runner.allotter.for_seconds(seconds, runner.earlier).schedule
    clock = timing_of(execution.preparations).clock
    times = timing_jobs(run, schedule, clock, execution.backend.limits, seconds)
    runner.manifest.timing_jobs = [time.to_dict() for time in times]
    runner.save_manifest()
