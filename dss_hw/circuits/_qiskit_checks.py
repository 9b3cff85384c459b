"""Mistakes that show only while Qiskit's objects are still as the user gave them."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dss_hw._errors import InputError
from dss_hw._text import excerpt
from dss_hw.circuits._translating import MAY_LACK_PHASES, looks_transpiled_with_measurements
from dss_hw.observables._libraries import classes_from
from dss_hw.observables._operator import Operator


def check_against_qiskit(state: Any, observables: Any) -> None:
    """`observables` is one, a list or a `{name: observable}` dict. Qiskit is not imported."""
    if isinstance(observables, Mapping):
        observables = list(observables.values())
    listed = observables if isinstance(observables, list | tuple) else [observables]
    paulis = [o for o in listed if classes_from("qiskit", o) & {"Pauli", "SparsePauliOp"}]
    widths = {pauli.num_qubits for pauli in paulis}
    is_circuit = "QuantumCircuit" in classes_from("qiskit", state)
    if is_circuit and (others := widths - {state.num_qubits}):
        raise InputError(
            f"The circuit has {state.num_qubits} qubits, but the observable has {min(others)}. "
            "Give both as they were before any transpiling and apply_layout."
        )


def warn_of_labels(state: Any, operators: Sequence[Operator]) -> None:
    """Whoever gives one of the two as Qiskit's most likely writes the other in Qiskit's order."""
    is_vector = isinstance(state, np.ndarray | list | tuple)
    is_lopsided = isinstance(state, str) and not state.strip("01") and state != state[::-1]
    if (is_vector or is_lopsided) and any(operator.is_from_qiskit for operator in operators):
        warnings.warn(
            "The observable is Qiskit's, but a bit string or a vector is read with qubit 0 as the "
            "leftmost bit, where Qiskit has it last. If the state is in Qiskit's order, give it as "
            "a Statevector or a QuantumCircuit.",
            stacklevel=5,
        )
    if not classes_from("qiskit", state):
        return
    if "QuantumCircuit" in classes_from("qiskit", state):
        is_transpiled = state.layout or looks_transpiled_with_measurements({*state.count_ops()})
        if is_transpiled and any(operator.strings.x.any() for operator in operators):
            warnings.warn(MAY_LACK_PHASES, stacklevel=5)
    for terms in (operator.to_dict() for operator in operators if operator.is_order_assumed):
        if label := next((word for word in terms if terms.get(word[::-1]) != terms[word]), None):
            warnings.warn(
                f"The state is Qiskit's, but a plain label such as {excerpt(label)} is read with "
                "qubit 0 as its leftmost letter, where Qiskit has it last. For Qiskit's order, "
                "give a Pauli or a SparsePauliOp. For a file, give qubit_order.",
                stacklevel=5,
            )
            return
