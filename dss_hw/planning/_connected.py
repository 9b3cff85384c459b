"""A variance as a sum of connected correlators: var[H] = Σ c_i c_j (⟨P_i P_j⟩ − ⟨P_i⟩⟨P_j⟩).

For a wide, local Hamiltonian this sum errs as the number of qubits n, where ⟨(H − e)²⟩ errs as n².
docs/method.md gives the reasons. Here are the pairs of terms, and what the planner is asked for.
"""

from dataclasses import dataclass

import numpy as np

from dss_hw import _limits
from dss_hw.observables._operator import Operator
from dss_hw.observables._strings import PauliStrings, count_bits, unpack_bits

# Up to this width the planner knows all covariances of (H − e)², which serves better.
_WIDEST_SQUARED = 12
# A Hamiltonian counts as local if at most this share of its pairs of terms share a qubit.
_MOST_OVERLAPPING = 1 / 3
# Noise keeps a term's mean within this, and without a reference its size is taken to be the second.
_MOST_MEAN, _USUAL_MEAN = 0.87, 0.7


def suits_connected_sum(h: Operator) -> bool:
    if len(h.support) <= _WIDEST_SQUARED or len(h) ** 2 > 2 * _limits.TERMS:
        return False
    support = unpack_bits(h.strings.x | h.strings.z, h.num_qubits).astype(np.float32)
    return bool(np.mean(support @ support.T > 0) <= _MOST_OVERLAPPING)


@dataclass(frozen=True, eq=False)
class TermPairs:
    """Pairs of terms with left ≤ right.

    Attributes:
        coefficients: Of each pair's connected correlator in var[H].
        products, signs: Re P_left P_right is the sign times the product; 0 if they anticommute.
    """

    left: np.ndarray
    right: np.ndarray
    coefficients: np.ndarray
    products: PauliStrings
    signs: np.ndarray

    @classmethod
    def of(cls, h: Operator, pairs: np.ndarray) -> "TermPairs":
        left, right = pairs
        products, power = h.strings[left].times(h.strings[right])
        coefficients = h.coefficients[left] * h.coefficients[right] * (2 - (left == right))
        return cls(left, right, coefficients, products, (1 - power) * (power % 2 == 0))

    @property
    def needs_product(self) -> np.ndarray:
        return (self.signs != 0) & (self.left != self.right)


def demand_of(h: Operator, pairs: np.ndarray, means: np.ndarray | None) -> Operator:
    """Return every string that the sum needs, each times what one shot of it adds to the error.

    Where one-qubit bases read a product with both its terms, their shot noise mostly cancels.
    """
    term_pairs, (x, z) = TermPairs.of(h, pairs), (h.strings.x, h.strings.z)
    left, right = term_pairs.left, term_pairs.right
    sizes = np.full(len(h), _USUAL_MEAN) if means is None else abs(means) * _MOST_MEAN
    spreads, support = np.sqrt(1 - sizes**2), x | z
    clashes = ((x[left] ^ x[right]) | (z[left] ^ z[right])) & support[left] & support[right]
    is_apart = (count_bits(clashes) > 0) | (left == right)
    apart = abs(term_pairs.coefficients) * is_apart
    slopes = np.bincount(left, apart * sizes[right], len(h))
    slopes += np.bincount(right, apart * sizes[left], len(h))
    if_apart = np.sqrt(1 - (sizes[left] * sizes[right]) ** 2)
    product_spreads = np.where(is_apart, if_apart, spreads[left] * spreads[right])
    needed = term_pairs.needs_product
    strings, place = PauliStrings.joined([h.strings, term_pairs.products[needed]]).distinct()
    of_terms = np.maximum(slopes, h.coefficients**2) * spreads
    errors = np.append(of_terms, (term_pairs.coefficients * product_spreads)[needed])
    demand = np.sqrt(np.bincount(place, errors**2))
    return h.with_terms(strings, demand)
