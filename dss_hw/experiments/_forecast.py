"""What a run will give, as far as the plan and the calibration tell before any time is spent."""

import math
from collections.abc import Sequence

import numpy as np

from dss_hw._display import first_few
from dss_hw.backends._preparation import Preparation
from dss_hw.mitigation._decay import expected_decay
from dss_hw.observables._operator import Operator
from dss_hw.observables._symmetries import parity_group
from dss_hw.planning._layout import Layout
from dss_hw.planning._readings import Readings
from dss_hw.running._correction import PreparationCorrection
from dss_hw.running._runner import Runner

# A parity is of use while its signal's logarithm loses no more than this, at every scale factor.
_MOST_PARITY_LOSS = 3
# The calibration's own error adds about this much to a mitigated standard error.
_CALIBRATION = 1.15


def can_use_parities(preparation: Preparation, correction: PreparationCorrection) -> bool:
    """A parity of all qubits meets every error."""
    readout = Layout.of(preparation.device, preparation.qubits).readout_losses.sum() / 2
    errors = expected_decay(preparation, ()).errors if preparation.device.calibration else 0
    return readout + errors * min(map(max, correction.by_point)) < _MOST_PARITY_LOSS


def predicted_error(runner: Runner, shots: np.ndarray) -> float:
    """Return the largest standard error to expect, with `shots` at each point of a sweep."""
    plan, errors = runner.plan, []
    for point, own in enumerate(shots.tolist()):
        sampling = plan.predicted_error * math.sqrt(plan.total_shots / own)
        sampling *= runner.allotter.amplification(point) * _CALIBRATION**runner.is_mitigated
        errors.append(runner.correction.at(point).expected_error(plan, sampling))
    return max(errors)


def forebodings(runner: Runner, symmetries: Sequence[tuple[Operator, float]]) -> list[str]:
    """Return what will go wrong with a run, if its calibration is right."""
    plan, correction, points = runner.plan, runner.correction, len(runner.preparation.each)
    warnings = []
    if lost := [point for point in range(points) if correction.at(point).is_hopeless]:
        where = f" at point {first_few(lost)}" * (points > 1)
        warnings.append(
            "According to the device's calibration, the circuit is too noisy to "
            f"extrapolate{where}: expect error bars as wide as the observable allows. Shorten it, "
            "or choose better qubits."
        )
    if symmetries and plan.cliffords:
        if runner.is_mitigated and not can_use_parities(runner.preparation, correction):
            warnings.append(
                "According to the device's calibration, the circuit is too noisy for symmetry "
                "verification to help, so the plan does not aim to read the symmetry."
            )
        elif not _reads(runner, symmetries):
            warnings.append(
                "No measurement setting reads the symmetry, so postselect will change nothing. "
                "Leave it out, or try another measurement depth."
            )
    return warnings


def _reads(runner: Runner, symmetries: Sequence[tuple[Operator, float]]) -> bool:
    cliffords = runner.plan.cliffords
    if runner.is_mitigated:
        parities = parity_group(symmetries, len(runner.plan.qubits))[0][1:]
        return len(parities) > 0 and len(Readings.of(cliffords, parities).string) > 0
    return any(all(own.hits(each.strings).all() for each, _ in symmetries) for own in cliffords)
