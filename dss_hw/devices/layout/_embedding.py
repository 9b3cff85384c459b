"""Layouts that need no swap, by rustworkx's VF2 search for subgraphs.

A search that starts badly seldom recovers, so many short ones are made, each in another order.
Their limit is in steps, so that every machine finds the same layouts.
"""

import itertools
import random

import numpy as np
import rustworkx

_SEARCHES, _ENOUGH_SEARCHES = 120, 24
_STEPS, _LAYOUTS_EACH = 30_000, 200


def embeddings(links: np.ndarray, coupled: np.ndarray) -> np.ndarray:
    """Return rows that give each node of `links` a node of `coupled`, with every link coupled."""
    if not _may_fit(links, coupled):
        return np.zeros((0, len(links)), int)
    hops = rustworkx.distance_matrix(_graph(coupled), null_value=len(coupled))
    draw, successes = random.Random(0).random, 0
    found: list[np.ndarray] = []
    for search in range(_SEARCHES):
        # Filling the chip from one side leaves no holes, which a long chain cannot afford.
        far = hops[int(draw() * len(hops))] if search else hops.sum(axis=1)
        places = np.lexsort(([draw() for _ in hops], -far))
        nodes = np.array(placing_order(links * (1 + np.array([draw() for _ in links]))))
        mappings = rustworkx.vf2_mapping(
            _graph(coupled[np.ix_(places, places)]), _graph(links[np.ix_(nodes, nodes)]),
            subgraph=True, induced=False, id_order=search % 3 == 0, call_limit=_STEPS,
        )  # fmt: skip
        before = len(found)
        for mapping in itertools.islice(mappings, _LAYOUTS_EACH):
            found.append(layout := np.zeros(len(links), int))
            layout[nodes[list(mapping.values())]] = places[list(mapping.keys())]
        if (successes := successes + (len(found) > before)) == _ENOUGH_SEARCHES:
            break
    return np.array(found, int).reshape(-1, len(links))


def placing_order(ties: np.ndarray, first: list[int] | None = None) -> list[int]:
    """Start at a loose end, and always take the qubit most tied to those already placed."""
    order = list(first or [int(np.argmin(ties.sum(axis=1)))])
    pull = ties[order].sum(axis=0)
    while len(order) < len(ties):
        pull[order] = -np.inf
        order.append(int(np.argmax(pull)))
        pull += ties[order[-1]]
    return order


def _may_fit(links: np.ndarray, coupled: np.ndarray) -> bool:
    """Rule out by degrees and by odd cycles what a search would take all its steps over."""
    needed, offered = (np.sort(g.sum(axis=1))[::-1][: len(links)] for g in (links, coupled))
    is_odd, may_be_odd = (not rustworkx.is_bipartite(_graph(g)) for g in (links, coupled))
    return bool((needed <= offered).all()) and is_odd <= may_be_odd


def _graph(adjacent: np.ndarray) -> rustworkx.PyGraph:
    return rustworkx.PyGraph.from_adjacency_matrix(adjacent.astype(float))
