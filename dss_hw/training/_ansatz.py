"""A circuit with symbols, and the coordinates in which it is trained."""

import contextlib
import dataclasses
import functools
import math
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import cirq
import numpy as np

from dss_hw._display import first_few
from dss_hw._errors import InputError
from dss_hw.circuits._states import StateLike, as_circuit, unitary_part
from dss_hw.circuits._sweeps import Sweep
from dss_hw.circuits._symbols import Point, resolved, symbols_in
from dss_hw.training._axes import Axis
from dss_hw.training._symbolic_gates import SymbolicGates, small_gates

_GOLDEN = (math.sqrt(5) - 1) / 2
# In radians. A step seldom looks farther than this from its centre.
_REACH = 1.5
# An angle is level if it changes by less than this within such a distance.
_LEVEL, _NEAR = 0.03, 0.5


@dataclass(frozen=True, eq=False)
class Ansatz:
    """A circuit to train, and the map between its symbols' values and positions.

    A position is the symbols' distance from `start`, in radians of the gates that they turn.

    Attributes:
        centre: Where the axes were measured. Symbols that have turned nothing so far have none.
    """

    circuit: cirq.Circuit
    gates: SymbolicGates
    start: Point
    centre: Point
    axes: dict[str, Axis]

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
        resolved(circuit, point)  # Refuses a start outside an angle's domain.
        gates = SymbolicGates(unitary_part(circuit))
        if not (axes := gates.axes(point, {})):
            raise InputError(
                f"No gate depends on {first_few(sorted(symbols))} near the start. Start elsewhere."
            )
        return cls(circuit, gates, point, point, axes)

    @functools.cached_property
    def names(self) -> list[str]:
        """The symbols that make up a position."""
        return [name for name in self.start if name in self.axes]

    @property
    def size(self) -> int:
        return len(self.axes)

    @functools.cached_property
    def typical(self) -> Point:
        """A point near the centre. At the centre itself, such as all zeros, gates may vanish."""
        return self.point(self.position(self.centre) + _typical_offsets(self.size))

    @property
    def generic(self) -> list[Point]:
        """Points that between them show each gate at work. Near t = −20, exp(t) does nothing."""
        if all(axis.is_uniform for axis in self.axes.values()):
            return [self.typical]
        here = self.position(self.typical)
        return [self.typical, self.point(here - _REACH), self.point(here + _REACH)]

    @functools.cached_property
    def bounds(self) -> np.ndarray:
        """For each symbol, the lowest and highest position at which its gates are defined."""
        here, bounds = self.position(self.centre), np.tile([-np.inf, np.inf], (self.size, 1))
        for side, step in enumerate((-_REACH, _REACH)):
            far = self._values(here + step)
            ends = {name: self.gates.farthest(self.centre, name, far[name]) for name in self.names}
            is_cut = [ends[name] != far[name] for name in self.names]
            bounds[is_cut, side] = self.position(ends)[is_cut]
        return bounds

    def around(self, centre: Point) -> "Ansatz":
        """Return the ansatz with axes that suit another centre."""
        return dataclasses.replace(self, centre=centre, axes=self.gates.axes(centre, self.axes))

    def in_order_of(self, names: Iterable[str]) -> "Ansatz":
        return dataclasses.replace(self, start={name: self.start[name] for name in names})

    def point(self, position: np.ndarray) -> Point:
        """Return the symbols' values, which stop at the edge of an angle's domain."""
        return self.gates.within_domain(self._values(position), self.centre)

    def position(self, point: Point) -> np.ndarray:
        return self.positions([point])[0]

    def positions(self, points: Sequence[Point]) -> np.ndarray:
        columns = [self.axes[n].position(np.array([p[n] for p in points])) for n in self.names]
        return np.column_stack(columns) - self._start_position

    def saturated(self, point: Point) -> list[str]:
        """Name the symbols whose angles have levelled off at a point, as 1/t has at a large t."""
        ends = [self._values(self.position(point) + step) for step in (-_NEAR, _NEAR)]
        return [
            name
            for name in self.names
            if not (self.axes[name].scale.is_linear or self.gates.partners(name))
            and all(self.gates.turn(name, point)(point[name], e[name]) < _LEVEL for e in ends)
        ]

    def at(self, point: Point) -> cirq.Circuit:
        return unitary_part(resolved(self.circuit, point))

    def _values(self, position: np.ndarray) -> Point:
        places = zip(self.names, (position + self._start_position).tolist(), strict=True)
        return self.start | {name: self.axes[name].value(place) for name, place in places}

    @functools.cached_property
    def _start_position(self) -> np.ndarray:
        return np.array([self.axes[name].position(self.start[name]) for name in self.names])


def _typical_offsets(size: int) -> np.ndarray:
    """A protocol's history knows a training by the state this far from its start: keep them."""
    return 0.05 + 0.1 * (_GOLDEN * np.arange(1, size + 1) % 1)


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


def typical_in_format_1(ansatz: Ansatz) -> Point:
    """Return the point by whose state format 1 knows a circuit. Later formats store it."""
    start = ansatz.start
    squares: dict[str, dict[cirq.Qid, float]] = {name: {} for name in start}
    for op in small_gates(unitary_part(ansatz.circuit)):
        for name in symbols_in(cirq.Circuit(op)):
            rate, by_qubit = _format_1_rate(op, name, start), squares[name]
            by_qubit.update({qubit: by_qubit.get(qubit, 0) + rate**2 for qubit in op.qubits})
    rates = {name: math.sqrt(max(sums.values(), default=0)) for name, sums in squares.items()}
    rates = {name: float(f"{rate:.3g}") for name, rate in rates.items() if rate > 1e-9}
    moves = zip(rates.items(), _typical_offsets(len(rates)).tolist(), strict=True)
    return start | {name: start[name] + move / rate for (name, rate), move in moves}


def _format_1_rate(op: cirq.Operation, name: str, start: Point) -> float:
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
