"""What speaks against a training's answer. A fit that is lost also expects to gain nothing."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from dss_hw._display import first_few, with_error
from dss_hw.analysis._estimate import Estimate, mean_of
from dss_hw.circuits._symbols import Point
from dss_hw.experiments._analysis_settings import AnalysisSettings
from dss_hw.training._ansatz import Ansatz
from dss_hw.training._energies import TermGroup
from dss_hw.training._journal import Ending
from dss_hw.training._surrogate import Surrogate

# In units of the observable's size. Twirls and drift scatter a point by some hundredths.
_MOST_SCATTER = 0.15
# In radians.
_EDGE = 0.02
_SIGNIFICANT, _ROUNDING = 4, 1e-6
# Training twirls the circuit and the estimate may not, so their energies may part by this share.
_TWIRLING = 0.1


def doubts_about(surrogate: Surrogate, ansatz: Ansatz, answer: Point) -> list[str]:
    """Return the reasons not to believe the fit."""
    kernel = surrogate.kernel
    if kernel.scatter + kernel.drift > _MOST_SCATTER**2:
        return [
            "The training has not converged: its fit is lost, since the energies scatter far more "
            "than shots explain. Check that the angles are smooth in the symbols and that the "
            "processor is steady, or start elsewhere."
        ]
    means, signs = surrogate.means(surrogate.measured), np.array([1, -1])
    extremes = surrogate.measured[[means.argmax(), means.argmin()]]
    variance = max(signs @ surrogate.covariance(extremes) @ signs, 0)
    if np.ptp(means) <= _SIGNIFICANT * math.sqrt(variance) + _ROUNDING:
        return [
            "The training has not converged: the energy was much the same at all of its points, "
            "so this may be a plateau and no minimum. Start elsewhere, or give more seconds."
        ]
    room = abs(ansatz.bounds - ansatz.position(answer)[:, None]).min(axis=1)
    if stopped := list(itertools.compress(ansatz.names, room < _EDGE)):
        return [
            f"The training has not converged: it stopped with {first_few(stopped)} at the edge of "
            "the values for which the gates are defined. To pass that edge, make the angle itself "
            "the symbol."
        ]
    if level := ansatz.saturated(answer):
        return [
            "The training has not converged: it stopped where the gates hardly depend on "
            f"{first_few(level)}. Start where they do, or make the angle itself the symbol."
        ]
    return []


def untrained(ansatz: Ansatz, parts: Sequence[TermGroup]) -> list[str]:
    """Return a note that names any symbols which had no effect."""
    matters = np.any([part.symbols for part in parts], axis=0)
    trained = set(itertools.compress(ansatz.names, matters))
    if idle := sorted({*ansatz.gates.names} - trained):
        return [f"Not trained, for want of any effect on the energy: {first_few(idle, 12)}."]
    return []


def unimproved(gain: float, to_gain: float) -> list[str]:
    """Return a note if the fit's gain over the start is no more than noise would show.

    Noise in the gradient leaves the answer `to_gain` above the true minimum, and puts the fit's
    minimum as far below it. So the fit can overstate the gain by twice that (Akaike).
    """
    if gain >= 2 * to_gain:
        return []
    return [
        f"The start may be as good or better: the final fit gains {max(gain, 0):.2g} on it, and "
        f"noise alone can show {2 * to_gain:.2g}. Estimate both to choose, or give more seconds."
    ]


def disagreement(ending: Ending, estimate: Estimate) -> list[str]:
    """Return a reason for doubt if the final estimate contradicts the fit."""
    if _agrees(ending, estimate):
        return []
    # Training discards no shots, so it is held to an estimate that keeps them all.
    unselected = AnalysisSettings().estimate(estimate.dataset)
    if _agrees(ending, unselected):
        return []
    return [
        "The training has not converged: its fit expected "
        f"{with_error(ending.energy, ending.stderr)} at these parameters, but the final estimate "
        f"measured {with_error(*without_zne(unselected))}. The estimate stands. Either the fit is "
        "wrong, or the processor has drifted or has large coherent errors."
    ]


def without_zne(estimate: Estimate) -> tuple[float, float]:
    """Return the value and its standard error. ZNE makes the training no better."""
    if points := mean_of(estimate).profile.points:
        _, value, stderr = points[0]
        return value, stderr
    return estimate.value, estimate.stderr


def _agrees(ending: Ending, estimate: Estimate) -> bool:
    operator, (value, stderr) = mean_of(estimate).operator, without_zne(estimate)
    size = max(math.hypot(*operator.coefficients), abs(value - operator.constant))
    allowed = _SIGNIFICANT * math.hypot(stderr, ending.stderr) + _TWIRLING * size
    return abs(value - ending.energy) <= allowed
