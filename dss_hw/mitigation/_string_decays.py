"""The model of zero-noise extrapolation (ZNE), string by string. docs/method.md explains it.

A string has the value v(λ) at the noise scale factor λ, and decays about as exp(−γλ). That is
divided out, and a polynomial carries the nearly constant rest to any factor x, usually 0:

    v(x) = Σ_λ [line_λ(x) + t · (curve_λ(x) − line_λ(x))] · exp(γ(λ − x)) · v(λ)

The line goes through the outer two points, the curve through all, and t is the trust in the curve.
These are fixed weights, so errors carry through as for any sum, and hardly depend on γ.
"""

from collections.abc import Sequence

import numpy as np

from dss_hw.mitigation._decay import ExpectedDecay, measured_rates
from dss_hw.mitigation._measured import Measured
from dss_hw.mitigation._zne import polynomial_weights
from dss_hw.observables._strings import PauliStrings

SIGNIFICANCE = 4
# The model is doubted by this share of the curve's part in the correction.
DOUBT_OF_BEND = 0.25
# A decay is undone only as far as this: the largest scale factor then keeps 3% of the signal at 1.
_MOST_LOSS = 3.5
# A fall of a signal's logarithm between the first two scale factors.
_GONE_LOSS = 1.4
# A string's decay is half undone where it stands so many standard errors above zero.
_HALF_CLEAR = 3
# A slope that is left bends as a mean of this times slope / γ would.
_BEND_OF_SLOPE = 2
# A decay is missing where it is below this share of what the calibration predicts.
_MISSING = 0.05


def highest_rate(scale_factors: Sequence[float]) -> float:
    return _MOST_LOSS / (scale_factors[-1] - scale_factors[0])


def clarity_of(signal: np.ndarray) -> np.ndarray:
    """Turn a squared signal, in standard errors, into a share between 0 and 1."""
    return signal.clip(0) / (signal.clip(0) + _HALF_CLEAR**2)


class Decays:
    """What the data say of each string's decay, whichever sums are wanted of them.

    With v(λ) a string's value, r its measured rate and κ as in `ExpectedDecay.curvature`:

        signal       s = Σ_λ (v(λ)² / error(λ)² − 1), or 0 if that is negative
        rate undone  γ = min(r, highest rate) · s / (s + _HALF_CLEAR²)
        rate left    ρ = √((r − γ)² + error(r)²)

    Attributes:
        allowed: How far a line may be off: κ · (|v(1)| exp(γ) γ² + r · the slope that is left).
    """

    def __init__(
        self,
        scale_factors: Sequence[float],
        values: np.ndarray,
        errors: np.ndarray,
        strings: PauliStrings,
        expected: ExpectedDecay,
        undone: float = 1,
    ) -> None:
        """The values and errors are (scale factors, strings). `undone` is a further factor on γ."""
        self.scale_factors, self.values, self.errors = np.array(scale_factors), values, errors
        self.strings, self.expected = strings, expected
        rates, rate_errors = measured_rates(scale_factors, values, errors, strings, expected)
        is_read = (strings.weights() > 0) & (errors[0] > 0)
        # Undoing the decay of a string with no signal would only amplify its noise.
        # One that crosses zero has its signal at the larger scale factors.
        squares = ((values / np.where(errors, errors, 1)) ** 2).sum(0)
        clarity = undone * is_read * clarity_of(squares - len(values))
        self._rates = np.minimum(rates, highest_rate(scale_factors)) * clarity
        size, curvature = abs(values[0]) * is_read, expected.curvature(scale_factors)
        self.allowed = curvature * size * np.exp(self._rates) * self._rates**2
        self.allowed += curvature * rates * self._slopes(values, errors)
        noiseless = (abs(values).max(axis=0) + errors[0]) * np.exp(np.minimum(rates, 20))
        is_gone = _is_gone(values * is_read, errors, rates * (scale_factors[1] - scale_factors[0]))
        self._largest = np.where(is_gone, 1, np.minimum(noiseless, 1) * is_read)
        self._rates_left = np.where(is_gone, np.inf, np.hypot(rates - self._rates, rate_errors))

    def weights(self, at: float, trust: float) -> np.ndarray:
        """Return (scale factors, strings): the weight of each v(λ) in v(at)."""
        undamping = np.exp(np.outer(self.scale_factors - at, self._rates))
        return self._polynomial(at, trust)[:, None] * undamping

    def values_at(self, at: float, trust: float) -> np.ndarray:
        return (self.weights(at, trust) * self.values).sum(axis=0)

    def errors_at(self, at: float, trust: float) -> np.ndarray:
        return np.linalg.norm(self.weights(at, trust) * self.errors, axis=0)

    @property
    def is_missing(self) -> bool:
        """Whether the strings clearly lack the decay that the calibration predicts."""
        first, last = self.values[[0, -1]]
        is_clear = (abs(first) > SIGNIFICANCE * self.errors[0]) & (self.strings.weights() > 0)
        weights, span = first * is_clear, np.ptp(self.scale_factors)
        predicted = weights @ (first * -np.expm1(-span * self.expected.rates(self.strings)))
        seen, noise = weights @ (first - last), 3 * np.linalg.norm(weights * self.errors[[0, -1]])
        return bool(abs(seen) < _MISSING * predicted + noise and seen + noise < predicted / 2)

    def doubts(self, trust: float) -> np.ndarray:
        """Return what the polynomial may miss of each string."""
        return (DOUBT_OF_BEND * trust + 1 - trust) * self.allowed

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


def _is_gone(values: np.ndarray, errors: np.ndarray, losses: np.ndarray) -> np.ndarray:
    """Find the strings that decay to nothing by the second scale factor, at a rate with no limit.

    One that merely crosses zero there is told apart by the others, which then keep their signal.
    """
    is_clear = abs(values) > SIGNIFICANCE * errors
    first, second = values[:2, is_clear[0]]
    all_fade = first @ second < np.exp(-_GONE_LOSS) * (first @ first)
    return is_clear[0] & ~is_clear[1] & (all_fade | (losses > _GONE_LOSS))


def trust_in_curve(
    allowed: np.ndarray, bend: np.ndarray, noise: np.ndarray, size: np.ndarray
) -> float:
    """The curve costs more shots than the line, so it counts only where it can matter.

    With `noise` the variance of a sum's bend, and each sum in units of its size,

        t = Σ b² / (Σ b² + Σ noise),  where b² = max(allowed², bend² − 4 · noise)
    """
    units = size**2 + (size == 0)
    plausible = np.sum(np.maximum(allowed**2, bend**2 - 4 * noise) / units)
    return float(plausible / (plausible + np.sum(noise / units) or 1))


def decays_of(
    scale_factors: Sequence[float],
    measured: Sequence[Measured],
    strings: PauliStrings,
    expected: ExpectedDecay,
) -> Decays:
    values = np.array([at_scale.values for at_scale in measured])
    errors = np.array([at_scale.worst_string_errors for at_scale in measured])
    return Decays(scale_factors, values, errors, strings, expected)
