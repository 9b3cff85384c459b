"""A preparation circuit that the device can run, ending on given qubits."""

import contextlib
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import cirq

from dss_hw._errors import InputError
from dss_hw.circuits._gates import is_placeholder
from dss_hw.circuits._matching import match, trimmed
from dss_hw.circuits._states import State, check_width, unitary_part
from dss_hw.circuits._sweeps import Sweep
from dss_hw.circuits._symbols import Point, resolved
from dss_hw.devices._compiler import Compiling, Template, compiled
from dss_hw.devices._device import Device, nameable, traits_of
from dss_hw.devices._footprint import Routing, gates_and_layers
from dss_hw.devices._preparation import Preparation, Preparations
from dss_hw.devices._spelling import FLIP, spell
from dss_hw.observables._operator import Operator

# Some gates cannot be broken up until their symbols have values, and some have no hash.
_NO_TEMPLATE = ValueError, TypeError


@dataclass(frozen=True, eq=False)
class Preparer:
    """Compiles states to native gates after which the observable's letter i lies on `qubits[i]`."""

    observable: Operator
    device: Device
    qubits: tuple[cirq.Qid, ...]
    how: Compiling = Compiling.OPTIMIZED

    def circuit(self, state: State) -> cirq.Circuit:
        return self._with_swaps(state, self.how)[0][0]

    def each(self, given: State | Sweep) -> Preparations:
        """Compile a state or every point of a sweep, with what routing costs."""
        unrouted = routed = self._with_swaps(given, self.how)
        if any(swaps for _, swaps in routed):
            unrouted = self._with_swaps(given, self.how | Compiling.UNROUTED)
        device, qubits = self.device, self.qubits
        return Preparations(
            Preparation(device, qubits, circuit, routing=Routing(swaps, *gates_and_layers(plain)))
            for (circuit, swaps), (plain, _) in zip(routed, unrouted, strict=True)
        )

    def by_point(self, circuit: cirq.Circuit) -> Callable[[Point], cirq.Circuit]:
        """Compile a circuit with symbols once, for points that come one by one."""
        template = None
        with contextlib.suppress(*_NO_TEMPLATE):
            template = self._template(circuit, self.how)

        def at(point: Point) -> cirq.Circuit:
            if template:
                with contextlib.suppress(*_NO_TEMPLATE):
                    return template.at(point)
            return self.circuit(unitary_part(resolved(circuit, point)))

        return at

    def _template(self, circuit: cirq.Circuit, how: Compiling) -> Template:
        return Template(self._placed(unitary_part(circuit)), self.device, self.qubits, how)

    def _with_swaps(self, given: State | Sweep, how: Compiling) -> list[tuple[cirq.Circuit, int]]:
        """Return each point's circuit with its number of swaps."""
        if isinstance(given, Sweep):
            if given.state is None:
                return [point for sweep in given.by_state for point in self._with_swaps(sweep, how)]
            if isinstance(given.state, cirq.Circuit) and len(given.values) > 1:
                with contextlib.suppress(*_NO_TEMPLATE):
                    template = self._template(given.state, how)
                    return [(template.at(point), template.swaps) for point in given.values]
            states = list(map(given.at, range(len(given.points))))  # A bad point is refused first.
            return [self._with_swaps(state, how)[0] for state in states]
        if isinstance(given, cirq.Circuit):
            return [compiled(self._placed(given), self.device, self.qubits, how)]
        if not isinstance(given, str):
            raise InputError(
                "A state vector can only be simulated. Give a circuit that prepares it."
            )
        check_width(given, len(self.qubits))
        flips = (FLIP(q) for q, bit in zip(self.qubits, given, strict=True) if bit == "1")
        return [(spell(cirq.Circuit(flips), traits_of(self.device).spelling), 0)]

    def _placed(self, circuit: cirq.Circuit) -> cirq.Circuit:
        observable, device, qubits = self.observable, self.device, self.qubits
        circuit = trimmed(circuit, observable)
        position = match(circuit, observable, nameable(device, qubits)).position
        target = {q: qubits[i] if i < len(qubits) else q for q, i in position.items()}
        extra = [qubit for qubit, i in position.items() if i >= len(qubits)]
        named = set(nameable(device, device.qubits))
        if strays := [qubit for qubit in extra if qubit not in named or qubit in qubits]:
            raise InputError(
                f"The circuit acts on {strays[0]}, for which the plan has no qubit of "
                f"{device.name}. Plan with this circuit as the reference, or pad the labels with I."
            )
        is_on_device = named.issuperset(position)
        is_named = observable.qubits or all(isinstance(q, cirq.LineQubit) for q in position)
        if is_on_device and not is_named and any(q != moved for q, moved in target.items()):
            raise InputError(
                f"The circuit is on other qubits of {device.name} than the plan, which measures "
                f"{', '.join(map(str, qubits))}. Plan with qubits=, in the order of the "
                "observable's qubits."
            )
        kept = (itertools.filterfalse(is_placeholder, moment) for moment in circuit)
        return cirq.Circuit(filter(None, map(cirq.Moment, kept))).transform_qubits(target)
