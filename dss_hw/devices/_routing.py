"""Swaps for the gates that lack a coupler."""

from collections.abc import Collection

import cirq
import networkx as nx

from dss_hw._errors import InputError
from dss_hw.devices._device import Device, couplers_among


def routed(
    circuit: cirq.Circuit, device: Device, qubits: Collection[cirq.Qid]
) -> tuple[cirq.Circuit, dict[cirq.Qid, cirq.Qid]]:
    """Add swaps so that every qubit *ends* where the circuit has it, and say where each starts.

    All qubits start in 0, so where they start is free. Routing the circuit backwards from the
    wanted final layout therefore lets one plan serve any preparation circuit.
    """
    pairs = {op.qubits for op in circuit.all_operations() if len(op.qubits) == 2}
    uncoupled = sorted(pair for pair in pairs if not device.graph.has_edge(*pair))
    if not uncoupled:
        return circuit, {}
    region = {*qubits, *circuit.all_qubits()}
    for a, b in uncoupled:
        if not nx.has_path(device.graph, a, b):
            raise InputError(
                f"The circuit couples {a} and {b}, but no couplers of {device.name} join them. "
                "Choose other qubits."
            )
        if not nx.has_path(device.graph.subgraph(region), a, b):
            region.update(nx.shortest_path(device.graph, a, b))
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
    return cirq.Circuit(found[::-1]), starts
