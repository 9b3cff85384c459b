"""Which letter of an observable each qubit of a circuit is.

A name always means that qubit. Sorted order is only for an observable that merely numbers its
qubits, beside a circuit that does not.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import cirq

from dss_hw._display import first_few
from dss_hw._errors import InputError
from dss_hw.circuits._gates import busy_qubits
from dss_hw.circuits._states import State, state_width
from dss_hw.observables._operator import Operator
from dss_hw.observables._terms import line_numbers

_SHOWN = 6


class Match(NamedTuple):
    """Each qubit's letter, with any beyond the observable's last, and notes for the result."""

    position: dict[cirq.Qid, int]
    notes: tuple[str, ...] = ()


def covering(observable: Operator, state: State) -> Operator:
    """Extend an observable that does not say how many qubits it has to all of the state's."""
    if not observable.open_ended:
        return observable
    if not isinstance(state, cirq.Circuit):
        size = observable.num_qubits if observable.qubits else state_width(state)
        return observable.widened(max(size, observable.num_qubits))
    used = state.all_qubits()
    if observable.qubits:
        if used and used.isdisjoint(observable.qubits):
            raise _mismatch(state, observable)
        return observable.on(sorted({*observable.qubits, *used}))
    numbers = line_numbers(used)
    if observable.on_line and not numbers:  # It is matched by order only to exactly as many.
        return observable
    size = max(observable.num_qubits, max(numbers.values()) + 1 if numbers else len(used))
    if numbers and (others := sorted(used - set(numbers))):
        return observable.by_line_qubits().on([*cirq.LineQubit.range(size), *others])
    return observable.widened(size)


def trimmed(circuit: cirq.Circuit, observable: Operator) -> cirq.Circuit:
    """Drop the idle qubits that an observable with named qubits leaves out."""
    names, used = {*(observable.qubits or ())}, circuit.all_qubits()
    if used.isdisjoint(names) or not (idle := used - names - busy_qubits(circuit)):
        return circuit
    # An identity on several qubits may also hold one that stays.
    moments = (moment.without_operations_touching(idle) for moment in circuit)
    kept = cirq.Circuit.from_moments(*moments)
    return kept + cirq.Circuit(cirq.I.on_each(sorted(used - idle - kept.all_qubits())))


def match(circuit: cirq.Circuit, observable: Operator, qubits: Sequence[cirq.Qid] = ()) -> Match:
    """Match a circuit to an observable. `qubits` are the device's that measure it, if known."""
    used, numbered = circuit.all_qubits(), cirq.LineQubit.range(observable.num_qubits)
    has_lines = any(isinstance(qubit, cirq.LineQubit) for qubit in used)
    names = observable.qubits or (numbered if observable.open_ended else ())
    is_on_device = bool(qubits) and (used <= set(qubits) or used >= set(qubits))
    if not used or not used.isdisjoint(names):
        if names and is_on_device and used <= set(qubits) and not used <= set(names):
            raise InputError(
                f"The circuit's qubits ({_listed(used)}) could be the observable's "
                f"({_listed(names)}) or the device's that measure them "
                f"({first_few(qubits, _SHOWN)}). Write the circuit on the observable's qubits "
                "alone, or the observable as labels."
            )
        return _by_name(used, names or numbered, observable)
    # Line qubits are names in their own right, and every plan without a device is on some.
    if is_on_device and not (observable.qubits and has_lines):
        return Match(_positions(qubits, used))
    if not names and used <= set(numbered):
        return Match(_positions(numbered, used))
    is_named = observable.qubits or (observable.open_ended and has_lines)
    if is_named or len(used) != observable.num_qubits:
        raise _mismatch(circuit, observable)
    position = _positions(sorted(used), used)
    if len(used) == 1 and not observable.on_line:
        return Match(position)
    reason = "is on LineQubits, the circuit on others" if observable.on_line else "names no qubits"
    note = (
        f"The observable {reason}, so its qubits were matched to the circuit's in sorted order: "
        f"{_listed(used)}."
    )
    return Match(position, (note,))


def notes_on(
    state: State, observable: Operator, qubits: Sequence[cirq.Qid] = ()
) -> tuple[str, ...]:
    """Return what a result must say about how any kind of state was matched."""
    if isinstance(state, cirq.Circuit):
        return match(state, observable, qubits).notes
    if len(names := observable.qubits or ()) < 2:
        return ()
    order = first_few(names, _SHOWN)
    return (f"The state names no qubits, so it was matched to the observable's by order: {order}.",)


def _positions(first: Sequence[cirq.Qid], used: frozenset[cirq.Qid]) -> dict[cirq.Qid, int]:
    return {qubit: i for i, qubit in enumerate([*first, *sorted(used - set(first))])}


def _by_name(used: frozenset[cirq.Qid], names: Sequence[cirq.Qid], observable: Operator) -> Match:
    acted_on = {names[i] for i in observable.support}
    idle, unread = acted_on - used, used - acted_on
    note = (
        f"The observable acts on {_listed(idle)}, which the circuit leaves in 0, and not on the "
        f"circuit's {_listed(unread)}. Check that both use the same names."
    )
    return Match(_positions(names, used), (note,) if observable.qubits and idle and unread else ())


def _listed(qubits: Iterable[cirq.Qid]) -> str:
    return first_few(sorted(qubits), _SHOWN)


def _mismatch(circuit: cirq.Circuit, observable: Operator) -> InputError:
    used, busy = circuit.all_qubits(), busy_qubits(circuit)
    idle = f" All but {_listed(busy)} are idle." if busy and busy != used else ""
    names = observable.qubits or (observable.by_line_qubits().qubits if observable.on_line else ())
    other, remedy = (
        (f"acts on {_listed(names)}", "rename with transform_qubits, or write labels")
        if names
        else (
            f"has {observable.num_qubits}",
            "add cirq.I on the circuit's idle qubits, pad the labels with I, or use LineQubit(i) "
            "for the observable's qubit i",
        )
    )
    return InputError(
        f"The circuit acts on {len(used)} qubits ({_listed(used)}), but the observable {other}."
        f"{idle} Put both on the same qubits: {remedy}."
    )
