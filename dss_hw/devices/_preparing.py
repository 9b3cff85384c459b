"""A preparation circuit that the device can run, ending on given qubits."""

import contextlib
import itertools
from collections.abc import Callable, Sequence

import cirq

from dss_hw._errors import InputError
from dss_hw.circuits._gates import is_placeholder
from dss_hw.circuits._matching import match, trimmed
from dss_hw.circuits._states import State, check_width, unitary_part
from dss_hw.circuits._sweeps import Sweep
from dss_hw.circuits._symbols import Point, resolved
from dss_hw.devices._compiler import Compiling, compiled
from dss_hw.devices._device import Device, nameable, traits_of
from dss_hw.devices._footprint import Routing, gates_and_layers
from dss_hw.devices._preparation import Preparation, Preparations
from dss_hw.devices._spelling import FLIP, spell
from dss_hw.devices._template import Template
from dss_hw.observables._operator import Operator

# Some gates cannot be broken up until their symbols have values, and some have no hash.
_NO_TEMPLATE = ValueError, TypeError


def prepare(
    state: State,
    observable: Operator,
    device: Device,
    qubits: Sequence[cirq.Qid],
    how: Compiling = Compiling.OPTIMIZED,
) -> cirq.Circuit:
    """Return native gates after which the observable's letter i lies on `qubits[i]`."""
    return _compiled_each(state, observable, device, qubits, how)[0][0]


def prepare_each(
    given: State | Sweep,
    observable: Operator,
    device: Device,
    qubits: tuple[cirq.Qid, ...],
    how: Compiling,
) -> Preparations:
    """As `prepare`, for a state or for every point of a sweep, and with what routing costs."""
    unrouted = routed = _compiled_each(given, observable, device, qubits, how)
    if any(swaps for _, swaps in routed):
        unrouted = _compiled_each(given, observable, device, qubits, how | Compiling.UNROUTED)
    return Preparations(
        Preparation(device, qubits, circuit, routing=Routing(swaps, *gates_and_layers(plain)))
        for (circuit, swaps), (plain, _) in zip(routed, unrouted, strict=True)
    )


def compiled_once(
    circuit: cirq.Circuit,
    observable: Operator,
    device: Device,
    qubits: Sequence[cirq.Qid],
    how: Compiling = Compiling.OPTIMIZED,
) -> Callable[[Point], cirq.Circuit]:
    """Return `prepare` as a function of the circuit's symbols, for points that come one by one."""
    where, template = (observable, device, qubits, how), None
    with contextlib.suppress(*_NO_TEMPLATE):
        template = _template(circuit, *where)

    def at(point: Point) -> cirq.Circuit:
        if template:
            with contextlib.suppress(*_NO_TEMPLATE):
                return spell(template.at(point), traits_of(device).spelling)
        return prepare(unitary_part(resolved(circuit, point)), *where)

    return at


def _template(
    circuit: cirq.Circuit,
    observable: Operator,
    device: Device,
    qubits: Sequence[cirq.Qid],
    how: Compiling,
) -> Template:
    return Template(_placed(unitary_part(circuit), observable, device, qubits), device, qubits, how)


def _compiled_each(
    given: State | Sweep,
    observable: Operator,
    device: Device,
    qubits: Sequence[cirq.Qid],
    how: Compiling,
) -> list[tuple[cirq.Circuit, int]]:
    """Return each point's circuit with its number of swaps."""
    spelling = traits_of(device).spelling
    if isinstance(given, Sweep):
        if given.state is None:
            each = (_compiled_each(s, observable, device, qubits, how) for s in given.by_state)
            return list(itertools.chain(*each))
        if isinstance(given.state, cirq.Circuit) and len(given.values) > 1:
            with contextlib.suppress(*_NO_TEMPLATE):
                template = _template(given.state, observable, device, qubits, how)
                return [(spell(template.at(p), spelling), template.swaps) for p in given.values]
        states = list(map(given.at, range(len(given.points))))  # A bad point is refused first.
        return [_compiled_each(state, observable, device, qubits, how)[0] for state in states]
    if isinstance(given, cirq.Circuit):
        circuit, swaps = compiled(_placed(given, observable, device, qubits), device, qubits, how)
        return [(spell(circuit, spelling), swaps)]
    if not isinstance(given, str):
        raise InputError("A state vector can only be simulated. Give a circuit that prepares it.")
    check_width(given, len(qubits))
    flips = cirq.Circuit(FLIP(q) for q, bit in zip(qubits, given, strict=True) if bit == "1")
    return [(spell(flips, spelling), 0)]


def _placed(
    circuit: cirq.Circuit, observable: Operator, device: Device, qubits: Sequence[cirq.Qid]
) -> cirq.Circuit:
    circuit = trimmed(circuit, observable)
    position = match(circuit, observable, nameable(device, qubits)).position
    target = {q: qubits[i] if i < len(qubits) else q for q, i in position.items()}
    extra = [qubit for qubit, i in position.items() if i >= len(qubits)]
    named = set(nameable(device, device.qubits))
    if strays := [qubit for qubit in extra if qubit not in named or qubit in qubits]:
        raise InputError(
            f"The circuit acts on {strays[0]}, for which the plan has no qubit of {device.name}. "
            "Plan with this circuit as the reference, or pad the labels with I."
        )
    is_on_device = named.issuperset(position)
    is_named = observable.qubits or all(isinstance(q, cirq.LineQubit) for q in position)
    if is_on_device and not is_named and any(q != moved for q, moved in target.items()):
        raise InputError(
            f"The circuit is on other qubits of {device.name} than the plan, which measures "
            f"{', '.join(map(str, qubits))}. Plan with qubits=, in the order of the observable's "
            "qubits."
        )
    kept = (itertools.filterfalse(is_placeholder, moment) for moment in circuit)
    return cirq.Circuit(filter(None, map(cirq.Moment, kept))).transform_qubits(target)
