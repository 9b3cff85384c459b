"""Adapters for Cirq's device classes and for Google's calibrations."""

import dataclasses
import functools
import math
import statistics
import warnings
from typing import NamedTuple

import cirq
import cirq_google
import networkx as nx
from cirq_google.engine import virtual_engine_factory

from dss_hw._errors import InputError
from dss_hw.devices._capacity import GOOGLE_LIMITS, Limits
from dss_hw.devices._device import Calibration, Device, Traits, coupler, traits_of, with_traits
from dss_hw.devices._native import NATIVE_GATES
from dss_hw.devices._spelling import SPELLINGS

Figures = dict[frozenset[object], float]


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
    calibrated = [g for g in accepted if _has_gate(metrics, g)] or list(accepted)
    gate = _choose_gate(name, calibrated, gate)
    calibration = _calibration_from(name, metrics, bare, gate)
    others = tuple(other for other in calibrated if other != gate)
    named = dataclasses.replace(bare, name=name, gate=gate, calibration=calibration)
    dead = frozenset(coupler(a, b) for a, b in bare.graph.edges).difference(
        calibration.coupler_error
    )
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


class Family(NamedTuple):
    """One kind of error, which Google's processors report under several names.

    Attributes:
        names: Of the metrics that may hold it, a real Willow's first.
        assumed: If none does: a poor chip's figure, so that no plan counts on a good one.
    """

    meaning: str
    names: tuple[str, ...]
    assumed: float


_PER_QUBIT = {
    "readout_01": Family("misreading 0", ("zero_error", "single_qubit_p00_error"), 0.02),
    "readout_10": Family("misreading 1", ("one_error", "single_qubit_p11_error"), 0.05),
    "gate_error": Family(
        "one-qubit gates", ("sq_rb_pauli_error", "single_qubit_rb_pauli_error_per_gate"), 0.002
    ),
}


def _has_gate(metrics: cirq_google.Calibration, gate: str) -> bool:
    return any(name in metrics for name in _per_coupler(gate).names)


def _calibration_from(
    name: str, metrics: cirq_google.Calibration, device: Device, gate: str
) -> Calibration:
    """Return every qubit's errors, and those of the couplers that have a gate."""
    qubits, couplers = device.qubits, [coupler(a, b) for a, b in device.graph.edges]
    missing: list[Family] = []

    def assumed(family: Family) -> float:
        if _is_noiseless_engine(metrics):
            return 0.0
        missing.append(family)
        return family.assumed

    errors = {}
    for field, family in _PER_QUBIT.items():
        figures = _figures(metrics, family, size=1)
        # A qubit with no figure is taken to be the worst, never to be perfect.
        worst = max(figures.values()) if figures else assumed(family)
        errors[field] = {qubit: figures.get(frozenset([qubit]), worst) for qubit in qubits}
    if _has_gate(metrics, gate) or not couplers:
        # The device lists pairs that have no gate today, and only the metrics tell which.
        figures = _figures(metrics, _per_coupler(gate), size=2)
        pairs = {pair: figures[frozenset(pair)] for pair in couplers if frozenset(pair) in figures}
        if couplers and not pairs:
            message = f"{name} has no figure for any {gate} gate, so all its couplers are left out."
            warnings.warn(f"{message} {_found(metrics)}", stacklevel=2)
    else:
        pairs = dict.fromkeys(couplers, assumed(_per_coupler(gate)))
    if missing:
        lacks = "; ".join(
            f"{f.meaning} ({' or '.join(f.names)}), taken as {f.assumed:.1%}" for f in missing
        )
        warnings.warn(
            f"The calibration of {name} has no errors for {lacks}. The choice of qubits, the plan "
            f"and any simulation rest on these guesses. {_found(metrics)} To use them, give the "
            "device a Calibration of your own.",
            stacklevel=2,
        )
    return Calibration(**errors, coupler_error=pairs)


def _per_coupler(gate: str) -> Family:
    names = (
        f"{gate}_inferred_gate_error_pauli",
        f"two_qubit_parallel_{gate}_gate_xeb_pauli_error_per_cycle",
    )
    return Family(f"{gate} gates", names, 0.02)


def _figures(metrics: cirq_google.Calibration, family: Family, size: int) -> Figures:
    """Return the finite figures for `size` qubits, under the first name that has any."""
    for name in (name for name in family.names if name in metrics):
        means = {
            frozenset(key): statistics.fmean(map(float, values))
            for key, values in metrics[name].items()
            if len(key) == size and values
        }
        if finite := {k: min(1.0, max(0.0, v)) for k, v in means.items() if math.isfinite(v)}:
            return dict(finite.items())
    return {}


def _is_noiseless_engine(metrics: cirq_google.Calibration) -> bool:
    """Cirq's noiseless engine really is perfect, though its placeholder leaves out CZ."""
    name, perfect = virtual_engine_factory.T1_METRIC_NAME, virtual_engine_factory.PERFECT_T1_VALUE
    return name in metrics and {t for ts in metrics[name].values() for t in ts} == {perfect}


def _found(metrics: cirq_google.Calibration) -> str:
    return f"The metrics found are: {', '.join(sorted(metrics)) or 'none'}."
