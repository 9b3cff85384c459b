"""Exact linear algebra for observables small enough to diagonalize."""

import numpy as np
import scipy.sparse

from dss_hw._kernels import kernel, popcount
from dss_hw.observables._operator import Operator
from dss_hw.observables._strings import PauliStrings, count_bits, unpack_bits


def index_masks(strings: PauliStrings) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return (flip, sign, phase) with P|b⟩ = phase · (−1)^|b ∧ sign| · |b ⊕ flip⟩.

    Qubit 0 is the highest bit of b, as in Cirq's state vectors.
    """
    place_values = 1 << np.arange(strings.num_qubits)[::-1]
    flip = unpack_bits(strings.x, strings.num_qubits) @ place_values
    sign = unpack_bits(strings.z, strings.num_qubits) @ place_values
    return flip, sign, np.array([1, 1j, -1, -1j])[count_bits(strings.x & strings.z) % 4]


def string_expectations(strings: PauliStrings, state: np.ndarray) -> np.ndarray:
    """Return ⟨ψ|P|ψ⟩ for each string."""
    flip, sign, phase = index_masks(strings)
    state = np.asarray(state, complex)
    return (phase * _overlaps(flip, sign, state, np.flatnonzero(state))).real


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


@kernel
def _overlaps(
    flips: np.ndarray, signs: np.ndarray, state: np.ndarray, support: np.ndarray
) -> np.ndarray:
    overlaps = np.zeros(len(flips), np.complex128)
    for term in range(len(flips)):
        total = 0j
        for b in support:
            parity = popcount(np.uint64(b & signs[term])) & 1
            total += np.conj(state[b ^ flips[term]]) * state[b] * (1 - 2 * parity)
        overlaps[term] = total
    return overlaps
