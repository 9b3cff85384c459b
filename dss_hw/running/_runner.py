"""Running a plan: chunk by chunk, saving each as it arrives, and resuming what was begun."""

import concurrent.futures
import contextlib
import hashlib
import secrets
from collections.abc import Iterator, Sequence

import numpy as np

from dss_hw import _limits
from dss_hw._errors import InputError, whole_number
from dss_hw._progress import log, progress_bar
from dss_hw.backends._backend import Backend
from dss_hw.backends._choice import backend_for
from dss_hw.backends._counts import Record
from dss_hw.backends._jobs import Bench, Job
from dss_hw.circuits._states import state_digest
from dss_hw.mitigation._gates import gate_groups
from dss_hw.mitigation._methods import methods_for, probes_of
from dss_hw.planning._blueprint import Blueprint
from dss_hw.running import _schedule
from dss_hw.running._chunks import Chunks
from dss_hw.running._data import RunData
from dss_hw.running._folder import Manifest, RunFolder, locked
from dss_hw.running._options import RunOptions
from dss_hw.running._schedule import Round


@contextlib.contextmanager
def open_run(plan: Blueprint, bench: Bench, options: RunOptions) -> Iterator["Runner"]:
    runner = Runner(plan, bench, options)
    with contextlib.nullcontext() if options.out is None else locked(options.out):
        if options.out is not None:
            runner.attach(RunFolder(options.out))
        yield runner
    if runner.is_all_stored and options.progress:
        log.warning(
            "%s already held all these shots, and none were taken. For new data, use a new folder.",
            options.out,
        )


