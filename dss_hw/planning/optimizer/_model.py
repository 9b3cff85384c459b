"""The statistics of a design: what each circuit's shots tell about the strings.

With C_k the covariance of circuit k's strings and n_k its shots, the information is
F = Σ n_k C_k⁻¹, and the best linear unbiased estimate of Σ c_P ⟨P⟩ has the variance cᵀ F⁻¹ c.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse

from dss_hw.observables._strings import PauliStrings, count_bits, distinct_rows
from dss_hw.planning._draft import Problem
from dss_hw.planning._measurement_clifford import MeasurementClifford
from dss_hw.planning._references import Reference, VectorReference, mean_products
from dss_hw.planning.optimizer import _blocks
from dss_hw.planning.optimizer._search import Candidate

# While planning, every string counts as having this many hits already, so that one with none has
# a finite cost: its squared coefficient over this number.
RIDGE = 0.1
# Blocks are cut until inverting all of them takes about this many multiplications for each string.
_WORK_PER_STRING = 2000
# Ghosts may multiply that: one is of no use apart from its block, and most of the search is over.
_WORK_WITH_GHOSTS = 20
# The search counts a coefficient c as |c| to the power of 1 less this.
_LEAN, _LEAN_WITH_REFERENCE = 0.25, 0.125
_MOST_STRINGS, _MOST_PRODUCTS = 1500, 1.2e11


@dataclass(frozen=True, eq=False)
class Circuit:
    """A candidate with its C⁻¹, as entries of the flat information matrix."""

    candidate: Candidate
    positions: np.ndarray
    entries: np.ndarray


class BlockModel:
    """Keeps the covariances between strings that flip the same qubits.

    On a bit string there are no others. Strings are held in block order: `order` gives each one's
    place in the original list.

    Attributes:
        coefficients: (strings, sums).
        objective: The same, scaled to the importance that the search gives each.
        diagonal, strength, shape: A block's covariance is about diagonal + strength · shape shapeᵀ.
    """

    def __init__(self, problem: Problem) -> None:
        reference, doubt = problem.prior.reference, problem.prior.doubt
        self.layout, self.doubt = problem.layout, doubt
        self.ridge = RIDGE
        strings, coefficients = problem.strings, problem.coefficients.T
        self.order, sizes = _block_order(strings, coefficients, reference)
        self.strings, self.coefficients = strings[self.order], coefficients[self.order]
        self.blocks = _blocks.blocks_of_sizes(sizes)
        self.rows, self.columns = _blocks.entry_positions(self.blocks)
        self.objective = self.coefficients * problem.importance * self._tempering(problem)[:, None]
        self.covariance = (self.rows == self.columns).astype(float)
        self.means = np.zeros(len(strings))
        self.shape = np.ones(len(strings))
        if reference:
            self.means = reference.means(self.strings)
            exact = covariances(reference, self.strings, self.rows, self.columns)
            if problem.prior.is_noisy:
                self._make_positive(exact)
            self.covariance = (1 - doubt) * exact + doubt * self.covariance
            self.shape = self._leading_directions()
        image = np.bincount(self.rows, self.covariance * self.shape[self.columns])
        variances = self.covariance[self.rows == self.columns]
        split = _blocks.rank_one_split(self.blocks.starts, variances, image, self.shape)
        self.diagonal, self.strength = split

    def circuit(self, candidate: Candidate) -> Circuit:
        noise = self.layout.added_variance(candidate.clifford, self.strings[candidate.hits])
        positions, entries = _blocks.inverse_on(self.blocks, self.covariance, candidate.hits, noise)
        return Circuit(candidate, positions, entries)

    def circuits_of(self, cliffords: Iterable[MeasurementClifford]) -> list[Circuit]:
        return [self.circuit(Candidate(c, np.flatnonzero(c.hits(self.strings)))) for c in cliffords]

    def information_matrix(self, circuits: Sequence[Circuit]) -> scipy.sparse.csr_array:
        """Return A with F = shots · A."""
        starts = np.cumsum([0, *(len(circuit.entries) for circuit in circuits)])
        entries = np.concatenate([np.zeros(0), *(circuit.entries for circuit in circuits)])
        positions = np.concatenate(
            [np.zeros(0, np.int32), *(circuit.positions for circuit in circuits)]
        )
        # With 64-bit starts, SciPy would widen all positions too.
        starts = starts.astype(np.int32) if starts[-1] < 2**31 else starts
        return scipy.sparse.csr_array((entries, positions, starts), (len(circuits), len(self.rows)))

    def solve(self, information: np.ndarray, ridge: np.ndarray, right: np.ndarray) -> np.ndarray:
        return _blocks.solve(self.blocks, information, ridge, right)[1]

    def outer(self, solution: np.ndarray) -> np.ndarray:
        """Return Σ λλᵀ, flat. Its product with a circuit's C⁻¹ is the worth of one more shot."""
        return _blocks.outer(self.blocks, solution)

    def _tempering(self, problem: Problem) -> np.ndarray:
        """Lean a little toward small terms.

        In the low-energy states that people measure, large terms are pinned and fluctuate less than
        an unknown state would let them. The lean costs only at second order where that is untrue.
        """
        block = self.blocks.of_string
        squares = ((self.coefficients * problem.importance) ** 2).sum(axis=1)
        terms = np.bincount(block, self.coefficients.any(axis=1)).clip(1)
        size = (np.bincount(block, squares) / terms)[block] + 1e-300
        typical = (squares * np.sqrt(size)).sum() / squares.sum()
        lean = _LEAN_WITH_REFERENCE if problem.prior.reference else _LEAN
        return (np.sqrt(size) / typical) ** -lean

    def _make_positive(self, covariance: np.ndarray) -> None:
        """Remove the negative variances that separately estimated entries can imply."""
        for offset, size in zip(self.blocks.offsets, np.diff(self.blocks.starts), strict=False):
            block = covariance[offset : offset + size**2].reshape(size, size)
            values, vectors = np.linalg.eigh(block)
            block[:] = (vectors * abs(values)) @ vectors.T

    def _leading_directions(self) -> np.ndarray:
        """Find each block's main direction of fluctuation by power iteration."""
        size, block = len(self.strings), self.blocks.of_string
        matrix = scipy.sparse.csr_array((self.covariance, (self.rows, self.columns)), (size, size))
        shape = np.random.default_rng(0).uniform(0.5, 1, size)
        for _ in range(30):
            shape = matrix @ shape
            shape /= np.sqrt(np.bincount(block, shape**2))[block]
        return np.where(abs(shape) < 1e-6, 1e-6, shape)


