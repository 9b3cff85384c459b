import cirq
import pytest
from qiskit import qasm2, qasm3, quantum_info

import dss_hw
from dss_hw.devices._native import NATIVE_GATES
from dss_hw.devices._spelling import SPELLINGS

READERS = {"qasm2": lambda path: qasm2.load(path, strict=True), "qasm3": qasm3.load}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("gate", NATIVE_GATES)
def test_qiskit_reads_exported_qasm_as_the_same_circuit(tmp_path, gate, spelling):
    (device := tmp_path / "chip.toml").write_text(
        f'gate = "{gate}"\none_qubit_gates = "{spelling}"\nall_to_all = true\n'
        "qubits = [{name = 0}, {name = 1}]"
    )
    plan = dss_hw.plan(["XX", "YY", "ZZ"], device=device, depth=1, shots=1, method="dss")
    a, b = cirq.LineQubit.range(2)
    # The last angle is one that Python writes without a point.
    turns = [(0.5, a), (-0.5, b), (0.3, a), (1e-5, b)]
    state = cirq.Circuit(
        [cirq.PhasedXZGate(x_exponent=x, z_exponent=0, axis_phase_exponent=0)(q) for x, q in turns],
        NATIVE_GATES[gate](a, b),
    )
    (path,) = plan.export(tmp_path / "cirq", state)
    expected = cirq.read_json(path).unitary()
    for format, read in READERS.items():
        (path,) = plan.export(tmp_path / format, state, format=format)
        circuit = read(path)
        assert circuit.count_ops()["measure"] == 2
        gates = circuit.remove_final_measurements(inplace=False).reverse_bits()
        matrix = quantum_info.Operator(gates).data
        cirq.testing.assert_allclose_up_to_global_phase(matrix, expected, atol=1e-6)
