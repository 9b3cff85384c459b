import warnings

import cirq
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli, Statevector

import dss_hw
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
def test_a_state_that_may_be_in_qiskits_order_is_warned_about(
    state, observable, is_doubtful, tmp_path
):
    options = {"shots": 9, "depth": 0, "progress": False}
    (plan := dss_hw.plan(observable, **options)).save(tmp_path / "plan.npz")
    for call in (
        lambda: dss_hw.estimate(state, observable, **options),
        lambda: dss_hw.estimate_many(state, [observable], **options),
        lambda: dss_hw.plan(observable, reference=state, **options),
        lambda: dss_hw.run(plan, state),
        lambda: dss_hw.run(dss_hw.Plan.load(tmp_path / "plan.npz"), state),
    ):
        with warnings.catch_warnings(record=True, action="always") as caught:
            call()
        assert sum("observable is Qiskit's" in str(w.message) for w in caught) == is_doubtful


def test_plain_labels_beside_a_qiskit_circuit_keep_their_order_and_are_warned_about(tmp_path):
    circuit, plan = QuantumCircuit(2), dss_hw.plan(["IZ"], shots=9)
    circuit.x(0)
    (tmp_path / "h.txt").write_text("IZ,1")
    for call in (
        lambda: dss_hw.estimate(circuit, ["IZ"], shots=9),
        lambda: dss_hw.estimate(Statevector(circuit), {"IZ": 1}, shots=9),
        lambda: dss_hw.estimate(circuit, dss_hw.read_observable(tmp_path / "h.txt"), shots=9),
        lambda: dss_hw.verify(circuit, ["IZ"], shots=9).energy,
        lambda: dss_hw.estimate_many(circuit, ["IZ", "ZI"], shots=9)[0, 0],
        lambda: dss_hw.analyze(dss_hw.run(plan, circuit)),
    ):
        with pytest.warns(UserWarning, match="Qiskit's, but a plain label such as 'IZ'") as caught:
            assert call().value == 1
        assert len(caught) == 1
    with pytest.warns(UserWarning, match="plain label"):
        dss_hw.plan(["IZ"], shots=9, reference=circuit)


@pytest.mark.filterwarnings("error")
def test_no_warning_where_the_order_is_known_or_makes_no_difference(tmp_path):
    (tmp_path / "h.txt").write_text("IZ,1")
    stated = dss_hw.read_observable(tmp_path / "h.txt", qubit_order="left")
    for observable in (IZ, cirq.Z(cirq.q(1)), stated, ["IZ", "ZI"], dss_hw.hubbard_chain(1)):
        assert dss_hw.dry_run(QuantumCircuit(2), observable, shots=9).shots == 9
