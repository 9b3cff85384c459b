"""Device time: what a job, a circuit and a shot cost."""

import dataclasses
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

# How much the cost model's proportions count in a fit, beside a job's 1.
_WEIGHT_OF_MODEL = 0.003
# A fit scales the model's rates, so it starts from this where circuits are said to be free.
_CHEAP_CIRCUIT = 1e-3


@dataclass(frozen=True)
class Rates:
    """Seconds, as a device states them. None leaves one to Google's model.

    Attributes:
        moment: What each moment of a circuit adds to the stated time of a shot.
    """

    job: float | None = None
    circuit: float | None = None
    shot: float | None = None
    moment: float = 0.0

    def to_dict(self) -> dict[str, float | None]:
        fields = dataclasses.asdict(self)
        if not self.moment:
            del fields["moment"]
        return fields


@dataclass(frozen=True)
class Clock:
    """Times for circuits on `width` qubits.

    Without stated rates they are those of cirq_google's `runtime_estimator`, which gives only
    totals, and only for circuits that are already built.
    """

    rates: Rates
    width: int

    @property
    def job(self) -> float:
        return 1.5 if self.rates.job is None else self.rates.job

    def circuit(self, moments: float) -> float:
        """Return the time to load one circuit of a large batch."""
        if self.rates.circuit is not None:
            return self.rates.circuit
        return (self.width / 8 * moments / 125 + self.width / 12) / 5

    def shot(self, moments: float, *, alone: bool = False) -> float:
        if self.rates.shot is not None:
            return self.rates.shot + moments * self.rates.moment
        per_second = 24000 / (0.9 + self.width / 38) / (0.9 + moments / 5000)
        in_batch = 0.72 * (1 - (self.width - 25) / 40 if self.width < 55 else 0.25)
        return 1 / (per_second * (1 if alone else in_batch))

    def batch(self, circuits: int, moments: float, repetitions: int) -> float:
        """Return the time of one job, whose circuits have so many moments on average."""
        # Google's processors take as long to load one circuit as five.
        loaded = max(circuits, 5) if self.rates.circuit is None else circuits
        shots = circuits * repetitions * self.shot(moments, alone=circuits == 1)
        return self.job + loaded * self.circuit(moments) + shots


@dataclass(frozen=True)
class Cost:
    """What some jobs hold, and their device time by the cost model."""

    jobs: int = 0
    circuits: int = 0
    shots: int = 0
    calibration_shots: int = 0
    device_seconds: float = 0

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(*map(operator.add, dataclasses.astuple(self), dataclasses.astuple(other)))


class JobTime(NamedTuple):
    """How long a job ran by the processor's own clock, without queueing."""

    circuits: int
    shots: int
    seconds: float

    def to_dict(self) -> dict[str, Any]:
        return self._asdict()


def measured_seconds(times: Sequence[JobTime], jobs: int, modelled: float) -> float | None:
    """Return the time of some jobs, if any was timed. The others count as the model's mean job."""
    if not times:
        return None
    return sum(time.seconds for time in times) + modelled * (1 - len(times) / jobs)


def fitted_rates(times: Sequence[JobTime], model: Clock) -> Rates:
    """Fit the jobs' times in proportion. What like jobs cannot tell apart is left to the model."""
    circuits, shots, seconds = np.transpose(times)
    rates = np.array([model.job, model.circuit(0) or _CHEAP_CIRCUIT, model.shot(0)]).clip(1e-9)
    shares = np.column_stack([np.ones(len(times)), circuits, shots]) * rates / seconds[:, None]
    common = 1 / np.median(shares.sum(axis=1))
    rows = np.vstack([common * shares, _WEIGHT_OF_MODEL * np.eye(3)])
    factors, _ = scipy.optimize.nnls(rows, np.append(np.ones(len(times)), [_WEIGHT_OF_MODEL] * 3))
    # The planner divides by each rate.
    return Rates(*(common * rates * factors.clip(1e-3)).tolist())
