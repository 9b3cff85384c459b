"""Running a plan in rounds, in memory or in a folder that may already hold some of them."""

import contextlib
import dataclasses
import functools
import hashlib
import itertools
import secrets
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from dss_hw import _limits
from dss_hw._errors import whole_number
from dss_hw._options import option, taking
from dss_hw._progress import log
from dss_hw._seeds import Seed
from dss_hw.backends._backend import Sampled
from dss_hw.circuits._gates import waits_in
from dss_hw.circuits._matching import notes_on
from dss_hw.circuits._qiskit_checks import warn_of_labels
from dss_hw.circuits._states import StateLike, as_state, state_digest
from dss_hw.devices._compiler import Compiling
from dss_hw.devices._costs import JobTime
from dss_hw.devices._device import Device, nameable
from dss_hw.devices._preparation import Preparations
from dss_hw.devices._state_compiler import StateCompiler
from dss_hw.mitigation._method import Method
from dss_hw.mitigation._methods import cal_circuits_of
from dss_hw.outcomes._counts import Record
from dss_hw.planning._plan import Plan, plan_data_of
from dss_hw.planning._plan_data import PlanData
from dss_hw.running._allotment import Allotment, Allotter
from dss_hw.running._correlations import has_wider_cones
from dss_hw.running._data import RoundData, RunData
from dss_hw.running._dataset import Dataset
from dss_hw.running._execution import Execution, check_parts
from dss_hw.running._folder import Manifest, Round, RunFolder, locked, refuse_if_different
from dss_hw.running._format_1 import format_1_jobs
from dss_hw.running._jobs import JobTaker, RoundJob, Sending
from dss_hw.running._options import RunOptions
from dss_hw.running._round_files import RoundFiles, timing_receipts
from dss_hw.running._schedule import Schedule, Slot
from dss_hw.running._twirler import Twirler
from dss_hw.running._zne import stored_correction

# The streams of a run's seed. Stored runs rely on these numbers.
_FORMAT_1_TWIRLS, _SHOTS, _TWIRLS, _RESUMING, _TIMING_JOBS = range(5)
_FORMAT_1_NOTE = (
    "The run was saved by an earlier release (format 1), whose compiler dropped waits and "
    "ignored tags. Choose a new folder to run the circuit as written."
)


@dataclass(frozen=True, eq=False)
class _RunCall(RunOptions):
    """The arguments of `run`."""

    plan: Plan
    state: StateLike
    _: KW_ONLY
    shots: int | None = option(
        None, "More shots than the plan's, in its proportions. With out, it adds to the saved run."
    )


@taking(_RunCall)
def run(call: _RunCall) -> Dataset:
    """Take a plan's shots on a state: a circuit, a bit string or, in simulation, a vector.

    >>> plan = dss_hw.plan(["ZZ", "IZ"], shots=3)
    >>> dss_hw.run(plan, "01").bits()[0].tolist()
    [[0, 1], [0, 1], [0, 1]]
    """
    plan = plan_data_of(call.plan)
    warn_of_labels(call.state, plan.operators)
    state, operator = as_state(call.state), plan.operators[0]
    notes = notes_on(state, operator, nameable(plan.device, plan.qubits))
    compiler = StateCompiler(state, operator, call.compiling)
    preparations = compiler.compiled(plan.device, plan.qubits)
    execution = Execution.of(preparations, plan.operators, call, compiler, notes)
    with open_run(plan, execution) as runner:
        return Dataset(runner.take(runner.total_for(call.shots)), call.plan)


@contextlib.contextmanager
def open_run(
    plan: PlanData, execution: Execution, today: Device | None = None
) -> Iterator["Runner"]:
    """`today` is the device as it is now, where the plan may be an earlier day's."""
    execution.check(plan)
    options, service = execution.options, execution.backend.service
    folder = None if options.out is None else RunFolder(options.out)
    with locked(options.out):
        if folder and folder.exists():
            manifest, execution = _resumed(folder, plan, execution)
        else:
            manifest = _new_manifest(plan, execution)
            if folder:
                folder.create(plan, execution.preparations)
                folder.write_manifest(manifest)
        today = today or (service.device_today if service else None)
        runner = Runner(plan, execution, manifest, folder, today)
        yield runner
    execution.backend.release()
    if runner.is_all_stored and options.progress:
        log.warning(
            "%s already held all these shots, and none were taken. For new data, use a new folder.",
            options.out,
        )


