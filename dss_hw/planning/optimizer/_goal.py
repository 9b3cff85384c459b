"""What a set of measured strings is worth to the search."""

from typing import NamedTuple

import numpy as np

from dss_hw._kernels import ONE, kernel, lowest_bit, popcount
from dss_hw.planning.optimizer._blocks import quadratic_form

NOT_DENSE = np.zeros((0, 0))


class Goal(NamedTuple):
    """A set S of strings is worth Σ_blocks demandᵀ (diagonal + shared sharedᵀ)⁻¹ demand on S.

    Attributes:
        block: Each string's block. A block's strings are adjacent.
        demand: (strings, observables).
        dense: Unless it is `NOT_DENSE`, one full matrix that takes the place of the blocks.
        row: Each string's row in it.
        noise_scale: A string damped by a factor f has this times 1/f² − 1 added to `diagonal`.
    """

    block: np.ndarray
    demand: np.ndarray
    diagonal: np.ndarray
    shared: np.ndarray
    row: np.ndarray
    dense: np.ndarray
    noise_scale: float

    def reordered(self, order: np.ndarray) -> "Goal":
        per_string = ("block", "demand", "diagonal", "shared", "row")
        return self._replace(**{name: getattr(self, name)[order] for name in per_string})


def additive_goal(gains: np.ndarray) -> Goal:
    """Return the goal under which a circuit is worth the sum of its strings' gains."""
    each, ones = np.arange(len(gains)), np.ones(len(gains))
    return Goal(each, np.sqrt(gains)[:, None], ones, 0 * ones, each, NOT_DENSE, 0.0)


@kernel
def block_worth(goal: Goal, hits: np.ndarray, loss: np.ndarray, sums: np.ndarray) -> float:
    """Evaluate the goal by the Sherman-Morrison formula, and clear `loss` for the next circuit."""
    total, block, norm = 0.0, -1, 1.0
    for w in range(len(hits)):
        strings = hits[w]
        while strings:
            i = 64 * w + lowest_bit(strings)
            strings &= strings - ONE
            entry = goal.diagonal[i]
            if len(loss):
                entry += goal.noise_scale * np.expm1(loss[i])
                loss[i] = 0
            if goal.block[i] != block:
                block = goal.block[i]
                for j in range(len(sums)):
                    total -= sums[j] ** 2 / norm
                    sums[j] = 0
                norm = 1.0
            inverse = 1 / entry
            norm += goal.shared[i] ** 2 * inverse
            for j in range(len(sums)):
                total += goal.demand[i, j] ** 2 * inverse
                sums[j] += goal.demand[i, j] * goal.shared[i] * inverse
    for j in range(len(sums)):
        total -= sums[j] ** 2 / norm
        sums[j] = 0
    return total


@kernel
def dense_worth(goal: Goal, hits: np.ndarray, loss: np.ndarray) -> float:
    size = 0
    for word in hits:
        size += popcount(word)
    members, found = np.empty(size, np.int64), 0
    for w in range(len(hits)):
        strings = hits[w]
        while strings:
            members[found], found = 64 * w + lowest_bit(strings), found + 1
            strings &= strings - ONE
    matrix, demand = np.empty(size * (size + 1)), np.empty((size, goal.demand.shape[1]))
    for i in range(size):
        string = members[i]
        for j in range(i + 1):
            matrix[i * size + j] = goal.dense[goal.row[string], goal.row[members[j]]]
        for j in range(demand.shape[1]):
            demand[i, j] = goal.demand[string, j]
        if len(loss):
            matrix[i * size + i] += goal.noise_scale * np.expm1(loss[string])
            loss[string] = 0
    return quadratic_form(matrix, size, demand)