def covariances(
    reference: Reference, strings: PauliStrings, left: np.ndarray, right: np.ndarray
) -> np.ndarray:
    """Return ⟨PQ⟩ − ⟨P⟩⟨Q⟩ for pairs of strings that commute."""
    products, power = strings[left].times(strings[right])
    return reference.means(products) * (1 - power) - mean_products(reference, strings, left, right)


def affords_full_model(strings: PauliStrings) -> bool:
    products = len(strings) ** 2 * 2**strings.num_qubits
    return len(strings) <= _MOST_STRINGS and products <= _MOST_PRODUCTS


class FullModel(BlockModel):
    """Keeps every covariance of a state vector. Its blocks only order the strings for the search.

    Near an eigenstate of H, the strings of H² cancel across blocks, which `BlockModel` cannot see.
    """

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


def _block_order(
    strings: PauliStrings, coefficients: np.ndarray, reference: Reference | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return an order that puts each block's strings together, and the blocks' sizes."""
    if reference is None:
        return np.arange(len(strings)), np.ones(len(strings), int)
    # Strings that flip the same qubits commute if their numbers of Y have the same parity.
    parity = (count_bits(strings.x & strings.z) % 2).astype(np.uint64)
    _, family = distinct_rows(np.column_stack([strings.x, parity]))
    is_certain = abs(reference.means(strings)) > 1 - 1e-9
    family = np.where(is_certain, len(strings) + np.arange(len(strings)), family)
    order = np.lexsort((-abs(coefficients).max(axis=1), family))
    sizes = np.unique(family, return_counts=True)[1]
    budget = min(_WORK_PER_STRING * max(len(strings), 1000), 3e7)
    if not coefficients.any(axis=1).all():
        budget *= _WORK_WITH_GHOSTS
    largest = int(sizes.max())
    while largest > 2 and (sizes * np.minimum(sizes, largest).astype(float) ** 2).sum() > budget:
        largest = int(0.8 * largest)
    pieces = [min(left, largest) for size in sizes.tolist() for left in range(size, 0, -largest)]
    return order, np.array(pieces)
