"""A run on disk. docs/formats.md describes the files."""

import contextlib
import dataclasses
import datetime
import importlib.metadata
import io
import json
import re
import sys
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cirq
import filelock
import numpy as np

from dss_hw._display import first_few
from dss_hw._errors import InputError
from dss_hw._storage import Format, naming_damage, write_atomically
from dss_hw._text import PathLike
from dss_hw.devices._costs import JobTime, measured_seconds
from dss_hw.devices._preparation import Preparations
from dss_hw.devices._records import device_record
from dss_hw.mitigation import _methods
from dss_hw.mitigation._method import Method
from dss_hw.planning._plan_data import PlanData
from dss_hw.planning._plan_file import read_plan, write_plan
from dss_hw.running._format_1 import RandomBasisLearning, upgrade_manifest

_MANIFEST = Format("run", version=4)
_STORED_KEYS = {"scale_factors": "levels", "jobs": "chunks", "is_format_1": "is_first_format"}
_PACKAGES = ("dss-hw", "cirq-core", "cirq-google", "qsimcirq", "numpy", "quimb", "stim")


def _versions() -> dict[str, str]:
    """IBM's client counts only where it is in use. Its version fixes the chips' snapshots."""
    ibm = ["qiskit", "qiskit-ibm-runtime"] if sys.modules.get("qiskit_ibm_runtime") else []
    return {name: importlib.metadata.version(name) for name in (*_PACKAGES, *ibm)}


def now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")


