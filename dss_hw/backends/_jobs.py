"""What a back end is asked to do."""

from dataclasses import dataclass
from typing import NamedTuple

import cirq
import numpy as np

from dss_hw._errors import InputError
from dss_hw.circuits._states import State, check_width
from dss_hw.devices._device import Device, traits_of
from dss_hw.devices._preparation import prepare
from dss_hw.observables._operator import Operator
from dss_hw.planning._circuits import measurement_circuit
from dss_hw.planning._rotation import Rotation

SETTING = "setting"


class Purpose(NamedTuple):
    """What shots are for: one of the plan's settings, or one of a mitigation method's probes."""

    kind: str
    number: int

    @property
    def is_setting(self) -> bool:
        return self.kind == SETTING


@dataclass(frozen=True, eq=False)
class Job:
    """One circuit, repeated. Only a setting's circuit starts with the preparation.

    Attributes:
        flips: For a twirled circuit, the bits that the twirl inverts.
        unit: Jobs of one purpose and unit share their random twirl; others are independent.
    """

    purpose: Purpose
    rotation: Rotation
    shots: int
    flips: np.ndarray | None = None
    unit: int = 0


@dataclass(frozen=True, eq=False)
class Bench:
    """Where jobs run, and the state they measure: a native circuit, or a vector to simulate."""

    device: Device
    qubits: tuple[cirq.Qid, ...]
    preparation: cirq.Circuit
    vector: np.ndarray | None = None

    @classmethod
    def of(
        cls, state: State, operator: Operator, device: Device, qubits: tuple[cirq.Qid, ...]
    ) -> "Bench":
        """Compile a state, so that the operator's letter i lies on `qubits[i]`."""
        if isinstance(state, np.ndarray):
            check_width(state, len(qubits))
            return cls(device, qubits, cirq.Circuit(), state)
        preparation = prepare(state, operator, device, qubits)
        if validator := traits_of(device).validator:
            try:
                validator.validate_circuit(preparation)
            except ValueError as error:
                raise InputError(f"{device.name} refuses the circuit: {error}") from error
        return cls(device, qubits, preparation)

    def measurement(self, job: Job, *, uniform: bool = False) -> cirq.Circuit:
        uniform |= job.flips is not None
        return measurement_circuit(job.rotation, self.device, self.qubits, uniform=uniform)

    def after_preparation(self, job: Job, measurement: cirq.Circuit) -> cirq.Circuit:
        before = self.preparation.moments if job.purpose.is_setting else ()
        return cirq.Circuit.from_moments(*before, *measurement.moments)

    def circuit(self, job: Job) -> cirq.Circuit:
        return self.after_preparation(job, self.measurement(job))
