"""Cirq's OpenQASM parser, corrected where it would give a wrong circuit or never finish."""

import functools
import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import cirq
import numpy as np
import sympy
from cirq.contrib.qasm_import import QasmException
from cirq.contrib.qasm_import._parser import QasmGateStatement, QasmParser, _generate_op_qubits

from dss_hw import _limits
from dss_hw._text import LineError
from dss_hw.circuits._translating import append_wait

# A number, or an expression in the file's inputs.
_Value: TypeAlias = float | sympy.Expr
# Inside a gate's definition, an angle is a function of that gate's parameters.
_Angle: TypeAlias = _Value | Callable[[dict[str, _Value]], _Value]

_MOST_NESTING = 100
# The gate that stands for a delay of so many nanoseconds on one qubit.
DELAY = "_delay"


def _controlled_u(angles: Sequence[float]) -> cirq.Gate:
    """Cirq reduces θ modulo 2π, which flips a sign that the control makes visible."""
    if cirq.is_parameterized(angles):
        raise QasmException("cu and cu3 take numbers, not inputs")
    theta, phi, lam, gamma = (*angles, 0)[:4]
    cos, sin = math.cos(theta / 2), math.sin(theta / 2)
    phases = np.exp(1j * (gamma + np.array([[0, lam], [phi, phi + lam]])))
    return cirq.ControlledGate(cirq.MatrixGate(phases * np.array([[cos, -sin], [sin, cos]])))


def _wait(nanos: Sequence[float]) -> cirq.Gate:
    return cirq.WaitGate(cirq.Duration(picos=round(1000 * nanos[0])))


@dataclass(frozen=True)
class _Call:
    """One statement in the body of a gate's definition."""

    gate: "QasmGateStatement | _Definition"
    angles: Sequence[_Angle]
    qubits: Sequence[cirq.Qid]


@dataclass(frozen=True)
class _Definition:
    """A gate that the file defines. It is expanded with numbers, so that names cannot clash."""

    parameters: Sequence[str]
    qubits: Sequence[cirq.Qid]
    calls: Sequence[_Call]
    size: int
    nesting: int

    def on(self, params: Any, args: Any, lineno: int) -> Iterator[cirq.Operation]:
        values = dict(zip(self.parameters, params, strict=True))
        for qubits in _generate_op_qubits(args, lineno):
            place = dict(zip(self.qubits, qubits, strict=True))
            for call in self.calls:
                angles: Any = [_value(angle, values) for angle in call.angles]
                yield from call.gate.on(angles, [[place[q]] for q in call.qubits], lineno)


def _is_deferred(angle: _Angle) -> bool:
    return not isinstance(angle, int | float | sympy.Expr)


def _value(angle: Any, values: dict[str, _Value]) -> _Value:
    value = angle(values) if _is_deferred(angle) else angle
    if isinstance(value, sympy.Expr) and value.has(sympy.zoo, sympy.oo, -sympy.oo, sympy.nan):
        raise ArithmeticError
    if isinstance(value, sympy.Expr) and value.free_symbols:
        return value
    if (number := complex(value)).imag or not math.isfinite(number.real):
        raise ArithmeticError
    return number.real


def _applied(
    numeric: Callable[..., float], symbolic: Callable[..., Any], *angles: _Angle
) -> _Angle:
    def result(values: dict[str, _Value]) -> _Value:
        operands = [_value(angle, values) for angle in angles]
        return (symbolic if cirq.is_parameterized(operands) else numeric)(*operands)

    return result if any(map(_is_deferred, angles)) else result({})