class Runner:
    """Adds rounds to one plan's run, and takes their jobs."""

    def __init__(
        self,
        plan: PlanData,
        execution: Execution,
        manifest: Manifest,
        folder: RunFolder | None,
        today: Device | None,
    ) -> None:
        self.plan, self.execution, self.manifest = plan, execution, manifest
        self._folder, self._today = folder, today
        self._methods = execution.methods(plan)
        self._rounds: list[RoundData] = []
        self._schedules: dict[int, Schedule] = {}
        self._taker = JobTaker(execution.options.progress, execution.options.executor)

    @property
    def is_all_stored(self) -> bool:
        return bool(self._rounds) and not self._taker.sampled

    @functools.cached_property
    def allotter(self) -> Allotter:
        return self.execution.allotter(self.plan)

    @property
    def most_shots(self) -> int:
        return _limits.SHOTS // self.manifest.points

    @property
    def shots(self) -> int:
        """All that have been asked for so far. Of a sweep, this counts the average point's."""
        return sum(sum(round_.shots) for round_ in self.manifest.rounds) // self.manifest.points

    @property
    def earlier(self) -> np.ndarray:
        """The same for each setting."""
        rounds = [np.array(round_.shots) for round_ in self.manifest.rounds]
        return sum(rounds, 0 * self.plan.shots) / self.manifest.points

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
            batched = self.execution.backend.wants_batches
            self.add_round(self.allotter.for_shots(shots, self.earlier, batched=batched))
        return self.finish()

    def add_round(self, allotment: Allotment) -> None:
        self.check_parts()
        shots, cost = allotment.shots(len(self.plan.cliffords)).tolist(), allotment.cost
        number, names = len(self.manifest.rounds), [method.name for method in self._methods]
        added = Round(shots, cost.calibration_shots, cost.jobs, cost.device_seconds, names)
        self.manifest.rounds.append(added)
        self._schedules[number] = allotment.schedule
        if files := self._files(number, self._methods):
            files.write_schedule(allotment.schedule)
        self._save_manifest()

    def finish(self) -> RunData:
        """Take whatever the rounds still lack, and return all data."""
        while len(self._rounds) < len(self.manifest.rounds):
            self._rounds.append(self._take_round(len(self._rounds)))
        return RunData.of_run(self.plan, self.manifest, self._rounds, self.execution.preparations)

    def check_parts(self) -> None:
        check_parts(self.plan, self.execution.preparations, self._today)

    def timed(self, slots: list[Slot]) -> JobTime | None:
        """Run some circuits only to learn how long they take, and store that."""
        manifest, folder = self.manifest, self._folder.path if self._folder else None
        seed = self._seed(_TIMING_JOBS)
        requests = list(map(self._twirler(self._methods, seed).request, slots))
        with timing_receipts(folder, manifest.owner, len(manifest.timing_jobs)) as receipts:
            if time := self.execution.backend.built(requests, seed, receipts)().time:
                manifest.timing_jobs.append(time.to_dict())
                self._save_manifest()
        return time

    def _twirler(self, methods: Sequence[Method], seed: Seed) -> Twirler:
        states, correction = self.execution.preparations, self.execution.correction
        return Twirler(self.plan, cal_circuits_of(methods), states, seed, correction)

    def _seed(self, *path: int) -> Seed:
        return Seed(self.manifest.seed, spawn_key=path)

    def _save_manifest(self) -> None:
        if self._folder:
            self._folder.write_manifest(self.manifest)

    def _files(self, number: int, methods: Sequence[Method]) -> RoundFiles | None:
        if not self._folder:
            return None
        owner = self.manifest.owner
        return RoundFiles(self._folder.path, owner, number, len(self.plan.qubits), methods)

    def _take_round(self, number: int) -> RoundData:
        round_ = self.manifest.rounds[number]
        methods = round_.methods_for(self.plan)
        files = self._files(number, methods)
        sending = functools.cache(lambda: self._begin(number, methods))
        seeds = self._seed(_SHOTS, number), self._seed(_RESUMING)
        on_sampled = functools.partial(self._note_job, round_)
        jobs = [RoundJob(job, files, sending, *seeds, on_sampled) for job in range(round_.jobs)]
        return RoundData(list(itertools.chain(*self._taker.take(jobs, "Sampling"))), methods)

    def _begin(self, number: int, methods: Sequence[Method]) -> Sending:
        self.check_parts()
        round_, backend = self.manifest.rounds[number], self.execution.backend
        used = backend.service.configuration if backend.service else None
        if used and used not in round_.configurations:
            round_.configurations.append(used)
            self._save_manifest()
        if round_.is_format_1:
            rng = np.random.default_rng(self._seed(_FORMAT_1_TWIRLS, number))
            jobs = format_1_jobs(
                self.plan, self.execution.preparations[0], round_.shots, round_.calibration_shots,
                cal_circuits_of(methods), rng,
            )  # fmt: skip
            return backend, jobs.__getitem__
        files = self._files(number, methods)
        schedule = files.read_schedule() if files else self._schedules[number]
        twirler = self._twirler(methods, self._seed(_TWIRLS, number))
        return backend, lambda job: list(map(twirler.request, schedule[job]))

    def _note_job(self, round_: Round, job: int, sampled: Sampled[list[Record]]) -> None:
        manifest = self.manifest
        if sampled.time:
            round_.clocked[str(job)] = sampled.time.to_dict()
        if sampled.time or sampled.truncation_error > manifest.truncation_error:
            manifest.truncation_error = max(sampled.truncation_error, manifest.truncation_error)
            self._save_manifest()


