"""Carrying out an experiment: planned once, with a pilot if need be, and then sampled."""

import dataclasses
from collections.abc import Callable

from dss_hw._progress import log
from dss_hw.analysis._provenance import Pilot
from dss_hw.devices._device import with_uncalibrated
from dss_hw.experiments._analysis_settings import AnalysisSettings
from dss_hw.experiments._experiment import Experiment
from dss_hw.experiments._forecast import forebodings
from dss_hw.experiments._pilot import PILOT_FOLDER, pilot_cost, run_pilot
from dss_hw.experiments._request import claim
from dss_hw.experiments._run_planner import RunPlanner
from dss_hw.experiments._sampling_on import until_clear, until_precise
from dss_hw.planning._plan_data import PlanData
from dss_hw.planning._plan_file import write_plan
from dss_hw.planning._references import Prior
from dss_hw.running._data import RunData
from dss_hw.running._dataset import Dataset
from dss_hw.running._device_time import take_for
from dss_hw.running._folder import RunFolder, locked
from dss_hw.running._runner import Runner, open_run

PlanSupplier = Callable[[Experiment], PlanData]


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
    pilot = folder.path / PILOT_FOLDER
    return folder.read_plan(), pilot_cost(RunData.read(pilot)) if pilot.exists() else Pilot()


def new_plan(experiment: Experiment) -> tuple[PlanData, Pilot]:
    planner, planning, seconds = RunPlanner(experiment), experiment.planning, experiment.seconds
    prior = planner.prior()
    if prior or not (pilot := run_pilot(experiment)):
        return planner.plan(prior or Prior("none"), planning, seconds), Pilot()
    cost = pilot_cost(pilot)
    planning = dataclasses.replace(planning, shots=planning.shots and planning.shots - cost.shots)
    prior = experiment.setup.prior(Dataset(pilot))
    return planner.plan(prior, planning, seconds and seconds - cost.spent), cost


def _spend_budget(experiment: Experiment, runner: Runner, analysis: AnalysisSettings) -> RunData:
    pilot = analysis.pilot
    shots, precision = experiment.planning.shots, experiment.planning.precision
    if experiment.seconds is not None:
        return take_for(runner, experiment.seconds, pilot.spent, experiment.timed_before)
    after_pilot = shots and max(shots - pilot.shots, runner.plan.total_shots)
    data = runner.take(runner.total_for(after_pilot))
    if precision is not None:
        data = until_precise(runner, data, analysis, precision)
    if experiment.max_shots is not None:
        data = until_clear(runner, data, analysis, experiment.max_shots - pilot.shots)
    return data
