"""The best bit string for an observable."""

import numpy as np
import scipy.sparse

from dss_hw.observables._operator import Operator
from dss_hw.observables._strings import unpack_bits

_STARTS = 32


def mean_field_bits(observable: Operator) -> str:
    """Return the bit string with the lowest value that descents from random starts reach.

    A step flips one qubit or two. For a molecule this finds the Hartree-Fock state.
    """
    size, is_diagonal = observable.num_qubits, ~observable.strings.x.any(axis=1)
    z = unpack_bits(observable.strings.z[is_diagonal], size)
    support = scipy.sparse.csr_array(z, dtype=float)
    coefficients = observable.coefficients[is_diagonal]
    negligible = 1e-10 * abs(coefficients).sum()
    starts = max(1, min(_STARTS, 10**8 // (size * (support.nnz + size**2))))
    best, lowest = np.zeros(size, int), np.inf
    for bits in np.random.default_rng(0).integers(2, size=(starts, size)):
        while True:
            terms = coefficients * (1 - 2 * (support @ bits % 2))
            both = (support.T @ (support * terms[:, None])).toarray()
            alone = np.diag(both)
            # Flipping i and j negates the terms that hold exactly one of them.
            drops = alone[:, None] + alone - 2 * both + np.diag(alone)
            if drops.max() <= negligible:
                break
            bits[list(np.unravel_index(drops.argmax(), drops.shape))] ^= 1
        if terms.sum() < lowest - negligible:
            best, lowest = bits, terms.sum()
    return "".join(map(str, best))