def _new_manifest(plan: PlanData, execution: Execution) -> Manifest:
    states, backend, options = execution.preparations, execution.backend, execution.options
    is_calibrated = plan.device.calibration is not None and not options.ideal
    compiler = execution.compiler
    return Manifest(
        digest=_digest(plan, states),
        source=backend.description,
        seed=secrets.randbits(32) if options.seed is None else options.seed,
        mitigated=execution.is_mitigated,
        noisy=is_calibrated and not states.is_vector,
        is_ideal=backend.is_ideal or states.is_vector,
        correction=execution.correction.name,
        scale_factors=list(map(list, execution.correction.by_point)),
        controls=[control.point for control in execution.correction.controls],
        is_padded=execution.correction.is_padded,
        has_wider_cones=has_wider_cones(plan, states, backend),
        notes=[*execution.notes, *backend.notes],
        points=len(states),
        preparations=list(map(vars, states.footprints)),
        circuits_qubits=compiler.circuits_qubits(states) if compiler else [],
    )


def _resumed(folder: RunFolder, plan: PlanData, execution: Execution) -> tuple[Manifest, Execution]:
    """Return a folder's run, with the circuits and the scale factors that it began with."""
    stored, stored_plan = folder.read_manifest(), folder.read_plan()
    states, compiler = execution.preparations, execution.compiler
    if compiler and stored_plan.identity == plan.identity:
        states = _as_begun(folder, stored, stored_plan, states, compiler)
    is_same_state = stored.digest == _digest(plan, states) and _waits_alike(folder, states)
    differences = {
        "plan": stored_plan.identity != plan.identity,
        "state": not is_same_state,
        f"data source ({stored.source})": stored.source != execution.backend.description,
        f"seed ({stored.seed})": execution.options.seed not in (None, stored.seed),
        "choice of extrapolation": stored.correction != execution.correction.name,
        "choice of mitigation": stored.mitigated != execution.is_mitigated,
    }
    refuse_if_different(folder.path, "experiment", differences)
    if states is not execution.preparations:
        execution = execution.with_preparations(states, plan)
    correction = stored_correction(stored, plan, states)
    return stored, dataclasses.replace(execution, correction=correction)


def _as_begun(
    folder: RunFolder,
    stored: Manifest,
    plan: PlanData,
    states: Preparations,
    compiler: StateCompiler,
) -> Preparations:
    """The missing shots of a run must be of the circuits that its others were."""

    def taken_over(states: Preparations, compiler: StateCompiler) -> Preparations:
        is_comparable = stored.points == len(states) and folder.holds_circuits()
        if stored.digest == _digest(plan, states) or not is_comparable:
            return states
        circuits = folder.read_circuits(stored.points)
        return compiler.as_stored(states, circuits, plan.device) or states

    if states.is_vector:
        return states
    states = taken_over(states, compiler)
    if stored.digest != _digest(plan, states) and any(r.is_format_1 for r in stored.rounds):
        stored.notes = [_FORMAT_1_NOTE]
        compiler = dataclasses.replace(compiler, how=Compiling.AS_FORMAT_1)
        states = taken_over(compiler.compiled(states.device, states.qubits), compiler)
    return states


def _waits_alike(folder: RunFolder, states: Preparations) -> bool:
    for number, state in enumerate(states):
        stored = folder.point(number) if len(states) > 1 else folder
        if (waits := waits_in(state.circuit)) and waits != waits_in(stored.read_circuit()):
            return False
    return True


def _digest(plan: PlanData, states: Preparations) -> str:
    digest = hashlib.sha256(b"".join(clifford.key for clifford in plan.cliffords))
    for state in states:
        digest.update(state_digest(state.circuit if state.vector is None else state.vector))
    return digest.hexdigest()[:32]
