"""Which device qubit each logical qubit gets: with no swap if that can be, and with low errors."""

import contextlib
import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import cirq
import numpy as np

from dss_hw._errors import InputError
from dss_hw.circuits._gates import in_small_gates, is_wait
from dss_hw.devices._device import Device, find_qubit, nameable
from dss_hw.devices.layout._embedding import embeddings
from dss_hw.devices.layout._gate_order import GateOrder, Runs
from dss_hw.devices.layout._routing import joining, trials
from dss_hw.devices.layout._sabre import USUAL_CZ, Region, Route, Sabre, usual_error
from dss_hw.devices.layout._scores import Scores
from dss_hw.observables._operator import Operator

# Up to so many qubits, the beam search is as good as trying every layout.
_FEW = 8
# A layout with no swaps gives way only if it costs this much more, as one with a dead part does.
_DEAD_PART = 1
# A gate's error biases a result, whereas poor readout only takes more shots.
_ROUTE_WEIGHT = 10
# Routing is tried from layouts that were found with these penalties for a gate with no coupler.
_PENALTIES, _BEAM = (0.25, 0.03, 0), 200
# For each stage of that search. Work is as in `Route`.
_PASSES_PER_TRIAL, _MOST_WORK = 8, 130_000
# After so many passes, a search goes back to the best layout that it has had.
_WANDERING = 6


def named_qubits(device: Device, names: Sequence[Any]) -> tuple[cirq.Qid, ...]:
    qubits = tuple(find_qubit(device, name) for name in names)
    if len(set(qubits)) < len(qubits):
        twice = next(qubit for qubit in qubits if qubits.count(qubit) > 1)
        raise InputError(f"qubits names {twice} twice. Give each logical qubit its own.")
    return qubits


def numbered_gates(circuit: cirq.Circuit, position: Mapping[cirq.Qid, int]) -> cirq.Circuit:
    """Return what matters to a layout: gates on one or two qubits, `LineQubit(i)` for letter i."""
    ops: list[cirq.Operation] = []
    for op in circuit.transform_qubits(lambda q: cirq.LineQubit(position[q])).all_operations():
        if is_wait(op) or isinstance(op.gate, cirq.IdentityGate):
            continue
        try:
            ops += in_small_gates(cirq.Circuit(op)).all_operations() if len(op.qubits) > 2 else [op]
        except InputError:  # A plan's reference is only simulated, and may hold any gate.
            ops += cirq.CZ.on_each(itertools.pairwise(sorted(op.qubits)))
    return cirq.Circuit(ops)


def place(
    device: Device, observables: Sequence[Operator], gates: cirq.Circuit | None
) -> tuple[cirq.Qid, ...]:
    """Choose qubits with low errors that couple `gates` and the pairs that the observables want.

    Args:
        gates: From `numbered_gates`. An unknown circuit most likely couples each qubit to the next.
    """
    size = observables[0].num_qubits
    if size > len(device.graph):
        raise InputError(
            f"The observable acts on {size} qubits, but {device.name} has {len(device.graph)}. "
            "Choose a larger device."
        )
    named = nameable(device, observables[0].qubits or ())
    if named and all(qubit in device.graph for qubit in named):
        return tuple(named)
    numbered = tuple(cirq.LineQubit.range(size))
    counts = 2 * np.eye(size, k=1) if gates is None else _gate_counts(gates, numbered)
    counts = counts + counts.T
    if not set(nameable(device, device.qubits)).issuperset(numbered):
        return _cheapest(device, observables, gates, counts)
    is_flat = all(device.graph.has_edge(numbered[a], numbered[b]) for a, b in np.argwhere(counts))
    has_no_choice = device.calibration is None and (is_flat or size == len(device.graph))
    if observables[0].on_line or has_no_choice:
        return numbered
    # A plan may later be run with a circuit on LineQubit(i), which could mean the observable's
    # qubit i or the device's. So a layout leaves each of these in its place, or does not use it.
    best = _cheapest(device, observables, gates, counts)
    others = (qubit for qubit in best if qubit not in numbered)
    layouts = [numbered, tuple(qubit if qubit in best else next(others) for qubit in numbered)]
    if layouts[1] != best and len(device.graph) >= 2 * size:
        layouts.append(_cheapest(device.without(qubits=numbered), observables, gates, counts))
    positions = np.array([list(map(device.qubits.index, layout)) for layout in layouts])
    return layouts[int(Scores.of(device, observables, counts).total(positions).argmin())]


