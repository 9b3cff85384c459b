"""From the user's state to its preparations, on today's device or on that of a stored run."""

import dataclasses
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import cirq
import numpy as np

from dss_hw._errors import InputError
from dss_hw.circuits._matching import match
from dss_hw.circuits._states import State, check_width
from dss_hw.circuits._sweeps import Sweep
from dss_hw.devices._compiler import Compiling
from dss_hw.devices._device import Device, nameable, traits_of
from dss_hw.devices._equivalence import are_equivalent
from dss_hw.devices._preparation import Preparation, Preparations
from dss_hw.devices._preparing import Preparer
from dss_hw.devices.layout._routing import routes_alike
from dss_hw.observables._naming import short_name
from dss_hw.observables._operator import Operator


@dataclass(frozen=True, eq=False)
class StateCompiler:
    """A state or a sweep as the user wrote it, to be laid under an operator's factors."""

    state: State | Sweep
    operator: Operator
    how: Compiling = Compiling.OPTIMIZED

    def compiled(self, device: Device, qubits: tuple[cirq.Qid, ...]) -> Preparations:
        """The operator's factor i then lies on `qubits[i]`."""
        state = self.state
        if isinstance(state, Sweep) and len(state.points) == 1:
            state = state.at(0)
        if isinstance(state, np.ndarray):
            check_width(state, len(qubits))
            return Preparations([Preparation(device, qubits, cirq.Circuit(), state)])
        preparations = Preparer(self.operator, device, qubits, self.how).each(state)
        for point in preparations:
            _check_accepted(point.circuit, device)
        return preparations

    def recalibrated(self, preparations: Preparations, device: Device) -> Preparations:
        """Compile anew only if the other calibration would route the circuits otherwise."""
        is_routed = any(point.routing and point.routing.swaps for point in preparations)
        if is_routed and not routes_alike(device, preparations.device):
            return self.compiled(device, preparations.qubits)
        return preparations.on(device)

    def as_stored(
        self, today: Preparations, circuits: Sequence[cirq.Circuit], device: Device
    ) -> Preparations | None:
        """Return the preparations with a stored run's circuits, if those are of the same states.

        Another machine may have compiled them, for the run's `device`, or an earlier release.
        """
        ways = (
            dataclasses.replace(self, how=self.how | also).compiled(device, today.qubits)
            for also in (Compiling.OPTIMIZED, Compiling.ROUTED_BY_CIRQ)
        )
        for way in itertools.chain([today], ways):
            pairs = list(zip(way, circuits, strict=True))
            if all(are_equivalent(point.circuit, stored, device) for point, stored in pairs):
                return Preparations(
                    Preparation(today.device, today.qubits, stored, routing=point.routing)
                    for point, stored in pairs
                )
        return None

    def circuits_qubits(self, states: Preparations) -> list[str]:
        """What the user's circuit calls each letter's qubit, if the observable names none."""
        state = self.state.middle if isinstance(self.state, Sweep) else self.state
        if self.operator.qubits or self.operator.on_line or not isinstance(state, cirq.Circuit):
            return []
        position = match(state, self.operator, nameable(states.device, states.qubits)).position
        return list(map(short_name, position))[: len(states.qubits)]


def _check_accepted(circuit: cirq.Circuit, device: Device) -> None:
    if validator := traits_of(device).validator:
        try:
            validator.validate_circuit(circuit)
        except ValueError as error:
            raise InputError(f"{device.name} refuses the circuit: {error}") from error
