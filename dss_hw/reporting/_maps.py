"""Where a device's qubits stand in a picture: on a grid, in rows, or spread out."""

import math
import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeVar

import cirq
import networkx as nx
import numpy as np

_GRID_NAME, _LINE_NAME = re.compile(r"q\((-?\d+),(-?\d+)\)"), re.compile(r"q\((-?\d+)\)")
# The page's units between neighbouring qubits.
PITCH = 50

_T = TypeVar("_T", bound=Hashable)
Place = tuple[float, float]
# A column and a row.
Cell = tuple[int, int]


class Geometry:
    """Where a device's qubits and couplers lie on the page's maps, which their names tell.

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


def is_grid(qubits: Iterable[cirq.Qid]) -> bool:
    return all(isinstance(qubit, cirq.GridQubit) for qubit in qubits)


def positions(graph: nx.Graph) -> dict[Any, Any]:
    return cells_of(graph) or _spread_out(graph)


def _spread_out(graph: nx.Graph) -> dict[Hashable, Any]:
    """Place the nodes of a graph that is no grid, within about 1 of the origin."""
    if not (nx.is_connected(graph) and 2 < len(graph) <= 300 and nx.density(graph) < 0.6):
        return dict(nx.circular_layout(graph))
    # From a circle, the layout often ends with edges crossed.
    places = nx.kamada_kawai_layout(graph, pos=nx.spring_layout(graph, seed=0))
    points = np.array(list(places.values()))
    longest_first = np.linalg.svd(points, full_matrices=False)[2]
    return dict(zip(places, points @ longest_first.T, strict=True))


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
    if is_numbered and (rows := _in_rows(graph, numbers)):
        return {name: (1.2 * x, 1.3 * y) for name, (x, y) in rows.items()}
    places = np.array(list(_spread_out(graph).values()))
    distances = np.linalg.norm(places[:, None] - places, axis=2) + np.diag([np.inf] * len(graph))
    nearest = max(np.quantile(distances.min(axis=1), 0.2, method="lower"), 1e-3)
    return dict(zip(graph, 1.4 * places / nearest, strict=True))


def cells_of(graph: nx.Graph) -> dict[cirq.Qid, Cell] | None:
    """Return where a device's qubits stand, if they are a grid's or are numbered in rows."""
    if all(isinstance(qubit, cirq.GridQubit) for qubit in graph):
        return {qubit: (qubit.col, qubit.row) for qubit in graph}
    if all(isinstance(qubit, cirq.LineQubit) for qubit in graph):
        return _in_rows(graph, {qubit: qubit.x for qubit in graph})
    return None


def _in_rows(graph: nx.Graph, numbers: Mapping[_T, int]) -> dict[_T, Cell] | None:
    """Place qubits as IBM draws them, which numbers them row by row. Return None if that fails.

    A coupler to the next number goes right, and any other down.
    """
    numbered = nx.relabel_nodes(graph, numbers)
    largest = max(nx.connected_components(numbered), key=len)
    cells = {min(largest): (0, 0)}
    for a, b in nx.edge_bfs(numbered, min(largest)):
        (x, y), sign = cells[a], 1 if b > a else -1
        cell = (x + sign, y) if abs(b - a) == 1 else (x, y + sign)
        if cells.setdefault(b, cell) != cell:
            return None
    columns, rows = map(set, zip(*cells.values(), strict=True))
    if len(set(cells.values())) < len(cells) or len(rows) == 1 or 2 * len(cells) < len(graph):
        return None
    for number in sorted(set(numbered) - set(cells)):
        spare = (min(columns), max(y for _, y in cells.values()) + 1)
        cells[number] = (
            _beside_others(number, cells, range(min(columns), max(columns) + 1)) or spare
        )
    left, top = map(min, zip(*cells.values(), strict=True))
    return {node: (cells[n][0] - left, cells[n][1] - top) for node, n in numbers.items()}


def _beside_others(number: int, cells: Mapping[int, Cell], columns: range) -> Cell | None:
    """A qubit that dead couplers have cut off continues the row of the numbers around it."""
    below = sorted(n for n in cells if n < number)[-2:]
    above = sorted(n for n in cells if n > number)[:2]
    for pair in (below[-1:] + above[:1], below, above):
        if len(pair) == 2 and cells[pair[0]][1] == cells[pair[1]][1]:
            (first, row), (second, _) = cells[pair[0]], cells[pair[1]]
            column = first + (second - first) * (number - pair[0]) // (pair[1] - pair[0])
            if column in columns and (column, row) not in cells.values():
                return column, row
    return None
