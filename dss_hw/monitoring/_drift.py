"""Whether tonight's values have left their recent baseline. docs/nightly.md gives the reasoning."""

import dataclasses
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dss_hw.monitoring._baselines import Nights, Series
from dss_hw.monitoring._comparison import THREEFOLD, Alarm, Panel, jumps
from dss_hw.monitoring._fluctuation import Expectation, medians
from dss_hw.protocols._metric_kinds import Worse

# Error rates and lifetimes fluctuate by a share of their size, and phases by radians.
_RELATIVE = Worse.UP, Worse.DOWN
_SHARE, _RADIANS = Expectation(0.12, 0.6, 0.05), Expectation(0.005, 1.2, 0.001)
# Before any data, the whole chip is taken to fluctuate by this share of what one part does.
_SHARED = 0.3
# The share of a family's false alarms that its median may raise.
_CHIPS_SHARE = 0.15
# The fewest series that have a median to follow, and the fewest that can be measured against it.
_LEAST_CHIP, _LARGE_CHIP = 3, 12
# On a night that has an alarm anyway, this chance is small enough to blame the whole chip.
_PLAUSIBLE = 0.03


class Verdict(NamedTuple):
    """A night's alarms, the whole chip's and then the clearest first.

    `worse` are the parts that are threefold worse than their baseline, but have no alarm.
    """

    alarms: list[Alarm]
    worse: list[Alarm]


def find_drift(series: Sequence[Series], false_alarms: float, baseline_nights: int) -> Verdict:
    """Judge tonight, so that at most about `false_alarms` of steady nights have an alarm."""
    families = _families(series, false_alarms, baseline_nights)
    kin = [family.panel.fluctuation for family in families if not family.is_lone]
    for fluctuation in kin:
        fluctuation.learn_from([other for other in kin if other is not fluctuation])
    moved = [family for family in families if family.has_moved()]
    if moved:
        moved = [f for f in families if f in moved or f.chips_alarm(_PLAUSIBLE)]
    chip = _clearest_first([a for family in moved for a in family.chips_alarm(_PLAUSIBLE)])
    parts: list[Alarm] = []
    worse: list[Alarm] = []
    for family in families:
        alarms = family.alarms(after_move=family in moved)
        named = {alarm.series for alarm in alarms}
        for one in family.threefold(after_move=family in moved):
            if one.series not in named:
                (alarms if one.kind == "lasting" else worse).append(one)
        # When the whole chip moves, a lone value such as an energy only follows it.
        (chip if moved and family.is_lone else parts).extend(alarms)
    whole = [dataclasses.replace(chip[0], also=tuple(chip[1:]))] if chip else []
    return Verdict(whole + _clearest_first(parts), _clearest_first(worse))


def _clearest_first(alarms: list[Alarm]) -> list[Alarm]:
    return sorted(alarms, key=lambda alarm: -alarm.significance)


def _families(series: Sequence[Series], budget: float, baseline_nights: int) -> list["_Family"]:
    """Share the false alarms equally among the families. Lone values count as one together."""
    members: dict[Hashable, list[int]] = {}
    for number, one in enumerate(series):
        members.setdefault(one.family, []).append(number)
    ready = {}
    for family, numbers in members.items():
        nights = Nights.of([series[number] for number in numbers])
        worse = Worse.EITHER_WAY if family is None else series[numbers[0]].worse
        nights = nights.inverted() if worse is Worse.DOWN else nights
        if worse is not Worse.EITHER_WAY:
            nights = nights.since_repairs(worse in _RELATIVE)
        if (rows := np.flatnonzero(nights.can_be_judged())).size:
            ready[family] = np.array(numbers)[rows], nights[rows], worse
    families = []
    for family, (places, nights, worse) in ready.items():
        groups = np.split(np.arange(len(places)), len(places) if family is None else 1)
        share = budget / (len(ready) * len(groups))
        families += [_Family(places[g], nights[g], worse, share, baseline_nights) for g in groups]
    return families


