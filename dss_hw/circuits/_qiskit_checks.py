"""Mistakes that show only while a state and a Qiskit observable are still as the user gave them."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from dss_hw._errors import InputError
from dss_hw.observables._libraries import classes_from


def check_against_qiskit(state: Any, observables: Any) -> None:
    """`observables` is one, a list or a `{name: observable}` dict. Qiskit is not imported."""
    if isinstance(observables, Mapping):
        observables = list(observables.values())
    listed = observables if isinstance(observables, list | tuple) else [observables]
    widths = {
        o.num_qubits for o in listed if classes_from("qiskit", o) & {"Pauli", "SparsePauliOp"}
    }
    if not widths:
        return
    if "QuantumCircuit" in classes_from("qiskit", state) and (
        others := widths - {state.num_qubits}
    ):
        raise InputError(
            f"The circuit has {state.num_qubits} qubits, but the observable has {min(others)}. "
            "Give both as they were before any transpiling and apply_layout."
        )
    if isinstance(state, np.ndarray | list | tuple) or (
        isinstance(state, str) and state != state[::-1]
    ):
        warnings.warn(
            "The observable is Qiskit's, but a bit string or a vector is read with qubit 0 as the "
            "leftmost bit, where Qiskit has it last. If the state is in Qiskit's order, give it as "
            "a Statevector or a QuantumCircuit.",
            stacklevel=5,
        )
