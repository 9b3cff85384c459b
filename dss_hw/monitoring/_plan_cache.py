"""Plans kept from night to night, until the calibration has changed enough to matter."""

import contextlib
import dataclasses
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean

import cirq
import numpy as np

from dss_hw._errors import InputError
from dss_hw._progress import log
from dss_hw._seeds import digest_of
from dss_hw.devices._costs import Clock
from dss_hw.devices._device import (
    Calibration,
    Device,
    coupler,
    couplers_among,
    readout_error,
    traits_of,
)
from dss_hw.experiments._experiment import Experiment
from dss_hw.experiments._measuring import new_plan
from dss_hw.experiments._request import request_of
from dss_hw.planning._plan_data import PlanData
from dss_hw.planning._plan_file import read_plan, write_plan

# An error matters once it has grown by both this factor and this amount.
_FACTOR, _AMOUNT = 2, 0.005


def cached_plan(folder: Path, experiment: Experiment) -> PlanData:
    budget = experiment.planning.shots or (experiment.seconds and f"{experiment.seconds} s")
    path = folder / f"{digest_of([request_of(experiment), budget])}.npz"
    device = experiment.setup.device
    # A plan that is missing or damaged is made anew.
    with contextlib.suppress(InputError):
        plan = read_plan(path)
        if _still_fits(plan, device, experiment.setup.qubits):
            log.info("Reusing the plan in %s", path)
            return dataclasses.replace(plan, device=device)
    plan, _ = new_plan(experiment)
    # A pilot run is paid from one night's shots, so its plan does not fit another night's.
    if experiment.planning.shots in (None, plan.total_shots):
        write_plan(plan, path)
    return plan


def _still_fits(plan: PlanData, device: Device, best_qubits: Sequence[cirq.Qid]) -> bool:
    """No part of the plan is gone or much worse, and no other qubits are much better."""
    then, now = _errors(plan.device, plan.qubits), _errors(device, plan.qubits)
    if then.keys() != now.keys() or _costs_otherwise(plan, device):
        return False
    planned, best = (fmean(errors.values()) for errors in (now, _errors(device, best_qubits)))
    has_worsened = any(_much_worse(now[part], then[part]) for part in now)
    return not (has_worsened or _much_worse(planned, best))


def _costs_otherwise(plan: PlanData, device: Device) -> bool:
    """Rates that a store measures differ a little from night to night."""
    clocks = (Clock(traits_of(chip).rates, len(plan.qubits)) for chip in (plan.device, device))
    then, now = np.array([[clock.job, clock.circuit(0), clock.shot(0)] for clock in clocks])
    return bool((np.maximum(then, now) > _FACTOR * np.minimum(then, now)).any())


def _much_worse(error: float, other: float) -> bool:
    return error > max(_FACTOR * other, other + _AMOUNT)


def _errors(device: Device, qubits: Sequence[cirq.Qid]) -> dict[object, float]:
    calibration = device.calibration or Calibration()
    pairs = [coupler(qubits[i], qubits[j]) for i, j in couplers_among(device, qubits)]
    errors: dict[object, float] = {qubit: readout_error(calibration, qubit) for qubit in qubits}
    return errors | {pair: calibration.coupler_error.get(pair, 0) for pair in pairs}
