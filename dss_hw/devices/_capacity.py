"""The most that a device takes in one job, and in one circuit."""

import dataclasses
import math
from dataclasses import dataclass

from cirq_google.engine import engine_validator

from dss_hw import _limits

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
