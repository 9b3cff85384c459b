"""A round on disk: its schedule, and a file of outcomes for each job. See docs/formats.md."""

import contextlib
import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dss_hw._storage import Format
from dss_hw.backends._receipts import ReceiptFile
from dss_hw.backends._requests import CONTROL, SETTING, Purpose
from dss_hw.mitigation._method import Method
from dss_hw.mitigation._methods import cal_circuits_of
from dss_hw.observables._strings import pack_bits, unpack_bits
from dss_hw.outcomes._counts import Record
from dss_hw.running._folder import now
from dss_hw.running._schedule import Schedule, Slot

_JOB = Format("chunk", version=4)
_SCHEDULE = Format("schedule", version=3)


@dataclass(frozen=True)
class RoundFiles:
    """The files of one round, each of which says where it belongs.

    Attributes:
        owner: The digest and the seed of the run or the training.
        size: The number of measured qubits.
    """

    folder: Path
    owner: tuple[str, int]
    number: int
    size: int
    methods: Sequence[Method]

    def job_path(self, job: int) -> Path:
        return self.folder / "chunks" / f"{self.number:03}-{job:05}.npz"

    def receipts(self, job: int) -> ReceiptFile:
        path = self.folder / "jobs" / self.job_path(job).with_suffix(".json").name
        return ReceiptFile(path, self._place(job))

    def write_schedule(self, schedule: Schedule) -> None:
        placed = [(job, slot) for job, slots in enumerate(schedule) for slot in slots]
        rows = [(job, self._number_of(slot.purpose), *slot[1:]) for job, slot in placed]
        arrays = {
            "slots": np.array(rows),
            "level": np.array([slot.purpose.scale_factor for _, slot in placed]),
            "point": np.array([slot.purpose.point for _, slot in placed]),
        }
        _SCHEDULE.write_arrays(self._schedule_path, {"belongs_to": self._place()}, arrays)

    def read_schedule(self) -> Schedule:
        with _SCHEDULE.read_arrays(self._schedule_path) as (fields, arrays):
            self._check_place(fields["belongs_to"])
            table = arrays["slots"]
            if "level" not in arrays:  # Version 1 had only whole scale factors, in the table.
                arrays["level"], table = table[:, 2], np.delete(table, 2, axis=1)
            job, source, *rest = table.T.tolist()
            points = arrays.get("point", 0 * table[:, 0]).tolist()
            purposes = map(self._purpose_of, source, arrays["level"].tolist(), points)
            jobs_and_slots = zip(job, map(Slot, purposes, *rest), strict=True)
            placed = itertools.groupby(jobs_and_slots, lambda pair: pair[0])
            return [[slot for _, slot in of_job] for _, of_job in placed]

    def write_job(self, job: int, records: Sequence[Record]) -> None:
        def narrow(words: np.ndarray) -> np.ndarray:
            return np.packbits(unpack_bits(words, self.size), axis=1)

        arrays = {
            "source": np.array([self._number_of(record.purpose) for record in records]),
            "level": np.array([record.purpose.scale_factor for record in records]),
            "point": np.array([record.purpose.point for record in records]),
            "unit": np.array([record.unit for record in records]),
            "twin": np.array([record.twin for record in records]),
            "shots": np.array([len(record.raw) for record in records]),
            "flips": narrow(np.array([record.flips for record in records])),
            "bits": narrow(np.concatenate([record.raw for record in records])),
        }
        fields = {"belongs_to": self._place(job), "taken": now()}
        _JOB.write_arrays(self.job_path(job), fields, arrays)
        self.receipts(job).remove()

    def read_job(self, job: int) -> list[Record] | None:
        if not self.job_path(job).exists():
            return None

        def wide(packed: np.ndarray) -> np.ndarray:
            return pack_bits(np.unpackbits(packed, axis=1, count=self.size))

        with _JOB.read_arrays(self.job_path(job)) as (fields, arrays):
            self._check_place(fields["belongs_to"], job)
            raw = np.split(wide(arrays["bits"]), np.cumsum(arrays["shots"])[:-1])
            units = arrays["unit"]
            scale_factors = arrays.get("level", 0 * units + 1).tolist()
            points = arrays.get("point", 0 * units).tolist()
            purposes = map(self._purpose_of, arrays["source"].tolist(), scale_factors, points)
            twins = arrays.get("twin", 0 * units).tolist()
            return list(map(Record, purposes, units.tolist(), wide(arrays["flips"]), raw, twins))

    @functools.cached_property
    def _cal_circuits(self) -> list[Purpose]:
        return [circuit.purpose for circuit in cal_circuits_of(self.methods)]

    @property
    def _schedule_path(self) -> Path:
        return self.folder / "schedules" / f"{self.number:03}.npz"

    def _place(self, *job: int) -> list[object]:
        return [*self.owner, self.number, *job]

    def _check_place(self, stored: object, *job: int) -> None:
        if stored != self._place(*job):
            raise ValueError("it belongs to another run, or to another place in this one")

    def _number_of(self, purpose: Purpose) -> int:
        """Settings count up from 0. Calibration circuits, and then controls, count down from −1."""
        if purpose.kind == CONTROL:
            return -1 - len(self._cal_circuits) - purpose.number
        return purpose.number if purpose.is_setting else -1 - self._cal_circuits.index(purpose)

    def _purpose_of(self, number: int, scale_factor: float, point: int) -> Purpose:
        if number >= 0:
            return Purpose(SETTING, number, scale_factor, point)
        if (control := -1 - len(self._cal_circuits) - number) >= 0:
            return Purpose(CONTROL, control, scale_factor, point)
        return self._cal_circuits[-1 - number]


@contextlib.contextmanager
def timing_receipts(
    folder: Path | None, owner: tuple[str, int], number: int
) -> Iterator[ReceiptFile | None]:
    """Yield where a timing job is noted. Its time must be stored before the block ends."""
    place = [*owner, "timing", number]
    receipts = ReceiptFile(folder / "jobs" / f"timing-{number:03}.json", place) if folder else None
    yield receipts
    if receipts:
        receipts.remove()
