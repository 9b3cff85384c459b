"""Undoing readout errors that were not twirled, with the user's own calibration.

Such errors do more than shrink a parity: they mix other parities of the same shots into it. So each
corrected reading is a fixed sum of raw ones, and its errors carry through as for any other sum.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse

from dss_hw._errors import InputError
from dss_hw._weights import Weights, summed
from dss_hw.mitigation._measured import Measured
from dss_hw.mitigation._method import LEAST_SIGNIFICANCE
from dss_hw.observables._strings import PauliStrings, every_string, pack_bits, unpack_bits
from dss_hw.planning._readings import Readings

# Gives the raw readings of any strings, from the shots that are to be corrected.
Measure = Callable[[PauliStrings], Measured]

_MOST_ENTRIES = 5 * 10**7
_WORST_CONDITION = 1e3
_REMEDY = "Check the readout calibration, or analyze with mitigate=False."


@dataclass(frozen=True, eq=False)
class Inversion:
    """Corrected readings as sums of raw ones.

    Attributes:
        mixing: (corrected readings, raw readings).
        errors: For some sums of corrected readings, a row for each independent error of the
            calibration.
    """

    raw: Measured
    mixing: scipy.sparse.csr_array
    errors: Callable[[Weights], Weights]
    description: str


@dataclass(frozen=True, eq=False)
class ReadoutCalibration:
    """Distinct bit strings that were prepared, and for each the rows of bits that were read."""

    prepared: np.ndarray
    read: Sequence[np.ndarray]

    @property
    def shots(self) -> int:
        return sum(map(len, self.read))

    @functools.cached_property
    def trials(self) -> np.ndarray:
        """(2, qubits): how often each qubit was prepared in 0, and in 1."""
        shots = np.array(list(map(len, self.read)))
        return np.array([shots @ (self.prepared == bit) for bit in (0, 1)])

    @functools.cached_property
    def misread(self) -> np.ndarray:
        """(2, qubits): the chance of misreading 0, and 1."""
        pairs = zip(self.prepared, self.read, strict=True)
        wrong = np.array([(rows != prepared).sum(axis=0) for prepared, rows in pairs])
        counts = np.array([(wrong * (self.prepared == bit)).sum(axis=0) for bit in (0, 1)])
        return counts / np.maximum(self.trials, 1)

    def inversion(self, measure: Measure, strings: PauliStrings, readings: Readings) -> Inversion:
        """Invert the whole matrix where it is known and small, and else each qubit's own."""
        outcomes, settings = 2**strings.num_qubits, len(readings.starts) - 1
        if len(self.prepared) == outcomes and settings * outcomes**2 <= _MOST_ENTRIES:
            return self._whole(measure, readings)
        return self._by_qubit(measure, strings, readings)

    def _by_qubit(self, measure: Measure, strings: PauliStrings, readings: Readings) -> Inversion:
        """A qubit reads z as contrast · z + offset, so a string is Π (z − offset) / contrast."""
        support = unpack_bits(strings.x | strings.z, strings.num_qubits).astype(bool)
        used, trials = np.flatnonzero(support.any(axis=0)), np.maximum(self.trials, 1)
        noise = np.sqrt((self.misread * (1 - self.misread) + 0.5 / trials) / trials)
        contrast, offset = 1 - self.misread.sum(axis=0), self.misread[1] - self.misread[0]
        offset[offset == 0] = 1e-15  # The slopes below divide by it.
        is_usable = self.trials.all(axis=0) & (contrast > LEAST_SIGNIFICANCE * np.hypot(*noise))
        if (unusable := used[~is_usable[used]]).size:
            raise InputError(f"The readout of qubit {unusable[0]} hardly tells 0 from 1. {_REMEDY}")
        sizes = 2.0 ** strings.weights()
        if (size := max(sizes.sum(), sizes[readings.string].sum())) > _MOST_ENTRIES:
            raise InputError(
                f"Correcting the readout of these strings takes {size:.2g} parities, and the limit "
                f"is {_MOST_ENTRIES:.0g}. Ask for shorter strings, or give mitigate=False."
            )
        row, entry, kept = np.arange(len(strings)), np.ones(len(strings)), strings.x | strings.z
        singles = pack_bits(np.eye(strings.num_qubits, dtype=np.uint8))
        for qubit in used:
            has = support[row, qubit]
            entry[has] /= contrast[qubit]
            row, entry = np.append(row, row[has]), np.append(entry, -offset[qubit] * entry[has])
            kept = np.concatenate([kept, kept[has] ^ singles[qubit]])
        parts = PauliStrings(strings.x[row] & kept, strings.z[row] & kept, strings.num_qubits)
        parts, place = parts.distinct()
        raw = measure(parts)

        # Each reading takes its string's parts from its own circuit.
        by_string = scipy.sparse.csr_array((entry, (row, place)), (len(strings), len(parts)))
        found = by_string[readings.string]
        wanted = np.repeat(readings.circuit, np.diff(found.indptr)) * len(parts) + found.indices
        columns = np.searchsorted(raw.readings.circuit * len(parts) + raw.readings.string, wanted)
        shape = len(readings.string), len(raw.means)
        mixing = scipy.sparse.csr_array((found.data, columns, found.indptr), shape)

        amounts, rows = entry * raw.values[place], [np.zeros(len(strings))]
        values = np.bincount(row, amounts, len(strings))
        for qubit in used:
            is_dropped = support[row, qubit] & ~(kept & singles[qubit]).any(axis=1)
            by_offset = np.bincount(row, amounts * is_dropped, len(strings)) / offset[qubit]
            by_loss = support[:, qubit] * values / contrast[qubit]
            rows.append(noise[0, qubit] * (by_loss - by_offset))
            rows.append(noise[1, qubit] * (by_loss + by_offset))
        slopes = scipy.sparse.csr_array(np.array(rows))

        def errors(weights: Weights) -> Weights:
            return slopes @ summed(readings.string, len(strings), weights)

        return Inversion(raw, mixing, errors, "each qubit's matrix")

    def _whole(self, measure: Measure, readings: Readings) -> Inversion:
        """Outcomes and masks are numbered as they are packed. Each circuit reads every mask."""
        count, size = self.prepared.shape
        chances = np.zeros((count, count))  # By prepared string, then by outcome.
        numbers = pack_bits(self.prepared)[:, 0].astype(int)
        for number, rows in zip(numbers, self.read, strict=True):
            chances[number] = np.bincount(pack_bits(rows)[:, 0].astype(int), minlength=count)
        shots = chances.sum(axis=1, keepdims=True)
        chances /= shots
        if np.linalg.cond(chances) > _WORST_CONDITION:
            raise InputError(f"The readout hardly tells some bit strings apart. {_REMEDY}")
        parities = scipy.linalg.hadamard(count, float)
        inverse = parities @ np.linalg.solve(chances.T, parities) / count
        raw = measure(every_string(size))
        masks = raw.readings.mask[:, 0].astype(int).reshape(-1, count)
        order = np.argsort(masks) + count * np.arange(len(masks))[:, None]
        entries, columns = inverse[readings.mask[:, 0].astype(int)], order[readings.circuit]
        starts, shape = count * np.arange(len(entries) + 1), (len(entries), masks.size)
        mixing = scipy.sparse.csr_array((entries.ravel(), columns.ravel(), starts), shape)
        populations = raw.means[order] @ inverse.T @ parities / count

        def errors(weights: Weights) -> Weights:
            """Each prepared string's outcomes scatter as a multinomial, on their own."""
            slopes = scipy.sparse.csr_array(mixing.T @ weights.reshape(len(entries), -1))
            by_mask = [slopes[order[:, mask]].T @ populations for mask in range(count)]
            by_outcome = np.einsum("om,msp->spo", parities, by_mask, optimize=True)
            by_outcome -= (by_outcome * chances).sum(axis=2, keepdims=True)
            return (by_outcome * np.sqrt(chances / shots)).reshape(len(by_outcome), -1).T

        return Inversion(raw, mixing, errors, "the whole matrix")
