"""Which strings each circuit of a plan measures, and from which bits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dss_hw._kernels import ONE, bare_kernel, bit_at
from dss_hw.observables._strings import PauliStrings, unpack_bits
from dss_hw.planning._measurement_clifford import MeasurementClifford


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
    def of(cls, cliffords: Sequence[MeasurementClifford], strings: PauliStrings) -> "Readings":
        parts = [_diagonal_strings(*r.conjugate(strings), len(strings)) for r in cliffords]
        nothing = np.zeros(0, np.int32), np.zeros(0, np.int8), strings.z[:0]
        string, sign, mask = (np.concatenate(field) for field in zip(nothing, *parts, strict=True))
        starts = np.cumsum([0, *(len(part[0]) for part in parts)])
        return cls(starts, string, sign, mask, len(strings))

    @property
    def circuit(self) -> np.ndarray:
        """The circuit of each reading."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def only(self, kept: np.ndarray) -> "Readings":
        starts = np.append(0, np.cumsum(kept))[self.starts]
        string, sign, mask = self.string[kept], self.sign[kept], self.mask[kept]
        return Readings(starts, string, sign, mask, self.num_strings)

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


def _diagonal_strings(
    x: np.ndarray, z: np.ndarray, negated: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    off_diagonal = unpack_bits(np.bitwise_or.reduce(x, keepdims=True), count)[0]
    string = np.flatnonzero(off_diagonal == 0).astype(np.int32)
    sign = 1 - 2 * unpack_bits(negated[None], count)[0, string].view(np.int8)
    mask = np.zeros((len(string), (len(x) + 63) // 64), np.uint64)
    _write_masks(z, string, mask)
    return string, sign, mask


@bare_kernel
def _write_masks(z: np.ndarray, strings: np.ndarray, mask: np.ndarray) -> None:
    for qubit in range(len(z)):
        column, bit = z[qubit], ONE << np.uint64(qubit & 63)
        for row in range(len(strings)):
            if bit_at(column, strings[row]):
                mask[row, qubit >> 6] |= bit
