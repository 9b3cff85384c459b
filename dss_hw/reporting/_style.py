"""What all pictures share: colours, and where a device's qubits stand."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any

import cirq
import networkx as nx
import numpy as np

from dss_hw.reporting._rows import cells_of

INK, ALARM, FAINT = "#1f5fa8", "#c2362b", "#9aa5b1"
VERDICT_COLOURS = {"verified": "#23804a", "inconclusive": "#b7791f", "refuted": ALARM}

# Draws on the axis given as `ax`.
Draw = Callable[..., object]


def is_grid(qubits: Iterable[cirq.Qid]) -> bool:
    return all(isinstance(qubit, cirq.GridQubit) for qubit in qubits)


def positions(graph: nx.Graph) -> dict[Any, Any]:
    return cells_of(graph) or spread_out(graph)


def spread_out(graph: nx.Graph) -> dict[Hashable, Any]:
    """Place the nodes of a graph that is no grid, within about 1 of the origin."""
    if not (nx.is_connected(graph) and 2 < len(graph) <= 300 and nx.density(graph) < 0.6):
        return dict(nx.circular_layout(graph))
    # From a circle, the layout often ends with edges crossed.
    places = nx.kamada_kawai_layout(graph, pos=nx.spring_layout(graph, seed=0))
    points = np.array(list(places.values()))
    longest_first = np.linalg.svd(points, full_matrices=False)[2]
    return dict(zip(places, points @ longest_first.T, strict=True))
