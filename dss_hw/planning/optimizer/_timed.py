"""Finishing a design for device time: whole units for each circuit, and their repetitions."""

import copy
import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from dss_hw.planning._draft import Problem
from dss_hw.planning._options import PlanOptions
from dss_hw.planning._timing import LEAST_UNITS, Deal, Shape, Timing, ladder
from dss_hw.planning.optimizer._allocation import (
    Design,
    finished,
    rebalanced,
    rounded,
    scaled_to,
    variances_and_biases,
)
from dss_hw.planning.optimizer._model import BlockModel
from dss_hw.planning.optimizer._search import Candidate

# About the share of an extrapolation's squared error that reading all parities takes off.
_PARITY_GAIN = 0.2


def variance_per_shot(problem: Problem, model: BlockModel, cover: Sequence[Candidate]) -> float:
    circuits, total = [model.circuit(candidate) for candidate in cover], 100 * len(cover)
    shares, _ = rebalanced(model, circuits, np.ones(len(cover)), total, steps=8)
    return total * float(finished(model, circuits, shares).variances[problem.reported].max())


def timed_design(
    problem: Problem,
    options: PlanOptions,
    timing: Timing,
    model: BlockModel,
    candidates: Sequence[Candidate],
    shares: np.ndarray,
) -> Design | None:
    """Return the design with the number of units that serves the budget best."""
    # Parities steer the search, but are worth nothing in a circuit that reads nothing else.
    model, first_parity = copy.copy(model), len(problem.coefficients) - problem.rewards
    model.objective = model.objective * (np.arange(model.objective.shape[1]) < first_parity)
    useful = [k for k, candidate in enumerate(candidates) if model.objective[candidate.hits].any()]
    candidates, shares = [candidates[k] for k in useful], shares[useful]
    circuits = [model.circuit(candidate) for candidate in candidates]
    shape = Shape.of(candidate.clifford for candidate in candidates)
    shares, _ = rebalanced(model, circuits, shares, max(shares.sum(), len(shares) + 1), steps=20)

    def offer(units: int) -> tuple[Deal, np.ndarray]:
        whole = rounded(scaled_to(shares, units), units)
        variances, biases, _ = variances_and_biases(model, circuits, whole)
        worst = problem.reported
        variance, bias = float(variances[worst].max()), float(biases[worst].max())
        return timing.deal(options, units, shape, variance, bias), whole

    offers: list[tuple[Deal, np.ndarray]] = []
    fewest = max(len(circuits), LEAST_UNITS)
    for units in ladder(fewest):
        offers.append(offer(units))
        least = min(deal.cost for deal, _ in offers)
        if offers[-1][0].cost > 1.1 * least or (least == math.inf and options.precision is None):
            break
    deal, whole = min(offers, key=lambda each: each[0].cost)
    if deal.cost == math.inf and options.precision is not None:
        variance = finished(model, circuits, whole).variances.max()
        problem.check_affordable(whole.sum() * variance / options.precision**2)
        return None
    if options.shots is not None:
        # A remainder needs a job of its own, so take a nearby number of units that leaves none.
        near = range(max(fewest, int(0.85 * whole.sum())), int(1.15 * whole.sum()) + 1)
        if exact := [units for units in near if options.shots % (2 * units) == 0]:
            deal, whole = offer(min(exact, key=lambda units: abs(units - whole.sum())))
    shots = whole * 2 * deal.repetitions
    shots[shots.argmax()] += (options.shots or shots.sum()) - shots.sum()
    problem.check_affordable(shots.sum())
    design = finished(model, circuits, shots)
    is_parity = model.coefficients[:, first_parity:].any(axis=1)
    read = [is_parity[candidate.hits].sum() / max(is_parity.sum(), 1) for candidate in candidates]
    cost = deal.cost * (1 - _PARITY_GAIN * np.average(read, weights=shots))
    return dataclasses.replace(design, repetitions=deal.repetitions, cost=cost)


def priced(problem: Problem, options: PlanOptions, timing: Timing, design: Design) -> Design:
    """Give a design with too few shots for equal repetitions a cost on the same scale."""
    shape = Shape.of(circuit.candidate.clifford for circuit in design.circuits)
    units = len(design.circuits)
    as_units = dataclasses.replace(options, shots=2 * units)
    squared_error = problem.largest_error(design.squared_errors) ** 2
    deal = timing.deal(as_units, units, shape, 0, squared_error)
    return dataclasses.replace(design, cost=deal.cost)
