"""Running a plan in rounds, in memory or in a folder that may already hold some of them."""

import contextlib
import functools
import hashlib
import itertools
import secrets
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dss_hw import _limits
from dss_hw._errors import InputError, whole_number
from dss_hw._progress import log
from dss_hw.backends._backend import Backend, Ready
from dss_hw.backends._choice import backend_for
from dss_hw.backends._preparation import Preparation
from dss_hw.backends._requests import CircuitRequest
from dss_hw.circuits._gates import waits_in
from dss_hw.circuits._states import state_digest
from dss_hw.devices._costs import JobTime, fitted_rates
from dss_hw.devices._device import Device, with_traits
from dss_hw.mitigation._method import Method
from dss_hw.mitigation._methods import cal_circuits_of, methods_for
from dss_hw.outcomes._counts import Record
from dss_hw.planning._plan_data import PlanData
from dss_hw.running._allotment import Allotment, Allotter, Task, TooLittleTimeError, timing_of
from dss_hw.running._correction import PreparationCorrection
from dss_hw.running._correlations import check_light_cones
from dss_hw.running._data import RoundData, RunData
from dss_hw.running._folder import Manifest, Round, RunFolder, locked_if_given
from dss_hw.running._jobs import JobTaker
from dss_hw.running._options import RunOptions
from dss_hw.running._parts import check_parts
from dss_hw.running._round_files import RoundFiles
from dss_hw.running._schedule import Schedule, Slot
from dss_hw.running._timing_jobs import first_round, timing_jobs
from dss_hw.running._twirler import Twirler
from dss_hw.running._zne import correction_for, stored_correction
from dss_hw.running.format_1._schedule import format_1_jobs

# A budget in seconds counts as spent once no more than this share of it is left: by the cost model,
# and by a processor's clock.
_UNSPENT, _UNSPENT_BY_CLOCK = 0.01, 0.05


