"""A purity, an entropy or a fidelity on a run, beyond what a plain sum of its strings gives.

docs/shadows.md has the formulas.
"""

import functools
import math

import numpy as np

from dss_hw._display import with_error
from dss_hw.analysis._expectations import Expectations
from dss_hw.analysis._view import StringMeans

# A purity is told from zero once it is this many standard errors above it.
_CLEAR = 3
_WORTH_A_NOTE = 0.01


class PropertyValue:
    """One of the expectations' operators that has a role. Arrays are over its own strings.

    An entropy is worked out as a purity, until `shown` turns it into bits.

    Attributes:
        is_missed: The strings that count as 0, for lack of shots.
        factors: Of each string's mean in a fidelity, or of its square in a purity.
    """

    def __init__(self, expectations: Expectations, number: int) -> None:
        self._expectations, self._view = expectations, expectations.view
        self.operator = operator = expectations.estimators.observables[number]
        assert operator.role
        self.role, self.place = operator.role, expectations.estimators.places[number]
        self._hits = expectations.hits[self.place]
        # A square takes two shots.
        self._is_read = self._hits > self.role.is_quadratic
        self.is_missed = ~self._is_read & (self.role.coverage is None)
        self._is_faulty = any(expectations.faults[number : number + 1])
        self.factors = operator.coefficients
        if self.role.is_quadratic:
            coverage = 1 if self.role.coverage is None else self.role.coverage
            self.factors = np.full(len(operator), operator.constant) / coverage

    def purity(self, means: StringMeans) -> float:
        """The square of an average overshoots by that average's variance."""
        return self.operator.constant + float(self._contributions(means).sum())

    def purities(self) -> list[float]:
        """Return the best value, that of the state as prepared, and the raw one."""
        prepared = self._expectations.views[1].string_means
        stages = self._view.string_means, prepared, self._view.raw_string_means
        return [self.purity(means) for means in stages]

    def slopes(self, values: np.ndarray) -> np.ndarray:
        """Return how a purity moves with each of its strings."""
        return 2 * self.factors * self._is_read * values[self.place]

    def variance(self, first_order: float) -> float:
        """Complete the variance that the slopes give."""
        if self._is_faulty:
            return max(first_order, 0.25)
        if self.role.is_quadratic:
            first_order = self._with_second_order(first_order)
        return max(first_order + self.sampling_variance + self._luck_of_bases, self._least_variance)

    def half_width(self, first_order: float, risk: float) -> float:
        """Complete the bound that the slopes give at half of this risk."""
        if self._is_faulty:
            return math.inf
        level, sizes = math.log(4 / risk), abs(self.factors)
        width = first_order + sizes @ self.is_missed
        if self.role.is_quadratic:
            # Laurent and Massart's bound on a sum of squared errors.
            squares = sizes * self._is_read * self._view.worst_variances[self.place]
            width += 2 * math.sqrt(level * (squares @ squares)) + 2 * level * squares.max()
            width += sizes @ self._view.lost[self.place] + self._model_doubt
        # Bernstein's form, since a sample can miss the few strings that differ from the rest.
        drawn = max(self.sampling_variance + self._luck_of_bases, self._least_variance)
        width += math.sqrt(2 * level * drawn)
        for chances in (self.role.chances, self.role.coverage):
            if chances is not None and (chances < 1).any():
                width += level * np.average(sizes * (1 - chances), weights=1 - chances)
        return float(width)

    def shown(self, value: float, variance: float) -> tuple[float, float]:
        """Return the result, and the factor that carries the value's errors to it."""
        if self.role.kind != "entropy":
            return value, 1.0
        stderr = math.sqrt(variance)
        if value > _CLEAR * stderr:
            # With the variance under the root, the logarithm adds no bias at second order.
            size = math.hypot(value, stderr)
            return -math.log2(size) + 0.0, -1 / (size * math.log(2))
        reach = self._bits(value - 2 * stderr) - self._bits(value + 2 * stderr)
        return self._bits(value), -max(reach / 2, 0.5) / (stderr or 1)

    def shown_width(self, value: float, variance: float, width: float) -> float:
        """Return the half-width around the result, within the range that any state allows."""
        least = self.operator.constant * self.role.is_quadratic
        ends = np.clip([value - width, value + width], least, 1)
        if self.role.kind == "entropy":
            ends = -np.log2(ends)
        return float(abs(ends - self.shown(value, variance)[0]).max())

    def notes(self, value: float, variance: float) -> list[str]:
        name, notes = self.role.name, []
        if self.role.kind == "entropy" and value <= _CLEAR * math.sqrt(variance):
            notes.append(
                f"{name} is not resolved: its purity, {with_error(value, math.sqrt(variance))}, "
                "cannot be told from zero. Take more shots, or ask for fewer qubits."
            )
        if self.role.coverage is not None and np.mean(~self._is_read) > _WORTH_A_NOTE:
            notes.append(
                "The bases miss some Pauli strings. They look random, so the others were weighted "
                "up, which is unbiased only if they were drawn uniformly."
            )
        return notes

    @functools.cached_property
    def sampling_variance(self) -> float:
        """What another sample of the target's strings would change, by Hájek's formula.

        More shots do not lower it, and their own noise is taken out.
        """
        assert self.role.chances is not None
        if not (left_out := (1 - self.role.chances) * ~self.is_missed).any():
            return 0.0
        means = self._view.string_means
        parts = self._contributions(means)
        scatter = left_out @ (parts - np.average(parts, weights=left_out)) ** 2
        noise = (left_out * self.factors**2) @ (means.variances[self.place] * (self._hits > 1))
        count = max(int(np.count_nonzero(left_out)), 2)
        return max(float(scatter * count / (count - 1) - noise), 0.0)

    @functools.cached_property
    def _luck_of_bases(self) -> float:
        """What other random bases would change. For single shots, the shot noise includes it."""
        if self.role.coverage is None:
            return 0.0
        readings, means = self._expectations.readings, self._view.string_means
        parts = np.zeros(readings.num_strings)
        parts[self.place] = self._contributions(means) * np.sqrt(1 - self.role.coverage)
        by_basis = readings.per_circuit(np.sqrt(self._view.shares) * parts[readings.string])
        return float((by_basis**2) @ (self._view.source.shots > 1))

    @functools.cached_property
    def _least_variance(self) -> float:
        """Rare strings with large weights go unseen in most samples, and so would their error."""
        if (coverage := self.role.coverage) is None:
            return 0.0
        squares = 1 / self._view.source.shots.mean()
        if self.role.is_quadratic:
            squares **= 2
        else:
            values = self.factors * coverage * self.role.chances / self.operator.constant
            squares = np.maximum(values**2, squares)
        return float((self.factors**2 * coverage * (1 - coverage) * squares).sum())

    @functools.cached_property
    def _model_doubt(self) -> float:
        """What an extrapolation may have lost of strings whose slope is zero."""
        if not self._expectations.is_extrapolated or any(self._expectations.faults):
            return 0.0
        return float(self.factors @ self._view.model_errors[self.place] ** 2)

    def _with_second_order(self, first_order: float) -> float:
        """Noisy slopes count the second order twice at many hits, and not at all at two."""
        hits, worst = np.maximum(self._hits, 2), self._view.worst_variances[self.place]
        seen = self._view.string_means.variances[self.place].clip(0, worst * hits / (hits - 1))
        counted = 2 * (hits - 1) * (hits - 2) / hits**2
        variances = np.where(counted < 1, worst, seen)
        second = 2 * (self.factors * self._is_read * variances) ** 2 * hits / (hits - 1)
        if self.role.coverage is None:
            # Strings that share their shots covary as their products' means, whose squares add up
            # to about the purity in each setting.
            second *= 1 + (counted < 1) * np.clip(self.purity(self._view.string_means), 0, 1)
        total = max(first_order + second @ (1 - counted), second.sum())
        return float(total + self._model_doubt**2)

    def _contributions(self, means: StringMeans) -> np.ndarray:
        values = means.values[self.place]
        if self.role.is_quadratic:
            values = values**2 - means.variances[self.place]
        return self.factors * self._is_read * values

    def _bits(self, purity: float) -> float:
        return -math.log2(min(max(purity, self.operator.constant), 1)) + 0.0
