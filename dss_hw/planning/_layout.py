"""The chosen qubits as the planner sees them: their couplers, and what using each part costs."""

from collections.abc import Sequence
from dataclasses import dataclass

import cirq
import numpy as np

from dss_hw.devices._device import Device, coupler, couplers_among, readout_contrast
from dss_hw.devices._native import Entangler, recipe
from dss_hw.observables._strings import PauliStrings, unpack_bits
from dss_hw.planning._measurement_clifford import MeasurementClifford

# A factor below this is too small to correct for, and its exact size no longer matters.
_LEAST_FACTOR = 0.05


@dataclass(frozen=True, eq=False)
class Layout:
    """A part that damps a string's outcome by f costs 1/f² in variance; its loss is −ln f².

    Attributes:
        couplers: Pairs of logical qubits.
        readout_losses: For each qubit. Empty on a noiseless device.
        gate_losses: [entangler, a, b], for a string that is not the identity on the pair.
    """

    couplers: list[tuple[int, int]]
    readout_losses: np.ndarray
    gate_losses: np.ndarray

    @classmethod
    def of(cls, device: Device, qubits: Sequence[cirq.Qid]) -> "Layout":
        couplers = couplers_among(device, qubits)
        if (errors := device.calibration) is None:
            return cls(couplers, np.zeros(0), np.zeros((0, 0, 0)))
        turn = np.array([1 - 4 / 3 * errors.gate_error.get(qubit, 0) for qubit in qubits])
        readout = _loss(turn * [readout_contrast(errors, qubit) for qubit in qubits])
        gates = np.zeros((len(Entangler), len(qubits), len(qubits)))
        for a, b in couplers:
            error = errors.coupler_error.get(coupler(qubits[a], qubits[b]), 0)
            for kind in list(Entangler)[1:]:
                loss = recipe(device.gate, kind).native_gates * _loss(1 - 16 / 15 * error)
                gates[kind, a, b] = gates[kind, b, a] = loss
        return cls(couplers, readout, gates)

    def added_variance(self, clifford: MeasurementClifford, strings: PauliStrings) -> np.ndarray:
        """Return 1/f² − 1 for strings that the Clifford hits."""
        if not self.readout_losses.size:
            return np.zeros(len(strings))
        loss = self.readout_losses @ unpack_bits(clifford.conjugate(strings)[1], len(strings))
        for layer in range(clifford.depth):
            present = clifford.before(layer).support(strings)
            for a, b, kind in clifford.pairs(layer):
                loss += self.gate_losses[kind, a, b] * (present[a] | present[b])
        return np.expm1(np.minimum(loss, 30))


def _loss(factor: np.ndarray | float) -> np.ndarray:
    return -2 * np.log(np.maximum(factor, _LEAST_FACTOR))
