"""Qiskit's circuits as Cirq's, with qubit i as `LineQubit(i)`. Importing this imports Qiskit."""

import cmath
import itertools
import math
import numbers
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import cirq
import numpy as np
import qiskit
import sympy
from qiskit.circuit import AnnotatedOperation, ControlFlowOp, Gate, Parameter, ParameterExpression
from qiskit.circuit.library import PermutationGate, UnitaryGate, get_standard_gate_name_mapping
from qiskit.quantum_info import Clifford

from dss_hw._display import first_few
from dss_hw._errors import InputError
from dss_hw.circuits._gates import check_gate_count
from dss_hw.circuits._translating import NANOS, append_wait, nanos_in, warn_if_rerouted
from dss_hw.observables._terms import check_qubits

_SERIALS = itertools.count()
_STANDARD = get_standard_gate_name_mapping()
_FIXED: dict[str, cirq.Gate] = {
    "id": cirq.I,
    "x": cirq.X,
    "y": cirq.Y,
    "z": cirq.Z,
    "h": cirq.H,
    "s": cirq.S,
    "sdg": cirq.S**-1,
    "t": cirq.T,
    "tdg": cirq.T**-1,
    "sx": cirq.X**0.5,
    "sxdg": cirq.X**-0.5,
    "cx": cirq.CX,
    "cz": cirq.CZ,
    "swap": cirq.SWAP,
    "iswap": cirq.ISWAP,
}
# Each is its Cirq gate to the power of angle / π, but for a global phase.
_POWERS: dict[str, Callable[..., cirq.Gate]] = {
    "rx": cirq.XPowGate,
    "ry": cirq.YPowGate,
    "rz": cirq.ZPowGate,
    "p": cirq.ZPowGate,
    "cp": cirq.CZPowGate,
    "rxx": cirq.XXPowGate,
    "ryy": cirq.YYPowGate,
    "rzz": cirq.ZZPowGate,
}


def circuit_from_qiskit(source: qiskit.QuantumCircuit) -> cirq.Circuit:
    check_qubits(source.num_qubits, least=1)
    if source.layout:
        _check_transpiled(source)
    check_gate_count(_size(source, {}))
    qubits = cirq.LineQubit.range(source.num_qubits)
    circuit, fresh = cirq.Circuit(), set(qubits)
    for op in _operations(source, qubits, range(source.num_clbits)):
        if isinstance(op.gate, cirq.WaitGate):
            append_wait(circuit, op)
        # `initialize` starts with a reset, which does nothing to a qubit that is still in 0.
        elif not (isinstance(op.gate, cirq.ResetChannel) and fresh.issuperset(op.qubits)):
            circuit.append(op)
            fresh.difference_update(op.qubits)
    warn_if_rerouted(circuit, ([str(source.find_bit(b).index) for b in r] for r in source.cregs))
    circuit.append(cirq.I.on_each(sorted(set(qubits) - circuit.all_qubits())))
    return circuit


def _check_transpiled(source: qiskit.QuantumCircuit) -> None:
    if "measure" in source.count_ops():
        raise InputError(
            "The circuit was transpiled with its measurements, so Qiskit may have dropped phase "
            "gates that the state needs. Give it as it was before transpiling."
        )
    # Nothing shows whether an observable went through `apply_layout`.
    ends = source.layout.final_index_layout()
    if moved := [f"qubit {start} to {end}" for start, end in enumerate(ends) if start != end]:
        raise InputError(
            f"Qiskit's transpiler moved {first_few(moved)}, and the observable could be meant for "
            "either. Give both as they were before transpiling, which is done for you. "
            "Or give observable.apply_layout(circuit.layout), and the circuit without its layout: "
            "QuantumCircuit(circuit.num_qubits).compose(circuit). That needs a circuit which was "
            "transpiled without measurements, or its last diagonal gates may be lost."
        )


