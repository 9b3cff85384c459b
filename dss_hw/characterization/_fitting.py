"""Least squares over circuits, with errors that allow for the scatter between them."""

import collections
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.optimize

from dss_hw.characterization._trials import Tallies, Trial

# From parameters to each circuit's predictions, and their derivatives along a last axis.
Model = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

# A model that misses the circuits' probabilities by this much beyond shot noise does not hold.
_MOST_MISFIT = 0.08
# So many standard errors above zero, a signal is really there.
CLEAR = 5


class Figure(NamedTuple):
    """A measured value with its standard error."""

    value: float
    stderr: float


@dataclass(frozen=True, eq=False)
class CurveFit:
    """A model's best parameters, with their errors and how well it fits.

    Attributes:
        covariances: Of the parameters: by shot noise alone, and by the circuits' own residuals.
        misfit: The root mean square of the residuals, less what shot noise can well explain.
    """

    parameters: np.ndarray
    covariances: np.ndarray
    misfit: float

    @property
    def holds(self) -> bool:
        return self.misfit < _MOST_MISFIT

    def stderr(self, gradient: np.ndarray) -> float:
        """A few circuits may agree by chance, so shot noise is the least that an error can be."""
        return math.sqrt(max(0, *(gradient @ self.covariances @ gradient)))

    def figure(self, parameter: int) -> Figure:
        unit = np.eye(len(self.parameters))[parameter]
        return Figure(float(self.parameters[parameter]), self.stderr(unit))


def best_parameters(
    model: Model, start: np.ndarray, observed: np.ndarray, tolerance: float = 1e-7
) -> np.ndarray:
    # The solver asks for the values and the slopes apart, and the model gives both at once.
    at = functools.lru_cache(maxsize=1)(lambda *parameters: model(np.array(parameters)))
    # A wild step overflows, and is then not taken.
    with np.errstate(over="ignore", invalid="ignore"):
        return scipy.optimize.leastsq(
            lambda parameters: np.nan_to_num(at(*parameters)[0] - observed, nan=1e9).ravel(),
            start,
            Dfun=lambda parameters: at(*parameters)[1].reshape(observed.size, -1),
            full_output=True,
            ftol=tolerance,
            maxfev=60,
            factor=1,
            diag=np.ones(len(start)),
        )[0]


def fit(model: Model, start: np.ndarray, observed: np.ndarray, shot_noise: np.ndarray) -> CurveFit:
    """Fit `observed`, a row for each circuit. `shot_noise` holds the covariance of each row."""
    parameters = best_parameters(model, start, observed)
    predicted, slopes = model(parameters)
    residuals = observed - predicted
    flat = slopes.reshape(observed.size, -1)
    # The small ridge gives a parameter that the data say nothing of a huge error, not none.
    inverse = np.linalg.inv(flat.T @ flat + 1e-12 * np.eye(len(parameters)))
    influence = slopes @ inverse
    by_shots = np.einsum("sip,sij,sjq->pq", influence, shot_noise, influence, optimize=True)
    by_shots += 1e-12 * inverse @ inverse
    # Each circuit pulls the fit toward itself, so its residual is scaled back up.
    leverage, axes = np.linalg.eigh(influence @ slopes.mT)
    rescaling = axes / np.sqrt(np.maximum(1 - leverage, 0.01))[:, None] @ axes.mT
    pulls = np.einsum("sip,sij,sj->sp", influence, rescaling, residuals)
    explained = np.einsum("sii->", shot_noise) * (1 + 3 * math.sqrt(2 / len(observed)))
    misfit = math.sqrt(max(0, (residuals**2).sum() - explained) / observed.size)
    return CurveFit(parameters, np.array([by_shots, pulls.T @ pulls]), misfit)


def share_variance(count: np.ndarray, shots: int) -> np.ndarray:
    """Half a count more keeps the variance of a share of zero or one above zero."""
    share = (count + 0.5) / (shots + 1)
    return share * (1 - share) / shots


def decay_rate(tallies: Tallies, qubit: int, length_of: Callable[[Trial], float]) -> Figure | None:
    """Fit an exponential to the gap between trials that end in 1 and as long ones that end in 0.

    Errors of readout and reset only scale the gap, and heating does not shift it.
    """
    rows = collections.defaultdict(list)
    for row, trial in enumerate(tallies.trial_set.trials):
        rows[length_of(trial), trial.ends_in].append(row)
    twins = [
        (length, *twin)
        for length in sorted({length for length, _ in rows})
        for twin in zip(rows[length, 0], rows[length, 1], strict=False)
    ]
    lengths, zero, one = map(np.array, zip(*twins, strict=True))
    ones, shots = tallies.ones[:, qubit], tallies.shots
    gaps = (ones[one] - ones[zero]) / shots
    variances = share_variance(ones[one], shots) + share_variance(ones[zero], shots)
    scale = lengths.max()
    x = lengths / scale

    def model(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        amplitude, rate = parameters
        left = np.exp(-rate * x)
        return amplitude * left[:, None], np.column_stack([left, -amplitude * x * left])[:, None]

    rates = np.geomspace(0.01, 1000, 26)
    errors = ((gaps[0] * np.exp(-np.outer(rates, x)) - gaps) ** 2).sum(axis=1)
    start = np.array([gaps[0], rates[errors.argmin()]])
    result = fit(model, start, gaps[:, None], variances[:, None, None])
    amplitude, rate = result.figure(0), result.figure(1)
    # If all is gone after the first step, the rate might be any larger one.
    first_step = amplitude.value * np.exp(-rate.value * x[x > 0].min())
    if not result.holds or first_step < CLEAR * amplitude.stderr:
        return None
    return Figure(rate.value / scale, rate.stderr / scale)
