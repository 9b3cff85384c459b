"""Zero-noise extrapolation (ZNE) as a run's correction of its preparation."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dss_hw._weights import scaled
from dss_hw.backends._backend import Backend
from dss_hw.devices._preparation import Preparation, Preparations
from dss_hw.mitigation._control import Control, controlling_points
from dss_hw.mitigation._control_fit import ControlData
from dss_hw.mitigation._decay import ExpectedDecay, expected_decay
from dss_hw.mitigation._fit import Fit
from dss_hw.mitigation._measured import Measured
from dss_hw.mitigation._string_decays import decays_of, highest_rate
from dss_hw.mitigation._zne import UNIT_CIRCUITS, ScaleFactors, scale_factors_for
from dss_hw.mitigation._zne_fit import DecayFit, Evidence
from dss_hw.observables._operator import Operator
from dss_hw.observables._strings import PauliStrings
from dss_hw.planning._options import PlanOptions
from dss_hw.planning._plan_data import PlanData
from dss_hw.planning._timing import Timing
from dss_hw.running._allotment import Task, timing_of
from dss_hw.running._correction import UNCORRECTED, PreparationCorrection
from dss_hw.running._folder import Manifest
from dss_hw.running._zne_allotment import Folding, ZNEAllotter

# The variance between twirls, over that of one shot, for each error that the preparation expects.
# It is what a unit's four circuits leave at second order.
_SCATTER_PER_ERROR = 4e-4
# An error negates about so many terms of a Hamiltonian together.
_TERMS_HIT = 2
# A control that passes leaves about this share of the correction in doubt.
_USUAL_DOUBT = 0.015


@dataclass(frozen=True, eq=False)
class ZNE(PreparationCorrection):
    """Runs each preparation twirled and folded, and fits its values back to no noise.

    Attributes:
        preparations: One for each point.
        operators: Those that are measured, whose decay chose the scale factors.
        is_ideal: No noise is expected.
    """

    preparations: Sequence[Preparation] = ()
    operators: tuple[Operator, ...] = ()
    is_ideal: bool = False
    name = "zne"
    extrapolates = True
    lasting_doubt = "the uncertainty of the ZNE model"

    @functools.cached_property
    def decays(self) -> list[ExpectedDecay]:
        each = [expected_decay(state, self.operators) for state in self.preparations]
        if not self.is_ideal:
            return each
        return [dataclasses.replace(d, qubit_errors=0 * d.qubit_errors, typical=0) for d in each]

    def at(self, point: int) -> "ZNE":
        one = slice(point, point + 1)
        by_point, controls, states = self.by_point[one], self.controls[one], self.preparations[one]
        return dataclasses.replace(self, by_point=by_point, controls=controls, preparations=states)

    def timing(self, preparations: Preparations, seconds: float | None) -> Timing:
        """For the planner, one unit is a unit at each scale factor."""
        decays = [expected_decay(state, self.operators) for state in self.preparations]
        errors = np.mean([decay.errors for decay in decays])
        return dataclasses.replace(
            timing_of(preparations, seconds),
            moments=round(np.mean([np.mean(list(lengths.values())) for lengths in self.moments])),
            unit_circuits=UNIT_CIRCUITS * len(self.scale_factors),
            scatter=_SCATTER_PER_ERROR * float(errors),
        )

    @functools.cached_property
    def moments(self) -> list[dict[float, int]]:
        """For each point, by scale factor."""
        pairs = zip(self.preparations, self.by_point, strict=True)
        return [
            {at: state.layers.moments_at(at, is_padded=self.is_padded) for at in scales}
            for state, scales in pairs
        ]

    def budget(self, planning: PlanOptions) -> PlanOptions:
        # Every scale factor needs its hits, and the fit needs each more precise than its result.
        hits, precision = planning.hits, planning.precision
        hits, precision = hits and hits * max(map(len, self.by_point)), precision and precision / 2
        return dataclasses.replace(planning, hits=hits, precision=precision)

    @property
    def is_hopeless(self) -> bool:
        return self.decays[0].typical > highest_rate(self.scale_factors)

    def expected_error(self, plan: PlanData, sampling: float) -> float:
        decay, shared = self.decays[0], plan.shared
        if self.is_hopeless:
            return max(float(np.linalg.norm(h.coefficients)) for h in plan.sums[plan.reported]) / 2
        losses = -np.expm1(-decay.rates(shared.strings))
        sizes = abs(shared.matrix[:, plan.reported])
        shifts = scaled(losses * (0.5 if plan.means is None else abs(plan.means)), sizes)
        if plan.target == "variance":
            # Each error moves the energy by twice the sum of the terms that it negates.
            sizes = shared.matrix[:, :1] ** 2
            shifts = scaled(2 * _TERMS_HIT * losses, sizes)
        doubt = 0 if self.is_ideal else _USUAL_DOUBT
        return math.hypot(sampling, doubt * shifts.sum(axis=0).max())

    def allotter(self, task: Task) -> ZNEAllotter:
        points = list(map(Folding, self.moments, self.decays))
        return ZNEAllotter(task, self.timing(task.preparations, None), points, self.controls)

    def fit(
        self, measured: Sequence[Measured], strings: PauliStrings, of_control: Sequence[Measured]
    ) -> Fit:
        layers, control_data = self.preparations[0].layers, None
        if of_control:
            control = self.controls[0]
            expected = expected_decay(control.preparations[0], ())
            decays = decays_of(control.scale_factors, of_control, control.strings, expected)
            control_data = ControlData(control, of_control, decays, not control.is_same_as(layers))
        decays = decays_of(self.scale_factors, measured, strings, self.decays[0])
        return DecayFit(Evidence(measured, decays, layers, control_data, self.is_ideal))


def zne_for(
    preparations: Preparations, operators: Sequence[Operator], backend: Backend
) -> PreparationCorrection:
    """Choose each point's scale factors. A circuit without layers has nothing to fold."""
    if not any(state.layers.layers for state in preparations):
        return UNCORRECTED
    unscaled = ZNE(preparations=preparations, operators=tuple(operators), is_ideal=backend.is_ideal)
    by_point = [
        scale_factors_for(state.layers, decay.typical, backend.limits)
        for state, decay in zip(preparations, unscaled.decays, strict=True)
    ]
    points = [] if backend.is_ideal else controlling_points(preparations)
    controls = _controls(points, preparations, by_point)
    is_padded = not backend.is_ideal and preparations.longest.layers.needs_padding
    return dataclasses.replace(unscaled, by_point=by_point, controls=controls, is_padded=is_padded)


def stored_correction(
    manifest: Manifest, plan: PlanData, preparations: Sequence[Preparation]
) -> PreparationCorrection:
    if manifest.correction == UNCORRECTED.name:
        return UNCORRECTED
    by_point = list(map(tuple, manifest.scale_factors))
    controls = _controls(manifest.controls, preparations, by_point)
    is_ideal = bool(manifest.is_ideal)
    return ZNE(by_point, controls, manifest.is_padded, preparations, plan.operators, is_ideal)


def _controls(
    points: Sequence[int], preparations: Sequence[Preparation], by_point: Sequence[ScaleFactors]
) -> list[Control]:
    distinct = {point: Control(point, preparations[point], by_point[point]) for point in points}
    return [distinct[point] for point in points]
