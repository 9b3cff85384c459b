"""How many shots each calibration circuit deserves, by the error that they buy."""

from collections.abc import Sequence

import numpy as np

from dss_hw.devices._device import Calibration, readout_error
from dss_hw.mitigation._method import CalibrationData, Method
from dss_hw.mitigation._methods import Fidelities, cal_circuits_of
from dss_hw.observables._strings import unpack_bits
from dss_hw.planning._plan_data import PlanData

# What is assumed of readout where the device does not say, and at the least.
_USUAL_READOUT_ERROR, _LEAST_READOUT_ERROR = 0.02, 0.002
# Each string's mean is taken to be this far from the reference's, or from 0 without a reference.
_DOUBT, _IGNORANCE = 0.15, 0.5
_DRAWS = 4
# The plan's predicted error errs high, by its doubt, and published readout errors omit crosstalk.
_MARGIN = 1.5
_LEAST_SHARE, _MOST_SHARE, _LEAST_OF_MEAN = 0.05, 1.0, 0.2


def calibration_shares(plan: PlanData, methods: Sequence[Method], gate_error: float) -> np.ndarray:
    """Return each calibration circuit's shots for one shot of data.

    A part whose variance is D/n is best served by shots in proportion to √D.
    """
    cal_circuits, rng = cal_circuits_of(methods), np.random.default_rng(0)
    sums = plan.sums[1:2] if plan.target == "variance" else None
    estimators = plan.estimators(sums, plan.shots, ghosts=False)
    strings, readings = estimators.strings, estimators.readings
    purposes = [circuit.purpose for circuit in cal_circuits]
    perfect = CalibrationData.perfect(purposes, readings.mask.shape[1])
    fidelities = Fidelities(methods, perfect, strings, readings)
    misread = np.full(len(plan.qubits), _USUAL_READOUT_ERROR)
    if (errors := plan.device.calibration or Calibration()).readout_01 or errors.readout_10:
        misread[:] = [readout_error(errors, qubit) for qubit in plan.qubits]
    gates = np.array([(circuit.draw(rng).entangler > 0).sum(axis=0) for circuit in cal_circuits])
    flip_chances = np.maximum(misread, _LEAST_READOUT_ERROR) + gates * gate_error / 2

    demand = np.zeros(len(cal_circuits))
    for draw in range(_DRAWS):
        guess = rng.choice([-1, 1], len(strings)) * (_IGNORANCE if plan.means is None else _DOUBT)
        means = (guess + (0 if plan.means is None else plan.means)).clip(-1, 1)
        weights = estimators[draw * len(estimators) // _DRAWS].weights
        parities, slopes = fidelities.slopes(weights * means[readings.string])
        # One wrong bit negates every parity that holds it.
        pulls = np.zeros(flip_chances.shape)
        support = unpack_bits(parities.mask, len(misread))
        np.add.at(pulls, parities.circuit, slopes[:, None] * support)
        demand += 4 * (flip_chances * pulls**2).sum(axis=1) / _DRAWS
    shares = _MARGIN * np.sqrt(demand / (plan.hedged_error**2 * plan.total_shots or 1)) + 1e-9
    # The data may later serve another observable, which rests on other calibration circuits.
    shares = np.maximum(shares, _LEAST_OF_MEAN * shares.mean())
    return shares * np.clip(shares.sum(), _LEAST_SHARE, _MOST_SHARE) / shares.sum()
