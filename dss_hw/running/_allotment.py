"""Sharing a budget among a plan's settings and the calibration, as the next round of a run."""

import bisect
import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from dss_hw import _limits
from dss_hw._errors import InputError
from dss_hw.backends._requests import SETTING, Purpose
from dss_hw.circuits._gates import waits_in
from dss_hw.devices._capacity import Limits
from dss_hw.devices._costs import Clock, Cost
from dss_hw.devices._preparation import Preparations
from dss_hw.mitigation._demand import calibration_shares
from dss_hw.mitigation._method import Method
from dss_hw.mitigation._methods import cal_circuits_of
from dss_hw.planning._circuits import moment_count
from dss_hw.planning._plan_data import PlanData
from dss_hw.planning._timing import LEAST_REPETITIONS, LEAST_UNITS, MOST_UNITS, Shape, Timing
from dss_hw.running._schedule import Order, Schedule, Scheduler

_T = TypeVar("_T")

LEAST_CALIBRATION_SHOTS = 2 * LEAST_REPETITIONS


class TooLittleTimeError(InputError):
    """A budget is below the `least` seconds that would do."""

    def __init__(self, least: float, remark: str = "") -> None:
        scale = 10 ** max(0, math.floor(math.log10(least)) - 2)
        super().__init__(
            f"That is too little device time{remark}: the circuits and their calibration need "
            f"seconds={math.ceil(least / scale) * scale:.0f} or more."
        )
        self.least, self._remark = least, remark

    def __reduce__(self) -> tuple[type, tuple[float, str]]:
        return type(self), (self.least, self._remark)


@dataclass(frozen=True)
class Allotment:
    """A round's jobs, and their time.

    Attributes:
        seconds: On a processor, also where `schedule` is simplified for a simulator.
    """

    schedule: Schedule
    seconds: float

    @property
    def cost(self) -> Cost:
        slots = [slot for job in self.schedule for slot in job]
        shots = sum(slot.shots for slot in slots if slot.purpose.is_setting)
        others = sum(slot.shots for slot in slots) - shots
        return Cost(len(self.schedule), len(slots), shots, others, self.seconds)

    def shots(self, settings: int) -> np.ndarray:
        """Return each setting's, over all points of a sweep."""
        totals = np.zeros(settings, np.int64)
        for slot in itertools.chain.from_iterable(self.schedule):
            if slot.purpose.is_setting:
                totals[slot.purpose.number] += slot.shots
        return totals


# The most circuits that a point gets, and their allotment at some number of repetitions.
Circuits = tuple[int, Callable[[int], Allotment]]


class Task(NamedTuple):
    """What a budget is to be spent on."""

    plan: PlanData
    preparations: Preparations
    methods: Sequence[Method]
    limits: Limits
    calibration_shots: int | None


def timing_of(preparations: Preparations, seconds: float | None = None) -> Timing:
    width = len(preparations.qubits) + len(preparations.spare_qubits)
    timing = Timing.on(preparations.device, width, len(preparations.longest.circuit), seconds)
    clock, longest = timing.clock, preparations.longest
    if clock.rates.moment and waits_in(longest.circuit):
        # A wait is one moment, however long it lasts.
        moment = max(clock.rates.moment, longest.nanos / 1e9 / len(longest.circuit))
        clock = Clock(dataclasses.replace(clock.rates, moment=moment), width)
    return dataclasses.replace(timing, clock=clock, points=len(preparations))


