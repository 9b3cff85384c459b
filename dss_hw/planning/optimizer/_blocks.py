"""Kernels for symmetric block-diagonal matrices, stored block after block in one flat array.

Block b holds the strings `starts[b]` up to `starts[b + 1]`, and its entries begin at `offsets[b]`.
"""

from typing import NamedTuple

import numpy as np

from dss_hw._kernels import kernel


class Blocks(NamedTuple):
    """Attributes:
    of_string: Each string's block.
    """

    starts: np.ndarray
    offsets: np.ndarray
    of_string: np.ndarray


def blocks_of_sizes(sizes: np.ndarray) -> Blocks:
    starts, offsets = (np.concatenate([[0], np.cumsum(part)]) for part in (sizes, sizes**2))
    return Blocks(starts, offsets, np.repeat(np.arange(len(sizes)), sizes))


def entry_positions(blocks: Blocks) -> tuple[np.ndarray, np.ndarray]:
    """Return the row and the column of every stored entry."""
    sizes = np.diff(blocks.starts)
    block = np.repeat(np.arange(len(sizes)), sizes**2)
    rows, columns = np.divmod(np.arange(blocks.offsets[-1]) - blocks.offsets[block], sizes[block])
    return rows + blocks.starts[block], columns + blocks.starts[block]


@kernel
def inverse_on(
    blocks: Blocks, matrix: np.ndarray, strings: np.ndarray, extra_diagonal: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Invert the submatrix of the sorted `strings`; return its entries' positions and values."""
    cuts = [
        i
        for i in range(len(strings))
        if not i or blocks.of_string[strings[i]] != blocks.of_string[strings[i - 1]]
    ]
    cuts.append(len(strings))
    total = 0
    for run in range(len(cuts) - 1):
        total += (cuts[run + 1] - cuts[run]) ** 2
    positions, entries = np.empty(total, np.int32), np.empty(total)
    at = 0
    for run in range(len(cuts) - 1):
        first, size = cuts[run], cuts[run + 1] - cuts[run]
        block = blocks.of_string[strings[first]]
        start, width = blocks.starts[block], blocks.starts[block + 1] - blocks.starts[block]
        for i in range(size):
            for j in range(size):
                row, column = strings[first + i] - start, strings[first + j] - start
                positions[at + i * size + j] = blocks.offsets[block] + row * width + column
                entries[at + i * size + j] = matrix[positions[at + i * size + j]]
            entries[at + i * size + i] += extra_diagonal[first + i]
        _invert(entries, at, size)
        at += size * size
    return positions, entries


@kernel
def solve(
    blocks: Blocks, matrix: np.ndarray, ridge: np.ndarray, right: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return G = (matrix + diag(ridge))⁻¹, and G · right."""
    inverse, solution = matrix.copy(), np.zeros_like(right)
    for block in range(len(blocks.starts) - 1):
        start, at = blocks.starts[block], blocks.offsets[block]
        size = blocks.starts[block + 1] - start
        for i in range(size):
            inverse[at + i * size + i] += ridge[start + i]
        _invert(inverse, at, size)
        for i in range(size):
            for column in range(right.shape[1]):
                total = 0.0
                for j in range(size):
                    total += inverse[at + i * size + j] * right[start + j, column]
                solution[start + i, column] = total
    return inverse, solution


@kernel
def variance_after(
    blocks: Blocks,
    matrix: np.ndarray,
    ridge: np.ndarray,
    right: np.ndarray,
    positions: np.ndarray,
    change: np.ndarray,
) -> float:
    """Return by how much rightᵀ G right grows when `change` is added at the sorted `positions`."""
    growth, at = 0.0, 0
    work = np.empty(0)
    while at < len(positions):
        block = np.searchsorted(blocks.offsets, positions[at], side="right") - 1
        start, offset = blocks.starts[block], blocks.offsets[block]
        size = blocks.starts[block + 1] - start
        if len(work) < size * (size + 1):
            work = np.empty(size * (size + 1))
        for sign in (-1, 1):
            for i in range(size * size):
                work[i] = matrix[offset + i]
            for i in range(size):
                work[i * size + i] += ridge[start + i]
            while sign == 1 and at < len(positions) and positions[at] < offset + size * size:
                work[positions[at] - offset] += change[at]
                at += 1
            growth += sign * quadratic_form(work, size, right, start)
    return growth


@kernel
def rank_one_split(
    blocks: Blocks, matrix: np.ndarray, shape: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Approximate each block by diag(d) + b · shape shapeᵀ. Return d, and b for each string."""
    diagonal, strength = np.empty(len(shape)), np.zeros(len(shape))
    for block in range(len(blocks.starts) - 1):
        start, at = blocks.starts[block], blocks.offsets[block]
        size = blocks.starts[block + 1] - start
        overlap, norm, ceiling = 0.0, 1e-300, np.inf
        for i in range(size):
            ceiling = min(ceiling, 0.995 * matrix[at + i * size + i] / shape[start + i] ** 2)
            for j in range(i):
                overlap += matrix[at + i * size + j] * shape[start + i] * shape[start + j]
                norm += (shape[start + i] * shape[start + j]) ** 2
        fitted = max(0.0, min(overlap / norm, ceiling))
        for i in range(size):
            strength[start + i] = fitted
            diagonal[start + i] = matrix[at + i * size + i] - fitted * shape[start + i] ** 2
    return diagonal, strength


@kernel
def _invert(entries: np.ndarray, at: int, size: int) -> None:
    """Gauss-Jordan in place; a positive definite matrix needs no pivoting."""
    if size == 1:
        entries[at] = 1 / entries[at]
        return
    for k in range(size):
        pivot_row = entries[at + k * size : at + (k + 1) * size]
        scale = 1 / pivot_row[k]
        pivot_row[k] = 1
        for j in range(size):
            pivot_row[j] *= scale
        for i in range(size):
            factor = entries[at + i * size + k]
            if i != k and factor != 0:
                row = entries[at + i * size : at + (i + 1) * size]
                row[k] = 0
                for j in range(size):
                    row[j] -= factor * pivot_row[j]


@kernel
def quadratic_form(work: np.ndarray, size: int, right: np.ndarray, start: int) -> float:
    """Return Σ rᵀ A⁻¹ r over the columns of `right`, by Cholesky's method on `work`."""
    for i in range(size):
        for j in range(i + 1):
            entry = work[i * size + j] - _dot(work, i * size, j * size, j)
            work[i * size + j] = np.sqrt(entry) if i == j else entry / work[j * size + j]
    total, solved = 0.0, size * size
    for column in range(right.shape[1]):
        for i in range(size):
            entry = right[start + i, column] - _dot(work, i * size, solved, i)
            work[solved + i] = entry / work[i * size + i]
            total += work[solved + i] ** 2
    return total


@kernel
def _dot(values: np.ndarray, left: int, right: int, length: int) -> float:
    """Four running sums keep the processor busy, in an order that is the same on every machine."""
    a, b, c, d = 0.0, 0.0, 0.0, 0.0
    i, j, one = np.uint64(left), np.uint64(right), np.uint64(1)  # Unsigned indices skip a check.
    for _ in range(length >> 2):
        a += values[i] * values[j]
        b += values[i + one] * values[j + one]
        c += values[i + np.uint64(2)] * values[j + np.uint64(2)]
        d += values[i + np.uint64(3)] * values[j + np.uint64(3)]
        i, j = i + np.uint64(4), j + np.uint64(4)
    for _ in range(length & 3):
        a += values[i] * values[j]
        i, j = i + one, j + one
    return (a + b) + (c + d)