class Runner:
    """One plan on one state, taken in rounds."""

    def __init__(self, plan: Blueprint, bench: Bench, options: RunOptions) -> None:
        self.plan, self.bench, self._options = plan, bench, options
        self.backend = backend_for(bench, options)
        is_calibrated = plan.device.calibration is not None and not options.ideal
        mitigated = self.backend.is_noisy if options.mitigate is None else bool(options.mitigate)
        self._methods = methods_for(plan) if mitigated else []
        self._probes = probes_of(self._methods)
        self._manifest = Manifest(
            digest=_digest(plan, self.bench),
            source=self.backend.description,
            seed=secrets.randbits(32) if options.seed is None else options.seed,
            mitigated=mitigated,
            noisy=is_calibrated and self.bench.vector is None,
            gate_groups=gate_groups(plan.rotations) if mitigated else [],
        )
        self._folder: RunFolder | None = None
        self._records: list[list[Record]] = []
        self._new_chunks = 0

    @property
    def is_all_stored(self) -> bool:
        return bool(self._records) and not self._new_chunks

    def attach(self, folder: RunFolder) -> None:
        self._folder = folder
        if not folder.exists():
            folder.create(self.plan, self.bench)
            folder.write_manifest(self._manifest)
            return
        stored, wanted = folder.read_manifest(), self._manifest
        differences = {
            "plan": folder.read_plan().identity != self.plan.identity,
            "state": stored.digest != wanted.digest,
            f"data source ({stored.source})": stored.source != wanted.source,
            f"seed ({stored.seed})": self._options.seed not in (None, stored.seed),
            "choice of mitigation": stored.mitigated != wanted.mitigated,
        }
        for what in (what for what, differs in differences.items() if differs):
            raise InputError(
                f"{folder.path} belongs to another experiment: it has a different {what}. "
                "Choose a new folder, or repeat the original arguments to resume."
            )
        self._manifest = stored

    def total_for(self, shots: int | None) -> int:
        """Return the shots to end with: those asked for, or all that the folder already has."""
        if not self.plan.rotations:
            return 0
        wanted = self.plan.total_shots if shots is None else shots
        wanted = whole_number("shots", wanted, least=self.plan.total_shots, most=_limits.SHOTS)
        return max(wanted, _total(self._manifest.rounds))

    def take(self, total: int) -> RunData:
        """Go on until the state has been measured `total` times, and return all data so far."""
        manifest = self._manifest
        while _total(manifest.rounds[: len(self._records)]) < total:
            number = len(self._records)
            chunks = self.chunks(number, total)
            if self._folder:
                self._folder.write_manifest(manifest)
            self._records.append(self._take_round(number, chunks))
        bench = self.bench if manifest.noisy else None
        return RunData.of_run(self.plan, manifest, self._records, self._methods, bench)

    def chunks(self, number: int, total: int) -> list[list[Job]]:
        """Return round `number`'s jobs, first adding a round up to `total` shots if it is new."""
        manifest = self._manifest
        if number == len(manifest.rounds):
            shots = total - _total(manifest.rounds)
            shares = _schedule.next_round(self.plan, manifest.rounds, shots)
            manifest.rounds.append(Round(shares, self._calibration_shots(shots)))
        rng = np.random.default_rng(np.random.SeedSequence(manifest.seed, spawn_key=(0, number)))
        chunks = _schedule.chunks_of(
            self.plan, manifest.rounds[number], self._probes, self.backend.limits, rng
        )
        manifest.chunks[number : number + 1] = [len(chunks)]
        return chunks

    def _calibration_shots(self, shots: int) -> int:
        if not self._manifest.mitigated:
            return 0
        if self._options.calibration_shots is None:
            return _schedule.default_calibration_shots(shots, len(self._probes))
        least = _schedule.LEAST_CALIBRATION_SHOTS * len(self._probes)
        return max(self._options.calibration_shots, least)

    def _take_round(self, number: int, chunks: Sequence[Sequence[Job]]) -> list[Record]:
        purposes = [probe.purpose for probe in self._probes]
        store = self._folder and Chunks(
            self._folder.path, self._manifest, len(self.plan.qubits), purposes
        )
        done = {
            i: store.read(number, i)
            for i in range(len(chunks))
            if store and store.path(number, i).exists()
        }
        waiting = {i: jobs for i, jobs in enumerate(chunks) if i not in done}
        self._new_chunks += len(waiting)
        with progress_bar("Sampling", len(waiting), self._options.progress) as advance:
            for i, records in self._sampled(number, waiting):
                self._note_truncation()
                if store:
                    store.write(number, i, records)
                done[i] = records
                advance(1)
        return [record for i in range(len(chunks)) for record in done[i]]

    def _note_truncation(self) -> None:
        manifest = self._manifest
        if self.backend.truncation_error > manifest.truncation_error:
            manifest.truncation_error = self.backend.truncation_error
            if self._folder:
                self._folder.write_manifest(manifest)

    def _sampled(
        self, number: int, chunks: dict[int, Sequence[Job]]
    ) -> Iterator[tuple[int, list[Record]]]:
        seeds = {
            i: np.random.SeedSequence(self._manifest.seed, spawn_key=(1, number, i)) for i in chunks
        }
        if (executor := self._options.executor) is None:
            for i, jobs in chunks.items():
                yield i, _sample_chunk(self.backend, jobs, seeds[i])
            return
        futures = {
            executor.submit(_sample_chunk, self.backend, chunks[i], seeds[i]): i for i in chunks
        }
        try:
            for future in concurrent.futures.as_completed(futures):
                yield futures[future], future.result()
        finally:
            for future in futures:
                future.cancel()


def _sample_chunk(
    backend: Backend, jobs: Sequence[Job], seed: np.random.SeedSequence
) -> list[Record]:
    return list(map(Record.of, jobs, backend.sample(jobs, seed)))


def _total(rounds: Sequence[Round]) -> int:
    return sum(sum(round_.shots) for round_ in rounds)


def _digest(plan: Blueprint, bench: Bench) -> str:
    digest = hashlib.sha256(b"".join(rotation.key for rotation in plan.rotations))
    digest.update(state_digest(bench.preparation if bench.vector is None else bench.vector))
    return digest.hexdigest()[:32]
