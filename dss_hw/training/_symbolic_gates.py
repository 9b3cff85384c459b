"""The gates of an ansatz that hold symbols: how fast each symbol turns them, and where it may."""

import collections
import functools
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import cirq
import numpy as np

from dss_hw._errors import InputError
from dss_hw.circuits._symbols import Point, resolved, symbols_in
from dss_hw.training._axes import Axis, Scale, Turn, scale_of

_WIDEST_MATRIX = 6
# A symbol's scale is also measured with its partners so many of their own scales aside, at random.
_ASIDE, _ASIDES = 0.5, 3
_HALVINGS = 24


class _Gate(NamedTuple):
    """One use of a gate, with the names of its symbols and how often it acts on each qubit."""

    op: cirq.Operation
    names: list[str]
    uses: collections.Counter[cirq.Qid]

    def matrix(self, point: Point) -> np.ndarray | None:
        """Return None where an angle is not a real number."""
        try:
            return cirq.unitary(resolved((self.op,), {n: point[n] for n in self.names})[0])
        except InputError:
            return None


class SymbolicGates:
    """A circuit's distinct gates with symbols."""

    def __init__(self, circuit: cirq.Circuit) -> None:
        gates: dict[object, _Gate] = {}
        for op in small_gates(circuit):
            if names := sorted(symbols_in(cirq.Circuit(op))):
                # A user's gate may have no hash, or one that ignores its symbols.
                is_cirqs = isinstance(op.gate, cirq.EigenGate)
                key = (op.gate, *names) if is_cirqs else len(gates)
                gate = gates.setdefault(key, _Gate(op, names, collections.Counter()))
                gate.uses.update(op.qubits)
        self._gates = list(gates.values())
        self._holding: dict[str, list[_Gate]] = {}
        for gate in self._gates:
            for name in gate.names:
                self._holding.setdefault(name, []).append(gate)

    @property
    def names(self) -> list[str]:
        return list(self._holding)

    def axes(self, centre: Point, known: Mapping[str, Axis]) -> dict[str, Axis]:
        """Return an axis through `centre` for each symbol that turns a gate there or nearby.

        In t·(u − v), how fast t turns the gate depends on its partners, which training moves too.
        So it gets the shortest of its scales at the centre and with its partners aside.

        Args:
            known: The axes so far. Those that may not hold at this centre are measured again.
        """
        kept = {name: axis for name, axis in known.items() if self._holds(name, axis, centre)}
        scales = {name: axis.scale for name, axis in kept.items()}
        names = sorted(self._holding.keys() - kept.keys())
        seen = {name: [scale_of(self.turn(name, centre), centre[name])] for name in names}
        scales |= {name: scale for name, (scale,) in seen.items() if scale}
        places = dict.fromkeys(names, centre)

        def look_aside(name: str, guess: float) -> None:
            lengths = {n: scales[n].length if n in scales else guess for n in self.partners(name)}
            for aside in _asides(centre, lengths):
                seen[name].append(scale := scale_of(self.turn(name, aside), centre[name]))
                if scale and (name not in scales or scale.length < 0.9 * scales[name].length):
                    scales[name], places[name] = scale, aside

        for name in names:
            look_aside(name, guess=0)
        # Where all factors of a product are 0, any guess for one gives the other a scale to match.
        for name in names:
            if name not in scales:
                look_aside(name, guess=1)
        axes = dict(known)
        for name in sorted(scales.keys() - kept.keys()):
            scale, turn = scales[name], self.turn(name, places[name])
            is_uniform = all(_are_alike(other, scale) for other in seen[name])
            axes[name] = Axis.of(turn, centre[name], scale, is_uniform=is_uniform)
        return axes

    def farthest(self, point: Point, name: str, value: float) -> float:
        """Return how far one symbol can move from a point towards a value."""
        gates, moved = self._holding[name], point | {name: value}
        return value if _are_defined(gates, moved) else _last_defined(gates, point, moved)[name]

    def within_domain(self, point: Point, anchor: Point) -> Point:
        """Draw the symbols of any gate that is undefined at `point` back towards `anchor`."""
        strays: set[str] = set()
        drawn = point
        while True:
            names = {n for gate in self._gates if gate.matrix(drawn) is None for n in gate.names}
            if names <= strays:
                return drawn
            strays |= names
            gates = [gate for gate in self._gates if strays.issuperset(gate.names)]
            drawn = _last_defined(gates, point | {name: anchor[name] for name in strays}, point)

    def partners(self, name: str) -> list[str]:
        """Return the symbols that share a gate with this one."""
        return sorted({other for gate in self._holding[name] for other in gate.names} - {name})

    def turn(self, name: str, point: Point) -> Turn:
        """Add how far the gates' eigenphases part in quadrature, on the qubit that has the most."""
        gates = self._holding[name]

        @functools.lru_cache(maxsize=4)
        def matrices(value: float) -> list[np.ndarray | None]:
            moved = point | {name: value}
            return [gate.matrix(moved) for gate in gates]

        def turn(first: float, second: float) -> float:
            squares: dict[cirq.Qid, float] = collections.defaultdict(float)
            for gate, before, after in zip(gates, matrices(first), matrices(second), strict=True):
                if before is None or after is None:
                    return math.nan
                phases = np.linalg.eigvals(after @ before.conj().T)
                spread = np.ptp(np.angle(phases / phases[0]))
                for qubit, count in gate.uses.items():
                    squares[qubit] += count * spread**2
            return math.sqrt(max(squares.values(), default=0))

        return turn

    def _holds(self, name: str, axis: Axis, centre: Point) -> bool:
        return axis.is_uniform or (not self.partners(name) and axis.covers(centre[name]))


def small_gates(circuit: cirq.Circuit) -> list[cirq.Operation]:
    return cirq.decompose(
        circuit, keep=lambda op: len(op.qubits) <= _WIDEST_MATRIX, on_stuck_raise=None
    )


def _are_defined(gates: list[_Gate], point: Point) -> bool:
    return all(gate.matrix(point) is not None for gate in gates)


def _last_defined(gates: list[_Gate], inside: Point, outside: Point) -> Point:
    for _ in range(_HALVINGS):
        middle = {name: (value + outside[name]) / 2 for name, value in inside.items()}
        inside, outside = (middle, outside) if _are_defined(gates, middle) else (inside, middle)
    return inside


def _asides(centre: Point, lengths: dict[str, float]) -> Iterator[Point]:
    if not any(lengths.values()):
        return
    rng = np.random.default_rng(0)
    for _ in range(_ASIDES):
        shares = _ASIDE * rng.uniform(0.5, 1.5, len(lengths)) * rng.choice([-1, 1], len(lengths))
        moves = zip(lengths.items(), shares.tolist(), strict=True)
        yield centre | {name: centre[name] + share * length for (name, length), share in moves}


def _are_alike(one: Scale | None, other: Scale) -> bool:
    return bool(one and one.is_linear and math.isclose(one.length, other.length, rel_tol=0.01))
