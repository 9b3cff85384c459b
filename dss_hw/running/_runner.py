"""Running a plan: chunk by chunk, saving each as it arrives, and resuming what was begun."""

import concurrent.futures
import contextlib
import hashlib
import secrets
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cirq
import numpy as np

from dss_hw import _limits
from dss_hw._errors import InputError, positive_number, whole_number
from dss_hw._progress import log, progress_bar
from dss_hw._text import PathLike
from dss_hw.devices._preparation import prepare
from dss_hw.devices._states import State, StateLike, as_state, check_width
from dss_hw.planning._plan import Plan
from dss_hw.running import _schedule
from dss_hw.running._counts import Record
from dss_hw.running._dataset import Dataset
from dss_hw.running._folder import Manifest, RunFolder, locked
from dss_hw.running._jobs import Backend, Bench, Job
from dss_hw.running._mps import MPSSampler
from dss_hw.running._sampler import SamplerBackend, is_engine
from dss_hw.running._schedule import Round
from dss_hw.running._simulator import Simulator
from dss_hw.running._stabilizer import StabilizerSimulator

_WIDEST_STATE_VECTOR_BY_CHOICE = 22


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """The options that `run` documents."""

    sampler: cirq.Sampler | None = None
    seed: int | None = None
    out: PathLike | None = None
    ideal: bool = False
    mitigate: bool | None = None
    calibration_shots: int | None = None
    executor: concurrent.futures.Executor | None = None
    timeout: float = 3600
    progress: bool = True

    def __post_init__(self) -> None:
        if self.seed is not None:
            object.__setattr__(self, "seed", whole_number("seed", self.seed, least=0))
        if (asked := self.calibration_shots) is not None:
            least = _schedule.LEAST_CALIBRATION_SHOTS
            asked = whole_number("calibration_shots", asked, least=least, most=_limits.SHOTS)
            object.__setattr__(self, "calibration_shots", asked)
        positive_number("timeout", self.timeout)
        if self.sampler is not None and not isinstance(self.sampler, cirq.Sampler):
            raise InputError(
                f"sampler must be a cirq.Sampler, like cirq.Simulator(), not {self.sampler!r:.80}."
            )
        if self.sampler is not None and (self.ideal or self.executor):
            option = "ideal" if self.ideal else "executor"
            raise InputError(
                f"{option} is for the built-in simulator. Leave out it or the sampler."
            )


def run(
    plan: Plan,
    state: StateLike,
    *,
    sampler: cirq.Sampler | None = None,
    seed: int | None = None,
    out: PathLike | None = None,
    shots: int | None = None,
    ideal: bool = False,
    mitigate: bool | None = None,
    calibration_shots: int | None = None,
    executor: concurrent.futures.Executor | None = None,
    timeout: float = 3600,
    progress: bool = True,
) -> Dataset:
    """Take a plan's shots on a state.

    Args:
        state: A circuit, a bit string or, for the built-in simulator, a state vector.
        sampler: By default qsim, with the device's noise if it has a calibration.
        seed: Makes a simulated run repeat exactly. Without one, a fresh seed is drawn and recorded.
        out: A folder that receives each chunk as it arrives. The same call resumes it.
        shots: More than the plan's, in its proportions. With `out`, this adds to what is there.
        ideal: Simulate without the device's noise.
        mitigate: Twirl the circuits and add calibration circuits. The default on a noisy device.
        calibration_shots: By default a quarter of the shots, on top of them. Readout and each
            group of calibrated gates get at least 64.
        executor: Spreads simulated chunks over workers, with the same results.
        timeout: The seconds that a sampler may take over one chunk.
    """
    options = RunOptions(
        sampler=sampler, seed=seed, out=out, ideal=ideal, mitigate=mitigate,
        calibration_shots=calibration_shots, executor=executor, timeout=timeout, progress=progress,
    )  # fmt: skip
    with open_run(plan, as_state(state), options) as runner:
        return runner.take(runner.total_for(shots))


