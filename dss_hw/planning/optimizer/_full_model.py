"""The design's statistics with every covariance of a state vector, for problems that can afford it.

Near an eigenstate of H, the strings of H² cancel across blocks, which `BlockModel` cannot see.
"""

import numpy as np
import scipy.linalg

from dss_hw.observables._strings import PauliStrings
from dss_hw.planning._draft import Problem
from dss_hw.planning._references import VectorReference
from dss_hw.planning.optimizer._model import BlockModel, Circuit
from dss_hw.planning.optimizer._search import Candidate

_MOST_STRINGS, _MOST_PRODUCTS = 1500, 1.2e11


def is_affordable(strings: PauliStrings) -> bool:
    products = len(strings) ** 2 * 2**strings.num_qubits
    return len(strings) <= _MOST_STRINGS and products <= _MOST_PRODUCTS


class FullModel(BlockModel):
    """Its blocks only order the strings for the search; its matrices are dense."""

    def __init__(self, problem: Problem, reference: VectorReference) -> None:
        super().__init__(problem)
        size = len(self.strings)
        exact = reference.second_moments(self.strings) - np.outer(self.means, self.means)
        self.covariance = (1 - self.doubt) * exact + self.doubt * np.eye(size)
        self.rows, self.columns = np.divmod(np.arange(size**2, dtype=np.int32), size)
        # Only the true proportions keep the cancellations between blocks.
        self.objective = self.coefficients * problem.importance

    def circuit(self, candidate: Candidate) -> Circuit:
        hits = candidate.hits
        noise = self.layout.added_variance(candidate.clifford, self.strings[hits])
        inverse = np.linalg.inv(self.covariance[np.ix_(hits, hits)] + np.diag(noise))
        positions = (hits[:, None] * len(self.strings) + hits).astype(np.int32)
        return Circuit(candidate, positions.ravel(), inverse.ravel())

    def solve(self, information: np.ndarray, ridge: np.ndarray, right: np.ndarray) -> np.ndarray:
        matrix = information.reshape(len(ridge), -1) + np.diag(ridge)
        factor = scipy.linalg.cho_factor(matrix.T, overwrite_a=True, check_finite=False)
        return scipy.linalg.cho_solve(factor, right, check_finite=False)

    def outer(self, solution: np.ndarray) -> np.ndarray:
        return (solution @ solution.T).ravel()
