import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli, Statevector

from dss_hw import InputError
from dss_hw.circuits._qiskit_checks import check_against_qiskit

IZ = Pauli("IZ")


@pytest.mark.parametrize("observables", [IZ, [["Z"], IZ], {"z": IZ}])
def test_an_observable_that_was_laid_out_without_its_circuit_is_refused(observables):
    with pytest.raises(InputError, match="has 1 qubits, but the observable has 2"):
        check_against_qiskit(QuantumCircuit(1), observables)


@pytest.mark.parametrize(
    ("state", "observable", "is_doubtful"),
    [
        ("01", IZ, True),
        (np.array([0, 1, 0, 0]), IZ, True),
        ("11", IZ, False),
        ("01", {"IZ": 1}, False),
        (Statevector.from_label("01"), IZ, False),
        (QuantumCircuit(2), IZ, False),
    ],
)
def test_a_state_that_may_be_in_qiskits_order_is_warned_about(state, observable, is_doubtful):
    with warnings.catch_warnings(record=True, action="always") as caught:
        check_against_qiskit(state, observable)
    assert len(caught) == is_doubtful
