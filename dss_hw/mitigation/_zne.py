"""Zero-noise extrapolation (ZNE): Temme, Bravyi and Gambetta, arXiv:1612.02058.

At the noise scale factor λ the two-qubit layers are folded, to run λ times on average, and a string
decays about as exp(−γλ). This file chooses the scale factors, and `_zne_fit.py` fits them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dss_hw._errors import InputError
from dss_hw.devices._capacity import Limits
from dss_hw.devices._layers import Layers
from dss_hw.mitigation._decay import ExpectedDecay
from dss_hw.planning._plan_data import PlanData

ScaleFactors = tuple[float, ...]

WHOLE_FOLDS: ScaleFactors = (1, 3, 5)
# A unit of a twirled preparation: see `preparation_twirls`.
UNIT_CIRCUITS = 4
# The largest scale factor is chosen to lose this much more of the signal's logarithm than 1 does.
_BEST_LOSS = 1.8
# Scale factors closer together than this would amplify every error over sixtyfold.
_LEAST_TOP = 1.5
# Even a scale factor that the fit hardly needs gets this share, since it is the fit's check.
_LEAST_SHARE = 0.12


def scale_factors_for(layers: Layers, rate: float, limits: Limits) -> ScaleFactors:
    """Choose by the expected decay, and by the device's limit on a circuit's length."""
    if not (count := len(layers.layers)):
        return WHOLE_FOLDS
    # A fold runs one layer twice more, and the longest layers may be the ones that are drawn.
    fitting = sum(
        layers.moments_at(top) <= limits.preparation_moments
        and layers.nanos_at(top) <= limits.preparation_nanos
        for top in 1 + 2 * np.arange(1, 2 * count + 1) / count
    )
    least = max(math.ceil(count * (_LEAST_TOP - 1) / 2), 1)
    if fitting < least:
        raise InputError(
            f"To extrapolate, the preparation's {count:,} layers must be folded to a noise scale "
            f"factor of at least {_LEAST_TOP}, and the limit on a circuit's length allows "
            f"{1 + 2 * fitting / count:.2g}. Shorten the circuit."
        )
    wanted = count * max(_BEST_LOSS / max(rate, 1e-9), 2 * (_LEAST_TOP - 1)) / 2
    folds = min(max(round(wanted), 2), fitting)
    if folds == 2 * count:
        return WHOLE_FOLDS
    # Where the signal falls fast, the middle point says more if it is nearer the first.
    shares = (2 * fold / count for fold in sorted({0, round(folds / 3), folds}))
    return tuple(1 + (int(share) if share.is_integer() else share) for share in shares)


def polynomial_weights(scale_factors: Sequence[float], at: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights of a line through the outer two points, and of a curve through all."""
    line = np.zeros(len(scale_factors))
    line[-1] = (at - scale_factors[0]) / (scale_factors[-1] - scale_factors[0])
    line[0] = 1 - line[-1]
    powers = np.vander(scale_factors, increasing=True).T
    return line, np.linalg.solve(powers, at ** np.arange(len(scale_factors)))


@dataclass(frozen=True, eq=False)
class Split:
    """How a run's shots are divided among its noise scale factors.

    Attributes:
        shares: Of the shots, for each scale factor.
        amplification: About the extrapolated value's error over that of the same shots unfolded.
    """

    shares: np.ndarray
    amplification: float

    @classmethod
    def of(
        cls, plan: PlanData, scale_factors: ScaleFactors, decay: ExpectedDecay, costs: np.ndarray
    ) -> "Split":
        """Share the shots by their weight in the expected fit, over the root of their cost."""
        shared, scales = plan.shared, np.array(scale_factors)
        sizes = abs(shared.coefficients(plan.reported.start))
        rates = np.minimum(decay.rates(shared.strings), _BEST_LOSS / (scales[-1] - 1))
        signal = sizes * (0.5 if plan.means is None else abs(plan.means))
        if plan.pairs is not None:  # In connected correlators, the bends of products mostly cancel.
            signal = sizes * (shared.coefficients(0) != 0)
        rate = float(np.average(rates, weights=sizes**2 + 1e-300))
        bend = decay.curvature(scale_factors) * float(signal @ rates**2)
        trust = bend**2 / (bend**2 + (2.5 * plan.hedged_error) ** 2 + 1e-300)
        line, curve = polynomial_weights(scale_factors, 0)
        weights = abs(line + trust * (curve - line)) * np.exp(rate * scales)
        # Noise also widens the spread of each shot and of each twirl, by about this much.
        shares = weights * scales ** (min(rate, 0.15) * 2) / np.sqrt(costs)
        shares = np.maximum(shares / shares.sum(), _LEAST_SHARE)
        shares /= shares.sum()
        return cls(shares, float(np.sqrt((weights**2 / shares).sum())))