@contextlib.contextmanager
def open_run(
    plan: PlanData, preparation: Preparation, options: RunOptions, today: Device | None = None
) -> Iterator["Runner"]:
    """`today` is the device as it is now, where the plan may be an earlier day's."""
    runner = Runner(plan, preparation, options)
    runner.today = today or runner.backend.device_today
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

    def __init__(self, plan: PlanData, preparation: Preparation, options: RunOptions) -> None:
        self.plan, self.preparation, self._options = plan, preparation, options
        self.backend = backend_for(preparation, options)
        is_calibrated = plan.device.calibration is not None and not options.ideal
        mitigated = is_mitigated(self.backend, options)
        correction = correction_for(preparation, plan.operators, self.backend, options.extrapolate)
        self.backend.check_length(plan.cliffords, min(map(max, correction.by_point)))
        check_light_cones(plan, preparation, self.backend, correction)
        self._methods = methods_for(plan) if mitigated else []
        self._manifest = Manifest(
            digest=_digest(plan, self.preparation),
            source=self.backend.description,
            seed=secrets.randbits(32) if options.seed is None else options.seed,
            mitigated=mitigated,
            noisy=is_calibrated and self.preparation.vector is None,
            is_ideal=self.backend.is_ideal or preparation.vector is not None,
            scale_factors=list(map(list, correction.by_point)),
            notes=[*preparation.notes, *self.backend.notes],
            points=len(preparation.each),
            preparations=list(map(vars, preparation.footprints)),
            circuits_qubits=preparation.circuits_qubits,
        )
        self.today: Device | None = None
        self._folder: RunFolder | None = None
        self._rounds: list[RoundData] = []
        self._schedules: dict[int, Schedule] = {}
        self._taker = JobTaker(options.progress, options.executor)

    @property
    def is_mitigated(self) -> bool:
        return self._manifest.mitigated

    @property
    def is_all_stored(self) -> bool:
        return bool(self._rounds) and not self._taker.sampled

    def attach(self, folder: RunFolder) -> None:
        self._folder = folder
        if not folder.exists():
            folder.create(self.plan, self.preparation)
            folder.write_manifest(self._manifest)
            return
        stored, wanted = folder.read_manifest(), self._manifest
        self._take_over_circuits(folder, stored)
        if stored.digest != wanted.digest and any(r.is_format_1 for r in stored.rounds):
            self._compile_as_format_1(stored)
            self._take_over_circuits(folder, stored)
        differences = {
            "plan": folder.read_plan().identity != self.plan.identity,
            "state": stored.digest != wanted.digest or self._waits_otherwise(folder),
            f"data source ({stored.source})": stored.source != wanted.source,
            f"seed ({stored.seed})": self._options.seed not in (None, stored.seed),
            "choice of extrapolation": stored.is_extrapolated != wanted.is_extrapolated,
            "choice of mitigation": stored.mitigated != wanted.mitigated,
        }
        for what in (what for what, differs in differences.items() if differs):
            raise InputError(
                f"{folder.path} belongs to another experiment: it has a different {what}. "
                "Choose a new folder, or repeat the original arguments to resume."
            )
        self._manifest = stored

    def _use(self, preparation: Preparation) -> None:
        self.preparation, self.backend = preparation, backend_for(preparation, self._options)
        self._manifest.digest = _digest(self.plan, preparation)

    def _take_over_circuits(self, folder: RunFolder, stored: Manifest) -> None:
        """Go on with the stored circuits, if they were only compiled or routed otherwise."""
        if stored.digest == self._manifest.digest or stored.points != len(self.preparation.each):
            return
        plan, has_circuits = folder.read_plan(), self.preparation.vector is None
        if has_circuits and folder.holds_circuits() and plan.identity == self.plan.identity:
            circuits = folder.read_circuits(stored.points)
            self._use(self.preparation.as_stored(circuits, plan.device) or self.preparation)

    def _compile_as_format_1(self, stored: Manifest) -> None:
        """The missing shots of a run must be of the circuit that its others were."""
        self._use(self.preparation.as_format_1())
        stored.notes = [
            "The run was saved by an earlier release (format 1), whose compiler dropped waits and "
            "ignored tags. Choose a new folder to run the circuit as written."
        ]

    def _waits_otherwise(self, folder: RunFolder) -> bool:
        for number, own in enumerate(self.preparation.each):
            stored = folder.point(number) if self.preparation.points else folder
            if (waits := waits_in(own.circuit)) and waits != waits_in(stored.read_circuit()):
                return True
        return False

    def total_for(self, shots: int | None) -> int:
        """Return the shots to end with: those asked for, or all that the folder already has."""
        if not self.plan.cliffords:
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
        if not self.plan.cliffords:
            return self._finish()
        manifest, left = self._manifest, seconds - spent_before
        if self.backend.has_clock and not manifest.rounds and not manifest.timing_jobs:
            self._run_timing_jobs(left)
        while True:
            data = self._finish() if manifest.rounds else None
            spent = spent_before + manifest.spent
            unspent = _UNSPENT_BY_CLOCK if manifest.job_times else _UNSPENT
            if data and spent > (1 - unspent) * seconds:
                return data
            try:
                self._add_round(self._allotment_for(seconds - spent))
            except TooLittleTimeError as error:
                if data and manifest.job_times:
                    return data
                if not spent:
                    raise
                remark = f", as the run has had {spent:.0f} s already"
                least = max(spent + error.least, spent / (1 - _UNSPENT))
                raise TooLittleTimeError(least, remark) from None
            if not manifest.job_times:
                return self._finish()

    def _allotment_for(self, seconds: float) -> Allotment:
        """Fill the time at the rates of the run's own jobs, if the processor has timed any."""
        if not (times := self._manifest.job_times):
            return self.allotter.for_seconds(seconds, self._earlier)
        seconds *= 1 - _UNSPENT  # A fit is never exact.
        rates = fitted_rates(times, timing_of(self.preparation).clock)
        device = with_traits(self.plan.device, rates=rates)
        real = self._allotter_for(self.preparation.on(device))
        if self._manifest.rounds:
            return self.allotter.retimed(real.for_seconds(seconds, self._earlier))
        return self.allotter.retimed(first_round(real, self.plan.shots, rates.job or 0, seconds))

    def _run_timing_jobs(self, seconds: float) -> None:
        self._check_parts()
        clock, layers = timing_of(self.preparation).clock, self.correction.twirled_layers()
        twirler = Twirler(self.plan, cal_circuits_of(self._methods), layers, self.seed(4))

        def run(slots: Sequence[Slot]) -> JobTime | None:
            self.backend.sample(list(map(twirler.request, slots)), self.seed(4))
            return self.backend.last_job

        schedule = self.allotter.for_seconds(seconds, self._earlier).schedule
        times = timing_jobs(run, schedule, clock, self.backend.limits, seconds)
        self._manifest.timing_jobs = [time._asdict() for time in times]
        self._save_manifest()

    @functools.cached_property
    def allotter(self) -> Allotter:
        return self._allotter_for(self.preparation)

    def _allotter_for(self, preparation: Preparation) -> Allotter:
        limits, asked = self.backend.limits, self._options.calibration_shots
        task = Task(self.plan, preparation, self._methods, limits, asked)
        return self.correction.allotter(task)

    @functools.cached_property
    def correction(self) -> PreparationCorrection:
        """A run that is resumed keeps the scale factors that it began with."""
        return stored_correction(self._manifest, self.plan, self.preparation.each)

    @property
    def most_shots(self) -> int:
        return _limits.SHOTS // len(self.preparation.each)

    @property
    def shots(self) -> int:
        """All that have been asked for so far. Of a sweep, this counts the average point's."""
        return sum(sum(round_.shots) for round_ in self._manifest.rounds) // self._manifest.points

    @property
    def _earlier(self) -> np.ndarray:
        rounds = [np.array(round_.shots) for round_ in self._manifest.rounds]
        return sum(rounds, 0 * self.plan.shots) / self._manifest.points

    def _add_round(self, allotment: Allotment) -> None:
        self._check_parts()
        shots = allotment.shots(len(self.plan.cliffords)).tolist()
        calibration_shots = sum(s.shots for job in allotment.schedule for s in job) - sum(shots)
        number, names = len(self._manifest.rounds), [method.name for method in self._methods]
        jobs = len(allotment.schedule)
        self._manifest.rounds.append(
            Round(shots, calibration_shots, jobs, allotment.seconds, names)
        )
        self._schedules[number] = allotment.schedule
        if self._folder:
            self._files(self._folder, number, self._methods).write_schedule(allotment.schedule)
            self._folder.write_manifest(self._manifest)

    def _finish(self) -> RunData:
        manifest = self._manifest
        while len(self._rounds) < len(manifest.rounds):
            self._rounds.append(self._take_round(len(self._rounds)))
        return RunData.of_run(self.plan, manifest, self._rounds, self.preparation.each)

    def _files(self, folder: RunFolder, number: int, methods: Sequence[Method]) -> RoundFiles:
        return RoundFiles(folder.path, self._manifest, number, len(self.plan.qubits), methods)

    def _take_round(self, number: int) -> RoundData:
        round_ = self._manifest.rounds[number]
        methods = round_.methods_for(self.plan)
        files = self._files(self._folder, number, methods) if self._folder else None
        requests = functools.cache(lambda: self._begin(number, methods, files))
        jobs = [_RoundJob(self, number, i, files, requests) for i in range(round_.jobs)]
        return RoundData(list(itertools.chain(*self._taker.take(jobs, "Sampling"))), methods)

    def _check_parts(self) -> None:
        check_parts(self.plan, self.preparation, self.today)

    def _begin(
        self, number: int, methods: Sequence[Method], files: RoundFiles | None
    ) -> Callable[[int], list[CircuitRequest]]:
        """Get ready for a round's missing jobs, and return what gives each one's requests."""
        self._check_parts()
        round_, cal_circuits = self._manifest.rounds[number], cal_circuits_of(methods)
        if (used := self.backend.configuration) and used not in round_.configurations:
            round_.configurations.append(used)
            self._save_manifest()
        if round_.is_format_1:
            rng = np.random.default_rng(self.seed(0, number))
            return format_1_jobs(
                self.plan, round_.shots, round_.calibration_shots, cal_circuits, rng
            ).__getitem__
        schedule = files.read_schedule() if files else self._schedules[number]
        layers = self.correction.twirled_layers()
        twirler = Twirler(self.plan, cal_circuits, layers, self.seed(2, number))
        return lambda job: list(map(twirler.request, schedule[job]))

    def seed(self, *path: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self._manifest.seed, spawn_key=path)

    def note_job(self, number: int, job: int) -> None:
        """Record what the back end tells of the job that has just run."""
        manifest, time, error = self._manifest, self.backend.last_job, self.backend.truncation_error
        if time:
            manifest.rounds[number].clocked[str(job)] = time._asdict()
        if time or error > manifest.truncation_error:
            manifest.truncation_error = max(error, manifest.truncation_error)
            self._save_manifest()

    def _save_manifest(self) -> None:
        if self._folder:
            self._folder.write_manifest(self._manifest)


