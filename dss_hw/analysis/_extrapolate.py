"""`extrapolate`: the fit of ZNE, on means that were measured elsewhere."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.stats
from numpy.typing import ArrayLike

from dss_hw._display import Row, Summarized, first_few, with_error
from dss_hw._errors import InputError
from dss_hw.mitigation._decay import ExpectedDecay
from dss_hw.mitigation._miss import USUAL_OFFSET, Miss
from dss_hw.mitigation._string_decays import (
    DOUBT_OF_BEND,
    SIGNIFICANCE,
    Decays,
    clarity_of,
    trust_in_curve,
)
from dss_hw.mitigation._zne_fit import MOST_HIDDEN, NO_FIT, SIGNAL_LOST
from dss_hw.observables._strings import PauliStrings


@dataclass(frozen=True, eq=False, repr=False)
class Extrapolation(Summarized):
    """Means at zero noise.

    Attributes:
        values, stderr: An array with one for each observable.
        notes: Warnings to read before you publish.
    """

    values: np.ndarray
    stderr: np.ndarray
    notes: tuple[str, ...]

    def _rows(self) -> list[Row]:
        values = first_few(list(map(with_error, self.values, self.stderr)), 5)
        return [("At zero noise", values), *(("Note", note) for note in self.notes)]


def extrapolate(scale_factors: ArrayLike, values: ArrayLike, stderr: ArrayLike) -> Extrapolation:
    """Extrapolate means to zero noise, by the fit that runs use. Each must truly lie within ±1.

    Args:
        scale_factors: Two or more different ones, by which the noise was amplified.
        values, stderr: Arrays of shape (scale factors, observables), or one list for a lone mean.
            Give all the observables of one circuit together, since weak ones borrow their decay
            rate from strong ones.

    >>> fit = dss_hw.extrapolate([1, 3, 5], [0.45, 0.365, 0.295], [0.001] * 3)
    >>> fit.values.round(2).tolist(), fit.stderr.round(2).tolist()
    ([0.5], [0.01])
    """
    scales, means, errors = _checked(scale_factors, values, stderr)
    count, scales = means.shape[1], scales / scales[0]
    # Each mean stands for a string on one and the same qubit, which decays as one exponential.
    expected = ExpectedDecay(np.array([_common_rate(scales, means, errors) / 2]), is_clifford=True)
    strings = PauliStrings.from_codes(np.full((count, 1), 3, np.uint8))
    # A run chooses scale factors at which signal is left. Where the last has none, undoing the
    # decay would only amplify its noise.
    undone = float(clarity_of(np.mean((means[-1] / errors[-1]) ** 2) - 1))
    decays = Decays(scales.tolist(), means, errors, strings, expected, undone)
    bending = decays.weights(0, 1) - decays.weights(0, 0)
    bends, noise = (bending * means).sum(axis=0), ((bending * errors) ** 2).sum(axis=0)
    is_bent = len(scales) > 2 and np.mean(bends**2 / noise) > SIGNIFICANCE**2
    trust = trust_in_curve(decays.allowed, bends, noise, np.ones(count)) if is_bent else 0
    fitted, hidden = decays.values_at(0, trust), decays.hidden(trust)
    # What may be hidden is a limit, and any amount up to it is taken to be as likely.
    usual_miss = USUAL_OFFSET * (fitted - means[0])
    doubts = [hidden / math.sqrt(3), usual_miss, DOUBT_OF_BEND * trust * bends]
    spread = np.linalg.norm([decays.errors_at(0, trust), *doubts], axis=0)
    notes = [str(Miss())]
    if lost := np.flatnonzero(hidden > MOST_HIDDEN).tolist():
        notes.append(f"{SIGNAL_LOST}, for the observables {first_few(lost)}.")
    # A sound decay bends by less than the line corrects.
    excess = abs(bends) - abs(decays.values_at(0, 0) - means[0]) - MOST_HIDDEN
    is_unfit = (abs(fitted) > 1 + SIGNIFICANCE * spread) | (excess > SIGNIFICANCE * noise**0.5)
    if unfit := np.flatnonzero(is_unfit).tolist():
        notes.append(f"{NO_FIT}, for the observables {first_few(unfit)}.")
    # The truth is within ±1, so the error is that of a Gaussian which is cut there.
    nearest = fitted.clip(-1, 1)
    cut = scipy.stats.truncnorm((-1 - fitted) / spread, (1 - fitted) / spread, fitted, spread)
    with np.errstate(invalid="ignore"):
        error = np.where(is_unfit, 1, np.hypot(cut.std(), cut.mean() - nearest))
    return Extrapolation(nearest, error, tuple(notes))


def _common_rate(scales: np.ndarray, means: np.ndarray, errors: np.ndarray) -> float:
    """Return the rate at which all means decay together, or about 0 if they are only noise."""
    (first, last), noise = means[[0, -1]], 9 * errors[0] @ errors[0]
    kept = (first @ last + noise) / (first @ first + noise)
    return -math.log(min(max(kept, 0.01), 1)) / (scales[-1] - 1)


def _checked(scale_factors: ArrayLike, values: ArrayLike, stderr: ArrayLike) -> list[np.ndarray]:
    """Return arrays in the order of the scale factors."""
    try:
        scales = np.array(scale_factors, float)
        means, errors = np.array(values, float), np.array(stderr, float)
    except (TypeError, ValueError):
        raise InputError(
            "scale_factors, values and stderr must be arrays of real numbers."
        ) from None
    are_distinct = scales.ndim == 1 and 1 < len(set(scales)) == len(scales)
    if not (are_distinct and scales.min() > 0 and scales.max() < math.inf):
        raise InputError(
            f"scale_factors must be two or more different numbers above 0, not "
            f"{scale_factors!r:.80}."
        )
    has_a_row_each = means.ndim in (1, 2) and len(means) == len(scales)
    if not (has_a_row_each and means.size and errors.shape in (means.shape, ())):
        raise InputError(
            f"values and stderr must both have the shape ({len(scales)}, observables), with a row "
            f"for each scale factor, not {means.shape} and {errors.shape}."
        )
    if not (np.isfinite(means) & np.isfinite(errors) & (errors >= 0)).all():
        raise InputError(
            "values must be finite, and stderr finite and not negative. Leave out the others."
        )
    if (abs(means) > 1.1 + SIGNIFICANCE * errors).any():
        raise InputError(
            f"A value of {abs(means).max():.3g} is not within ±1. Give each Pauli string's mean, "
            "or divide a sum by the sum of its coefficients' sizes."
        )
    order, errors = scales.argsort(), np.broadcast_to(np.maximum(errors, 1e-9), means.shape)
    return [scales[order], *(array[order].reshape(len(scales), -1) for array in (means, errors))]
