"""A round on disk: its schedule, and a file of outcomes for each job. See docs/formats.md."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dss_hw._storage import Format
from dss_hw.backends._counts import Record
from dss_hw.backends._jobs import SETTING, Purpose
from dss_hw.backends._receipts import ReceiptFile
from dss_hw.observables._strings import pack_bits, unpack_bits
from dss_hw.running._folder import Manifest, now
from dss_hw.running._schedule import Schedule, Slot

_CHUNK = Format("chunk", version=2)
_SCHEDULE = Format("schedule", version=1)


@dataclass(frozen=True)
class RoundFiles:
    """Attributes:
    size: The number of measured qubits.
    """

    folder: Path
    manifest: Manifest
    number: int
    size: int
    probes: Sequence[Purpose]

    def chunk_path(self, chunk: int) -> Path:
        return self.folder / "chunks" / f"{self.number:03}-{chunk:05}.npz"

    def receipts(self, chunk: int) -> ReceiptFile:
        path = self.folder / "jobs" / self.chunk_path(chunk).with_suffix(".json").name
        return ReceiptFile(path, self._place(chunk))

    def write_schedule(self, schedule: Schedule) -> None:
        rows = [
            (chunk, self._number_of(slot.purpose), slot.purpose.level, *slot[1:])
            for chunk, slots in enumerate(schedule)
            for slot in slots
        ]
        fields = {"belongs_to": self._place()}
        points = [slot.purpose.point for slots in schedule for slot in slots]
        arrays = {"slots": np.array(rows), "point": np.array(points)}
        _SCHEDULE.write_arrays(self._schedule_path, fields, arrays)

    def read_schedule(self) -> Schedule:
        with _SCHEDULE.read_arrays(self._schedule_path) as (fields, arrays):
            self._check_place(fields["belongs_to"])
            table = arrays["slots"]
            table = np.insert(table, 3, arrays.get("point", 0), axis=1)
            chunks = itertools.groupby(table.tolist(), key=lambda row: row[0])
            return [[Slot(self._purpose_of(*r[1:4]), *r[4:]) for r in rows] for _, rows in chunks]

    def write_chunk(self, chunk: int, records: Sequence[Record]) -> None:
        def narrow(words: np.ndarray) -> np.ndarray:
            return np.packbits(unpack_bits(words, self.size), axis=1)

        arrays = {
            "source": np.array([self._number_of(record.purpose) for record in records]),
            "level": np.array([record.purpose.level for record in records]),
            "point": np.array([record.purpose.point for record in records]),
            "unit": np.array([record.unit for record in records]),
            "twin": np.array([record.twin for record in records]),
            "shots": np.array([len(record.raw) for record in records]),
            "flips": narrow(np.array([record.flips for record in records])),
            "bits": narrow(np.concatenate([record.raw for record in records])),
        }
        fields = {"belongs_to": self._place(chunk), "taken": now()}
        _CHUNK.write_arrays(self.chunk_path(chunk), fields, arrays)
        self.receipts(chunk).remove()

    def read_chunks(self) -> dict[int, list[Record]]:
        """Return the chunks that are there, by number."""
        numbers = range(self.manifest.rounds[self.number].chunks)
        return {i: self._read_chunk(i) for i in numbers if self.chunk_path(i).exists()}

    def _read_chunk(self, chunk: int) -> list[Record]:
        def wide(packed: np.ndarray) -> np.ndarray:
            return pack_bits(np.unpackbits(packed, axis=1, count=self.size))

        with _CHUNK.read_arrays(self.chunk_path(chunk)) as (fields, arrays):
            self._check_place(fields["belongs_to"], chunk)
            raw = np.split(wide(arrays["bits"]), np.cumsum(arrays["shots"])[:-1])
            units = arrays["unit"]
            levels = arrays.get("level", 0 * units + 1).tolist()
            points = arrays.get("point", 0 * units).tolist()
            purposes = map(self._purpose_of, arrays["source"].tolist(), levels, points)
            twins = arrays.get("twin", 0 * units).tolist()
            return list(map(Record, purposes, units.tolist(), wide(arrays["flips"]), raw, twins))

    @property
    def _schedule_path(self) -> Path:
        return self.folder / "schedules" / f"{self.number:03}.npz"

    def _place(self, *chunk: int) -> list[object]:
        return [self.manifest.digest, self.manifest.seed, self.number, *chunk]

    def _check_place(self, stored: object, *chunk: int) -> None:
        if stored != self._place(*chunk):
            raise ValueError("it belongs to another run, or to another place in this one")

    def _number_of(self, purpose: Purpose) -> int:
        """A file numbers the settings up from 0, and the probes down from −1."""
        return purpose.number if purpose.is_setting else -1 - self.probes.index(purpose)

    def _purpose_of(self, number: int, level: int, point: int) -> Purpose:
        return Purpose(SETTING, number, level, point) if number >= 0 else self.probes[-1 - number]