def _cheapest(
    device: Device, observables: Sequence[Operator], gates: cirq.Circuit | None, counts: np.ndarray
) -> tuple[cirq.Qid, ...]:
    scores, numbered = Scores.of(device, observables, counts), cirq.LineQubit.range(len(counts))
    layout = _flattened(scores, scores.searched({}))
    if gates is not None and not scores.is_flat(layout):
        order = GateOrder.of(gates, numbered, is_fixed=False)
        with contextlib.suppress(InputError):  # On a chip in pieces, the compiler says what fails.
            layout = _best_to_route(device, scores, order, layout)
    return tuple(device.qubits[position] for position in layout)


def _gate_counts(gates: cirq.Circuit, qubits: Sequence[cirq.Qid]) -> np.ndarray:
    counts, number = np.zeros((len(qubits),) * 2), {qubit: i for i, qubit in enumerate(qubits)}
    for a, b in (op.qubits for op in gates.all_operations() if len(op.qubits) == 2):
        counts[number[a], number[b]] += 1
    return counts


def _flattened(scores: Scores, layout: np.ndarray) -> np.ndarray:
    """Return the cheapest layout with no swaps that can be found, or else the given one."""
    is_flat, busy = scores.is_flat(layout), np.flatnonzero(scores.counts.any(axis=1))
    if is_flat and len(busy) <= _FEW:
        return layout
    found = embeddings(scores.counts[np.ix_(busy, busy)] > 0, scores.errors > 0)
    if not len(found):
        return layout
    best = found[np.argmin(scores.among(busy).total(found))]
    flat = scores.searched(dict(zip(busy.tolist(), best, strict=True)))
    if is_flat and scores.total(layout) <= scores.total(flat):
        return layout
    flat = scores.polished(flat)
    return flat if scores.total(flat) < scores.total(layout) + _DEAD_PART else layout


def _best_to_route(
    device: Device, scores: Scores, order: GateOrder, layout: np.ndarray
) -> np.ndarray:
    """Improve several layouts side by side, and after each stage drop the worse half of them."""
    variants = [dataclasses.replace(scores, penalty=penalty) for penalty in _PENALTIES]
    starts = [layout, *(variant.polished(variant.searched({}, _BEAM)) for variant in variants)]
    searches = [_Search(device, scores, order, start) for start in starts]
    passes = _PASSES_PER_TRIAL * min(trials(order), len(order.gates))
    while True:
        for search in searches:
            search.go_on(passes // len(searches), _MOST_WORK // len(searches))
        searches.sort(key=lambda search: search.cost)
        if len(searches) == 1:
            return searches[0].layout
        del searches[len(searches) // 2 :]


class _Search:
    """SABRE's search for a layout: routing a circuit one way leaves a good start for the other.

    Attributes:
        layout: Where the qubits end, in the cheapest of the routes so far.
    """

    def __init__(
        self, device: Device, scores: Scores, order: GateOrder, layout: np.ndarray
    ) -> None:
        qubits = [device.qubits[position] for position in layout]
        joined = joining(device, qubits, {(qubits[a], qubits[b]) for a, b, *_ in order.gates})
        spare = [qubit for qubit in joined if qubit not in qubits]
        self._order, self._scores, self._region = order, scores, Region(device, joined)
        self._positions = np.array([device.qubits.index(qubit) for qubit in joined])
        self._unit = _ROUTE_WEIGHT * usual_error(device) / USUAL_CZ
        self._ends = self._best_ends = [joined.index(qubit) for qubit in qubits + spare]
        self._passes, self.cost, self.layout = 0, np.inf, layout

    def go_on(self, passes: int, work: int) -> None:
        order, last = self._order, self._passes + passes
        while self._passes < last and work > 0:
            # The compiler will try this seed too, and so do no worse.
            back = self._route(order.backwards, self._ends, self._passes % trials(order))
            layout = self._positions[self._ends[: len(self.layout)]]
            cost = round(self._unit * back.cost + float(self._scores.of_measuring(layout)), 9)
            if cost < self.cost:
                self.cost, self.layout, self._best_ends = cost, layout, self._ends
            self._passes += 1
            forth = self._route(order.runs, back.places, self._passes)
            self._ends = forth.places if self._passes % _WANDERING else self._best_ends
            work -= back.work + forth.work

    def _route(self, runs: Runs, places: list[int], seed: int) -> Route:
        spare: Runs = [[] for _ in places[len(runs) :]]
        return Sabre(self._order.gates, runs + spare, self._region, places, seed).route()
