"""The mitigation methods, and the factors that they give together."""

import math
from collections.abc import Sequence

import numpy as np

from dss_hw._weights import Weights, scaled, summed
from dss_hw.mitigation._method import (
    LEAST_SIGNIFICANCE,
    CalibrationCircuit,
    CalibrationData,
    Method,
)
from dss_hw.mitigation._noise_learning import PauliNoiseLearning
from dss_hw.mitigation._trex import TREX
from dss_hw.observables._strings import PauliStrings
from dss_hw.outcomes._tally import Scatter, Tally
from dss_hw.planning._plan_data import PlanData
from dss_hw.planning._readings import Readings

METHODS: list[type[Method]] = [TREX, PauliNoiseLearning]


def methods_for(plan: PlanData, kinds: Sequence[type[Method]] | None = None) -> list[Method]:
    """Return the methods that a plan needs: today's, or those of a stored round."""
    methods = [kind(plan) for kind in (METHODS if kinds is None else kinds)]
    return [method for method in methods if method.cal_circuits()]


def cal_circuits_of(methods: Sequence[Method]) -> list[CalibrationCircuit]:
    return [circuit for method in methods for circuit in method.cal_circuits()]


class Fidelities:
    """The factors by which errors shrink the readings, as one round's calibration gives them.

    Attributes:
        counts: The calibration circuits' outcomes.
        factor: For each reading, the product of every method's factor.
        relative_error: Each factor's standard error over its value.
        slack: The most that each factor's logarithm is off by, for what cannot be measured.
        lost: The readings whose factor could not be told from zero. Theirs is 1.
    """

    def __init__(
        self,
        methods: Sequence[Method],
        data: CalibrationData,
        strings: PauliStrings,
        readings: Readings,
    ) -> None:
        corrections = [method.correction(data, strings, readings) for method in methods]
        self._data, self._corrections, self.counts = data, corrections, data.counts
        self._slacks = [each.slack for each in corrections if each.slack is not None]
        by_method = [abs(slack).sum(axis=1) for slack in self._slacks]
        self.slack = sum(by_method, np.zeros(len(readings.string)))
        self.relative_error = np.sqrt(sum(each.relative_variance for each in corrections))
        self.lost = np.any([each.lost for each in corrections], axis=0)
        self.lost |= self.relative_error * LEAST_SIGNIFICANCE > 1
        self.factor = np.where(self.lost, 1, math.prod(each.factor for each in corrections))

    def scatter(self, contributions: np.ndarray) -> Scatter:
        """Return the variance that the factors give a sum of corrected readings, to first order."""
        tally = Tally.of(self.counts, *self.slopes(contributions))
        # Calibration circuits read eigenstates, which coherent errors move only at second order.
        return Scatter(float(tally.variances().sum())) + tally.twirl_scatter()

    def most_bias(self, contributions: np.ndarray) -> float:
        """Return how far what the methods cannot measure can move a sum of corrected readings."""
        kept = contributions * ~self.lost
        first_order = sum(abs(slack.T @ kept).sum() for slack in self._slacks)
        return float(first_order + abs(kept) @ (np.expm1(self.slack) - self.slack))

    def slopes(self, contributions: Weights) -> tuple[Readings, Weights]:
        """Return the calibration circuits' parities that a sum depends on, and how strongly.

        Methods may rest on the same shots, so their slopes are added up before any variance is.
        """
        kept = scaled(~self.lost, contributions)
        parts = [part for correction in self._corrections for part in correction.slopes(kept)]
        circuit = np.concatenate([parities.circuit for parities, _ in parts])
        mask = np.concatenate([parities.mask for parities, _ in parts])
        readings, place = self._data.readings_of(circuit, mask)
        slopes, means = 0, np.zeros(readings.num_strings)
        places = np.split(place, np.cumsum([len(parities.mean) for parities, _ in parts]))
        for (parities, method_slopes), where in zip(parts, places, strict=False):
            slopes = summed(where, len(means), method_slopes) + slopes
            means[where] = parities.mean
        return readings, scaled(1 / means, slopes)
