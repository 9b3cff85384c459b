"""A run's outcomes on disk, one file for each submission. docs/formats.md describes them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dss_hw._display import first_few
from dss_hw._errors import InputError
from dss_hw._storage import Format
from dss_hw.backends._counts import Record
from dss_hw.backends._jobs import SETTING, Purpose
from dss_hw.observables._strings import pack_bits, unpack_bits
from dss_hw.running._folder import Manifest, now

_CHUNK = Format("chunk", version=1)


class Chunks:
    def __init__(
        self, folder: Path, manifest: Manifest, size: int, probes: Sequence[Purpose]
    ) -> None:
        self._folder, self._manifest, self._size, self._probes = folder, manifest, size, probes

    def path(self, round_: int, chunk: int) -> Path:
        return self._folder / "chunks" / f"{round_:03}-{chunk:05}.npz"

    def write(self, round_: int, chunk: int, records: Sequence[Record]) -> None:
        def narrow(words: np.ndarray) -> np.ndarray:
            return np.packbits(unpack_bits(words, self._size), axis=1)

        arrays = {
            "source": np.array([self._number_of(record.purpose) for record in records]),
            "unit": np.array([record.unit for record in records]),
            "shots": np.array([len(record.raw) for record in records]),
            "flips": narrow(np.array([record.flips for record in records])),
            "bits": narrow(np.concatenate([record.raw for record in records])),
        }
        fields = {
            "belongs_to": [self._manifest.digest, self._manifest.seed, round_, chunk],
            "taken": now(),
        }
        _CHUNK.write_arrays(self.path(round_, chunk), fields, arrays)

    def read(self, round_: int, chunk: int) -> list[Record]:
        def wide(packed: np.ndarray) -> np.ndarray:
            return pack_bits(np.unpackbits(packed, axis=1, count=self._size))

        with _CHUNK.read_arrays(self.path(round_, chunk)) as (fields, arrays):
            if fields["belongs_to"] != [self._manifest.digest, self._manifest.seed, round_, chunk]:
                raise ValueError("it belongs to another run, or to another place in this one")
            raw = np.split(wide(arrays["bits"]), np.cumsum(arrays["shots"])[:-1])
            purposes, units = (
                map(self._purpose_of, arrays["source"].tolist()),
                arrays["unit"].tolist(),
            )
            return list(map(Record, purposes, units, wide(arrays["flips"]), raw))

    def read_rounds(self, *, partial: bool) -> list[list[Record]]:
        rounds: list[list[Record]] = []
        missing = []
        for round_, count in enumerate(self._manifest.chunks):
            rounds.append([])
            for chunk in range(count):
                if self.path(round_, chunk).exists():
                    rounds[-1] += self.read(round_, chunk)
                else:
                    missing.append(self.path(round_, chunk).name)
        if missing and not partial:
            raise InputError(
                f"The run in {self._folder} is unfinished: it lacks {first_few(missing)}. Repeat "
                "its command to finish it, or analyze what is there with partial=True (--partial)."
            )
        return rounds

    def _number_of(self, purpose: Purpose) -> int:
        """A file numbers the settings up from 0, and the probes down from −1."""
        return purpose.number if purpose.is_setting else -1 - self._probes.index(purpose)

    def _purpose_of(self, number: int) -> Purpose:
        return Purpose(SETTING, number) if number >= 0 else self._probes[-1 - number]
