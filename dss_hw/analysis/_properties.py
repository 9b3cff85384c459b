"""Purities, entropies and fidelities, as users ask for them."""

import dataclasses
from collections.abc import Iterable
from typing import Any, TypeAlias

import cirq
import numpy as np
import stim

from dss_hw import _limits
from dss_hw._display import first_few
from dss_hw._errors import InputError, whole_number
from dss_hw._seeds import digest_of
from dss_hw.circuits._gates import in_small_gates
from dss_hw.circuits._states import StateLike, as_state, state_digest, state_width
from dss_hw.circuits._stim import stim_text
from dss_hw.observables._naming import short_name
from dss_hw.observables._observable import ObservableLike, as_operator
from dss_hw.observables._operator import Operator, Role
from dss_hw.observables._strings import PauliStrings, pack_bits
from dss_hw.observables._terms import Terms, sparse_terms

Qubits = Iterable[int | cirq.Qid] | int | cirq.Qid


class StateProperty:
    """A number that is worked out from many Pauli strings of a state."""

    def __init__(self, marker: Operator, role: Role) -> None:
        self._marker, self._name = dataclasses.replace(marker, role=role), role.name

    def __repr__(self) -> str:
        return self._name


class Purity(StateProperty):
    """The purity Tr ρ² of some qubits, which can stand wherever an observable does.

    Args:
        qubits: Their positions, or the circuit's own qubits.

    >>> a, b = cirq.LineQubit.range(2)
    >>> bell = cirq.Circuit(cirq.H(a), cirq.CNOT(a, b))
    >>> round(dss_hw.estimate(bell, dss_hw.Purity([0]), shots=3000, seed=1).value, 2)
    0.5
    """

    def __init__(self, qubits: Qubits) -> None:
        super().__init__(*_subsystem("purity", qubits))


class Entropy(StateProperty):
    """The second Rényi entropy −log₂ Tr ρ² of some `qubits`, in bits. It is used like `Purity`."""

    def __init__(self, qubits: Qubits) -> None:
        super().__init__(*_subsystem("entropy", qubits))


class Fidelity(StateProperty):
    """The fidelity ⟨ψ|ρ|ψ⟩ with a pure state, which can stand wherever an observable does.

    Args:
        target: A circuit, a state vector or a bit string. Only a Clifford circuit or a bit string
            may have more than 11 qubits. Qubits that a circuit does not touch are traced out.

    >>> round(dss_hw.estimate("0", dss_hw.Fidelity([0.6, 0.8]), shots=10**5, seed=1).value, 2)
    0.36
    """

    def __init__(self, target: StateLike) -> None:
        state = as_state(target)
        if isinstance(state, cirq.Circuit):
            marker = _marker(qubits := sorted(state.all_qubits()))
        else:
            qubits = [*cirq.LineQubit.range(state_width(state))]
            marker = dataclasses.replace(_marker(range(len(qubits))), open_ended=False)
        key = state_digest(state).hex()
        if isinstance(state, str):
            flipped = [qubit for qubit, bit in zip(qubits, state, strict=True) if int(bit)]
            state = cirq.Circuit(cirq.X.on_each(flipped))
        role = Role("fidelity", "Fidelity", key, _target(state, qubits))
        super().__init__(marker, role)


Measurable: TypeAlias = ObservableLike | StateProperty


def as_measurable(source: Any) -> Operator:
    """Return an observable's operator, or a property's marker."""
    if isinstance(source, StateProperty):
        return marker_of(source)
    operator = as_operator(source)
    return operator.role.marker if operator.role and operator.role.marker else operator


def marker_of(wanted: StateProperty) -> Operator:
    return wanted._marker


def _subsystem(kind: str, qubits: Qubits) -> tuple[Operator, Role]:
    listed = list(qubits) if isinstance(qubits, Iterable) else [qubits]
    marker = _marker(listed)
    _check_size(f"The {kind} of {len(listed)} qubits", len(listed), "Ask for fewer qubits.")
    names = [short_name(q) if isinstance(q, cirq.LineQubit) else str(q) for q in listed]
    name = f"{kind.capitalize()}({first_few(names, _limits.TOMOGRAPHY_QUBITS)})"
    return marker, Role(kind, name, digest_of(kind))


def _marker(qubits: Iterable[Any]) -> Operator:
    if not (qubits := list(qubits)):
        raise InputError("There are no qubits. Give at least one.")
    if all(isinstance(qubit, cirq.Qid) for qubit in qubits):
        marker = as_operator(cirq.PauliSum.from_pauli_strings([1 * cirq.Z(q) for q in qubits]))
    elif all(isinstance(qubit, int | np.integer) for qubit in qubits):
        positions = [whole_number("A qubit's position", q, least=0) for q in qubits]
        marker = Operator.of(sparse_terms([([(position, "Z")], 1) for position in positions]))
    else:
        raise InputError(
            f"Give the qubits ({first_few(qubits)}) all as positions, or all as Cirq's qubits. For "
            "a qubit of Qiskit, give its index."
        )
    if len(marker) < len(qubits):
        raise InputError(f"The qubits {first_few(qubits, 12)} hold one twice. Give each once.")
    return marker


def _target(state: cirq.Circuit | np.ndarray, qubits: list[Any]) -> np.ndarray | Operator:
    position = {qubit: i for i, qubit in enumerate(qubits)}
    text = stim_text(in_small_gates(state), position) if isinstance(state, cirq.Circuit) else None
    if text is not None:
        simulator = stim.TableauSimulator()
        simulator.do_circuit(stim.Circuit(f"I {len(qubits) - 1}\n{text}"))
        *_, x, z, _, is_negated = simulator.current_inverse_tableau().inverse().to_numpy()
        strings = PauliStrings(pack_bits(x), pack_bits(z), len(qubits))
        return Operator.of(Terms(strings, 1.0 - 2 * is_negated))
    remedy = "A wider target must be a circuit of Clifford gates."
    _check_size(f"A fidelity with this state of {len(qubits)} qubits", len(qubits), remedy)
    if isinstance(state, cirq.Circuit):
        return state.final_state_vector(qubit_order=qubits, dtype=np.complex128)
    return state


def _check_size(what: str, size: int, remedy: str) -> None:
    if size > _limits.TOMOGRAPHY_QUBITS:
        about = f"{4**size:,}" if size < 20 else f"about 1e{round(size * np.log10(4))}"
        raise InputError(
            f"{what} takes 4^{size} Pauli strings, which is {about}. The limit is "
            f"{_limits.TOMOGRAPHY_QUBITS} qubits. {remedy}"
        )
