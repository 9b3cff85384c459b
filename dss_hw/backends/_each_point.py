"""A sweep on the built-in simulators, each of which prepares one state."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from dss_hw.backends._backend import Backend
from dss_hw.backends._jobs import Bench, Job


class EachPoint(Backend):
    """Holds one point's simulator at a time, since a prepared state can take gigabytes."""

    def __init__(self, bench: Bench, simulator_for: Callable[[Bench], Backend]) -> None:
        self._bench, self._simulator_for = bench, simulator_for
        descriptions: dict[str, None] = {}
        for point in bench.points:
            simulator = simulator_for(point)
            descriptions[simulator.description] = None
        self.description = ", or ".join(descriptions)
        self.is_noisy, self.is_ideal = simulator.is_noisy, simulator.is_ideal

    def check_preparation(self) -> None:
        for point in self._bench.points:
            self._simulator_for(point).check_preparation()

    def sample(self, jobs: Sequence[Job], seed: np.random.SeedSequence) -> list[np.ndarray]:
        def point_of(place: int) -> int:
            return jobs[place].purpose.point

        bits: dict[int, np.ndarray] = {}
        for point, group in itertools.groupby(sorted(range(len(jobs)), key=point_of), point_of):
            places, simulator = list(group), self._simulator_for(self._bench.points[point])
            own_seed = np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, point))
            bits |= zip(places, simulator.sample([jobs[i] for i in places], own_seed), strict=True)
        return [bits[place] for place in range(len(jobs))]
