"""Planning for a run whose state, back end and corrections are known, within its budget."""

import contextlib
import dataclasses
import functools
import math

import numpy as np

from dss_hw.experiments._experiment import Experiment
from dss_hw.experiments._forecast import can_use_parities
from dss_hw.planning._connected import suits_connected_sum
from dss_hw.planning._options import PlanOptions
from dss_hw.planning._plan_data import PlanData
from dss_hw.planning._planner import MOST_WITH_REFERENCE, Aims
from dss_hw.planning._priors import UnsimulableError
from dss_hw.planning._references import Prior
from dss_hw.planning._timing import is_timed
from dss_hw.running._allotment import Allotment, TooLittleTimeError
from dss_hw.running._correlations import correlated_terms

# A full search does not shrink a fast one's least time below this share of it.
_BEYOND_HOPE = 0.7


class RunPlanner:
    """Makes an experiment's plans, aiming at what its corrections will need."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment, self._setup = experiment, experiment.setup
        self._execution = execution = experiment.execution
        states, correction = execution.preparations, execution.correction
        self._timing = functools.partial(correction.timing, states)
        symmetries = experiment.analysis.postselect or []
        if symmetries and not (execution.is_mitigated and can_use_parities(execution)):
            symmetries = []
        self._aims = Aims(projected=symmetries)
        if correction.extrapolates:
            planning, h, pairs = experiment.planning, self._setup.operators[0], None
            is_variance = planning.target == "variance" and planning.method == "optimized"
            if is_variance and suits_connected_sum(h):
                is_correlated = correlated_terms(h, states, execution.backend)
                pairs = np.array(np.nonzero(np.triu(is_correlated)))
            self._aims = Aims(sought=symmetries, pairs=pairs)

    def prior(self) -> Prior | None:
        """Return None if the state is to be its own reference, but is too large for that."""
        experiment, planning = self._experiment, self._experiment.planning
        is_unused = planning.method != "optimized" and planning.target == "mean"
        if is_unused or len(self._setup.operators) > MOST_WITH_REFERENCE:
            return Prior("none")
        is_itself = experiment.reference is experiment.state
        is_swept = len(self._execution.preparations) > 1
        try:
            reference = experiment.sweep if is_itself and is_swept else experiment.reference
            return self._setup.prior(reference)
        except UnsimulableError:
            if not is_itself:
                raise
            # A pilot would not repay its circuits at every point, or for connected correlators.
            return Prior("none") if is_swept or self._aims.pairs is not None else None

    def least_round(self) -> Allotment:
        """Return the smallest first round that is sure to be found."""
        *quick, full = _tries(self._experiment.planning)
        plans = (self._checked(Prior("none"), options, 0) for options in quick or [full])
        rounds = (self._execution.allotter(plan).least() for plan in plans)
        return min(rounds, key=lambda least: least.seconds)

    def plan(self, prior: Prior, planning: PlanOptions, seconds: float | None) -> PlanData:
        if seconds is None:
            is_costly = is_timed(self._setup.device) or self._execution.backend.wants_batches
            timing = self._timing(None) if is_costly else None
            budget = self._execution.correction.budget(planning)
            return self._setup.plan(prior, budget, timing, self._aims)
        smallest = self._smallest(planning, seconds)
        # The planner only guesses the calibration's time. With none, it plans its least.
        for assumed in (seconds, seconds / 2, 0):
            with contextlib.suppress(TooLittleTimeError):
                return self._fitted(prior, planning, assumed, seconds)
        return smallest

    def _smallest(self, planning: PlanOptions, seconds: float) -> PlanData:
        """Return some plan that fits, or refuse with a time that is sure to do.

        This needs no reference, whose covariances can take minutes.
        """
        tries, least = _tries(planning), math.inf
        for options in tries:
            if options is tries[-1] and seconds < _BEYOND_HOPE * least < math.inf:
                break
            try:
                return self._fitted(Prior("none"), options, 0, seconds)
            except TooLittleTimeError as refusal:
                least = min(least, refusal.least)
        if self._execution.backend.service:
            least = max(least, self._execution.least_budget(self.least_round()))
        raise TooLittleTimeError(least)

    def _fitted(
        self, prior: Prior, planning: PlanOptions, assumed: float, seconds: float
    ) -> PlanData:
        plan = self._checked(prior, planning, assumed)
        if not plan.cliffords:
            return plan
        total = self._execution.allotter(plan).first_round(seconds).cost.shots
        growth = total / len(self._execution.preparations) / plan.total_shots
        return plan.with_repetitions(max(round(plan.repetitions * growth), 1))

    def _checked(self, prior: Prior, planning: PlanOptions, assumed: float) -> PlanData:
        plan = self._setup.plan(prior, planning, self._timing(assumed), self._aims)
        self._execution.check(plan)
        return plan


def _tries(planning: PlanOptions) -> list[PlanOptions]:
    """Return quick searches for a small plan, if the method has such, and then the full one."""
    full = dataclasses.replace(planning, progress=False)
    if planning.method != "optimized":
        return [full]
    # Gates save settings, but cost calibration circuits.
    depths = dict.fromkeys((0, 1 if planning.depth == "auto" else planning.depth))
    return [*(dataclasses.replace(full, effort="fast", depth=depth) for depth in depths), full]