class Allotter:
    """Turns a budget into a round's schedule.

    `earlier` is always the shots that each setting has had, at the average point of a sweep.
    """

    def __init__(self, task: Task) -> None:
        plan, preparations, methods, limits, self._calibration_shots = task
        self._plan, self._preparations, self._methods = plan, preparations, methods
        self._timing, cal_circuits = timing_of(preparations), cal_circuits_of(methods)
        self._settings = [Purpose(SETTING, k) for k in range(len(plan.cliffords))]
        self._cal_circuits = [circuit.purpose for circuit in cal_circuits]
        self._shape = Shape(plan.depth, len(cal_circuits))
        rng = np.random.default_rng(0)
        moments = self._moments()
        moments |= {p.purpose: moment_count(p.draw(rng), plan.device) for p in cal_circuits}
        limits = limits.on(self._timing.clock.width)
        self._scheduler = Scheduler(self._timing.clock, limits, moments)

    def for_shots(self, shots: int, earlier: np.ndarray, *, batched: bool) -> Allotment:
        plan, is_batched = self._plan, batched or bool(self._methods)
        options = self._as_planned(shots, earlier)
        if is_batched and (earlier.any() or shots > plan.total_shots):
            options = self._in_units(shots, earlier) or options
        best = min((self._allotment(*option) for option in options), key=lambda a: a.seconds)
        if is_batched:
            return best
        each = dict(zip(self._settings, options[0][0].tolist(), strict=True))
        schedule = self._scheduler.one_by_one(self._at_every_point(each))
        return dataclasses.replace(best, schedule=schedule)

    def for_seconds(self, seconds: float, earlier: np.ndarray) -> Allotment:
        """Return the allotment with the most repetitions that fit the time."""
        circuits, make = self._circuits_for(seconds, earlier)
        at = functools.cache(make)
        most = (_limits.SHOTS // self._timing.points - int(earlier.sum())) // circuits
        # The limit on a job also caps one circuit's repetitions.
        choices = range(LEAST_REPETITIONS, min(most, self._scheduler.limits.shots // 2) + 1)
        if not choices or at(choices[0]).seconds > seconds:
            raise TooLittleTimeError(at(LEAST_REPETITIONS).seconds)
        fitting = bisect.bisect(choices, False, key=lambda each: at(each).seconds > seconds)
        return at(choices[fitting - 1])

    def first_round(self, seconds: float | None) -> Allotment:
        """Return it as a processor would get it: for a time, or else for the plan's shots."""
        if seconds is None:
            return self.for_shots(self._plan.total_shots, 0 * self._plan.shots, batched=True)
        return self.for_seconds(seconds, 0 * self._plan.shots)

    def least(
        self, earlier: np.ndarray | None = None, repetitions: int = LEAST_REPETITIONS
    ) -> Allotment:
        """Return the round with the fewest circuits, by default as a first one."""
        _, make = self._circuits_for(0, 0 * self._plan.shots if earlier is None else earlier)
        return make(repetitions)

    def _circuits_for(self, seconds: float, earlier: np.ndarray) -> Circuits:
        """Keep the planned repetitions as far as the time allows."""
        plan, usual = self._plan, self._plan.repetitions or self._ideal
        planned = np.maximum(plan.shots // (2 * usual), 1)
        scale = seconds / self._allotment(2 * usual * planned, usual).seconds
        wanted = min(max(round(scale * planned.sum()), LEAST_UNITS), MOST_UNITS)
        if earlier.any():
            units = apportioned(wanted, self._owed(2 * usual * wanted, earlier))
        else:
            units = self._grown(planned, wanted - planned.sum() if scale > 2 else 0, seconds)
        return 2 * int(units.sum()), lambda r: self._allotment(2 * r * units, r)

    def _grown(self, planned: np.ndarray, more: int, seconds: float) -> np.ndarray:
        """Add units, but fewer where rounding or a further job would overrun the time."""
        while more > 0:
            units = planned + apportioned(more, planned)
            if self._allotment(2 * LEAST_REPETITIONS * units, LEAST_REPETITIONS).seconds <= seconds:
                return units
            more = 9 * more // 10
        return planned

    def retimed(self, allotment: Allotment) -> Allotment:
        """Return another allotter's schedule, with its seconds by this one's rates."""
        return Allotment(allotment.schedule, self._scheduler.seconds(allotment.schedule))

    @functools.cached_property
    def _ideal(self) -> int:
        return self._timing.ideal_repetitions(self._shape)

    def amplification(self, point: int) -> float:
        """About a result's error over that of the same shots with the preparation uncorrected."""
        return 1.0

    def _moments(self) -> dict[Purpose, int]:
        """The length of every circuit that prepares a state."""
        lengths = [moment_count(clifford, self._plan.device) for clifford in self._plan.cliffords]
        return {
            Purpose(SETTING, k, scale_factor, point): start + length
            for point in range(len(self._preparations))
            for scale_factor, start in self._preparation_moments(point).items()
            for k, length in enumerate(lengths)
        }

    def _preparation_moments(self, point: int) -> dict[float, int]:
        """By scale factor."""
        state = self._preparations[point]
        return {1: len(state.body if self._methods else state.circuit)}

    def _at_every_point(self, amounts: dict[Purpose, _T]) -> dict[Purpose, _T]:
        points = range(self._timing.points)
        return {p.at(n): amount for n in points for p, amount in amounts.items()}

    def _as_planned(self, shots: int, earlier: np.ndarray) -> list[tuple[np.ndarray, int]]:
        """Return each setting's exact share, with repetitions that may suit them."""
        plan = self._plan
        if earlier.any():
            each = apportioned(shots, self._owed(shots, earlier))
        else:
            each = plan.shots + apportioned(shots - plan.total_shots, plan.shots)
        if plan.repetitions and shots == plan.total_shots:
            return [(each, min(plan.repetitions, self._most_repetitions(shots)))]
        if not self._methods:
            return [(each, -(-int(n) // 2)) for n in {each[each > 0].min(), each.max()}]
        most = min(self._ideal, self._most_repetitions(shots))
        return [(each, max(most // divisor, 1)) for divisor in (1, 2, 4)]

    def _in_units(self, shots: int, earlier: np.ndarray) -> list[tuple[np.ndarray, int]]:
        """Return shares that are whole units, but for one remainder; or none if they do not fit."""
        plan = self._plan
        usual = plan.repetitions or plan.total_shots / (4 * len(plan.shots))
        grown = min(usual * math.sqrt(max(shots / plan.total_shots, 1)), max(usual, self._ideal))
        per_twirl = max(1, min(int(grown), self._most_repetitions(shots)))
        count = min(shots // (2 * per_twirl), MOST_UNITS)
        if not count:
            return []
        repetitions = shots // (2 * count)
        least = -(-plan.shots // (2 * repetitions)) * (not earlier.any())
        if least.sum() > count:
            return []
        owed = np.maximum(self._owed(shots, earlier) / (2 * repetitions) - least, 1e-9)
        each = 2 * repetitions * (least + apportioned(count - least.sum(), owed))
        each[each.argmax()] += shots - each.sum()
        return [(each, repetitions)]

    def _most_repetitions(self, shots: int) -> int:
        return max(shots // (2 * LEAST_UNITS), 1) if self._methods else shots

    def _owed(self, shots: int, earlier: np.ndarray) -> np.ndarray:
        """What each setting lacks of the plan's proportions, once `shots` more are taken."""
        scale = (earlier.sum() + shots) / self._plan.total_shots
        return np.maximum(self._plan.shots * scale - earlier, 0)

    def _allotment(self, shots: np.ndarray, repetitions: int) -> Allotment:
        twins = 2 if self._methods else 1
        each = repetitions * 2 // twins
        orders = {
            p: Order(n, each, twins) for p, n in zip(self._settings, shots.tolist(), strict=True)
        }
        return self._with_calibration(self._at_every_point(orders), repetitions)

    def _with_calibration(self, orders: dict[Purpose, Order], repetitions: int) -> Allotment:
        each_point = sum(order.shots for order in orders.values()) / self._timing.points
        shots = round(self._timing.calibration_growth * each_point)
        if self._methods:
            orders |= zip(self._cal_circuits, self._calibration(shots, repetitions), strict=True)
        schedule = self._scheduler.batches(orders)
        return Allotment(schedule, self._scheduler.seconds(schedule))

    def _calibration(self, shots: int, repetitions: int) -> list[Order]:
        """Give each calibration circuit whole units, with the data's repetitions if those suit."""
        asked, count = self._calibration_shots, len(self._cal_circuits)
        if asked is None:
            repetitions = max(repetitions, LEAST_REPETITIONS)
            units = np.maximum(np.round(self._shares * (shots / (2 * repetitions))), 1)
            # The first, readout's, bears on every reading, and must show its own scatter.
            units[0] = max(units[0], 2)
            return [Order(2 * repetitions * int(n), repetitions, 2) for n in units]
        asked = max(asked, LEAST_CALIBRATION_SHOTS * count)
        repetitions = max(min(repetitions, asked // (4 * count)), LEAST_REPETITIONS)
        units = 1 + apportioned(asked // (2 * repetitions) - count, self._shares)
        each = 2 * repetitions * units
        each[0] += asked - each.sum()
        return [Order(n, repetitions, 2) for n in each.tolist()]

    @functools.cached_property
    def _shares(self) -> np.ndarray:
        return calibration_shares(self._plan, self._methods, self._timing.gate_error)


def apportioned(total: int, shares: np.ndarray) -> np.ndarray:
    if not total:
        return np.zeros(len(shares), int)
    return np.diff(np.round(np.cumsum(shares) * (total / shares.sum())), prepend=0).astype(int)
