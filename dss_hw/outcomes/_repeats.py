"""A seeded sampler that starts afresh gives the same shots again. They must not count as new."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from dss_hw.backends._requests import Purpose
from dss_hw.outcomes._counts import Record, histogram

# Two records count as copies only if chance would match them less than once in 2 to this power.
_SURE_BITS = 60
# A record is compared with the last few that share its first shots.
_START, _TRIED = 16, 8


class CopyFilter:
    """A filter for the repeated shots of a sampler whose generator is out of reach."""

    def __init__(self) -> None:
        self._by_start: dict[tuple[Purpose, bytes], list[np.ndarray]] = {}

    def new_in(self, records: Iterable[Record]) -> list[Record]:
        """Return the records, less the shots that repeat the start of an earlier one."""
        kept = []
        for record in records:
            earlier = self._by_start.setdefault((record.purpose, record.raw[:_START].tobytes()), [])
            common_starts = [_common_start(record.raw, other) for other in earlier[-_TRIED:]]
            copied = max(common_starts, default=0)
            earlier.append(record.raw)
            if not copied or _surprise(record.raw[:copied]) < _SURE_BITS:
                kept.append(record)
            elif copied < len(record.raw):
                kept.append(dataclasses.replace(record, raw=record.raw[copied:]))
        return kept


def _common_start(rows: np.ndarray, others: np.ndarray) -> int:
    """Return the length of the shorter record, if the other starts with it."""
    size = min(len(rows), len(others))
    return size if np.array_equal(rows[:size], others[:size]) else 0


def _surprise(rows: np.ndarray) -> float:
    """Return about how many bits of chance it takes to draw exactly these rows."""
    _, counts = histogram(rows)
    if np.count_nonzero((rows[1:] != rows[:-1]).any(axis=1)) < len(counts):
        return float(np.log2(np.sort(counts)[:-1]).sum() / 2)  # Sorted, as qsim's are.
    return float(counts @ np.log2(len(rows) / counts))
