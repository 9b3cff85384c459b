"""The information matrix F of a pool, kept up to date while its circuits change.

`growth` is by how much some changes would raise the objective. `goal` is what a further circuit
with `shots` takes off it after them: with G = F⁻¹ and λ = Gc, exactly λᵀ (C / shots + G)⁻¹ λ on the
circuit's strings, or on those `among` a longlist. `demand` is that λ. `frozen` gives a copy that
later changes leave alone.
"""

import copy
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from dss_hw._kernels import bare_kernel, has_short_loops, unsigned_range
from dss_hw.planning.optimizer import _blocks
from dss_hw.planning.optimizer._goal import NOT_DENSE, Goal
from dss_hw.planning.optimizer._model import BlockModel, Circuit, FullModel

# Shots added to a circuit, or taken from it if negative.
Change = tuple[Circuit, float]
# A block this wide is not solved anew until its diagonal has changed by this share.
_WIDE, _FAINT = 32, 0.02


class _BlockInformation:
    """Keeps each block's solution and part of the objective until a change touches that block.

    Nearly every circuit touches the widest blocks, but faintly, and first order then suffices.
    """

    def __init__(self, model: BlockModel, flat: np.ndarray) -> None:
        self._model, self._flat = model, flat
        self._ridge = np.full(len(model.strings), model.ridge)
        self._right = np.column_stack([model.objective, model.shape])
        self._diagonal, self._solved = np.zeros(len(self._right)), np.zeros(self._right.shape)
        self._tolerance = _FAINT * (np.diff(model.blocks.starts) >= _WIDE)
        self._wide = np.flatnonzero(self._tolerance)
        self._drift = np.full(len(self._tolerance), np.inf)
        self._parts = np.full(len(self._tolerance), np.nan)
        # Changes that were weighed are often the next to be made.
        self._weighed: dict[tuple[Change, ...], tuple[np.ndarray, ...]] = {}

    def variance(self) -> float:
        self._solve(np.flatnonzero(self._drift))
        return float((self._solved[:, :-1] * self._model.objective).sum())

    def frozen(self) -> "_BlockInformation":
        self._solve(np.flatnonzero(self._drift > self._tolerance))
        fixed = self._model, self._ridge, self._right, self._tolerance, self._wide, self._weighed
        return copy.deepcopy(self, {id(kept): kept for kept in fixed})

    def add(self, *changes: Change) -> None:
        if changes not in self._weighed:
            self.growth(*changes)
        touched, shares, firm, after = self._weighed[changes]
        for circuit, shots in changes:
            np.add.at(self._flat, circuit.positions, shots * circuit.entries)
        self._drift[touched] += shares
        self._parts[touched[shares > 0]] = np.nan
        self._parts[firm], self._weighed = after, {}

    def growth(self, *changes: Change) -> float:
        self._solve(self._stale(self._wide))
        touched, shares, slopes = self._first_order(changes)
        is_firm = shares > self._tolerance[touched]
        firm = touched[is_firm]
        system = self._model.blocks, self._flat, self._ridge, self._model.objective
        if len(unknown := firm[np.isnan(self._parts[firm])]):
            self._parts[unknown] = _blocks.quadratic_forms(*system, unknown)
        after = _blocks.quadratic_forms(*system, firm, _as_patch(changes))
        self._weighed[changes] = touched, shares, firm, after
        return float((after - self._parts[firm]).sum() - slopes @ ~is_firm)

    def demand(self, *changes: Change) -> np.ndarray:
        return self.goal(1, *changes).demand

    def goal(self, shots: float, *changes: Change, among: np.ndarray | None = None) -> Goal:
        """Approximate each block of C and of G as a diagonal plus one shared direction."""
        model, diagonal, solved = self._model, self._diagonal, self._solved
        part: slice | np.ndarray
        if among is None:
            part, rows, starts = slice(None), np.arange(len(diagonal)), model.blocks.starts
        else:
            part = rows = among
            starts = np.flatnonzero(np.diff(model.blocks.of_string[among], prepend=-1, append=-1))
        block, shape = model.blocks.of_string[part], model.shape[part]
        self._solve(self._stale(block[starts[:-1]]))
        if changes:
            diagonal, solved = diagonal.copy(), solved.copy()
            touched, shares, _ = self._first_order(changes)
            firm = touched[shares > self._tolerance[touched]]
            _blocks.quadratic_forms(
                model.blocks, self._flat, self._ridge, self._right, firm, _as_patch(changes),
                diagonal=diagonal, solution=solved,
            )  # fmt: skip
        solved = solved[part]
        diagonal, strength = _blocks.rank_one_split(starts, diagonal[part], solved[:, -1], shape)
        shared = shape * np.sqrt(model.strength[part] / shots + strength)
        diagonal += model.diagonal[part] / shots
        return Goal(block, solved[:, :-1].copy(), diagonal, shared, rows, NOT_DENSE, 1 / shots)

    def _stale(self, blocks: np.ndarray) -> np.ndarray:
        return blocks[self._drift[blocks] > self._tolerance[blocks]]

    def _solve(self, stale: np.ndarray) -> None:
        if len(stale):
            system = self._model.blocks, self._flat, self._ridge, self._right
            _blocks.quadratic_forms(*system, stale, diagonal=self._diagonal, solution=self._solved)
            self._drift[stale] = 0

    def _first_order(self, changes: Sequence[Change]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the blocks that change, the largest relative change of each diagonal, and λᵀΔλ."""
        room = sum(len(circuit.candidate.hits) for circuit, _ in changes)
        blocks, results, count = np.empty(room, np.int64), np.empty((2, room)), 0
        for circuit, shots in changes:
            count = _list_first_order(
                self._model.blocks.of_string, circuit.candidate.hits, circuit.positions,
                circuit.entries, float(shots), self._flat, self._solved, blocks, results, count,
            )  # fmt: skip
        blocks, shares, slopes = blocks[:count], results[0, :count], results[1, :count]
        if len(changes) == 1:
            return blocks, shares, slopes
        touched, place = np.unique(blocks, return_inverse=True)
        return touched, np.bincount(place, shares), np.bincount(place, slopes)


@bare_kernel
def _list_first_order(
    of_string: np.ndarray,
    hits: np.ndarray,
    positions: np.ndarray,
    entries: np.ndarray,
    shots: float,
    flat: np.ndarray,
    solved: np.ndarray,
    blocks: np.ndarray,
    results: np.ndarray,
    count: int,
) -> int:
    """Write each block of a circuit after the first `count` in the list, and count them all."""
    has_short_loops()
    start, at = 0, 0
    while start < len(hits):
        block, end = of_string[hits[start]], start + 1
        while end < len(hits) and of_string[hits[end]] == block:
            end += 1
        share, slope = 0.0, 0.0
        for i in range(start, end):
            place = at + i - start
            share = max(share, entries[place] / (abs(flat[positions[place]]) + 1e-30))
            for column in range(solved.shape[1] - 1):
                total = entries[place] * solved[hits[i], column] / 2
                for j in unsigned_range(0, i - start):
                    other = np.uint32(hits[np.uint64(start) + j])
                    total += entries[np.uint64(at) + j] * solved[other, column]
                slope += 2 * total * solved[hits[i], column]
            at += end - start
        blocks[count] = block
        results[0, count], results[1, count] = abs(shots) * share, shots * slope
        start, count = end, count + 1
    return count


def _as_patch(changes: Sequence[Change]) -> _blocks.Patch:
    patches = [_blocks.Patch(circuit.positions, n * circuit.entries) for circuit, n in changes]
    if len(patches) < 2:
        return patches[0] if patches else _blocks.NO_PATCH
    positions, values = map(np.concatenate, zip(*patches, strict=True))
    order = positions.argsort(kind="stable")
    return _blocks.Patch(positions[order], values[order])


class _FullInformation:
    """Holds G = F⁻¹. A change touches few strings, so Woodbury's formula updates it cheaply."""

    def __init__(self, model: FullModel, flat: np.ndarray) -> None:
        self._model, size = model, len(model.strings)
        matrix = flat.reshape(size, size)
        matrix[np.diag_indices(size)] += model.ridge
        factor = scipy.linalg.cholesky(matrix.T, overwrite_a=True, check_finite=False)
        half = scipy.linalg.lapack.dpotri(factor, overwrite_c=True)[0].T
        self._inverse = half + half.T
        self._inverse[np.diag_indices(size)] /= 2
        self._solution = self._inverse @ model.objective

    def variance(self) -> float:
        return float((self._solution * self._model.objective).sum())

    def frozen(self) -> "_FullInformation":
        return copy.copy(self)

    def add(self, *changes: Change) -> None:
        rows, core_rows, self._solution = self._update(changes)
        self._inverse = _less_product(self._inverse.copy(), rows, core_rows)

    def growth(self, *changes: Change) -> float:
        strings, damping, change = self._woodbury(changes)
        solution = self._solution[strings]
        return -float((solution * np.linalg.solve(damping, change @ solution)).sum())

    def demand(self, *changes: Change) -> np.ndarray:
        return self._update(changes)[2]

    def goal(self, shots: float, *changes: Change, among: np.ndarray | None = None) -> Goal:
        """Single precision is enough to guide a search, and halves the time."""
        model, demand = self._model, self._solution
        dense = np.multiply(model.covariance, 1 / shots, dtype=np.float32)
        np.add(dense, self._inverse, dense, dtype=np.float32)
        if changes:
            *factors, demand = self._update(changes)
            # Products of what is zero but for rounding would underflow, which is slow.
            rows, core_rows = ((f * (abs(f) > 1e-18)).astype(np.float32) for f in factors)
            dense = _less_product(dense, rows, core_rows)
        diagonal, places = np.diag(dense).astype(float), np.arange(len(dense))
        return Goal(
            model.blocks.of_string, demand, diagonal, 0 * diagonal, places, dense, 1 / shots
        )

    def _update(self, changes: Sequence[Change]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return A and B such that G becomes G − AᵀB, and what λ becomes."""
        strings, damping, change = self._woodbury(changes)
        core, rows = np.linalg.solve(damping, change), self._inverse[strings]
        core_rows = (core + core.T) / 2 @ rows
        return rows, core_rows, self._solution - core_rows.T @ self._solution[strings]

    def _woodbury(self, changes: Sequence[Change]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the strings U that change, 1 + Δ G_UU, and the change Δ of F."""
        strings = np.unique(np.concatenate([circuit.candidate.hits for circuit, _ in changes]))
        change = np.zeros((len(strings),) * 2)
        for circuit, shots in changes:
            places = np.searchsorted(strings, circuit.candidate.hits)
            change.ravel()[(len(strings) * places[:, None] + places).ravel()] += (
                shots * circuit.entries
            )
        near = self._inverse.take(len(self._inverse) * strings[:, None] + strings)
        return strings, np.eye(len(strings)) + change @ near, change


def _less_product(matrix: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Subtract leftᵀ right from a symmetric matrix, in place."""
    gemm = scipy.linalg.get_blas_funcs("gemm", (matrix,))
    return gemm(-1, left.T, right.T, 1, matrix.T, trans_b=True, overwrite_c=True).T


Information = _BlockInformation | _FullInformation


def information_of(model: BlockModel, flat: np.ndarray) -> Information:
    if isinstance(model, FullModel):
        return _FullInformation(model, flat)
    return _BlockInformation(model, flat)
