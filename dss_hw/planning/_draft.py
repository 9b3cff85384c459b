"""What every planning method is given, and what it returns."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dss_hw import _limits
from dss_hw._errors import InputError
from dss_hw.observables._strings import PauliStrings
from dss_hw.planning._layout import Layout
from dss_hw.planning._measurement_clifford import MeasurementClifford
from dss_hw.planning._references import Prior
from dss_hw.planning._timing import Timing


@dataclass(frozen=True, eq=False)
class Problem:
    """The sums of Pauli strings to plan for, and what is known of the state and the device.

    Attributes:
        coefficients: (sums, strings).
        importance: The planner lowers the variances of the sums, each times this number squared.
        reported: The sums whose error the plan predicts.
        needs_every_string: Leave none out, even where its coefficient is below the shot noise.
        timing: What circuits and shots cost, if the plan is to spare device time.
        rewards: So many of the last sums are parities, worth reading only beside the rest.
        wants_few_settings: Leave most units free, for the run to share among noise scale factors.
        refuses_gaps: Read every string, even if that overruns a budget in seconds.
    """

    strings: PauliStrings
    coefficients: np.ndarray
    importance: np.ndarray
    reported: slice
    layout: Layout
    prior: Prior
    needs_every_string: bool
    timing: Timing | None = None
    rewards: int = 0
    wants_few_settings: bool = False
    refuses_gaps: bool = False

    def with_ghosts(self, ghosts: PauliStrings) -> "Problem":
        coefficients = np.pad(self.coefficients, ((0, 0), (0, len(ghosts))))
        strings = PauliStrings.joined([self.strings, ghosts])
        return replace(self, strings=strings, coefficients=coefficients)

    def largest_error(self, squared_errors: np.ndarray) -> float:
        return math.sqrt(squared_errors[self.reported].max())

    def check_affordable(self, shots: float) -> None:
        if shots > _limits.SHOTS:
            raise InputError(
                f"This budget takes about {shots:.2g} shots, and plans are limited to "
                f"{_limits.SHOTS:.0g}. Ask for less precision or fewer hits."
            )


@dataclass(frozen=True, eq=False)
class Ghosts:
    """Strings outside the sums that cancel some of their noise, with weights that sum to zero.

    Attributes:
        weights: (sums, readings) of the sums' own strings followed by these.
    """

    strings: PauliStrings
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Draft:
    """The fields of `PlanData` that a method decides.

    `weights` is (sums, readings) in the order of `Readings`, or None for the paper's hit average.
    """

    cliffords: tuple[MeasurementClifford, ...]
    shots: np.ndarray
    predicted_error: float
    weights: np.ndarray | None = None
    log_costs: np.ndarray | None = None
    repetitions: int = 0
    means: np.ndarray | None = None
    hedge: float = 0.0
    ghosts: Ghosts | None = None
