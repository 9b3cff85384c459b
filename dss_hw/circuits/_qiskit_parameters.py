"""Qiskit's unbound parameters inside Cirq's gates. Qiskit itself gives them their values.

Its `sympify` differs between versions, and in some takes one parameter for another.
"""

import itertools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import cirq
import qiskit
import sympy
from qiskit.circuit import Parameter, ParameterExpression

_SERIALS = itertools.count()


def angle_of(expression: ParameterExpression) -> Any:
    """Return a SymPy symbol or expression, or a number if no parameter has any effect."""
    if isinstance(expression, Parameter):
        return sympy.Symbol(expression.name)
    angle = _Expression(expression)
    return angle if angle.free_symbols else angle.subs({})


class _Expression(sympy.AtomicExpr):
    """To SymPy, one whole that it cannot look into. Cirq fills it in by calling `subs`."""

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
        number = complex(self._expression.bind(bound))
        return sympy.sympify(number if number.imag else number.real)

    def _hashable_content(self) -> tuple[int]:
        return (self._serial,)

    def _sympystr(self, _: Any) -> str:
        return f"({self._expression})"

    _sympyrepr = _sympystr


class Unbound(cirq.Gate):
    """A gate that Qiskit can define only once its parameters have values."""

    def __init__(
        self,
        alone: qiskit.QuantumCircuit,
        translate: Callable[[qiskit.QuantumCircuit, Sequence[cirq.Qid]], Iterable[cirq.Operation]],
    ) -> None:
        self._alone, self._translate = alone, translate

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
            return Unbound(self._alone.assign_parameters(values), self._translate)
        except qiskit.QiskitError as error:
            raise ValueError(error) from error

    def _decompose_(self, qubits: Sequence[cirq.Qid]) -> list[cirq.Operation] | None:
        return None if self._is_parameterized_() else list(self._translate(self._alone, qubits))

    def __repr__(self) -> str:
        gate = self._alone.data[0].operation
        return f"{gate.name}({', '.join(map(str, gate.params))})"
