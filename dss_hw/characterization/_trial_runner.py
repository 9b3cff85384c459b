"""The check's trials as jobs: what they cost, how they run, and their files."""

import dataclasses
import functools
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import cirq
import numpy as np

from dss_hw._seeds import digest_of
from dss_hw._storage import Format
from dss_hw.backends._backend import Sampled
from dss_hw.backends._choice import backend_for
from dss_hw.backends._circuit_backend import CircuitBackend
from dss_hw.backends._receipts import ReceiptFile
from dss_hw.characterization._simulation import TrialSimulator
from dss_hw.characterization._trials import Tallies, Trial, TrialSet
from dss_hw.devices._capacity import Limits
from dss_hw.devices._costs import Cost, JobTime
from dss_hw.devices._device import Device, clock_of, qubit_name, traits_of
from dss_hw.devices._preparation import Preparations
from dss_hw.running._folder import now
from dss_hw.running._jobs import JobTaker
from dss_hw.running._options import RunOptions

_TRIALS = Format("trials", version=2)
TRIALS_FOLDER = "trials"
# An operation takes no more of a job's message than this, however it is spelled.
_OPERATION_BYTES = 52


class TrialRunner:
    """Runs each trial `shots` times, and adds up what that costs.

    Attributes:
        times: Of the jobs that the processor timed, by their files.
    """

    def __init__(self, device: Device, shots: int, options: RunOptions) -> None:
        self.cost, self._device, self._shots, self._options = Cost(), device, shots, options
        self._simulator = TrialSimulator(device, ideal=options.ideal)
        self.taker = JobTaker(options.progress)
        self.times: dict[Path, JobTime] = {}

    @functools.cached_property
    def limits(self) -> Limits:
        backend = self.backend(self._device.qubits)
        return backend.limits if backend else traits_of(self._device).limits

    def backend(self, qubits: tuple[cirq.Qid, ...]) -> CircuitBackend | None:
        """Return None where the trials are simulated. They all start from the state of zeros."""
        if self._options.sampler is None:
            return None
        backend = backend_for(Preparations.of_zeros(self._device, qubits), self._options)
        return cast(CircuitBackend, backend)

    def count(self, trial_set: TrialSet) -> list[TrialSet]:
        """Add a trial set to the cost, and return it cut into jobs."""
        jobs = list(self._jobs(trial_set))
        clock = clock_of(self._device, len(trial_set.qubits))
        for job in jobs:
            circuits = len(job.trials)
            moments = np.mean([job.moments(trial, self._device) for trial in job.trials])
            seconds = clock.batch(circuits, float(moments), self._shots)
            if clock.rates.moment:
                seconds += self._shots * sum(t.wait * t.cycles for t in job.trials) / 1e9
            self.cost += Cost(1, circuits, circuits * self._shots, 0, seconds)
        return jobs

    def take(self, trial_sets: Sequence[TrialSet], folder: Path, seed: int) -> list[Tallies]:
        jobs = [self._jobs_in(folder, trial_set, seed) for trial_set in trial_sets]
        all_jobs = [job for of_set in jobs for job in of_set]
        done = iter(self.taker.take(all_jobs, "Checking the device"))
        return [Tallies.joined([next(done) for _ in of_set]) for of_set in jobs]

    def _jobs_in(self, folder: Path, trial_set: TrialSet, seed: int) -> list["_TrialJob"]:
        source, jobs = self.backend(trial_set.qubits) or self._simulator, []
        layout = [list(map(qubit_name, trial_set.qubits)), list(map(list, trial_set.pairs))]
        for number, part in enumerate(self.count(trial_set)):
            # A new calibration can change the couplers or the chain before a check is resumed.
            name = f"{trial_set.name}-{digest_of(layout)[:8]}-{number:03}"
            path, place = folder / TRIALS_FOLDER / f"{name}.npz", [name, seed, self._shots, *layout]
            jobs.append(_TrialJob(part, self._shots, source, path, seed, place, self.times))
        return jobs

    def _jobs(self, trial_set: TrialSet) -> Iterator[TrialSet]:
        limits = self.limits
        most = max(1, min(limits.circuits, limits.shots // self._shots))
        trials: list[Trial] = []
        operations = 0
        for trial in trial_set.trials:
            size = len(trial_set.qubits) * trial_set.moments(trial, self._device)
            is_too_large = trials and operations + size > limits.gate_bytes / _OPERATION_BYTES
            if len(trials) == most or is_too_large:
                yield dataclasses.replace(trial_set, trials=trials)
                trials, operations = [], 0
            trials.append(trial)
            operations += size
        yield dataclasses.replace(trial_set, trials=trials)


@dataclass(frozen=True)
class _TrialJob:
    """Its file holds the trials with their counts, so that they need not be drawn again.

    Attributes:
        place: Tells this job from every other, of any check.
    """

    trial_set: TrialSet
    shots: int
    source: CircuitBackend | TrialSimulator
    path: Path
    run_seed: int
    place: list[object]
    times: dict[Path, JobTime]

    @property
    def receipts(self) -> ReceiptFile:
        return ReceiptFile(self.path.with_suffix(".json"), self.place)

    def seed(self, use: str) -> np.random.SeedSequence:
        return seed_for(self.run_seed, f"{self.path.stem} {use}")

    def resume(self, stored: int) -> None:
        if isinstance(self.source, CircuitBackend):
            self.source.resume(self.seed("resuming"))

    def built(self) -> Callable[[], Sampled[Tallies]]:
        trial_set, source, seed = self.trial_set, self.source, self.seed("shots")
        if isinstance(source, TrialSimulator):
            return lambda: Sampled(source.sample(trial_set, self.shots, seed))
        device = source.preparations.device
        batch = [(trial_set.circuit(trial, device), self.shots) for trial in trial_set.trials]
        run = source.ready(batch, seed, self.receipts)

        def tallied() -> Sampled[Tallies]:
            sampled = run()
            return Sampled(Tallies.of(trial_set, sampled.outcomes), sampled.time)

        return tallied

    def write(self, sampled: Sampled[Tallies]) -> None:
        tallies = sampled.outcomes
        trials = tallies.trial_set.trials
        arrays = {
            "gates": np.concatenate([trial.gates for trial in trials]).astype(np.uint8),
            "layers": np.array([len(trial.gates) for trial in trials]),
            "wait": np.array([trial.wait for trial in trials]),
            "ends_in": np.array([trial.ends_in for trial in trials]),
            "ones": tallies.ones,
            "both": tallies.both,
        }
        fields = {"belongs_to": self.place, "shots": tallies.shots, "taken": now()}
        if isinstance(self.source, CircuitBackend):
            service = self.source.service
            fields |= {"configuration": service and service.configuration, "time": sampled.time}
        if sampled.time:
            self.times[self.path] = sampled.time
        _TRIALS.write_arrays(self.path, fields, arrays)
        self.receipts.remove()

    def read(self) -> Tallies | None:
        if not self.path.exists():
            return None
        with _TRIALS.read_arrays(self.path) as (fields, arrays):
            if fields["belongs_to"] != self.place:
                raise ValueError("it belongs to another check, or to another place in this one")
            if time := fields.get("time"):
                self.times[self.path] = JobTime(*time)
            gates = np.split(arrays["gates"], np.cumsum(arrays["layers"])[:-1])
            trials = list(map(Trial, gates, arrays["wait"].tolist(), arrays["ends_in"].tolist()))
            stored = dataclasses.replace(self.trial_set, trials=trials)
            return Tallies(stored, fields["shots"], arrays["ones"], arrays["both"])


def seed_for(seed: int, name: str) -> np.random.SeedSequence:
    return np.random.SeedSequence([seed, zlib.crc32(name.encode())])
