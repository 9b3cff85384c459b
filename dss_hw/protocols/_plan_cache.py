"""Plans kept from night to night, until the calibration has changed enough to matter."""

from collections.abc import Sequence
from pathlib import Path

import cirq
import numpy as np

from dss_hw._progress import log
from dss_hw.devices._device import Calibration, Device, coupler
from dss_hw.planning._plan import Plan
from dss_hw.protocols._experiment import Experiment, digest_of

# An error matters once it has grown by both this factor and this amount.
_FACTOR, _AMOUNT = 2, 0.005


def cached_plan(folder: Path, experiment: Experiment) -> Plan:
    path = folder / f"{digest_of([experiment.request(), experiment.planning.shots])}.npz"
    device = experiment.setup.device
    if path.exists():
        plan = Plan.load(path)
        if _still_fits(plan, device, experiment.setup.qubits):
            log.info("Reusing the plan in %s", path)
            return plan._on(device)
    plan = experiment.new_plan()
    # A pilot run is paid from one night's shots, so its plan does not fit another night's.
    if experiment.planning.shots in (None, plan.shots):
        plan.save(path)
    return plan


def _still_fits(plan: Plan, device: Device, best_qubits: Sequence[cirq.Qid]) -> bool:
    """No part of the plan has become much worse, and no other qubits much better."""
    then, now = _errors(plan.device, plan.qubits), _errors(device, plan.qubits)
    best = _errors(device, best_qubits).mean()
    return not (_much_worse(now, then).any() or _much_worse(now.mean(), best))


def _much_worse(error: np.ndarray, other: np.ndarray) -> np.ndarray:
    return error > np.maximum(_FACTOR * other, other + _AMOUNT)


def _errors(device: Device, qubits: Sequence[cirq.Qid]) -> np.ndarray:
    calibration = device.calibration or Calibration()
    pairs = [coupler(qubits[i], qubits[j]) for i, j in device._couplers_among(qubits)]
    readout = [(1 - calibration._readout_contrast(qubit)) / 2 for qubit in qubits]
    return np.array(readout + [calibration.coupler_error.get(pair, 0) for pair in pairs])
