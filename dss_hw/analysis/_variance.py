"""The energy variance var[H] = ⟨H²⟩ − ⟨H⟩² on a run, with its errors."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dss_hw._display import counted
from dss_hw.analysis._expectations import Expectations
from dss_hw.analysis._mean import MeanEstimate
from dss_hw.analysis._options import AnalysisOptions
from dss_hw.analysis._profile import Profile
from dss_hw.observables._operator import Operator
from dss_hw.planning._connected import demand_of
from dss_hw.running._data import RunData

# The energy's interval takes this share of the risk. The variance's relies on it, and has the rest.
ENERGY_RISK = 0.1


@dataclass(frozen=True)
class VarianceEstimate:
    """An estimate of var[H], with its errors. Users hold an `EnergyVariance`.

    Attributes:
        half_width: A bound on the error that fails with at most the given chance.
        blind: The part of the bound that comes from what is not measured, which no shots shrink.
        slopes: How it changes with each reading's mean.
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
    slopes: np.ndarray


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

    slopes = square.weights - 2 * d * linear.weights
    linearized = expectations.weighted_sum(slopes)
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
        slopes=slopes,
    )


def over_all_pairs(
    data: RunData, h: Operator, options: AnalysisOptions
) -> tuple[Expectations, np.ndarray]:
    """Analyze a plan that counts on light cones, for a state that need not keep to them.

    Every pair of terms that the settings happen to read then counts. Also mark the pairs that the
    noiseless circuit is known to leave uncorrelated.
    """
    assert data.plan.pairs is not None
    left, right = pairs = np.array(np.triu_indices(len(h)))
    expectations = Expectations(data, [h, demand_of(h, pairs, None)], options, pairs)
    is_apart = np.full((len(h), len(h)), not data.has_wider_cones)
    is_apart[tuple(data.plan.pairs)] = False
    assert expectations.connected
    if data.has_wider_cones:
        expectations.notes.append(
            "The plan was made for a circuit with narrower light cones, and may not read all the "
            "pairs of terms that this one correlates. Make a new plan."
        )
    elif count := int(np.sum(expectations.connected.is_missed & is_apart[left, right])):
        expectations.notes.append(
            f"The plan does not read {counted(count, 'pair')} of terms that the noiseless circuit "
            "leaves uncorrelated, so var[H] assumes that noise does not correlate them either."
        )
    return expectations, is_apart[left, right]


def connected_variance(
    expectations: Expectations, uncorrelated: np.ndarray | None = None
) -> VarianceEstimate:
    """Errors are carried through to first order, as they are for the extrapolation beneath."""
    total, view = expectations.connected, expectations.view
    assert total is not None
    slopes = total.slopes(view.means)
    linearized = expectations.weighted_sum(slopes)
    overshoot = total.overshoot(view.shot_variances)
    is_missed = total.is_missed if uncorrelated is None else total.is_missed & ~uncorrelated
    blind = float(abs(total.pairs.coefficients[is_missed]).sum())
    profile = Profile.of(expectations, total.value, total.slopes)
    value, needed = total.value(view.means) + overshoot, expectations.estimators[1].place
    unread = expectations.strings[needed[expectations.hits[needed] == 0]]
    return VarianceEstimate(
        value=value,
        prepared_value=profile.points[0].value if profile.points else value,
        model_error=math.sqrt(linearized.model_variance),
        profile=profile,
        stderr=math.sqrt(linearized.variance),
        raw_value=total.value(view.raw_means),
        unmeasured=tuple(unread.labels()) if is_missed.any() else (),
        half_width=lambda risk: linearized.half_width(risk) + blind + overshoot,
        blind=blind + linearized.most_bias,
        slopes=slopes,
    )