def _size(source: qiskit.QuantumCircuit, known: dict[int, tuple[Any, int]]) -> int:
    """Count the gates without expanding them. `known` holds each gate, so that its id lasts."""
    total = 0
    for gate in (step.operation for step in source.data):
        if id(gate) not in known:
            # Qiskit builds a library gate's definition on demand, but a repeated circuit has one.
            parts = getattr(gate, "_definition", None)
            known[id(gate)] = gate, _size(parts, known) if parts else 1
        total += known[id(gate)][1]
    return total


def _operations(
    source: qiskit.QuantumCircuit, qubits: Sequence[cirq.Qid], bits: Sequence[int] = ()
) -> Iterator[cirq.Operation]:
    """Global phases are dropped, which is safe since a controlled gate has its own definition."""
    wires = [*source.qubits, *source.clbits]
    place: dict[Any, Any] = dict(zip(wires, [*qubits, *bits], strict=True))
    for step in source.data:
        step_qubits, step_bits = [place[q] for q in step.qubits], [place[b] for b in step.clbits]
        yield from _translated(step.operation, step_qubits, step_bits)


def _translated(gate: Any, qubits: list[cirq.Qid], bits: list[int]) -> Iterator[cirq.Operation]:
    # A user's own gate may have the name of a standard one.
    is_standard = gate.name in _STANDARD and isinstance(gate, _STANDARD[gate.name].base_class)
    name = gate.name if is_standard else None
    if isinstance(gate, ControlFlowOp) or getattr(gate, "_condition", None):
        raise InputError(
            f"The circuit has control flow ({gate.name}). Give only the gates that prepare the "
            "state, with loops and boxes written out."
        )
    if isinstance(gate, qiskit.circuit.Barrier) or name == "global_phase":
        return
    angles = _angles(gate, qubits)
    if name in _FIXED:
        yield _FIXED[name].on(*qubits)
    elif name in _POWERS:
        yield _POWERS[name](exponent=angles[0] / math.pi).on(*qubits)
    elif name == "u":
        theta, phi, lam = angles
        yield from (turn.on(*qubits) for turn in (cirq.rz(lam), cirq.ry(theta), cirq.rz(phi)))
    elif name == "measure":
        yield cirq.measure(*qubits, key=str(bits[0]))
    elif name == "reset":
        yield cirq.reset(*qubits)
    elif name == "delay":
        yield _wait(gate.unit, *angles).on(*qubits)
    elif (definition := _definition(gate)) is not None:
        yield from _operations(definition, qubits, bits)
    elif (alone := _alone(gate)).parameters and not bits:
        yield Unbound(alone).on(*qubits)
    elif isinstance(gate, Gate) and hasattr(gate, "__array__"):
        yield cirq.MatrixGate(np.array(gate.to_matrix())).on(*reversed(qubits))
    else:
        raise InputError(
            f"The circuit holds {gate.name!r}, which has neither a definition nor a matrix. Remove "
            "it, or write it in standard gates."
        )


def _definition(gate: Any) -> qiskit.QuantumCircuit | None:
    """Return the gates that Qiskit would run, unless the gate is better taken as a matrix."""
    if isinstance(gate, UnitaryGate) and gate.num_qubits <= 2:
        return None
    try:
        if isinstance(gate, AnnotatedOperation | Clifford | PermutationGate):
            options = {"optimization_level": 0, "qubits_initially_zero": False}
            return qiskit.transpile(_alone(gate), basis_gates=["u", "cx"], **options)
        return getattr(gate, "definition", None)
    except (qiskit.QiskitError, TypeError, ValueError):  # Such as for want of a parameter's value.
        return None


def _alone(gate: Any) -> qiskit.QuantumCircuit:
    circuit = qiskit.QuantumCircuit(gate.num_qubits, gate.num_clbits)
    circuit.append(gate, circuit.qubits, circuit.clbits)
    return circuit


