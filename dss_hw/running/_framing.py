"""From a schedule's slots to jobs. Each unit's frames follow from the run's seed alone."""

from collections.abc import Sequence

import numpy as np

from dss_hw.backends._jobs import Job
from dss_hw.devices._layers import Layers
from dss_hw.mitigation._method import Probe
from dss_hw.mitigation._twirling import preparation_frames, twirled_pair
from dss_hw.planning._blueprint import Blueprint
from dss_hw.running._schedule import Slot


class Framer:
    """With no probes there is no twirl. With each point's `layers`, the preparation has one too.

    Twins may run on either side of an interruption, so how a seed gives frames must never change.
    """

    def __init__(
        self,
        plan: Blueprint,
        probes: Sequence[Probe],
        layers: Sequence[Layers],
        seed: np.random.SeedSequence,
    ) -> None:
        self._plan, self._layers, self._seed = plan, layers, seed
        self._probes = {probe.purpose: (place, probe) for place, probe in enumerate(probes, 1)}

    def job(self, slot: Slot) -> Job:
        purpose, rotations = slot.purpose, self._plan.rotations
        if not self._probes:
            return Job(purpose, rotations[purpose.number], slot.shots, unit=slot.unit)
        place, probe = self._probes.get(purpose, (0, None))
        path = (place, purpose.number + purpose.point * len(rotations), slot.unit)
        if probe or not self._layers:
            rng = self._rng(*path)
            plain = probe.draw(rng) if probe else rotations[purpose.number]
            rotation, flips = twirled_pair(plain, rng)[slot.twin]
            return Job(purpose, rotation, slot.shots, flips, slot.unit, slot.twin)
        pair, twin = divmod(slot.twin, 2)
        rng = self._rng(*path, purpose.level, pair)
        rotation, flips = twirled_pair(rotations[purpose.number], rng)[twin]
        frames = preparation_frames(
            self._layers[purpose.point], purpose.level, slot.twin, self._rng(*path, purpose.level)
        )
        # These four differ by design far more than their mean errs, so none counts as a twin.
        return Job(purpose, rotation, slot.shots, flips, slot.unit, frames=frames)

    def _rng(self, *path: int) -> np.random.Generator:
        key = (*self._seed.spawn_key, *path)
        return np.random.default_rng(np.random.SeedSequence(self._seed.entropy, spawn_key=key))
