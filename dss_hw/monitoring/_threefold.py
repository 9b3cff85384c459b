"""Rates that are threefold worse than their baseline, however usual such jumps are on a chip."""

from collections.abc import Iterator

import numpy as np

from dss_hw.monitoring._baselines import ADOPTED_AFTER, Nights
from dss_hw.monitoring._fluctuation import medians

THREEFOLD = 3
# Under this many times its old level, a rate has recovered.
RECOVERED = 2
# The rise must also be this many standard errors.
_BEYOND_NOISE = 3.5
# For an alarm, the factor itself must hold by so many standard errors on both nights.
_SURELY = 1.5


def jumps(tonight: Nights, baseline_nights: int) -> Iterator[tuple[int, float, bool]]:
    """Yield each row that is threefold worse, its baseline, and whether that has surely lasted."""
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
