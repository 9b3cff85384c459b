"""Finding a circuit's symbols and filling them in, so that every angle is a finite real number.

Cirq lists and fills in only the symbols of gates that ask it to. `PhasedFSimGate` does not list
its own, and a user's gate often does neither.
"""

import contextlib
import copy
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import cirq
import numpy as np
import sympy

from dss_hw._display import first_few
from dss_hw._errors import InputError
from dss_hw.circuits._gates import check_size, described, flattened, has_subcircuits

Point = dict[str, float]

_WIDEST_CHECKED = 6
# Wide enough for a matrix that was typed in with a few digits.
_UNITARITY = 1e-2
# What gates raise when they meet a symbol, or a number that is no angle.
_FAILURES = (ArithmeticError, AttributeError, TypeError, ValueError)


class _Resolver(cirq.ParamResolver):
    """Cirq's resolver, mended to leave no SymPy expression behind."""

    def __bool__(self) -> bool:
        """Cirq skips an empty resolver, but SymPy's constants must become floats too."""
        return True

    def value_of(self, value: Any, recursive: bool = True) -> Any:
        """Inside a function such as sin, Cirq would miss a symbol that was declared real."""
        if isinstance(value, sympy.core.function.Application):
            given = (s for s in value.free_symbols if s.name in self.param_dict)
            value = value.xreplace({s: sympy.Float(self.param_dict[s.name]) for s in given})
        return super().value_of(value, recursive)


def symbols_in(circuit: cirq.AbstractCircuit) -> dict[str, cirq.Operation]:
    """Return the name of each symbol, with the first gate that holds it."""
    check_size(circuit)
    found: dict[str, cirq.Operation] = {}
    for op in circuit.all_operations():
        for name in _symbols(op):
            found.setdefault(name, op)
    return found


def resolved(part: Any, point: Point) -> Any:
    """Fill in the symbols of a circuit, which comes back flat, or of a tuple of gates."""
    resolver = _Resolver(dict(point.items()))
    if isinstance(part, tuple):
        return tuple(_checked(op, resolver) for op in part)

    def counted(op: cirq.Operation, _: int) -> cirq.Operation:
        if not isinstance(loop := op.untagged, cirq.CircuitOperation):
            return op
        if (count := resolver.value_of(loop.repetitions)) is loop.repetitions:
            return op
        if not (isinstance(count, int | float) and math.isclose(count, np.round(count))):
            raise InputError(f"A subcircuit repeats {count} times. Give it a whole number.")
        return loop.replace(repetitions=round(count)).with_tags(*op.tags)

    check_size(part)
    if has_subcircuits(part):
        part = flattened(cirq.map_operations(part, counted, deep=True))
    moments = (cirq.Moment(_checked(op, resolver) for op in moment) for moment in part)
    return flattened(cirq.Circuit.from_moments(*moments))


def point_text(point: Mapping[str, float | str], digits: int = 6) -> str:
    texts = (f"{k}={v}" if isinstance(v, str) else f"{k}={v:.{digits}g}" for k, v in point.items())
    return ", ".join(texts)


def has_matrix(op: cirq.Operation) -> bool:
    """Say whether a gate is a unitary of finite numbers. Cirq only asks whether it has symbols."""
    if cirq.is_parameterized(op):
        return False
    if isinstance(op.gate, cirq.WaitGate):
        return math.isfinite(op.gate.duration.total_picos())
    with contextlib.suppress(*_FAILURES), np.errstate(all="ignore"):
        if len(op.qubits) > _WIDEST_CHECKED:
            parts = cirq.decompose_once(op, None)
            return cirq.has_unitary(op) if parts is None else all(map(has_matrix, parts))
        matrix = np.asarray(cirq.unitary(op), complex)
        return bool(abs(matrix @ matrix.conj().T - np.eye(len(matrix))).max() < _UNITARITY)
    return False


def _symbols(op: cirq.Operation) -> set[str]:
    if isinstance(loop := op.untagged, cirq.CircuitOperation):
        once = loop.replace(repetitions=1, repetition_ids=None, repeat_until=None)
        with contextlib.suppress(*_FAILURES):  # Unrolling it names the fault.
            return {*symbols_in(once.mapped_circuit()), *cirq.parameter_names(loop.repetitions)}
        return set()
    if has_matrix(op):
        return set()
    names = set(cirq.parameter_names(op))
    _mapped(op.gate, lambda expression: names.update(cirq.parameter_names(expression)))
    is_known = names and type(op.gate).__module__.startswith("cirq.")
    return names if is_known else names.union(*map(_symbols, _parts(op)))


def _checked(op: cirq.Operation, resolver: _Resolver) -> cirq.Operation:
    if has_matrix(op):
        return op
    with np.errstate(all="ignore"):
        if (filled := next(filter(has_matrix, _fillings(op, resolver)), None)) is not None:
            return filled
    names, point = sorted(_symbols(op)), resolver.param_dict
    if lacking := [name for name in names if name not in point]:
        raise InputError(
            f"The circuit has no value for {first_few(lacking)}, in {described(op)}. "
            "Give one value or a sweep with estimate_many(..., params=), or bind them first. To "
            "train them, give minimize or dry_run a start=."
        )
    if not names and not cirq.is_parameterized(op) and not _claims_matrix(op):
        return op  # A measurement, or noise.
    where = f" at {first_few([f'{name}={point[name]:g}' for name in names])}" if names else ""
    raise InputError(
        f"The circuit holds {described(op)}, which is not a unitary gate{where}. Give it angles "
        "that are finite real numbers."
    )


def _claims_matrix(op: cirq.Operation) -> bool:
    with contextlib.suppress(*_FAILURES):
        return cirq.has_unitary(op)
    return True


def _fillings(op: cirq.Operation, resolver: _Resolver) -> Iterator[cirq.Operation]:
    """Yield the gate as Cirq fills it in, then by its parts, and last by its attributes."""
    try:
        yield (op := cirq.resolve_parameters(op, resolver))
    except _FAILURES:
        return
    with contextlib.suppress(*_FAILURES):
        if parts := [_checked(part, resolver) for part in _parts(op)]:
            idle = set(op.qubits).difference(*(part.qubits for part in parts))
            whole = cirq.FrozenCircuit(parts, cirq.I.on_each(sorted(idle)))
            yield cirq.CircuitOperation(whole).with_tags(*op.tags)
    with contextlib.suppress(*_FAILURES):
        # Only its matrix is kept, since a copy may still compare and hash as the original.
        matrix = cirq.unitary(_mapped(op.gate, resolver.value_of))
        if not isinstance(op.gate, cirq.WaitGate):
            yield cirq.MatrixGate(np.asarray(matrix, complex)).on(*op.qubits).with_tags(*op.tags)


def _parts(op: cirq.Operation) -> list[cirq.Operation]:
    with contextlib.suppress(*_FAILURES):
        return [part for part in cirq.decompose_once(op, ()) if part != op]
    return []


def _mapped(thing: Any, change: Callable[[sympy.Expr], Any]) -> Any:
    """Return a copy of a gate, with each expression among its attributes changed."""
    if isinstance(thing, sympy.Expr):
        return change(thing)
    if isinstance(thing, np.ndarray) and thing.dtype == object:
        return np.array(_mapped(thing.tolist(), change))
    if type(thing) in (list, tuple):
        return type(thing)(_mapped(item, change) for item in thing)
    if type(thing) is dict:
        return {key: _mapped(value, change) for key, value in thing.items()}
    if isinstance(thing, cirq.Gate):
        thing = copy.copy(thing)
        vars(thing).update(_mapped(vars(thing), change))
    return thing