def _wait(unit: str, duration: Any = None) -> cirq.Gate:
    if unit not in (*NANOS, "dt"):
        raise InputError("A delay is a stretch or an expression of them. Give it in ns or us.")
    picos = 1000 * nanos_in(unit) * duration
    picos = picos if cirq.is_parameterized(picos) else round(picos)
    return cirq.WaitGate(cirq.Duration(picos=picos))


def _angles(gate: Any, qubits: Sequence[cirq.Qid]) -> list[Any]:
    """Return the numbers and expressions among a gate's parameters. Amplitudes may be complex."""
    angles = []
    for param in getattr(gate, "params", ()):
        angle = _angle_of(param) if isinstance(param, ParameterExpression) else param
        if cirq.parameter_names(angle):
            angles.append(angle)
        elif isinstance(param, ParameterExpression | numbers.Number):
            number = complex(angle)
            if not cmath.isfinite(number) or (number.imag and gate.name in _STANDARD):
                raise InputError(
                    f"The gate {gate.name} on {first_few(qubits)} has the angle {param}. Give it a "
                    "finite real value."
                )
            angles.append(number.real)
    return angles


def _angle_of(expression: ParameterExpression) -> Any:
    """Return a SymPy symbol or expression, or a number if no parameter has any effect."""
    if isinstance(expression, Parameter):
        return sympy.Symbol(expression.name)
    angle = _Expression(expression)
    return angle if angle.free_symbols else angle.subs({})


class _Expression(sympy.AtomicExpr):
    """To SymPy, one whole that it cannot look into. Cirq fills it in by calling `subs`.

    Qiskit itself gives the value, since its `sympify` differs between versions, and in some takes
    one parameter for another.
    """

    is_commutative, is_number = True, False

    def __new__(cls, expression: ParameterExpression) -> "_Expression":
        self = super().__new__(cls)
        self._expression, self._serial, text = expression, next(_SERIALS), str(expression)
        # Qiskit goes on listing a parameter that has cancelled, but no longer prints it.
        names = (param.name for param in expression.parameters)
        self._names = {n for n in names if re.search(rf"(?<!\w){re.escape(n)}(?!\w)", text)}
        return self

    @property
    def free_symbols(self) -> set[sympy.Symbol]:
        return set(map(sympy.Symbol, self._names))

    def subs(self, values: Mapping[str, float], **_: Any) -> Any:
        if not self._names <= values.keys():
            return self
        bound = {param: values.get(param.name, 1) for param in self._expression.parameters}
        try:
            number = complex(self._expression.bind(bound))
        except (qiskit.QiskitError, RuntimeError) as error:  # Such as for the arcsine of 2.
            raise ValueError(error) from error
        return sympy.sympify(number if number.imag else number.real)

    def _hashable_content(self) -> tuple[int]:
        return (self._serial,)

    def _sympystr(self, _: Any) -> str:
        return f"({self._expression})"

    _sympyrepr = _sympystr


class Unbound(cirq.Gate):
    """A gate that Qiskit can define only once its parameters have values."""

    def __init__(self, alone: qiskit.QuantumCircuit) -> None:
        self._alone = alone

    def _num_qubits_(self) -> int:
        return int(self._alone.num_qubits)

    def _parameter_names_(self) -> set[str]:
        return {param.name for param in self._alone.parameters}

    def _is_parameterized_(self) -> bool:
        return bool(self._alone.parameters)

    def _resolve_parameters_(self, resolver: cirq.ParamResolver, recursive: bool) -> "Unbound":
        given = resolver.param_dict
        values = {p: given[p.name] for p in self._alone.parameters if p.name in given}
        try:
            return Unbound(self._alone.assign_parameters(values))
        except (qiskit.QiskitError, RuntimeError) as error:
            raise ValueError(error) from error

    def _decompose_(self, qubits: Sequence[cirq.Qid]) -> list[cirq.Operation] | None:
        return None if self._is_parameterized_() else list(_operations(self._alone, qubits))

    def __repr__(self) -> str:
        gate = self._alone.data[0].operation
        return f"{gate.name}({', '.join(map(str, gate.params))})"
