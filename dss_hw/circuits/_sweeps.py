"""The points of an experiment: one circuit or several, at each set of values for their symbols."""

import contextlib
import functools
import math
import warnings
from collections import ChainMap
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from numbers import Integral, Number, Real
from typing import Any, TypeAlias

import cirq
import numpy as np

from dss_hw import _limits
from dss_hw._display import first_few
from dss_hw._errors import InputError, did_you_mean, whole_number
from dss_hw._text import naming
from dss_hw.circuits._gates import described, has_subcircuits
from dss_hw.circuits._states import State, StateLike, as_circuit, as_state, unitary_part
from dss_hw.circuits._symbols import Point, resolved, symbols_in
from dss_hw.observables._libraries import classes_from

States: TypeAlias = StateLike | Sequence[StateLike] | Mapping[Any, StateLike]
# A point as results show it: the name of its circuit, among several, and the symbols' values.
Label: TypeAlias = Mapping[str, float | str]

_FEW, _GOLDEN = 10, (math.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class Sweep:
    """Each of some states at each set of values for the symbols. The values change fastest.

    The states have `names` if they were given as a list or a dict.
    """

    states: list[StateLike]
    values: list[Point]
    names: Sequence[float | str] = ()

    @classmethod
    def of(cls, given: States, params: cirq.Sweepable) -> "Sweep":
        names, states = named_states(given)
        try:
            return cls._at_all_values(names, states, params)
        except InputError:
            # Values that suit every circuit are for all of them, even if there are as many.
            if not _has_row_for_each(params, len(names)):
                raise
        bound = []
        for name, state, row in zip(names, states, params, strict=True):  # type: ignore[arg-type]
            with naming(f"Circuit {name}"):
                bound.append(cls._at_all_values([], [state], row).at(0))
        return cls._at_all_values(names, bound, None)

    @classmethod
    def _at_all_values(
        cls, names: Sequence[float | str], states: list[Any], params: cirq.Sweepable
    ) -> "Sweep":
        declared = _declared(states)
        states = _on_common_qubits(names, states) if names else [as_circuit(states[0])]
        circuits = (state for state in states if isinstance(state, cirq.Circuit))
        symbols = ChainMap(*map(symbols_in, circuits))
        points = [
            {str(key): _number(str(key), value, number, symbols) for key, value in point.items()}
            for number, point in enumerate(_points(params, declared))
        ]
        check_sweep_size(len(states) * len(points))
        _check_symbols(points, symbols.keys(), declared)
        return cls(states, points, names)

    @functools.cached_property
    def points(self) -> list[Label]:
        if not self.names:
            return list(self.values)
        key = "circuit"
        while any(key in point for point in self.values):
            key += "_"
        return [{key: name, **point} for name in self.names for point in self.values]

    @property
    def state(self) -> StateLike | None:
        """The state of all points, if only its symbols differ between them."""
        return self.states[0] if len(self.states) == 1 else None

    @functools.cached_property
    def by_state(self) -> list["Sweep"]:
        return [Sweep([s], self.values, self.names[i : i + 1]) for i, s in enumerate(self.states)]

    @functools.cached_property
    def middle(self) -> State:
        return self.at(len(self.points) // 2)

    @property
    def each_once(self) -> list[State]:
        return [sweep.middle for sweep in self.by_state]

    @property
    def few(self) -> list[State]:
        """The states at some points from all along the sweep."""
        # Even steps would always meet the same value of a product's inner symbol.
        spread = np.argsort(np.arange(len(self.points)) * _GOLDEN % 1)[:_FEW]
        return list(map(self.at, sorted(spread.tolist())))

    def for_placement(self) -> State:
        """Return the deepest circuit, followed by any gates that others have on other qubits."""
        states: list[State] = []
        for sweep in self.by_state:
            # A symbol may say how often a subcircuit repeats, and at some points that is never.
            has_loops = isinstance(sweep.state, cirq.Circuit) and has_subcircuits(sweep.state)
            states += sweep.few if has_loops else [sweep.middle]
        circuits = [state for state in states if isinstance(state, cirq.Circuit)]
        if len(circuits) < 2:
            return (circuits or states)[0]
        deepest = max(circuits, key=len)
        covered = {frozenset(op.qubits) for op in deepest.all_operations()}
        gates = {frozenset(op.qubits): op for c in circuits for op in c.all_operations()}
        return deepest + cirq.Circuit(op for where, op in gates.items() if where not in covered)

    def at(self, number: int) -> State:
        which, place = divmod(number, len(self.values))
        if not isinstance(state := self.states[which], cirq.Circuit):
            return as_state(state)
        where = [f"Circuit {self.names[which]}"] if self.names else []
        if len(self.values) > 1:
            where.append(f"Point {place}")
        with naming(": ".join(where)) if where else contextlib.nullcontext():
            return unitary_part(resolved(state, self.values[place]))


def check_sweep_size(points: int, name: str = "A sweep's size") -> None:
    whole_number(name, points, least=1, most=_limits.SWEEP_POINTS)


def are_several(given: Any) -> bool:
    """Tell a list or a dict of states from one state. A list of numbers is a state vector."""
    if isinstance(given, list | tuple):
        return not given or any(isinstance(item, str) or _is_circuit(item) for item in given)
    return isinstance(given, Mapping)


def vector_from_strings(given: Any) -> State:
    """Where only one state may stand, a list such as ["0", "1"] can only be a state vector."""
    if isinstance(given, list | tuple) and all(isinstance(item, str | Number) for item in given):
        with contextlib.suppress(InputError):
            vector = as_state(given)
            warnings.warn(
                "The list of strings is read as the amplitudes of one state vector, so write them "
                "as numbers. For several bit strings, call estimate_many.",
                stacklevel=5,
            )
            return vector
    raise InputError(
        "This function takes one state. For a list or a dict of circuits, call estimate_many."
    )


def _is_circuit(state: Any) -> bool:
    is_qiskit = "QuantumCircuit" in classes_from("qiskit", state)
    return is_qiskit or isinstance(state, cirq.AbstractCircuit)


def named_states(given: Any) -> tuple[list[float | str], list[Any]]:
    """Return the names, which a state on its own lacks, and the states as they were given."""
    if not are_several(given):
        return [], [given]
    if not given:
        raise InputError("There are no circuits. Give at least one.")
    check_sweep_size(len(given), "The number of circuits")
    if not isinstance(given, Mapping):
        return list(range(len(given))), list(given)
    if all(isinstance(name, Real) and math.isfinite(name) for name in given):
        return [int(n) if isinstance(n, Integral) else float(n) for n in given], [*given.values()]
    if len(set(map(str, given))) < len(given):
        raise InputError("Two circuits have names that read alike. Give each a name of its own.")
    return list(map(str, given)), list(given.values())


def _has_row_for_each(params: Any, circuits: int) -> bool:
    """A row is one point's values, as numbers in Qiskit's order or as a dict."""
    is_listed = isinstance(params, list | tuple) or getattr(params, "ndim", 0) == 2
    if circuits < 2 or not is_listed or len(params) != circuits:
        return False
    rows = (list(row.values()) if isinstance(row, Mapping) else row for row in params)
    return all(
        isinstance(row, list | tuple | np.ndarray) and all(isinstance(v, Number) for v in row)
        for row in rows
    )


def _on_common_qubits(names: Sequence[float | str], given: Sequence[Any]) -> list[StateLike]:
    """Give every circuit the qubits of all, so that each is matched to the letters alike."""
    states: list[Any] = []
    for name, state in zip(names, given, strict=True):
        with naming(f"Circuit {name}"):
            if not isinstance(state, str) and not _is_circuit(state):
                kind = "A state vector" if isinstance(state, np.ndarray) else f"{state!r:.40}"
                raise InputError(
                    f"{kind} cannot be one of several states. Give a circuit of Cirq or Qiskit, or "
                    "a bit string such as '0110'."
                )
            states.append(as_state(state) if isinstance(state, str) else as_circuit(state))
    qubits = {q for state in states if not isinstance(state, str) for q in state.all_qubits()}
    return [state if isinstance(state, str) else _widened(state, qubits) for state in states]


def _widened(circuit: cirq.Circuit, qubits: Set[cirq.Qid]) -> cirq.Circuit:
    if not (idle := sorted(qubits - circuit.all_qubits())):
        return circuit
    return cirq.Circuit.from_moments(map(cirq.I, idle), *circuit)


def _declared(states: Sequence[Any]) -> list[Any]:
    """Qiskit also counts parameters that have cancelled, or only set a global phase."""
    each = [s.parameters for s in states if "QuantumCircuit" in classes_from("qiskit", s)]
    each.sort(key=len, reverse=True)
    return list({str(p): p for params in each for p in params}.values())


def _check_symbols(points: Sequence[Point], symbols: Set[str], declared: Sequence[Any]) -> None:
    lacking = {name for point in points for name in symbols - point.keys()}
    known = {*symbols, *map(str, declared)}
    # As in Cirq, spare values do no harm, unless a sweep of one would draw a flat line.
    for name in sorted({name for point in points for name in point} - known):
        if lacking or len({p[name] for p in points if name in p}) > 1 or not known:
            raise InputError(
                f"The state has no symbol {name!r} to sweep.{did_you_mean(name, known)}"
            )
    if lacking:
        raise InputError(
            f"The circuit has no value for {', '.join(sorted(lacking))}. Give one at every "
            "point: params= in Python, --param on the command line, sweep in a protocol."
        )


def _points(params: Any, declared: Sequence[Any]) -> list[Mapping[Any, Any]]:
    try:
        sweeps = cirq.to_sweeps(_as_cirq_takes(params, declared))
        size = sum(map(len, sweeps))
    except InputError:
        raise
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"params must be a cirq.Sweepable, not {params!r:.80}. Write {{'theta': [0, 0.5, 1]}}, "
            "a list of such dicts, or cirq.Linspace('theta', 0, 1, 10). Several circuits may also "
            "have one row of values each."
        ) from error
    check_sweep_size(size)
    return [resolver.param_dict for sweep in sweeps for resolver in sweep]


def _as_cirq_takes(params: Any, declared: Sequence[Any]) -> Any:
    """Cirq takes no arrays of values, nor other libraries' symbols."""
    if "BindingsArray" in classes_from("qiskit", params):
        params = {tuple(name for names in params.data for name in names): params.as_array()}
    if isinstance(params, Mapping):
        axes = (_axis(_names(key, declared), values) for key, values in params.items())
        return cirq.Product(*axes) if params else None
    if declared and isinstance(params, list | tuple | np.ndarray) and _are_numbers(params):
        return _axis(list(map(str, declared)), params)
    if isinstance(params, list | tuple):
        return [_as_cirq_takes(item, declared) for item in params]
    return params


def _are_numbers(values: Any) -> bool:
    if isinstance(values, list | tuple):
        return bool(values) and _are_numbers(values[0])
    return isinstance(values, Number) or (isinstance(values, np.ndarray) and values.dtype != object)


def _names(key: Any, declared: Sequence[Any]) -> list[str]:
    """A key is one symbol, or several: a tuple, Qiskit's `ParameterVector`, or that one's name."""
    if isinstance(key, str) and key not in map(str, declared):
        vectors = (param.vector for param in declared if hasattr(param, "vector"))
        key = next((vector for vector in vectors if vector.name == key), key)
    is_several = isinstance(key, tuple) or "ParameterVector" in classes_from("qiskit", key)
    return list(map(str, key if is_several else [key]))


def _axis(names: list[str], values: Any) -> cirq.Sweep:
    """The values of several symbols go together, with a row for each point."""
    if len(names) > 1 and np.shape(values)[-1:] != (len(names),):
        raise InputError(
            f"{first_few(names)} take {len(names)} values at each point, but those given have the "
            f"shape {np.shape(values)}. Give one row of them, or a row for each point."
        )
    columns = np.reshape(values, (-1, len(names))).T.tolist()
    return cirq.Zip(*map(cirq.Points, names, columns))


def _number(name: str, value: Any, point: int, gates: Mapping[str, cirq.Operation]) -> float:
    try:
        number = math.nan if isinstance(value, str | complex | np.complexfloating) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        where = f", in {described(gates[name])}" if name in gates else ""
        raise InputError(
            f"{name} must be a real number at every point, not {value!r:.40} at point {point}"
            f"{where}."
        )
    return number
