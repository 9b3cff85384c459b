"""SABRE routing (Li, Ding and Xie, arXiv:1809.02573), with couplers' errors and depth in its score.

It also takes commuting gates in any order, and knows that a swap is cheap right after a gate on
the same pair. All costs are whole numbers, so a resumed run is routed alike on any machine.
"""

import random
from collections.abc import Sequence
from typing import NamedTuple

import cirq
import numpy as np
import scipy.sparse.csgraph

from dss_hw.devices._device import Device
from dss_hw.devices.layout._gate_order import SWAP_CZS, Gate, Runs, Swap
from dss_hw.devices.layout._scores import coupler_errors

# The cost of a CZ on a usual coupler. Half is for being a gate, and half for the coupler's error.
USUAL_CZ = 40
# The cost of one more layer, for each qubit that decays during it.
_IDLING = 4
_RUNS_AHEAD = 5
# After so many swaps and no gate, only the nearest gate is served, so that routing always ends.
_PATIENCE = 12


def usual_error(device: Device) -> float:
    errors = coupler_errors(device, device.qubits)
    return float(np.median(errors[errors > 0]))


class Region:
    """The qubits among which swaps may move a circuit. A place is a position in `qubits`.

    Attributes:
        prices: For each place, the cost of a CZ with each of its neighbours.
    """

    def __init__(self, device: Device, qubits: Sequence[cirq.Qid]) -> None:
        errors = coupler_errors(device, qubits)
        prices = np.round(USUAL_CZ / 2 * (1 + errors / usual_error(device))) * (errors > 0)
        self.prices = [{j: int(price) for j, price in enumerate(row) if price} for row in prices]
        self.distances = scipy.sparse.csgraph.dijkstra(prices).clip(0, 1e9).astype(int).tolist()


class Route(NamedTuple):
    """What one pass over a circuit gives.

    Attributes:
        steps: Swaps, and the numbers of gates.
        places: Where each qubit is afterwards.
        work: How many swaps were weighed.
    """

    cost: int
    steps: list[int | Swap]
    places: list[int]
    work: int


class Sabre:
    """One pass over a circuit. Each `seed` looks ahead, minds depth and breaks ties otherwise."""

    def __init__(
        self, gates: list[Gate], runs: Runs, region: Region, places: Sequence[int], seed: int
    ) -> None:
        self._gates, self._region, self._places = gates, region, list(places)
        self._random = random.Random(seed).random
        fading, self._haste = 40 + int(45 * self._random()), int(2500 * self._random())
        self._weights = [100 * fading**k // 100**k for k in range(2 * _RUNS_AHEAD)]
        self._holders = sorted(range(len(places)), key=self._places.__getitem__)
        # Each qubit's runs that are still due, the next one last, and the height of each gate's.
        self._due = [[list(run) for run in of_qubit[::-1]] for of_qubit in runs]
        self._heights = [{g: k for k, run in enumerate(due, 1) for g in run} for due in self._due]
        self._ready = {g for g in range(len(gates)) if not self._waiting(g)}
        self._ahead: dict[int, list[tuple[int, int]]] = {}
        # For each place, its depth in CZs, and its last gate unless a swap came after it.
        self._depths, self._latest = [0] * len(places), [-1] * len(places)
        self._cost = self._work = 0

    def route(self) -> Route:
        steps: list[int | Swap] = []
        stalled, prices = 0, self._region.prices
        while self._ready:
            ends = {g: self._ends(g) for g in self._ready}
            if coupled := [g for g, (p, q) in ends.items() if q in prices[p]]:
                gate = min(coupled, key=lambda g: (max(self._depths[p] for p in ends[g]), g))
                steps.append(self._applied(gate))
                stalled = 0
            else:
                swaps = self._useful_swaps(list(ends.values()), only_nearest=stalled > _PATIENCE)
                steps.append(self._swapped(min(swaps, key=self._score)))
                stalled, self._work = stalled + 1, self._work + len(swaps)
        idling = _IDLING * len(self._places) * max(self._depths)
        return Route(self._cost + idling, steps, self._places, self._work + len(steps))

    def _ends(self, gate: int) -> tuple[int, int]:
        return self._places[self._gates[gate].a], self._places[self._gates[gate].b]

    def _waiting(self, gate: int) -> int:
        """Count the runs that come before a gate, on both of its qubits."""
        a, b, _, _ = self._gates[gate]
        due, heights = self._due, self._heights
        return len(due[a]) - heights[a][gate] + len(due[b]) - heights[b][gate]

    def _applied(self, gate: int) -> int:
        self._spend(*self._ends(gate), self._gates[gate].czs, gate)
        self._ready.remove(gate)
        self._ahead.clear()
        for due in (self._due[qubit] for qubit in self._gates[gate][:2]):
            due[-1].remove(gate)
            if not due[-1]:
                due.pop()
                self._ready.update(
                    g for run in due[-1:] for g in run if g != gate and not self._waiting(g)
                )
        return gate

    def _swapped(self, swap: Swap) -> Swap:
        p, q = swap
        self._spend(p, q, self._czs_of(p, q), -1)
        a, b = self._holders[p], self._holders[q]
        self._holders[p], self._holders[q], self._places[a], self._places[b] = b, a, q, p
        return swap

    def _spend(self, p: int, q: int, czs: int, gate: int) -> None:
        self._cost += czs * self._region.prices[p][q]
        self._depths[p] = self._depths[q] = max(self._depths[p], self._depths[q]) + czs
        self._latest[p] = self._latest[q] = gate

    def _czs_of(self, p: int, q: int) -> int:
        gate = self._latest[p]
        return self._gates[gate].swap_czs if 0 <= gate == self._latest[q] else SWAP_CZS

    def _useful_swaps(self, pairs: list[tuple[int, int]], *, only_nearest: bool) -> list[Swap]:
        """Return the swaps that bring the qubits of a ready gate closer."""
        distances, prices = self._region.distances, self._region.prices
        if only_nearest:
            pairs = [min(pairs, key=lambda pair: (distances[pair[0]][pair[1]], pair))]
        swaps = {
            (p, step) if p < step else (step, p)
            for pair in pairs
            for p, goal in (pair, pair[::-1])
            for step in prices[p]
            if distances[step][goal] < distances[p][goal]
        }
        return [Swap(p, q) for p, q in sorted(swaps)]

    def _score(self, swap: Swap) -> int:
        """Return the cost of a swap less the swaps that it saves, in hundredths."""
        (p, q), places, change = swap, self._places, 0
        for old, new in ((p, q), (q, p)):
            before, after = self._region.distances[old], self._region.distances[new]
            for partner, weight in self._partners(self._holders[old]):
                if (goal := places[partner]) != new:
                    change += weight * (after[goal] - before[goal])
        czs = self._czs_of(p, q)
        depth = max(self._depths[p], self._depths[q]) + czs
        cost = 100 * czs * self._region.prices[p][q] + self._haste * depth
        return cost + SWAP_CZS * change + int(50 * USUAL_CZ * self._random())

    def _partners(self, qubit: int) -> list[tuple[int, int]]:
        """Return those of the qubit's next gates, weighed by how soon each is due."""
        if qubit not in self._ahead:
            self._ahead[qubit] = [
                (self._gates[g].a + self._gates[g].b - qubit, self._weights[waiting])
                for run in self._due[qubit][-_RUNS_AHEAD:]
                for g in run
                if (waiting := self._waiting(g)) < len(self._weights)
            ]
        return self._ahead[qubit]
