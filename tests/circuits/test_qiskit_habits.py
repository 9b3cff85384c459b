"""Input as users of Qiskit bring it: read rightly, or met with a warning or the cause."""

import warnings

import cirq
import numpy as np
import pytest
import sympy

import dss_hw

qiskit = pytest.importorskip("qiskit")
Pauli, SparsePauliOp = qiskit.quantum_info.Pauli, qiskit.quantum_info.SparsePauliOp
A, B = cirq.LineQubit.range(2)
QUICK = {"shots": 4000, "seed": 1, "effort": "fast", "depth": 0, "progress": False}
BASIS = ["rz", "sx", "x", "cz"]


def exact(circuit, h):
    return qiskit.quantum_info.Statevector(circuit).expectation_value(h).real


def layered(qubits, reps=1):
    return qiskit.circuit.library.real_amplitudes(qubits, reps=reps)


def read_qasm(text, folder):
    (folder / "state.qasm").write_text(text)
    return dss_hw.read_circuit(folder / "state.qasm")


@pytest.mark.parametrize("form", ["layout", "basis", "qasm2", "qasm3"])
def test_transpiling_with_measurements_gives_a_warning(form, tmp_path):
    circuit = qiskit.QuantumCircuit(2, 2)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.s(0)
    circuit.measure([0, 1], [0, 1])
    chip = {"coupling_map": [[0, 1], [1, 0]], "initial_layout": [0, 1]} if form == "layout" else {}
    basis = ["rz", "sx", "x", "ecr"]
    done = qiskit.transpile(circuit, basis_gates=basis, optimization_level=2, **chip)

    def measured(state, label):
        if form.startswith("qasm"):
            state = read_qasm(getattr(qiskit, form).dumps(state), tmp_path)
        return dss_hw.estimate(state, Pauli(label), **QUICK).value

    if form == "layout":
        done.remove_final_measurements()
    with pytest.warns(UserWarning, match="last diagonal gates"):
        measured(done, "XY")
    with warnings.catch_warnings(action="error"):
        assert measured(circuit, "XY") == 1
        if not form.startswith("qasm"):
            assert measured(done, "ZZ") == 1


@pytest.fixture(scope="module")
def wide():
    """Three qubits in the middle of a register of 127, their observable, and its value."""
    circuit = layered(3).assign_parameters(np.linspace(0.2, 1.7, 6))
    h = SparsePauliOp(["IZZ", "XXI", "ZIZ", "IIX"], [1, 0.5, -0.3, 0.8])
    places = [42, 40, 41]
    register = qiskit.QuantumCircuit(127).compose(circuit, places)
    return register, h.apply_layout(places, 127), exact(circuit, h)


@pytest.mark.parametrize(
    "where",
    [{"device": "willow_pink"}, {"device": "line:5"}, {"device": "line:8", "qubits": [5, 6, 7]}],
)
def test_a_few_qubits_of_a_whole_register_run_on_a_smaller_device(wide, where):
    circuit, h, value = wide
    result = dss_hw.estimate(circuit, h, **where, **QUICK)
    assert len(result.dataset.plan.qubits) == 3
    assert result.value == pytest.approx(value, abs=0.12)
    assert dss_hw.analyze(result.dataset, h).value == pytest.approx(result.value)


def test_a_whole_register_works_in_steps_and_in_tables(wide):
    circuit, h, value = wide
    plan = dss_hw.plan(h, device="line:5", reference=circuit, shots=4000, effort="fast")
    assert dss_hw.analyze(dss_hw.run(plan, circuit, seed=1)).value == pytest.approx(value, abs=0.1)
    idle, constant = Pauli("Z" + 126 * "I"), Pauli(127 * "I")
    table = dss_hw.estimate_many(circuit, [h, idle, constant], device="line:5", **QUICK)
    assert table.values.ravel() == pytest.approx([value, 1, 1], abs=0.1)


