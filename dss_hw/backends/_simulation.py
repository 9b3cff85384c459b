"""The default back end: a built-in simulator for each state that a job prepares."""

import functools
from collections.abc import Sequence
from typing import Self

import numpy as np

from dss_hw._progress import progress_bar
from dss_hw._seeds import Seed, spawned
from dss_hw.backends._backend import Backend, BackendOptions, Ready, Sampled
from dss_hw.backends._receipts import ReceiptFile
from dss_hw.backends._requests import CircuitRequest
from dss_hw.backends._simulator import (
    simulator_for,
)
from dss_hw.devices._device import traits_of
from dss_hw.devices._preparation import Preparation, Preparations


class Simulation(Backend):
    """Holds one state's simulator at a time, since a prepared state can take gigabytes."""

    def __init__(self, preparations: Preparations, ideal: bool) -> None:
        self._preparations, self._ideal = preparations, ideal
        self.limits = traits_of(preparations.device).limits
        descriptions: dict[str, None] = {}
        for point in preparations:
            simulator = simulator_for(point, ideal)
            descriptions[simulator.description] = None
        self.description = ", or ".join(descriptions)
        self.is_noisy, self.is_ideal = simulator.is_noisy, not simulator.is_noisy
        self._lone = simulator if len(preparations) == 1 else None

    @classmethod
    def offer(cls, preparations: Preparations, options: BackendOptions) -> Self:
        return cls(preparations, options.ideal)

    def release(self) -> None:
        self._lone = self._lone and simulator_for(self._preparations[0], self._ideal)

    def check_preparations(self) -> None:
        for point in self._preparations:
            (self._lone or simulator_for(point, self._ideal)).check_preparation()

    def built(
        self, requests: Sequence[CircuitRequest], seed: Seed, receipts: ReceiptFile | None
    ) -> Ready:
        return functools.partial(self._sample, requests, seed)

    def _sample(self, requests: Sequence[CircuitRequest], seed: Seed) -> Sampled[list[np.ndarray]]:
        points = self._preparations
        places: dict[Preparation, list[int]] = {}
        for place, request in enumerate(requests):
            places.setdefault(request.preparation or points[0], []).append(place)
        if self._lone and list(places) == [points[0]]:
            return Sampled(self._lone.sample(requests, seed))
        bits: dict[int, np.ndarray] = {}
        with progress_bar("Points", len(places), show=False) as advance:
            for state, where in places.items():
                point = requests[where[0]].purpose.point
                path = (point,) if state is points[point] else (point, where[0])
                simulator = self._lone if state is points[0] else None
                simulator = simulator or simulator_for(state, self._ideal)
                taken = simulator.sample([requests[i] for i in where], spawned(seed, *path))
                bits.update(zip(where, taken, strict=True))
                advance(1)
        return Sampled([bits[place] for place in range(len(requests))])
