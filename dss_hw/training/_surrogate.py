"""A model of the energy, fitted to all points that were measured.

Each part of the Hamiltonian has a Gaussian process of its own, over the symbols in its light cone.
Positions are in radians of the gates that each symbol turns, and energies, less the observable's
constant, in units of its size, so that one prior suits every problem.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.optimize

from dss_hw.training._energies import TermGroup
from dss_hw.training._gaussian_process import GaussianProcess, Kernel, Samples

# The cost is cubic in the points, so only the latest are kept, and fewer yet choose the kernel.
_MOST_POINTS, _MOST_FOR_KERNEL = 1500, 240
# The logarithms of the kernel's numbers have Gaussian priors, with these medians and widths.
_LENGTH, _COMMON_WIDTH, _SYMBOL_WIDTH = 1.1, 0.4, 0.25
_SIZES, _SIZE_WIDTH = np.array([1, 0.01, 0.003]), 1.5
_KERNEL_ITERATIONS = 15
# The deviation of a rise has a kink at its origin, which would trap a descent that starts there.
_ROUNDING = 1e-3


@dataclass(frozen=True, eq=False)
class Surrogate:
    """The sum of the parts' processes, which share one kernel in all but its size and symbols.

    Attributes:
        bounds: The lowest and highest position of each symbol, if they are known.
    """

    kernel: Kernel
    parts: Sequence[TermGroup]
    processes: Sequence[GaussianProcess]
    bounds: np.ndarray | None = None

    @classmethod
    def fitted(cls, samples: Samples, parts: Sequence[TermGroup]) -> "Surrogate":
        """The samples' energies have a column for each part."""
        fewer = len(parts) ** (1 / 3)
        kernel = _likeliest_kernel(samples.latest(round(_MOST_FOR_KERNEL / fewer)), parts)
        kept = samples.latest(round(_MOST_POINTS / fewer))
        return cls(kernel, parts, _processes(kept, kernel, parts))

    @property
    def measured(self) -> np.ndarray:
        return self.processes[0].samples.positions

    def means(self, positions: np.ndarray) -> np.ndarray:
        return np.sum([gp.means(positions) for gp in self.processes], axis=0)

    def covariance(self, positions: np.ndarray) -> np.ndarray:
        return np.sum([gp.covariance(positions) for gp in self.processes], axis=0)

    def upper_bound(
        self, position: np.ndarray, caution: float, origin: np.ndarray | None = None
    ) -> tuple[float, np.ndarray]:
        """Return the mean plus `caution` standard deviations, and the gradient of that.

        Args:
            origin: If given, the bound is on the rise from there.
        """
        mean, variance = np.sum([gp.moments(position, origin) for gp in self.processes], axis=0)
        deviation = np.sqrt(max(variance[0], 0) + (1e-16 if origin is None else _ROUNDING**2))
        return mean[0] + caution * deviation, mean[1:] + caution * variance[1:] / (2 * deviation)

    def gradient(self, position: np.ndarray) -> np.ndarray:
        return np.sum([gp.gradient(position) for gp in self.processes], axis=0)

    def gradient_covariance(self, position: np.ndarray) -> np.ndarray:
        return np.sum([gp.gradient_covariance(position) for gp in self.processes], axis=0)

    def hessian(self, position: np.ndarray) -> np.ndarray:
        return np.sum([gp.hessian(position) for gp in self.processes], axis=0)


def _processes(
    samples: Samples, kernel: Kernel, parts: Sequence[TermGroup]
) -> list[GaussianProcess]:
    return [
        GaussianProcess(
            Samples(samples.positions, energies, part.share * samples.variances, samples.jobs),
            kernel.narrowed(part.symbols, part.share),
        )
        for part, energies in zip(parts, samples.energies.T, strict=True)
    ]


def _likeliest_kernel(samples: Samples, parts: Sequence[TermGroup]) -> Kernel:
    size = samples.positions.shape[1]
    usual = np.log(np.append(np.full(size, _LENGTH), _SIZES))
    if not len(samples.energies):
        return Kernel.of(usual)
    of_symbols = _COMMON_WIDTH**2 + _SYMBOL_WIDTH**2 * np.eye(size)
    spread = scipy.linalg.block_diag(of_symbols, _SIZE_WIDTH**2 * np.eye(3))
    root = np.linalg.cholesky(spread)

    def cost(whitened: np.ndarray) -> tuple[float, np.ndarray]:
        processes = _processes(samples, Kernel.of(usual + root @ whitened), parts)
        misfits, slopes = zip(*(gp.kernel.misfit(gp.samples) for gp in processes), strict=True)
        return sum(misfits) + whitened @ whitened / 2, root.T @ sum(slopes) + whitened

    best = scipy.optimize.minimize(
        cost, 0 * usual, jac=True, method="L-BFGS-B", bounds=[(-5, 5)] * len(usual),
        options={"maxiter": _KERNEL_ITERATIONS, "ftol": 1e-4},
    )  # fmt: skip
    return Kernel.of(usual + root @ best.x)
