"""Swaps for the gates that lack a coupler.

All qubits start in 0, so where they start is free. A circuit is therefore routed backwards from
where its qubits must end, and one plan can serve any preparation circuit.
"""

from collections.abc import Collection, Iterable

import cirq
import networkx as nx
import numpy as np

from dss_hw._errors import InputError
from dss_hw.devices._device import Device, couplers_among
from dss_hw.devices.layout._gate_order import GateOrder, Swap
from dss_hw.devices.layout._sabre import Region, Sabre
from dss_hw.devices.layout._scores import coupler_errors

_MOST_TRIALS = 32
# Gates times qubits, over all trials.
_EFFORT = 100_000

# A circuit with its swaps, the start of the qubit that ends in each place, and the number of swaps.
Routed = tuple[cirq.Circuit, dict[cirq.Qid, cirq.Qid], int]


def routed(
    circuit: cirq.Circuit,
    device: Device,
    qubits: Collection[cirq.Qid],
    *,
    is_fixed: bool,
    by_cirq: bool,
) -> Routed:
    """Add swaps so that every qubit *ends* where the circuit has it."""
    pairs = {op.qubits for op in circuit.all_operations() if len(op.qubits) == 2}
    if all(device.graph.has_edge(*pair) for pair in pairs):
        return circuit, {}, 0
    joined = joining(device, {*qubits, *circuit.all_qubits()}, pairs)
    if by_cirq:
        return _routed_by_cirq(circuit, device, joined)
    order, region = GateOrder.of(circuit, joined, is_fixed=is_fixed), Region(device, joined)
    routes = (
        Sabre(order.gates, order.backwards, region, range(len(joined)), seed).route()
        for seed in range(trials(order))
    )
    _, steps, places, _ = min(routes, key=lambda route: route.cost)
    ops = cirq.Circuit(order.operations(steps[::-1], places, joined))
    starts = {end: joined[place] for end, place in zip(joined, places, strict=True)}
    return ops, starts, sum(isinstance(step, Swap) for step in steps)


def routes_alike(first: Device, second: Device) -> bool:
    """Say whether two descriptions of a device agree in all that routing looks at."""
    one, other = (coupler_errors(device, device.qubits) for device in (first, second))
    return np.array_equal(one, other)


def trials(order: GateOrder) -> int:
    size = len(order.gates) * sum(map(bool, order.runs))
    return min(max(_EFFORT // size, 2), _MOST_TRIALS)


def joining(
    device: Device, qubits: Iterable[cirq.Qid], pairs: Iterable[tuple[cirq.Qid, ...]]
) -> list[cirq.Qid]:
    """Return these qubits, and those that it takes to give each pair a path among them."""
    region = set(qubits)
    for a, b in sorted(pair for pair in pairs if not device.graph.has_edge(*pair)):
        if not nx.has_path(device.graph, a, b):
            raise InputError(
                f"The circuit couples {a} and {b}, but no couplers of {device.name} join them. "
                "Choose other qubits."
            )
        if not nx.has_path(device.graph.subgraph(region), a, b):
            region.update(nx.shortest_path(device.graph, a, b))
    return sorted(region)


def _routed_by_cirq(circuit: cirq.Circuit, device: Device, region: list[cirq.Qid]) -> Routed:
    """As the first two releases did, whose stored runs must go on with the same circuit."""
    backwards = list(circuit.all_operations())[::-1]
    found: list[cirq.Operation] = []
    starts: dict[cirq.Qid, cirq.Qid] = {}
    for part in sorted(map(sorted, nx.connected_components(device.graph.subgraph(region)))):
        graph = nx.Graph()
        graph.add_nodes_from(part)
        graph.add_edges_from((part[i], part[j]) for i, j in couplers_among(device, part))
        ops = cirq.Circuit(op for op in backwards if op.qubits[0] in graph)
        stay = cirq.HardCodedInitialMapper({qubit: qubit for qubit in part})
        swapped, _, moves = cirq.RouteCQC(graph).route_circuit(ops, initial_mapper=stay)
        found += swapped.all_operations()
        starts |= moves
    return cirq.Circuit(found[::-1]), starts, len(found) - len(backwards)
