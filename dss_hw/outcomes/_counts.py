"""Outcomes as they are kept: packed bits circuit by circuit, and counts of distinct outcomes."""

import collections
import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dss_hw.backends._requests import CircuitRequest, Purpose
from dss_hw.observables._strings import distinct_rows, pack_bits


@dataclass(frozen=True, eq=False)
class Record:
    """One circuit's outcomes exactly as read, a row of packed bits for each shot.

    Attributes:
        purpose, unit, twin, flips: As in `CircuitRequest`, with `flips` packed.
    """

    purpose: Purpose
    unit: int
    flips: np.ndarray
    raw: np.ndarray
    twin: int = 0

    @classmethod
    def of(cls, request: CircuitRequest, bits: np.ndarray) -> "Record":
        flips = np.zeros(bits.shape[1], np.uint8) if request.flips is None else request.flips
        packed_flips = pack_bits(flips[None])[0]
        return cls(request.purpose, request.unit, packed_flips, pack_bits(bits), request.twin)

    @property
    def untwirled(self) -> np.ndarray:
        return self.raw ^ self.flips


@dataclass(frozen=True, eq=False)
class Counts:
    """Each record's distinct outcomes, circuit by circuit.

    Attributes:
        starts: Circuit k's rows are `starts[k]` up to `starts[k + 1]`.
        unit: Numbers each row's twirl, differently for each circuit.
        twin: Which of its unit's circuits each row came from.
        record: Numbers each row's record.
    """

    starts: np.ndarray
    outcome: np.ndarray
    count: np.ndarray
    unit: np.ndarray
    twin: np.ndarray
    record: np.ndarray

    @classmethod
    def of(
        cls, rounds: Sequence[Sequence[Record]], purposes: Sequence[Purpose], words: int
    ) -> "Counts":
        by_purpose = collections.defaultdict(list)
        for number, records in enumerate(rounds):
            for record in records:
                by_purpose[record.purpose].append((number, record))
        units: dict[tuple[Purpose, int, int], int] = {}
        parts = [(np.zeros((0, words), np.uint64), *np.zeros((4, 0), int))]
        starts = [0]
        for purpose in purposes:
            starts.append(starts[-1])
            for number, record in by_purpose[purpose]:
                outcome, count = histogram(record.untwirled)
                unit = units.setdefault((purpose, number, record.unit), len(units))
                labels = np.full((len(count), 3), (unit, record.twin, len(parts)))
                parts.append((outcome, count, *labels.T))
                starts[-1] += len(count)
        return cls(np.array(starts), *map(np.concatenate, zip(*parts, strict=True)))

    @functools.cached_property
    def circuit(self) -> np.ndarray:
        """The circuit of each row."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    @functools.cached_property
    def shots(self) -> np.ndarray:
        return self.per_circuit(1).astype(np.int64)

    def only(self, circuit: int) -> "Counts":
        rows = slice(*self.starts[circuit : circuit + 2])
        parts = self.outcome, self.count, self.unit, self.twin, self.record
        return Counts(np.array([0, rows.stop - rows.start]), *(part[rows] for part in parts))

    @functools.cached_property
    def units(self) -> np.ndarray:
        """The number of each circuit's units."""
        _, first = np.unique(self.unit, return_index=True)
        return np.bincount(self.circuit[first], minlength=len(self.starts) - 1)

    def records_as_units(self, is_marked: np.ndarray) -> "Counts":
        """Make each record of the marked circuits a unit of its own."""
        apart = self.record + self.unit.max(initial=0) + 1
        return dataclasses.replace(self, unit=np.where(is_marked[self.circuit], apart, self.unit))

    def per_circuit(self, values: np.ndarray | int) -> np.ndarray:
        """Sum one value for each row over each circuit's shots."""
        return np.bincount(self.circuit, self.count * values, len(self.starts) - 1).astype(float)


def histogram(outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if len(outcomes) == 1:
        return outcomes, np.ones(1, int)
    if outcomes.shape[1] == 1:
        distinct, count = np.unique(outcomes, return_counts=True)
        return distinct[:, None], count
    first, place = distinct_rows(outcomes)
    return outcomes[first], np.bincount(place)
