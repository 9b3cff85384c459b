"""Cirq's JSON for a PauliSum or a PauliString.

`cirq.read_json` builds whatever class a file names, and keeps only the last of two equal terms. So
the file is read as plain data, and only qubits and Paulis are built from it.
"""

from typing import Any

import cirq

from dss_hw._errors import InputError
from dss_hw._text import LineCounter, LineError, excerpt, parse_json
from dss_hw.observables._terms import terms_of
from dss_hw.observables.formats._collecting import Parsed, check_qubit_count, check_term_count
from dss_hw.observables.formats._document import Document
from dss_hw.observables.formats._foreign import CIRCUIT_REMEDY
from dss_hw.observables.formats._json import json_coefficient
from dss_hw.observables.formats._numbers import NumberReader

_PAULIS = {"_PauliX": cirq.X, "_PauliY": cirq.Y, "_PauliZ": cirq.Z}


def parse_cirq(document: Document) -> Parsed:
    check_term_count(document.text.count('"real"'))
    items = _items(parse_json(document.text))
    check_term_count(len(items))
    lines, numbers = LineCounter(document.text), NumberReader()
    line_of_term: dict[frozenset[Any], int] = {}
    qubits: set[cirq.Qid] = set()
    strings = []
    for item in items:
        match item:
            case [list(factors), coefficient]:
                paulis = _paulis(factors, lines)
            case _:
                raise _malformed(lines.at(0), "a term")
        line = lines.of_next('"real"') if isinstance(coefficient, dict) else lines.at(0)
        qubits.update(paulis)
        check_qubit_count(len(qubits), line)
        value = json_coefficient(coefficient, line, numbers)
        strings.append(cirq.PauliString(qubit_pauli_map=paulis, coefficient=value))
        line_of_term.setdefault(frozenset(paulis.items()), line)
    total = cirq.PauliSum.from_pauli_strings(strings)
    terms = terms_of(total)
    term_lines = [line_of_term[frozenset(string.items())] for string in total]
    return Parsed(terms, term_lines, "named" if terms.qubits else "numbered")


def _items(content: Any) -> list[Any]:
    match content:
        case {"cirq_type": "PauliSum", "items": list(items)}:
            return items
        case {"cirq_type": "PauliString", "qubit_pauli_map": factors, "coefficient": coefficient}:
            return [[factors, coefficient]]
        case {"cirq_type": "SingleQubitPauliStringGateOperation", "pauli": pauli, "qubit": qubit}:
            return [[[[qubit, pauli]], 1]]
        case {"cirq_type": "Circuit" | "FrozenCircuit" | "_ContextualSerialization" | "VAL"}:
            raise InputError(
                f"The file holds a Cirq 'Circuit', not an observable. {CIRCUIT_REMEDY}"
            )
        case {"cirq_type": str(name)} if name not in ("PauliSum", "PauliString"):
            raise InputError(
                f"The file holds a Cirq {excerpt(name)}, not an observable. Save a cirq.PauliSum "
                "or cirq.PauliString with cirq.to_json."
            )
    raise _malformed(1, "one cirq.PauliSum or cirq.PauliString")


def _paulis(factors: list[Any], lines: LineCounter) -> dict[cirq.Qid, cirq.Pauli]:
    paulis: dict[cirq.Qid, cirq.Pauli] = {}
    for factor in factors:
        line = lines.of_next('"_Pauli')
        match factor:
            case [place, {"cirq_type": str(name), **fields}] if name in _PAULIS and (
                fields.items() <= {"exponent": 1, "global_shift": 0, "dimension": 2}.items()
            ):
                qubit = _qubit(place, line)
            case _:
                raise _malformed(line, "cirq.X, cirq.Y or cirq.Z on a qubit")
        if qubit in paulis:
            raise LineError(line, f"{qubit} appears twice in one term. Multiply its factors out.")
        paulis[qubit] = _PAULIS[name]
    return paulis


def _qubit(fields: Any, line: int) -> cirq.Qid:
    match fields:
        case {"cirq_type": "LineQubit", "x": int(x)}:
            check_qubit_count(x + 1, line)
            return cirq.LineQubit(x)
        case {"cirq_type": "GridQubit", "row": int(row), "col": int(column)}:
            return cirq.GridQubit(row, column)
        case {"cirq_type": "NamedQubit", "name": str(name)}:
            return cirq.NamedQubit(name)
    raise _malformed(line, "a LineQubit, GridQubit or NamedQubit")


def _malformed(line: int, expected: str) -> LineError:
    return LineError(line, f"Expected {expected}. Save the observable again with cirq.to_json.")
