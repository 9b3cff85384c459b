"""A Gaussian process: what noisy values of a smooth function say of it elsewhere."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.spatial.distance

# Keeps the covariance positive where shots do not fluctuate, in units of the signal's variance.
_JITTER = 1e-8


class Samples(NamedTuple):
    """Measured energies with their shot noise, and the job that each came from."""

    positions: np.ndarray
    energies: np.ndarray
    variances: np.ndarray
    jobs: np.ndarray

    def latest(self, count: int) -> "Samples":
        return Samples(*(column[-count:] for column in self))


class Kernel(NamedTuple):
    """The prior covariance between values at any two positions.

    Attributes:
        lengths: How far each symbol must move to change the value thoroughly. It may be infinite.
        signal: The variance of the value over all positions.
        scatter: What twirls add to a point's variance.
        drift: The variance of an offset that all points of a job share.
    """

    lengths: np.ndarray
    signal: float
    scatter: float
    drift: float

    @classmethod
    def of(cls, logarithms: np.ndarray) -> "Kernel":
        return cls(np.exp(logarithms[:-3]), *np.exp(2 * logarithms[-3:]))

    def narrowed(self, symbols: np.ndarray, share: float) -> "Kernel":
        """Return the kernel of a share of the function, which depends on the marked symbols."""
        return Kernel(np.where(symbols, self.lengths, np.inf), *share * np.array(self[1:]))

    def between(self, these: np.ndarray, those: np.ndarray) -> np.ndarray:
        """The part of the covariance that falls with distance. A constant `signal` adds to it."""
        matters = np.isfinite(self.lengths)
        scaled = (positions[:, matters] / self.lengths[matters] for positions in (these, those))
        return self.signal * np.exp(-scipy.spatial.distance.cdist(*scaled, "sqeuclidean") / 2)

    def with_noise(self, smooth: np.ndarray, samples: Samples) -> np.ndarray:
        covariance = smooth + self.signal + self.drift * np.equal.outer(samples.jobs, samples.jobs)
        noise = samples.variances + self.scatter + _JITTER * self.signal
        covariance[np.diag_indices(len(noise))] += noise
        return covariance

    def misfit(self, samples: Samples) -> tuple[float, np.ndarray]:
        """Return the negative log likelihood, and its slopes in the kernel's logarithms."""
        smooth = self.between(samples.positions, samples.positions)
        root = scipy.linalg.cholesky(self.with_noise(smooth, samples), lower=True)
        lower = scipy.linalg.lapack.dpotri(root, lower=True)[0]
        inverse = lower + np.tril(lower, -1).T
        weights = inverse @ samples.energies
        pull = inverse - np.outer(weights, weights)
        scaled, pulled = (samples.positions - samples.positions[-1]) / self.lengths, pull * smooth
        by_length = pulled.sum(axis=0) @ scaled**2 - np.sum(scaled * (pulled @ scaled), axis=0)
        by_size = (
            pulled.sum() + self.signal * pull.sum(),
            self.scatter * np.trace(pull),
            self.drift * pull[np.equal.outer(samples.jobs, samples.jobs)].sum(),
        )
        misfit = samples.energies @ weights / 2 + np.log(np.diag(root)).sum()
        return misfit, np.append(by_length, by_size)


@dataclass(frozen=True, eq=False)
class GaussianProcess:
    """What the samples say of one energy at any position, and how surely."""

    samples: Samples
    kernel: Kernel

    def means(self, positions: np.ndarray) -> np.ndarray:
        return self._with_samples(positions) @ self._weights

    def covariance(self, positions: np.ndarray) -> np.ndarray:
        known = self._whitened(self._with_samples(positions).T)
        return self.kernel.between(positions, positions) + self.kernel.signal - known.T @ known

    def moments(self, position: np.ndarray, origin: np.ndarray | None) -> np.ndarray:
        """Return a row for the mean and one for the variance: each value, then its gradient.

        Args:
            origin: If given, they are those of the rise from there.
        """
        (near,) = self._with_samples(position[None])
        prior = np.array([2 * self.kernel.signal, *np.zeros_like(position)])
        if origin is not None:
            near -= self._with_samples(origin[None])[0]
            shared = self.kernel.between(position[None], origin[None])
            prior -= 2 * np.append(shared, self._slopes(position, origin[None]))
        known, slopes = self._whitened(near), self._slopes(position, self.samples.positions)
        explained = np.append(known @ known, 2 * self._whitened(known, transposed=True) @ slopes)
        return np.array([self._weights @ np.column_stack([near, slopes]), prior - explained])

    def gradient(self, position: np.ndarray) -> np.ndarray:
        return self._weights @ self._slopes(position, self.samples.positions)

    def gradient_covariance(self, position: np.ndarray) -> np.ndarray:
        known = self._whitened(self._slopes(position, self.samples.positions))
        return np.diag(self.kernel.signal / self.kernel.lengths**2) - known.T @ known

    def gradient_covariances(self, position: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Return the covariance of the gradient with the values at `others`."""
        known = self._whitened(self._slopes(position, self.samples.positions))
        shared = self._with_samples(others) @ self._whitened(known, transposed=True)
        return (self._slopes(position, others) - shared).T

    def hessian(self, position: np.ndarray) -> np.ndarray:
        squares, measured = self.kernel.lengths**2, self.samples.positions
        weights = self.kernel.between(position[None], measured)[0] * self._weights
        offsets = (measured - position) / squares
        return offsets.T * weights @ offsets - np.diag(weights.sum() / squares)

    def _slopes(self, position: np.ndarray, others: np.ndarray) -> np.ndarray:
        near = self.kernel.between(others, position[None])
        return near * (others - position) / self.kernel.lengths**2

    def _with_samples(self, positions: np.ndarray) -> np.ndarray:
        return self.kernel.between(positions, self.samples.positions) + self.kernel.signal

    def _whitened(self, columns: np.ndarray, *, transposed: bool = False) -> np.ndarray:
        if not len(columns):
            return columns
        return scipy.linalg.solve_triangular(
            self._root, columns, lower=True, trans=int(transposed), check_finite=False
        )

    @functools.cached_property
    def _root(self) -> np.ndarray:
        smooth = self.kernel.between(self.samples.positions, self.samples.positions)
        return scipy.linalg.cholesky(self.kernel.with_noise(smooth, self.samples), lower=True)

    @functools.cached_property
    def _weights(self) -> np.ndarray:
        return self._whitened(self._whitened(self.samples.energies), transposed=True)
