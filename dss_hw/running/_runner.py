"""Running a plan: chunk by chunk, saving each as it arrives, and resuming what was begun."""

import concurrent.futures
import contextlib
import functools
import hashlib
import itertools
import secrets
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from dss_hw import _limits
from dss_hw._errors import InputError, whole_number
from dss_hw._progress import log, progress_bar
from dss_hw.backends._backend import Backend
from dss_hw.backends._choice import backend_for
from dss_hw.backends._counts import Record
from dss_hw.backends._jobs import Bench, Job
from dss_hw.backends._receipts import ReceiptFile
from dss_hw.circuits._gates import waits_in
from dss_hw.circuits._states import state_digest
from dss_hw.devices._equivalence import are_equivalent
from dss_hw.mitigation._extrapolation import levels_for
from dss_hw.mitigation._method import Method
from dss_hw.mitigation._methods import methods_for, probes_of
from dss_hw.planning._blueprint import Blueprint
from dss_hw.running._allotment import Allotment, Allotter, TooLittleTimeError, timing_of
from dss_hw.running._chunks import RoundFiles
from dss_hw.running._data import RoundData, RunData
from dss_hw.running._first_schedule import first_chunks
from dss_hw.running._folder import Manifest, Round, RunFolder, locked_if_given
from dss_hw.running._framing import Framer
from dss_hw.running._level_allotment import LevelAllotter
from dss_hw.running._options import RunOptions
from dss_hw.running._schedule import Schedule

# A budget in seconds counts as spent once no more than this share of it is left.
_UNSPENT = 0.01


