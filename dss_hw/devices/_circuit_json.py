"""Cirq's JSON for a circuit, with nothing built from it but the parts of a circuit."""

from typing import Any

import cirq
import cirq_google  # noqa: F401  (registers Google's gates and tags with Cirq's reader)

from dss_hw import _limits
from dss_hw._errors import InputError, whole_number
from dss_hw._text import LineCounter, LineError, excerpt, parse_json

OPERATIONS = _limits.TERMS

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


def circuit_from_json(text: str) -> cirq.Circuit:
    content = parse_json(text)
    if not isinstance(content, dict) or not isinstance(content.get("cirq_type"), str):
        raise InputError("This JSON is not a Cirq circuit. Save one circuit with cirq.to_json.")
    _check_fields(content, text)

    def resolver(name: str) -> Any:
        part = next(filter(None, (resolve(name) for resolve in cirq.DEFAULT_RESOLVERS)), None)
        # Cirq resolves a few old names to functions, which only rename a gate's arguments.
        is_part = issubclass(part, _PARTS) if isinstance(part, type) else "Gate" in name
        if part is None or not (is_part or name.endswith("Tag")):
            raise LineError(
                LineCounter(text).of_next(f'"{name}"'),
                f"{excerpt(name)} is not a known part of a circuit. Save a cirq.Circuit of "
                "Cirq's own gates.",
            )
        return part

    try:
        circuit = cirq.read_json(json_text=text, resolvers=[resolver])
        if not isinstance(circuit, cirq.AbstractCircuit):
            raise InputError(f"The file holds a {type(circuit).__name__}. Save a cirq.Circuit.")
        whole_number("The number of gates", _size(circuit, {}), least=0, most=OPERATIONS)
        whole_number(
            "The number of qubits", len(circuit.all_qubits()), least=0, most=_limits.QUBITS
        )
        return circuit.unfreeze(copy=False)
    except InputError:
        raise
    except Exception as error:  # Each of Cirq's constructors fails in its own way.
        raise InputError(
            f"Cirq cannot build this circuit ({type(error).__name__}: {str(error)[:200]}). Save it "
            "again with cirq.to_json."
        ) from error


def _check_fields(content: dict[str, Any], text: str) -> None:
    """Refuse symbols and their substitutions, since SymPy evaluates any text that it is given."""
    symbols, is_symbolic = set(), False
    pending: list[Any] = [content]
    while pending:
        item = pending.pop()
        if isinstance(item, list):
            pending += item
        elif isinstance(item, dict):
            pending += item.values()
            name, resolver = str(item.get("cirq_type")), item.get("param_resolver")
            if name == "sympy.Symbol":
                symbols.add(str(item.get("name")))
            is_symbolic |= name.startswith("sympy.") or bool(item.get("param_dict"))
            is_symbolic |= bool(resolver) and "param_dict" not in _keys(resolver)
            for field in ("num_qubits", "num_controls"):
                if isinstance(size := item.get(field), int):
                    whole_number("The number of qubits", size, least=0, most=_limits.QUBITS)
    if is_symbolic:
        raise LineError(
            LineCounter(text).of_next('"sympy.'),
            f"The circuit holds symbols ({', '.join(sorted(symbols)) or 'a SymPy expression'}). "
            "Before saving, give them values with cirq.resolve_parameters, and flatten "
            "subcircuits with cirq.unroll_circuit_op.",
        )


def _keys(value: Any) -> set[str]:
    return set(value) if isinstance(value, dict) and "cirq_type" in value else set()


def _size(circuit: cirq.AbstractCircuit, known: dict[int, int]) -> int:
    """Count the gates that unrolling would give, without unrolling."""
    if id(circuit) not in known:
        known[id(circuit)] = sum(
            abs(int(op.repetitions)) * max(1, _size(op.circuit, known))
            if isinstance(op, cirq.CircuitOperation)
            else 1
            for op in (tagged.untagged for tagged in circuit.all_operations())
        )
    return known[id(circuit)]
