"""Adding rounds to a run until its result is good enough."""

import dataclasses
import math

from dss_hw import _limits
from dss_hw.analysis._verification import Verification
from dss_hw.experiments._analysis_settings import AnalysisSettings
from dss_hw.running._data import RunData
from dss_hw.running._dataset import Dataset
from dss_hw.running._runner import Runner

# A round aims a little past the precision. It grows the run by no less than the first factor, so
# that rounds stay few, and by no more than the second, since the error that it goes by is noisy.
_MARGIN, _LEAST_GROWTH, _MOST_GROWTH = 1.1, 1.25, 10
_MOST_ROUNDS = 20


def until_precise(
    runner: Runner, data: RunData, analysis: AnalysisSettings, precision: float
) -> RunData:
    while (stderr := _largest_stderr(Dataset(data), analysis)) > precision:
        if runner.shots >= _limits.SHOTS or len(data.rounds) >= _MOST_ROUNDS:
            note = (
                f"The standard error is still above the precision {precision:g}, after "
                f"{len(data.rounds)} rounds. Look for drift or bad qubits."
            )
            return dataclasses.replace(data, notes=(*data.notes, note))
        growth = min(max(_MARGIN * (stderr / precision) ** 2, _LEAST_GROWTH), _MOST_GROWTH)
        data = runner.take(min(math.ceil(growth * runner.shots), _limits.SHOTS))
    return data


def until_clear(runner: Runner, data: RunData, analysis: AnalysisSettings, most: int) -> RunData:
    while (
        0 < runner.shots < most and analysis.verification(Dataset(data)).verdict == "inconclusive"
    ):
        data = runner.take(min(2 * runner.shots, most))
    return data


def _largest_stderr(dataset: Dataset, analysis: AnalysisSettings) -> float:
    results = (analysis.apply(dataset, observable) for observable in dataset.plan.observables)
    return max((r.variance if isinstance(r, Verification) else r).stderr for r in results)
