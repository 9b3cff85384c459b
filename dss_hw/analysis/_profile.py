"""A quantity against the scale factor of noise: what was measured, and the fit through it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dss_hw.analysis._expectations import Expectations

TWIRLED = (
    "This is the twirled circuit. Twirls add one-qubit gates and make coherent errors random, so a "
    "run without ZNE may differ by many standard errors."
)


class NoisyValue(NamedTuple):
    """A quantity as measured at one noise scale factor."""

    scale_factor: float
    value: float
    stderr: float


@dataclass(frozen=True)
class Profile:
    """A quantity's measured values and their fit. It is empty unless the run was extrapolated."""

    points: tuple[NoisyValue, ...] = ()
    fit: Callable[[float], float] | None = None

    @classmethod
    def of(
        cls,
        expectations: Expectations,
        value: Callable[[np.ndarray], float],
        slopes: Callable[[np.ndarray], np.ndarray],
    ) -> "Profile":
        """Both `value` and its `slopes` are functions of the readings' means."""
        if not expectations.is_extrapolated:
            return cls()
        points = []
        for at, view in expectations.views.items():
            stderr = math.sqrt(view.weighted_sum(slopes(view.means)).variance)
            points.append(NoisyValue(at, float(value(view.means)), stderr))
        return cls(tuple(points), lambda at: float(value(expectations.view.means_at(at))))

    def to_list(self) -> list[dict[str, float]]:
        return [
            {"level": at, "value": value, "stderr": stderr} for at, value, stderr in self.points
        ]