@dataclass(frozen=True)
class _RoundJob:
    runner: Runner
    round: int
    number: int
    files: RoundFiles | None
    requests: Callable[[], Callable[[int], list[CircuitRequest]]]

    def read(self) -> list[Record] | None:
        return self.files.read_job(self.number) if self.files else None

    def resume(self, stored: int) -> None:
        if stored:
            self.runner.backend.resume(self.runner.seed(3, stored))

    def built(self) -> Callable[[], list[Record]]:
        requests, seed = self.requests()(self.number), self.runner.seed(1, self.round, self.number)
        receipts = self.files.receipts(self.number) if self.files else None
        run = self.runner.backend.built(requests, seed, receipts)
        return functools.partial(_records, requests, run)

    def write(self, outcomes: list[Record]) -> None:
        self.runner.note_job(self.round, self.number)
        if self.files:
            self.files.write_job(self.number, outcomes)


def is_mitigated(backend: Backend, options: RunOptions) -> bool:
    """Refuses a back end on which mitigation is called for, but would go wrong."""
    asked = backend.is_noisy if options.mitigate is None else options.mitigate
    if mitigated := bool(asked or options.extrapolate):
        backend.check_mitigation()
    return mitigated


def _records(requests: Sequence[CircuitRequest], run: Ready) -> list[Record]:
    return list(map(Record.of, requests, run()))


def _digest(plan: PlanData, preparation: Preparation) -> str:
    digest = hashlib.sha256(b"".join(clifford.key for clifford in plan.cliffords))
    for own in preparation.each:
        digest.update(state_digest(own.circuit if own.vector is None else own.vector))
    return digest.hexdigest()[:32]
