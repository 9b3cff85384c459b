"""Sharing a budget among the levels of noise too, for a run that is extrapolated."""

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np

from dss_hw._errors import InputError
from dss_hw.backends._jobs import SETTING, Bench, Purpose
from dss_hw.mitigation._extrapolation import UNIT_CIRCUITS, Split
from dss_hw.planning._timing import LEAST_UNITS, MOST_UNITS, Timing
from dss_hw.running._allotment import Allotment, Allotter, apportioned, timing_of
from dss_hw.running._schedule import Order

# The variance between frames, over that of one shot, for each error that the preparation expects.
# It is what a unit's four circuits leave at second order.
_SCATTER_PER_ERROR = 4e-4
# So many units of each level go to settings that have one already, to show that scatter.
_SPARE_UNITS = 4


def level_timing(bench: Bench, levels: Sequence[int], seconds: float | None = None) -> Timing:
    """For the planner, one unit is then a unit at each level."""
    timing = timing_of(bench, seconds)
    return dataclasses.replace(
        timing,
        moments=round(bench.layers.moments * np.mean(levels)),
        unit_circuits=UNIT_CIRCUITS * len(levels),
        scatter=_SCATTER_PER_ERROR * bench.layers.expected_errors(timing.gate_error),
    )


class LevelAllotter(Allotter):
    def for_shots(self, shots: int, earlier: np.ndarray, *, batched: bool) -> Allotment:
        # As for any budget of shots, frames are worth more here than the time that they take.
        wanted = max(shots / (UNIT_CIRCUITS * self._ideal / 2), math.sqrt(shots) / 20)
        units = self._units(wanted, earlier)
        if not (repetitions := shots // (UNIT_CIRCUITS * int(units.sum()))):
            least = int(earlier.sum() + UNIT_CIRCUITS * units.sum())
            raise InputError(
                f"To extrapolate, every circuit runs under {UNIT_CIRCUITS} frames at each level of "
                f"noise. Ask for {least:,} shots or more."
            )
        each = UNIT_CIRCUITS * repetitions * units
        each.flat[each.argmax()] += shots - each.sum()
        return self._by_level(each, repetitions)

    def for_seconds(self, seconds: float, earlier: np.ndarray) -> Allotment:
        unit_seconds = UNIT_CIRCUITS * float(self._split.shares @ self._circuit_seconds)
        served = self._timing.points + self._timing.calibrations * self._shares.sum()
        units = self._units(seconds / unit_seconds / served, earlier)
        circuits = UNIT_CIRCUITS * units
        return self._filled(
            seconds, int(circuits.sum()), earlier, lambda r: self._by_level(r * circuits, r)
        )

    def _units(self, wanted: float, earlier: np.ndarray) -> np.ndarray:
        """Return (levels, settings). In a first round, every setting runs at every level."""
        plan, least = self._plan, int(not earlier.any())
        rows = []
        for share in self._split.shares:
            fewest = max(least * len(plan.shots) + _SPARE_UNITS, LEAST_UNITS)
            count = max(round(share * min(wanted, MOST_UNITS)), fewest)
            owed = plan.shots if least else self._owed(int(earlier.sum()), earlier)
            rest = np.maximum(owed * (count / owed.sum()) - least, 1e-9)
            rows.append(least + apportioned(count - least * len(owed), rest))
        return np.array(rows)

    def _by_level(self, shots: np.ndarray, repetitions: int) -> Allotment:
        orders = {
            Purpose(SETTING, k, level): Order(own, repetitions, UNIT_CIRCUITS)
            for level, row in zip(self._levels, shots.tolist(), strict=True)
            for k, own in enumerate(row)
        }
        return self._with_calibration(orders, repetitions)

    def _preparation_moments(self, bench: Bench) -> dict[int, int]:
        return {level: level * bench.layers.moments for level in self._levels}

    @functools.cached_property
    def _ideal(self) -> int:
        return level_timing(self._bench, self._levels).ideal_repetitions(self._shape)

    @functools.cached_property
    def _circuit_seconds(self) -> np.ndarray:
        """By level."""
        clock = self._timing.clock
        moments = np.array(self._levels) * self._bench.layers.moments + 2 * self._plan.depth + 2
        return np.array([clock.circuit(m) + self._ideal * clock.shot(m) for m in moments])

    @functools.cached_property
    def _split(self) -> Split:
        errors = self._bench.layers.expected_errors(self._timing.gate_error)
        return Split.of(self._plan, self._levels, errors, self._circuit_seconds)

    @functools.cached_property
    def _shares(self) -> np.ndarray:
        """One calibration serves all levels, and its errors are not amplified as theirs are."""
        return super()._shares / self._split.amplification
