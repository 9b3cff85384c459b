"""How long a device's gates and circuits last."""

from collections.abc import Iterable
from dataclasses import dataclass

import cirq

from dss_hw.devices._native import NATIVE_GATES

_GOOGLE_NANOS = {
    NATIVE_GATES[name]: nanos
    for name, nanos in {"cz": 42, "sqrt_iswap": 32, "sycamore": 12, "xx": 42}.items()
} | {cirq.SQRT_ISWAP_INV: 32}


@dataclass(frozen=True)
class Durations:
    """Gate times in nanoseconds, by default those of Google's virtual processors.

    They are not read from a Google device: a stored plan does not keep its specification, and
    weber's gives readout 4 ms.
    """

    one_qubit: float = 25
    two_qubit: float | None = None
    readout: float = 600

    def of(self, moments: Iterable[Iterable[cirq.Operation]]) -> float:
        """Moments run as written, each as long as its slowest gate."""
        return sum(max(map(self._of_operation, moment), default=0) for moment in moments)

    def of_entangler(self, gate: cirq.Gate) -> float:
        return self.two_qubit or _GOOGLE_NANOS.get(gate, max(_GOOGLE_NANOS.values()))

    def _of_operation(self, op: cirq.Operation) -> float:
        if isinstance(op.gate, cirq.WaitGate):
            return float(op.gate.duration.total_nanos())
        if isinstance(op.gate, cirq.MeasurementGate):
            return self.readout
        if len(op.qubits) == 1 or op.gate is None:
            return self.one_qubit
        return self.of_entangler(op.gate)
