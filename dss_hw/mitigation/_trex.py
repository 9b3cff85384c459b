"""Twirled readout error extinction (TREX): van den Berg, Minev and Temme, arXiv:2012.09738.

A reading's factor is the parity of its bits on the state of all zeros.
"""

import numpy as np
import scipy.sparse

from dss_hw.backends._requests import Purpose
from dss_hw.devices._device import Calibration
from dss_hw.mitigation._method import CalibrationCircuit, CalibrationData, Correction, Method
from dss_hw.observables._strings import PauliStrings, pack_bits, unpack_bits
from dss_hw.planning._measurement_clifford import MeasurementClifford
from dss_hw.planning._readings import Readings

READOUT = Purpose("readout", 0)


class TREX(Method):
    """Measures how much twirled readout shrinks each reading."""

    name, corrects = "readout", "readout errors, by TREX"

    def cal_circuits(self) -> list[CalibrationCircuit]:
        nothing = MeasurementClifford.identity(len(self.plan.qubits))
        return [CalibrationCircuit(READOUT, lambda _: nothing)]

    def correction(
        self, data: CalibrationData, strings: PauliStrings, readings: Readings
    ) -> Correction:
        zeros = data.parities(READOUT, readings.mask)
        # The parity of two stuck qubits follows the twirls, and can look like a factor by chance.
        singles = data.parities(READOUT, pack_bits(np.eye(strings.num_qubits, dtype=np.uint8)))
        dead = pack_bits(singles.is_lost[None].astype(np.uint8))
        lost = zeros.is_lost | (readings.mask & dead).any(axis=1)
        warmth = self._warmth(readings)
        return Correction(zeros.mean, zeros.relative_variance, lost, lambda x: [(zeros, x)], warmth)

    def _warmth(self, readings: Readings) -> scipy.sparse.csr_array | None:
        """A qubit that starts in 1 looks like one that is misread, and is wrongly corrected."""
        errors = (self.plan.device.calibration or Calibration()).reset_error
        chances = np.array([min(errors.get(qubit, 0), 0.49) for qubit in self.plan.qubits])
        if not chances.any():
            return None
        read = scipy.sparse.csr_array(unpack_bits(readings.mask, len(chances)))
        return scipy.sparse.csr_array(read * -np.log1p(-2 * chances))
