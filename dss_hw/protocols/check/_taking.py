"""Taking a series on a back end: job by job, saving each as it arrives, and resuming."""

import dataclasses
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import cirq
import numpy as np

from dss_hw._progress import progress_bar
from dss_hw._storage import Format
from dss_hw.backends._backend import Backend
from dss_hw.backends._choice import backend_for
from dss_hw.backends._jobs import Bench, Job, Purpose
from dss_hw.backends._receipts import ReceiptFile
from dss_hw.devices._costs import Clock
from dss_hw.devices._device import Device, qubit_name, traits_of
from dss_hw.experiments._experiment import digest_of
from dss_hw.planning._rotation import Rotation
from dss_hw.protocols.check._simulation import TrialSimulator
from dss_hw.protocols.check._trials import Series, Tallies, Trial
from dss_hw.running._folder import now
from dss_hw.running._options import RunOptions

_TRIALS = Format("trials", version=1)
TRIALS_FOLDER = "trials"
# Keeps a job well within Engine's 10 MB, however its gates are spelled.
_MOST_OPERATIONS = 150_000


@dataclass(frozen=True, eq=False, kw_only=True)
class _WrittenJob(Job):
    circuit: cirq.Circuit


class _WrittenBench(Bench):
    """Its jobs bring their own circuits, which no `Rotation` can describe."""

    def parts(self, job: Job) -> tuple[Sequence[cirq.Moment], cirq.Circuit]:
        assert isinstance(job, _WrittenJob)
        return (), job.circuit


@dataclass
class Cost:
    jobs: int = 0
    circuits: int = 0
    shots: int = 0
    seconds: float = 0


class Taker:
    """Runs each trial `shots` times, and adds up what that costs."""

    def __init__(self, device: Device, shots: int, options: RunOptions) -> None:
        self.cost, self._device, self._shots, self._options = Cost(), device, shots, options
        self._simulator, self.has_sampled = TrialSimulator(device, ideal=options.ideal), False

    def backend(self, qubits: tuple[cirq.Qid, ...]) -> Backend | None:
        """Return None where the trials are simulated."""
        if self._options.sampler is None:
            return None
        return backend_for(_WrittenBench(self._device, qubits, cirq.Circuit()), self._options)

    def count(self, series: Series) -> list[Series]:
        """Add a series to the cost, and return it cut into jobs."""
        chunks = list(self._chunks(series))
        clock = Clock(traits_of(self._device).rates, len(series.qubits))
        for chunk in chunks:
            moments = np.mean([chunk.moments(trial, self._device) for trial in chunk.trials])
            self.cost.seconds += clock.batch(len(chunk.trials), float(moments), self._shots)
        self.cost.jobs += len(chunks)
        self.cost.circuits += len(series.trials)
        self.cost.shots += len(series.trials) * self._shots
        return chunks

    def take(self, series: Series, folder: Path, seed: int) -> Tallies:
        chunks, backend, parts = self.count(series), self.backend(series.qubits), []
        show = self._options.progress and backend is not None
        with progress_bar(f"Checking {series.name}", len(chunks), show) as advance:
            for number, chunk in enumerate(chunks):
                file = _ChunkFile.of(folder, series, number, self._shots, seed)
                if file.path.exists():
                    parts.append(file.read(series))
                else:
                    parts.append(self._sample(chunk, backend, file))
                    file.write(parts[-1])
                    self.has_sampled = True
                advance(1)
        return Tallies.joined(parts)

    def _sample(self, chunk: Series, backend: Backend | None, file: "_ChunkFile") -> Tallies:
        if backend is None:
            return self._simulator.sample(chunk, self._shots, file.seed("shots"))
        if not self.has_sampled:
            # A seeded sampler that starts afresh would draw as it did for what is stored.
            backend.resume(file.seed("resuming"))
        purpose, unused = Purpose(chunk.name, 0), Rotation.identity(len(chunk.qubits))
        jobs = [
            _WrittenJob(purpose, unused, self._shots, circuit=chunk.circuit(trial, self._device))
            for trial in chunk.trials
        ]
        return Tallies.of(chunk, backend.sample_resumably(jobs, file.seed("shots"), file.receipts))

    def _chunks(self, series: Series) -> Iterator[Series]:
        limits = (self.backend(series.qubits) or Backend).limits
        most = max(1, min(limits.circuits, limits.shots // self._shots))
        trials: list[Trial] = []
        operations = 0
        for trial in series.trials:
            own = len(series.qubits) * series.moments(trial, self._device)
            if len(trials) == most or (trials and operations + own > _MOST_OPERATIONS):
                yield dataclasses.replace(series, trials=trials)
                trials, operations = [], 0
            trials.append(trial)
            operations += own
        yield dataclasses.replace(series, trials=trials)


@dataclass(frozen=True)
class _ChunkFile:
    """Holds a job's trials with their counts, so that it can be read without drawing them again.

    Attributes:
        place: Tells this chunk from every other, of any check.
    """

    path: Path
    run_seed: int
    place: list[object]

    @classmethod
    def of(cls, folder: Path, series: Series, number: int, shots: int, seed: int) -> "_ChunkFile":
        layout = [list(map(qubit_name, series.qubits)), list(map(list, series.pairs))]
        # A new calibration can change the couplers or the chain before a check is resumed.
        name = f"{series.name}-{digest_of(layout)[:8]}-{number:03}"
        path = folder / TRIALS_FOLDER / f"{name}.npz"
        return cls(path, seed, [name, seed, shots, *layout])

    @property
    def receipts(self) -> ReceiptFile:
        return ReceiptFile(self.path.with_suffix(".json"), self.place)

    def seed(self, use: str) -> np.random.SeedSequence:
        return seed_for(self.run_seed, f"{self.path.stem} {use}")

    def write(self, tallies: Tallies) -> None:
        trials = tallies.series.trials
        arrays = {
            "gates": np.concatenate([trial.gates for trial in trials]).astype(np.uint8),
            "layers": np.array([len(trial.gates) for trial in trials]),
            "wait": np.array([trial.wait for trial in trials]),
            "ends_in": np.array([trial.ends_in for trial in trials]),
            "ones": tallies.ones,
            "both": tallies.both,
        }
        fields = {"belongs_to": self.place, "shots": tallies.shots, "taken": now()}
        _TRIALS.write_arrays(self.path, fields, arrays)
        self.receipts.remove()

    def read(self, series: Series) -> Tallies:
        with _TRIALS.read_arrays(self.path) as (fields, arrays):
            if fields["belongs_to"] != self.place:
                raise ValueError("it belongs to another check, or to another place in this one")
            gates = np.split(arrays["gates"], np.cumsum(arrays["layers"])[:-1])
            trials = list(map(Trial, gates, arrays["wait"].tolist(), arrays["ends_in"].tolist()))
            stored = dataclasses.replace(series, trials=trials)
            return Tallies(stored, fields["shots"], arrays["ones"], arrays["both"])


def seed_for(seed: int, name: str) -> np.random.SeedSequence:
    return np.random.SeedSequence([seed, zlib.crc32(name.encode())])
