"""Kernels for symmetric block-diagonal matrices, stored block after block in one flat array.

Block b holds the strings `starts[b]` up to `starts[b + 1]`, and its entries begin at `offsets[b]`.
"""

from typing import NamedTuple

import numpy as np

from dss_hw._kernels import NONE, ONE, bare_kernel, has_short_loops, subroutine, unsigned_range

_UNWANTED = np.zeros(0)


class Blocks(NamedTuple):
    """Where a matrix's blocks lie, with each string's block and the size of the largest."""

    starts: np.ndarray
    offsets: np.ndarray
    of_string: np.ndarray
    widest: int


def blocks_of_sizes(sizes: np.ndarray) -> Blocks:
    starts, offsets = np.zeros((2, len(sizes) + 1), np.int64)
    starts[1:], offsets[1:] = sizes.cumsum(), (sizes * sizes).cumsum()
    return Blocks(starts, offsets, np.arange(len(sizes)).repeat(sizes), int(sizes.max(initial=0)))


def entry_positions(blocks: Blocks) -> tuple[np.ndarray, np.ndarray]:
    """Return the row and the column of every stored entry."""
    sizes = np.diff(blocks.starts)
    block = np.repeat(np.arange(len(sizes)), sizes**2)
    rows, columns = np.divmod(np.arange(blocks.offsets[-1]) - blocks.offsets[block], sizes[block])
    return rows + blocks.starts[block], columns + blocks.starts[block]


class Patch(NamedTuple):
    """Values to add to a matrix at the sorted `positions`, which may repeat."""

    positions: np.ndarray
    values: np.ndarray


NO_PATCH = Patch(np.zeros(0, np.int32), np.zeros(0))


