import warnings

import cirq
import numpy as np
import pytest
import qiskit
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, QuantumRegister, qasm3
from qiskit.circuit import Gate, Parameter, ParameterVector, library
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import (
    Operator,
    Pauli,
    SparsePauliOp,
    Statevector,
    random_clifford,
    random_statevector,
    random_unitary,
)

import dss_hw
from dss_hw.circuits._states import as_circuit, as_state
from tests import plain

Q = cirq.LineQubit.range(4)
STANDARD = {
    name: gate
    for name, gate in library.get_standard_gate_name_mapping().items()
    if isinstance(gate, Gate)
}


def holding(gate, size=4):
    """The gate on scrambled qubits."""
    circuit = QuantumCircuit(size)
    circuit.append(gate, [2, 0, 3, 1][: gate.num_qubits])
    return circuit


def assert_same_unitary(ours, theirs):
    cirq.testing.assert_allclose_up_to_global_phase(
        as_state(ours).unitary(), Operator(theirs).reverse_qargs().data, atol=1e-7
    )


def own_gate(name="mine"):
    parts = QuantumCircuit(2, name=name, global_phase=0.7)
    parts.ry(0.4, 0)
    parts.cx(0, 1)
    return parts.to_gate()


@pytest.mark.parametrize("name", STANDARD)
def test_standard_gates_with_symbols_and_with_numbers(name):
    angles = ParameterVector("θ", len(STANDARD[name].params))
    values = dict(zip(angles, [7.3, -2.1, 0.4, 5], strict=False))
    circuit = holding(STANDARD[name].base_class(*angles))
    bound = circuit.assign_parameters(values)
    assert_same_unitary(bound, bound)
    by_name = {angle.name: value for angle, value in values.items()}
    assert_same_unitary(cirq.resolve_parameters(as_circuit(circuit), by_name), bound)


@given(plain.seeds, st.integers(1, 4))
def test_random_circuits(seed, size):
    circuit = random_circuit(size, 3, seed=seed)
    assert_same_unitary(circuit, circuit)


@pytest.mark.parametrize(
    "gate",
    [
        own_gate("cx"),
        own_gate().control(annotated=False),
        own_gate().control(2, ctrl_state="01", annotated=True),
        own_gate().inverse(annotated=True),
        own_gate().power(0.3),
        library.CXGate(ctrl_state=0),
        library.CPhaseGate(0.3, ctrl_state=0),
        library.MCXGate(3, ctrl_state=1),
        library.UnitaryGate(random_unitary(4, seed=1)),
        library.UnitaryGate(random_unitary(8, seed=1)),
        library.PermutationGate([1, 2, 0]),
        library.QFTGate(3),
        library.PauliGate("XYZ"),
        library.PauliEvolutionGate(SparsePauliOp(["XYZ", "IIZ"], [1, 0.5]), 0.3),
        random_clifford(3, seed=1),
    ],
    ids=lambda gate: gate.name,
)
def test_other_gates(gate):
    assert_same_unitary(holding(gate), holding(gate))


def test_a_gate_with_only_a_matrix():
    class Mine(Gate):
        def __array__(self, dtype=None, copy=None):
            return random_unitary(4, seed=2).data

    circuit = holding(Mine("mine", 2, []))
    assert_same_unitary(circuit, circuit)


def test_expressions_keep_their_names_also_in_own_gates():
    gamma, theta = Parameter("gamma"), ParameterVector("θ", 11)
    inner = QuantumCircuit(2)
    inner.rzz(2 - gamma / theta[10], 0, 1)
    circuit = holding(inner.to_gate().control(annotated=True))
    circuit.ry((theta[2] * gamma).sin() ** 2, 0)
    values = {"gamma": 0.3, "θ[2]": -1.2, "θ[10]": 0.8}
    assert cirq.parameter_names(as_circuit(circuit)) == set(values)
    resolved = cirq.resolve_parameters(as_circuit(circuit), values)
    assert_same_unitary(resolved, circuit.assign_parameters(values))
    with pytest.raises(dss_hw.InputError, match=r"no value for gamma.*estimate_many"):
        as_state(circuit)


@pytest.mark.parametrize("name", ["rx", "u", "r", "cp", "crz", "rzz", "xx_plus_yy"])
def test_parameters_come_through_openqasm(name, tmp_path):
    a, b = Parameter("a"), Parameter("θ")
    angles = [2 * a - b / 3, -b, a * b][: len(STANDARD[name].params)]
    circuit, values = holding(STANDARD[name].base_class(*angles)), {"a": 3.7, "θ": -0.4}
    (tmp_path / "c.qasm").write_text(qasm3.dumps(circuit), encoding="utf-8")
    resolved = cirq.resolve_parameters(dss_hw.read_circuit(tmp_path / "c.qasm"), values)
    assert_same_unitary(resolved, circuit.assign_parameters(values))


