"""OpenQASM as Qiskit and Cirq write it, rewritten line for line into what Cirq's parser reads."""

import re
import warnings

import cirq
import sympy

from dss_hw import _limits
from dss_hw._text import LineCounter, LineError, excerpt
from dss_hw.circuits._qasm_parser import DELAY, CheckedParser
from dss_hw.circuits._translating import (
    MAY_LACK_PHASES,
    NANOS,
    looks_transpiled_with_measurements,
    nanos_in,
    warn_if_rerouted,
)

_PHYSICAL = "_physical_qubits"
_COMMENT = re.compile(r"//.*|/\*(?s:.*?)(?:\*/|\Z)")
_STATEMENT = re.compile(r"(\s*+)([^;{}]*+)([;{}]|\Z)")
_VERSION = re.compile(r"OPENQASM\s++([23])(?:\.[01])?\s*+", re.I)
_INCLUDE = re.compile(r"""include\s*+["'](?:qelib1|stdgates)\.inc["']\s*+""")
_REGISTER = re.compile(r"(qreg|creg|qubit|bit)\b[^\[]*+(?:\[\s*+([0-9]++))?")
_INPUT = re.compile(r"input\s++(?:float|angle)\b\s*+(?:\[\s*+[0-9]++\s*+\])?\s*+([^\W\d]\w*+)\s*+")
_UNSUPPORTED = re.compile(
    r"(?:if|else|for|while|switch|def|defcal|cal|box|let|const|input|output|extern|opaque"
    r"|ctrl|negctrl|inv|pow|int|uint|float|angle|bool|array)\b"
)
# A global phase has no effect, because gate modifiers that could control it are refused.
_WITHOUT_EFFECT = re.compile(r"(?:barrier|gphase)\b")
_DELAY = re.compile(r"delay\s*+[\[(]([^\])]*+)[\])](?s:(.*+))")
_DURATION = re.compile(r"\s*+([0-9.]++(?:e[+-]?[0-9]++)?)\s*+([a-zµμ]*+)\s*+", re.I)
_CLOSED_OPERANDS = re.compile(r"[\w\]$]\s++[\w$]")


def circuit_from_qasm(text: str) -> cirq.Circuit:
    source, physical_count, inputs = _rewritten(text)
    parser = CheckedParser({_respelled(name): sympy.Symbol(name) for name in inputs})
    if physical_count:
        parser.qregs[_PHYSICAL] = physical_count
    circuit = parser.circuit_of(source)
    names = [f"{name}_{i}" for name, size in parser.qregs.items() for i in range(size)]
    numbered: dict[cirq.Qid, cirq.Qid] = {
        cirq.NamedQubit(name): cirq.LineQubit(i) for i, name in enumerate(names)
    }
    circuit = circuit.transform_qubits(numbered)
    warn_if_rerouted(circuit, ([f"{c}_{i}" for i in range(n)] for c, n in parser.cregs.items()))
    if looks_transpiled_with_measurements(_operation_names(text)):
        warnings.warn(MAY_LACK_PHASES, stacklevel=4)
    if not physical_count:  # Physical qubits are not declared, so none is idle.
        circuit.append(cirq.I.on_each(sorted(set(numbered.values()) - circuit.all_qubits())))
    return circuit


def _operation_names(text: str) -> set[str]:
    """Return the names of the operations outside gate definitions."""
    names, is_in_definition = set(), False
    for _, statement, end in _STATEMENT.findall(_COMMENT.sub(" ", text)):
        if end != ";":
            is_in_definition = end == "{"
        elif not is_in_definition:
            names.update(re.findall(r"^\w++", statement.rpartition("=")[2].lstrip()))
    return names - {"OPENQASM", "include", "input", "gphase", "qreg", "creg", "qubit", "bit"}


