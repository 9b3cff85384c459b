"""What a back end is asked to do. A job is a list of circuit requests."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cirq
import numpy as np

from dss_hw.devices._device import Device, traits_of
from dss_hw.devices._layers import Factors
from dss_hw.devices._native import merged_gate
from dss_hw.devices._preparation import Preparation, Preparations
from dss_hw.devices._spelling import spell
from dss_hw.planning._circuits import measurement_circuit
from dss_hw.planning._measurement_clifford import MeasurementClifford

SETTING, CONTROL = "setting", "control"


class Purpose(NamedTuple):
    """What shots are for: one of the plan's settings, a control, or a calibration circuit.

    Attributes:
        scale_factor: How often the preparation's layers run on average, to raise its noise.
        point: Of a sweep. Calibration circuits serve all points, and have 0.
    """

    kind: str
    number: int
    scale_factor: float = 1
    point: int = 0

    @property
    def is_setting(self) -> bool:
        return self.kind == SETTING

    def at(self, point: int) -> "Purpose":
        return self._replace(point=point)


@dataclass(frozen=True, eq=False)
class CircuitRequest:
    """One circuit, repeated: a preparation, and then a measurement.

    Attributes:
        preparation: The user's at some point, or any other. None starts from the state of zeros.
        flips: For a twirled circuit, the bits that the twirl inverts.
        unit: Requests of one purpose and unit have related twirls; others are independent.
        twin: Which of a readout-symmetrized pair this is. Twins have opposite flips.
        twirls, is_padded: For a twirled preparation, as `Layers.twirled` takes them.
        is_format_1: Laid out as in run format 1, to go with the data of such a run.
    """

    purpose: Purpose
    clifford: MeasurementClifford
    shots: int
    flips: np.ndarray | None = None
    unit: int = 0
    twin: int = 0
    preparation: Preparation | None = None
    twirls: list[np.ndarray] | None = None
    is_padded: bool = False
    is_format_1: bool = False

    def parts(
        self, device: Device, qubits: Sequence[cirq.Qid]
    ) -> tuple[Sequence[cirq.Moment], cirq.Circuit]:
        """Return the preparation's moments, and the measurement.

        A twirled measurement takes in the preparation's last turns, so that they are corrected too.
        """
        is_twirled, state = self.flips is not None, self.preparation
        layered = is_twirled and not self.is_format_1
        start: Sequence[cirq.Moment] = ()
        before: Sequence[Factors] = ()
        if state and self.twirls is not None:
            start, before = state.layers.twirled(self.twirls, is_padded=self.is_padded)
        elif state:
            start = state.body if layered else state.circuit.moments
            before = state.last_turns if layered else ()
        return start, measurement_circuit(
            self.clifford, device, qubits,
            uniform=is_twirled, layered=layered, before=before[: len(qubits)],
        )  # fmt: skip

    def circuit(self, run: Preparations) -> cirq.Circuit:
        """Write the whole circuit out, for a run of these preparations."""
        start, measurement = self.parts(run.device, run.qubits)
        moments = [*start, *measurement.moments]
        if run.spare_qubits and not self.preparation:
            # A batch is loaded anew at each circuit of another width.
            idle = cirq.Circuit(merged_gate(()).on_each(run.spare_qubits))
            for i, moment in enumerate(spell(idle, traits_of(run.device).spelling)):
                moments[i] += moment
        return cirq.Circuit.from_moments(*moments)