@contextlib.contextmanager
def open_run(plan: Blueprint, bench: Bench, options: RunOptions) -> Iterator["Runner"]:
    runner = Runner(plan, bench, options)
    with locked_if_given(options.out):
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
        mitigated = is_mitigated(self.backend, options)
        levels = levels_of(bench, self.backend, options)
        self.backend.check_length(plan.rotations, max(levels))
        self._methods = methods_for(plan) if mitigated else []
        self._manifest = Manifest(
            digest=_digest(plan, self.bench),
            source=self.backend.description,
            seed=secrets.randbits(32) if options.seed is None else options.seed,
            mitigated=mitigated,
            noisy=is_calibrated and self.bench.vector is None,
            is_ideal=self.backend.is_ideal or bench.vector is not None,
            levels=levels,
            notes=list(bench.notes),
            points=len(bench.each),
        )
        if len(levels) > 1 and not self.backend.is_ideal:
            self._manifest.expected_errors = bench.layers.expected_errors(
                timing_of(bench).gate_error
            )
        self._folder: RunFolder | None = None
        self._rounds: list[RoundData] = []
        self._schedules: dict[int, Schedule] = {}
        self._stored_chunks = self._new_chunks = 0

    @property
    def is_all_stored(self) -> bool:
        return bool(self._rounds) and not self._new_chunks

    def attach(self, folder: RunFolder) -> None:
        self._folder = folder
        if not folder.exists():
            folder.create(self.plan, self.bench)
            folder.write_manifest(self._manifest)
            return
        stored, wanted = folder.read_manifest(), self._manifest
        self._take_over_circuits(folder, stored)
        if stored.digest != wanted.digest and any(r.is_first_format for r in stored.rounds):
            self._compile_as_first_format(stored)
            self._take_over_circuits(folder, stored)
        differences = {
            "plan": folder.read_plan().identity != self.plan.identity,
            "state": stored.digest != wanted.digest or self._waits_otherwise(folder),
            f"data source ({stored.source})": stored.source != wanted.source,
            f"seed ({stored.seed})": self._options.seed not in (None, stored.seed),
            "choice of extrapolation": stored.levels != wanted.levels,
            "choice of mitigation": stored.mitigated != wanted.mitigated,
        }
        for what in (what for what, differs in differences.items() if differs):
            raise InputError(
                f"{folder.path} belongs to another experiment: it has a different {what}. "
                "Choose a new folder, or repeat the original arguments to resume."
            )
        self._manifest = stored

    def _use(self, bench: Bench) -> None:
        self.bench, self.backend = bench, backend_for(bench, self._options)
        self._manifest.digest = _digest(self.plan, bench)

    def _take_over_circuits(self, folder: RunFolder, stored: Manifest) -> None:
        """Go on with the stored circuits, if another machine only compiled them otherwise."""
        if stored.digest == self._manifest.digest or stored.points != len(self.bench.each):
            return
        if self.bench.vector is None and folder.holds_circuits():
            circuits = folder.read_circuits(stored.points)
            pairs = zip(self.bench.each, circuits, strict=True)
            if all(are_equivalent(own.preparation, other, own.device) for own, other in pairs):
                self._use(self.bench.preparing(circuits))

    def _compile_as_first_format(self, stored: Manifest) -> None:
        """The missing shots of a run must be of the circuit that its others were."""
        self._use(self.bench.as_first_format())
        stored.notes = [
            "The run is of format 1, whose compiler dropped waits and ignored tags. Choose a new "
            "folder to run the circuit as written."
        ]

    def _waits_otherwise(self, folder: RunFolder) -> bool:
        for number, own in enumerate(self.bench.each):
            stored = folder.point(number) if self.bench.points else folder
            if (waits := waits_in(own.preparation)) and waits != waits_in(stored.read_circuit()):
                return True
        return False

    def total_for(self, shots: int | None) -> int:
        """Return the shots to end with: those asked for, or all that the folder already has."""
        if not self.plan.rotations:
            return 0
        wanted = self.plan.total_shots if shots is None else shots
        wanted = whole_number("shots", wanted, least=self.plan.total_shots, most=self.most_shots)
        return max(wanted, self.shots)

    def take(self, total: int) -> RunData:
        """Go on until the state has been measured `total` times, and return all data so far."""
        if (shots := total - self.shots) > 0:
            batched = self.backend.wants_batches
            self._add_round(self.allotter.for_shots(shots, self._earlier, batched=batched))
        return self._finish()

    def take_for(self, seconds: float, spent_before: float = 0) -> RunData:
        """Go on until this run and what came before it have taken `seconds` of device time."""
        spent = spent_before + sum(round_.seconds for round_ in self._manifest.rounds)
        is_spent = self._manifest.rounds and spent > (1 - _UNSPENT) * seconds
        if self.plan.rotations and not is_spent:
            try:
                self._add_round(self.allotter.for_seconds(seconds - spent, self._earlier))
            except TooLittleTimeError as error:
                if not spent:
                    raise
                remark = f", as the run has had {spent:.0f} s already"
                least = max(spent + error.least, spent / (1 - _UNSPENT))
                raise TooLittleTimeError(least, remark) from None
        return self._finish()

    @functools.cached_property
    def allotter(self) -> Allotter:
        limits, asked = self.backend.limits, self._options.calibration_shots
        kind = LevelAllotter if len(levels := self._manifest.levels) > 1 else Allotter
        return kind(self.plan, self.bench, self._methods, limits, asked, levels)

    @property
    def most_shots(self) -> int:
        return _limits.SHOTS // len(self.bench.each)

    @property
    def shots(self) -> int:
        """All that have been asked for so far. These counts are for each point of a sweep."""
        return int(self._earlier.sum())

    @property
    def _earlier(self) -> np.ndarray:
        rounds = [np.array(round_.shots) for round_ in self._manifest.rounds]
        return sum(rounds, 0 * self.plan.shots)

    def _add_round(self, allotment: Allotment) -> None:
        shots, calibration_shots = [0] * len(self.plan.rotations), 0
        for slot in itertools.chain.from_iterable(allotment.schedule):
            if slot.purpose.is_setting:
                shots[slot.purpose.number] += slot.shots * (slot.purpose.point == 0)
            else:
                calibration_shots += slot.shots
        number, names = len(self._manifest.rounds), [method.name for method in self._methods]
        chunks = len(allotment.schedule)
        self._manifest.rounds.append(
            Round(shots, calibration_shots, chunks, allotment.seconds, names)
        )
        self._schedules[number] = allotment.schedule
        if self._folder:
            self._files(self._folder, number, self._methods).write_schedule(allotment.schedule)
            self._folder.write_manifest(self._manifest)

    def _finish(self) -> RunData:
        manifest = self._manifest
        while len(self._rounds) < len(manifest.rounds):
            self._rounds.append(self._take_round(len(self._rounds)))
        benches = self.bench.each if manifest.noisy else ()
        return RunData.of_run(self.plan, manifest, self._rounds, benches)

    def _files(self, folder: RunFolder, number: int, methods: Sequence[Method]) -> RoundFiles:
        probes = [probe.purpose for probe in probes_of(methods)]
        return RoundFiles(folder.path, self._manifest, number, len(self.plan.qubits), probes)

    def _take_round(self, number: int) -> RoundData:
        round_ = self._manifest.rounds[number]
        methods = methods_for(self.plan, round_.methods)
        files = self._files(self._folder, number, methods) if self._folder else None
        done = files.read_chunks() if files else {}
        self._stored_chunks += len(done)
        if waiting := [i for i in range(round_.chunks) if i not in done]:
            if self._stored_chunks and not self._new_chunks:
                self.backend.resume(self._seed(3, self._stored_chunks))
            self._new_chunks += len(waiting)
            jobs_of = self._job_maker(number, methods, files)
            with progress_bar("Sampling", len(waiting), self._options.progress) as advance:
                for i, records in self._sampled(number, waiting, jobs_of, files):
                    self._note_truncation()
                    if files:
                        files.write_chunk(i, records)
                    done[i] = records
                    advance(1)
        return RoundData([record for i in sorted(done) for record in done[i]], methods)

    def _job_maker(
        self, number: int, methods: Sequence[Method], files: RoundFiles | None
    ) -> Callable[[int], list[Job]]:
        round_, probes = self._manifest.rounds[number], probes_of(methods)
        if round_.is_first_format:
            rng = np.random.default_rng(self._seed(0, number))
            return first_chunks(
                self.plan, round_.shots, round_.calibration_shots, probes, rng
            ).__getitem__
        schedule = files.read_schedule() if files else self._schedules[number]
        layers = [own.layers for own in self.bench.each if len(self._manifest.levels) > 1]
        framer = Framer(self.plan, probes, layers, self._seed(2, number))
        return lambda chunk: list(map(framer.job, schedule[chunk]))

    def _seed(self, *path: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self._manifest.seed, spawn_key=path)

    def _note_truncation(self) -> None:
        manifest = self._manifest
        if self.backend.truncation_error > manifest.truncation_error:
            manifest.truncation_error = self.backend.truncation_error
            if self._folder:
                self._folder.write_manifest(manifest)

    def _sampled(
        self,
        number: int,
        chunks: Sequence[int],
        jobs_of: Callable[[int], list[Job]],
        files: RoundFiles | None,
    ) -> Iterator[tuple[int, list[Record]]]:
        receipts = files.receipts if files else lambda _: None
        calls = (
            (i, (self.backend, jobs_of(i), self._seed(1, number, i), receipts(i))) for i in chunks
        )
        if (executor := self._options.executor) is None:
            for i, call in calls:
                yield i, _sample_chunk(*call)
            return
        futures = {executor.submit(_sample_chunk, *call): i for i, call in calls}
        try:
            for future in concurrent.futures.as_completed(futures):
                yield futures[future], future.result()
        finally:
            for future in futures:
                future.cancel()


def is_mitigated(backend: Backend, options: RunOptions) -> bool:
    """Refuses a back end on which mitigation is called for, but would go wrong."""
    asked = backend.is_noisy if options.mitigate is None else options.mitigate
    if mitigated := bool(asked or options.extrapolate):
        backend.check_mitigation()
    return mitigated


def levels_of(bench: Bench, backend: Backend, options: RunOptions) -> list[int]:
    if not options.extrapolate:
        return [1]
    each = [levels_for(own.layers, is_engine=backend.wants_batches) for own in bench.each]
    # A point with no gates to repeat needs no levels, and runs the same circuit at each.
    return min((levels for levels in each if len(levels) > 1), key=len, default=[1])


def _sample_chunk(
    backend: Backend,
    jobs: Sequence[Job],
    seed: np.random.SeedSequence,
    receipts: ReceiptFile | None,
) -> list[Record]:
    return list(map(Record.of, jobs, backend.sample_resumably(jobs, seed, receipts)))


def _digest(plan: Blueprint, bench: Bench) -> str:
    digest = hashlib.sha256(b"".join(rotation.key for rotation in plan.rotations))
    for own in bench.each:
        digest.update(state_digest(own.preparation if own.vector is None else own.vector))
    return digest.hexdigest()[:32]
