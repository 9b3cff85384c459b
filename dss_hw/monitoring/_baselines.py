"""Which past nights of a series still say what is normal for it."""

import dataclasses
import functools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from dss_hw.monitoring._fluctuation import MEDIAN_DEVIATION, medians
from dss_hw.protocols._metric_kinds import Worse

LEAST_BASELINE = 3
MEMORY = 60
# After this many alarms in a row, the new level is the baseline.
ADOPTED_AFTER = 3
# A lasting fall is a repair if it is this many times the usual move from one night to the next.
_REPAIR = 3


@dataclass(frozen=True, eq=False)
class Series:
    """One quantity, oldest night first and tonight last, with NaN for a night that it missed.

    Attributes:
        family: The series of one family fluctuate alike. None for a value that has no like.
        alarmed: For each night before tonight.
        worse: The same throughout a family. A value without one may move either way.
    """

    family: Hashable
    values: np.ndarray
    stderrs: np.ndarray
    alarmed: np.ndarray
    worse: Worse = Worse.UP


@dataclass(frozen=True, eq=False)
class Nights:
    """Arrays of series × nights, tonight last. A night that a series missed has NaN for a value."""

    values: np.ndarray
    stderrs: np.ndarray
    alarmed: np.ndarray

    @classmethod
    def of(cls, series: Sequence[Series]) -> Self:
        shape = len(series), min(max(len(one.values) for one in series), MEMORY + 1)
        values, stderrs, alarmed = np.full(shape, np.nan), np.zeros(shape), np.zeros(shape, bool)
        for row, one in enumerate(series):
            count = min(len(one.values), shape[1])
            values[row, -count:], stderrs[row, -count:] = one.values[-count:], one.stderrs[-count:]
            alarmed[row, -count:-1] = one.alarmed[len(one.values) - count :]
        is_known = np.isfinite(values) & np.isfinite(stderrs)
        return cls(np.where(is_known, values, np.nan), np.where(is_known, stderrs, np.nan), alarmed)

    def __getitem__(self, rows: np.ndarray) -> "Nights":
        return Nights(self.values[rows], self.stderrs[rows], self.alarmed[rows])

    def inverted(self) -> "Nights":
        """Turn lifetimes into rates of decay."""
        rates = 1 / np.where(self.values > 0, self.values, np.nan)
        return Nights(rates, self.stderrs * rates**2, self.alarmed)

    def since_repairs(self, is_relative: bool) -> "Nights":
        """Forget what came before a repair, which would pass for fluctuation and hide a relapse.

        Args:
            is_relative: Whether these are rates. A phase may be tuned in either direction.
        """
        span = LEAST_BASELINE
        values, stderrs = (self.usable(array)[:, :-1] for array in (self.values, self.stderrs))
        if values.shape[1] < 2 * span:
            return self
        if is_relative:
            values = np.maximum(values, 2 * stderrs + 1e-15)
            values, stderrs = np.log(values), stderrs / values
        by_night = medians(abs(np.diff(values))) / MEDIAN_DEVIATION
        moves = np.maximum(by_night, medians(stderrs) * 2**0.5)
        spans = np.lib.stride_tricks.sliding_window_view(values, span, axis=1)
        lows, highs = spans.min(axis=2), spans.max(axis=2)
        gaps = lows[:, :-span] - highs[:, span:]
        if not is_relative:
            gaps = np.maximum(gaps, lows[:, span:] - highs[:, :-span])
        nights, kept = self.usable(np.arange(self.values.shape[1])), self.values.copy()
        for row, place in np.argwhere(gaps > _REPAIR * moves[:, None]):
            kept[row, : int(nights[row, place + span])] = np.nan
        return dataclasses.replace(self, values=kept)

    def can_be_judged(self) -> np.ndarray:
        return self.is_usable[:, -1] & (self.is_usable.sum(axis=1) > LEAST_BASELINE)

    @functools.cached_property
    def is_usable(self) -> np.ndarray:
        """Nights with an alarm are left out, until enough in a row replace all before them."""
        is_known = ~np.isnan(self.values)
        is_usable = is_known & ~self.alarmed
        for row in np.flatnonzero(self.alarmed.sum(axis=1) >= ADOPTED_AFTER):
            streak: list[int] = []
            for night in np.flatnonzero(is_known[row]).tolist():
                streak = [*streak, night] if self.alarmed[row, night] else []
                if len(streak) == ADOPTED_AFTER:
                    is_usable[row, :night] = False
                    is_usable[row, streak], streak = True, []
        return is_usable

    def usable(self, array: np.ndarray) -> np.ndarray:
        """Move the usable nights of each row together at its end, with NaN before them."""
        order = np.argsort(self.is_usable, axis=1, kind="stable")
        return np.take_along_axis(np.where(self.is_usable, array, np.nan), order, axis=1)

    @functools.cached_property
    def levels(self) -> np.ndarray:
        return medians(self.usable(self.values)[:, :-1])

    @functools.cached_property
    def noises(self) -> np.ndarray:
        """Each series' usual standard error, above zero even for an exact value."""
        least = 1e-9 * abs(self.levels) + 1e-15
        return np.maximum(medians(self.usable(self.stderrs)[:, :-1]), least)
