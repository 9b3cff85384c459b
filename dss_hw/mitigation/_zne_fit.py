"""The fit of zero-noise extrapolation (ZNE), reading by reading. docs/method.md has the model.

A string's own decay exp(−γλ) is divided out. What is left is nearly constant, and a parabola
extrapolates it. The result is a fixed weight on each scale factor, so errors carry through as for
any sum of readings, and hardly depend on γ.
"""

import copy
import dataclasses
from collections.abc import Sequence

import numpy as np
import scipy.sparse

from dss_hw._weights import Weights, norms, scaled, summed
from dss_hw.mitigation._covariance import Products, products_over
from dss_hw.mitigation._decay import ExpectedDecay, measured_rates
from dss_hw.mitigation._fit import Fit, terms_of
from dss_hw.mitigation._measured import Measured, sum_over
from dss_hw.mitigation._weighted_sum import WeightedSum
from dss_hw.mitigation._zne import polynomial_weights
from dss_hw.observables._strings import PauliStrings, unpack_bits

_SIGNIFICANCE = 4
# A decay is undone only as far as this: the largest scale factor then keeps 3% of the signal at 1.
_MOST_LOSS = 3.5
# A fall of a signal's logarithm between the first two scale factors.
_GONE_LOSS = 1.4
# A string's decay is half undone where it stands so many standard errors above zero.
_HALF_CLEAR = 3
# The model is doubted by these shares of its whole correction, and of the parabola's part in it.
_DOUBT_OF_CORRECTION, _DOUBT_OF_BEND = 0.01, 0.25
# The error that the two qubits of one gate may keep is then a third of one layer's.
_DOUBT_OF_FOLDING = 0.5
# A slope that is left bends as a mean of this times slope / γ would.
_BEND_OF_SLOPE = 2
# The signal counts as lost once what may hide in the noise is this share of all that there can be.
MOST_HIDDEN = 0.1

SIGNAL_LOST = "The noise leaves too little signal in the folded circuits to extrapolate"
NO_FIT = "No decay describes the values at the different noise scale factors"


def doubts_of_correction(
    strings: PauliStrings, coefficients: Weights, shifts: Weights, expected: ExpectedDecay
) -> np.ndarray:
    """Return the model's two doubts in each sum, given how far each string's correction moves it.

    An error that does not commute with its gate grows at only every second repeat, and so can
    leave one layer's errors uncorrected. That is doubted in each place on its own, so it averages
    out over the qubits that a sum rests on.
    """
    stakes = expected.exposures(strings).T @ abs(coefficients)
    # Where the calibration expects no error, all may be in one place.
    evenness = (norms(stakes) + 1e-300) / (stakes.sum(axis=0) + 1e-300)
    folding = _folding_share(expected) * _net_by_qubit(strings, shifts) * evenness
    total = shifts.sum(axis=0)
    return np.array([_DOUBT_OF_CORRECTION * total, np.copysign(folding, total)])


def _net_by_qubit(strings: PauliStrings, amounts: Weights) -> np.ndarray:
    """Add up the strings' amounts, letting only those cancel that lie on the same qubits."""
    support = scipy.sparse.csr_array(unpack_bits(strings.x | strings.z, strings.num_qubits))
    return abs(support.T @ scaled(1 / np.maximum(strings.weights(), 1), amounts)).sum(axis=0)


def _folding_share(expected: ExpectedDecay) -> float:
    return _DOUBT_OF_FOLDING / expected.layers if expected.layers else 0.0


def highest_rate(scale_factors: Sequence[float]) -> float:
    return _MOST_LOSS / (scale_factors[-1] - scale_factors[0])