@contextlib.contextmanager
def open_run(plan: Plan, state: State, options: RunOptions) -> Iterator["Runner"]:
    runner = Runner(plan, state, options)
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

    def __init__(self, plan: Plan, state: State, options: RunOptions) -> None:
        if not isinstance(plan, Plan):
            raise InputError(f"The first argument must be a Plan, not a {type(plan).__name__}.")
        self.plan, self._options = plan, options
        self.bench = bench_for(plan, state)
        self.backend = _backend(self.bench, options)
        is_calibrated = plan.device.calibration is not None and not options.ideal
        is_noisy = is_calibrated or is_engine(options.sampler)
        mitigated = is_noisy if options.mitigate is None else bool(options.mitigate)
        self._manifest = Manifest(
            digest=_digest(plan, self.bench),
            source=self.backend.description,
            seed=secrets.randbits(32) if options.seed is None else options.seed,
            mitigated=mitigated,
            noisy=is_calibrated and self.bench.vector is None,
            gate_groups=_schedule.gate_groups(plan) if mitigated else [],
        )
        self._folder: RunFolder | None = None
        self._records: list[list[Record]] = []
        self._new_chunks = 0

    @property
    def is_all_stored(self) -> bool:
        return bool(self._records) and not self._new_chunks

    def check_simulable(self) -> None:
        if isinstance(self.backend, Simulator):
            self.backend.check_preparation()

    def attach(self, folder: RunFolder) -> None:
        self._folder = folder
        if not folder.exists():
            folder.create(self.plan, self.bench)
            folder.write_manifest(self._manifest)
            return
        stored, wanted = folder.read_manifest(), self._manifest
        differences = {
            "plan": folder.read_plan() != self.plan,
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
        if not self.plan.settings:
            return 0
        wanted = self.plan.shots if shots is None else shots
        wanted = whole_number("shots", wanted, least=self.plan.shots, most=_limits.SHOTS)
        return max(wanted, _total(self._manifest.rounds))

    def take(self, total: int) -> Dataset:
        """Go on until the state has been measured `total` times, and return all data so far."""
        manifest = self._manifest
        while _total(manifest.rounds[: len(self._records)]) < total:
            number = len(self._records)
            chunks = self.chunks(number, total)
            if self._folder:
                self._folder.write_manifest(manifest)
            self._records.append(self._take_round(number, chunks))
        return Dataset._of_run(
            self.plan, manifest, self._records, self.bench if manifest.noisy else None
        )

    def chunks(self, number: int, total: int) -> list[list[Job]]:
        """Return round `number`'s jobs, first adding a round up to `total` shots if it is new."""
        manifest = self._manifest
        if number == len(manifest.rounds):
            shots = total - _total(manifest.rounds)
            shares = _schedule.next_round(self.plan, manifest.rounds, shots)
            manifest.rounds.append(Round(shares, self._calibration_shots(shots)))
        rng = np.random.default_rng(np.random.SeedSequence(manifest.seed, spawn_key=(0, number)))
        chunks = _schedule.chunks_of(self.plan, manifest.rounds[number], manifest.gate_groups, rng)
        manifest.chunks[number : number + 1] = [len(chunks)]
        return chunks

    def _calibration_shots(self, shots: int) -> int:
        if not self._manifest.mitigated:
            return 0
        groups = len(self._manifest.gate_groups)
        if self._options.calibration_shots is None:
            return _schedule.default_calibration_shots(shots, groups)
        least = _schedule.LEAST_CALIBRATION_SHOTS * (1 + groups)
        return max(self._options.calibration_shots, least)

    def _take_round(self, number: int, chunks: Sequence[Sequence[Job]]) -> list[Record]:
        manifest, folder, size = self._manifest, self._folder, len(self.plan.qubits)
        done = {
            i: folder.read_chunk(manifest, number, i, size)
            for i in range(len(chunks))
            if folder and folder.chunk_path(number, i).exists()
        }
        waiting = {i: jobs for i, jobs in enumerate(chunks) if i not in done}
        self._new_chunks += len(waiting)
        with progress_bar("Sampling", len(waiting), self._options.progress) as advance:
            for i, records in self._sampled(number, waiting):
                self._note_truncation()
                if folder:
                    folder.write_chunk(manifest, number, i, records, size)
                done[i] = records
                advance(1)
        return [record for i in range(len(chunks)) for record in done[i]]

    def _note_truncation(self) -> None:
        sampler, manifest = self._options.sampler, self._manifest
        if isinstance(sampler, MPSSampler) and sampler.truncation_error > manifest.truncation_error:
            manifest.truncation_error = sampler.truncation_error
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


def bench_for(plan: Plan, state: State) -> Bench:
    if isinstance(state, np.ndarray):
        check_width(state, len(plan.qubits))
        return Bench(plan.device, plan.qubits, cirq.Circuit(), state)
    preparation = prepare(state, plan.observables[0], plan.device, plan.qubits)
    if plan.device._validator:
        try:
            plan.device._validator.validate_circuit(preparation)
        except ValueError as error:
            raise InputError(f"{plan.device.name} refuses the circuit: {error}") from error
    return Bench(plan.device, plan.qubits, preparation)


def _backend(bench: Bench, options: RunOptions) -> Backend:
    if options.sampler is not None:
        return SamplerBackend(bench, options.sampler, options.timeout)
    is_noiseless = options.ideal or bench.device.calibration is None
    is_wide = len(bench.qubits) > _WIDEST_STATE_VECTOR_BY_CHOICE
    stabilizer = StabilizerSimulator.if_clifford(bench) if is_noiseless and is_wide else None
    return stabilizer or Simulator(bench, ideal=options.ideal)


def _sample_chunk(
    backend: Backend, jobs: Sequence[Job], seed: np.random.SeedSequence
) -> list[Record]:
    return list(map(Record.of, jobs, backend.sample(jobs, seed)))


def _total(rounds: Sequence[Round]) -> int:
    return sum(sum(round_.shots) for round_ in rounds)


def _digest(plan: Plan, bench: Bench) -> str:
    digest = hashlib.sha256(b"".join(rotation._key for rotation in plan._rotations))
    digest.update(state_digest(bench.preparation if bench.vector is None else bench.vector))
    return digest.hexdigest()[:32]


def state_digest(state: State) -> bytes:
    """Hash what a state does, not how Cirq prints it, and ignore the last digits' rounding."""
    digest = hashlib.sha256()

    def add(numbers: np.ndarray) -> None:
        digest.update((np.round(numbers.astype(complex), 6) + 0j).tobytes())

    if isinstance(state, cirq.Circuit):
        for op in state.all_operations():
            digest.update(" ".join(map(str, op.qubits)).encode())
            add(
                cirq.unitary(op)
                if len(op.qubits) <= 6
                else np.frombuffer(repr(op).encode(), np.uint8)
            )
    elif isinstance(state, str):
        digest.update(state.encode())
    else:
        add(state)
    return digest.digest()
