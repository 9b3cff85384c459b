"""Where IBM draws the qubits of a chip, which it numbers row by row."""

from collections.abc import Hashable, Mapping
from typing import TypeVar

import cirq
import networkx as nx

_T = TypeVar("_T", bound=Hashable)
# A column and a row.
Cell = tuple[int, int]


def cells_of(graph: nx.Graph) -> dict[cirq.Qid, Cell] | None:
    """Return where a device's qubits stand, if they are a grid's or are numbered in rows."""
    if all(isinstance(qubit, cirq.GridQubit) for qubit in graph):
        return {qubit: (qubit.col, qubit.row) for qubit in graph}
    if all(isinstance(qubit, cirq.LineQubit) for qubit in graph):
        return in_rows(graph, {qubit: qubit.x for qubit in graph})
    return None


def in_rows(graph: nx.Graph, numbers: Mapping[_T, int]) -> dict[_T, Cell] | None:
    """A coupler to the next number goes right, and any other down. Return None if that fails."""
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
