"""Exact linear algebra for observables small enough to diagonalize."""

import numpy as np
import scipy.sparse

from dss_hw._kernels import ONE, bare_kernel, kernel, popcount, subroutine, unsigned_range
from dss_hw.observables._operator import Operator
from dss_hw.observables._strings import PauliStrings, count_bits

# A Walsh transform takes as long as about this many signed sums over the whole state.
_STEPS_TO_TRANSFORM = 8
_REVERSED = np.array([int(f"{byte:08b}"[::-1], 2) for byte in range(256)], np.uint8)


def index_masks(strings: PauliStrings) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return (flip, sign, phase) with P|b⟩ = phase · (−1)^|b ∧ sign| · |b ⊕ flip⟩.

    Qubit 0 is the highest bit of b, as in Cirq's state vectors.
    """
    flip, sign = (
        _REVERSED[words.copy().view(np.uint8)].view(">u8")[:, 0] >> (64 - strings.num_qubits)
        for words in (strings.x, strings.z)
    )
    phase = np.array([1, 1j, -1, -1j])[count_bits(strings.x & strings.z) % 4]
    return flip.astype(np.int64), sign.astype(np.int64), phase


def string_expectations(strings: PauliStrings, state: np.ndarray) -> np.ndarray:
    """Return ⟨ψ|P|ψ⟩ for each string. Those that flip the same qubits share most of the work."""
    flip, sign, phase = index_masks(strings)
    state, order = np.ascontiguousarray(state, complex), np.argsort(flip)
    starts = np.flatnonzero(np.diff(flip[order], prepend=-1, append=-1))
    support, means = np.flatnonzero(state).view(np.uint64), np.empty(len(order))
    places, products = np.empty(len(support), np.uint64), np.empty((2, len(support)))
    _overlaps(
        starts, flip[order].view(np.uint64), sign[order].view(np.uint64), state, support, places,
        products, np.empty(len(state)), means,
    )  # fmt: skip
    means[order] = means.copy()
    return means * (phase.real - phase.imag)


@kernel
def walsh_transform(probabilities: np.ndarray) -> np.ndarray:
    """Return the mean parity of the bits under every mask."""
    values = probabilities.copy()
    _transform(values)
    return values


def sparse_matrix(observable: Operator, basis: np.ndarray) -> scipy.sparse.csr_array:
    """Return the observable, less its constant, between the sorted basis states `basis`."""
    flip, sign, phase = index_masks(observable.strings)
    amplitudes = phase * observable.coefficients
    if not amplitudes.imag.any():
        amplitudes = amplitudes.real
    negligible = 1e-14 * abs(amplitudes).max(initial=0)
    rows, columns, values = [np.zeros(0, np.int32)], [np.zeros(0, np.int32)], [amplitudes[:0]]
    for pattern in np.unique(flip):
        entries = _signed_sums(sign[flip == pattern], amplitudes[flip == pattern], basis)
        source = np.flatnonzero(abs(entries) > negligible)
        target = np.searchsorted(basis, basis[source] ^ pattern) % len(basis)
        inside = basis[target] == basis[source] ^ pattern
        rows.append(target[inside].astype(np.int32))
        columns.append(source[inside].astype(np.int32))
        values.append(entries[source[inside]])
    where = np.concatenate(rows), np.concatenate(columns)
    return scipy.sparse.csr_array((np.concatenate(values), where), shape=(len(basis),) * 2)


@kernel
def _signed_sums(signs: np.ndarray, amplitudes: np.ndarray, basis: np.ndarray) -> np.ndarray:
    sums = np.zeros(len(basis), amplitudes.dtype)
    for term in range(len(signs)):
        for i in range(len(basis)):
            parity = popcount(np.uint64(basis[i] & signs[term])) & 1
            sums[i] += amplitudes[term] * (1 - 2 * parity)
    return sums


@bare_kernel
def _overlaps(
    starts: np.ndarray,
    flips: np.ndarray,
    signs: np.ndarray,
    state: np.ndarray,
    support: np.ndarray,
    places: np.ndarray,
    products: np.ndarray,
    table: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Sum ψ(b ⊕ flip)* ψ(b) (−1)^|b ∧ sign| over b, for runs of equal flips.

    The terms of b and b ⊕ flip are conjugates up to a sign, so half of them suffice. Each sum is
    real or imaginary, and is written as a real number.
    """
    for run in range(len(starts) - 1):
        first, end = starts[run], starts[run + 1]
        flip, count = flips[first], 0
        top, factor = flip, 2.0 if flip else 1.0
        while top & (top - ONE):
            top &= top - ONE
        for b in support:
            if not b & top:
                product = state[b ^ flip].conjugate() * state[b]
                places[count], products[0, count], products[1, count] = (
                    b,
                    product.real,
                    product.imag,
                )
                count += product != 0
        if (end - first) * count > _STEPS_TO_TRANSFORM * len(state):
            for b in range(len(table)):
                table[b] = 0
            for i in range(count):
                table[places[i] ^ flip] = products[0, i] - products[1, i]
                table[places[i]] = products[0, i] + products[1, i]
            _transform(table)
            for k in range(first, end):
                sums[k] = table[signs[k]]
            continue
        for k in range(first, end):
            part, sign, total = products[popcount(flip & signs[k]) & 1], signs[k], 0.0
            for i in unsigned_range(0, count):
                total += part[i] * (1 - 2 * (popcount(places[i] & sign) & 1))
            sums[k] = factor * total


@subroutine
def _transform(values: np.ndarray) -> None:
    half = 1
    while half < len(values):
        for start in range(0, len(values), 2 * half):
            for i in unsigned_range(start, start + half):
                low, high = values[i], values[i + np.uint64(half)]
                values[i], values[i + np.uint64(half)] = low + high, low - high
        half *= 2
