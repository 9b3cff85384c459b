"""Dropping shots that break a symmetry which the state is known to have."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import cirq
import numpy as np
import scipy.special

from dss_hw._errors import InputError
from dss_hw.circuits._gates import is_wait
from dss_hw.devices._device import Calibration, coupler, traits_of
from dss_hw.observables._operator import Operator
from dss_hw.outcomes._counts import Counts
from dss_hw.outcomes._tally import Tally
from dss_hw.planning._circuits import measurement_circuit
from dss_hw.planning._plan_data import PlanData
from dss_hw.planning._readings import Readings
from dss_hw.running._data import RunData


@dataclass(frozen=True, eq=False)
class Selection:
    """The shots that post-selection kept, and a summary of it in words.

    Attributes:
        is_suspect: More shots were dropped than the known errors of the device explain.
        circuits: Those that were filtered, if any.
    """

    counts: Counts
    summary: str
    is_suspect: bool = False
    circuits: np.ndarray | None = None


def postselect(
    data: RunData, symmetries: Sequence[tuple[Operator, float]], *, bare_only: bool
) -> Selection:
    """Filter the circuits that read all of every symmetry.

    Args:
        bare_only: Only those with no entanglers, whose settings add the fewest errors.
    """
    plan, counts = data.plan, data.counts
    broken = np.zeros(len(counts.count), bool)
    circuits = np.full(len(plan.cliffords), any(len(symmetry) for symmetry, _ in symmetries))
    for symmetry, value in symmetries:
        readings = Readings.of(plan.cliffords, symmetry.strings)
        is_read = np.diff(readings.starts) == len(symmetry)
        totals = Tally.of(counts, readings, symmetry.coefficients[readings.string]).totals
        broken |= is_read[counts.circuit] & (abs(totals + symmetry.constant - value) > 1e-6)
        circuits &= is_read
    if bare_only:
        circuits &= np.array([not clifford.entangler.any() for clifford in plan.cliffords], bool)
    left, offered = counts.per_circuit(~broken), counts.shots[circuits].sum()
    if not offered:
        note = "no measurement setting reads the symmetry, so no shot was dropped"
        return Selection(counts, note)
    passed = left[circuits].sum()
    summary = f"{passed / offered:.1%} of the {offered:,} shots that read it were kept"
    if not passed:
        raise InputError(
            f"None of the {offered:,} shots that read the symmetry has the value asked for. "
            "Check the value, or analyze without postselect."
        )
    dropped = offered - passed
    # The chance that errors alone drop so many. scipy.stats is slow to import.
    is_suspect = dropped > 0 and (
        scipy.special.betainc(dropped, offered - dropped + 1, _most_faulty(data, circuits)) <= 1e-3
    )
    circuits &= left > 0  # A circuit with no shot left would take its strings out of the sum.
    kept = np.where(broken & circuits[counts.circuit], 0, counts.count)
    return Selection(dataclasses.replace(counts, count=kept), summary, is_suspect, circuits)


def _most_faulty(data: RunData, circuits: np.ndarray) -> float:
    """Bound the chance that a shot of the marked settings has any error, by the calibration."""
    plan = data.plan
    if data.is_ideal or not (errors := plan.device.calibration):
        return 0.0
    worst = [max(errors.readout_01.get(q, 0), errors.readout_10.get(q, 0)) for q in plan.qubits]
    warm = [errors.reset_error.get(qubit, 0) for qubit in plan.qubits]
    settings = itertools.compress(plan.cliffords, circuits)
    deepest = max(settings, key=lambda clifford: np.count_nonzero(clifford.entangler))
    gates = measurement_circuit(deepest, plan.device, plan.qubits)[:-1]
    measuring = _faultless(gates, plan, errors)
    preparing = (_faultless(state.circuit, plan, errors) for state in data.noisy_preparations)
    resetting_and_reading = math.prod(1 - error for error in worst + warm)
    return 1 - resetting_and_reading * measuring * min(preparing, default=1)


def _faultless(circuit: cirq.Circuit, plan: PlanData, errors: Calibration) -> float:
    """Return the chance that no gate fails and no idle qubit decays."""
    chance, durations = 1.0, traits_of(plan.device).durations
    for moment in circuit:
        gates = [op.qubits for op in moment if not is_wait(op)]
        for qubits in gates:
            if len(qubits) == 1:
                chance *= 1 - errors.gate_error.get(qubits[0], 0)
            else:
                chance *= 1 - errors.coupler_error.get(coupler(*qubits), 0)
        micros = durations.of([moment]) / 1000
        for qubit in set(plan.qubits).difference(*gates):
            t1 = errors.t1.get(qubit, math.inf)
            chance *= math.exp(-micros * (0.75 / t1 + 0.5 / errors.t2.get(qubit, 2 * t1)))
    return chance
