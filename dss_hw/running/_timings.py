"""What a processor's timed jobs say of how long other jobs will take, and may take."""

import functools
from dataclasses import dataclass, replace

import numpy as np
import scipy.optimize

from dss_hw.devices._costs import Clock, Cost, JobTime, Rates, fitted_rates

# Beyond this factor, a job that outlasts what an earlier one allows shows that the rates changed.
_CHANGED = 1.05


@dataclass(frozen=True)
class Timings:
    """A cost model, and the jobs that a processor has timed, in their order.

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
