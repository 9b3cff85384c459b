"""What a back end is asked to do."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cirq
import numpy as np

from dss_hw._errors import InputError
from dss_hw.circuits._gates import is_turn
from dss_hw.circuits._matching import notes_on
from dss_hw.circuits._states import State, check_width
from dss_hw.circuits._sweeps import Sweep
from dss_hw.devices._compiler import Compiling
from dss_hw.devices._device import Device, traits_of
from dss_hw.devices._durations import circuit_nanos
from dss_hw.devices._layers import Layers
from dss_hw.devices._native import Factor, as_factor, merged_gate
from dss_hw.devices._preparation import prepare, prepare_each
from dss_hw.devices._spelling import moments_per_layer, spell
from dss_hw.observables._operator import Operator
from dss_hw.planning._circuits import measurement_circuit
from dss_hw.planning._rotation import Rotation

SETTING = "setting"


class Purpose(NamedTuple):
    """What shots are for: one of the plan's settings, or one of a mitigation method's probes.

    Attributes:
        level: How often each layer of the preparation runs, to raise its noise.
        point: Of a sweep. Probes serve all points, and have 0.
    """

    kind: str
    number: int
    level: int = 1
    point: int = 0

    @property
    def is_setting(self) -> bool:
        return self.kind == SETTING


@dataclass(frozen=True, eq=False)
class Job:
    """One circuit, repeated. Only a setting's circuit starts with the preparation.

    Attributes:
        flips: For a twirled circuit, the bits that the twirl inverts.
        unit: Jobs of one purpose and unit have related frames; others are independent.
        twin: Which of a pair of circuits this is. Twins have opposite flips.
        frames: For a twirled preparation, as `Layers.framed` takes them.
        is_first_layout: Laid out as in run format 1, to go with the data of such a run.
    """

    purpose: Purpose
    rotation: Rotation
    shots: int
    flips: np.ndarray | None = None
    unit: int = 0
    twin: int = 0
    frames: np.ndarray | None = None
    is_first_layout: bool = False


@dataclass(frozen=True, eq=False)
class Bench:
    """Where jobs run, and the state they measure: a native circuit, or a vector to simulate.

    Attributes:
        notes: On how the user's state was matched to the observable's letters.
        written: That state, and the observable.
        points: For a sweep, the bench of each point. This one then has the longest preparation.
    """

    device: Device
    qubits: tuple[cirq.Qid, ...]
    preparation: cirq.Circuit
    vector: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    written: tuple[State, Operator] | None = None
    points: tuple["Bench", ...] = ()

    @classmethod
    def of(
        cls,
        state: State,
        operator: Operator,
        device: Device,
        qubits: tuple[cirq.Qid, ...],
        how: Compiling = Compiling.OPTIMIZED,
    ) -> "Bench":
        """Compile a state, so that the operator's letter i lies on `qubits[i]`."""
        notes = notes_on(state, operator, qubits)
        if isinstance(state, np.ndarray):
            check_width(state, len(qubits))
            return cls(device, qubits, cirq.Circuit(), state, notes)
        preparation = prepare(state, operator, device, qubits, how)
        return cls(device, qubits, _accepted(preparation, device), None, notes, (state, operator))

    @classmethod
    def of_sweep(
        cls,
        sweep: Sweep,
        operator: Operator,
        device: Device,
        qubits: tuple[cirq.Qid, ...],
        how: Compiling,
    ) -> "Bench":
        if len(sweep.points) == 1:
            return cls.of(sweep.at(0), operator, device, qubits, how)
        circuits = prepare_each(sweep, operator, device, qubits, how)
        accepted = [_accepted(own, device) for own in circuits]
        return cls(device, qubits, cirq.Circuit()).preparing(accepted)

    @property
    def each(self) -> tuple["Bench", ...]:
        """One for each point, also where there is no sweep."""
        return self.points or (self,)

    def on(self, device: Device) -> "Bench":
        """Return this bench with another calibration of its device."""
        points = tuple(point.on(device) for point in self.points)
        return dataclasses.replace(self, device=device, points=points)

    def preparing(self, circuits: Sequence[cirq.Circuit]) -> "Bench":
        """Return this bench with other native circuits, one for each point."""
        longest = max(circuits, key=lambda own: (circuit_nanos(own), len(own)))
        points = tuple(Bench(self.device, self.qubits, own) for own in circuits)
        return dataclasses.replace(
            self, preparation=longest, points=points if len(points) > 1 else ()
        )

    def as_first_format(self) -> "Bench":
        if self.written is None:
            return self
        return Bench.of(*self.written, self.device, self.qubits, Compiling.AS_FIRST_FORMAT)

    @functools.cached_property
    def spare_qubits(self) -> list[cirq.Qid]:
        """Those that the preparation uses, and nothing measures."""
        return sorted(
            {q for own in self.each for q in own.preparation.all_qubits()} - {*self.qubits}
        )

    @functools.cached_property
    def body(self) -> list[cirq.Moment]:
        """The preparation less its last one-qubit layer, if it ends with one."""
        moments, measured = list(self.preparation.moments), set(self.qubits)
        for _ in range(moments_per_layer(traits_of(self.device).spelling)):
            if moments and all(is_turn(op) and op.qubits[0] in measured for op in moments[-1]):
                moments.pop()
        return moments

    @functools.cached_property
    def layers(self) -> Layers:
        return Layers.of(self.preparation, self.device, (*self.qubits, *self.spare_qubits))

    def parts(self, job: Job) -> tuple[Sequence[cirq.Moment], cirq.Circuit]:
        """Return a job's preparation, and its measurement.

        A twirled setting takes in the preparation's last turns, so that they are corrected too.
        """
        if self.points:
            return self.points[job.purpose.point].parts(job)
        layered = job.flips is not None and not job.is_first_layout
        start: Sequence[cirq.Moment] = ()
        before: Sequence[tuple[Factor, ...]] = ()
        if job.frames is not None:
            start, before = self.layers.framed(job.frames)
        elif job.purpose.is_setting:
            start, before = (
                (self.body, self._last_layer) if layered else (self.preparation.moments, ())
            )
        return start, measurement_circuit(
            job.rotation, self.device, self.qubits,
            uniform=job.flips is not None, layered=layered, before=before[: len(self.qubits)],
        )  # fmt: skip

    def circuit(self, job: Job) -> cirq.Circuit:
        start, measurement = self.parts(job)
        moments = [*start, *measurement.moments]
        if self.spare_qubits and not job.purpose.is_setting:
            # A batch is loaded anew at each circuit of another width.
            idle = cirq.Circuit(merged_gate(()).on_each(self.spare_qubits))
            for i, moment in enumerate(spell(idle, traits_of(self.device).spelling)):
                moments[i] += moment
        return cirq.Circuit.from_moments(*moments)

    @functools.cached_property
    def _last_layer(self) -> list[tuple[Factor, ...]]:
        gates: dict[cirq.Qid, tuple[Factor, ...]] = dict.fromkeys(self.qubits, ())
        for moment in self.preparation.moments[len(self.body) :]:
            for op in moment:
                gates[op.qubits[0]] += (as_factor(cirq.unitary(op)),)
        return list(gates.values())


def _accepted(circuit: cirq.Circuit, device: Device) -> cirq.Circuit:
    if validator := traits_of(device).validator:
        try:
            validator.validate_circuit(circuit)
        except ValueError as error:
            raise InputError(f"{device.name} refuses the circuit: {error}") from error
    return circuit
