"""The point by whose state a training of format 1 knows its circuit. Later formats store it."""

import contextlib
import math

import cirq
import numpy as np

from dss_hw._errors import InputError
from dss_hw.circuits._states import unitary_part
from dss_hw.circuits._symbols import Point, resolved, symbols_in
from dss_hw.training._ansatz import Ansatz, typical_offsets
from dss_hw.training._symbolic_gates import small_gates


def typical_point(ansatz: Ansatz) -> Point:
    start = ansatz.start
    squares: dict[str, dict[cirq.Qid, float]] = {name: {} for name in start}
    for op in small_gates(unitary_part(ansatz.circuit)):
        for name in symbols_in(cirq.Circuit(op)):
            rate, by_qubit = _rate(op, name, start), squares[name]
            by_qubit.update({qubit: by_qubit.get(qubit, 0) + rate**2 for qubit in op.qubits})
    rates = {name: math.sqrt(max(sums.values(), default=0)) for name, sums in squares.items()}
    rates = {name: float(f"{rate:.3g}") for name, rate in rates.items() if rate > 1e-9}
    moves = zip(rates.items(), typical_offsets(len(rates)).tolist(), strict=True)
    return start | {name: start[name] + move / rate for (name, rate), move in moves}


def _rate(op: cirq.Operation, name: str, start: Point) -> float:
    def rate_at(point: Point) -> float:
        nudge = 1e-5 * max(abs(point[name]), 1)
        nudged = point | {name: point[name] + nudge}
        before, after = (cirq.unitary(resolved((op,), at)[0]) for at in (point, nudged))
        spread = np.ptp(np.angle(np.linalg.eigvals(after @ before.conj().T)))
        return float(spread / nudge) if spread > 1e-14 else 0.0

    rates = [rate_at(start)]
    with contextlib.suppress(InputError):  # The angle may not be real there.
        rates.append(rate_at({symbol: value + 0.3 for symbol, value in start.items()}))
    return max(rates)
