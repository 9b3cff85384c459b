"""The gates' calibration in run format 1, kept so that such runs open and resume.

Its cycles are in random bases, so they give one factor for a gate, whatever the Paulis.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dss_hw.mitigation._noise_learning import GATE_REPEATS, PauliNoiseLearning, repeated
from dss_hw.planning._measurement_clifford import Gate, MeasurementClifford
from dss_hw.planning._one_qubit_cliffords import INVERSE, PERMUTATIONS, THEN


class RandomBasisLearning(PauliNoiseLearning):
    """Learns one factor for each gate."""

    name = "gates in random bases"

    def _bases(self) -> Iterator[tuple[list[Gate], np.ndarray]]:
        return ((group, np.ones(self._size, int)) for group in self._groups)

    def _cycle(
        self, gates: Sequence[Gate], paulis: np.ndarray, rng: np.random.Generator
    ) -> MeasurementClifford:
        clifford = repeated(self._size, gates)
        for layer in range(0, GATE_REPEATS, 2):
            basis = rng.integers(PERMUTATIONS, size=self._size)
            clifford.local[layer] = THEN[clifford.local[layer], basis]
            clifford.local[layer + 2] = INVERSE[basis]
        return clifford

    def _gate_part(self, gate: Gate, first: Any, second: Any) -> tuple[Any, Any]:
        part, _ = super()._gate_part(gate, 0 * first, 0 * second)
        return part, 0 * first + 1

    def _wait_part(self, qubit: Any, pauli: Any) -> Any:
        return super()._wait_part(qubit, 0)
