"""A lattice's sites along the line that the Jordan-Wigner mapping follows, and its bonds."""

import itertools
from collections.abc import Hashable
from typing import TypeAlias

import networkx as nx
import numpy as np

from dss_hw import _limits
from dss_hw._errors import InputError, finite_number, whole_number
from dss_hw.models._hubbard import Bond

LatticeLike: TypeAlias = int | tuple[int, int] | nx.Graph

_MOST_SITES = _limits.QUBITS // 2
_MOST_REARRANGED = 40


def sites_and_bonds(lattice: LatticeLike) -> tuple[tuple[Hashable, ...], list[Bond]]:
    """A bond's strength is its edge's `weight`, or 1."""
    if isinstance(lattice, nx.Graph):
        graph, sites = lattice, _path_through(lattice)
    elif isinstance(lattice, tuple | list):
        graph, sites = _rectangle(lattice)
    else:
        graph = nx.path_graph(whole_number("A chain's length", lattice, least=1, most=_MOST_SITES))
        sites = list(graph)
    position = {site: number for number, site in enumerate(sites)}
    bonds = []
    for a, b, weight in graph.edges(data="weight", default=1):
        first, second = sorted((position[a], position[b]))
        bonds.append((first, second, finite_number("An edge's weight", weight)))
    return tuple(sites), sorted(bonds)


def _rectangle(shape: tuple[int, ...] | list[int]) -> tuple[nx.Graph, list[Hashable]]:
    """Snake across the shorter side, which keeps all neighbours close on the line."""
    if len(shape) != 2:
        raise InputError(f"A rectangle is (rows, columns), not {shape!r}. Give a networkx graph.")
    rows, columns = (whole_number("A rectangle's side", side, least=1) for side in shape)
    whole_number("The number of sites", rows * columns, least=1, most=_MOST_SITES)
    graph = nx.grid_2d_graph(rows, columns)
    along = int(rows <= columns)
    return graph, sorted(graph, key=lambda s: (s[along], (-1) ** s[along] * s[1 - along]))


def _path_through(graph: nx.Graph) -> list[Hashable]:
    """Keep the graph's order if it is a path. Otherwise bring bonded sites together."""
    if graph.is_directed() or graph.is_multigraph() or nx.number_of_selfloops(graph):
        raise InputError(
            "A lattice has no directed edges, repeated edges or loops. Give a plain networkx.Graph."
        )
    whole_number("The number of sites", len(graph), least=1, most=_MOST_SITES)
    if all(itertools.starmap(graph.has_edge, itertools.pairwise(graph))):
        return list(graph)
    # Numbers stand in for the sites, whose hashes may differ from one process to the next.
    numbered, sites = nx.convert_node_labels_to_integers(graph), list(graph)
    edges = np.array(numbered.edges, int).reshape(-1, 2)

    def cost(order: list[int]) -> int:
        lengths = np.ptp(np.argsort(order)[edges], axis=1)
        return int(lengths.sum() + len(order) * np.count_nonzero(lengths > 1))

    order = min(list(numbered), list(nx.utils.cuthill_mckee_ordering(numbered)), key=cost)
    while 1 < len(order) <= _MOST_REARRANGED:
        spans = itertools.combinations(range(len(order) + 1), 2)
        best = min((order[:i] + order[i:j][::-1] + order[j:] for i, j in spans), key=cost)
        if cost(best) >= cost(order):
            break
        order = best
    return [sites[number] for number in order]
