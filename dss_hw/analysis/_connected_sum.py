"""var[H] as a sum of connected correlators, from the means of a plan's readings.

Where a setting reads a product together with its two terms, all three means come from its shots.
Their shot noise then mostly cancels, and so do the calibration's error and any drift. Other pairs
take each term's mean from all settings.
"""

import numpy as np
import scipy.sparse

from dss_hw._weights import Weights
from dss_hw.observables._strings import PauliStrings
from dss_hw.planning._connected import TermPairs
from dss_hw.planning._estimator import Estimator


class ConnectedSum:
    """The sum over pairs of H's terms that gives var[H], as a function of the readings' means.

    Attributes:
        is_missed: The pairs that lack a reading. Their correlators count as 0.
    """

    def __init__(self, h: Estimator, indices: np.ndarray, shots: np.ndarray) -> None:
        self.pairs = pairs = TermPairs.of(h.observable, indices)
        readings, terms, count = h.readings, len(h.observable), len(pairs.left)
        size, circuit = len(readings.string), readings.circuit
        term = np.full(len(h.strings), -1)
        term[h.place] = np.arange(terms)
        read = np.flatnonzero((term[readings.string] >= 0) & (shots[circuit] > 0))
        of_term = term[readings.string[read]]
        shares = h.weights[read] / h.observable.coefficients[of_term]
        self._pooling = scipy.sparse.csr_array((shares, (of_term, read)), (terms, size))
        reading_of = np.full((len(shots), terms), -1)
        reading_of[circuit[read], of_term] = read

        strings, place = PauliStrings.joined([h.strings, pairs.products]).distinct()
        entries = 1.0 * shots[circuit], (readings.string, np.arange(size))
        by_string = scipy.sparse.csr_array(entries, (len(strings), size))
        found = (by_string[place[len(h.strings) :]] * pairs.needs_product[:, None]).tocoo()
        found.eliminate_zeros()
        pair, reading = found.coords
        left = reading_of[circuit[reading], pairs.left[pair]]
        right = reading_of[circuit[reading], pairs.right[pair]]
        is_joint = (left >= 0) & (right >= 0)
        self._is_apart = np.bincount(pair, is_joint, count) == 0
        taken = found.data * (is_joint | self._is_apart[pair])
        totals = np.bincount(pair, taken, count)
        share = taken / totals[pair]

        is_unread = np.bincount(of_term, minlength=terms) == 0
        self.is_missed = pairs.needs_product & (totals == 0)
        self.is_missed |= is_unread[pairs.left] | is_unread[pairs.right]
        entries = share * pairs.signs[pair], (pair, reading)
        self._products = scipy.sparse.csr_array(entries, (count, size))
        self._joint = [part[is_joint] for part in (pair, left, right, share)]

    def correlators(self, means: np.ndarray) -> np.ndarray:
        """Return Re⟨PQ⟩ − ⟨P⟩⟨Q⟩ for each pair."""
        pairs, (pair, left, right, share), pooled = self.pairs, self._joint, self._pooling @ means
        joint = np.bincount(pair, share * means[left] * means[right], len(pairs.left))
        apart = self._is_apart * pooled[pairs.left] * pooled[pairs.right]
        products = (pairs.left == pairs.right) + self._products @ means
        return (products - joint - apart) * ~self.is_missed

    def value(self, means: np.ndarray) -> float:
        return float(self.pairs.coefficients @ self.correlators(means))

    def slopes(self, means: np.ndarray, sums: Weights | None = None) -> Weights:
        """Return how var[H] moves with each mean, or how some (pairs, sums) of correlators do."""
        pairs, (pair, left, right, share), pooled = self.pairs, self._joint, self._pooling @ means
        count, every = len(pairs.left), np.arange(len(pairs.left))
        joint = _both_ways(pair, left, right, share, means, count)
        apart = _both_ways(every, pairs.left, pairs.right, self._is_apart, pooled, count)
        sums = pairs.coefficients if sums is None else sums
        sums = scipy.sparse.diags_array(1.0 * ~self.is_missed) @ sums
        return (self._products - joint).T @ sums - self._pooling.T @ (apart.T @ sums)

    def overshoot(self, variances: np.ndarray) -> float:
        """Return how far the squares of noisy means overshoot, given each reading's variance."""
        pairs = self.pairs
        squares = pairs.coefficients * (pairs.left == pairs.right)
        return float(squares @ (self._pooling.power(2) @ variances)[pairs.left])

    def shares_of_terms(self) -> scipy.sparse.csr_array:
        """Return (pairs, terms): each pair counts half for either term."""
        pairs, rows = self.pairs, np.tile(np.arange(len(self.pairs.left)), 2)
        entries = np.tile(pairs.coefficients / 2, 2), (rows, np.append(pairs.left, pairs.right))
        return scipy.sparse.csr_array(entries, (len(pairs.left), self._pooling.shape[0]))


def _both_ways(
    rows: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    factors: np.ndarray,
    means: np.ndarray,
    count: int,
) -> scipy.sparse.csr_array:
    """Differentiate each row's sum of factor · mean[left] · mean[right]."""
    values = np.append(factors * means[right], factors * means[left])
    places = np.tile(rows, 2), np.append(left, right)
    return scipy.sparse.csr_array((values, places), (count, len(means)))
