"""From circuits with shares of the shots to a design that meets the budget, and then to a draft."""

import math
from collections.abc import Sequence

import numpy as np

from dss_hw.planning._draft import Draft, Problem
from dss_hw.planning._measurement_clifford import MeasurementClifford
from dss_hw.planning._options import PlanOptions
from dss_hw.planning.optimizer._allocation import Design, finished, rebalanced, rounded, scaled_to
from dss_hw.planning.optimizer._exchange import Pool
from dss_hw.planning.optimizer._model import BlockModel


class Finisher:
    """Finishes and judges a problem's designs, by the model that knows most covariances."""

    def __init__(self, problem: Problem, options: PlanOptions, model: BlockModel) -> None:
        self.problem, self.options, self.model = problem, options, model

    def design_of(self, cliffords: Sequence[MeasurementClifford], shots: np.ndarray) -> Design:
        return finished(self.model, self.model.circuits_of(cliffords), shots)

    def finish(self, pool: Pool) -> Design | None:
        """Return whole shots for a budget of shots or precision, or None if it is out of reach."""
        model, circuits, shares = self.model, pool.circuits, pool.shots
        if model is not pool.model:
            circuits = [model.circuit(circuit.candidate) for circuit in circuits]
            shares, _ = rebalanced(model, circuits, shares, pool.total, steps=20)

        def design_for(total: int) -> Design:
            return finished(model, circuits, rounded(scaled_to(shares, total), total))

        design, precision = design_for(int(pool.total)), self.options.precision
        if precision is None:
            return design
        room = (precision**2 - design.biases)[self.problem.reported]
        if room.min() <= 0:
            return None
        for attempt in range(100):
            total = int(design.shots.sum())
            ratio = (design.variances[self.problem.reported] / room).max()
            if attempt and ratio <= 1:
                break
            self.problem.check_affordable(total * ratio)
            design = design_for(max(math.ceil(total * ratio * (1 + 1e-3 * attempt)), len(circuits)))
        return design

    def cost(self, design: Design) -> tuple[float, float]:
        squared_error, shots = self.hedged_error(design) ** 2, float(design.shots.sum())
        if self.problem.refuses_gaps and design.biases.any():
            return math.inf, math.inf
        if self.problem.timing:
            return design.cost, shots
        return (shots, squared_error) if self.options.shots is None else (squared_error, shots)

    def hedged_error(self, design: Design) -> float:
        return self.problem.largest_error(design.squared_errors)

    def predicted_error(self, design: Design) -> float:
        """Leave out the doubt where no noise is known: it only insures against a wrong guess."""
        prior = self.problem.prior
        if not prior.reference or prior.is_noisy or self.problem.layout.readout_losses.size:
            return self.hedged_error(design)
        return self.problem.largest_error(design.variances_without(prior.doubt) + design.biases)

    def draft(self, design: Design) -> Draft:
        problem, order = self.problem, self.model.order
        busiest = np.argsort(-design.shots, kind="stable")
        candidates = [circuit.candidate for circuit in design.circuits]
        depth = max(candidate.clifford.depth for candidate in candidates)
        weights, means = None, None
        if problem.prior.reference or problem.layout.readout_losses.size:
            ends = np.cumsum([len(candidate.hits) for candidate in candidates])
            parts = np.split(design.weights, ends[:-1], axis=1)
            orders = [np.argsort(order[candidate.hits]) for candidate in candidates]
            weights = np.hstack([parts[k][:, orders[k]] for k in busiest])
        if problem.timing and problem.prior.reference:
            means = self.model.means[np.argsort(order)]
        cliffords = tuple(candidates[k].clifford.padded(depth) for k in busiest)
        shots, error = design.shots[busiest], self.predicted_error(design)
        hedge = float(shots.sum() * (self.hedged_error(design) ** 2 - error**2))
        return Draft(cliffords, shots, error, weights, None, design.repetitions, means, hedge)
