"""The information matrix F of a pool, kept up to date while its circuits change.

`growth` is by how much some changes would raise the objective. `goal` is what a further circuit
with `shots` takes off it after them: with G = F⁻¹ and λ = Gc, exactly λᵀ (C / shots + G)⁻¹ λ on the
circuit's strings. `frozen` gives a copy that later changes leave alone.
"""

import copy
from collections.abc import Sequence

import numpy as np

from dss_hw.planning.optimizer import _blocks
from dss_hw.planning.optimizer._goal import NOT_DENSE, Goal
from dss_hw.planning.optimizer._model import BlockModel, Circuit, FullModel

# Shots added to a circuit, or taken from it if negative.
Change = tuple[Circuit, float]


class _BlockInformation:
    """Keeps each block's part of the objective until a change touches that block."""

    def __init__(self, model: BlockModel, flat: np.ndarray) -> None:
        self._model, self._flat = model, flat
        self._ridge = np.full(len(model.strings), model.ridge)
        self._right = np.column_stack([model.objective, model.shape])
        self._parts = np.full(len(model.blocks.starts) - 1, np.nan)
        # The changes that were weighed last are often the next to be made.
        self._weighed: dict[tuple[Change, ...], np.ndarray] = {}

    def frozen(self) -> "_BlockInformation":
        return _BlockInformation(self._model, self._flat.copy())

    def add(self, *changes: Change) -> None:
        for circuit, shots in changes:
            np.add.at(self._flat, circuit.positions, shots * circuit.entries)
        self._parts[self._touched(changes)] = self._weighed.get(changes, np.nan)
        self._weighed = {}

    def growth(self, *changes: Change) -> float:
        model, touched = self._model, self._touched(changes)
        system = model.blocks, self._flat, self._ridge, model.objective
        if len(unknown := touched[np.isnan(self._parts[touched])]):
            self._parts[unknown] = _blocks.quadratic_forms(*system, unknown)
        after = _blocks.quadratic_forms(*system, touched, _as_patch(changes))
        self._weighed = {changes: after}
        return float((after - self._parts[touched]).sum())

    def goal(self, shots: float, *changes: Change) -> Goal:
        """Approximate each block of C and of G as a diagonal plus one shared direction."""
        model = self._model
        diagonal, solved = _blocks.solve(
            model.blocks, self._flat, self._ridge, self._right, _as_patch(changes)
        )
        solution, image = solved[:, :-1].copy(), solved[:, -1]
        diagonal, strength = _blocks.rank_one_split(model.blocks, diagonal, image, model.shape)
        shared = model.shape * np.sqrt(model.strength / shots + strength)
        block = model.blocks.of_string
        diagonal += model.diagonal / shots
        return Goal(block, solution, diagonal, shared, block, NOT_DENSE, 1 / shots)

    def _touched(self, changes: Sequence[Change]) -> np.ndarray:
        is_touched = np.zeros(len(self._parts), bool)
        for circuit, _ in changes:
            is_touched[self._model.blocks.of_string[circuit.candidate.hits]] = True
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
        self._inverse = model.solve(flat, np.full(size, model.ridge), np.eye(size))

    def frozen(self) -> "_FullInformation":
        return copy.copy(self)

    def add(self, *changes: Change) -> None:
        self._inverse = self._inverse_after(changes)

    def growth(self, *changes: Change) -> float:
        strings, core = self._woodbury(changes)
        solution = self._inverse[strings] @ self._model.objective
        return -float((solution * (core @ solution)).sum())

    def goal(self, shots: float, *changes: Change) -> Goal:
        model, inverse = self._model, self._inverse_after(changes)
        dense = np.ascontiguousarray(inverse + model.covariance / shots)
        diagonal, rows = np.diag(dense).copy(), np.arange(len(dense))
        demand, shared = inverse @ model.objective, 0 * diagonal
        return Goal(model.blocks.of_string, demand, diagonal, shared, rows, dense, 1 / shots)

    def _inverse_after(self, changes: Sequence[Change]) -> np.ndarray:
        if not changes:
            return self._inverse
        strings, core = self._woodbury(changes)
        rows = self._inverse[strings]
        return self._inverse - rows.T @ (core @ rows)

    def _woodbury(self, changes: Sequence[Change]) -> tuple[np.ndarray, np.ndarray]:
        """Return the strings U that change, and K such that G becomes G − G_U K G_Uᵀ."""
        strings = np.unique(np.concatenate([circuit.candidate.hits for circuit, _ in changes]))
        change = np.zeros((len(strings),) * 2)
        for circuit, shots in changes:
            places = np.searchsorted(strings, circuit.candidate.hits)
            change[np.ix_(places, places)] += shots * circuit.entries.reshape((len(places),) * 2)
        near = self._inverse[np.ix_(strings, strings)]
        core = np.linalg.solve(np.eye(len(strings)) + change @ near, change)
        return strings, (core + core.T) / 2


Information = _BlockInformation | _FullInformation


def information_of(model: BlockModel, flat: np.ndarray) -> Information:
    if isinstance(model, FullModel):
        return _FullInformation(model, flat)
    return _BlockInformation(model, flat)
