"""How errors of the preparation are corrected: the circuits, their share of the time, the fit."""

from collections.abc import Sequence
from dataclasses import dataclass

from dss_hw.devices._preparation import Preparations
from dss_hw.mitigation._control import Control
from dss_hw.mitigation._fit import Fit
from dss_hw.mitigation._measured import Measured
from dss_hw.mitigation._zne import ScaleFactors
from dss_hw.observables._strings import PauliStrings
from dss_hw.planning._options import PlanOptions
from dss_hw.planning._plan_data import PlanData
from dss_hw.planning._timing import Timing
from dss_hw.running._allotment import Allotter, Task, timing_of


@dataclass(frozen=True, eq=False)
class PreparationCorrection:
    """What a run does about its preparation's errors. This one does nothing, unlike `ZNE`.

    Attributes:
        by_point: The noise scale factors of each point of a sweep.
        controls: The control that serves each point, or none at all.
        is_padded: As in `Layers.twirled`.
    """

    by_point: Sequence[ScaleFactors] = ((1,),)
    controls: Sequence[Control] = ()
    is_padded: bool = False
    name = "none"
    extrapolates = False
    lasting_doubt = "the Pauli strings that were too noisy to correct"

    @property
    def scale_factors(self) -> ScaleFactors:
        """Of the first point, or the only one."""
        return self.by_point[0]

    def at(self, point: int) -> "PreparationCorrection":
        return self

    def timing(self, preparations: Preparations, seconds: float | None) -> Timing:
        return timing_of(preparations, seconds)

    def budget(self, planning: PlanOptions) -> PlanOptions:
        """Return what the planner must aim for, so that the corrected result meets `planning`."""
        return planning

    @property
    def is_hopeless(self) -> bool:
        """Whether the first point is expected to lose its signal."""
        return False

    def expected_error(self, plan: PlanData, sampling: float) -> float:
        """Return the first point's standard error, given what its shots alone would leave."""
        return sampling

    def allotter(self, task: Task) -> Allotter:
        return Allotter(task)

    def fit(
        self, measured: Sequence[Measured], strings: PauliStrings, of_control: Sequence[Measured]
    ) -> Fit:
        """Combine the readings at each scale factor. The control's may be lacking."""
        return Fit(measured)


UNCORRECTED = PreparationCorrection()
