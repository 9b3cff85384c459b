"""What a run will give, as far as the plan and the calibration tell before any time is spent."""

import math
from collections.abc import Sequence

import numpy as np

from dss_hw._display import first_few
from dss_hw.experiments._property_plans import expected_sampling_error
from dss_hw.mitigation._decay import expected_decay
from dss_hw.observables._operator import Operator
from dss_hw.observables._symmetries import parity_group
from dss_hw.planning._layout import Layout
from dss_hw.planning._plan_data import PlanData
from dss_hw.planning._readings import Readings
from dss_hw.running._allotment import Allotter
from dss_hw.running._execution import Execution

# A parity is of use while its signal's logarithm loses no more than this, at every scale factor.
_MOST_PARITY_LOSS = 3
# The calibration's own error adds about this much to a mitigated standard error.
_CALIBRATION = 1.15


def can_use_parities(execution: Execution) -> bool:
    """A parity of all qubits meets every error."""
    longest = execution.preparations.longest
    readout = Layout.of(longest.device, longest.qubits).readout_losses.sum() / 2
    errors = expected_decay(longest, ()).errors if longest.device.calibration else 0
    return readout + errors * min(map(max, execution.correction.by_point)) < _MOST_PARITY_LOSS


def predicted_error(
    plan: PlanData, execution: Execution, allotter: Allotter, shots: np.ndarray
) -> float:
    """Return the largest standard error to expect, with `shots` at each point of a sweep."""
    errors, calibration = [], _CALIBRATION if execution.is_mitigated else 1
    planned = plan.predicted_error if execution.backend.is_ideal else plan.hedged_error
    for point, taken in enumerate(shots.tolist()):
        sampling = planned * math.sqrt(plan.total_shots / taken)
        sampling *= allotter.amplification(point) * calibration
        errors.append(execution.correction.at(point).expected_error(plan, sampling))
    return math.hypot(max(errors), expected_sampling_error(plan))


def forebodings(
    plan: PlanData, execution: Execution, symmetries: Sequence[tuple[Operator, float]]
) -> list[str]:
    """Return what will go wrong with a run, if its calibration is right."""
    correction, points, warnings = execution.correction, len(execution.preparations), []
    if lost := [point for point in range(points) if correction.at(point).is_hopeless]:
        where = f" at point {first_few(lost)}" if points > 1 else ""
        warnings.append(
            "According to the device's calibration, the circuit is too noisy to "
            f"extrapolate{where}: expect error bars as wide as the observable allows. Shorten it, "
            "or choose better qubits."
        )
    if symmetries and plan.cliffords:
        if execution.is_mitigated and not can_use_parities(execution):
            warnings.append(
                "According to the device's calibration, the circuit is too noisy for symmetry "
                "verification to help, so the plan does not aim to read the symmetry."
            )
        elif not _reads(plan, execution, symmetries):
            warnings.append(
                "No measurement setting reads the symmetry, so postselect will change nothing. "
                "Leave it out, or try another measurement depth."
            )
    return warnings


def _reads(
    plan: PlanData, execution: Execution, symmetries: Sequence[tuple[Operator, float]]
) -> bool:
    cliffords = plan.cliffords
    if execution.is_mitigated:
        parities = parity_group(symmetries, len(plan.qubits))[0][1:]
        return len(parities) > 0 and len(Readings.of(cliffords, parities).string) > 0
    return any(
        all(clifford.hits(each.strings).all() for each, _ in symmetries) for clifford in cliffords
    )
