"""What a layout costs, and a beam search for a cheap one.

A layout gives each logical qubit a position among the device's qubits. All costs are rough shares
of the result's error.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import cirq
import numpy as np
import scipy.sparse.csgraph

from dss_hw.devices._device import Calibration, Device, coupler, couplers_among, readout_contrast
from dss_hw.devices.layout._embedding import placing_order
from dss_hw.observables._operator import Operator
from dss_hw.observables._strings import unpack_bits

_BEST_COUPLER_GAIN = 0.05
_USELESS_COUPLER_ERROR = 0.1
_LEAST_GATE_ERROR = 1e-3
_ROUTING_PENALTY = 0.25
_DETACHED_PENALTY = 0.1
_STAKES_GAIN = 3
_BEAM_CELLS = 4_000_000
# Polishing places so many neighbouring qubits anew at a time, with a beam so wide.
_PATCH, _PATCH_BEAM = 12, 60


@dataclass(frozen=True, eq=False)
class Scores:
    """What it costs to put logical qubits on a device's qubits.

    Attributes:
        counts, gains: Each logical pair's gates, and what a coupler is worth to its measurement.
        stakes: For each logical qubit, how much its errors matter.
        errors: Of the device's couplers, and 0 where it has none.
        detours: The least sum of those errors on a path between any two of its qubits.
        penalty: For a gate with no coupler, beyond the errors of its swaps.
    """

    counts: np.ndarray
    gains: np.ndarray
    stakes: np.ndarray
    qubit_costs: np.ndarray
    errors: np.ndarray
    detours: np.ndarray
    penalty: float = _ROUTING_PENALTY

    @classmethod
    def of(cls, device: Device, observables: Sequence[Operator], counts: np.ndarray) -> "Scores":
        calibration = device.calibration or Calibration()
        contrast = np.array([max(readout_contrast(calibration, q), 0.01) for q in device.qubits])
        gate_error = np.array([calibration.gate_error.get(q, 0) for q in device.qubits])
        costs = (contrast**-2 - 1) / 4 + 4 * gate_error
        errors = coupler_errors(device, device.qubits)
        detours = np.minimum(scipy.sparse.csgraph.dijkstra(errors), 1e6)
        gains, stakes = _coupler_gains(observables), _stakes(observables)
        return cls(counts, gains, stakes, costs, errors, detours)

    @functools.cached_property
    def coupled(self) -> np.ndarray:
        return (self.errors > 0).astype(np.float32)

    @functools.cached_property
    def _gate_costs(self) -> np.ndarray:
        return np.where(self.coupled, self.errors, self.penalty + 3 * self.detours)

    @functools.cached_property
    def _qualities(self) -> np.ndarray:
        """How useful each coupler is to the measurement."""
        return self.coupled * np.clip(1 - self.errors / _USELESS_COUPLER_ERROR, 0, 1)

    def among(self, logical: np.ndarray) -> "Scores":
        """Return the scores of some of the logical qubits."""
        pairs, stakes = np.ix_(logical, logical), self.stakes[logical]
        return replace(self, counts=self.counts[pairs], gains=self.gains[pairs], stakes=stakes)

    def is_flat(self, layout: np.ndarray) -> bool:
        """Say whether every gate has a coupler."""
        return bool(self.coupled[np.ix_(layout, layout)][self.counts > 0].all())

    def of_measuring(self, layouts: np.ndarray) -> np.ndarray:
        joining = _over_pairs(self.gains, self._qualities, layouts)
        return self.qubit_costs[layouts] @ self.stakes - joining

    def total(self, layouts: np.ndarray) -> np.ndarray:
        gates = _over_pairs(self.counts, self._gate_costs, layouts)
        return np.round(self.of_measuring(layouts) + gates, 9)

    def searched(self, kept: Mapping[int, int], width: int = 0) -> np.ndarray:
        """Place one logical qubit at a time around those `kept`, following the cheapest starts."""
        counts, gains, coupled = self.counts, self.gains, self.coupled
        order = placing_order(counts + gains, list(kept))
        width = width or int(np.clip(_BEAM_CELLS // (len(order) * len(coupled)), 16, 4000))
        placed, totals = np.array([list(kept.values())], int), np.zeros(1)
        for step, logical in list(enumerate(order))[len(kept) :]:
            taken = np.zeros((len(placed), len(coupled)), np.float32)
            np.put_along_axis(taken, placed, 1, axis=1)
            cost = totals[:, None] + self.stakes[logical] * self.qubit_costs
            cost += _DETACHED_PENALTY * (taken @ coupled == 0)
            for other, positions in zip(order[:step], placed.T, strict=True):
                if counts[logical, other]:
                    cost += counts[logical, other] * self._gate_costs[positions]
                if gains[logical, other]:
                    cost -= gains[logical, other] * self._qualities[positions]
            cost[taken > 0] = np.inf
            # Among equals, take the qubit with the fewest free neighbours, or it would be stranded.
            rank = (np.round(cost, 9) + 1e-11 * ((1 - taken) @ coupled)).ravel()
            last = min(width, np.isfinite(cost).sum()) - 1
            best = np.flatnonzero(rank <= np.partition(rank, last)[last])
            best = best[np.argsort(rank[best], kind="stable")[:width]]
            rows, choices = np.unravel_index(best, cost.shape)
            placed, totals = np.column_stack([placed[rows], choices]), cost[rows, choices]
        return placed[0, np.argsort(order)]

    def polished(self, layout: np.ndarray) -> np.ndarray:
        """Place one patch after another anew, wherever that is cheaper and keeps a layout flat."""
        for centre in range(0, len(layout), 1 + len(layout) // 64):
            outside = np.argsort(self.detours[layout[centre], layout], kind="stable")[_PATCH:]
            other = self.searched({int(i): layout[i] for i in outside}, _PATCH_BEAM)
            is_cheaper = self.total(other) < self.total(layout)
            if is_cheaper and (self.is_flat(other) or not self.is_flat(layout)):
                layout = other
        return layout


def coupler_errors(device: Device, qubits: Sequence[cirq.Qid]) -> np.ndarray:
    """Return the errors between these qubits, with 0 only where there is no coupler."""
    stated = (device.calibration or Calibration()).coupler_error
    errors = np.zeros((len(qubits),) * 2)
    for i, j in couplers_among(device, qubits):
        error = stated.get(coupler(qubits[i], qubits[j]), 0)
        errors[i, j] = errors[j, i] = max(error, _LEAST_GATE_ERROR)
    return errors


def _over_pairs(weights: np.ndarray, values: np.ndarray, layouts: np.ndarray) -> np.ndarray:
    first, second = np.nonzero(np.triu(weights))
    return values[layouts[..., first], layouts[..., second]] @ weights[first, second]


def _stakes(observables: Sequence[Operator]) -> np.ndarray:
    """Rate each logical qubit by the size of the terms that its errors damp."""
    size = observables[0].num_qubits
    squares = np.zeros(size)
    for observable in observables:
        strings = observable.strings
        squares += observable.coefficients**2 @ unpack_bits(strings.x | strings.z, size)
    # Every qubit keeps a stake, since the state and other observables depend on it too.
    return 1 + _STAKES_GAIN * np.round(squares / (squares.mean() or 1), 3)


def _coupler_gains(observables: Sequence[Operator]) -> np.ndarray:
    """Rate each logical pair by its strings with X or Y on both, which a Bell basis can join."""
    size = observables[0].num_qubits
    gains = np.zeros((size, size))
    for observable in observables:
        flips = unpack_bits(observable.strings.x, size).astype(np.float32)
        gains += (flips.T * abs(observable.coefficients).astype(np.float32)) @ flips
    np.fill_diagonal(gains, 0)
    return _BEST_COUPLER_GAIN * np.round(gains / (gains.max() or 1), 3)
