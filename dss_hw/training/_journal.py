"""What a training has done so far, and its `training.json`. docs/formats.md describes it."""

import dataclasses
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dss_hw._errors import InputError
from dss_hw._storage import Format
from dss_hw.circuits._symbols import Point
from dss_hw.devices._costs import JobTime

_TRAINING = Format("training", version=2)
TRAINING_FILE = "training.json"


@dataclass
class StepRecord:
    """Points around one centre. It is written down before any of its jobs is sent.

    Attributes:
        calibrations: The pairs of each calibration circuit.
        seconds: By the cost model. `clocked` has the time of each job that the processor timed.
        energy, stderr: The surrogate's at the centre, once this step's outcomes are in.
    """

    centre: Point
    points: list[Point]
    jobs: int
    circuits: int
    shots: int
    calibrations: int
    seconds: float
    energy: float | None = None
    stderr: float | None = None
    clocked: dict[str, float] = field(default_factory=dict)

    @property
    def spent(self) -> float:
        """By the processor's clock, as far as it has told."""
        return sum(self.clocked.values()) + self.seconds * (1 - len(self.clocked) / self.jobs)


@dataclass(frozen=True)
class Ending:
    """An answer. A training that was given more time has several.

    Attributes:
        steps: How many came before it.
        budget, seconds: Of the whole call, and what was left of that for the estimate.
        energy, stderr: The surrogate's at `params`.
        recent_gain: How far the surrogate falls from the centre of two thirds of the way.
        expected_gain: How far it expects the nearest minimum to lie below `params`.
        doubts, remarks: Notes for the result. With any doubt, it has not converged.
    """

    steps: int
    params: Point
    budget: float
    seconds: float
    energy: float
    stderr: float
    recent_gain: float
    expected_gain: float
    doubts: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    @property
    def folder(self) -> str:
        return f"estimate-{self.steps:03}"


@dataclass
class Journal:
    """The steps and answers of a training so far, from which it can resume.

    Attributes:
        request: What makes this the same training. More seconds or a new calibration do not.
        methods: The names of the mitigation methods.
        typical: The point whose state the request names. Format 1 lacks it.
        timing_jobs, timing_seconds: A `JobTime` for each job that ran only to be timed, and their
            total, with the cost model's time for any that was given none.
    """

    request: dict[str, Any]
    seed: int
    methods: list[str] = field(default_factory=list)
    typical: Point | None = None
    steps: list[StepRecord] = field(default_factory=list)
    endings: list[Ending] = field(default_factory=list)
    timing_jobs: list[dict[str, Any]] = field(default_factory=list)
    timing_seconds: float = 0.0

    @classmethod
    def read(cls, folder: Path) -> "Journal":
        with _TRAINING.read_json(folder / TRAINING_FILE) as fields:
            steps = [StepRecord(**step) for step in fields.pop("steps")]
            endings = [Ending(**ending) for ending in fields.pop("endings")]
            return cls(steps=steps, endings=endings, **fields)

    def write(self, folder: Path) -> None:
        _TRAINING.write_json(folder / TRAINING_FILE, dataclasses.asdict(self))

    def refund_estimate(self) -> None:
        """The latest answer's estimate was never begun, so its time is still to be had."""
        last = self.endings[-1]
        self.endings[-1] = dataclasses.replace(last, budget=last.budget - last.seconds, seconds=0)

    def estimate_in(self, folder: Path) -> Path:
        """Return the run of the latest answer."""
        if not self.endings:
            raise InputError(f"The training in {folder} is unfinished. Repeat its command first.")
        return folder / self.endings[-1].folder

    @property
    def seconds(self) -> float:
        steps = sum(step.spent for step in self.steps)
        return self.timing_seconds + steps + sum(ending.seconds for ending in self.endings)

    @property
    def job_times(self) -> tuple[JobTime, ...]:
        """Those of the timing jobs, and of each timed step's average job."""
        timed = [step for step in self.steps if len(step.clocked) == step.jobs]
        steps = [JobTime(s.circuits // s.jobs, s.shots // s.jobs, s.spent / s.jobs) for s in timed]
        return (*(JobTime(**time) for time in self.timing_jobs), *steps)

    @property
    def slowness(self) -> float:
        """The processor's seconds for each of the cost model's, lately."""
        latest = self.steps[-3:]
        return sum(s.spent for s in latest) / sum(s.seconds for s in latest) if latest else 1.0

    @property
    def has_ended(self) -> bool:
        return bool(self.endings) and self.endings[-1].steps == len(self.steps)
