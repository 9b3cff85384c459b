"""What a compiled preparation takes of a device, and how results say it."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import cirq

from dss_hw._display import Row, counted
from dss_hw.circuits._gates import is_wait
from dss_hw.devices._device import Device, coupler, coupler_name, traits_of


class Routing(NamedTuple):
    """The swaps in a circuit, and its two-qubit gates and their layers if it needed none."""

    swaps: int
    gates: int
    layers: int


@dataclass(frozen=True)
class Footprint:
    """A circuit's size, under the keys of `preparation` in a result's JSON and in a stored run.

    Attributes:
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
    def of(cls, circuit: cirq.Circuit, device: Device, routing: Routing | None) -> "Footprint":
        pairs = sorted({coupler(*op.qubits) for op in _links(circuit)})
        micros = traits_of(device).durations.of(circuit) / 1000
        couplers = list(map(coupler_name, pairs))
        return cls(device.gate, *gates_and_layers(circuit), micros, couplers, *(routing or ()))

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
    largest = _largest(footprints)
    text = largest.size if largest.layers else "no two-qubit gates"
    if largest.layers and largest.swaps is not None:
        text += f", with {counted(largest.swaps, 'swap') if largest.swaps else 'no swaps'}"
    text += f", lasting {round(largest.microseconds, 3):,g} µs"
    if any(other != largest for other in footprints):
        text += ", for the largest circuit"
    return [("Preparation", text)]


def routing_notes(footprints: Sequence[Footprint]) -> list[str]:
    if not (routed := [footprint for footprint in footprints if footprint.swaps]):
        return []
    largest = _largest(routed)
    return [
        f"Some of the circuit's gates join qubits that share no coupler, so it was routed with "
        f"{counted(largest.swaps or 0, 'swap')}. It takes {largest.size}, and would take "
        f"{largest.unrouted_gates:,} in {counted(largest.unrouted_layers or 0, 'layer')} "
        "without the swaps."
    ]


def _largest(footprints: Sequence[Footprint]) -> Footprint:
    return max(footprints, key=lambda each: (each.two_qubit_gates, each.microseconds))


def _links(circuit: cirq.Circuit) -> list[cirq.Operation]:
    return [op for op in circuit.all_operations() if len(op.qubits) == 2 and not is_wait(op)]
