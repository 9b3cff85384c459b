"""The energy variance var[H] = ⟨H²⟩ − ⟨H⟩² on a run, with its errors."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dss_hw.analysis._expectations import Expectations
from dss_hw.analysis._mean import MeanEstimate
from dss_hw.analysis._profile import Profile

# The energy's interval takes this share of the risk. The variance's relies on it, and has the rest.
ENERGY_RISK = 0.1


@dataclass(frozen=True)
class VarianceEstimate:
    """An estimate of var[H], with its errors. Users hold an `EnergyVariance`.

    Attributes:
        half_width: A bound on the error that fails with at most the given chance.
        blind: The part of the bound that comes from what is not measured, which no shots shrink.
    """

    value: float
    stderr: float
    raw_value: float
    prepared_value: float
    model_error: float
    profile: Profile
    unmeasured: tuple[str, ...]
    half_width: Callable[[float], float]
    blind: float


Quantity = MeanEstimate | VarianceEstimate


def squared_variance(energy: MeanEstimate, shift: float) -> VarianceEstimate:
    """With A = (H − e)² and d = ⟨H⟩ − e, var[H] = ⟨A⟩ − d², and errs as A − 2dH does."""
    expectations = energy.expectations
    linear, square = expectations.estimators
    a = expectations.weighted_sum(square.weights)
    d, d_scatter = energy.sum.value - shift, energy.sum.variance - energy.sum.model_variance
    missed = np.zeros(len(expectations.hits), bool)
    for place in (linear.place, square.place):
        missed[place] = expectations.hits[place] == 0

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
            expectations.weighted_sum(square.weights - 2 * end * linear.weights).half_width(
                (1 - ENERGY_RISK) * risk, split_as=a
            )
            + blind(end)
            for end in (d - slack, d + slack)
        )
        return first_order + max(slack**2, d_scatter)

    linearized = expectations.weighted_sum(square.weights - 2 * d * linear.weights)
    raw_d = energy.sum.raw_value - shift
    # The square of an estimate overshoots by that estimate's squared standard error.
    value = float(square.observable.constant + a.value - (d**2 - d_scatter))
    # var[H] is not linear in the state, so each point is formed from the means, which are.
    profile = Profile.of(
        expectations,
        lambda m: (
            square.observable.constant + square.weights @ m - (linear.weights @ m - shift) ** 2
        ),
        lambda m: square.weights - 2 * (linear.weights @ m - shift) * linear.weights,
    )
    return VarianceEstimate(
        value=value,
        prepared_value=profile.points[0].value if profile.points else value,
        model_error=math.sqrt(linearized.model_variance),
        profile=profile,
        stderr=math.sqrt(linearized.variance + 2 * d_scatter**2),
        raw_value=float(square.observable.constant + a.raw_value - (raw_d**2 - d_scatter)),
        unmeasured=tuple(expectations.strings[missed].labels()),
        half_width=half_width,
        blind=blind(d) + linearized.most_bias,
    )


def connected_variance(expectations: Expectations) -> VarianceEstimate:
    """Errors are carried through to first order, as they are for the extrapolation beneath."""
    total, view = expectations.connected, expectations.view
    assert total is not None
    linearized = expectations.weighted_sum(total.slopes(view.means))
    overshoot = total.overshoot(view.shot_variances)
    blind = float(abs(total.pairs.coefficients[total.is_missed]).sum())
    profile = Profile.of(expectations, total.value, total.slopes)
    value, needed = total.value(view.means) + overshoot, expectations.estimators[1].place
    return VarianceEstimate(
        value=value,
        prepared_value=profile.points[0].value if profile.points else value,
        model_error=math.sqrt(linearized.model_variance),
        profile=profile,
        stderr=math.sqrt(linearized.variance),
        raw_value=total.value(view.raw_means),
        unmeasured=tuple(expectations.strings[needed[expectations.hits[needed] == 0]].labels()),
        half_width=lambda risk: linearized.half_width(risk) + blind + overshoot,
        blind=blind + linearized.most_bias,
    )
