"""What a device takes: the largest job and circuit, and the rules of a Qiskit chip."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

from cirq_google.engine import engine_validator

from dss_hw import _limits

Pair = tuple[int, int]

GOOGLE_CIRCUIT_NANOS = 40_000


@dataclass(frozen=True)
class Limits:
    """The largest job and circuit. Jobs are by default as on Engine, so that simulations agree.

    Attributes:
        circuits, shots, gate_bytes: Of one job. The bytes leave room within Engine's 10 MB.
        operations, moments, nanos: Of one circuit.
    """

    circuits: int = 1000
    shots: int = 5_000_000
    gate_bytes: float = 7_800_000
    operations: int | None = None
    moments: int = engine_validator.MAX_MOMENTS
    nanos: float = math.inf

    @property
    def preparation_moments(self) -> int:
        """What a preparation can count on before it is known how it will be measured."""
        return self.moments - 200

    @property
    def preparation_nanos(self) -> float:
        return self.nanos - 2_000

    def on(self, width: int) -> "Limits":
        """A job's bits must also fit our memory."""
        return dataclasses.replace(self, shots=min(self.shots, _limits.JOB_BITS // width))


GOOGLE_LIMITS = Limits(nanos=GOOGLE_CIRCUIT_NANOS)
# IBM takes 10 million shots in a job. The gates keep its input near 50 MB.
QISKIT_LIMITS = Limits(circuits=10_000, shots=10_000_000, gate_bytes=100_000_000, moments=400_000)


@dataclass(frozen=True)
class QiskitChip:
    """The rules that an ISA circuit must keep to. Qubits are numbers here.

    Attributes:
        width: How many qubits it has, with the dead ones.
        dt, alignment: A delay lasts a multiple of `alignment` samples of `dt` seconds.
        one_way: The couplers whose CZ must name the higher qubit first.
    """

    width: int
    dt: float | None = None
    alignment: int = 1
    one_way: tuple[Pair, ...] = ()

    @classmethod
    def of(cls, target: Any) -> "QiskitChip":
        pairs = sorted(pair for pair in target.get("cz", ()) if pair)
        alignment = math.lcm(target.pulse_alignment, target.acquire_alignment, target.granularity)
        alignment *= math.ceil(target.min_length / alignment)
        one_way = tuple((a, b) for a, b in pairs if a > b and (b, a) not in target["cz"])
        return cls(target.num_qubits, target.dt, alignment, one_way)

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> "QiskitChip":
        one_way = tuple((a, b) for a, b in fields["one_way"])
        return cls(fields["width"], fields["dt"], fields["alignment"], one_way)
