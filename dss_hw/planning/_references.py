"""Reference states: guesses of the state that tell the planner how strings fluctuate together."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import stim

from dss_hw._kernels import NONE, ONE, bit_at, kernel, lowest_bit, popcount
from dss_hw.observables._operator import Operator
from dss_hw.observables._spectrum import index_masks, string_expectations, walsh_transform
from dss_hw.observables._strings import PauliStrings, count_bits, distinct_rows, pack_bits

_MOST_NEIGHBOURS, _MOST_ADMIXTURE = 256, 0.1
_LEAST_AMPLITUDE = 1e-7


class Reference(Protocol):
    """A guess of the state, known only through the means of Pauli strings."""

    def means(self, strings: PauliStrings) -> np.ndarray:
        """Return ⟨P⟩ for each string."""


@dataclass(frozen=True)
class Prior:
    """What the planner believes about the state.

    Attributes:
        doubt: The share of the identity that is mixed into the reference's covariance. It keeps
            a wrong reference cheap.
        is_noisy: The reference's means are estimates, which need not fit any one state.
    """

    name: str
    reference: Reference | None = None
    doubt: float = 0.03
    is_noisy: bool = False


@dataclass(frozen=True, eq=False)
class SweptReference:
    """The states at several points, which one plan must serve on average."""

    parts: Sequence[Reference]

    def means(self, strings: PauliStrings) -> np.ndarray:
        return np.mean([part.means(strings) for part in self.parts], axis=0)


def mean_products(
    reference: Reference, strings: PauliStrings, left: np.ndarray, right: np.ndarray
) -> np.ndarray:
    """Return ⟨P⟩⟨Q⟩ for pairs of strings. What differs between points is no fluctuation."""
    parts = reference.parts if isinstance(reference, SweptReference) else [reference]
    each = (part.means(strings) for part in parts)
    return sum((means[left] * means[right] for means in each), np.zeros(len(left))) / len(parts)


@dataclass(frozen=True, eq=False)
class ProductReference:
    """Independent qubits, each with its (1, ⟨X⟩, ⟨Y⟩, ⟨Z⟩)."""

    bloch: np.ndarray

    def means(self, strings: PauliStrings) -> np.ndarray:
        return _product_means(strings.x, strings.z, self.bloch[:, [0, 1, 3, 2]].copy())


@dataclass(frozen=True, eq=False)
class BitsReference:
    """A mixture of bit strings, packed as Pauli strings are."""

    bits: np.ndarray
    chances: np.ndarray

    @classmethod
    def around(cls, bits: str, observable: Operator) -> "BitsReference":
        """Return a bit string, with some weight on the ones that the observable couples it to.

        A real state strays from its bit string in those directions first. Each gets the weight
        that it would have if the two were alone, sin²θ with tan 2θ = 2 coupling / energy gap.
        """
        home = pack_bits(np.array([[int(bit) for bit in bits]], np.uint8))
        strings, coefficients = observable.strings, observable.coefficients
        values = coefficients * (1 - 2 * (count_bits(strings.z & home) % 2))
        amplitudes = values * 1j ** count_bits(strings.x & strings.z)
        is_diagonal = ~strings.x.any(axis=1)
        first, pattern = distinct_rows(strings.x)
        couplings = np.zeros(len(first), complex)
        np.add.at(couplings, pattern, amplitudes * ~is_diagonal)
        strongest = np.argsort(-abs(couplings), kind="stable")[:_MOST_NEIGHBOURS]
        flips = strings.x[first[strongest]]
        energies = _mean_parities(flips, strings.z[is_diagonal], values[is_diagonal])
        gaps = abs(energies - values[is_diagonal].sum())
        chances = np.sin(np.arctan2(2 * abs(couplings[strongest]), gaps) / 2) ** 2
        chances *= min(1, _MOST_ADMIXTURE / (chances.sum() or 1))
        kept = chances > 1e-9
        return cls(
            np.concatenate([home, home ^ flips[kept]]),
            np.append(1 - chances[kept].sum(), chances[kept]),
        )

    def means(self, strings: PauliStrings) -> np.ndarray:
        is_diagonal = ~strings.x.any(axis=1)
        means, masks = np.zeros(len(strings)), strings.z[is_diagonal]
        first, place = distinct_rows(masks)
        means[is_diagonal] = _mean_parities(masks[first], self.bits, self.chances)[place]
        return means


class VectorReference:
    """A state vector, which remembers the means that it was asked for."""

    def __init__(self, vector: np.ndarray) -> None:
        # A simulation's rounding errors would hide that most amplitudes of a sector are zero.
        vector = np.where(abs(vector) > _LEAST_AMPLITUDE, vector, 0)
        self.vector = vector / np.linalg.norm(vector)
        self._parities = walsh_transform(abs(self.vector) ** 2)
        # Each other flip costs a pass over the vector, and planning asks for most several times.
        # The keys are sorted, and end with one that is above every string's.
        self._known = np.array([vector.size**2]), np.zeros(1)

    def means(self, strings: PauliStrings) -> np.ndarray:
        flip, sign, _ = index_masks(strings)
        means, asked = self._parities[sign], np.flatnonzero(flip)
        known, values = self._known
        keys, first, place = np.unique(
            flip[asked] * self.vector.size + sign[asked], return_index=True, return_inverse=True
        )
        at = np.searchsorted(known, keys)
        found, is_new = values[at], known[at] != keys
        if is_new.any():
            found[is_new] = string_expectations(strings[asked[first[is_new]]], self.vector)
            at, keys, new = at[is_new], keys[is_new], found[is_new]
            self._known = np.insert(known, at, keys), np.insert(values, at, new)
        means[asked] = found[place]
        return means

    def second_moments(self, strings: PauliStrings) -> np.ndarray:
        """Return Re ⟨PQ⟩ for all pairs."""
        left, right = np.triu_indices(len(strings))
        products, power = strings[left].times(strings[right])
        commutes, moments = power % 2 == 0, np.zeros((len(strings),) * 2)
        left, right, signs = left[commutes], right[commutes], 1 - power[commutes]
        moments[left, right] = moments[right, left] = signs * self.means(products[commutes])
        return moments


@dataclass(frozen=True, eq=False)
class StabilizerReference:
    """The state that a Clifford circuit prepares."""

    state: stim.TableauSimulator

    def means(self, strings: PauliStrings) -> np.ndarray:
        distinct, place = strings.distinct()
        peek = self.state.peek_observable_expectation
        means = [peek(stim.PauliString(label)) for label in distinct.labels()]
        return np.array(means, float)[place]


@kernel
def _product_means(x: np.ndarray, z: np.ndarray, table: np.ndarray) -> np.ndarray:
    means = np.ones(len(x))
    for i in range(len(x)):
        for w in range(x.shape[1]):
            support = x[i, w] | z[i, w]
            while support:
                bit = lowest_bit(support)
                support &= support - ONE
                pauli = bit_at(x[i], 64 * w + bit) + 2 * bit_at(z[i], 64 * w + bit)
                means[i] *= table[64 * w + bit, pauli]
    return means


@kernel
def _mean_parities(masks: np.ndarray, bits: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return Σ weight · (−1)^|mask ∧ bits| for each mask."""
    sums = np.zeros(len(masks))
    for i in range(len(masks)):
        for j in range(len(bits)):
            selected = NONE
            for w in range(masks.shape[1]):
                selected ^= masks[i, w] & bits[j, w]
            sums[i] += weights[j] * (1 - 2 * (popcount(selected) & 1))
    return sums
