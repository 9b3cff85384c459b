"""Whether tonight's values have left their recent baseline. docs/nightly.md gives the reasoning."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.special

LEAST_BASELINE = 3
# After this many alarms in a row, the new level is the baseline.
_ADOPTED_AFTER = 3
# Tonight alone finds steps. Longer stretches, against the oldest nights, find creep.
_WINDOWS = {1: 0.6, 3: 0.2, 7: 0.2}
_MEMORY = 60
# The tests rest on approximations, so they spend only this share of the allowed false alarms.
_MARGIN = 0.6

# Error rates scatter in proportion to their size, and are compared as log(rate + floor). Shot noise
# does not, so the floor is several standard errors: a bare logarithm would hide a rise out of it.
_LEAST_FLOOR, _FLOOR_STDERRS = 0.002, 4
# Before any data, rates are taken to scatter by 10% from night to night, with this many degrees of
# freedom. A series' own scatter is in turn drawn toward that of its family.
_USUAL_SCATTER, _USUAL_WEIGHT, _FAMILY_WEIGHT = 0.1, 4, 8


@dataclass(frozen=True, eq=False)
class Series:
    """One quantity, oldest night first and tonight last.

    Attributes:
        family: Error rates of one family share their scatter; None for any other value.
        alarmed: For each night before tonight.
    """

    family: str | None
    values: np.ndarray
    stderrs: np.ndarray
    alarmed: np.ndarray


@dataclass(frozen=True)
class Alarm:
    """Attributes:
    significance: In Gaussian standard deviations, before allowing for the number of tests.
    """

    series: int
    kind: str
    before: float
    after: float
    significance: float


def find_drift(series: Sequence[Series], false_alarms: float, baseline_nights: int) -> list[Alarm]:
    """Return the alarms, clearest first. At most `false_alarms` of steady nights have any."""
    families: dict[str | None, dict[int, _Track]] = {}
    for number, one in enumerate(series):
        if len((track := _Track(one)).past) >= LEAST_BASELINE:
            families.setdefault(one.family, {})[number] = track
    alarms = []
    for family, tracks in families.items():
        level = _MARGIN * false_alarms / (len(families) * len(tracks))
        spreads = (
            _family_spreads(list(tracks.values())) if family else map(_own_spread, tracks.values())
        )
        for (number, track), (spread, freedom) in zip(tracks.items(), spreads, strict=True):
            for window, change, before, after in track.changes(baseline_nights):
                # Only a rising error is an alarm; any other value may move either way.
                tail = scipy.special.stdtr(freedom, -(change if family else abs(change)) / spread)
                if tail * (1 if family else 2) < level * _WINDOWS[window]:
                    significance = float(-scipy.special.ndtri(max(tail, 1e-300)))
                    kind = "step" if window == 1 else "creep"
                    alarms.append(Alarm(number, kind, before, after, significance))
                    break
    return sorted(alarms, key=lambda alarm: -alarm.significance)


class _Track:
    """A series' usable nights, on the scale on which they are compared."""

    def __init__(self, series: Series) -> None:
        start, streak = 0, 0
        is_kept = np.append(~series.alarmed, True)
        for night, alarmed in enumerate(series.alarmed):
            streak = streak + 1 if alarmed else 0
            if streak == _ADOPTED_AFTER:
                start, streak = night + 1 - streak, 0
                is_kept[start : night + 1] = True
        nights = (start + np.flatnonzero(is_kept[start:]))[-_MEMORY:]
        self._values = self._scaled = series.values[nights]
        squared_errors = series.stderrs[nights] ** 2
        self.shot_variance = float(squared_errors.mean())
        if series.family:
            floor = max(_LEAST_FLOOR, _FLOOR_STDERRS * math.sqrt(squared_errors.mean()))
            level = self._values.clip(0) + floor
            self._scaled = np.log(level)
            # At the baseline's level: under no drift, tonight's shot noise is the same.
            self.shot_variance = float(
                squared_errors[:-1].sum() * (len(level) - 1) / (level[:-1].sum() or 1) ** 2
            )
        self.past = self._scaled[:-1]

    @property
    def variance(self) -> float:
        """From successive differences, which a slow trend hardly inflates."""
        return float(np.mean(np.diff(self.past) ** 2) / 2)

    @property
    def freedom(self) -> float:
        return 2 * (len(self.past) - 1) ** 2 / (3 * len(self.past) - 4)

    def changes(self, baseline_nights: int) -> Iterator[tuple[int, float, float, float]]:
        """Yield each window, its change in units of one night's spread, and the values compared."""
        for window in _WINDOWS:
            earlier = np.arange(len(self._scaled) - window)
            earlier = earlier[-baseline_nights:] if window == 1 else earlier[:baseline_nights]
            if len(earlier) >= LEAST_BASELINE:
                change = self._scaled[-window:].mean() - self._scaled[earlier].mean()
                before, after = self._values[earlier].mean(), self._values[-window:].mean()
                scaled = change / math.sqrt(1 / window + 1 / len(earlier))
                yield window, scaled, float(before), float(after)


def _own_spread(track: _Track) -> tuple[float, float]:
    return math.sqrt(max(track.variance, track.shot_variance, 1e-24)), track.freedom


def _family_spreads(tracks: Sequence[_Track]) -> Iterator[tuple[float, float]]:
    """Give each series its shot noise plus the family's scatter, or more if it has shown more."""
    freedoms = np.array([track.freedom for track in tracks])
    excess = np.array([track.variance - track.shot_variance for track in tracks])
    # Series with little shot noise say most about the scatter, and no wild one should set it.
    expected = np.array([track.shot_variance for track in tracks]) + max(
        np.median(excess), _USUAL_SCATTER**2
    )
    weights = freedoms * (expected.min() / expected) ** 2
    pooled = weights @ np.minimum(excess, 8 * expected) + _USUAL_WEIGHT * _USUAL_SCATTER**2
    scatter = max(pooled / (weights.sum() + _USUAL_WEIGHT), _USUAL_SCATTER**2 / 4)
    for track, freedom, own in zip(tracks, freedoms, excess, strict=True):
        blended = (freedom * own + _FAMILY_WEIGHT * scatter) / (freedom + _FAMILY_WEIGHT)
        yield math.sqrt(track.shot_variance + max(scatter, blended)), freedoms.sum() + _USUAL_WEIGHT