def test_labels_may_stop_short_of_a_registers_idle_end(tmp_path):
    circuit = read_qasm("OPENQASM 2.0; qreg q[127]; x q[1];", tmp_path)
    result = dss_hw.estimate(circuit, {"ZI": 1, "IZ": 2}, device="willow_pink", **QUICK)
    assert result.value == pytest.approx(-1, abs=0.1)
    with pytest.raises(dss_hw.InputError, match=r"All but q\(1\) are idle"):
        dss_hw.estimate(circuit, ["Z"], **QUICK)


def test_resets_may_come_first(tmp_path):
    qasm = read_qasm("OPENQASM 2.0; qreg q[2]; reset q; x q[0]; reset q[1];", tmp_path)
    turned = cirq.Circuit(cirq.reset_each(A, B), cirq.X(A) ** sympy.Symbol("t"))
    assert dss_hw.estimate(qasm, {"ZI": 1, "IZ": 3}, **QUICK).value == 2
    swept = dss_hw.estimate_many(turned, ["ZZ"], params={"t": [0, 1]}, **QUICK)
    assert swept.values.ravel().tolist() == [1, -1]
    with pytest.raises(dss_hw.InputError, match=r"resets q\(0\) after acting on it"):
        dss_hw.estimate(qasm + cirq.reset(A), ["ZZ"], **QUICK)


def test_each_circuit_may_have_a_row_of_values():
    circuits, zz = [layered(2, reps) for reps in (1, 2)], Pauli("ZZ")
    rows = [np.linspace(0.1, 1, 4), np.linspace(1, 2, 6)]
    right = [exact(c.assign_parameters(row), zz) for c, row in zip(circuits, rows, strict=True)]
    result = dss_hw.estimate_many(circuits, [zz], params=rows, **QUICK)
    assert result.values.ravel() == pytest.approx(right, abs=0.06)
    with pytest.raises(dss_hw.InputError, match=r"Circuit 0: .* take 4 values"):
        dss_hw.estimate_many(circuits, [zz], params=rows[::-1], **QUICK)
    # Rows that suit both circuits are for both.
    assert len(dss_hw.estimate_many(circuits, [zz], params=[rows[1]] * 2, **QUICK).params) == 4
    named = {name: cirq.Circuit(cirq.X(A) ** sympy.Symbol(name)) for name in "st"}
    result = dss_hw.estimate_many(named, ["Z"], params=[{"s": 1}, {"t": 0}], **QUICK)
    assert result.values.ravel().tolist() == [-1, 1]


def test_too_many_circuits_are_refused_before_any_is_read():
    with pytest.raises(dss_hw.InputError, match="number of circuits is limited"):
        dss_hw.estimate_many(["not bits"] * 10**6, ["Z"], shots=100)


@pytest.mark.parametrize("format", [None, "table"])
@pytest.mark.parametrize(
    ("text", "mapper"),
    [
        ("Spin Operator\nspin=1/2, number spins=2, number terms=1\n  2.0 * ( Z_0 Z_1 )", "Logar"),
        ("SpinOp({'X_0': 1.0}, spin=1, num_spins=1, )", "Logar"),
        ("Fermionic Operator\nnumber spin orbitals=1, number terms=1\n  1 * ( +_0 -_0 )", "Jordan"),
        ("FermionicOp({'+_0 -_0': 1.0}, num_spin_orbitals=1, )", "Jordan"),
    ],
)
def test_qiskit_natures_operators_name_their_mapper(text, mapper, format, tmp_path):
    (tmp_path / "h.txt").write_text(text)
    with pytest.raises(dss_hw.InputError, match=mapper):
        dss_hw.read_observable(tmp_path / "h.txt", format=format)
    kind = type(text[:4] + "Op", (dict,), {"__module__": "qiskit_nature.second_q.operators"})
    with pytest.raises(dss_hw.InputError, match=mapper):
        dss_hw.Observable(kind(X_0=1))
