"""How much more time would settle an inconclusive verdict, or why none would."""

import math
from dataclasses import dataclass

from dss_hw.analysis._variance import VarianceEstimate
from dss_hw.running._data import RunData

_SPARE = 1.1


def share_of_risk(look: int) -> float:
    """Return one look's part of the risk, at a run that grows. The parts sum to 1."""
    return 1 / (look * (look + 1))


@dataclass(frozen=True)
class Outlook:
    """What it would take to settle a verdict, if var[H] is as estimated.

    Attributes:
        shots: In all.
        seconds: Still to be spent, where the run's device time is known.
    """

    shots: int | None = None
    seconds: float | None = None
    obstacle: str = ""

    @classmethod
    def of(
        cls, variance: VarianceEstimate, tolerance: float, risk: float, data: RunData
    ) -> "Outlook":
        risk *= share_of_risk(len(data.rounds) + 1)
        margin, blind = abs(max(variance.value, 0) - tolerance), variance.blind
        doubt = math.sqrt(2 * math.log(3 / risk)) * variance.model_error
        if margin <= blind + doubt:
            cause = "errors that no calibration can measure"
            cause = "the terms that were never measured" if variance.unmeasured else cause
            if doubt > blind:
                cause = data.correction.lasting_doubt
            return cls(
                obstacle=f"the estimate is {margin:.2g} from the tolerance, and {cause} would keep "
                f"its error bound above {blind + doubt:.2g}"
            )
        widths = variance.half_width(risk), margin
        # The model's doubt and the shot noise add in quadrature.
        now, room = ((width - blind) ** 2 - doubt**2 for width in widths)
        growth = _SPARE * max(now / room, 1)
        seconds = data.seconds and _rounded_up((growth - 1) * data.seconds)
        return cls(math.ceil(_rounded_up(growth * data.shots)), seconds)

    def __str__(self) -> str:
        if self.shots is None:
            return f"More time would not settle it: {self.obstacle}."
        if not self.seconds:
            return f"About {self.shots:,} shots in all would settle it."
        more = math.ceil(self.seconds)
        return f"About {more:,} more seconds, or {self.shots:,} shots in all, would settle it."


def _rounded_up(number: float) -> float:
    """Keep two digits."""
    scale = 10.0 ** (math.floor(math.log10(number)) - 1)
    return math.ceil(number / scale) * scale
