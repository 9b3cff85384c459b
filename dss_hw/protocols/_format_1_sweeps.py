"""Sweeps as format 1 stored them, a run for each point, kept so that they resume."""

from pathlib import Path

from dss_hw._seeds import child_seed
from dss_hw.analysis._estimate import Estimate
from dss_hw.analysis._verification import Verification
from dss_hw.circuits._sweeps import Sweep
from dss_hw.experiments._experiment import Experiment
from dss_hw.experiments._measuring import measure, planned
from dss_hw.planning._plan_data import PlanData
from dss_hw.running._folder import RunFolder


def measured_one_by_one(
    experiment: Experiment, sweep: Sweep, folder: Path
) -> tuple[PlanData, list[Estimate | Verification]]:
    """Return the stored plan, and each observable's result point by point."""
    plan, _ = planned(experiment.with_state(experiment.state))
    results: list[Estimate | Verification] = []
    for number in range(len(sweep.points)):
        out, seed = (
            RunFolder(folder).point(number).path,
            child_seed(experiment.running.seed, 1, number),
        )
        dataset, analysis = measure(
            experiment.with_state(sweep.at(number)).saved_in(out, seed), plan
        )
        results += (analysis.apply(dataset, o) for o in dataset.plan.observables)
    return plan, results
