"""What a run would submit, without submitting it."""

import dataclasses
import datetime
from dataclasses import dataclass
from typing import Any

from cirq_google.engine.runtime_estimator import estimate_run_sweep_time

from dss_hw._display import Row, Summarized, rows_of
from dss_hw.backends._sweeps import programs_for
from dss_hw.planning._plan import Plan
from dss_hw.running._runner import Runner


@dataclass(frozen=True, repr=False)
class DryRun(Summarized):
    """Attributes:
    jobs: Submissions to Engine. A sweep is one job of many circuits.
    circuits: Counting each twirl and each calibration circuit.
    device_seconds: By cirq_google's rough model of a processor, without queueing.
    """

    plan: Plan
    jobs: int
    circuits: int
    shots: int
    calibration_shots: int
    device_seconds: float

    def to_dict(self) -> dict[str, Any]:
        counts = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)[1:]}
        return counts | {"plan": self.plan.to_dict()}

    def _rows(self) -> list[Row]:
        duration = datetime.timedelta(seconds=round(self.device_seconds))
        return [
            ("Dry run", "nothing was submitted"),
            ("Jobs", f"{self.jobs:,}, with {self.circuits:,} circuits in all"),
            ("Shots", f"{self.shots:,}, and {self.calibration_shots:,} for calibration"),
            (
                "Device time",
                f"roughly {duration} (h:mm:ss) on a Google processor, without queueing",
            ),
            *rows_of(self.plan),
        ]


def dry_run_of(runner: Runner, total: int) -> DryRun:
    chunks = runner.chunks(0, total) if total else []
    programs = [p for jobs in chunks for p in programs_for(runner.bench, jobs, sweeps=True)]
    jobs = [job for chunk in chunks for job in chunk]
    seconds = sum(estimate_run_sweep_time(p.circuit, p.sweep, p.repetitions) for p in programs)
    calibration = sum(job.shots for job in jobs if not job.purpose.is_setting)
    return DryRun(Plan(runner.plan), len(programs), len(jobs), total, calibration, float(seconds))
