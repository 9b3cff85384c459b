"""A symbol's values as positions, in radians of the gates that it turns.

Gates are only ever asked for their matrices, and no length is assumed. So the positions are the
same whatever the symbol's units and offset, and whichever library holds the expression.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.interpolate

# The radians by which gates differ between two values of a symbol. It is NaN outside its domain.
Turn: TypeAlias = Callable[[float, float], float]

_SHORTEST, _LONGEST, _MOST_TRIES = 1e-36, 1e36, 80
# A turn between these stands clear of rounding errors, and is far from wrapping around.
_SLIGHT, _AIM, _LARGE = 1e-4, 3e-3, 0.05
# A longer leap could pass over many whole turns of an angle that grows faster than linearly.
_LONGEST_LEAP = 1e4
# A curved axis is tabulated so far to either side, in steps of about this size.
_EXTENT, _STEP, _MOST_STEPS = 6, 0.15, 200


class Scale(NamedTuple):
    """How far a symbol must move to turn its gates by a radian, or as far as they will go."""

    length: float
    is_linear: bool


@dataclass(frozen=True, eq=False)
class Axis:
    """A rising table of a symbol's offsets from `origin` and their positions, extended linearly.

    Attributes:
        is_uniform: The symbol turns its gates at one rate, whatever the values of all symbols.
    """

    origin: float
    scale: Scale
    offsets: Sequence[float]
    positions: Sequence[float]
    is_uniform: bool = False

    @classmethod
    def of(cls, turn: Turn, origin: float, scale: Scale, *, is_uniform: bool) -> "Axis":
        if scale.is_linear:
            # Rounding keeps a seeded training the same on every machine.
            return cls(origin, scale, [0, 1 / float(f"{1 / scale.length:.3g}")], [0, 1], is_uniform)
        below, above = (_walk(turn, origin, sign * scale.length) for sign in (-1, 1))
        offsets, positions = zip(*reversed(below), (0, 0), *above, strict=True)
        return cls(origin, scale, offsets, positions)

    def covers(self, value: float) -> bool:
        """Say whether the table was measured well beyond this value."""
        return bool(abs(self.position(value)) < (1 if self.scale.is_linear else _EXTENT / 2))

    def position(self, values: np.ndarray | float) -> np.ndarray:
        return self._forward(values - self.origin)

    def value(self, position: float) -> float:
        return self.origin + float(self._backward(position))

    @functools.cached_property
    def _forward(self) -> scipy.interpolate.BSpline:
        return scipy.interpolate.make_interp_spline(self.offsets, self.positions, k=1)

    @functools.cached_property
    def _backward(self) -> scipy.interpolate.BSpline:
        return scipy.interpolate.make_interp_spline(self.positions, self.offsets, k=1)


def scale_of(turn: Turn, origin: float) -> Scale | None:
    """Return None if the symbol turns nothing."""
    ends = []
    for sign in (1, -1):
        if (step := _slight_step(turn, origin, sign)) is None:
            continue
        radian = step / turn(origin, origin + step)
        ahead, behind = (turn(origin, origin + share * radian) for share in (0.9, -0.9))
        if math.isclose(ahead, 0.9, rel_tol=0.01) and math.isclose(behind, 0.9, rel_tol=0.01):
            return Scale(0.9 * abs(radian) / ahead, is_linear=True)
        ends.append(_radian_or_peak(turn, origin, step))
    if not ends:
        return None
    _, length = max(ends, key=lambda end: (end[0], -end[1]))
    return Scale(length, is_linear=False)


def _radian_or_peak(turn: Turn, origin: float, step: float) -> tuple[float, float]:
    """Return a turn of 1, or the most for an angle such as sin(t) / 10, and how far away it is."""
    while (angle := turn(origin, origin + step)) < 1:
        if not turn(origin, origin + 1.5 * step) > 1.02 * angle:
            break
        step *= 1.5
    angle, near, far = min(angle, 1), 0.0, step
    for _ in range(8):
        middle = (near + far) / 2
        near, far = (middle, far) if turn(origin, origin + middle) < 0.9 * angle else (near, middle)
    return angle, abs(far) / 0.9


def _slight_step(turn: Turn, origin: float, sign: int) -> float | None:
    """Find a step that turns the gates slightly. Coming from below, it meets no alias."""
    length = too_short = max(8 * math.ulp(origin), _SHORTEST)
    too_long = math.inf
    for _ in range(_MOST_TRIES):
        angle = turn(origin, origin + sign * length)
        if angle <= _SLIGHT:
            too_short = length
        elif angle < _LARGE and turn(origin, origin + 0.7 * sign * length) < angle:
            return sign * length
        else:
            too_long = length
        if length > _LONGEST or too_long < 1.0001 * too_short:
            break
        if too_long < math.inf:
            length = math.sqrt(too_short * too_long)
        else:
            length *= _AIM / max(angle, _AIM / _LONGEST_LEAP)
    return None


def _walk(turn: Turn, origin: float, length: float) -> list[tuple[float, float]]:
    """Return offsets and positions in the direction of `length`, up to any edge of the domain.

    The position also grows where the gates stand still, or t² would have a kink at 0.
    """
    knots, offset, position, step = [], 0.0, 0.0, _STEP * length
    for _ in range(_MOST_STEPS):
        here, middle, there = (origin + offset + share * step for share in (0, 0.5, 1))
        if abs(position) > _EXTENT or abs(step / length) < 1e-9 or middle in (here, there):
            break
        first, second = turn(here, middle), turn(middle, there)
        # Unequal halves show that the step has passed over something, such as a pole.
        if not (first + second < 2 * _STEP and abs(first - second) < (first + second) / 4 + 1e-3):
            step /= 2
            continue
        gained = math.hypot(first + second, step / length) / math.sqrt(2)
        offset, position = offset + step, position + math.copysign(gained, step)
        knots.append((offset, position))
        step *= min(_STEP / gained, 2)
    return knots