class _Family:
    """Series that fluctuate alike, and their median, which stands for the whole chip."""

    def __init__(
        self, numbers: np.ndarray, nights: Nights, worse: Worse, budget: float, baseline_nights: int
    ) -> None:
        self._numbers, self._worse, self._budget = numbers, worse, budget
        self._nights, self._baseline_nights = nights, baseline_nights
        self.is_lone = len(numbers) == 1
        is_relative = worse in _RELATIVE
        expected = _SHARE if is_relative else _RADIANS
        if worse is Worse.EITHER_WAY:
            unit = max(np.nanmax(nights.stderrs[:, :-1]), np.nanstd(nights.values[:, :-1]), 1e-12)
            expected = Expectation(unit / 2, 1.5, unit / 20)
        self._median = None
        if len(numbers) >= _LEAST_CHIP:
            self._median = _Median(nights, is_relative, expected, baseline_nights)
        # A large chip's common fluctuation is taken out. A small one's median is too noisy.
        common = self._median.course if self._median and len(numbers) >= _LARGE_CHIP else None
        self.panel = Panel(nights, is_relative, expected, baseline_nights, common)

    def has_moved(self) -> bool:
        """Whether the chip's median raises an alarm, or explains several that its parts raise."""
        if self.chips_alarm(self._budget * _CHIPS_SHARE):
            return True
        if not self.chips_alarm(_PLAUSIBLE):
            return False
        return len(self.alarms(after_move=False)) > len(self.alarms(after_move=True)) + 1

    def chips_alarm(self, chance: float) -> list[Alarm]:
        changes = self._median.changes(chance) if self._median else ()
        return [dataclasses.replace(a, is_whole_chip=True) for c in changes for a in self._alarm(c)]

    def alarms(self, *, after_move: bool) -> list[Alarm]:
        """After a move of the whole chip, only the parts that stand out from it."""
        chance = self._budget * (1 - _CHIPS_SHARE * bool(self._median)) / len(self._numbers)
        panel = self.panel
        if self._median and after_move:
            panel = panel.against(self._median.course)
        changes = panel.changes(chance, among_peers=after_move)
        return [alarm for change in changes for alarm in self._alarm(change)]

    def threefold(self, *, after_move: bool) -> Iterator[Alarm]:
        """Yield the parts that are threefold worse than their baseline.

        One that was so last night too is "lasting", unless the whole chip's move explains it.
        """
        if self._worse not in _RELATIVE:
            return
        common = self._median.course[-1] if self._median and after_move else 0
        for row, before, has_lasted in jumps(self._nights, self._baseline_nights):
            change = dataclasses.replace(self.panel.step(row), before=before)
            (alarm,) = self._alarm(change)
            is_lasting = has_lasted and change.after >= THREEFOLD * common * before
            yield dataclasses.replace(alarm, kind="lasting") if is_lasting else alarm

    def _alarm(self, change: Alarm) -> list[Alarm]:
        """Return a panel's change in the series' numbering and units, unless it is a gain."""
        before, after = change.before, change.after
        if self._worse is Worse.DOWN:
            before, after = (1 / max(rate, 1e-12) for rate in (before, after))
        if self._worse is Worse.AWAY_FROM_ZERO and before and -0.5 < after / before < 1:
            return []  # Someone tuned it.
        number = int(self._numbers[change.series])
        return [dataclasses.replace(change, series=number, before=before, after=after)]


class _Median:
    """A family's median. `course` is each night's factor, or offset, from the series' levels."""

    def __init__(
        self, nights: Nights, is_relative: bool, expected: Expectation, baseline_nights: int
    ) -> None:
        # A rate that is lost in its shot noise has no level to divide by.
        units = np.maximum(nights.levels, 2 * nights.noises) if is_relative else 1
        shifts = medians((nights.values.T - nights.levels) / units)
        is_told = np.isnan(nights.values).mean(axis=0) <= 0.5
        shifts[~is_told] = 0
        self.course = np.maximum(1 + shifts, 0.1) if is_relative else shifts
        self._unit = float(np.median(units))
        self._origin = float(np.median(nights.levels)) - self._unit * is_relative
        # The variance of a median is π / 2 times that of a mean.
        shrink = np.sqrt(np.pi / 2 / len(nights.levels))
        stderrs = np.full_like(shifts, shrink * np.median(nights.noises / units))
        alarmed = (nights.alarmed | np.isnan(nights.values)).all(axis=0) & is_told
        chip = Nights(np.where(is_told, self.course, np.nan)[None], stderrs[None], alarmed[None])
        chip = chip.since_repairs(is_relative)
        expected = Expectation(expected.usual * np.hypot(shrink, _SHARED), 1, expected.least / 2)
        is_ready = chip.can_be_judged().all()
        self._panel = Panel(chip, is_relative, expected, baseline_nights) if is_ready else None

    def changes(self, chance: float) -> Iterator[Alarm]:
        """Yield its change, if it has one, in the units of the series."""
        for change in self._panel.changes(chance) if self._panel else ():
            before, after = (self._origin + self._unit * x for x in (change.before, change.after))
            yield dataclasses.replace(change, before=before, after=after)
