"""What a run would submit, without submitting it."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dss_hw._display import Row, Summarized, counted, duration, listed
from dss_hw.backends._requests import CONTROL
from dss_hw.devices._costs import Cost
from dss_hw.devices._footprint import Footprint, preparation_dict, preparation_rows, routing_notes
from dss_hw.experiments._experiment import Experiment
from dss_hw.experiments._forecast import forebodings, predicted_error
from dss_hw.experiments._run_planner import RunPlanner
from dss_hw.planning._plan import Plan, design_rows
from dss_hw.planning._references import Prior
from dss_hw.running._data import circuits_text, shots_text


@dataclass(frozen=True, repr=False)
class DryRun(Summarized):
    """What a call would submit and cost.

    Attributes:
        plan: The `Plan` that it would run.
        jobs, circuits: The batches submitted, and their circuits, with twirls and calibration.
        shots, calibration_shots: As in `Dataset`.
        device_seconds: The predicted device time, without queueing.
        predicted_error: The standard error that the call would report, within a factor of three. Of
            several values, it is the worst.
        notes: Warnings about routing and noise.
    """

    plan: Plan
    jobs: int
    circuits: int
    shots: int
    calibration_shots: int
    device_seconds: float
    predicted_error: float = 0.0
    notes: tuple[str, ...] = ()
    _scale_factors: dict[float, int] = dataclasses.field(default_factory=dict)
    _footprints: Sequence[Footprint] = ()
    _control_shots: int = 0

    def to_dict(self) -> dict[str, Any]:
        """Return JSON values."""
        counts = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)[1:-3]}
        counts["control_shots"] = self._control_shots
        counts["shots_by_level"] = {f"{scale:g}": n for scale, n in self._scale_factors.items()}
        return counts | {
            "preparation": preparation_dict(self._footprints),
            "plan": self.plan.to_dict(),
        }

    def _rows(self) -> list[Row]:
        scales = listed([f"{scale:.3g}" for scale in self._scale_factors])
        # A training extrapolates only its final estimate.
        total = sum(self._scale_factors.values())
        shares = [f"{n / total:.0%}" for n in self._scale_factors.values()]
        shots = "the shots" if total == self.shots else f"its {total:,} shots"
        zne = ("ZNE", f"the noise scale factors {scales} get {listed(shares)} of {shots}")
        control = f"{self._control_shots:,} of the calibration shots test it on a known answer"
        if not self._control_shots:
            control = "none, since there is no noise or too little time"
        of_what = " in var[H]" if self.plan.target == "variance" else ""
        circuits = circuits_text(len(self.plan.settings), self.circuits)
        return [
            ("Dry run", "nothing was submitted"),
            ("Shots", shots_text(self.shots, self.calibration_shots)),
            ("Circuits", f"{circuits} in {counted(self.jobs, 'job')}"),
            ("Device time", f"{duration(self.device_seconds)}, without queueing"),
            *([zne, ("Control", control)] if len(shares) > 1 else []),
            ("Predicted error", f"a standard error of about {self.predicted_error:.2g}{of_what}"),
            *preparation_rows(self._footprints),
            *design_rows(self.plan),
            *(("Note", note) for note in self.notes),
        ]


def dry_run_of(experiment: Experiment) -> DryRun:
    """Plan as the experiment would, but for any pilot run, and count the first round."""
    planner, execution, seconds = RunPlanner(experiment), experiment.execution, experiment.seconds
    prior = planner.prior() or Prior("none yet; a pilot run will give one")
    plan = planner.plan(prior, experiment.planning, seconds)
    execution.check(plan)
    if not plan.cliffords:
        return DryRun(Plan(plan), 0, 0, 0, 0, 0.0)
    allotter = execution.allotter(plan)
    allotment = allotter.first_round(seconds)
    slots = [slot for job in allotment.schedule for slot in job]
    by_scale = dict.fromkeys(sorted({slot.purpose.scale_factor for slot in slots}), 0)
    by_point = np.zeros(len(execution.preparations), np.int64)
    for slot in slots:
        if slot.purpose.is_setting:
            by_scale[slot.purpose.scale_factor] += slot.shots
            by_point[slot.purpose.point] += slot.shots
    footprints, symmetries = execution.preparations.footprints, experiment.analysis.postselect or ()
    return DryRun(
        Plan(plan),
        **vars(allotment.cost),
        predicted_error=predicted_error(plan, execution, allotter, by_point),
        notes=(*routing_notes(footprints), *forebodings(plan, execution, symmetries)),
        _scale_factors=by_scale,
        _footprints=footprints,
        _control_shots=sum(slot.shots for slot in slots if slot.purpose.kind == CONTROL),
    )


def cost_in(dry_run: DryRun) -> Cost:
    return Cost(*(getattr(dry_run, field.name) for field in dataclasses.fields(Cost)))
