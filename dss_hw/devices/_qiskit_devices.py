"""Adapters for Qiskit's `BackendV2` and `Target`, and for the snapshots in IBM's client."""

import contextlib
import functools
import re
import statistics
from collections.abc import Iterable, Mapping
from types import ModuleType
from typing import Any

import cirq
import networkx as nx

from dss_hw._errors import InputError, did_you_mean
from dss_hw.devices._capacity import QISKIT_LIMITS, Pair, QiskitChip
from dss_hw.devices._costs import Rates
from dss_hw.devices._device import Calibration, Device, Traits, coupler
from dss_hw.devices._durations import Durations
from dss_hw.observables._libraries import classes_from

# IBM's formula for a job's usage, and its usual reset delay, which a bare Target does not state.
_JOB_SECONDS, _USUAL_RESET_SECONDS = 2.0, 250e-6
# How many of each instruction make one arbitrary turn of a qubit.
_PULSES = {"sx": 2, "r": 1, "u": 1}
# From an average infidelity to a Pauli error: (d + 1) / d.
_ONE_QUBIT_FACTOR, _TWO_QUBIT_FACTOR = 3 / 2, 5 / 4


def is_qiskit_device(thing: object) -> bool:
    return bool(classes_from("qiskit", thing) & {"BackendV2", "Target"})


def is_ibm_name(name: str) -> bool:
    return bool(re.fullmatch(r"ibm_[a-z]+", name))


def ibm_client() -> ModuleType:
    try:
        import qiskit_ibm_runtime
    except ImportError:
        raise InputError(
            "IBM's processors need the ibm extra: pip install '.[ibm]' in a clone."
        ) from None
    return qiskit_ibm_runtime


@functools.cache
def ibm_snapshot(name: str, gate: str | None) -> Device:
    """Return a processor as it was on the day that IBM's client keeps. Nothing is contacted."""
    ibm_client()
    from qiskit_ibm_runtime import fake_provider

    kinds = {
        kind.backend_name.replace("fake_", "ibm_"): kind
        for kind in vars(fake_provider).values()
        if isinstance(getattr(kind, "backend_name", None), str)
    }
    if name not in kinds:
        raise InputError(
            f"IBM's client has no snapshot of {name}. Name another, such as ibm_kingston, or "
            "connect to the real processor." + did_you_mean(name, kinds)
        )
    return from_qiskit(kinds[name](), gate, name)


def from_qiskit(source: Any, gate: str | None = None, name: str | None = None) -> Device:
    """Qubit i becomes `LineQubit(i)`. Dead qubits and couplers are left out."""
    target = getattr(source, "target", source)
    name = name or getattr(source, "name", None) or target.description or "Target"
    _check_gates(name, target, gate)
    one_qubit = next((op for op in _PULSES if op in target), "")
    qubits, pairs = cirq.LineQubit.range(target.num_qubits), _pairs(target)
    errors = {op: _stated(target, op, "error") for op in (one_qubit, "measure", "cz")}
    readout = _readout_errors(source, errors["measure"])
    alive = [
        i
        for i in range(target.num_qubits)
        if all(target.instruction_supported(op, (i,)) for op in (one_qubit, "measure") if op)
        and errors[one_qubit].get((i,), 0) < 1
        and sum(readout.get(i, ())) < 1
    ]
    if not alive:
        raise InputError(f"{name} has no qubit that works and can be measured. Choose another.")
    graph = nx.Graph(pair for pair in pairs if set(pair) <= set(alive))
    graph.add_nodes_from(alive)
    dead = {pair for pair in pairs if errors["cz"].get(pair, 0) >= 1 and graph.has_edge(*pair)}
    graph.remove_edges_from(dead)

    calibration = None
    if any(error for stated in errors.values() for error in stated.values()):
        turns = {i: error for (i,), error in errors[one_qubit].items() if i in graph}
        calibration = Calibration(
            readout_01={qubits[i]: readout[i][0] for i in alive if i in readout},
            readout_10={qubits[i]: readout[i][1] for i in alive if i in readout},
            gate_error={qubits[i]: _turn_error(e, _PULSES[one_qubit]) for i, e in turns.items()},
            coupler_error={
                (qubits[a], qubits[b]): min(_TWO_QUBIT_FACTOR * error, 1)
                for (a, b), error in errors["cz"].items()
                if graph.has_edge(a, b)
            },
            **_lifetimes(target, alive),
        )
    durations = _durations(target, one_qubit)
    traits = Traits(
        rates=_rates(source, target, durations),
        durations=durations,
        limits=QISKIT_LIMITS,
        uncalibrated=frozenset(coupler(qubits[a], qubits[b]) for a, b in dead),
        chip=QiskitChip.of(target),
    )
    return Device(graph, name=name, calibration=calibration, _traits=traits)


