"""Cirq's OpenQASM parser, corrected where it would give a wrong circuit or never finish."""

import functools
import math
import operator
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import cirq
import numpy as np
from cirq.contrib.qasm_import import QasmException
from cirq.contrib.qasm_import._parser import QasmGateStatement, QasmParser, _generate_op_qubits

from dss_hw._text import LineError
from dss_hw.circuits._gates import is_wait
from dss_hw.circuits._json import OPERATIONS

# Inside a gate's definition, an angle is a function of that gate's parameters.
_Angle = float | Callable[[dict[str, float]], float]

_MOST_NESTING = 100
# The gate that stands for a delay of so many nanoseconds on one qubit.
DELAY = "_delay"


def _controlled_u(angles: Sequence[float]) -> cirq.Gate:
    """Cirq reduces θ modulo 2π, which flips a sign that the control makes visible."""
    theta, phi, lam, gamma = (*angles, 0)[:4]
    cos, sin = math.cos(theta / 2), math.sin(theta / 2)
    phases = np.exp(1j * (gamma + np.array([[0, lam], [phi, phi + lam]])))
    return cirq.ControlledGate(cirq.MatrixGate(phases * np.array([[cos, -sin], [sin, cos]])))


def _wait(nanos: Sequence[float]) -> cirq.Gate:
    return cirq.WaitGate(cirq.Duration(picos=round(1000 * nanos[0])))


@dataclass(frozen=True)
class _Call:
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


def _value(angle: _Angle, values: dict[str, float]) -> float:
    number = float(angle(values) if callable(angle) else angle)
    if not math.isfinite(number):
        raise ArithmeticError
    return number


def _applied(function: Callable[..., float], *angles: _Angle) -> _Angle:
    if any(map(callable, angles)):
        return lambda values: function(*(_value(angle, values) for angle in angles))
    return function(*(_value(angle, {}) for angle in angles))


class CheckedParser(QasmParser):
    """The docstrings of the `p_` methods are PLY's grammar rules."""

    # Without a rank of its own, the sign in 1/-2*3 would take all of 2*3.
    precedence: Any = (("left", "+", "-"), ("left", "*", "/"), ("right", "SIGN"), ("right", "^"))

    def __init__(self) -> None:
        super().__init__()
        self._size = 0
        self.qelib_gates = QasmParser.qelib_gates | {
            "cu3": QasmGateStatement("cu3", _controlled_u, num_params=3, num_args=2),
            "cu": QasmGateStatement("cu", _controlled_u, num_params=4, num_args=2),
            DELAY: QasmGateStatement(DELAY, _wait, num_params=1, num_args=1),
            "phase": QasmParser.qelib_gates["p"],
            "cphase": QasmParser.qelib_gates["cp"],
        }
        # Floats overflow at once, where the integer 9^9^9 would take minutes.
        operators = self.binary_operators | {"^": math.pow}
        functions = {n: getattr(math, n.replace("ln", "log")) for n in self.functions}
        self.binary_operators = {n: functools.partial(_applied, f) for n, f in operators.items()}
        self.functions: dict[str, Any] = {
            n: functools.partial(_applied, f) for n, f in functions.items()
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
        p[0] = _applied(operator.neg, p[2]) if p[1] == "-" else p[2]

    def p_expr_identifier(self, p: Any) -> None:
        """expr : ID"""
        if p[1] not in self.custom_gate_scoped_params:
            raise LineError(p.lineno(1), f"The parameter {p[1]} has no value. Write a number.")
        p[0] = operator.itemgetter(p[1])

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
        self._size += _size_of(found) * max(map(len, args))
        if self._size > OPERATIONS:
            raise LineError(line, f"Circuits are limited to {OPERATIONS:,} gates. Use fewer.")
        p[0] = list(found.on([_value(angle, {}) for angle in params], args, line))
        if gate == DELAY:
            self._add_waits(p[0])
            p[0] = []

    def _add_waits(self, waits: Sequence[cirq.Operation]) -> None:
        """Let delays on different qubits overlap: a moment lasts as long as its slowest gate."""
        for wait in waits:
            last = self.circuit.prev_moment_operating_on(wait.qubits)
            later = range(0 if last is None else last + 1, len(self.circuit))
            shared = next((i for i in later if any(map(is_wait, self.circuit[i]))), None)
            if shared is None:
                self.circuit.append(cirq.Moment(wait))
            else:
                self.circuit[shared] += wait

    def _gate_def(self, p: Any, *, has_params: bool) -> None:
        parameters, qubits, calls = (p[4], p[6], p[8]) if has_params else ([], p[3], p[5])
        nesting = 1 + max((getattr(call.gate, "nesting", 0) for call in calls), default=0)
        if len(set(parameters)) < len(parameters) or len(set(qubits)) < len(qubits):
            raise LineError(p.lineno(1), f"The gate {p[2]} repeats an argument. Rename one.")
        if nesting > _MOST_NESTING:
            raise LineError(p.lineno(1), f"Gates may nest {_MOST_NESTING} deep. Decompose them.")
        size = max(1, sum(_size_of(call.gate) for call in calls))
        definition: Any = _Definition(parameters, qubits, calls, size, nesting)
        self.gate_set[p[2]] = definition
        self.custom_gate_scoped_params.clear()
        self.custom_gate_scoped_qubits.clear()
        self.in_custom_gate_scope = False


def _size_of(gate: QasmGateStatement | _Definition) -> int:
    return gate.size if isinstance(gate, _Definition) else 1
