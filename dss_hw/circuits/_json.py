"""Cirq's JSON for a circuit, with nothing built from it but the parts of a circuit."""

import functools
import json
import math
import operator
import re
from collections.abc import Callable, Iterator
from typing import Any

import cirq
import cirq_google  # noqa: F401  (registers Google's gates and tags with Cirq's reader)
import sympy

from dss_hw._errors import InputError
from dss_hw._text import LineCounter, LineError, excerpt, parse_json
from dss_hw.circuits._gates import check_size
from dss_hw.observables._terms import check_qubits

_PARTS = (
    cirq.AbstractCircuit,
    cirq.Moment,
    cirq.Operation,
    cirq.Gate,
    cirq.Qid,
    cirq.MeasurementKey,
    cirq.KeyCondition,
    cirq.ParamResolver,
    cirq.Duration,
    cirq.CliffordTableau,
    cirq.ops.AbstractControlValues,
    complex,
)
# Old names that Cirq resolves to functions, which only rearrange the arguments of a part.
_RETIRED_PARTS = ("GlobalPhaseOperation", "IdentityOperation", "BooleanHamiltonian")
# Names joined by logical operators. Anything else, such as a call, SymPy would evaluate.
_BOOLEAN_FORMULA = re.compile(r"(?:[A-Za-z]\w*+(?!\s*+\()|[01]\b|[\s&|^~(]|\)(?!\s*+\())*+", re.A)


def _folded(operation: Callable[[Any, Any], Any], args: list[Any]) -> Any:
    operands = [arg if isinstance(arg, sympy.Expr) else float(arg) for arg in args]
    return functools.reduce(operation, operands)


# SymPy evaluates any text that it is given, and its integers grow without limit. So expressions
# are rebuilt here from symbols and floats.
_EXPRESSIONS: dict[str, Callable[..., Any]] = {
    "sympy.Symbol": lambda name: sympy.Symbol(name),
    "sympy.Add": functools.partial(_folded, operator.add),
    "sympy.Mul": functools.partial(_folded, operator.mul),
    "sympy.Pow": functools.partial(_folded, operator.pow),
    "sympy.Float": lambda approx: float(approx),
    "sympy.Integer": lambda i: float(i),
    "sympy.Rational": lambda p, q: float(p) / float(q),
    "sympy.pi": lambda: math.pi,
    "sympy.E": lambda: math.e,
}


def circuit_from_json(text: str) -> cirq.Circuit:
    content = parse_json(text)
    if not isinstance(content, dict) or not isinstance(content.get("cirq_type"), str):
        raise InputError("This JSON is not a Cirq circuit. Save one circuit with cirq.to_json.")
    if content["cirq_type"] in ("PauliSum", "PauliString"):
        raise InputError(
            f"The file holds a {content['cirq_type']}, which is an observable. Read it with "
            "read_observable, and give a cirq.Circuit as the state."
        )
    for item in _objects(content):
        # Before version 0.15 a circuit named a device, which checked its gates but changed none.
        if item.get("cirq_type") in ("Circuit", "FrozenCircuit"):
            item.pop("device", None)
        _check_fields(item, text)

    def resolver(cirq_type: str) -> Any:
        if cirq_type in _EXPRESSIONS:
            return _EXPRESSIONS[cirq_type]
        part = next(filter(None, (resolve(cirq_type) for resolve in cirq.DEFAULT_RESOLVERS)), None)
        is_retired = "Gate" in cirq_type or cirq_type in _RETIRED_PARTS
        is_part = issubclass(part, _PARTS) if isinstance(part, type) else is_retired
        if part is None or not (is_part or cirq_type.endswith("Tag")):
            raise LineError(
                LineCounter(text).of_next(f'"{cirq_type}"'),
                f"{excerpt(cirq_type)} is not a known part of a circuit. Save a cirq.Circuit of "
                "Cirq's own gates.",
            )
        return part

    try:
        circuit = cirq.read_json(json_text=json.dumps(content), resolvers=[resolver])
        if not isinstance(circuit, cirq.AbstractCircuit):
            raise InputError(f"The file holds a {type(circuit).__name__}. Save a cirq.Circuit.")
        check_size(circuit)
        check_qubits(len(circuit.all_qubits()))
        return circuit.unfreeze(copy=False)
    except InputError:
        raise
    except Exception as error:  # Each of Cirq's constructors fails in its own way.
        raise InputError(
            f"Cirq cannot build this circuit ({type(error).__name__}: {str(error)[:200]}). Save it "
            "again with cirq.to_json."
        ) from error


def _objects(content: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield each JSON object before its fields, so that a field which is removed is not visited."""
    pending: list[Any] = [content]
    while pending:
        item = pending.pop()
        if isinstance(item, list):
            pending += item
        elif isinstance(item, dict):
            yield item
            pending += item.values()


def _check_fields(item: dict[str, Any], text: str) -> None:
    """Refuse huge gates, and substitutions and formulas whose text SymPy would evaluate."""
    resolver = item.get("param_resolver")
    is_plain = isinstance(resolver, dict) and {"cirq_type", "param_dict"} <= resolver.keys()
    if item.get("param_dict") or (resolver and not is_plain):
        raise LineError(
            LineCounter(text).of_next('"param_'),
            "A subcircuit substitutes values for symbols. Before saving, flatten it with "
            "cirq.unroll_circuit_op.",
        )
    formulas = item.get("boolean_strs", [])
    if not isinstance(formulas, list) or not all(
        isinstance(formula, str) and _BOOLEAN_FORMULA.fullmatch(formula) for formula in formulas
    ):
        raise LineError(
            LineCounter(text).of_next('"boolean_strs"'),
            "A Boolean formula holds more than names joined by &, |, ^ and ~. Before saving, "
            "replace the gate with cirq.decompose.",
        )
    for field in ("num_qubits", "num_controls"):
        if isinstance(size := item.get(field), int):
            check_qubits(size)
