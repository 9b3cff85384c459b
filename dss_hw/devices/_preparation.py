"""A preparation circuit that the device can run, ending on given qubits."""

from collections.abc import Sequence

import cirq
import networkx as nx

from dss_hw._errors import InputError
from dss_hw.circuits._states import State, check_width, in_small_gates, logical_positions
from dss_hw.devices._device import Device, couplers_among, traits_of
from dss_hw.devices._native import NATIVE_GATES, compile_circuit
from dss_hw.devices._spelling import spell
from dss_hw.observables._operator import Operator

_FLIP = cirq.PhasedXZGate(x_exponent=1, z_exponent=0, axis_phase_exponent=0)


def prepare(
    state: State, observable: Operator, device: Device, qubits: Sequence[cirq.Qid]
) -> cirq.Circuit:
    """Return native gates after which the observable's letter i lies on `qubits[i]`."""
    if isinstance(state, cirq.Circuit):
        circuit = _placed(state, observable, device, qubits)
        if not all(_is_native(op, device) for op in circuit.all_operations()):
            circuit = compile_circuit(_routed(in_small_gates(circuit), device, qubits), device.gate)
    elif not isinstance(state, str):
        raise InputError("A state vector can only be simulated. Give a circuit that prepares it.")
    else:
        check_width(state, len(qubits))
        circuit = cirq.Circuit(_FLIP(q) for q, bit in zip(qubits, state, strict=True) if bit == "1")
    return spell(circuit, traits_of(device).spelling)


def _placed(
    circuit: cirq.Circuit, observable: Operator, device: Device, qubits: Sequence[cirq.Qid]
) -> cirq.Circuit:
    position = logical_positions(circuit, observable, qubits)
    target = {q: qubits[i] if i < len(qubits) else q for q, i in position.items()}
    if strays := [qubit for qubit in target.values() if qubit not in device.graph]:
        raise InputError(
            f"The circuit acts on {strays[0]}, which neither the plan nor {device.name} has. "
            "Pad the labels with I, or plan on a device that holds all of the circuit's qubits."
        )
    is_on_device = all(qubit in device.graph for qubit in position)
    is_named = observable.qubits or all(isinstance(q, cirq.LineQubit) for q in position)
    if is_on_device and not is_named and any(q != moved for q, moved in target.items()):
        raise InputError(
            f"The circuit is on other qubits of {device.name} than the plan, which measures "
            f"{', '.join(map(str, qubits))}. Plan with qubits=, in the order of the letters."
        )
    moments = [
        cirq.Moment(op for op in moment if not isinstance(op.gate, cirq.IdentityGate))
        for moment in circuit.transform_qubits(target)
    ]
    return cirq.Circuit.from_moments(*(moment for moment in moments if moment))


def _is_native(op: cirq.Operation, device: Device) -> bool:
    if isinstance(op.gate, cirq.PhasedXZGate | cirq.WaitGate):
        return True
    gates = [NATIVE_GATES[name] for name in (device.gate, *traits_of(device).other_gates)]
    if cirq.SQRT_ISWAP in gates:
        gates.append(cirq.SQRT_ISWAP_INV)
    return op.gate in gates and device.graph.has_edge(*op.qubits)


def _routed(circuit: cirq.Circuit, device: Device, qubits: Sequence[cirq.Qid]) -> cirq.Circuit:
    """Add swaps where gates lack a coupler, so that every qubit *ends* where the circuit has it.

    All qubits start in 0, so where they start is free. Routing the circuit backwards from the
    wanted final layout therefore lets one plan serve any preparation circuit.
    """
    pairs = {op.qubits for op in circuit.all_operations() if len(op.qubits) == 2}
    uncoupled = sorted(pair for pair in pairs if not device.graph.has_edge(*pair))
    if not uncoupled:
        return circuit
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
    routed: list[cirq.Operation] = []
    for part in sorted(map(sorted, nx.connected_components(device.graph.subgraph(region)))):
        graph = nx.Graph()
        graph.add_nodes_from(part)
        graph.add_edges_from((part[i], part[j]) for i, j in couplers_among(device, part))
        ops = cirq.Circuit(op for op in backwards if op.qubits[0] in graph)
        stay = cirq.HardCodedInitialMapper({qubit: qubit for qubit in part})
        routed += cirq.RouteCQC(graph)(ops, initial_mapper=stay).all_operations()
    return cirq.Circuit(routed[::-1])
