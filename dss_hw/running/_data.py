"""The outcomes of a plan, as the package works with them. Users hold a `Dataset`."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dss_hw._display import Row, counted
from dss_hw._text import PathLike
from dss_hw.backends._counts import Counts, Record
from dss_hw.backends._jobs import SETTING, Bench, Purpose
from dss_hw.mitigation._method import Method, ProbeData
from dss_hw.mitigation._methods import methods_for, probes_of
from dss_hw.observables._strings import unpack_bits
from dss_hw.planning._blueprint import Blueprint
from dss_hw.running._chunks import Chunks
from dss_hw.running._folder import Manifest, RunFolder


@dataclass(frozen=True, eq=False)
class RunData:
    """Attributes:
    methods: The mitigation methods whose probes are among the records.
    noisy_bench: The preparation, where it was a circuit on a device with calibrated errors.
    """

    plan: Blueprint
    source: str
    seed: int | None
    rounds: Sequence[Sequence[Record]]
    methods: Sequence[Method] = ()
    noisy_bench: Bench | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def read(cls, path: PathLike, *, partial: bool = False) -> "RunData":
        folder = RunFolder(path)
        manifest, plan = folder.read_manifest(), folder.read_plan()
        methods = methods_for(plan) if manifest.mitigated else []
        probes = [probe.purpose for probe in probes_of(methods)]
        rounds = Chunks(folder.path, manifest, len(plan.qubits), probes).read_rounds(
            partial=partial
        )
        bench = Bench(plan.device, plan.qubits, folder.read_circuit()) if manifest.noisy else None
        return cls.of_run(plan, manifest, rounds, methods, bench)

    @classmethod
    def of_run(
        cls,
        plan: Blueprint,
        manifest: Manifest,
        rounds: Sequence[Sequence[Record]],
        methods: Sequence[Method],
        bench: Bench | None,
    ) -> "RunData":
        notes = []
        if manifest.truncation_error > 1e-10:
            notes.append(
                f"Truncating the matrix-product state discarded a weight of up to "
                f"{manifest.truncation_error:.2g}, which no error bar includes."
            )
        taken = sum(len(r.raw) for records in rounds for r in records if r.purpose.is_setting)
        if taken < (asked := sum(sum(round_.shots) for round_ in manifest.rounds[: len(rounds)])):
            notes.append(f"The run is unfinished: it has {taken:,} of its {asked:,} shots.")
        return cls(plan, manifest.source, manifest.seed, list(rounds), methods, bench, tuple(notes))

    @functools.cached_property
    def shots(self) -> int:
        return sum(len(record.raw) for record in self._records() if record.purpose.is_setting)

    @functools.cached_property
    def calibration_shots(self) -> int:
        return sum(len(record.raw) for record in self._records()) - self.shots

    @property
    def words(self) -> int:
        return -(-len(self.plan.qubits) // 64)

    @functools.cached_property
    def counts(self) -> Counts:
        settings = [Purpose(SETTING, k) for k in range(len(self.plan.rotations))]
        return Counts.of(self.rounds, settings, self.words)

    @functools.cached_property
    def probe_data(self) -> ProbeData:
        purposes = [probe.purpose for probe in probes_of(self.methods)]
        return ProbeData(purposes, Counts.of(self.rounds, purposes, self.words))

    def bits(self) -> list[np.ndarray]:
        parts = [[np.zeros((0, self.words), np.uint64)] for _ in self.plan.rotations]
        for record in self._records():
            if record.purpose.is_setting:
                parts[record.purpose.number].append(record.untwirled)
        return [unpack_bits(np.concatenate(part), len(self.plan.qubits)) for part in parts]

    def shots_text(self) -> str:
        text = f"{self.shots:,} in {counted(len(self.plan.rotations), 'circuit')}"
        extra = self.calibration_shots
        return text + (f", and {extra:,} for calibration" if extra else "")

    def rows(self) -> list[Row]:
        seed = "" if self.seed is None else f" (seed {self.seed})"
        return [("Shots", self.shots_text()), ("Data", self.source + seed)]

    def _records(self) -> Iterator[Record]:
        return (record for records in self.rounds for record in records)
