"""A round's circuits in the order of running, cut into jobs."""

import collections
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from dss_hw.backends._requests import Purpose
from dss_hw.devices._capacity import Limits
from dss_hw.devices._costs import Clock

# A job is cut when it lasts this many times its own overhead, or this long: what a failure loses.
_JOB_IN_OVERHEADS, _SHORTEST_JOB, _LONGEST_JOB = 50, 10, 600
# Repetitions that hold less than this share or number of shots go as one job, in the middle.
_MINOR_SHARE, _MINOR_SHOTS = 0.05, 2000
# A gate takes up to about so much of a job's message.
_GATE_BYTES = 60
# Where jobs cost nothing, small ones are saved sooner and spread better over workers.
_FREE_JOB = Limits(circuits=128, shots=1_000_000)
_GOLDEN = (math.sqrt(5) - 1) / 2


class Slot(NamedTuple):
    """A circuit request, before its twirl is drawn."""

    purpose: Purpose
    unit: int
    twin: int
    shots: int


Schedule = list[list[Slot]]


class Order(NamedTuple):
    """Shots for one purpose, in circuits of so many repetitions as far as they divide evenly.

    Attributes:
        twins: The circuits in a unit.
    """

    shots: int
    repetitions: int
    twins: int


@dataclass(frozen=True)
class Scheduler:
    """Puts orders in the order of running, and cuts them into jobs.

    Attributes:
        moments: The length of each purpose's circuits.
    """

    clock: Clock
    limits: Limits
    moments: Mapping[Purpose, int]

    def batches(self, orders: Mapping[Purpose, Order]) -> Schedule:
        """Return the quicker of two ways to run what equal repetitions leave over."""
        ways: list[Callable[[int], list[int]]] = [lambda rest: [rest] if rest else []]
        if sum(shots % (size * twins) > 0 for shots, size, twins in orders.values()) > 2:
            ways.append(_powers_of_two)
        return min((self._arranged(self._units(orders, way)) for way in ways), key=self.seconds)

    def one_by_one(self, shots: Mapping[Purpose, int]) -> Schedule:
        """Run each circuit once with all its shots, where jobs cost nothing."""
        jobs: Schedule = []
        room, most = 0, min(self.limits.circuits, _FREE_JOB.circuits)
        for purpose, left in shots.items():
            while left:
                if not room or len(jobs[-1]) == most:
                    jobs.append([])
                    room = min(self.limits.shots, _FREE_JOB.shots)
                part = min(left, room)
                jobs[-1].append(Slot(purpose, 0, 0, part))
                left, room = left - part, room - part
        return jobs

    def seconds(self, schedule: Schedule) -> float:
        return sum(map(self._seconds, schedule))

    def _seconds(self, batch: Sequence[Slot]) -> float:
        moments = sum(self.moments[slot.purpose] for slot in batch) // len(batch)
        return self.clock.batch(len(batch), moments, batch[0].shots)

    def _units(
        self, orders: Mapping[Purpose, Order], split: Callable[[int], list[int]]
    ) -> dict[int, list[list[Slot]]]:
        """Return the units by their repetitions, with each purpose's spread evenly."""
        timed: dict[int, list[tuple[float, list[Slot]]]] = collections.defaultdict(list)
        for place, (purpose, (shots, repetitions, circuits)) in enumerate(orders.items()):
            repetitions = min(repetitions, self.limits.shots)
            whole, rest = divmod(shots, circuits * repetitions)
            sizes = [(repetitions, circuits)] * whole
            sizes += [(part, circuits) for part in split(rest // circuits)]
            if rest % circuits:
                sizes.append((rest % circuits, 1))
            offset = (place * _GOLDEN + 0.5) % 1
            for unit, (size, twins) in enumerate(sizes):
                time = (unit + offset) / whole if unit < whole else offset
                slots = [Slot(purpose, unit, t, size) for t in range(twins)]
                # Two pairs go one near the round's ends and one near its middle, which also
                # cancels most of a drift that bends.
                halves = [(time / 2, slots[:2]), (1 - time / 2, slots[2:])]
                timed[size] += halves if twins > 2 else [(time, slots)]
        return {size: [unit for _, unit in sorted(units)] for size, units in timed.items()}

    def _arranged(self, by_size: Mapping[int, list[list[Slot]]]) -> Schedule:
        """Mirror each unit's twins about the round's middle, so that a steady drift cancels."""
        shots = {size: size * sum(map(len, units)) for size, units in by_size.items()}
        forward: list[Slot] = []
        backward: list[Slot] = []
        for size in sorted(by_size, key=lambda size: (-shots[size], size)):
            first = [slot for unit in by_size[size] for slot in unit[::2]]
            second = [slot for unit in by_size[size] for slot in unit[1::2]]
            if shots[size] < max(_MINOR_SHARE * sum(shots.values()), _MINOR_SHOTS):
                forward += first + second[::-1]
            else:
                forward, backward = forward + first, backward + second
        runs = itertools.groupby(forward + backward[::-1], key=lambda slot: slot.shots)
        return [job for _, run in runs for job in self._cut(run)]

    def _cut(self, slots: Iterable[Slot]) -> Iterator[list[Slot]]:
        batch = list(slots)
        most = min(self.limits.circuits, self.limits.shots // batch[0].shots)
        longest = min(max(_JOB_IN_OVERHEADS * self.clock.job, _SHORTEST_JOB), _LONGEST_JOB)
        count = max(math.ceil(len(batch) / most), round(self._seconds(batch) / longest), 1)
        gates = 0.75 * self.clock.width * sum(self.moments[slot.purpose] for slot in batch)
        by_size = math.ceil(gates / (self.limits.gate_bytes / _GATE_BYTES))
        count = min(max(count, by_size), len(batch))
        ends = [len(batch) * i // count for i in range(count + 1)]
        return (batch[start:stop] for start, stop in itertools.pairwise(ends))


def _powers_of_two(number: int) -> list[int]:
    return [1 << bit for bit in range(number.bit_length()) if number >> bit & 1]
