"""What a backend is asked to do."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import cirq
import numpy as np

from dss_hw.devices._device import Device
from dss_hw.planning._circuits import measurement_circuit
from dss_hw.planning._rotation import Rotation

# Settings are numbered from 0, so calibration circuits take the numbers below.
READOUT_CALIBRATION = -1


def gate_calibration(group: int) -> int:
    return READOUT_CALIBRATION - 1 - group


@dataclass(frozen=True, eq=False)
class Job:
    """One circuit, repeated.

    Attributes:
        source: The setting or calibration that its shots belong to.
        flips: For a twirled circuit, the bits that the twirl inverts.
        unit: Jobs of one source and unit share their random twirl; others are independent.
    """

    source: int
    rotation: Rotation
    shots: int
    flips: np.ndarray | None = None
    unit: int = 0

    @property
    def prepares_state(self) -> bool:
        return self.source >= 0


@dataclass(frozen=True, eq=False)
class Bench:
    """Where jobs run, and the state they measure: a native circuit, or a vector to simulate."""

    device: Device
    qubits: tuple[cirq.Qid, ...]
    preparation: cirq.Circuit
    vector: np.ndarray | None = None

    def measurement(self, job: Job, *, uniform: bool = False) -> cirq.Circuit:
        uniform |= job.flips is not None
        return measurement_circuit(job.rotation, self.device, self.qubits, uniform=uniform)

    def after_preparation(self, job: Job, measurement: cirq.Circuit) -> cirq.Circuit:
        before = self.preparation.moments if job.prepares_state else ()
        return cirq.Circuit.from_moments(*before, *measurement.moments)

    def circuit(self, job: Job) -> cirq.Circuit:
        return self.after_preparation(job, self.measurement(job))


class Backend(Protocol):
    @property
    def description(self) -> str:
        """Says what takes the data, and with which noise."""

    def sample(self, jobs: Sequence[Job], seed: np.random.SeedSequence) -> list[np.ndarray]:
        """Return a (shots, qubits) array of bits for each job."""
