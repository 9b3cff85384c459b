"""Adding rounds to a run until its result is good enough."""

import dataclasses
import math
from collections.abc import Iterator

from dss_hw.analysis._estimate import mean_of
from dss_hw.analysis._joint import Joint
from dss_hw.analysis._verification import variance_in
from dss_hw.experiments._analysis_settings import AnalysisSettings
from dss_hw.running._data import RunData
from dss_hw.running._dataset import Dataset
from dss_hw.running._runner import Runner

# A round aims a little past the precision. It grows the run by no less than the first factor, so
# that rounds stay few, and by no more than the second, since the error that it goes by is noisy.
_MARGIN, _LEAST_GROWTH, _MOST_GROWTH = 1.1, 1.25, 10
_MOST_ROUNDS = 20
# Past this, the shots that a precision takes grow without bound.
_MOST_FROM_MODEL = 0.95


def until_precise(
    runner: Runner, data: RunData, analysis: AnalysisSettings, precision: float
) -> RunData:
    while True:
        stderr, model = max(_worst_error(point, analysis) for point in _points(data))
        if stderr <= precision:
            return data
        if model > _MOST_FROM_MODEL * precision:
            is_sampled = any(o.role and o.role.is_sampled for o in data.plan.operators)
            cause = "the sample of strings" if is_sampled else data.correction.lasting_doubt
            reason = f"{cause} would keep it above {model:.2g}"
            break
        if runner.shots >= runner.most_shots or len(data.rounds) >= _MOST_ROUNDS:
            reason = "more shots hardly lower it. Look for drift or bad qubits"
            break
        wanted = _MARGIN * (stderr**2 - model**2) / (precision**2 - model**2)
        growth = min(max(wanted, _LEAST_GROWTH), _MOST_GROWTH)
        data = runner.take(min(math.ceil(growth * runner.shots), runner.most_shots))
    note = f"The standard error stays above the precision {precision:g}: {reason}."
    return dataclasses.replace(data, notes=(*data.notes, note))


def until_clear(runner: Runner, data: RunData, analysis: AnalysisSettings, most: int) -> RunData:
    most = min(most, runner.most_shots)
    while 0 < runner.shots < most and any(
        analysis.verification(Dataset(point)).verdict == "inconclusive" for point in _points(data)
    ):
        data = runner.take(min(2 * runner.shots, most))
    return data


def _points(data: RunData) -> Iterator[RunData]:
    return map(data.at, range(data.points))


def _worst_error(data: RunData, analysis: AnalysisSettings) -> tuple[float, float]:
    """Return the largest standard error, and the part of it that no shots lower."""
    if analysis.criteria:
        result = analysis.verification(Dataset(data))
        return result.variance.stderr, variance_in(result).model_error
    if len(data.plan.operators) == 1:
        mean = mean_of(analysis.estimate(Dataset(data)))
    else:
        joint = Joint(data, analysis)
        mean = joint.mean(int(joint.stderrs.argmax()))
    return mean.stderr, math.sqrt(mean.model_variance)
