"""How device time is cut into steps, and a step into points, circuits and shots."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dss_hw.devices._costs import Clock

LEAST_STEPS, _MOST_STEPS = 4, 40
# More steps learn sooner, and each pays for a job. Their number is a multiple of √(time / job)
# that grows with the symbols, as the way through many of them is longer.
_EAGERNESS, _EAGERNESS_PER_SYMBOL, _MOST_EAGERNESS = 1.1, 0.03, 2
_LEAST_POINTS, _MOST_POINTS = 4, 60
# A circuit's shots take as long as its loading, or down to this share of that if time is short.
_LEAST_SHOT_SHARE = 0.25
_LEAST_REPETITIONS, _MOST_REPETITIONS = 100, 100_000
# However fast a device loads circuits, building one takes us about this long.
_LEAST_CIRCUIT_SECONDS = 0.03
# Readout errors only rescale terms, which moves the minimum little.
_CALIBRATION_SHARE = 0.02
# A setting runs once more at each point if that cuts variance × time to this.
_WORTH_A_COPY = 0.97


class StepLayout(NamedTuple):
    """How one step's time is spent: on how many points, circuits and shots.

    Attributes:
        copies: How often each setting runs at each point, under other twirls.
        calibrations: The pairs of each calibration circuit.
    """

    points: int
    copies: np.ndarray
    repetitions: int
    calibrations: int


@dataclass(frozen=True)
class Pacing:
    """The rule that sizes a training's steps, from the device's clock and the plan's size.

    Attributes:
        moments: Of a typical circuit.
        settings, cal_circuits: How many the plan has.
    """

    clock: Clock
    moments: int
    settings: int
    cal_circuits: int
    symbols: int

    @property
    def shortest_step(self) -> float:
        circuits = _LEAST_POINTS * self.settings + 2 * self.cal_circuits
        repetitions = max(math.ceil(_LEAST_SHOT_SHARE * self._usual), _LEAST_REPETITIONS)
        return self.clock.batch(circuits, self.moments, repetitions)

    def step_seconds(self, total: float, left: float) -> float:
        """Return the time of the next step, or 0 if none fits."""
        if left < self.shortest_step:
            return 0
        eagerness = min(_EAGERNESS + _EAGERNESS_PER_SYMBOL * self.symbols, _MOST_EAGERNESS)
        steps = eagerness * math.sqrt(total / max(self.clock.job, 1e-9))
        usual = total / min(max(steps, LEAST_STEPS), _MOST_STEPS)
        return left / max(min(round(left / usual), left // self.shortest_step), 1)

    def shape(
        self, seconds: float, shot_variances: np.ndarray, circuits: int, calibrations: int
    ) -> StepLayout:
        """Fill a step, which follows so many circuits and pairs of calibration circuits."""
        loading, shot = self.clock.circuit(self.moments), self.clock.shot(self.moments)
        time = seconds - self.clock.job
        room = time / (loading + self._usual * shot)
        due = _CALIBRATION_SHARE * (circuits + room) / max(2 * self.cal_circuits, 1)
        pairs = max(int(due) - calibrations, 0 if calibrations else 1) if self.cal_circuits else 0
        pairs = min(pairs, max(int(room / 4 / max(2 * self.cal_circuits, 1)), 1))
        room -= 2 * pairs * self.cal_circuits
        copies = _copies(shot_variances, int(room / _LEAST_POINTS))
        points = min(max(round(room / copies.sum()), _LEAST_POINTS), _MOST_POINTS)
        total = points * int(copies.sum()) + 2 * pairs * self.cal_circuits
        repetitions = int((time - max(total, 5) * loading) / total / shot)
        return StepLayout(points, copies, min(max(repetitions, 2), _MOST_REPETITIONS), pairs)

    @property
    def _usual(self) -> int:
        loading = max(self.clock.circuit(self.moments), _LEAST_CIRCUIT_SECONDS)
        repetitions = int(loading / self.clock.shot(self.moments))
        return min(max(repetitions, _LEAST_REPETITIONS), _MOST_REPETITIONS)


def _copies(variances: np.ndarray, most: int) -> np.ndarray:
    """A job repeats all circuits equally, so a setting gets more shots by running again."""
    copies = np.ones(len(variances), int)
    while copies.sum() < most:
        more = copies.copy()
        more[np.argmax(variances / copies / (copies + 1))] += 1
        before, after = (runs.sum() * np.sum(variances / runs) for runs in (copies, more))
        if after >= _WORTH_A_COPY * before:
            break
        copies = more
    return copies