def test_registers_idle_qubits_barriers_and_last_measurements():
    z, a = QuantumRegister(2, "z"), QuantumRegister(2, "a")
    circuit = QuantumCircuit(z, a, global_phase=1)
    circuit.x(a[0])
    circuit.barrier()
    assert set(as_state(circuit).all_operations()) == {cirq.X(Q[2]), *cirq.I.on_each(*Q[:2], Q[3])}
    circuit.measure_all()
    circuit.barrier()
    with warnings.catch_warnings(action="error"):
        assert abs(plain.vector(as_state(circuit), 4)[0b0010]) == 1


def test_initialize_prepares_fresh_qubits():
    circuit = QuantumCircuit(4)
    circuit.x(1)
    circuit.initialize(random_statevector(8, seed=0), [2, 0, 3])
    overlap = np.vdot(plain.vector(as_state(circuit), 4), as_state(Statevector(circuit)))
    assert abs(overlap) == pytest.approx(1)


def test_delays_become_waits_that_overlap():
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.delay(Parameter("t"), unit="us")
    waits = cirq.resolve_parameters(as_circuit(circuit), {"t": 1.5})[-1]
    assert waits == cirq.Moment(cirq.wait(qubit, nanos=1500) for qubit in Q[:2])
    circuit.delay(Parameter("d"), 0)
    with pytest.warns(UserWarning, match="units of dt"):
        assert as_circuit(circuit)[-1] == cirq.Moment(cirq.wait(Q[0]))


def test_a_transpiled_circuit_is_taken_only_where_the_qubits_are_clear():
    circuit = QuantumCircuit(3)
    circuit.x(0)
    circuit.cx(0, 2)
    line = {"coupling_map": [[0, 1], [1, 2]], "initial_layout": [0, 1, 2], "seed_transpiler": 0}
    routed = qiskit.transpile(circuit, **line)
    with pytest.raises(dss_hw.InputError, match=r"transpiler moved qubit \d to \d"):
        as_state(routed)
    bare, observable = (
        QuantumCircuit(3).compose(routed),
        SparsePauliOp(["IIZ", "IZI", "ZII"], [1, 2, 4]),
    )
    assert dss_hw.estimate(bare, observable.apply_layout(routed.layout), shots=9).value == -3
    in_place = qiskit.transpile(circuit, **line | {"coupling_map": [[0, 2], [1, 2]]})
    assert dss_hw.estimate(in_place, observable, shots=9).value == -3


def test_a_circuit_that_lost_a_phase_to_the_transpiler_is_refused():
    circuit = QuantumCircuit(1, 1)
    circuit.h(0)
    circuit.z(0)
    circuit.measure(0, 0)
    transpiled = qiskit.transpile(circuit, coupling_map=[[0, 1]], initial_layout=[0])
    assert "z" not in transpiled.count_ops()
    with pytest.raises(dss_hw.InputError, match="dropped phase gates"):
        as_state(transpiled)


def test_measurements_that_permute_the_qubits_are_warned_about():
    circuit = QuantumCircuit(2, 2)
    circuit.measure([0, 1], [1, 0])
    with pytest.warns(UserWarning, match="measures qubit 1 into bit 0"):
        as_state(circuit)


def test_an_operator_of_another_width_is_refused():
    with pytest.raises(dss_hw.InputError, match=r"has 3 qubits.*observable has 2"):
        dss_hw.estimate(QuantumCircuit(3), Pauli("ZZ"), shots=9)


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda c: c.reset(0), r"resets q\(0\) after acting on it"),
        (lambda c: c.initialize("1", 0), "not a unitary"),
        (lambda c: (c.measure(0, 0), c.x(0)), "measures a qubit and then acts on it"),
        (lambda c: c.if_test((0, 1), QuantumCircuit(1), [1], []), r"control flow \(if_else\)"),
        (lambda c: c.append(Gate("x", 1, []), [0]), "'x', which has neither a definition"),
        (lambda c: c.rx(float("nan"), 0), "the angle nan"),
        (lambda c: c.delay(c.add_stretch("s"), 0), "stretch"),
    ],
)
def test_refusals(add, message):
    circuit = QuantumCircuit(2, 1)
    circuit.h(0)
    add(circuit)
    with pytest.raises(dss_hw.InputError, match=message):
        as_state(circuit)