class CheckedParser(QasmParser):
    """The docstrings of the `p_` methods are PLY's grammar rules."""

    # Without a rank of its own, the sign in 1/-2*3 would take all of 2*3.
    precedence: Any = (("left", "+", "-"), ("left", "*", "/"), ("right", "SIGN"), ("right", "^"))

    def __init__(self, inputs: Mapping[str, sympy.Symbol]) -> None:
        super().__init__()
        self._size, self._inputs = 0, inputs
        self.qelib_gates = QasmParser.qelib_gates | {
            "cu3": QasmGateStatement("cu3", _controlled_u, num_params=3, num_args=2),
            "cu": QasmGateStatement("cu", _controlled_u, num_params=4, num_args=2),
            DELAY: QasmGateStatement(DELAY, _wait, num_params=1, num_args=1),
            "phase": QasmParser.qelib_gates["p"],
            "cphase": QasmParser.qelib_gates["cp"],
        }
        # Floats overflow at once, where the integer 9^9^9 would take minutes.
        self.binary_operators = {
            sign: functools.partial(_applied, math.pow if sign == "^" else function, function)
            for sign, function in self.binary_operators.items()
        }
        self.functions: dict[str, Any] = {
            name: functools.partial(
                _applied, getattr(math, name.replace("ln", "log")), getattr(sympy, name)
            )
            for name in self.functions
        }

    def circuit_of(self, source: str) -> cirq.Circuit:
        try:
            self.parse(source)
        except LineError:
            raise
        except QasmException as error:
            cause = str(error).partition("\n")[0]
            place = re.search(r",? ?(?:at|in) line ([0-9]+)", str(error))
            raise LineError(
                int(place[1]) if place else self.lexer.lex.lineno,
                f"{cause.replace(place[0], '') if place else cause}. Correct it, or decompose the "
                "circuit into standard gates before saving it.",
            ) from error
        except (ArithmeticError, ValueError, RecursionError) as error:
            raise LineError(
                self.lexer.lex.lineno, "An angle has no finite real value. Write it as a number."
            ) from error
        return self.circuit

    def p_expr_unary(self, p: Any) -> None:
        """expr : '-' expr %prec SIGN
        | '+' expr %prec SIGN"""
        p[0] = _applied(operator.neg, operator.neg, p[2]) if p[1] == "-" else p[2]

    def p_expr_identifier(self, p: Any) -> None:
        """expr : ID"""
        if p[1] in self.custom_gate_scoped_params:
            p[0] = operator.itemgetter(p[1])
        elif p[1] in self._inputs:
            p[0] = self._inputs[p[1]]
        else:
            raise LineError(
                p.lineno(1),
                f"The parameter {p[1]} has no value. Write a number, or declare it as an input.",
            )

    def _resolve_gate_operation(self, args: Any, gate: str, p: Any, params: Any) -> None:
        line = p.lineno(1)
        found: Any = self.gate_set.get(gate) or self.gate_set.get(gate.lower())
        if found is None:
            raise QasmException(f'Unknown gate "{gate}" at line {line}')
        is_defined = isinstance(found, _Definition)
        angles = len(found.parameters) if is_defined else found.num_params
        qubits = len(found.qubits) if is_defined else found.num_args
        if (len(params), len(args)) != (angles, qubits):
            raise LineError(
                line,
                f"{gate} takes {angles} angles and {qubits} qubits, not {len(params)} and "
                f"{len(args)}. Correct the call.",
            )
        if self.in_custom_gate_scope:
            p[0] = _Call(found, params, [qubit for (qubit,) in args])
            return
        self._size += (found.size if is_defined else 1) * max(map(len, args))
        if self._size > _limits.GATES:
            raise LineError(line, f"Circuits are limited to {_limits.GATES:,} gates. Use fewer.")
        p[0] = list(found.on([_value(angle, {}) for angle in params], args, line))
        if gate == DELAY:
            for wait in p[0]:
                append_wait(self.circuit, wait)
            p[0] = []

    def _gate_def(self, p: Any, *, has_params: bool) -> None:
        parameters, qubits, calls = (p[4], p[6], p[8]) if has_params else ([], p[3], p[5])
        nesting = 1 + max((getattr(call.gate, "nesting", 0) for call in calls), default=0)
        if len(set(parameters)) < len(parameters) or len(set(qubits)) < len(qubits):
            raise LineError(p.lineno(1), f"The gate {p[2]} repeats an argument. Rename one.")
        if nesting > _MOST_NESTING:
            raise LineError(p.lineno(1), f"Gates may nest {_MOST_NESTING} deep. Decompose them.")
        size = max(1, sum(getattr(call.gate, "size", 1) for call in calls))
        definition: Any = _Definition(parameters, qubits, calls, size, nesting)
        self.gate_set[p[2]] = definition
        self.custom_gate_scoped_params.clear()
        self.custom_gate_scoped_qubits.clear()
        self.in_custom_gate_scope = False
