"""Environments in a tensor network whose tensors change one at a time.

cotengra finds the contraction tree once. Each partial result in it is then kept until a tensor
under it changes, so a sweep over all tensors costs about as much as three whole contractions.
"""

import functools
import math
from collections.abc import Callable, Sequence

import cotengra
import numpy as np

BATCH = "string"

Indices = tuple[str, ...]
Contract = Callable[[np.ndarray, np.ndarray], np.ndarray]

# Up to this many products for each string, einsum's plain loop beats a batched matrix product.
_SMALL_CONTRACTION = 512


class ContractionTree:
    """Binary tree over a network's tensors. Nodes below `leaves` are the tensors themselves."""

    def __init__(self, indices: Sequence[Indices], sizes: dict[str, int]) -> None:
        self.leaves = len(indices)
        self._sizes = sizes | {BATCH: 1}
        # The batch index joins all inputs, which would lead a path finder to multiply them first.
        single = [[index for index in inds if index != BATCH] for inds in indices]
        merges = cotengra.array_contract_tree(single, (), sizes, optimize="greedy").get_ssa_path()
        self.children: dict[int, tuple[int, ...]] = dict(enumerate(merges, self.leaves))
        self.parent = {child: node for node, pair in self.children.items() for child in pair}
        self.root = self.leaves + len(merges) - 1

        inside = list(indices)
        self.upward: dict[int, Contract] = {}
        for node, (left, right) in self.children.items():
            inside.append(_open_indices(inside[left], inside[right]))
            self.upward[node] = self._contraction(inside[left], inside[right], inside[node])

        # Outside the root stands one weight for each string.
        outside = [*inside[: self.root], (BATCH,)]
        self.downward: dict[int, Contract] = {}
        for node in reversed(range(self.root)):
            above, beside = outside[self.parent[node]], inside[self.sibling(node)]
            self.downward[node] = self._contraction(above, beside, inside[node])
        self.numbers_per_string = sum(self._size(inds) for inds in inside if BATCH in inds)

    def sibling(self, node: int) -> int:
        return sum(self.children[self.parent[node]]) - node

    def _size(self, indices: Sequence[str]) -> int:
        return math.prod(self._sizes[index] for index in set(indices))

    def _contraction(self, left: Indices, right: Indices, output: Indices) -> Contract:
        symbol = cotengra.get_symbol_map([left, right])
        a, b, c = ("".join(symbol[index] for index in inds) for inds in (left, right, output))
        einsum = np.einsum if self._size(left + right) <= _SMALL_CONTRACTION else cotengra.einsum
        return functools.partial(einsum, f"{a},{b}->{c}")


class Contraction:
    """The value of Σ weight · network over strings, as a function of any one tensor."""

    def __init__(
        self, tree: ContractionTree, tensors: Sequence[np.ndarray], weights: np.ndarray
    ) -> None:
        self._tree = tree
        self._inside = dict(enumerate(tensors))
        self._outside = {tree.root: weights}

    def environment(self, leaf: int) -> np.ndarray:
        """Return E such that the value is the sum of E · T, for any tensor T at `leaf`."""
        tree, path = self._tree, [leaf]
        while path[-1] not in self._outside:
            path.append(tree.parent[path[-1]])
        for node in reversed(path[:-1]):
            above, beside = self._outside[tree.parent[node]], self._contracted(tree.sibling(node))
            self._outside[node] = tree.downward[node](above, beside)
        return self._outside[leaf]

    def replace(self, leaf: int, tensor: np.ndarray) -> None:
        self._inside[leaf] = tensor
        path = [leaf]
        while path[-1] != self._tree.root:
            path.append(self._tree.parent[path[-1]])
            self._inside.pop(path[-1], None)
        # Only the environments of the leaf and its ancestors leave the new tensor out.
        self._outside = {node: self._outside[node] for node in path if node in self._outside}

    def per_string(self) -> np.ndarray:
        return self._contracted(self._tree.root)

    def _contracted(self, target: int) -> np.ndarray:
        waiting, inside = [target], self._inside
        while target not in inside:
            left, right = self._tree.children[waiting[-1]]
            if missing := [child for child in (left, right) if child not in inside]:
                waiting += missing
            else:
                node = waiting.pop()
                inside[node] = self._tree.upward[node](inside[left], inside[right])
        return inside[target]


def _open_indices(left: Indices, right: Indices) -> Indices:
    """Bonds join two tensors each. The batch index stays open, and last, for fast loops."""
    bonds = [i for i in left + right if i != BATCH and (i in left) != (i in right)]
    return (*bonds, BATCH) if BATCH in left + right else tuple(bonds)
