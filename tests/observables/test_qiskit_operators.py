import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import (
    Operator,
    Pauli,
    PauliList,
    SparseObservable,
    SparsePauliOp,
    Statevector,
    random_pauli,
    random_pauli_list,
)

import dss_hw
from dss_hw.observables._observable import hermitian_parts
from tests import plain

QUIET = {"progress": False}
H = SparsePauliOp(["IIZ", "XYI", "ZIX", "III"], [1, 0.5, -0.25, 2])


def lopsided():
    circuit = QuantumCircuit(3)
    for qubit, angle in enumerate([0.3, 1.1, 2.4]):
        circuit.ry(angle, qubit)
    circuit.cx(0, 1)
    circuit.rx(0.9, 1)
    return circuit


def exact(operator):
    return Statevector(lopsided()).expectation_value(operator).real


def matrix_of(source):
    real, imaginary = hermitian_parts(source)
    return plain.matrix(real.to_dict()) + 1j * plain.matrix(
        imaginary.to_dict() if imaginary is not None else {}
    )


@given(plain.seeds, st.integers(1, 4))
def test_operators_have_qiskits_matrices_with_the_qubits_reversed(seed, size):
    rng = np.random.default_rng(seed)
    paulis = random_pauli_list(size, 5, seed=rng, phase=True)
    for source in SparsePauliOp(paulis, rng.normal(size=5)), random_pauli(size, True, seed=rng):
        np.testing.assert_allclose(
            matrix_of(source), Operator(source).reverse_qargs().data, atol=1e-12
        )


def test_the_rightmost_letter_is_qubit_0_at_any_width():
    assert dss_hw.Observable(Pauli("-IXY")).to_dict() == {"YXI": -1}
    wide = SparsePauliOp.from_sparse_list([("XZ", [1, 69], 0.5)], 70)
    assert dss_hw.Observable(wide).to_dict() == {"IX" + "I" * 67 + "Z": 0.5}


@pytest.mark.parametrize("state", [lopsided(), Statevector(lopsided())], ids=["circuit", "vector"])
def test_estimate_and_verify_agree_with_qiskit(state):
    result = dss_hw.estimate(state, H, shots=20_000, seed=0, **QUIET)
    plain.assert_near(result, exact(H), stderr_below=0.02)
    verdict = dss_hw.verify(state, H, shots=20_000, seed=0, **QUIET)
    plain.assert_near(verdict.variance, exact(H @ H) - exact(H) ** 2, stderr_below=0.05)


def test_plans_runs_and_analyses_take_lists_and_references():
    observables = [H, Pauli("-IYZ")]
    plan = dss_hw.plan(observables, reference=lopsided(), shots=20_000, **QUIET)
    data = dss_hw.run(plan, lopsided(), seed=0, **QUIET)
    for observable in observables:
        plain.assert_near(dss_hw.analyze(data, observable), exact(observable), stderr_below=0.02)
    assert dss_hw.dry_run(lopsided(), H, shots=100, **QUIET).plan.observables[0].constant == 2


def test_a_symmetry_is_on_the_qubit_that_qiskit_means():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.h(0)
    options = {"postselect": [(Pauli("ZI"), -1)], "shots": 2000, "seed": 0, **QUIET}
    assert dss_hw.estimate(circuit, Pauli("IX"), **options).value == pytest.approx(-1)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (Pauli("iX"), "not Hermitian.*estimate_many"),
        (SparsePauliOp(["IX"], np.array([2 * Parameter("g")])), "of IX depends on g"),
        (PauliList(["X", "Z"]), r"list\(paulis\)"),
        (SparseObservable("0X"), "from_sparse_observable"),
        (Operator(np.eye(2)), "from_operator"),
        (QuantumCircuit(1), "as the state"),
        (H.to_list(), "would be mirrored: give the SparsePauliOp itself"),
    ],
)
def test_refusals_say_what_to_give(source, message):
    with pytest.raises(dss_hw.InputError, match=message):
        dss_hw.Observable(source)


def test_neither_library_is_imported_for_other_objects():
    program = (
        "import sys, dss_hw; from dss_hw.circuits._states import as_state;"
        "dss_hw.Observable(['Z']), as_state('0'), dss_hw.estimate;"
        "sys.exit(bool({'qiskit', 'pennylane'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
