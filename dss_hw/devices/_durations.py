"""How long circuits last on Google's processors, and how long they may.

The gates' times are those in the virtual processors' specifications. They are not read from a
device: a stored plan does not keep its specification, and weber's gives readout 4 ms.
"""

from collections.abc import Iterable

import cirq
from cirq_google.engine import engine_validator

from dss_hw.devices._native import NATIVE_GATES

ONE_QUBIT_NANOS, READOUT_NANOS = 25, 600
NATIVE_NANOS = {"cz": 42, "sqrt_iswap": 32, "sycamore": 12, "xx": 42}
LONGEST_NANOS = 40_000
# What a preparation can count on before it is known how it will be measured.
PREPARATION_NANOS = LONGEST_NANOS - 2_000
PREPARATION_MOMENTS = engine_validator.MAX_MOMENTS - 200

_NANOS_BY_GATE = {NATIVE_GATES[name]: nanos for name, nanos in NATIVE_NANOS.items()} | {
    cirq.SQRT_ISWAP_INV: NATIVE_NANOS["sqrt_iswap"]
}


def circuit_nanos(moments: Iterable[Iterable[cirq.Operation]]) -> float:
    """Moments run as written, each as long as its slowest gate."""
    return sum(max(map(_nanos, moment), default=0) for moment in moments)


def _nanos(op: cirq.Operation) -> float:
    if isinstance(op.gate, cirq.WaitGate):
        return float(op.gate.duration.total_nanos())
    if isinstance(op.gate, cirq.MeasurementGate):
        return READOUT_NANOS
    if len(op.qubits) == 1 or op.gate is None:
        return ONE_QUBIT_NANOS
    return _NANOS_BY_GATE.get(op.gate, max(NATIVE_NANOS.values()))
