"""Weights of one sum, as a vector, or of many, as a sparse matrix with a column for each."""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse

Weights: TypeAlias = Any  # np.ndarray | scipy.sparse.csr_array, which has no type stubs


def scaled(factors: Any, weights: Weights) -> Weights:
    """Multiply each row by its factor."""
    if weights.ndim == 1:
        return factors * weights
    rows = scipy.sparse.csr_array(weights, dtype=float, copy=True)
    rows.data *= np.repeat(factors, np.diff(rows.indptr))
    rows.eliminate_zeros()
    return rows


def summed(groups: np.ndarray, size: int, weights: Weights) -> Weights:
    """Add up the rows of each group."""
    if weights.ndim == 1:
        return np.bincount(groups, weights, size).astype(float)
    entries = np.ones(len(groups)), (groups, np.arange(len(groups)))
    return scipy.sparse.csr_array(entries, (size, len(groups))) @ weights


def norms(weights: Weights) -> np.ndarray:
    return np.sqrt((weights**2).sum(axis=0))
