"""The information matrix F of a pool, kept up to date while its circuits change."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from dss_hw.planning.optimizer import _blocks
from dss_hw.planning.optimizer._full_model import FullModel
from dss_hw.planning.optimizer._goal import NOT_DENSE, Goal
from dss_hw.planning.optimizer._model import BlockModel, Circuit

# Shots added to a circuit, or taken from it if negative.
Change = tuple[Circuit, float]


class Information(Protocol):
    def add(self, *changes: Change) -> None: ...

    def growth(self, *changes: Change) -> float:
        """Return by how much the changes would raise the objective."""

    def goal(self, shots: float, *changes: Change) -> Goal:
        """Return what a further circuit with `shots` takes off the objective after the changes.

        With G = F⁻¹ and λ = Gc, that is exactly λᵀ (C / shots + G)⁻¹ λ on the circuit's strings.
        """


def information_of(model: BlockModel, flat: np.ndarray) -> Information:
    return (
        _FullInformation(model, flat)
        if isinstance(model, FullModel)
        else _BlockInformation(model, flat)
    )


class _BlockInformation:
    def __init__(self, model: BlockModel, flat: np.ndarray) -> None:
        self._model, self._flat = model, flat
        self._ridge = np.full(len(model.strings), model.ridge)

    def add(self, *changes: Change) -> None:
        _add_to(self._flat, changes)

    def growth(self, *changes: Change) -> float:
        positions = np.concatenate([circuit.positions for circuit, _ in changes])
        entries = np.concatenate([shots * circuit.entries for circuit, shots in changes])
        order, model = np.argsort(positions, kind="stable"), self._model
        return _blocks.variance_after(
            model.blocks, self._flat, self._ridge, model.objective, positions[order], entries[order]
        )

    def goal(self, shots: float, *changes: Change) -> Goal:
        """Approximate each block of C and of G as a diagonal plus one shared direction."""
        model, flat = self._model, self._flat.copy()
        _add_to(flat, changes)
        inverse, solution = _blocks.solve(model.blocks, flat, self._ridge, model.objective)
        own, strength = _blocks.rank_one_split(model.blocks, inverse, model.shape)
        shared = model.shape * np.sqrt(model.strength / shots + strength)
        block = model.blocks.of_string
        return Goal(block, solution, own + model.own / shots, shared, block, NOT_DENSE, 1 / shots)


class _FullInformation:
    """Holds G = F⁻¹. A change touches few strings, so Woodbury's formula updates it cheaply."""

    def __init__(self, model: FullModel, flat: np.ndarray) -> None:
        self._model, size = model, len(model.strings)
        self._inverse = model.solve(flat, np.full(size, model.ridge), np.eye(size))

    def add(self, *changes: Change) -> None:
        self._inverse = self._inverse_after(changes)

    def growth(self, *changes: Change) -> float:
        strings, core = self._woodbury(changes)
        solution = self._inverse[strings] @ self._model.objective
        return -float((solution * (core @ solution)).sum())

    def goal(self, shots: float, *changes: Change) -> Goal:
        model, inverse = self._model, self._inverse_after(changes)
        dense = inverse + model.covariance / shots
        own, rows = np.diag(dense).copy(), np.arange(len(dense))
        dense = np.ascontiguousarray(dense)
        return Goal(
            model.blocks.of_string, inverse @ model.objective, own, 0 * own, rows, dense, 1 / shots
        )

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
            own = np.searchsorted(strings, circuit.candidate.hits)
            change[np.ix_(own, own)] += shots * circuit.entries.reshape(len(own), len(own))
        near = self._inverse[np.ix_(strings, strings)]
        core = np.linalg.solve(np.eye(len(strings)) + change @ near, change)
        return strings, (core + core.T) / 2


def _add_to(flat: np.ndarray, changes: Sequence[Change]) -> None:
    for circuit, shots in changes:
        flat[circuit.positions] += shots * circuit.entries
