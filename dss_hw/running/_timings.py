"""Small jobs that find a processor's rates, so that a budget in seconds holds by its own clock.

A round cannot be cut short once it proves slow, since its twins run at mirrored times. So it is
sent only once the jobs before it show that it must fit.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.optimize

from dss_hw.devices._costs import Clock, Cost, JobTime, Rates, fitted_rates
from dss_hw.running._allotment import Allotment
from dss_hw.running._schedule import Schedule, Slot

# Beyond this factor, a job that outlasts what an earlier one allows shows that the rates changed.
_CHANGED = 1.05
# Google's processors take as long to load one circuit as five. Elsewhere the first job has more.
_FEW, _FEW_FREE = 5, 50
_FIRST_SHOTS = 320
# The first job fits the budget even if a device's stated rate of shots is so many times too fast.
_SLOWNESS = 20
# A round that could have no more than this share of the time waits for another timing job.
_LEAST_SHARE = 0.25
# A timing job that does not settle a doubt must at least shrink it to this.
_PROGRESS = 2 / 3
_MARGIN = 1.1


@dataclass(frozen=True)
class Timings:
    """What a cost model and some timed jobs, in their order, say of how long others may take.

    A job's time is taken to be a rate for the job, plus one for each circuit and one for each shot.
    A job can be late but never early, so each time limits these rates from above.

    Attributes:
        rounding: What the service may add to each job.
    """

    model: Clock
    times: tuple[JobTime, ...] = ()
    rounding: float = 0

    def after(self, *times: JobTime) -> "Timings":
        return replace(self, times=(*self.times, *times))

    @functools.cached_property
    def rates(self) -> Rates:
        """The likeliest ones."""
        if self.times:
            return fitted_rates(self.times, self.model)
        return Rates(self.model.job, self.model.circuit(0), self.model.shot(0))

    def expected(self, cost: Cost) -> float:
        rates = self.rates.job, self.rates.circuit, self.rates.shot
        return float(np.array(rates) @ _amounts(cost))

    def longest(self, cost: Cost) -> float:
        """Return the time of some jobs at the worst rates that the timed ones leave possible."""
        timed, seconds = self._limits
        # The unknowns are the seconds that the jobs, the circuits and the shots take.
        worst = scipy.optimize.linprog(-np.ones(3), timed / _amounts(cost), seconds)
        return float(-worst.fun + cost.jobs * self.rounding)

    @functools.cached_property
    def _limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The amounts and times of the jobs that no later one has proved out of date."""
        timed = np.array([(1, time.circuits, time.shots) for time in self.times], float)
        seconds = np.array([time.seconds for time in self.times])
        allowed = seconds[:, None] * (timed / timed[:, None]).max(axis=2)
        is_current = ~np.triu(seconds > _CHANGED * allowed + self.rounding).any(axis=1)
        return timed[is_current], seconds[is_current]


def _amounts(cost: Cost) -> np.ndarray:
    return np.array([cost.jobs, cost.circuits, cost.shots + cost.calibration_shots], float)


class Aim(NamedTuple):
    """Jobs whose time is to be known, and the circuits that stand for them in a timing job."""

    cost: Cost
    schedule: Schedule

    @classmethod
    def of(cls, allotment: Allotment) -> "Aim":
        return cls(allotment.cost, allotment.schedule)


def timing_jobs(
    run: Callable[[list[Slot]], JobTime | None],
    timings: Timings,
    seconds: float,
    needed: Aim,
    wanted: Callable[[Timings, float], Aim] | None = None,
) -> list[JobTime]:
    """Time jobs until the `needed` ones are sure to fit, or more timing would not help.

    Args:
        wanted: Gives the round that would fill some seconds, of which a fair share should fit too.
    """
    times: list[JobTime] = []
    while (slots := _next_job(timings, seconds, needed, wanted)) and (time := run(slots)):
        times.append(time)
        timings, seconds = timings.after(time), seconds - time.seconds
    return times


def least_budget(timings: Timings, needed: Aim) -> float:
    """Return seconds that would pay for timing jobs and the `needed` ones, in a new call.

    The processor is taken to be as slow as its jobs so far allow, or else as the model has it.
    """
    unknown, cost = Timings(timings.model, (), timings.rounding), needed.cost
    # The model's rates are those of the shortest circuits.
    stretch = max(cost.device_seconds / unknown.expected(cost), 1)

    def duration(jobs: Cost) -> float:
        if timings.times:
            return timings.longest(jobs)
        return stretch * timings.expected(jobs) + jobs.jobs * timings.rounding

    def run(slots: list[Slot]) -> JobTime:
        return _as_timed(slots, duration(_cost_of(slots)))

    budget = duration(cost)
    while True:
        times = timing_jobs(run, unknown, budget, needed)
        if unknown.after(*times).longest(cost) <= budget - sum(t.seconds for t in times):
            return _MARGIN * budget
        budget *= _MARGIN


def _next_job(
    timings: Timings, left: float, needed: Aim, wanted: Callable[[Timings, float], Aim] | None
) -> list[Slot]:
    if not timings.times:
        return _first_job(timings, left, needed)
    overhead, longest = timings.rates.job or 0, timings.longest(needed.cost)
    if longest > left:
        # This share makes the least sum of the job's time and the doubt that it leaves.
        expected = timings.expected(needed.cost)
        share = min(math.sqrt(overhead / expected), 1)
        return _towards(needed, share, timings, left, left, left - expected)
    if wanted and _LEAST_SHARE * timings.longest((aim := wanted(timings, left)).cost) > left:
        share = max(1.5 * overhead / left, 0.01)
        return _towards(aim, share, timings, left, left - longest, _LEAST_SHARE * left)
    return []


def _first_job(timings: Timings, left: float, aim: Aim) -> list[Slot]:
    """Nothing limits its time yet, so it is small."""
    model, shots = timings.model, float(_FIRST_SHOTS)
    if model.rates.shot:
        shots = min((left - model.job) / _SLOWNESS, model.job) / 2 / model.shot(0)
    return _sample_of(aim, _FEW if model.circuit(0) else _FEW_FREE, shots)


def _towards(
    aim: Aim, share: float, timings: Timings, left: float, room: float, worth: float
) -> list[Slot]:
    """Return up to a share of some jobs, which cannot outlast `room` nor should cost `worth`."""
    cost = aim.cost
    shots = cost.shots + cost.calibration_shots
    while share * shots >= 1:
        slots = _sample_of(aim, share * cost.circuits, share * shots)
        expected = timings.expected(_cost_of(slots))
        if expected <= worth and timings.longest(_cost_of(slots)) <= room:
            then = timings.after(_as_timed(slots, expected)).longest(cost)
            return slots if then <= max(_PROGRESS * timings.longest(cost), left - expected) else []
        share *= 0.8
    return []


def _sample_of(aim: Aim, circuits: float, shots: float) -> list[Slot]:
    """Take circuits evenly from a schedule. No job is larger than its own, which must fit."""
    slots = [slot for job in aim.schedule for slot in job]
    count = max(min(round(circuits), max(map(len, aim.schedule))), _FEW)
    repetitions = max(round(shots / count), 1)
    some = (slots[(2 * i + 1) * len(slots) // (2 * count)] for i in range(count))
    return [slot._replace(shots=repetitions) for slot in some]


def _cost_of(slots: Sequence[Slot]) -> Cost:
    return Cost(1, len(slots), sum(slot.shots for slot in slots))


def _as_timed(slots: Sequence[Slot], seconds: float) -> JobTime:
    return JobTime(len(slots), _cost_of(slots).shots, seconds)