@dataclass(frozen=True)
class Round:
    """Shots asked for at one time. A run that is extended has several rounds.

    Attributes:
        shots: For each setting, over all points of a sweep.
        methods: The names of the mitigation methods whose calibration circuits ran with them.
        is_format_1: It has no stored schedule: see `_format_1.py`.
        configurations: Each `config` and `snapshot` of the processor that its jobs were sent to.
        clocked: A `JobTime` for each job that the processor timed, by the job's number.
    """

    shots: list[int]
    calibration_shots: int
    jobs: int
    seconds: float
    methods: list[str]
    is_format_1: bool = False
    configurations: list[dict[str, str]] = field(default_factory=list)
    clocked: dict[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def spent(self) -> float:
        times = [JobTime(**time) for time in self.clocked.values()]
        return measured_seconds(times, self.jobs, self.seconds) or self.seconds

    def methods_for(self, plan: PlanData) -> list[Method]:
        kinds: list[type[Method]] = [*_methods.METHODS, RandomBasisLearning]
        known = {kind.name: kind for kind in kinds}
        return _methods.methods_for(plan, [known[name] for name in self.methods])


@dataclass
class Manifest:
    """What a run is and which rounds it has, as in its `run.json`.

    Attributes:
        digest: Identifies the plan's circuits and the state; every job repeats it with the seed.
        noisy: The state is a circuit on a device with calibrated errors.
        is_ideal: The state is known to have been prepared without noise. None if not recorded.
        correction: The name of what is done about the preparation's errors.
        scale_factors: Of the preparation's noise, for each point.
        controls, is_padded: For each point, the one whose control serves it; and as in `ZNE`.
        has_wider_cones: The plan counts on the light cones of another circuit than this.
        notes: On the state, for every result.
        points: More than 1 for a sweep.
        preparations: Each point's `Footprint`, if recorded.
        circuits_qubits: As in `StateCompiler`, if recorded.
        timing_jobs: A `JobTime` for each job that ran only to be timed.
    """

    digest: str
    source: str
    seed: int
    mitigated: bool
    noisy: bool
    is_ideal: bool | None
    correction: str = "none"
    scale_factors: list[list[float]] = field(default_factory=lambda: [[1]])
    controls: list[int] = field(default_factory=list)
    is_padded: bool = False
    has_wider_cones: bool = False
    notes: list[str] = field(default_factory=list)
    points: int = 1
    preparations: list[dict[str, Any]] = field(default_factory=list)
    circuits_qubits: list[str] = field(default_factory=list)
    rounds: list[Round] = field(default_factory=list)
    timing_jobs: list[dict[str, Any]] = field(default_factory=list)
    truncation_error: float = 0.0
    created: str = field(default_factory=now)
    versions: dict[str, str] = field(default_factory=_versions)

    @property
    def owner(self) -> tuple[str, int]:
        return self.digest, self.seed

    @property
    def job_times(self) -> list[JobTime]:
        clocked = (time for round_ in self.rounds for time in round_.clocked.values())
        return [JobTime(**time) for time in (*self.timing_jobs, *clocked)]

    @property
    def spent(self) -> float:
        """The device time by the processor's clock, as far as it gave one, or else by the model."""
        return sum(time["seconds"] for time in self.timing_jobs) + sum(r.spent for r in self.rounds)


@contextlib.contextmanager
def locked(folder: PathLike | None) -> Iterator[None]:
    """Keep other processes and threads out. The system drops the lock if its holder dies."""
    if folder is None:
        yield
        return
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


def refuse_foreign_files(folder: PathLike, expected: Collection[str]) -> None:
    names = sorted(path.name for path in Path(folder).iterdir() if not path.name.startswith("."))
    if foreign := [name for name in names if name not in expected]:
        raise InputError(
            f"{folder} holds other files ({first_few(foreign)}). Choose a new or empty folder."
        )


def refuse_if_different(folder: Path, kind: str, differences: Mapping[str, bool]) -> None:
    """Refuse to resume an experiment or a training, naming the first thing that differs."""
    if names := [name for name, differs in differences.items() if differs]:
        remedy = "Choose a new folder, or repeat the original arguments to resume."
        if names[0] == "state":
            remedy += (
                " A search, as for gates:N, can end at another state on another type of CPU. Save "
                "the circuit on the first machine with cirq.to_json, and give that as the state."
            )
        raise InputError(f"{folder} belongs to another {kind}: its {names[0]} differs. {remedy}")


class RunFolder:
    """The files of one run, but for those of its rounds."""

    # What may be there before the manifest is; the last two come from `estimate` and `verify`.
    FIRST_FILES = (
        "plan.npz", "circuit.json", "state.npy", "calibration.json", "request.json", "pilot",
    )  # fmt: skip

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self.plan_path = self.path / "plan.npz"
        self._manifest_path = self.path / "run.json"

    @classmethod
    def holding(cls, path: PathLike) -> tuple["RunFolder", int | None]:
        """Return the run that `path` is, or the sweep of which it is one point, and that point."""
        run, sweep = cls(path), cls(Path(path).resolve().parent)
        number = re.fullmatch(r"point-(\d+)", Path(path).resolve().name)
        is_point = number and run.path.is_dir() and not run.exists() and sweep.exists()
        return (sweep, int(number[1])) if number and is_point else (run, None)

    def point(self, number: int) -> "RunFolder":
        return RunFolder(self.path / f"point-{number:04}")

    def exists(self) -> bool:
        return self._manifest_path.exists()

    def create(self, plan: PlanData, preparations: Preparations) -> None:
        """Write everything but the manifest, whose arrival marks the folder as a run."""
        points = [folder.path for folder in self._circuits_folders(len(preparations))]
        other_points = {point.name for point in points if point != self.path}
        refuse_foreign_files(self.path, {*self.FIRST_FILES, *other_points})
        if not self.plan_path.exists():
            write_plan(plan, self.plan_path)
        elif self.read_plan().identity != plan.identity:
            raise InputError(f"{self.plan_path} is another plan. Choose a new folder.")
        write_atomically(self.path / "calibration.json", json.dumps(device_record(plan.device)))
        if (vector := preparations[0].vector) is None:
            for path, state in zip(points, preparations, strict=True):
                write_atomically(path / "circuit.json", cirq.to_json(state.circuit) or "")
        else:
            np.save(buffer := io.BytesIO(), vector)
            write_atomically(self.path / "state.npy", buffer.getvalue())

    def read_plan(self) -> PlanData:
        return read_plan(self.plan_path)

    def read_circuit(self) -> cirq.Circuit:
        path = self.path / "circuit.json"
        with naming_damage(path, "circuit"):
            return cirq.Circuit(cirq.read_json(path).moments)

    def read_circuits(self, points: int) -> list[cirq.Circuit]:
        return [folder.read_circuit() for folder in self._circuits_folders(points)]

    def _circuits_folders(self, points: int) -> list["RunFolder"]:
        return list(map(self.point, range(points))) if points > 1 else [self]

    def holds_circuits(self) -> bool:
        return not (self.path / "state.npy").exists()

    def write_manifest(self, manifest: Manifest) -> None:
        fields = dataclasses.asdict(manifest, dict_factory=_as_stored)
        _MANIFEST.write_json(self._manifest_path, fields)

    def read_manifest(self) -> Manifest:
        with _MANIFEST.read_json(self._manifest_path) as fields:
            if "gate_groups" in fields:
                upgrade_manifest(fields, self.read_plan())
            if "expected_errors" in fields:
                _upgrade_version_2(fields)
            if "correction" not in fields:  # Before version 4, only ZNE had several scale factors.
                fields["correction"] = "zne" if len(fields.get("levels", [[1]])[0]) > 1 else "none"
            rounds = [Round(**_as_named(entry)) for entry in fields.pop("rounds")]
            return Manifest(rounds=rounds, **_as_named(fields))


def _upgrade_version_2(fields: dict[str, Any]) -> None:
    """All points of a sweep then had the same scale factors, and the same shots."""
    points = fields.get("points", 1)
    del fields["expected_errors"]
    fields["levels"] = [fields["levels"]] * points
    for entry in fields["rounds"]:
        entry["shots"] = [points * shots for shots in entry["shots"]]


def _as_stored(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    return {_STORED_KEYS.get(name, name): value for name, value in fields}


def _as_named(fields: dict[str, Any]) -> dict[str, Any]:
    names = {key: name for name, key in _STORED_KEYS.items()}
    return {names.get(key, key): value for key, value in fields.items()}
