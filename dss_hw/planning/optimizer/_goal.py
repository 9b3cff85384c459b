"""What a set of measured strings is worth to the search."""

from typing import Any, NamedTuple

import llvmlite.binding
import numba
import numpy as np
from numba.extending import get_cython_function_address

from dss_hw._kernels import ONE, kernel, lowest_bit, popcount

NOT_DENSE = np.zeros((0, 0), np.float32)

# LAPACK's Cholesky factorization. Kernels that call it by name, not by address, can be cached.
llvmlite.binding.add_symbol(
    "dss_hw_dpotrf", get_cython_function_address("scipy.linalg.cython_lapack", "dpotrf")
)
_dpotrf: Any = numba.types.ExternalFunction("dss_hw_dpotrf", numba.void(*[numba.uintp] * 5))
_LOWER = ord("L")


class Goal(NamedTuple):
    """A set S of strings is worth Σ_blocks demandᵀ (diagonal + shared sharedᵀ)⁻¹ demand on S.

    Attributes:
        block: Each string's block. A block's strings are adjacent.
        demand: (strings, observables).
        dense: Unless it is `NOT_DENSE`, one full matrix that takes the place of the blocks.
        row: Each string's number, and so its row in that matrix.
        noise_scale: A string damped by a factor f has this times 1/f² − 1 added to `diagonal`.
    """

    block: np.ndarray
    demand: np.ndarray
    diagonal: np.ndarray
    shared: np.ndarray
    row: np.ndarray
    dense: np.ndarray
    noise_scale: float

    @property
    def gains(self) -> np.ndarray:
        """What each string is worth alone."""
        return sum(demand * demand for demand in self.demand.T) / self.diagonal

    def reordered(self, order: np.ndarray) -> "Goal":
        per_string = (self.block, self.demand, self.diagonal, self.shared, self.row)
        block, demand, diagonal, shared, row = (each.take(order, axis=0) for each in per_string)
        return Goal(block, demand, diagonal, shared, row, self.dense, self.noise_scale)


def additive_goal(gains: np.ndarray, strings: np.ndarray) -> Goal:
    """Return the goal under which a circuit is worth the sum of these strings' gains."""
    ones = np.ones(len(gains))
    return Goal(strings, np.sqrt(gains)[:, None], ones, 0 * ones, strings, NOT_DENSE, 0.0)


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
    """Factor the matrix with the demands as further rows, which end as L⁻¹ demand."""
    size, sums = 0, goal.demand.shape[1]
    for word in hits:
        size += popcount(word)
    matrix, rows, i = np.zeros((size + sums, size + sums)), np.empty(size, np.uint64), 0
    for w in range(len(hits)):
        strings = hits[w]
        while strings:
            string = 64 * w + lowest_bit(strings)
            strings &= strings - ONE
            rows[i], source = goal.row[string], goal.dense[goal.row[string]]
            for j in range(i + 1):
                matrix[j, i] = source[rows[j]]
            for j in range(sums):
                matrix[i, size + j] = goal.demand[string, j]
            if len(loss):
                matrix[i, i] += goal.noise_scale * np.expm1(loss[string])
                loss[string] = 0
            i += 1
    for j in range(size, size + sums):
        matrix[j, j] = 1e300
    # LAPACK takes addresses, and reads the matrix by columns.
    numbers = np.empty(3, np.int32)
    numbers[0], numbers[1], at = _LOWER, size + sums, numbers.ctypes.data
    _dpotrf(at, at + np.uintp(4), matrix.ctypes.data, at + np.uintp(4), at + np.uintp(8))
    total = 0.0
    for i in range(size):
        for j in range(size, size + sums):
            total += matrix[i, j] ** 2
    return 0.0 if numbers[2] else total