class ZNEFit(Fit):
    """It is the whole parabola until it is `judged_on` some sums."""

    def __init__(
        self,
        scale_factors: Sequence[float],
        measured: Sequence[Measured],
        strings: PauliStrings,
        expected: ExpectedDecay,
    ) -> None:
        super().__init__(measured)
        self._scale_factors = np.array(scale_factors)
        self._strings, self._expected = strings, expected
        self._by_scale_factor = np.array([own.means for own in measured])
        values = np.array([own.values for own in measured])
        errors = np.array([_string_errors(own) for own in measured])
        rates, rate_errors = measured_rates(scale_factors, values, errors, strings, expected)
        is_read = (strings.weights() > 0) & (errors[0] > 0)
        size, highest = abs(values[0]) * is_read, highest_rate(scale_factors)
        # Undoing the decay of a string with no signal would only amplify its noise.
        # One that crosses zero has its signal at the larger scale factors.
        signal = np.maximum(((values / np.where(errors, errors, 1)) ** 2).sum(0) - len(values), 0)
        clarity = is_read * signal / (signal + _HALF_CLEAR**2)
        self._rates = np.minimum(rates, highest) * clarity
        self._allowed = (
            expected.curvature(scale_factors) * size * np.exp(self._rates) * self._rates**2
        )
        self._allowed += expected.curvature(scale_factors) * rates * self._slopes(values, errors)
        self._decayed = size * np.expm1(self._rates)
        self._most = (
            np.minimum((abs(values).max(axis=0) + errors[0]) * np.exp(np.minimum(rates, 20)), 1)
            * is_read
        )
        self._rest = np.hypot(rates - self._rates, rate_errors)
        is_gone = _is_gone(values * is_read, errors, rates * (scale_factors[1] - scale_factors[0]))
        self._most[is_gone], self._rest[is_gone] = 1, np.inf
        self._is_connected = False
        # For each sum: it bends by more than its measured noise, but its twirls can explain that.
        self._is_scattered = np.zeros(1, bool)
        self._trust_by(1.0)

    def judged_on(self, weights: Weights, *, is_connected: bool = False) -> "ZNEFit":
        """Decide how far to trust the parabola, and find any faults, for these sums."""
        line, curve = (self._weights(0, trust) for trust in (0, 1))
        fit = copy.copy(self)
        fit._is_connected = is_connected
        bend, allowed = self._bends @ weights, fit._allowed_bend(weights)
        noise = _variances(self._measured, curve - line, weights)
        coefficients = self._per_string(weights)
        # The parabola costs more shots than the line, so it counts only where it can matter.
        plausible, size = np.maximum(allowed**2, bend**2 - 4 * noise), norms(coefficients)
        plausible, all_noise = (np.sum(own / (size**2 + (size == 0))) for own in (plausible, noise))
        fit._trust_by(plausible / (plausible + all_noise or 1))

        is_lost = norms(scaled(fit._hidden, coefficients)) > MOST_HIDDEN * size
        is_unphysical = abs(fit.means) > 1.1 + 2 * _SIGNIFICANCE * fit.worst_errors
        excess = abs(bend) - (2 * allowed + 0.1 * abs(fit._shifts @ weights) + 1e-9)
        is_bent = is_unfit = excess > _SIGNIFICANCE * noise**0.5
        if is_bent.any():
            # The noise is itself measured, often on two units, which may agree by chance.
            by_twirl = [own.twirl_by_twirl() for own in self._measured]
            most_noise = np.maximum(noise, _variances(by_twirl, curve - line, weights))
            is_unfit = excess > _SIGNIFICANCE * most_noise**0.5
        is_unfit = is_unfit | ((1.0 * is_unphysical * ~self.lost) @ abs(weights) > 0)
        fit._is_scattered = np.ravel(is_bent & ~is_unfit & ~is_lost)
        fit.faults = np.select([is_lost, is_unfit], [SIGNAL_LOST, NO_FIT], "").ravel().tolist()
        return fit

    def _slopes(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """Return how steep each string clearly is once its decay is undone: paths cancel in it."""
        undamping = np.exp(np.outer(self._scale_factors[:2], self._rates))
        (rise,), noise = np.diff(values[:2] * undamping, axis=0), (errors[:2] * undamping) ** 2
        clear = np.sqrt(np.maximum(rise**2 - 4 * noise.sum(axis=0), 0))
        return _BEND_OF_SLOPE * clear / (self._scale_factors[1] - self._scale_factors[0])

    def _trust_by(self, trust: float) -> None:
        self._trust = trust * (len(self._scale_factors) > 2)
        self._coefficients = self._weights(0, self._trust)
        self.means = self.means_at(0)
        # What a string may be off by, for the part of its decay that is not undone.
        line, curve = polynomial_weights(self._scale_factors.tolist(), 0)
        left = np.exp(-np.outer(self._scale_factors, self._rest))
        self._hidden = self._most * abs(1 - (line + self._trust * (curve - line)) @ left)
        self._shifts = self.means - self._by_scale_factor[0]
        self._bends = ((self._weights(0, 1) - self._weights(0, 0)) * self._by_scale_factor).sum(0)

    def about(self, number: int) -> "ZNEFit":
        fit = copy.copy(self)
        fit.faults, fit._is_scattered = [self.faults[number]], self._is_scattered[[number]]
        return fit

    def means_at(self, scale_factor: float) -> np.ndarray:
        return (self._weights(scale_factor, self._trust) * self._by_scale_factor).sum(axis=0)

    def weighted_sum(self, weights: np.ndarray) -> WeightedSum:
        total = super().weighted_sum(weights)
        if any(self.faults):
            reach = abs(self._per_string(weights)).sum()
            total = dataclasses.replace(total, most_bias=abs(total.value) + reach)
        (doubt,) = self._doubts(scipy.sparse.csr_array(weights[:, None]), Products(1, full=False))
        return dataclasses.replace(total, model_variance=float(doubt))

    def products(self, weights: Weights, wanted: Products) -> np.ndarray:
        return super().products(weights, wanted) + self._doubts(weights, wanted)

    def _doubts(self, weights: Weights, wanted: Products) -> np.ndarray:
        coefficients, shift = self._per_string(weights), self._shifts @ weights
        is_faulty = np.broadcast_to(np.array(self.faults) != "", np.shape(shift))
        # A line misses all sums in the direction of their values, but not by equal shares.
        missed = (1 - self._trust) * self._allowed_bend(weights) / np.sqrt(2)
        shifts = self._per_string(scaled(self._shifts, weights))
        # A bend that the measured noise cannot explain is the best guess of the true noise.
        doubted = np.where(self._is_scattered, 1, _DOUBT_OF_BEND * self._trust)
        common = [
            *doubts_of_correction(self._strings, coefficients, shifts, self._expected),
            doubted * (self._bends @ weights),
            np.copysign(missed, self.means @ weights),
            is_faulty * shift,
        ]
        return (
            wanted.of(np.array(common))
            + wanted.of_separate(missed)
            + wanted.of(scaled(self._hidden, coefficients))
            # After a fault, nothing is known but that no string exceeds 1.
            + wanted.of(scaled(is_faulty / 2, coefficients.T).T)
        )

    @property
    def model_errors(self) -> np.ndarray:
        """For each reading alone, where no other string's error cancels its own."""
        share = _DOUBT_OF_BEND * self._trust + 1 - self._trust
        doubted = np.hypot(_DOUBT_OF_CORRECTION, _folding_share(self._expected))
        doubts = [share * self._allowed, doubted * self._decayed, self._hidden]
        errors = np.linalg.norm(doubts, axis=0)[self.readings.string]
        return np.hypot(errors, self._is_scattered.any() * self._bends) + any(self.faults) / 2

    def _per_string(self, weights: Weights) -> Weights:
        return summed(self.readings.string, self.readings.num_strings, weights)

    def _weights(self, at: float, trust: float) -> np.ndarray:
        """Return (scale factors, readings): what each counts toward the value at another."""
        line, curve = polynomial_weights(self._scale_factors.tolist(), at)
        undamping = np.exp(np.outer(self._scale_factors - at, self._rates))
        return ((line + trust * (curve - line))[:, None] * undamping)[:, self.readings.string]

    def _allowed_bend(self, weights: Weights) -> np.ndarray:
        """Return how far a straight fit may be off, given how fast the strings decay."""
        allowed = self._allowed @ abs(self._per_string(weights))
        if not self._is_connected:
            return allowed
        # A product bends as its two terms do together, which is half of what its rate suggests.
        # So that part cancels between them, as far as their shifts do.
        shifts = self._per_string(scaled(self._shifts, weights))
        return (
            allowed / 2 * _net_by_qubit(self._strings, shifts) / (abs(shifts).sum(axis=0) + 1e-300)
        )


def _variances(
    measured: Sequence[Measured], coefficients: np.ndarray, weights: Weights
) -> np.ndarray:
    terms = terms_of(measured, coefficients, weights)
    if weights.ndim == 1:
        return np.array(sum_over(terms).variance)
    return products_over(terms, Products(weights.shape[1], full=False))


def _is_gone(values: np.ndarray, errors: np.ndarray, losses: np.ndarray) -> np.ndarray:
    """Find the strings that decay to nothing by the second scale factor, at a rate with no limit.

    One that merely crosses zero there is told apart by the others, which then keep their signal.
    """
    is_clear = abs(values) > _SIGNIFICANCE * errors
    first, second = values[:2, is_clear[0]]
    all_fade = first @ second < np.exp(-_GONE_LOSS) * (first @ first)
    return is_clear[0] & ~is_clear[1] & (all_fade | (losses > _GONE_LOSS))


def _string_errors(measured: Measured) -> np.ndarray:
    readings = measured.readings
    share = measured.shots[readings.circuit] / np.maximum(measured.hits, 1)[readings.string]
    return np.sqrt(readings.per_string((share * measured.worst_errors) ** 2))
