"""What a compiled preparation takes of a device, and how results say it."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import cirq

from dss_hw._display import Row, counted
from dss_hw.circuits._gates import is_wait
from dss_hw.devices._device import coupler, coupler_name
from dss_hw.devices._durations import circuit_nanos


class Routing(NamedTuple):
    """The swaps in a circuit, and its two-qubit gates and their layers if it needed none."""

    swaps: int
    gates: int
    layers: int


@dataclass(frozen=True)
class Footprint:
    """Its fields are the keys of `preparation` in a result's JSON, and in a stored run.

    Attributes:
        microseconds: By the gate times of Google's processors.
        swaps, unrouted_gates, unrouted_layers: None where a stored run did not record them.
    """

    gate: str
    two_qubit_gates: int
    layers: int
    microseconds: float
    couplers: list[str]
    swaps: int | None = None
    unrouted_gates: int | None = None
    unrouted_layers: int | None = None

    @classmethod
    def of(cls, circuit: cirq.Circuit, gate: str, routing: Routing | None) -> "Footprint":
        pairs = sorted({coupler(*op.qubits) for op in _links(circuit)})
        micros, couplers = circuit_nanos(circuit) / 1000, list(map(coupler_name, pairs))
        return cls(gate, *gates_and_layers(circuit), micros, couplers, *(routing or ()))

    @property
    def size(self) -> str:
        gates = counted(self.two_qubit_gates, f"{self.gate} gate")
        return f"{gates} in {counted(self.layers, 'layer')}"


def gates_and_layers(circuit: cirq.Circuit) -> tuple[int, int]:
    return len(links := _links(circuit)), len(cirq.Circuit(links))


def preparation_dict(footprints: Sequence[Footprint]) -> dict[str, Any] | None:
    return dataclasses.asdict(_largest(footprints)) if footprints else None


def preparation_rows(footprints: Sequence[Footprint]) -> list[Row]:
    if not footprints:
        return []
    own = _largest(footprints)
    text = own.size if own.layers else "no two-qubit gates"
    if own.layers and own.swaps is not None:
        text += f", with {counted(own.swaps, 'swap') if own.swaps else 'no swaps'}"
    text += f", lasting {round(own.microseconds, 3):,g} µs"
    return [("Preparation", text + ", for the largest circuit" * any(f != own for f in footprints))]


def routing_notes(footprints: Sequence[Footprint]) -> list[str]:
    if not (routed := [own for own in footprints if own.swaps]):
        return []
    own = _largest(routed)
    return [
        f"Some of the circuit's gates join qubits that share no coupler, so it was routed with "
        f"{counted(own.swaps or 0, 'swap')}. It takes {own.size}, and would take "
        f"{own.unrouted_gates:,} in {counted(own.unrouted_layers or 0, 'layer')} without the swaps."
    ]


def _largest(footprints: Sequence[Footprint]) -> Footprint:
    return max(footprints, key=lambda own: (own.two_qubit_gates, own.microseconds))


def _links(circuit: cirq.Circuit) -> list[cirq.Operation]:
    return [op for op in circuit.all_operations() if len(op.qubits) == 2 and not is_wait(op)]
