"""Adapters for Cirq's device classes and for Google's calibrations."""

import dataclasses
import functools

import cirq
import cirq_google
import networkx as nx

from dss_hw._errors import InputError
from dss_hw.devices._capacity import GOOGLE_LIMITS, Limits
from dss_hw.devices._device import Device, Traits, coupler, traits_of, with_traits
from dss_hw.devices._metrics import calibration_from, has_gate
from dss_hw.devices._native import NATIVE_GATES
from dss_hw.devices._spelling import SPELLINGS


def virtual_processors() -> list[str]:
    return list(cirq_google.engine.list_virtual_processors())


@functools.cache
def virtual_processor(name: str, gate: str | None) -> Device:
    device = cirq_google.engine.create_device_from_processor_id(name)
    metrics = cirq_google.engine.load_median_device_calibration(name)
    return with_traits(calibrated_device(name, device, metrics, gate), noise_model=name)


def calibrated_device(
    name: str, device: cirq.Device, metrics: cirq_google.Calibration, gate: str | None
) -> Device:
    """Join a Google device and its metrics, using only gates and couplers that the metrics cover.

    Weber and rainbow accept CZ but publish no error for it, so a simulation would flatter it.
    """
    bare = from_cirq_device(device, None)
    accepted = (bare.gate, *traits_of(bare).other_gates)
    calibrated = [g for g in accepted if has_gate(metrics, g)] or list(accepted)
    gate = _choose_gate(name, calibrated, gate)
    pairs = [coupler(a, b) for a, b in bare.graph.edges]
    calibration = calibration_from(name, metrics, bare.qubits, pairs, gate)
    others = tuple(other for other in calibrated if other != gate)
    named = dataclasses.replace(bare, name=name, gate=gate, calibration=calibration)
    dead = frozenset(pairs).difference(calibration.coupler_error)
    return with_traits(named.without(couplers=dead), other_gates=others, uncalibrated=dead)


def from_cirq_device(device: cirq.Device, gate: str | None) -> Device:
    """Adapt any device with metadata, by asking it which couplers and gates it accepts."""
    name = type(device).__name__
    if device.metadata is None:
        raise InputError(
            f"This {name} does not list its qubits. Give its couplers as a networkx graph instead."
        )
    graph = nx.Graph(device.metadata.nx_graph)  # IonQ's is a plain list of pairs.
    graph.add_nodes_from(device.metadata.qubit_set)

    def accepts(candidate: cirq.Gate, *qubits: cirq.Qid) -> bool:
        try:
            device.validate_operation(candidate.on(*qubits))
        except ValueError:
            return False
        return True

    pairs = list(graph.edges)
    gates = [k for k, g in NATIVE_GATES.items() if not pairs or any(accepts(g, *p) for p in pairs)]
    gate = _choose_gate(name, gates, gate)
    # Pasqal's graph is complete even where qubits are too far apart to interact.
    graph.remove_edges_from(pair for pair in pairs if not accepts(NATIVE_GATES[gate], *pair))
    generic = cirq.PhasedXZGate(x_exponent=0.3, z_exponent=0.2, axis_phase_exponent=0.1)
    for spelling, parts in SPELLINGS.items():
        if all(accepts(part, min(graph)) for part in parts(generic)):
            others = tuple(other for other in gates if other != gate)
            limits = GOOGLE_LIMITS if isinstance(device, cirq_google.GridDevice) else Limits()
            traits = Traits(other_gates=others, spelling=spelling, validator=device, limits=limits)
            return Device(graph, name=name, gate=gate, _traits=traits)
    raise InputError(f"This {name} accepts neither PhasedXZ, PhasedX and Z, nor X and Z rotations.")


def _choose_gate(name: str, offered: list[str], wanted: str | None) -> str:
    if not offered:
        raise InputError(f"{name} accepts none of the gates {', '.join(NATIVE_GATES)}.")
    if wanted is not None and wanted not in offered:
        raise InputError(f"{name} offers the gate {' or '.join(offered)}, not {wanted!r}.")
    return wanted or offered[0]