def inverse_on(
    blocks: Blocks, matrix: np.ndarray, strings: np.ndarray, extra_diagonal: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Invert the submatrix of the sorted `strings`; return its entries' positions and values."""
    starts, offsets, of_string, widest = blocks
    if widest == 1:
        return strings.astype(np.int32, copy=False), 1 / (matrix.take(strings) + extra_diagonal)
    cuts, places = np.zeros((2, len(strings) + 1), np.int64)
    count = _find_runs(of_string, strings, cuts, places)
    part = Blocks(cuts[: count + 1], places[: count + 1], of_string[:0], widest)
    positions, entries = np.empty(places[count], np.int32), np.zeros(places[count])
    _find_positions(starts, offsets, of_string, strings, part.starts, positions)
    no_columns = np.zeros((len(strings), 0))
    quadratic_forms(part, matrix.take(positions), extra_diagonal, no_columns, inverse=entries)
    return positions, entries


def solve(
    blocks: Blocks, matrix: np.ndarray, ridge: np.ndarray, right: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """With G = (matrix + diag(ridge))⁻¹, return the diagonal of G, and G · right."""
    if blocks.widest == 1:
        return (diagonal := 1 / (matrix + ridge)), diagonal[:, None] * right
    diagonal, solution = np.empty(len(right)), np.empty(right.shape)
    quadratic_forms(blocks, matrix, ridge, right, diagonal=diagonal, solution=solution)
    return diagonal, solution


def outer(blocks: Blocks, vectors: np.ndarray) -> np.ndarray:
    """Return the blocks of vectors · vectorsᵀ."""
    matrix = np.zeros(blocks.offsets[-1])
    _add_outer(blocks.starts, np.ascontiguousarray(vectors.T), matrix)
    return matrix


def rank_one_split(
    starts: np.ndarray, diagonal: np.ndarray, image: np.ndarray, shape: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Approximate each block by diag(d) + b · shape shapeᵀ. Return d, and b for each string.

    Args:
        diagonal, image: The matrix's diagonal, and its product with `shape`.
    """
    strength = np.empty(len(shape))
    _fit_strengths(starts, diagonal, np.ascontiguousarray(image), shape, strength)
    return diagonal - strength * shape**2, strength


def quadratic_forms(
    blocks: Blocks,
    matrix: np.ndarray,
    ridge: np.ndarray,
    right: np.ndarray,
    chosen: np.ndarray | None = None,
    patch: Patch = NO_PATCH,
    *,
    diagonal: np.ndarray = _UNWANTED,
    solution: np.ndarray = _UNWANTED[:, None],
    inverse: np.ndarray = _UNWANTED,
) -> np.ndarray:
    """Return the trace of rightᵀ G right in each block of the sorted `chosen`; as in `solve`.

    Further results are filled in where they are given, and `inverse` must start as zeros.
    """
    chosen = np.arange(len(blocks.starts) - 1) if chosen is None else chosen
    work = np.empty((blocks.widest, 2 * blocks.widest + right.shape[1]))
    forms = np.zeros(len(chosen))
    _solve_blocks(
        blocks.starts, blocks.offsets, chosen, matrix, *patch, ridge, np.ascontiguousarray(right),
        work, forms, diagonal, solution, inverse,
    )  # fmt: skip
    return forms


@bare_kernel
def _solve_blocks(
    starts: np.ndarray,
    offsets: np.ndarray,
    chosen: np.ndarray,
    matrix: np.ndarray,
    positions: np.ndarray,
    values: np.ndarray,
    ridge: np.ndarray,
    right: np.ndarray,
    work: np.ndarray,
    forms: np.ndarray,
    diagonal: np.ndarray,
    solution: np.ndarray,
    inverse: np.ndarray,
) -> None:
    """Eliminate in [A | right | 1], row by row. A positive definite A needs no pivoting.

    With A = L D Lᵀ, row i ends as that of [D Lᵀ | L⁻¹ right | L⁻¹], but with 1/D on the diagonal.
    Every result is a sum of one term from each row.
    """
    columns, patched = right.shape[1], 0
    inverts = len(diagonal) + len(solution) + len(inverse) > 0
    for n in range(len(chosen)):
        start, at = starts[chosen[n]], offsets[chosen[n]]
        size = starts[chosen[n] + 1] - start
        unit = size + columns
        while patched < len(positions) and positions[patched] < at:
            patched += 1
        for i in range(size):
            row, first = work[i], at + i * size
            for j in unsigned_range(0, size):
                row[j] = matrix[np.uint64(first) + j]
            while patched < len(positions) and positions[patched] < first + size:
                row[positions[patched] - first] += values[patched]
                patched += 1
            row[i] += ridge[start + i]
            for column in range(columns):
                row[size + column] = right[start + i, column]
            if inverts:
                for j in unsigned_range(unit, unit + size):
                    row[j] = j == np.uint64(unit + i)
            _eliminate(work, i, unit, inverts)
            scale = row[i] = 1 / row[i]
            if len(diagonal):
                diagonal[start + i] = 0
            for column in range(columns):
                if len(solution):
                    solution[start + i, column] = 0
                reduced = row[size + column]
                forms[n] += scale * reduced * reduced
                for k in range(i + 1 if len(solution) else 0):
                    solution[start + k, column] += scale * reduced * row[unit + k]
            for k in range(i + 1 if inverts else 0):
                factor = scale * row[unit + k]
                if len(diagonal):
                    diagonal[start + k] += factor * row[unit + k]
                for j in range(i + 1 if len(inverse) else 0):
                    inverse[at + k * size + j] += factor * row[unit + j]


@subroutine
def _eliminate(work: np.ndarray, i: int, unit: int, inverts: bool) -> None:
    """Subtract the finished rows from row i, four in each pass over it."""
    row = work[i]
    for k in range(0, i, 4):
        k1, k2, k3 = k + (k + 1 < i), k + 2 * (k + 2 < i), k + 3 * (k + 3 < i)
        a, b, c, d = work[k], work[k1], work[k2], work[k3]
        fa, fb = a[i] * a[k], b[i] * b[k1] * (k1 > k)
        fc, fd = c[i] * c[k2] * (k2 > k), d[i] * d[k3] * (k3 > k)
        for j in unsigned_range(i, unit + (k + 4 if k + 4 < i else i) * inverts):
            row[j] -= (fa * a[j] + fb * b[j]) + (fc * c[j] + fd * d[j])


@bare_kernel
def _add_outer(starts: np.ndarray, vectors: np.ndarray, matrix: np.ndarray) -> None:
    has_short_loops()
    for vector in vectors:
        at = NONE
        for block in range(len(starts) - 1):
            for i in unsigned_range(starts[block], starts[block + 1]):
                for j in unsigned_range(starts[block], starts[block + 1]):
                    matrix[at] += vector[i] * vector[j]
                    at += ONE


@bare_kernel
def _find_runs(
    of_string: np.ndarray, strings: np.ndarray, starts: np.ndarray, offsets: np.ndarray
) -> int:
    """Write where the blocks of the strings' submatrix lie, and count them."""
    has_short_loops()
    count = 0
    for end in range(1, len(strings) + 1):
        if end == len(strings) or of_string[strings[end]] != of_string[strings[end - 1]]:
            starts[count + 1], offsets[count + 1] = end, offsets[count] + (end - starts[count]) ** 2
            count += 1
    return count


@bare_kernel
def _find_positions(
    starts: np.ndarray,
    offsets: np.ndarray,
    of_string: np.ndarray,
    strings: np.ndarray,
    cuts: np.ndarray,
    positions: np.ndarray,
) -> None:
    has_short_loops()
    at = 0
    for run in range(len(cuts) - 1):
        block = of_string[strings[cuts[run]]]
        start, width = starts[block], starts[block + 1] - starts[block]
        for i in range(cuts[run], cuts[run + 1]):
            for j in range(cuts[run], cuts[run + 1]):
                positions[at] = offsets[block] + (strings[i] - start) * width + strings[j] - start
                at += 1


@bare_kernel
def _fit_strengths(
    starts: np.ndarray,
    diagonal: np.ndarray,
    image: np.ndarray,
    shape: np.ndarray,
    strength: np.ndarray,
) -> None:
    """Fit the entries off the diagonal by least squares, and leave the diagonal positive."""
    has_short_loops()
    for block in range(len(starts) - 1):
        overlap, norm, squares, ceiling = 0.0, 0.0, 0.0, np.inf
        for i in range(starts[block], starts[block + 1]):
            square = shape[i] * shape[i]
            overlap += shape[i] * image[i] - square * diagonal[i]
            norm, squares = norm + 2 * square * squares, squares + square
            ceiling = min(ceiling, 0.995 * diagonal[i] / square)
        fitted = min(overlap / norm, ceiling) if norm > 0 and overlap > 0 else 0.0
        for i in range(starts[block], starts[block + 1]):
            strength[i] = fitted
