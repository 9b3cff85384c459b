"""The energy variance var[H] = ⟨H²⟩ − ⟨H⟩² on a run, with its errors."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dss_hw.analysis._mean import Mean

# The energy's interval takes this share of the risk. The variance's relies on it, and has the rest.
ENERGY_RISK = 0.1


@dataclass(frozen=True)
class Spread:
    """Attributes:
    half_width: A bound on the error that fails with at most the given chance.
    floor: The part of the bound that comes from what is not measured, which no shots shrink.
    """

    value: float
    stderr: float
    raw_value: float
    unmeasured: tuple[str, ...]
    half_width: Callable[[float], float]
    floor: float


def spread_of(energy: Mean, shift: float) -> Spread:
    """With A = (H − e)² and d = ⟨H⟩ − e, var[H] = ⟨A⟩ − d², and errs as A − 2dH does."""
    evidence = energy.evidence
    linear, square = evidence.estimators
    a = evidence.weighted_sum(square.weights)
    d, d_scatter = energy.sum.value - shift, energy.sum.variance
    missed = evidence.hits == 0

    def blind(offset: float) -> float:
        coefficients = np.zeros(len(missed))
        coefficients[square.place] = square.observable.coefficients
        coefficients[linear.place] -= 2 * offset * linear.observable.coefficients
        return float(abs(coefficients[missed]).sum())

    @functools.cache
    def half_width(risk: float) -> float:
        # The bound for the true d is at most the larger of those at the ends of d's interval.
        slack = energy.half_width(1 - (1 - ENERGY_RISK * risk))
        first_order = max(
            evidence.weighted_sum(square.weights - 2 * end * linear.weights).half_width(
                (1 - ENERGY_RISK) * risk, split_as=a
            )
            + blind(end)
            for end in (d - slack, d + slack)
        )
        return first_order + max(slack**2, d_scatter)

    linearized = evidence.weighted_sum(square.weights - 2 * d * linear.weights)
    raw_d = energy.sum.raw_value - shift
    return Spread(
        # The square of an estimate overshoots by that estimate's squared standard error.
        value=square.observable.constant + a.value - (d**2 - d_scatter),
        stderr=math.sqrt(linearized.variance + 2 * d_scatter**2),
        raw_value=square.observable.constant + a.raw_value - (raw_d**2 - d_scatter),
        unmeasured=tuple(evidence.strings[missed].labels()),
        half_width=half_width,
        floor=blind(d) + linearized.most_bias,
    )
