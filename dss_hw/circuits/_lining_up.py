"""Several observables on common qubits, so that letter i is the same qubit in all of them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import cirq
import numpy as np

from dss_hw._errors import InputError
from dss_hw.circuits._gates import busy_qubits
from dss_hw.circuits._matching import covering
from dss_hw.circuits._states import State
from dss_hw.observables._operator import Operator
from dss_hw.observables._strings import PauliStrings
from dss_hw.observables._terms import Terms, line_numbers


def lined_up(operators: Sequence[Operator], state: State | None, least: int = 0) -> list[Operator]:
    """Return the operators on the qubits that their sum would have beside `state`.

    All get the same width and names, so that any one of them can be matched to a circuit for all.
    Those that do not say how many qubits they have get at least `least`.
    """
    used = state.all_qubits() if isinstance(state, cirq.Circuit) else frozenset()
    frame = _named_span(operators, used) if any(o.qubits for o in operators) else _span(operators)
    if state is not None:
        frame = covering(frame, state)
    if frame.open_ended and not frame.qubits:
        frame = frame.widened(max(least, frame.num_qubits))
    position = {qubit: i for i, qubit in enumerate(frame.qubits or ())}
    layout: Any = {"qubits": frame.qubits, "open_ended": frame.open_ended, "on_line": frame.on_line}
    return [replace(o, strings=_moved(o, frame, position), **layout) for o in operators]


def without_idle_qubits(
    operators: list[Operator], state: State | None, room: int, *, is_pinned: bool
) -> list[Operator]:
    """Beside a circuit on a whole chip's register, keep only the qubits that matter, by name.

    That is done if the operators have more letters than there is `room` for, or if they have
    fewer than the register and no gate lies beyond them.

    Args:
        is_pinned: The user chose the device's qubits, so the circuit may be written on those.
    """
    first = operators[0]
    if not isinstance(state, cirq.Circuit) or first.qubits:
        return operators
    register, busy = state.all_qubits(), busy_qubits(state)
    if len(line_numbers(register)) < len(register):
        return operators
    letters = cirq.LineQubit.range(first.num_qubits)
    if first.num_qubits > room:
        kept = sorted(busy.union(*(map(cirq.LineQubit, o.support) for o in operators)))
    elif len(register) > len(letters) and busy <= set(letters) and not is_pinned:
        kept = list(letters)
    else:
        return operators
    if not 0 < len(kept) <= room:
        return operators
    return [o.by_line_qubits().on(kept) if len(o) else _constant_on(o, kept) for o in operators]


def _constant_on(operator: Operator, qubits: Sequence[cirq.Qid]) -> Operator:
    return replace(operator.by_line_qubits(), qubits=(qubits[0],)).on(qubits)


def _span(operators: Sequence[Operator]) -> Operator:
    """Return one string that acts wherever some operator does."""
    size = max(o.num_qubits for o in operators)
    fixed = [o.num_qubits for o in operators if not o.open_ended]
    if fixed and min(fixed) < size:
        raise InputError(
            f"The observables act on {min(fixed)} and on {size} qubits. Pad their labels with I to "
            "one length."
        )
    codes = np.zeros((1, size), np.uint8)
    codes[0, list({i for o in operators for i in o.support})] = 1
    on_line = any(o.on_line for o in operators)
    return Operator.of(Terms(PauliStrings.from_codes(codes), np.ones(1), None, not fixed, on_line))


def _named_span(operators: Sequence[Operator], used: frozenset[cirq.Qid]) -> Operator:
    names = operators[0].qubits or ()
    if any(o.qubits != names for o in operators):
        names = tuple(sorted({qubit for o in operators for qubit in _names(o)}))
    has_lines = line_numbers(used.union(*(o.qubits or () for o in operators)))
    for o in operators:
        if not (o.qubits or o.on_line or (o.open_ended and (has_lines or not len(o)))):
            raise InputError(
                "Some observables name their qubits and others do not. Write all alike."
            )
    strings = PauliStrings.from_codes(np.ones((1, len(names)), np.uint8))
    return Operator.of(Terms(strings, np.ones(1), names, open_ended=True))


def _names(operator: Operator) -> dict[cirq.Qid, int]:
    """Return each qubit's letter. Beside names, the number i means `LineQubit(i)`."""
    if operator.qubits:
        return {qubit: i for i, qubit in enumerate(operator.qubits)}
    return {cirq.LineQubit(i): i for i in operator.support}


def _moved(operator: Operator, frame: Operator, position: Mapping[cirq.Qid, int]) -> PauliStrings:
    if (operator.qubits, operator.num_qubits) == (frame.qubits, frame.num_qubits):
        return operator.strings
    old, new = operator.strings.codes(), np.zeros((len(operator), frame.num_qubits), np.uint8)
    if frame.qubits:
        letters = _names(operator)
        new[:, [position[qubit] for qubit in letters]] = old[:, list(letters.values())]
    else:
        new[:, : operator.num_qubits] = old
    return PauliStrings.from_codes(new)
