"""A run on disk. docs/formats.md describes the files."""

import contextlib
import dataclasses
import datetime
import importlib.metadata
import io
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import cirq
import filelock
import numpy as np

from dss_hw._display import first_few
from dss_hw._errors import InputError
from dss_hw._storage import Format, naming_damage, write_atomically
from dss_hw._text import PathLike
from dss_hw.devices._records import device_record
from dss_hw.observables._strings import pack_bits, unpack_bits
from dss_hw.planning._plan import Plan
from dss_hw.running._counts import Record
from dss_hw.running._jobs import Bench
from dss_hw.running._schedule import Gate, Round

_MANIFEST = Format("run", version=1)
_CHUNK = Format("chunk", version=1)
_PACKAGES = ("dss-hw", "cirq-core", "cirq-google", "qsimcirq", "numpy", "quimb", "stim")


def _now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")


@dataclass
class Manifest:
    """Attributes:
    digest: Identifies the plan's circuits and the state; every chunk repeats it with the seed.
    noisy: The state is a circuit on a device with calibrated errors.
    chunks: How many chunks each round has.
    """

    digest: str
    source: str
    seed: int
    mitigated: bool
    noisy: bool
    gate_groups: Sequence[Sequence[Gate]]
    rounds: list[Round] = field(default_factory=list)
    chunks: list[int] = field(default_factory=list)
    truncation_error: float = 0.0
    created: str = field(default_factory=_now)
    versions: dict[str, str] = field(
        default_factory=lambda: {name: importlib.metadata.version(name) for name in _PACKAGES}
    )


@contextlib.contextmanager
def locked(folder: PathLike) -> Iterator[None]:
    """Keep other processes and threads out. The system drops the lock if its holder dies."""
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(Path(folder).resolve() / ".lock", timeout=0, is_singleton=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"{folder} is in use by another run. Wait for it to end, or choose another folder."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot use {folder}: {error.strerror}. Choose another folder."
        ) from error
    try:
        yield
    finally:
        lock.release()


def refuse_foreign_files(folder: PathLike, own: Sequence[str]) -> None:
    names = sorted(path.name for path in Path(folder).iterdir() if not path.name.startswith("."))
    if foreign := [name for name in names if name not in own]:
        raise InputError(
            f"{folder} holds other files ({first_few(foreign)}). Choose a new or empty folder."
        )


class RunFolder:
    # What may be there before the manifest is; the last two come from `estimate` and `verify`.
    FIRST_FILES = (
        "plan.npz", "circuit.json", "state.npy", "calibration.json", "request.json", "pilot",
    )  # fmt: skip

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self.plan_path = self.path / "plan.npz"
        self._manifest_path = self.path / "run.json"

    def exists(self) -> bool:
        return self._manifest_path.exists()

    def create(self, plan: Plan, bench: Bench) -> None:
        """Write everything but the manifest, whose arrival marks the folder as a run."""
        refuse_foreign_files(self.path, self.FIRST_FILES)
        if not self.plan_path.exists():
            plan.save(self.plan_path)
        elif self.read_plan() != plan:
            raise InputError(f"{self.plan_path} is another plan. Choose a new folder.")
        write_atomically(self.path / "calibration.json", json.dumps(device_record(plan.device)))
        if bench.vector is None:
            write_atomically(self.path / "circuit.json", cirq.to_json(bench.preparation) or "")
        else:
            np.save(buffer := io.BytesIO(), bench.vector)
            write_atomically(self.path / "state.npy", buffer.getvalue())

    def read_plan(self) -> Plan:
        return Plan.load(self.plan_path)

    def read_circuit(self) -> cirq.Circuit:
        path = self.path / "circuit.json"
        with naming_damage(path, "circuit"):
            return cirq.Circuit(cirq.read_json(path).moments)

    def write_manifest(self, manifest: Manifest) -> None:
        _MANIFEST.write_json(self._manifest_path, dataclasses.asdict(manifest))

    def read_manifest(self) -> Manifest:
        with _MANIFEST.read_json(self._manifest_path) as fields:
            manifest = Manifest(**fields)
            manifest.rounds = [
                Round(tuple(r["shots"]), r["calibration_shots"]) for r in fields["rounds"]
            ]
            manifest.gate_groups = [[(a, b, k) for a, b, k in g] for g in fields["gate_groups"]]
            return manifest

    def chunk_path(self, round_: int, chunk: int) -> Path:
        return self.path / "chunks" / f"{round_:03}-{chunk:05}.npz"

    def write_chunk(
        self, manifest: Manifest, round_: int, chunk: int, records: Sequence[Record], size: int
    ) -> None:
        def narrow(words: np.ndarray) -> np.ndarray:
            return np.packbits(unpack_bits(words, size), axis=1)

        arrays = {
            "source": np.array([record.source for record in records]),
            "unit": np.array([record.unit for record in records]),
            "shots": np.array([len(record.raw) for record in records]),
            "flips": narrow(np.array([record.flips for record in records])),
            "bits": narrow(np.concatenate([record.raw for record in records])),
        }
        fields = {"belongs_to": [manifest.digest, manifest.seed, round_, chunk], "taken": _now()}
        _CHUNK.write_arrays(self.chunk_path(round_, chunk), fields, arrays)

    def read_chunk(self, manifest: Manifest, round_: int, chunk: int, size: int) -> list[Record]:
        def wide(packed: np.ndarray) -> np.ndarray:
            return pack_bits(np.unpackbits(packed, axis=1, count=size))

        with _CHUNK.read_arrays(self.chunk_path(round_, chunk)) as (fields, arrays):
            if fields["belongs_to"] != [manifest.digest, manifest.seed, round_, chunk]:
                raise ValueError("it belongs to another run, or to another place in this one")
            raw = np.split(wide(arrays["bits"]), np.cumsum(arrays["shots"])[:-1])
            sources, units = arrays["source"].tolist(), arrays["unit"].tolist()
            return list(map(Record, sources, units, wide(arrays["flips"]), raw))

    def read_rounds(self, manifest: Manifest, size: int, *, partial: bool) -> list[list[Record]]:
        rounds: list[list[Record]] = []
        missing = []
        for round_, count in enumerate(manifest.chunks):
            rounds.append([])
            for chunk in range(count):
                if self.chunk_path(round_, chunk).exists():
                    rounds[-1] += self.read_chunk(manifest, round_, chunk, size)
                else:
                    missing.append(self.chunk_path(round_, chunk).name)
        if missing and not partial:
            raise InputError(
                f"The run in {self.path} is unfinished: it lacks {first_few(missing)}. Repeat its "
                "command to finish it, or analyze what is there with partial=True (--partial)."
            )
        return rounds
