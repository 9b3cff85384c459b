"""The information matrix F of a pool, kept up to date while its circuits change.

`growth` is by how much some changes would raise the objective. `goal` is what a further circuit
with `shots` takes off it after them: with G = F⁻¹ and λ = Gc, exactly λᵀ (C / shots + G)⁻¹ λ on the
circuit's strings. `demand` is that λ. `frozen` gives a copy that later changes leave alone.
"""

import copy
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from dss_hw.planning.optimizer import _blocks
from dss_hw.planning.optimizer._goal import NOT_DENSE, Goal
from dss_hw.planning.optimizer._model import BlockModel, Circuit, FullModel

# Shots added to a circuit, or taken from it if negative.
Change = tuple[Circuit, float]


class _BlockInformation:
    """Keeps each block's solution and part of the objective until a change touches that block."""

    def __init__(self, model: BlockModel, flat: np.ndarray) -> None:
        self._model, self._flat = model, flat
        self._ridge = np.full(len(model.strings), model.ridge)
        self._right = np.column_stack([model.objective, model.shape])
        self._parts = np.full(len(model.blocks.starts) - 1, np.nan)
        self._diagonal, self._solved = np.zeros(len(self._right)), np.zeros(self._right.shape)
        self._is_solved = np.zeros(len(self._parts), bool)
        # Changes that were weighed are often the next to be made.
        self._weighed: dict[tuple[Change, ...], np.ndarray] = {}

    def variance(self) -> float:
        self._solve()
        return float((self._solved[:, :-1] * self._model.objective).sum())

    def frozen(self) -> "_BlockInformation":
        self._solve()
        fixed = self._model, self._ridge, self._right, self._weighed
        return copy.deepcopy(self, {id(kept): kept for kept in fixed})

    def add(self, *changes: Change) -> None:
        for circuit, shots in changes:
            np.add.at(self._flat, circuit.positions, shots * circuit.entries)
        touched = self._touched(changes)
        self._parts[touched], self._is_solved[touched] = self._weighed.get(changes, np.nan), False
        self._weighed = {}

    def growth(self, *changes: Change) -> float:
        model, touched = self._model, self._touched(changes)
        system = model.blocks, self._flat, self._ridge, model.objective
        if len(unknown := touched[np.isnan(self._parts[touched])]):
            self._parts[unknown] = _blocks.quadratic_forms(*system, unknown)
        after = _blocks.quadratic_forms(*system, touched, _as_patch(changes))
        self._weighed[changes] = after
        return float((after - self._parts[touched]).sum())

    def demand(self, *changes: Change) -> np.ndarray:
        return self.goal(1, *changes).demand

    def goal(self, shots: float, *changes: Change) -> Goal:
        """Approximate each block of C and of G as a diagonal plus one shared direction."""
        self._solve()
        model, diagonal, solved = self._model, self._diagonal, self._solved
        if changes:
            diagonal, solved = diagonal.copy(), solved.copy()
            _blocks.quadratic_forms(
                model.blocks, self._flat, self._ridge, self._right, self._touched(changes),
                _as_patch(changes), diagonal=diagonal, solution=solved,
            )  # fmt: skip
        solution, image = solved[:, :-1].copy(), solved[:, -1]
        diagonal, strength = _blocks.rank_one_split(model.blocks, diagonal, image, model.shape)
        shared = model.shape * np.sqrt(model.strength / shots + strength)
        block = model.blocks.of_string
        diagonal += model.diagonal / shots
        return Goal(block, solution, diagonal, shared, block, NOT_DENSE, 1 / shots)

    def _solve(self) -> None:
        if len(stale := np.flatnonzero(~self._is_solved)):
            system = self._model.blocks, self._flat, self._ridge, self._right
            _blocks.quadratic_forms(*system, stale, diagonal=self._diagonal, solution=self._solved)
            self._is_solved[:] = True

    def _touched(self, changes: Sequence[Change]) -> np.ndarray:
        is_touched = np.zeros(len(self._parts), bool)
        for circuit, _ in changes:
            is_touched[self._model.blocks.of_string.take(circuit.candidate.hits)] = True
        return is_touched.nonzero()[0]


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

    def goal(self, shots: float, *changes: Change) -> Goal:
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
