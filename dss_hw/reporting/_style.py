"""What all pictures share: colours, plain text, and where a device's qubits stand."""

from collections.abc import Hashable
from typing import Any

import networkx as nx

INK, ALARM, FAINT = "#1f5fa8", "#c2362b", "#9aa5b1"


def plain(text: str) -> str:
    """Keep matplotlib from reading a user's dollar signs as mathematics."""
    return text.replace("$", r"\$")


def spread_out(graph: nx.Graph) -> dict[Hashable, Any]:
    """Place the nodes of a graph that is no grid, within about 1 of the origin."""
    is_sparse = nx.is_connected(graph) and 2 < len(graph) <= 300 and nx.density(graph) < 0.6
    return dict((nx.kamada_kawai_layout if is_sparse else nx.circular_layout)(graph))