def _rewritten(text: str) -> tuple[str, int, list[str]]:
    """Return the source line for line, how many physical qubits it spans, and its inputs."""
    text = _COMMENT.sub(_without_comment, text)
    lines = LineCounter(text)
    pieces: list[str] = []
    declared = physical = 0
    registers: list[str] = []
    inputs: list[str] = []
    for match in _STATEMENT.finditer(text):
        space, statement, end = match.groups()
        line, breaks = lines.at(match.start(2)), "\n" * match[0].count("\n")
        if statement and end != ";" and not (end == "{" and statement.startswith("gate")):
            _refuse_unsupported(statement, line)
            raise LineError(line, f"{excerpt(statement)} is unfinished. End it with a semicolon.")
        if not pieces:
            if not (version := _VERSION.fullmatch(statement)):
                raise LineError(line, "Start the file with 'OPENQASM 2.0;' or 'OPENQASM 3.0;'.")
            pieces.append(f'OPENQASM {version[1]}.0; include "qelib1.inc";{breaks}')
            continue
        if symbol := _INPUT.fullmatch(statement):
            inputs.append(symbol[1])
            pieces.append(breaks)
            continue
        _refuse_unsupported(statement, line)
        if _has_no_effect(statement, line) or (not statement and end == ";"):
            pieces.append(breaks)
            continue
        if register := _REGISTER.match(statement):
            size = _qubit_count(register[2] or "1", line)
            if register[1].startswith("q"):
                declared = _qubit_count(str(declared + size), line)
                registers += re.findall(r"\w++", re.sub(r"\[[^\]]*+\]", " ", statement))[1:]
        for digits in re.findall(r"\$([0-9]+)", statement):
            physical = max(physical, _qubit_count(digits, line) + 1)
        if declared and physical:
            raise LineError(line, "Physical qubits like $0 are mixed with registers. Use one kind.")
        if re.match(r"delay\b", statement):
            waits = _as_waits(statement, registers, line)
            pieces.append(space + waits + "\n" * statement.count("\n"))
        else:
            pieces.append(space + _respelled(statement) + end)
    return "".join(pieces), physical, inputs


def _without_comment(comment: re.Match[str]) -> str:
    if comment[0].startswith("/*") and not comment[0][2:].endswith("*/"):
        line = LineCounter(comment.string).at(comment.start())
        raise LineError(line, "This comment never ends. Close it with */.")
    return " " + "\n" * comment[0].count("\n")


def _refuse_unsupported(statement: str, line: int) -> None:
    if statement.startswith("include") and not _INCLUDE.fullmatch(statement):
        raise LineError(
            line,
            f"{excerpt(statement)} is not supported: no other file is read, and only qelib1.inc "
            "and stdgates.inc are built in. Paste the gate definitions into this file.",
        )
    if keyword := _UNSUPPORTED.match(statement):
        raise LineError(
            line,
            f"'{keyword[0]}' is not supported, in {excerpt(statement)}. Decompose the circuit "
            "into standard gates before saving it, with each angle a number or an 'input float'.",
        )


def _has_no_effect(statement: str, line: int) -> bool:
    if keyword := _WITHOUT_EFFECT.match(statement):
        # With its semicolon missing, the statement would take the next gate with it.
        operands = re.sub(r"^\s*+\[[^\]]*+\]", "", statement[keyword.end() :])
        starts_on_next_line = re.match(r"\s*\n", operands) and operands.strip()
        follows_a_bracket = re.search(r"\)\s*+[\w$]", operands)
        if _CLOSED_OPERANDS.search(operands) or follows_a_bracket or starts_on_next_line:
            raise LineError(line, f"{excerpt(statement)} runs on. End it with a semicolon.")
        return True
    return bool(_INCLUDE.fullmatch(statement))


def _as_waits(statement: str, registers: list[str], line: int) -> str:
    """A delay that names no qubits is on all of them."""
    delay = _DELAY.fullmatch(statement)
    duration = delay and _DURATION.fullmatch(delay[1].replace("_", ""))
    qubits = delay and (delay[2].strip() or ",".join(registers))
    if not (duration and qubits and duration[2] in (*NANOS, "dt", "")):
        raise LineError(
            line,
            f"{excerpt(statement)} needs a duration and qubits. Write it as delay[100ns] q[0].",
        )
    nanos = f"{duration[1]} * {nanos_in(duration[2])}"
    operands = qubits.replace("\n", " ").split(",")
    return "".join(_respelled(f"{DELAY}({nanos}) {operand};") for operand in operands)


def _qubit_count(digits: str, line: int) -> int:
    if len(digits) > 9 or int(digits) > _limits.QUBITS:
        raise LineError(
            line,
            f"Circuits are limited to {_limits.QUBITS:,} qubits, and a register to as many bits. "
            "Declare only those in use.",
        )
    return int(digits)


def _respelled(statement: str) -> str:
    statement = re.sub(r"\$([0-9]+)", rf"{_PHYSICAL}[\1]", statement)
    statement = statement.replace("π", "pi").replace("**", "^").replace("()", " ")
    # Cirq's lexer takes only ASCII names, and only one digit before the point of 12.5e-3.
    statement = re.sub(r"[^\W\x00-\x7f]", lambda letter: f"_u{ord(letter[0])}_", statement)
    mantissa_of_many_digits = r"(?<![\w.])[0-9]{2,}+\.[0-9]++[eE][+-]?[0-9]++"
    return re.sub(mantissa_of_many_digits, lambda n: repr(float(n[0])), statement)
