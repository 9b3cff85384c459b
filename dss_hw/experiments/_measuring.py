"""Carrying out an experiment: planned once, with a pilot if need be, and then sampled."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from pathlib import Path

from dss_hw._progress import log
from dss_hw._seeds import child_seed
from dss_hw.analysis._estimate import mean_of
from dss_hw.analysis._joint import Joint
from dss_hw.analysis._provenance import Pilot
from dss_hw.analysis._verification import variance_in
from dss_hw.devices._device import with_uncalibrated
from dss_hw.experiments._analysis_settings import AnalysisSettings
from dss_hw.experiments._experiment import Experiment
from dss_hw.experiments._forecast import forebodings
from dss_hw.experiments._request import claim
from dss_hw.experiments._run_planner import RunPlanner
from dss_hw.planning._options import PlanOptions
from dss_hw.planning._plan_data import PlanData
from dss_hw.planning._plan_file import write_plan
from dss_hw.planning._references import Prior
from dss_hw.running._allotment import TooLittleTimeError
from dss_hw.running._data import RunData
from dss_hw.running._dataset import Dataset
from dss_hw.running._device_time import take_for
from dss_hw.running._folder import RunFolder, locked
from dss_hw.running._runner import Runner, open_run

PlanSupplier = Callable[[Experiment], PlanData]
_PILOT_SHARE, _MOST_PILOT_SHARE = 0.05, 0.25
_LEAST_PILOT_SHOTS, _MOST_PILOT_SHOTS = 50, 20_000
_PILOT_FOLDER = "pilot"
# A round aims a little past the precision. It grows the run by no less than the first factor, so
# that rounds stay few, and by no more than the second, since the error that it goes by is noisy.
_OVERSHOOT, _LEAST_GROWTH, _MOST_GROWTH = 1.1, 1.25, 10
_MOST_ROUNDS = 20
# Past this, the shots that a precision takes grow without bound.
_MOST_FROM_MODEL = 0.95


def measure(
    experiment: Experiment, plan: PlanData | None = None, pilot: Pilot = Pilot()
) -> tuple[Dataset, AnalysisSettings]:
    """Take the data, by default with the experiment's own plan."""
    running, today = experiment.running, experiment.setup.device
    if not running.sampler:
        # A simulation has the stored plan's couplers, whichever of them work today.
        today = with_uncalibrated(today)
    with locked(running.out):
        if plan is None:
            plan, pilot = planned(experiment)
        analysis = dataclasses.replace(experiment.analysis, pilot=pilot)
        with open_run(plan, experiment.execution_for(plan), today) as runner:
            if running.out is not None:
                analysis.write(running.out)
            if running.progress and not runner.shots:
                for warning in forebodings(plan, runner.execution, analysis.postselect or ()):
                    log.warning(warning)
            return Dataset(_spend_budget(experiment, runner, analysis)), analysis


def planned(experiment: Experiment, supplier: PlanSupplier | None = None) -> tuple[PlanData, Pilot]:
    """Return the plan, and what its pilot run took.

    A folder is planned for once, since tomorrow's calibration or a larger budget would give
    another plan. A `supplier` may then bring it from elsewhere.
    """
    experiment.execution.backend.check_preparations()
    if experiment.running.out is None:
        return new_plan(experiment)
    folder = RunFolder(experiment.running.out)
    with locked(folder.path):
        claim(folder.path, experiment)
        if not folder.plan_path.exists() and not folder.exists():
            planned = supplier(experiment) if supplier else new_plan(experiment)[0]
            write_plan(planned, folder.plan_path)
    pilot = folder.path / _PILOT_FOLDER
    return folder.read_plan(), _pilot_cost(RunData.read(pilot)) if pilot.exists() else Pilot()


def new_plan(experiment: Experiment) -> tuple[PlanData, Pilot]:
    planner, planning, seconds = RunPlanner(experiment), experiment.planning, experiment.seconds
    prior = planner.prior()
    if prior or not (pilot := _run_pilot(experiment)):
        return planner.plan(prior or Prior("none"), planning, seconds), Pilot()
    cost = _pilot_cost(pilot)
    planning = dataclasses.replace(planning, shots=planning.shots and planning.shots - cost.shots)
    prior = experiment.setup.prior(Dataset(pilot))
    return planner.plan(prior, planning, seconds and seconds - cost.spent), cost


def _run_pilot(experiment: Experiment) -> RunData | None:
    """Take a first look at a state that is too large to simulate, if the budget can spare that."""
    shots = experiment.planning.shots
    seconds = experiment.seconds and _PILOT_SHARE * experiment.seconds
    shots = min(int(_PILOT_SHARE * shots), _MOST_PILOT_SHOTS) if shots else 10 * _LEAST_PILOT_SHOTS
    if experiment.planning.hits or shots < _LEAST_PILOT_SHOTS:
        return None
    planning = PlanOptions(shots=None if seconds else shots, depth=0, effort="fast", progress=False)
    out = experiment.running.out and Path(experiment.running.out) / _PILOT_FOLDER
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
            if error.least > _MOST_PILOT_SHARE / _PILOT_SHARE * seconds:
                raise TooLittleTimeError(error.least / _MOST_PILOT_SHARE) from None
            return take_for(runner, error.least, timed_before=experiment.timed_before)


def _pilot_cost(pilot: RunData) -> Pilot:
    return Pilot(pilot.shots, pilot.seconds or 0, pilot.measured_seconds or pilot.seconds or 0)


def _spend_budget(experiment: Experiment, runner: Runner, analysis: AnalysisSettings) -> RunData:
    pilot = analysis.pilot
    shots, precision = experiment.planning.shots, experiment.planning.precision
    if experiment.seconds is not None:
        return take_for(runner, experiment.seconds, pilot.spent, experiment.timed_before)
    after_pilot = shots and max(shots - pilot.shots, runner.plan.total_shots)
    data = runner.take(runner.total_for(after_pilot))
    if precision is not None:
        data = _until_precise(runner, data, analysis, precision)
    if experiment.max_shots is not None:
        data = _until_clear(runner, data, analysis, experiment.max_shots - pilot.shots)
    return data


def _until_precise(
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
        wanted = _OVERSHOOT * (stderr**2 - model**2) / (precision**2 - model**2)
        growth = min(max(wanted, _LEAST_GROWTH), _MOST_GROWTH)
        data = runner.take(min(math.ceil(growth * runner.shots), runner.most_shots))
    note = f"The standard error stays above the precision {precision:g}: {reason}."
    return dataclasses.replace(data, notes=(*data.notes, note))


def _until_clear(runner: Runner, data: RunData, analysis: AnalysisSettings, most: int) -> RunData:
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
