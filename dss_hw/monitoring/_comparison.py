"""The last nights of some series that fluctuate alike, each held against its own baseline."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.special

from dss_hw.monitoring._baselines import ADOPTED_AFTER, LEAST_BASELINE, Nights
from dss_hw.monitoring._fluctuation import (
    MEDIAN_DEVIATION,
    Contrast,
    Expectation,
    Fluctuation,
    medians,
)

# Each window's share of the false alarms. Tonight alone finds steps. Longer stretches, against the
# oldest nights, find creep.
_WINDOWS = {1: 0.8, 3: 0.1, 7: 0.1}
# Rates are compared as asinh(rate / floor), with a floor of this many standard errors. That is a
# logarithm for a rate that fluctuates, and linear for one that is lost in its shot noise.
_FLOOR_STDERRS = 4
THREEFOLD = 3
# Under this many times its old level, a rate has recovered.
RECOVERED = 2
# A threefold rise must also be this many standard errors.
_BEYOND_NOISE = 3.5
# For an alarm, the factor itself must hold by so many standard errors on both nights.
_SURELY = 1.5


@dataclass(frozen=True)
class Alarm:
    """A series, or the whole chip, that has left its baseline.

    Attributes:
        series: Its position, or in a `Panel` its row. The whole chip has that of a family's first.
        significance: The change, in standard deviations of what steady nights give.
        also: For the whole chip, the other families and the lone values that moved with it.
    """

    series: int
    kind: str
    before: float
    after: float
    significance: float
    is_whole_chip: bool = False
    also: tuple["Alarm", ...] = ()


class Panel:
    """Series that fluctuate alike, on the scale on which they are compared.

    Args:
        is_relative: They are rates, which fluctuate in proportion and alarm only upward.
        common: For each night, the factor or the offset that all series share, to be taken out.
    """

    def __init__(
        self,
        nights: Nights,
        is_relative: bool,
        expected: Expectation,
        baseline_nights: int,
        common: np.ndarray | None = None,
    ) -> None:
        self._nights, self._is_relative = nights, is_relative
        self._baseline_nights, self._lengths = baseline_nights, nights.is_usable.sum(axis=1)
        self._floors = _FLOOR_STDERRS * nights.noises
        self._values = nights.usable(nights.values)
        self._unshifted, self.scaled = self._scale(None), self._scale(common)
        # A night is as noisy as its series' usual one, or more so if its own error says that.
        stderrs, usual = nights.usable(nights.stderrs), nights.noises
        gains = np.ones(len(self._floors))
        if is_relative:
            stderrs = stderrs / np.hypot(self._values, self._floors[:, None])
            usual = usual / np.hypot(nights.levels, self._floors)
            gains = 1 / np.hypot(1, self._floors / np.maximum(nights.levels, nights.noises))
        self._noise = np.maximum(stderrs, usual[:, None]) ** 2
        noise = np.nanmean(stderrs[:, :-1] ** 2, axis=1)
        past = self.scaled[:, :-1]
        self.fluctuation = Fluctuation(past, noise, gains, expected, baseline_nights)

    def against(self, common: np.ndarray) -> "Panel":
        """Return the same series with `common` taken out, and their fluctuation as learned."""
        other = copy.copy(self)
        other.scaled = self._scale(common)
        return other

    def changes(self, chance: float, *, among_peers: bool = False) -> list[Alarm]:
        """Return the changes that a steady series shows on less than `chance` of its nights.

        Args:
            among_peers: Allow also for how unevenly the series have changed.
        """
        found: list[Alarm] = []
        for window, share in _WINDOWS.items():
            allowed = chance * share / (1 if self._is_relative else 2)
            for length in set(self._lengths[self._lengths >= window + LEAST_BASELINE].tolist()):
                rows = np.flatnonzero(self._lengths == length)
                contrast = self._contrast(window, length)
                found += self._changes_in(rows, contrast, allowed, among_peers)
        # Of a series' windows, the clearest tells best whether it stepped or crept.
        found.sort(key=lambda change: change.significance)
        return list({change.series: change for change in found}.values())

    def step(self, row: int) -> Alarm:
        """Return a series' change tonight, however usual."""
        contrast = self._contrast(1, int(self._lengths[row]))
        return next(self._changes_in(np.array([row]), contrast, np.inf, among_peers=False))

    def _contrast(self, window: int, length: int) -> Contrast:
        baseline = min(self._baseline_nights, length - window)
        return Contrast(window, baseline, gap=0 if window == 1 else length - window - baseline)

    def _changes_in(
        self, rows: np.ndarray, contrast: Contrast, chance: float, among_peers: bool
    ) -> Iterator[Alarm]:
        before, after = contrast.means(self._values[rows])
        noise_before, noise_after = contrast.means(self._noise[rows])
        unrest = self.fluctuation.unrest[rows]
        noise = unrest**2 * (noise_before / contrast.baseline + noise_after / contrast.window)
        gains = unrest * self._gains_between(before, after, rows)
        spreads = np.sqrt(noise + gains**2 * self.fluctuation.variance(contrast))
        # A series that stayed where it was has not changed, whatever the rest of the chip did.
        both = np.array([contrast.of(self.scaled[rows]), contrast.of(self._unshifted[rows])])
        sizes = (both if self._is_relative else abs(both)).min(axis=0)
        unevenness = max(among_peers * np.median(abs(both[0]) / spreads) / MEDIAN_DEVIATION, 1)
        evened, kind = sizes / unevenness, "step" if contrast.window == 1 else "creep"
        # What a Gaussian of known size allows needs no closer look.
        for i in np.flatnonzero(scipy.special.ndtr(-evened / spreads) < chance):
            if self.fluctuation.chance_above(evened[i], contrast, noise[i], gains[i]) < chance:
                numbers = float(before[i]), float(after[i]), float(sizes[i] / spreads[i])
                yield Alarm(int(rows[i]), kind, *numbers)

    def _scale(self, common: np.ndarray | None) -> np.ndarray:
        values = self._nights.values
        if common is not None:
            values = values / common if self._is_relative else values - common
        values = self._nights.usable(values)
        return np.arcsinh(values / self._floors[:, None]) if self._is_relative else values

    def _gains_between(self, before: np.ndarray, after: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the mean slope of the scale against the logarithm, from one value to the other."""
        if not self._is_relative:
            return np.ones(len(rows))
        low = np.maximum(before / self._floors[rows], 1 / _FLOOR_STDERRS)
        high = np.maximum(after / self._floors[rows], 1.01 * low)
        return (np.arcsinh(high) - np.arcsinh(low)) / np.log(high / low)


def jumps(tonight: Nights, baseline_nights: int) -> Iterator[tuple[int, float, bool]]:
    """Find the rates that are threefold worse, however usual such jumps are on the chip.

    Yield each one's row, its baseline, and whether the jump has surely lasted.
    """
    alarmed = tonight.alarmed[:, :-1].copy()
    alarmed[:, -1] = False
    last_night = Nights(tonight.values[:, :-1], tonight.stderrs[:, :-1], alarmed)
    then, now = (_baselines(nights, baseline_nights) for nights in (last_night, tonight))
    was_worse, was_sure = _are_threefold(last_night, then, baseline_nights)
    # A night that jumped without an alarm must not raise the baseline of the next.
    now = np.where(was_worse & ~tonight.alarmed[:, -2], np.fmin(then, now), now)
    is_worse, is_sure = _are_threefold(tonight, now, baseline_nights)
    for row in np.flatnonzero(is_worse).tolist():
        yield row, float(now[row]), bool(was_sure[row] and is_sure[row])


def _baselines(nights: Nights, length: int) -> np.ndarray:
    baseline = medians(nights.usable(nights.values)[:, -1 - length : -1])
    # A bad level that has become the baseline must not hide a relapse after a good night.
    lately = nights.values[:, -1 - length : -1]
    usual = medians(lately)
    was_back = (lately[:, -ADOPTED_AFTER:] < RECOVERED * usual[:, None]).any(axis=1)
    return np.where(was_back, np.fmin(baseline, usual), baseline)


def _are_threefold(
    nights: Nights, baselines: np.ndarray, length: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return which rows are so tonight, and which of those surely."""
    # The variance of a median is π / 2 times that of a mean.
    doubt = nights.noises * np.sqrt(np.pi / 2 / (nights.is_usable.sum(axis=1) - 1).clip(1, length))
    values, noise = nights.values[:, -1], np.maximum(nights.stderrs[:, -1], nights.noises)
    is_clear = values - baselines > _BEYOND_NOISE * np.hypot(noise, doubt)
    excess = np.where(is_clear & nights.can_be_judged(), values - THREEFOLD * baselines, -np.inf)
    return excess >= 0, excess >= _SURELY * np.hypot(noise, THREEFOLD * doubt)
