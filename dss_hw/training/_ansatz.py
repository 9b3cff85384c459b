"""A circuit with symbols, and the coordinates in which it is trained."""

import contextlib
import math
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import cirq
import numpy as np

from dss_hw._display import first_few
from dss_hw._errors import InputError
from dss_hw.circuits._states import StateLike, as_circuit, unitary_part
from dss_hw.circuits._sweeps import Sweep
from dss_hw.circuits._symbols import Point, resolved, symbols_in

_NUDGE, _ASIDE = 1e-5, 0.3
_WIDEST_MATRIX = 6
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class Ansatz:
    """A circuit to train, and the map between its symbols' values and positions.

    A position is the symbols' distance from `start`, in radians of the gates that they turn.

    Attributes:
        rates: The radians for each unit of a symbol. Those that turn nothing are left out.
    """

    circuit: cirq.Circuit
    start: Point
    rates: dict[str, float]

    @classmethod
    def of(cls, given: StateLike, start: Any) -> "Ansatz":
        circuit = as_circuit(given)
        if not isinstance(circuit, cirq.Circuit):
            if isinstance(getattr(given, "circuit", None), cirq.AbstractCircuit):
                raise InputError(
                    f"This {type(given).__name__} is not a circuit. Give its .circuit."
                )
            raise InputError("Only a circuit can be trained. Give one of Cirq or Qiskit.")
        if not (symbols := symbols_in(circuit)):
            raise InputError("The circuit has no symbols to train. To measure it, call estimate.")
        point = _first_point(given, start, sorted(symbols))
        rates = _rates(unitary_part(circuit), point)
        if not rates:
            raise InputError(
                f"No gate depends on {first_few(sorted(symbols))} near the start. Start elsewhere."
            )
        return cls(circuit, point, {name: rates[name] for name in point if name in rates})

    @property
    def size(self) -> int:
        return len(self.rates)

    @property
    def typical(self) -> Point:
        """A point near the start. At the start itself, such as all zeros, gates may vanish.

        A folder knows its circuit by the state here, so this point must never change.
        """
        return self.point(0.05 + 0.1 * (_GOLDEN * np.arange(1, self.size + 1) % 1))

    def point(self, position: np.ndarray) -> Point:
        moves = zip(self.rates.items(), position.tolist(), strict=True)
        return self.start | {name: self.start[name] + move / rate for (name, rate), move in moves}

    def position(self, point: Point) -> np.ndarray:
        return np.array([(point[n] - self.start[n]) * rate for n, rate in self.rates.items()])

    def at(self, point: Point) -> cirq.Circuit:
        return unitary_part(resolved(self.circuit, point))


def _first_point(given: StateLike, start: Any, symbols: list[str]) -> Point:
    remedy = f"Give start one number for each symbol, as {{{symbols[0]!r}: 0.1}}."
    start = start.param_dict if isinstance(start, cirq.ParamResolver) else start
    if not isinstance(start, Mapping) and not hasattr(given, "parameters"):
        raise InputError(f"start is {reprlib.repr(start)}, which names no symbols. {remedy}")
    is_by_name = isinstance(start, Mapping) and isinstance(given, cirq.AbstractCircuit)
    if is_by_name and (lacking := sorted({*symbols} - {*map(str, start)})):
        raise InputError(f"start has no value for {first_few(lacking)}. {remedy}")
    if start is None or len(points := Sweep.of(given, start).points) > 1:
        raise InputError(f"Training starts from one point. {remedy}")
    return {name: float(value) for name, value in points[0].items()}


def _rates(circuit: cirq.Circuit, start: Point) -> dict[str, float]:
    """Add a symbol's turns in quadrature, on the qubit that has the most of them."""
    squares: dict[str, dict[cirq.Qid, float]] = {}
    ops = cirq.decompose(
        circuit, keep=lambda op: len(op.qubits) <= _WIDEST_MATRIX, on_stuck_raise=None
    )
    for op in ops:
        for name in symbols_in(cirq.Circuit(op)):
            rate, by_qubit = _rate(op, name, start), squares.setdefault(name, {})
            by_qubit.update({qubit: by_qubit.get(qubit, 0) + rate**2 for qubit in op.qubits})
    rates = {name: math.sqrt(max(sums.values(), default=0)) for name, sums in squares.items()}
    return {name: float(f"{rate:.3g}") for name, rate in rates.items() if rate > 1e-9}


def _rate(op: cirq.Operation, name: str, start: Point) -> float:
    """Return how fast the gate's eigenphases part. An angle such as a·b stands still at zero."""

    def rate_at(point: Point) -> float:
        nudge = _NUDGE * max(abs(point[name]), 1)
        nudged = point | {name: point[name] + nudge}
        before, after = (cirq.unitary(resolved((op,), at)[0]) for at in (point, nudged))
        spread = np.ptp(np.angle(np.linalg.eigvals(after @ before.conj().T)))
        return float(spread / nudge) if spread > 1e-14 else 0.0

    rates = [rate_at(start)]
    with contextlib.suppress(InputError):  # The angle may not be real there.
        rates.append(rate_at({symbol: value + _ASIDE for symbol, value in start.items()}))
    return max(rates)
