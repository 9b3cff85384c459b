"""Both readout errors of every qubit, from a circuit of all zeros and one of all ones."""

import math
from collections.abc import Sequence

import cirq
import numpy as np

from dss_hw.characterization._fitting import Figure, share_variance
from dss_hw.devices._device import Device
from dss_hw.observables._observable import as_operator
from dss_hw.planning._measurement_clifford import MeasurementClifford
from dss_hw.planning._one_qubit_cliffords import PERMUTATIONS, X
from dss_hw.planning._plan_data import PlanData
from dss_hw.running._data import RunData


def readout_plan(device: Device, shots: int) -> PlanData:
    size = len(device.qubits)
    zeros, ones = MeasurementClifford.identity(size), MeasurementClifford.identity(size)
    ones.local[-1] = PERMUTATIONS * X
    nothing = as_operator({"I" * size: 0})
    return PlanData.by_hand(nothing, device, device.qubits, {zeros: shots, ones: shots})


class ReadoutErrors:
    """Each qubit's `readout_01` and `readout_10`, as a run of `readout_plan` measured them."""

    def __init__(self, data: RunData) -> None:
        zeros, ones, *_ = data.bits()
        self.errors = {
            "readout_01": _shares(data.plan.qubits, zeros == 1),
            "readout_10": _shares(data.plan.qubits, ones == 0),
        }

    def confusion(self, pair: Sequence[cirq.Qid]) -> np.ndarray:
        """Return the chance of each reading of a pair, with a column for each true outcome."""
        rates = [[errors[qubit].value for errors in self.errors.values()] for qubit in pair]
        return np.kron(*([[1 - up, down], [up, 1 - down]] for up, down in rates))


def _shares(qubits: Sequence[cirq.Qid], is_wrong: np.ndarray) -> dict[cirq.Qid, Figure]:
    shots, counts = len(is_wrong), np.count_nonzero(is_wrong, axis=0)
    figures = map(Figure, (counts / shots).tolist(), map(math.sqrt, share_variance(counts, shots)))
    return dict(zip(qubits, figures, strict=True))