def _rates(source: Any, target: Any, durations: Durations) -> Rates:
    """IBM charges for a job, and for each shot with its reset. Loading a circuit is free."""
    reset = None
    with contextlib.suppress(AttributeError):
        reset = source.configuration().default_rep_delay
    shot = (reset or _USUAL_RESET_SECONDS) + durations.readout / 1e9
    # A layer lasts as long as its slowest CZ, and takes turns with a moment of one-qubit gates.
    usual = durations.of_entangler(cirq.CZ) / 1e9
    layer = (usual + max(_stated(target, "cz", "duration").values(), default=usual)) / 2
    return Rates(_JOB_SECONDS, 0.0, shot, (durations.one_qubit / 1e9 + layer) / 2)


def _check_gates(name: str, target: Any, gate: str | None) -> None:
    if gate not in (None, "cz"):
        raise InputError(f"{name} offers the gate cz, not {gate!r}.")
    if not target.num_qubits:
        raise InputError(f"{name} does not say how many qubits it has. Give another device.")
    if target.num_qubits > 1 and "cz" not in target:
        found = [
            op for op in target if getattr(target.operation_from_name(op), "num_qubits", 0) == 2
        ]
        raise InputError(
            f"{name} has the two-qubit gate {' and '.join(sorted(found)) or 'none'}, and only "
            "Qiskit devices with cz can be used. Choose one such as ibm_kingston."
        )


def _pairs(target: Any) -> list[Pair]:
    listed = list(target.get("cz", ()))
    # A simulator's gate is listed once, for any qubits.
    return list(nx.complete_graph(target.num_qubits).edges) if None in listed else listed


def _stated(target: Any, instruction: str, figure: str) -> dict[Any, float]:
    figures = {at: getattr(of, figure, None) for at, of in target.get(instruction, {}).items()}
    return {at: float(x) for at, x in figures.items() if at and x is not None and x >= 0}


def _readout_errors(source: Any, means: Mapping[Any, float]) -> dict[int, tuple[float, float]]:
    """A Target has only the mean of the two errors, and IBM's back ends have both."""
    errors = {i: (mean, mean) for (i,), mean in means.items()}
    properties: Any = source.properties() if hasattr(source, "properties") else None
    for i in [i for i in errors if errors[i][0] < 1] if properties else ():
        stated = properties.qubit_property(i)
        with contextlib.suppress(KeyError):
            errors[i] = stated["prob_meas1_prep0"][0], stated["prob_meas0_prep1"][0]
    return errors


def _turn_error(infidelity: float, pulses: int) -> float:
    kept = max(1 - 4 / 3 * _ONE_QUBIT_FACTOR * infidelity, 0)
    return 3 / 4 * (1 - kept**pulses)


def _lifetimes(target: Any, alive: Iterable[int]) -> dict[str, Any]:
    """They are measured at different times, so a stated T2 can exceed twice T1."""
    t1, t2 = {}, {}
    for i in alive if target.qubit_properties else ():
        stated = target.qubit_properties[i]
        relaxation, dephasing = getattr(stated, "t1", None), getattr(stated, "t2", None)
        if lifetime := relaxation or dephasing:
            t1[i] = 1e6 * lifetime
            t2[i] = min(1e6 * dephasing, 2 * t1[i]) if dephasing else t1[i]
    return {"t1": t1, "t2": t2}


def _durations(target: Any, one_qubit: str) -> Durations:
    def nanos(instruction: str) -> float:
        stated = _stated(target, instruction, "duration").values()
        return round(1e9 * statistics.median(stated or [0]), 3)

    usual = Durations()
    turn = _PULSES.get(one_qubit, 1) * nanos(one_qubit)
    return Durations(
        turn or usual.one_qubit, nanos("cz") or None, nanos("measure") or usual.readout
    )
