"""States as a device prepares them: native circuits on its qubits."""

import dataclasses
import functools
from dataclasses import dataclass

import cirq
import numpy as np

from dss_hw.circuits._gates import is_turn
from dss_hw.devices._device import Device, traits_of
from dss_hw.devices._footprint import Footprint, Routing
from dss_hw.devices._layers import Factors, Layers
from dss_hw.devices._native import as_factor, merged_gate
from dss_hw.devices._spelling import moments_per_layer


@dataclass(frozen=True, eq=False)
class Preparation:
    """One state on its measured `qubits`: a native circuit, or a vector to simulate.

    Attributes:
        routing: None for a circuit that was not compiled here.
        given_layers: Those that the circuit was written from, if any.
    """

    device: Device
    qubits: tuple[cirq.Qid, ...]
    circuit: cirq.Circuit
    vector: np.ndarray | None = None
    routing: Routing | None = None
    given_layers: Layers | None = None

    @classmethod
    def in_layers(cls, layers: Layers, qubits: tuple[cirq.Qid, ...]) -> "Preparation":
        """Return a preparation that is to run in exactly these layers, and only twirled."""
        no_twirl = np.zeros((1, len(layers.qubits)), int)
        moments, owed = layers.twirled([no_twirl] * len(layers.layers))
        last = (merged_gate(turn)(q) for turn, q in zip(owed, layers.qubits, strict=True))
        circuit = cirq.Circuit.from_moments(*moments, cirq.Moment(last))
        return cls(layers.device, qubits, circuit, given_layers=layers)

    @property
    def nanos(self) -> float:
        return traits_of(self.device).durations.of(self.circuit)

    @functools.cached_property
    def spare_qubits(self) -> list[cirq.Qid]:
        """Those that the circuit uses, and nothing measures."""
        return sorted(self.circuit.all_qubits() - {*self.qubits})

    @functools.cached_property
    def body(self) -> list[cirq.Moment]:
        """The circuit less its last one-qubit layer, if it ends with one."""
        moments, measured = list(self.circuit.moments), set(self.qubits)
        for _ in range(moments_per_layer(traits_of(self.device).spelling)):
            if moments and all(is_turn(op) and op.qubits[0] in measured for op in moments[-1]):
                moments.pop()
        return moments

    @functools.cached_property
    def last_turns(self) -> list[Factors]:
        """Each measured qubit's gates after the `body`."""
        gates: dict[cirq.Qid, Factors] = dict.fromkeys(self.qubits, ())
        for moment in self.circuit.moments[len(self.body) :]:
            for op in moment:
                gates[op.qubits[0]] += (as_factor(cirq.unitary(op)),)
        return list(gates.values())

    @functools.cached_property
    def layers(self) -> Layers:
        qubits = (*self.qubits, *self.spare_qubits)
        return self.given_layers or Layers.of(self.circuit, self.device, qubits)


class Preparations(tuple[Preparation, ...]):
    """The preparation at each point of a sweep. A lone state is a sweep of one point."""

    @classmethod
    def of_zeros(cls, device: Device, qubits: tuple[cirq.Qid, ...]) -> "Preparations":
        return cls([Preparation(device, qubits, cirq.Circuit())])

    @property
    def device(self) -> Device:
        return self[0].device

    @property
    def qubits(self) -> tuple[cirq.Qid, ...]:
        return self[0].qubits

    @property
    def is_vector(self) -> bool:
        return self[0].vector is not None

    @functools.cached_property
    def spare_qubits(self) -> list[cirq.Qid]:
        return sorted({qubit for point in self for qubit in point.spare_qubits})

    @functools.cached_property
    def longest(self) -> Preparation:
        return max(self, key=lambda point: (point.nanos, len(point.circuit)))

    @property
    def footprints(self) -> list[Footprint]:
        """One for each point, or none for a state vector."""
        return [Footprint.of(p.circuit, p.device, p.routing) for p in self if p.vector is None]

    def on(self, device: Device) -> "Preparations":
        """Return the same circuits with another calibration of their device."""
        return Preparations(dataclasses.replace(point, device=device) for point in self)
