"""Groups of qubits that no gate joins to another, and the cheapest exact way to simulate each."""

import functools
import threading
from collections.abc import Iterable, Sequence

import networkx as nx
import numpy as np

from dss_hw.simulation import _density, _qsim
from dss_hw.simulation._channels import Channel, FusedChannel, Group, fused
from dss_hw.simulation._density import Density
from dss_hw.simulation._drawing import cumulative
from dss_hw.simulation._threads import NO_STOP, Sampling
from dss_hw.simulation._trajectories import Trajectories

# A group, as the smaller groups that it joins.
Parts = tuple[Group, ...]

_ZERO = np.array([1, 0], np.complex64)


class Prepared:
    """Qubits after some channels, or else in a given vector.

    `parts` are the groups that are entangled. The state of each is computed once.
    """

    def __init__(
        self, qubits: Group, channels: Sequence[Channel], vector: np.ndarray | None = None
    ) -> None:
        singles: list[Group] = [(qubit,) for qubit in qubits] if vector is None else [qubits]
        self._channels = {sum(parts, ()): acting for parts, acting in joined(singles, channels)}
        self.parts, self._vector = list(self._channels), vector
        self._blocks_of = functools.cache(lambda part: fused(self._channels[part]))
        self._vector_of = functools.cache(self._new_vector)
        self._densities: dict[Group, np.ndarray] = {}
        self._preparing = threading.Lock()

    def noiseless_chances(self, parts: Parts, gates: Sequence[Channel]) -> np.ndarray:
        """Return the cumulative chances of a group's outcomes after further gates."""
        start = _product(map(self._vector_of, parts)).ravel()
        return cumulative(abs(_qsim.evolve_vector(start, sum(parts, ()), gates)) ** 2)

    def noisy_chances(self, parts: Parts, channels: Sequence[Channel]) -> np.ndarray:
        start = functools.partial(self._density, parts)
        return Density(fused(channels), sum(parts, ()), start).chances(NO_STOP)

    def trajectories(self, parts: Parts, channels: Sequence[Channel]) -> Trajectories:
        return Trajectories(self._then(parts, channels), sum(parts, ()), self._vector)

    def cheapest(
        self, parts: Parts, channels: Sequence[Channel], shots: int, circuits: int
    ) -> Sampling:
        """Choose how to take noisy shots, when so many circuits begin with this state."""
        qubits, blocks = sum(parts, ()), self._then(parts, channels)
        ways: list[Sampling] = [Trajectories(blocks, qubits, self._vector)]
        if self._vector is None:
            ways.append(Density(blocks, qubits))
        if len(qubits) <= _density.WIDEST:
            cost = sum(_density.preparing_cost(self._blocks_of(part), part) for part in parts)
            start = functools.partial(self._density, parts)
            ways.append(Density(fused(channels), qubits, start, cost / circuits))
        return min(ways, key=lambda way: way.cost(shots))

    def _then(self, parts: Parts, channels: Sequence[Channel]) -> list[FusedChannel]:
        return fused([*(block for part in parts for block in self._blocks_of(part)), *channels])

    def _new_vector(self, part: Group) -> np.ndarray:
        if self._vector is not None:
            return self._vector.astype(np.complex64)
        zeros = _product(_ZERO for _ in part).ravel()
        return _qsim.evolve_vector(zeros, part, self._channels[part])

    def _density(self, parts: Parts, stop: np.ndarray) -> np.ndarray:
        with self._preparing:
            for part in (part for part in parts if part not in self._densities):
                if self._vector is None:
                    self._densities[part] = _density.prepared(self._blocks_of(part), part, stop)
                else:
                    self._densities[part] = _density.of_vector(self._vector)
        return _product(self._densities[part] for part in parts)


def joined(
    parts: Sequence[Group], channels: Sequence[Channel]
) -> list[tuple[Parts, list[Channel]]]:
    """Gather the parts that the channels connect, each group with its own channels."""
    part_of = {qubit: i for i, part in enumerate(parts) for qubit in part}
    sets = nx.utils.UnionFind(range(len(parts)))
    for qubits in {channel.qubits for channel in channels if len(channel.qubits) > 1}:
        sets.union(*(part_of[qubit] for qubit in qubits))
    groups: list[tuple[Parts, list[Channel]]] = [
        (tuple(parts[i] for i in members), []) for members in sorted(map(sorted, sets.to_sets()))
    ]
    inside = {qubit: acting for members, acting in groups for part in members for qubit in part}
    for channel in channels:
        inside[channel.qubits[0]].append(channel)
    return groups


def _product(states: Iterable[np.ndarray]) -> np.ndarray:
    return functools.reduce(np.multiply.outer, states)
