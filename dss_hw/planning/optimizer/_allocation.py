"""Shots for a given set of circuits, and the weights and error that follow."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from dss_hw.planning.optimizer._model import BlockModel, Circuit

_STEP = 0.6


@dataclass(frozen=True, eq=False)
class Design:
    """A finished design.

    Attributes:
        weights: (observables, readings), circuit by circuit, each one's strings in model order.
        variances, biases: For each observable. The squared bias is a guess for unmeasured strings.
        repetitions, cost: Of a design made for device time.
    """

    circuits: list[Circuit]
    shots: np.ndarray
    weights: np.ndarray
    variances: np.ndarray
    biases: np.ndarray
    repetitions: int = 0
    cost: float = 0.0

    @property
    def squared_errors(self) -> np.ndarray:
        return self.variances + self.biases


def rebalanced(
    model: BlockModel, circuits: Sequence[Circuit], shots: np.ndarray, total: float, steps: int
) -> tuple[np.ndarray, float]:
    """Move shots toward the circuits where one more is worth most, leaving each at least one.

    Returns:
        Fractional shots that sum to `total`, and the variance that one more shot would remove.
    """
    matrix = model.information_matrix(circuits)
    ridge = np.full(len(model.strings), model.ridge)
    shots, price = scaled_to(shots, total), 0.0
    for _ in range(steps):
        worth = matrix @ model.outer(model.solve(shots @ matrix, ridge, model.objective))
        price = float(np.average(worth, weights=shots - 1 + 1e-9))
        shots = scaled_to(shots * (worth.clip(0) / (price or 1) + 1e-12) ** _STEP, total)
    return shots, price


def scaled_to(shares: np.ndarray, total: float) -> np.ndarray:
    """Return max(1, a · shares), with the factor a that makes the sum `total`."""
    falling = np.sort(shares)[::-1]
    at_one = np.arange(len(shares))[::-1]
    return np.maximum(1, shares * np.min((total - at_one) / np.cumsum(falling)))


def rounded(shots: np.ndarray, total: int) -> np.ndarray:
    """Round to whole shots that sum to `total`, taking variance to fall as 1/n in each circuit."""
    whole = np.maximum(np.floor(shots * (1 - 1e-12)), 1).astype(np.int64)
    while (missing := total - whole.sum()) > 0:
        gain = shots**2 / (whole * (whole + 1.0))
        whole[np.argsort(-gain, kind="stable")[:missing]] += 1
    return whole


def finished(model: BlockModel, circuits: Sequence[Circuit], shots: np.ndarray) -> Design:
    """Return the best unbiased weights. Strings with no hit are left out of the sum."""
    count = len(model.strings)
    hits = [circuit.candidate.hits for circuit in circuits]
    string, repeats = np.concatenate(hits), np.repeat(shots, [len(read) for read in hits])
    total_hits = np.bincount(string, repeats, count)
    missed = total_hits == 0
    wanted = model.coefficients * ~missed[:, None]
    solution = model.solve(shots @ model.information_matrix(circuits), missed.astype(float), wanted)

    weights = np.zeros((wanted.shape[1], len(string)))
    start = 0
    for circuit, n in zip(circuits, shots, strict=True):
        read = circuit.candidate.hits
        if len(circuit.entries) == len(read):
            weights[:, start : start + len(read)] = n * circuit.entries * solution[read].T
        else:
            rows = np.searchsorted(read, model.rows[circuit.positions])
            columns = np.searchsorted(read, model.columns[circuit.positions])
            inverse = scipy.sparse.coo_array((circuit.entries, (rows, columns)))
            weights[:, start : start + len(read)] = n * (inverse @ solution[read]).T
        start += len(read)
    for row, coefficients in zip(weights, wanted.T, strict=True):
        # Rounding in the solve must not become a bias.
        shortfall = coefficients - np.bincount(string, row, count)
        row += shortfall[string] * repeats / total_hits[string]

    left_out = model.coefficients[missed]
    biases = (1 - model.means[missed] ** 2) @ left_out**2 + (model.means[missed] @ left_out) ** 2
    return Design(list(circuits), shots, weights, (wanted * solution).sum(axis=0), biases)
