"""Control circuits: the user's layers of CZ, with one-qubit gates that make the answer known.

Some qubits, of which no two share a CZ, are turned to |+⟩ and back. The others stay in |0⟩. No gate
then changes the state, so every bit should read 0. Unlike those of a mirrored or rounded circuit,
these strings stay light at any depth, so the control has a signal wherever the user's circuit does.
"""

import collections
import dataclasses
import enum
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import cirq
import networkx as nx
import numpy as np

from dss_hw.backends._requests import CONTROL, Purpose
from dss_hw.devices._layers import Factors, Layer, Layers
from dss_hw.devices._native import as_factor
from dss_hw.devices._preparation import Preparation
from dss_hw.mitigation._paths import main_letters, main_paths
from dss_hw.mitigation._zne import ScaleFactors
from dss_hw.observables._strings import PauliStrings
from dss_hw.planning._readings import Readings

_HADAMARD = (as_factor(cirq.unitary(cirq.H)),)
# A sweep of circuits with many different layers gets no more controls than this.
_MOST_CONTROLS = 3


class StringKind(enum.IntEnum):
    """What a control's string reads: one qubit, or a turned one together with its partners."""

    UNTURNED, TURNED, WITH_PARTNERS = range(3)


@dataclass(frozen=True, eq=False)
class Control:
    """The two control circuits of one point. The second turns other qubits than the first.

    Attributes:
        original: The user's preparation at that point.
    """

    point: int
    original: Preparation
    scale_factors: ScaleFactors

    def purposes(self, scale_factor: float) -> list[Purpose]:
        return [Purpose(CONTROL, number, scale_factor, self.point) for number in range(2)]

    @functools.cached_property
    def preparations(self) -> list[Preparation]:
        qubits = self.original.qubits
        return [Preparation.in_layers(self._layers(turned), qubits) for turned in self._turned]

    @functools.cached_property
    def strings(self) -> PauliStrings:
        """Parities of bits, all of which should be +1."""
        codes = np.zeros((len(self._reads), len(self.original.qubits)), np.uint8)
        for row, (_, qubits) in zip(codes, self._reads, strict=True):
            row[qubits] = 3
        return PauliStrings.from_codes(codes)

    @functools.cached_property
    def readings(self) -> Readings:
        """Each string is read once, by its own circuit."""
        starts, count = np.searchsorted([k for k, _ in self._reads], range(3)), len(self._reads)
        return Readings(starts, np.arange(count), np.ones(count, np.int8), self.strings.z, count)

    @functools.cached_property
    def kinds(self) -> np.ndarray:
        is_turned = [qubits[0] in self._turned[k] for k, qubits in self._reads]
        return np.where(self.strings.weights() > 1, StringKind.WITH_PARTNERS, is_turned)

    @functools.cached_property
    def alone(self) -> np.ndarray:
        """For each string, the one that reads its first qubit alone."""
        starts = self.readings.starts
        return np.array([starts[k] + qubits[0] for k, qubits in self._reads])

    @functools.cached_property
    def growth(self) -> np.ndarray:
        """As in `Paths`."""
        each = [main_paths(state.layers, self.strings).growth for state in self.preparations]
        return np.choose(self.readings.circuit, each)

    def is_same_as(self, layers: Layers) -> bool:
        """Whether a circuit is one of these, but for Paulis and its last turns."""
        return any(_outline(state.layers) == _outline(layers) for state in self.preparations)

    @functools.cached_property
    def _meetings(self) -> dict[int, list[tuple[int, int]]]:
        """For each qubit, the layer and the partner of each of its CZs."""
        meetings = collections.defaultdict(list)
        for number, layer in enumerate(self.original.layers.layers):
            for a, b in layer.pairs:
                meetings[a].append((number, b))
                meetings[b].append((number, a))
        return meetings

    @functools.cached_property
    def _turned(self) -> list[dict[int, int]]:
        """For each circuit, the qubits that go to |+⟩, and the layer before which each does."""
        graph = nx.empty_graph(len(self.original.layers.qubits))
        graph.add_edges_from(pair for layer in self.original.layers.layers for pair in layer.pairs)
        colours = nx.greedy_color(graph, "connected_sequential_bfs")
        measured = range(len(self.original.qubits))
        by_colour = [[q for q in measured if colours[q] == colour] for colour in range(2)]
        return [{qubit: self._start(qubit) for qubit in qubits} for qubits in by_colour]

    def _start(self, qubit: int) -> int:
        """If a qubit's CZs cancel in pairs it sits out the first, so that its X gains weight."""
        if self._meetings[qubit] and not self._partners(qubit, 0):
            return self._meetings[qubit][0][0] + 1
        return 0

    def _partners(self, qubit: int, start: int) -> list[int]:
        """Return those that it meets an odd number of times from that layer on."""
        others = [other for number, other in self._meetings[qubit] if number >= start]
        return [other for other, times in collections.Counter(others).items() if times % 2]

    @functools.cached_property
    def _reads(self) -> list[tuple[int, list[int]]]:
        """The circuit and the qubits of each string."""
        size, reads = len(self.original.qubits), []
        for number, turned in enumerate(self._turned):
            reads += [(number, [qubit]) for qubit in range(size)]
            for qubit, start in turned.items():
                if partners := [other for other in self._partners(qubit, start) if other < size]:
                    reads.append((number, [qubit, *partners]))
        return reads

    def _layers(self, turned: dict[int, int]) -> Layers:
        original = self.original.layers
        qubits = range(len(original.qubits))
        layers = []
        for number, layer in enumerate(original.layers):
            turns: list[Factors] = [_HADAMARD if turned.get(q) == number else () for q in qubits]
            layers.append(Layer(turns, layer.pairs, layer.waits))
        last_turns: list[Factors] = [_HADAMARD if qubit in turned else () for qubit in qubits]
        return dataclasses.replace(original, layers=layers, last_turns=last_turns)


def controlling_points(preparations: Sequence[Preparation]) -> list[int]:
    """Return for each point the one whose control serves it: the same layers, or about as many."""
    shapes = [tuple(tuple(layer.pairs) for layer in state.layers.layers) for state in preparations]
    distinct = sorted(filter(None, dict.fromkeys(shapes)), key=len)
    count = _MOST_CONTROLS
    places = {math.ceil(len(distinct) * n / count) - 1 for n in range(1, count + 1)}
    chosen = [shapes.index(distinct[place]) for place in sorted(places, reverse=True)]

    def nearest(shape: tuple[object, ...]) -> int:
        return min(chosen, key=lambda p: (shapes[p] != shape, abs(len(shapes[p]) - len(shape))))

    return list(map(nearest, shapes))


def _outline(layers: Layers) -> list[object]:
    letters = [[main_letters(turn) for turn in layer.turns] for layer in layers.layers]
    turns = [
        [(image.tolist(), shares.round(6).tolist()) for image, shares in row] for row in letters
    ]
    return [turns, [layer.pairs for layer in layers.layers]]
