"""The fit of zero-noise extrapolation (ZNE), reading by reading. docs/method.md has the model.

A reading has the mean m(λ) at the noise scale factor λ, and its string decays as exp(−γλ). That is
divided out, and a polynomial carries the nearly constant rest to any factor x, usually 0:

    m(x) = Σ_λ [line_λ(x) + t · (curve_λ(x) − line_λ(x))] · exp(γ(λ − x)) · m(λ)

The line goes through the outer two points, the curve through all, and t is the trust in the curve.
These are fixed weights, so errors carry through as for any sum of readings, and hardly depend on γ.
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


class Decays:
    """What the data say of each string's decay, whichever sums are wanted of them.

    With v(λ) a string's value, r its measured rate and κ as in `ExpectedDecay.curvature`:

        signal       s = Σ_λ (v(λ)² / error(λ)² − 1), or 0 if that is negative
        rate undone  γ = min(r, highest rate) · s / (s + _HALF_CLEAR²)
        rate left    ρ = √((r − γ)² + error(r)²)

    Attributes:
        allowed: How far a line may be off: κ · (|v(1)| exp(γ) γ² + r · the slope that is left).
        decayed: What undoing the decay adds: |v(1)| (exp(γ) − 1).
        bends: For each reading, m(0) by the curve less m(0) by the line.
    """

    def __init__(
        self,
        scale_factors: Sequence[float],
        measured: Sequence[Measured],
        strings: PauliStrings,
        expected: ExpectedDecay,
    ) -> None:
        self.scale_factors, self.measured = np.array(scale_factors), measured
        self.strings, self.expected = strings, expected
        self._means = np.array([at_scale.means for at_scale in measured])
        values = np.array([at_scale.values for at_scale in measured])
        errors = np.array([_string_errors(at_scale) for at_scale in measured])
        rates, rate_errors = measured_rates(scale_factors, values, errors, strings, expected)
        is_read = (strings.weights() > 0) & (errors[0] > 0)
        # Undoing the decay of a string with no signal would only amplify its noise.
        # One that crosses zero has its signal at the larger scale factors.
        signal = np.maximum(((values / np.where(errors, errors, 1)) ** 2).sum(0) - len(values), 0)
        clarity = is_read * signal / (signal + _HALF_CLEAR**2)
        self._rates = np.minimum(rates, highest_rate(scale_factors)) * clarity
        size, curvature = abs(values[0]) * is_read, expected.curvature(scale_factors)
        self.allowed = curvature * size * np.exp(self._rates) * self._rates**2
        self.allowed += curvature * rates * self._slopes(values, errors)
        self.decayed = size * np.expm1(self._rates)
        self.bends = ((self.weights(0, 1) - self.weights(0, 0)) * self._means).sum(axis=0)
        noiseless = (abs(values).max(axis=0) + errors[0]) * np.exp(np.minimum(rates, 20))
        is_gone = _is_gone(values * is_read, errors, rates * (scale_factors[1] - scale_factors[0]))
        self._largest = np.where(is_gone, 1, np.minimum(noiseless, 1) * is_read)
        self._rates_left = np.where(is_gone, np.inf, np.hypot(rates - self._rates, rate_errors))

    def weights(self, at: float, trust: float) -> np.ndarray:
        """Return (scale factors, readings): the weight of each m(λ) in m(at)."""
        undamping = np.exp(np.outer(self.scale_factors - at, self._rates))
        by_string = self._polynomial(at, trust)[:, None] * undamping
        return by_string[:, self.measured[0].readings.string]

    def means_at(self, at: float, trust: float) -> np.ndarray:
        return (self.weights(at, trust) * self._means).sum(axis=0)

    def hidden(self, trust: float) -> np.ndarray:
        """Return what each string may be off by: its largest v(0), times the error on exp(−ρλ)."""
        left = np.exp(-np.outer(self.scale_factors, self._rates_left))
        return self._largest * abs(1 - self._polynomial(0, trust) @ left)

    def _polynomial(self, at: float, trust: float) -> np.ndarray:
        line, curve = polynomial_weights(self.scale_factors.tolist(), at)
        return line + trust * (curve - line)

    def _slopes(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """Return how steep each string clearly is once its decay is undone: paths cancel in it."""
        undamping = np.exp(np.outer(self.scale_factors[:2], self._rates))
        (rise,), noise = np.diff(values[:2] * undamping, axis=0), (errors[:2] * undamping) ** 2
        clear = np.sqrt(np.maximum(rise**2 - 4 * noise.sum(axis=0), 0))
        return _BEND_OF_SLOPE * clear / (self.scale_factors[1] - self.scale_factors[0])


class DecayFit(Fit):
    """The means at zero noise for one trust t in the curve, with the doubts in that model.

    Attributes:
        shifts: For each reading, m(0) − m(1).
        is_scattered: For each sum: it bends beyond its measured noise, but twirls can explain that.
    """

    def __init__(self, decays: Decays, trust: float, *, is_connected: bool = False) -> None:
        super().__init__(decays.measured)
        self._decays, self._is_connected = decays, is_connected
        self._trust = trust if len(decays.scale_factors) > 2 else 0.0
        self._coefficients, self.means = decays.weights(0, self._trust), self.means_at(0)
        self.shifts, self.hidden = self.means - decays.measured[0].means, decays.hidden(self._trust)
        self.is_scattered = np.zeros(1, bool)

    def judged_on(self, weights: Weights, *, is_connected: bool = False) -> "DecayFit":
        """Decide how far to trust the curve, and find any faults, for these sums.

        The curve costs more shots than the line, so it counts only where it can matter. With
        `noise` the variance of a sum's bend, and each sum in units of its size,

            t = Σ b² / (Σ b² + Σ noise),  where b² = max(allowed², bend² − 4 · noise)
        """
        decays, coefficients = self._decays, self._per_string(weights)
        bending = decays.weights(0, 1) - decays.weights(0, 0)
        bend, allowed = decays.bends @ weights, self._allowed_bend(weights, is_connected)
        noise, size = _variances(self._measured, bending, weights), norms(coefficients)
        units = size**2 + (size == 0)
        plausible = np.sum(np.maximum(allowed**2, bend**2 - 4 * noise) / units)
        trust = plausible / (plausible + np.sum(noise / units) or 1)
        fit = DecayFit(decays, trust, is_connected=is_connected)

        is_lost = norms(scaled(fit.hidden, coefficients)) > MOST_HIDDEN * size
        is_unphysical = abs(fit.means) > 1.1 + 2 * _SIGNIFICANCE * fit.worst_errors
        excess = abs(bend) - (2 * allowed + 0.1 * abs(fit.shifts @ weights) + 1e-9)
        is_bent = is_unfit = excess > _SIGNIFICANCE * noise**0.5
        if is_bent.any():
            # The noise is itself measured, often on two units, which may agree by chance.
            by_twirl = [at_scale.twirl_by_twirl() for at_scale in self._measured]
            most_noise = np.maximum(noise, _variances(by_twirl, bending, weights))
            is_unfit = excess > _SIGNIFICANCE * most_noise**0.5
        is_unfit = is_unfit | ((1.0 * is_unphysical * ~self.lost) @ abs(weights) > 0)
        fit.is_scattered = np.ravel(is_bent & ~is_unfit & ~is_lost)
        fit.faults = np.select([is_lost, is_unfit], [SIGNAL_LOST, NO_FIT], "").ravel().tolist()
        return fit

    def about(self, number: int) -> "DecayFit":
        fit = copy.copy(self)
        fit.faults, fit.is_scattered = [self.faults[number]], self.is_scattered[[number]]
        return fit

    def means_at(self, scale_factor: float) -> np.ndarray:
        return self._decays.means_at(scale_factor, self._trust)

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
        """Return the model's variance. For a sum with no fault, and c its strings' coefficients:

        Σ doubts_of_correction² + (_DOUBT_OF_BEND t bend)² + ((1 − t) allowed)² + Σ (c hidden)²
        """
        decays, coefficients, shift = self._decays, self._per_string(weights), self.shifts @ weights
        is_faulty = np.broadcast_to(np.array(self.faults) != "", np.shape(shift))
        # A line misses all sums in the direction of their values, but not by equal shares.
        missed = (1 - self._trust) * self._allowed_bend(weights, self._is_connected) / np.sqrt(2)
        shifts = self._per_string(scaled(self.shifts, weights))
        # A bend that the measured noise cannot explain is the best guess of the true noise.
        doubted = np.where(self.is_scattered, 1, _DOUBT_OF_BEND * self._trust)
        common = [
            *doubts_of_correction(decays.strings, coefficients, shifts, decays.expected),
            doubted * (decays.bends @ weights),
            np.copysign(missed, self.means @ weights),
            is_faulty * shift,
        ]
        return (
            wanted.of(np.array(common))
            + wanted.of_separate(missed)
            + wanted.of(scaled(self.hidden, coefficients))
            # After a fault, nothing is known but that no string exceeds 1.
            + wanted.of(scaled(is_faulty / 2, coefficients.T).T)
        )

    @property
    def model_errors(self) -> np.ndarray:
        """For each reading alone, where no other string's error cancels its own."""
        decays, share = self._decays, _DOUBT_OF_BEND * self._trust + 1 - self._trust
        doubted = np.hypot(_DOUBT_OF_CORRECTION, _folding_share(decays.expected))
        doubts = [share * decays.allowed, doubted * decays.decayed, self.hidden]
        errors = np.linalg.norm(doubts, axis=0)[self.readings.string]
        if self.is_scattered.any():
            errors = np.hypot(errors, decays.bends)
        return errors + 0.5 if any(self.faults) else errors

    def _per_string(self, weights: Weights) -> Weights:
        return summed(self.readings.string, self.readings.num_strings, weights)

    def _allowed_bend(self, weights: Weights, is_connected: bool) -> np.ndarray:
        """Return how far a straight fit of each sum may be off: Σ |c| · allowed."""
        allowed = self._decays.allowed @ abs(self._per_string(weights))
        if not is_connected:
            return allowed
        # A product bends as its two terms do together, which is half of what its rate suggests.
        # So that part cancels between them, as far as their shifts do.
        shifts = self._per_string(scaled(self.shifts, weights))
        net = _net_by_qubit(self._decays.strings, shifts)
        return allowed / 2 * net / (abs(shifts).sum(axis=0) + 1e-300)


class ZNEFit(DecayFit):
    """The fit before it is `judged_on` any sums, which trusts the whole curve."""

    def __init__(
        self,
        scale_factors: Sequence[float],
        measured: Sequence[Measured],
        strings: PauliStrings,
        expected: ExpectedDecay,
    ) -> None:
        super().__init__(Decays(scale_factors, measured, strings, expected), trust=1.0)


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
