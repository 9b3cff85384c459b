"""The gates' calibration in run format 1, kept so that such runs open and resume.

Its echoes are in random bases, so they give one factor for a gate, whatever the letters.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dss_hw.mitigation._gates import GATE_REPEATS, Gates, repeated
from dss_hw.planning._cliffords import INVERSE, PERMUTATIONS, THEN
from dss_hw.planning._rotation import Gate, Rotation


class FirstGates(Gates):
    name = "gates in random bases"

    def _bases(self) -> Iterator[tuple[list[Gate], np.ndarray]]:
        return ((group, np.ones(self._size, int)) for group in self._groups)

    def _echo(
        self, gates: Sequence[Gate], letters: np.ndarray, rng: np.random.Generator
    ) -> Rotation:
        rotation = repeated(self._size, gates)
        for layer in range(0, GATE_REPEATS, 2):
            basis = rng.integers(PERMUTATIONS, size=self._size)
            rotation.local[layer] = THEN[rotation.local[layer], basis]
            rotation.local[layer + 2] = INVERSE[basis]
        return rotation

    def _gate_part(self, gate: Gate, first: Any, second: Any) -> tuple[Any, Any]:
        part, _ = super()._gate_part(gate, 0 * first, 0 * second)
        return part, 0 * first + 1

    def _wait_part(self, qubit: Any, letter: Any) -> Any:
        return super()._wait_part(qubit, 0)
