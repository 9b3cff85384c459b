"""Maps of a device, as shapes for the page to draw. The names of its parts give the geometry."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import matplotlib
import networkx as nx
import numpy as np

from dss_hw.protocols._metric_kinds import Kind, Worse
from dss_hw.protocols._results import Metric
from dss_hw.reporting._rows import in_rows
from dss_hw.reporting._style import spread_out

_GRID_NAME, _LINE_NAME = re.compile(r"q\((-?\d+),(-?\d+)\)"), re.compile(r"q\((-?\d+)\)")
# The page's units between neighbouring qubits.
PITCH = 50
# The darkest colour is for the worst part, kept between these multiples of the median: an even
# chip should not look bad, and one dead part should not make the other bad ones look good.
_DARKEST = 2, 4
_PALEST = 0.8

Place = tuple[float, float]


class Geometry:
    """Where a device's qubits and couplers lie on a map.

    Attributes:
        places: Of each qubit, in the page's units.
        ends: The qubits of each coupler.
        rows, columns: A grid's numbers, each with its place.
    """

    def __init__(self, qubits: Iterable[str], couplers: Iterable[str]) -> None:
        graph = nx.empty_graph(qubits)
        self.ends = {name: _ends_of(name, graph) for name in couplers}
        graph.add_edges_from(self.ends.values())
        self.rows: dict[int, float] = {}
        self.columns: dict[int, float] = {}
        cells = {name: _GRID_NAME.fullmatch(name) for name in graph}
        grid = {name: (int(cell[2]), int(cell[1])) for name, cell in cells.items() if cell}
        self.is_grid = len(grid) == len(graph)
        places = np.array(list((grid if self.is_grid else _without_grid(graph)).values()), float)
        places = PITCH * (places - places.min(axis=0) + 1)
        self.places = {n: (x, y) for n, (x, y) in zip(graph, places.round(1).tolist(), strict=True)}
        self.width, self.height = places.max(axis=0) + PITCH * (0.6 if self.is_grid else 1)
        if self.is_grid:
            for name, (column, row) in grid.items():
                self.columns[column], self.rows[row] = self.places[name]


def _ends_of(coupler: str, qubits: nx.Graph) -> tuple[str, str]:
    """Split "a-b". A qubit's name may have a dash of its own, as "q(-1,2)" does."""
    splits = [(coupler[: m.start()], coupler[m.end() :]) for m in re.finditer("-", coupler)]
    return max(splits, key=lambda ends: (sum(end in qubits for end in ends), ends[0].endswith(")")))


def _without_grid(graph: nx.Graph) -> dict[str, Place]:
    numbers = {name: int(found[1]) for name in graph if (found := _LINE_NAME.fullmatch(name))}
    is_numbered = len(numbers) == len(graph)
    if is_numbered and all(abs(numbers[a] - numbers[b]) == 1 for a, b in graph.edges):
        # A long line winds back and forth.
        first, width = min(numbers.values()), max(8, math.ceil(math.sqrt(2 * len(graph))))
        cells = {name: divmod(number - first, width) for name, number in numbers.items()}
        return {n: (width - 1 - x if y % 2 else x, 1.3 * y) for n, (y, x) in cells.items()}
    if is_numbered and (rows := in_rows(graph, numbers)):
        return {name: (1.2 * x, 1.3 * y) for name, (x, y) in rows.items()}
    places = np.array(list(spread_out(graph).values()))
    distances = np.linalg.norm(places[:, None] - places, axis=2) + np.diag([np.inf] * len(graph))
    nearest = max(np.quantile(distances.min(axis=1), 0.2, method="lower"), 1e-3)
    return dict(zip(graph, 1.4 * places / nearest, strict=True))


class Shades:
    """A scale of colours: pale up to the chip's median, and darker the worse a value is."""

    def __init__(self, kind: Kind, metrics: Sequence[Metric]) -> None:
        values, stderrs = np.array([(one.value, one.stderr) for one in metrics]).T
        self._kind, self._usual = kind, kind.usual(values)
        # Where that is lost in shot noise, the noise is what a value must stand out from.
        self._usual = max(self._usual, 2 * float(np.median(stderrs)), 1e-12)
        self._darkest = np.clip(kind.times_worse(values, self._usual).max(), *_DARKEST)

    def depth(self, value: float) -> float:
        """From 0 for the palest colour to 1 for the darkest, and beyond."""
        times = max(self._kind.times_worse(value, self._usual), _PALEST)
        return math.log(times / _PALEST) / math.log(self._darkest / _PALEST)

    def colours(self, value: float) -> tuple[str, str]:
        """Return the colour of a value, and one for text upon it."""
        return _colour(depth := self.depth(value)), "#fff" if depth > 0.62 else "#1c2530"

    def legend(self) -> list[tuple[str, str]]:
        """Return some colours, each with its value."""
        depths = np.linspace(0, 1, 6)
        times = _PALEST * (self._darkest / _PALEST) ** depths
        values = self._usual * (1 / times if self._kind.worse is Worse.DOWN else times)
        sign = "±" if self._kind.worse is Worse.AWAY_FROM_ZERO else ""
        return [
            (_colour(d), sign + brief(self._kind, v)) for d, v in zip(depths, values, strict=True)
        ]


def _colour(depth: float) -> str:
    return matplotlib.colors.to_hex(matplotlib.colormaps["YlOrRd"](min(float(depth), 1.0)))


def brief(kind: Kind, value: float) -> str:
    """Two digits, or a whole number, which is all that fits on a qubit."""
    if abs(shown := kind.factor * value) >= 10 or abs(shown) < 0.0005:
        return f"{shown:z.0f}"
    return f"{shown:#.2g}" if abs(shown) >= 0.01 else f"{shown:.3f}"


@dataclass(frozen=True)
class Mark:
    """How a qubit or coupler looks. One with no `colour` is drawn as not measured."""

    hover: str
    colour: str = ""
    ink: str = ""
    text: str = ""
    is_alarmed: bool = False


@dataclass(frozen=True)
class Map:
    """A device with marks on it. Unmarked parts are faint, and the last coupler is on top."""

    layout: Geometry
    qubits: Mapping[str, Mark] = field(default_factory=dict)
    couplers: Mapping[str, Mark] = field(default_factory=dict)
    legend: Sequence[tuple[str, str]] = ()
