"""Where the surrogate's minimum is, and which points would best tell more about it.

This is local Bayesian optimization. Points are chosen for what they say of the gradient, and a step
goes only as far as the data show a descent. Position 0 is the start.
"""

import numpy as np
import scipy.optimize

from dss_hw.training._gaussian_process import GaussianProcess
from dss_hw.training._surrogate import Surrogate

# In standard deviations. Steps are bolder than the answer, as the next job will correct them.
_STEP_CAUTION, _ANSWER_CAUTION = 1.0, 2.0
# A scout goes where the energy may be lowest, by so many standard deviations, and so finds the
# far end of a flat valley. It counts as this many of the centre's directions.
_HOPE, _SCOUT_WEIGHT = 2.0, 2.0
# Gradient descent on the fit takes so many steps, each this share of the way to a steep minimum.
_RETRACING_STEPS, _RETRACING_RATE = 60, 0.7
# Candidates lie so far out, and a step goes about so far at most, in the kernel's lengths.
_NEAREST, _FARTHEST, _LONGEST_STEP = 0.1, 0.7, 0.4
_WALL = 3
_LEAST_CANDIDATES, _CANDIDATES_PER_POINT = 200, 4
# A direction counts as no flatter than this share of the steepest.
_FLATTEST = 0.005

# Positions whose gradient matters, each with a root of how much it matters in each direction.
_Reaches = list[tuple[np.ndarray, np.ndarray]]


def next_centre(surrogate: Surrogate, centre: np.ndarray) -> np.ndarray:
    """Bounding the rise, not the energy, keeps noise from walking the centre along a valley."""
    return _lowest(surrogate, centre, _STEP_CAUTION, origin=centre)


def answer(surrogate: Surrogate, centre: np.ndarray) -> np.ndarray:
    return _lowest(surrogate, centre, _ANSWER_CAUTION)


def scout(surrogate: Surrogate, centre: np.ndarray, step: int) -> np.ndarray:
    """Return a position that may lie lower than the centre.

    The first steps were taken on few points, and may have led into a poor valley. So every other
    scout sets out from where today's fit would have led from the start, if that holds any hope.
    """
    if step % 2 == 0:
        retraced = _descent(surrogate, _retraced(surrogate, centre), -_HOPE)
        if retraced.fun < surrogate.means(centre[None])[0]:
            return retraced.x
    return _descent(surrogate, centre, -_HOPE).x


def next_positions(
    surrogate: Surrogate,
    centre: np.ndarray,
    step: int,
    count: int,
    variance: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Choose, one by one, the points that most lower the energy lost to an uncertain gradient.

    Args:
        variance: Of the shots of one point.
    """
    places = [(centre, 1.0)]
    if step:
        places.append((scout(surrogate, centre, step), min(_SCOUT_WEIGHT / len(centre), 0.5)))
    reaches = [(place, weight * _reach(surrogate, place)) for place, weight in places]
    lengths, processes = surrogate.kernel.lengths, surrogate.processes
    candidates = np.vstack([at + _offsets(reach, lengths, count, rng) for at, reach in reaches])
    if surrogate.bounds is not None:
        candidates = candidates.clip(*surrogate.bounds.T)
    # A point measures each part by itself, so these arrays all begin with an axis of parts.
    shared = np.array([_with_slopes(process, reaches, candidates) for process in processes])
    covariance = np.array([process.covariance(candidates) for process in processes])
    noise = (variance + surrogate.kernel.scatter) * np.array([[p.share] for p in surrogate.parts])
    variances = np.einsum("pcc->pc", covariance).clip(0) + noise
    chosen, updates = [], np.zeros((len(processes), count, len(candidates)))
    for number in range(count):
        chosen.append(best := np.argmax(np.sum(np.sum(shared**2, axis=1) / variances, axis=0)))
        deviations = np.sqrt(variances[:, best, None])
        explained = (updates[:, None, :, best] @ updates)[:, 0]
        updates[:, number] = update = (covariance[:, best] - explained) / deviations
        shared -= (shared[..., best] / deviations)[..., None] * update[:, None]
        variances = np.maximum(variances - update**2, noise)
    # In the order of their choice, a drift would pass for a curvature.
    return candidates[rng.permutation(chosen)]


def energy_to_gain(surrogate: Surrogate, centre: np.ndarray) -> float:
    """Return how far the nearest minimum is expected to lie below the centre."""
    gradient, reach = surrogate.gradient(centre), _reach(surrogate, centre)
    doubt = surrogate.gradient_covariance(centre)
    return float(np.trace(reach.T @ (doubt + np.outer(gradient, gradient)) @ reach) / 2)


def _with_slopes(process: GaussianProcess, reaches: _Reaches, candidates: np.ndarray) -> np.ndarray:
    """Return the covariance of the slopes along the reaches with the values at the candidates."""
    each = (reach.T @ process.gradient_covariances(at, candidates) for at, reach in reaches)
    return np.vstack(list(each))


def _retraced(surrogate: Surrogate, centre: np.ndarray) -> np.ndarray:
    steepest = abs(np.linalg.eigvalsh(surrogate.hessian(centre))).max()
    position, rate = np.zeros_like(centre), _RETRACING_RATE / (steepest or 1)
    for _ in range(_RETRACING_STEPS):
        position -= rate * surrogate.gradient(position)
    return position


def _lowest(
    surrogate: Surrogate, centre: np.ndarray, caution: float, origin: np.ndarray | None = None
) -> np.ndarray:
    """Descend from the centre, or from the best point that was measured if that ends lower."""
    starts = centre, surrogate.measured[surrogate.means(surrogate.measured).argmin()]
    ends = (_descent(surrogate, start, caution, origin) for start in starts)
    return min(ends, key=lambda end: end.fun).x


def _descent(
    surrogate: Surrogate, start: np.ndarray, caution: float, origin: np.ndarray | None = None
) -> scipy.optimize.OptimizeResult:
    lengths, height = surrogate.kernel.lengths, _WALL * np.sqrt(surrogate.kernel.signal)

    def walled(position: np.ndarray) -> tuple[float, np.ndarray]:
        bound, gradient = surrogate.upper_bound(position, caution, origin)
        step = (position - start) / lengths
        beyond = max(step @ step - _LONGEST_STEP**2, 0)
        return bound + height * beyond**2, gradient + 4 * height * beyond * step / lengths

    options = {"maxiter": 40, "ftol": 1e-7}
    return scipy.optimize.minimize(
        walled, start, jac=True, method="L-BFGS-B", bounds=surrogate.bounds, options=options
    )


def _reach(surrogate: Surrogate, centre: np.ndarray) -> np.ndarray:
    """Return a root of the inverse curvature, whose columns are longest along valleys."""
    lengths = surrogate.kernel.lengths
    curvatures, axes = np.linalg.eigh(surrogate.hessian(centre) * np.outer(lengths, lengths))
    least = _FLATTEST * max(curvatures.max(), np.sqrt(surrogate.kernel.signal))
    return lengths[:, None] * axes / np.sqrt(curvatures.clip(0) + least)


def _offsets(
    reach: np.ndarray, lengths: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw opposite pairs, whose difference is free of the curvature."""
    pairs = max(_LEAST_CANDIDATES, _CANDIDATES_PER_POINT * count) // 2
    directions = rng.normal(size=(pairs, len(lengths))) @ reach.T
    radii = np.geomspace(_NEAREST, _FARTHEST, pairs) / np.linalg.norm(directions / lengths, axis=1)
    return np.concatenate([directions * radii[:, None], -directions * radii[:, None]])
