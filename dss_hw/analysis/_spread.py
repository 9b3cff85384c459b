"""The energy variance var[H] = ⟨H²⟩ − ⟨H⟩² on a run, with its errors."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dss_hw.analysis._evidence import Evidence
from dss_hw.analysis._mean import Mean
from dss_hw.analysis._profile import Level, Profile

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
    prepared_value: float
    model_error: float
    profile: Profile
    unmeasured: tuple[str, ...]
    half_width: Callable[[float], float]
    floor: float


def spread_of(energy: Mean, shift: float) -> Spread:
    """With A = (H − e)² and d = ⟨H⟩ − e, var[H] = ⟨A⟩ − d², and errs as A − 2dH does."""
    evidence = energy.evidence
    linear, square = evidence.estimators
    a = evidence.weighted_sum(square.weights)
    d, d_scatter = energy.sum.value - shift, energy.sum.variance - energy.sum.model_variance
    missed = np.zeros(len(evidence.hits), bool)
    for place in (linear.place, square.place):
        missed[place] = evidence.hits[place] == 0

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
    # The square of an estimate overshoots by that estimate's squared standard error.
    value = float(square.observable.constant + a.value - (d**2 - d_scatter))
    profile = _profile(evidence, shift) if evidence.is_extrapolated else Profile()
    return Spread(
        value=value,
        prepared_value=profile.levels[0].value if profile.levels else value,
        model_error=math.sqrt(linearized.model_variance),
        profile=profile,
        stderr=math.sqrt(linearized.variance + 2 * d_scatter**2),
        raw_value=float(square.observable.constant + a.raw_value - (raw_d**2 - d_scatter)),
        unmeasured=tuple(evidence.strings[missed].labels()),
        half_width=half_width,
        floor=blind(d) + linearized.most_bias + 2 * math.sqrt(linearized.model_variance),
    )


def _profile(evidence: Evidence, shift: float) -> Profile:
    """var[H] is not linear in the state, so it is formed at each level from the two that are."""
    linear, square = evidence.estimators

    def variance(means: np.ndarray) -> float:
        offset = linear.weights @ means - shift
        return float(square.observable.constant + square.weights @ means - offset**2)

    levels = []
    for at, view in evidence.levels.items():
        weights = square.weights - 2 * (linear.weights @ view.means - shift) * linear.weights
        levels.append(
            Level(at, variance(view.means), math.sqrt(view.weighted_sum(weights).variance))
        )
    return Profile(tuple(levels), lambda at: variance(evidence.view.means_at(at)))
