"""Which strings each circuit of a plan measures, and from which bits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dss_hw._kernels import ONE, bit_at, kernel
from dss_hw.observables._strings import PauliStrings
from dss_hw.planning._rotation import Rotation


@dataclass(frozen=True, eq=False)
class Readings:
    """One reading for each circuit and string that it hits, circuit by circuit.

    Attributes:
        starts: Circuit k's readings are `starts[k]` up to `starts[k + 1]`.
        string: The string that is read.
        sign: A shot's outcome for it is this sign times the parity of the bits under `mask`.
    """

    starts: np.ndarray
    string: np.ndarray
    sign: np.ndarray
    mask: np.ndarray
    num_strings: int

    @classmethod
    def of(cls, rotations: Sequence[Rotation], strings: PauliStrings) -> "Readings":
        parts = [_diagonal_strings(*r.conjugate(strings), len(strings)) for r in rotations]
        nothing = np.zeros(0, np.int32), np.zeros(0, np.int8), strings.z[:0]
        string, sign, mask = (np.concatenate(field) for field in zip(nothing, *parts, strict=True))
        starts = np.cumsum([0, *(len(part[0]) for part in parts)])
        return cls(starts, string, sign, mask, len(strings))

    @property
    def circuit(self) -> np.ndarray:
        """The circuit of each reading."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def per_string(self, values: np.ndarray) -> np.ndarray:
        """Sum one value for each reading over each string's readings."""
        return np.bincount(self.string, values, self.num_strings).astype(float)

    def per_circuit(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.circuit, values, len(self.starts) - 1).astype(float)

    def hits(self, shots: np.ndarray) -> np.ndarray:
        return self.per_string(shots[self.circuit]).astype(np.int64)

    def hit_average(self, coefficients: np.ndarray, shots: np.ndarray) -> np.ndarray:
        """Return the paper's weights: each reading gets its share of its string's hits."""
        hits = np.maximum(self.hits(shots), 1)
        return (coefficients / hits)[self.string] * shots[self.circuit]


@kernel
def _diagonal_strings(
    x: np.ndarray, z: np.ndarray, negated: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    off_diagonal = np.zeros(x.shape[1], np.uint64)
    for qubit in range(len(x)):
        for w in range(len(off_diagonal)):
            off_diagonal[w] |= x[qubit, w]
    string = np.empty(count, np.int32)
    found = 0
    for i in range(count):
        string[found] = i
        found += 1 - bit_at(off_diagonal, i)
    sign = np.empty(found, np.int8)
    mask = np.zeros((found, (len(x) + 63) // 64), np.uint64)
    for row in range(found):
        sign[row] = 1 - 2 * bit_at(negated, string[row])
    for qubit in range(len(x)):
        column, bit = z[qubit], ONE << np.uint64(qubit & 63)
        for row in range(found):
            if bit_at(column, string[row]):
                mask[row, qubit >> 6] |= bit
    return string[:found].copy(), sign, mask
