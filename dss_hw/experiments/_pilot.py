"""A first look at a state that is too large to simulate, as the reference for its plan."""

import dataclasses
from pathlib import Path

from dss_hw._seeds import child_seed
from dss_hw.analysis._provenance import Pilot
from dss_hw.experiments._analysis_settings import AnalysisSettings
from dss_hw.experiments._experiment import Experiment
from dss_hw.experiments._run_planner import RunPlanner
from dss_hw.planning._options import PlanOptions
from dss_hw.planning._references import Prior
from dss_hw.running._allotment import TooLittleTimeError
from dss_hw.running._data import RunData
from dss_hw.running._device_time import take_for
from dss_hw.running._folder import RunFolder
from dss_hw.running._runner import open_run

_SHARE, _MOST_SHARE, _LEAST_SHOTS, _MOST_SHOTS = 0.05, 0.25, 50, 20_000
PILOT_FOLDER = "pilot"


def run_pilot(experiment: Experiment) -> RunData | None:
    """Spend a little of the budget, if it has that to spare."""
    shots, seconds = experiment.planning.shots, experiment.seconds and _SHARE * experiment.seconds
    shots = min(int(_SHARE * shots), _MOST_SHOTS) if shots else 10 * _LEAST_SHOTS
    if experiment.planning.hits or shots < _LEAST_SHOTS:
        return None
    planning = PlanOptions(shots=None if seconds else shots, depth=0, effort="fast", progress=False)
    out = experiment.running.out and Path(experiment.running.out) / PILOT_FOLDER
    # Weights must not depend on the data that they weigh, so the pilot has its own draws.
    execution = experiment.execution.saved_in(out, child_seed(experiment.running.seed, 0))
    uncorrected = execution.uncorrected()
    pilot = dataclasses.replace(experiment, execution=uncorrected, analysis=AnalysisSettings())
    try:
        plan = RunPlanner(pilot).plan(Prior("none"), planning, seconds)
    except TooLittleTimeError:
        return None
    if seconds and execution.least_budget(pilot.execution.allotter(plan).least()) > seconds:
        return None
    if out and (begun := RunFolder(out)).exists():
        plan = begun.read_plan()  # Today's placement may differ from the one it began with.
    with open_run(plan, pilot.execution_for(plan)) as runner:
        if not seconds:
            return runner.take(runner.total_for(None))
        try:
            return take_for(runner, seconds, timed_before=experiment.timed_before)
        except TooLittleTimeError as error:
            # The processor has proved slow. Only a finished pilot has its time counted.
            if error.least > _MOST_SHARE / _SHARE * seconds:
                raise TooLittleTimeError(error.least / _MOST_SHARE) from None
            return take_for(runner, error.least, timed_before=experiment.timed_before)


def pilot_cost(pilot: RunData) -> Pilot:
    return Pilot(pilot.shots, pilot.seconds or 0, pilot.measured_seconds or pilot.seconds or 0)
