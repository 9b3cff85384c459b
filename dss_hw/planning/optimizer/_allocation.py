"""Shots for a given set of circuits, and the weights and error that follow."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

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

    @property
    def readings(self) -> tuple[np.ndarray, np.ndarray]:
        """The string and the shots of each column of `weights`."""
        hits = [circuit.candidate.hits for circuit in self.circuits]
        return np.concatenate(hits), np.repeat(self.shots, list(map(len, hits)))

    def variances_without(self, doubt: float) -> np.ndarray:
        """Return the variances on the reference itself, where C had this share of the identity."""
        rest = self.variances - doubt * (self.weights**2 @ (1 / self.readings[1]))
        return np.where(rest > 1e-9 * self.variances, rest / (1 - doubt), 0)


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


def variances_and_biases(
    model: BlockModel, circuits: Sequence[Circuit], shots: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return those of `Design`, and λ = F⁻¹c. Strings with no hit are left out of the sum."""
    missed, information = np.ones(len(model.strings), bool), np.zeros(len(model.rows))
    for circuit, n in zip(circuits, shots, strict=True):
        missed[circuit.candidate.hits] &= n == 0
        np.add.at(information, circuit.positions, n * circuit.entries)
    wanted, left_out = model.coefficients * ~missed[:, None], model.coefficients[missed]
    solution = model.solve(information, missed.astype(float), wanted)
    biases = (1 - model.means[missed] ** 2) @ left_out**2 + (model.means[missed] @ left_out) ** 2
    return (wanted * solution).sum(axis=0), biases, solution


def finished(model: BlockModel, circuits: Sequence[Circuit], shots: np.ndarray) -> Design:
    """Return the best unbiased weights."""
    variances, biases, solution = variances_and_biases(model, circuits, shots)
    starts = np.cumsum([0, *(len(circuit.candidate.hits) for circuit in circuits)])
    weights = np.zeros((len(variances), starts[-1]))
    parts = np.split(weights, starts[1:-1], axis=1)
    for circuit, n, part in zip(circuits, shots, parts, strict=True):
        read = circuit.candidate.hits
        if len(circuit.entries) == len(read):
            part[:] = n * circuit.entries * solution[read].T
        else:
            firsts = np.flatnonzero(np.diff(model.rows[circuit.positions], prepend=-1))
            terms = circuit.entries * solution.take(model.columns[circuit.positions], axis=0).T
            part[:] = n * np.add.reduceat(terms, firsts, axis=1)
    return unbiased(model, Design(list(circuits), shots, weights, variances, biases))


def unbiased(model: BlockModel, design: Design) -> Design:
    """Make each string's weights sum to its coefficient, so that rounding cannot become a bias."""
    # Going circuit by circuit spares several arrays the size of all readings.
    hits = [circuit.candidate.hits for circuit in design.circuits]
    parts = np.split(design.weights, np.cumsum(list(map(len, hits)))[:-1], axis=1)
    shortfall, total_hits = model.coefficients.T.copy(), np.zeros(len(model.strings))
    for read, shots, part in zip(hits, design.shots, parts, strict=True):
        shortfall[:, read] -= part
        total_hits[read] += shots
    for read, shots, part in zip(hits, design.shots, parts, strict=True):
        part += shortfall[:, read] * (shots / total_hits[read])
    return design
