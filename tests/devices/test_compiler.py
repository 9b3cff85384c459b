import cirq
import cirq_google
import networkx as nx
import numpy as np
import pytest
import qiskit.qasm3
from hypothesis import given
from hypothesis import strategies as st

import dss_hw

LINE = cirq.LineQubit.range(4)
A, B = LINE[:2]
QUIET = {"progress": False}


class Recorder(cirq.Sampler):
    def __init__(self):
        self.circuits = []

    def run_sweep(self, program, params, repetitions=1):
        self.circuits.append(program)
        return cirq.Simulator(seed=0).run_sweep(program, params, repetitions)


def as_run(circuit, **options):
    """Return what a sampler is given to measure Z on every qubit, less the measurement."""
    recorder, label = Recorder(), "Z" * len(circuit.all_qubits())
    options = {"shots": 1, "depth": 0, "mitigate": False, "sampler": recorder} | options
    dss_hw.estimate(circuit, [label], **options, **QUIET)
    return recorder.circuits[0][:-1]


def is_wait(op):
    return isinstance(op.gate, cirq.WaitGate)


def entanglers(circuit):
    return sum(len(op.qubits) == 2 for op in circuit.all_operations())


def same_state(first, second, qubits):
    vectors = (c.final_state_vector(qubit_order=qubits) for c in (first, second))
    return cirq.allclose_up_to_global_phase(*vectors, atol=1e-5)


@given(st.integers(0, 10_000), st.sampled_from(["cz", "sqrt_iswap", "sycamore"]), st.booleans())
def test_each_wait_meets_the_state_that_it_was_written_for(seed, gate, optimize):
    """A line lacks most couplers, so qubits are on the move while they wait."""
    rng = np.random.default_rng(seed)
    circuit = cirq.Circuit(cirq.ry(rng.normal()).on(qubit) for qubit in LINE)
    for nanos in (10, 20):
        circuit += cirq.testing.random_circuit(LINE, 2, 1, random_state=seed + nanos)
        circuit.append(cirq.wait(LINE[rng.integers(4)], nanos=nanos))
    circuit.append(cirq.CNOT(LINE[0], LINE[3]))
    device = dss_hw.Device(nx.path_graph(4), gate=gate)
    native = as_run(circuit, device=device, optimize=optimize)

    def kicked(source):
        """Make each wait a turn, which shows in the state where and when it came."""
        return source.map_operations(
            lambda op: cirq.rx(op.gate.duration.total_nanos()).on(*op.qubits) if is_wait(op) else op
        )

    assert same_state(kicked(native), kicked(circuit), LINE)


@pytest.mark.parametrize("width", [1, 2])
def test_a_qubit_decays_as_long_as_it_waits(width):
    qubits = cirq.GridQubit.rect(1, width, top=4, left=4)
    t1 = cirq_google.engine.load_device_noise_properties("willow_pink").t1_ns[qubits[0]]
    circuit = cirq.Circuit(cirq.X.on_each(qubits), cirq.wait(*qubits, nanos=30_000))
    options = {"device": "willow_pink", "shots": 20_000, "seed": 0}
    result = dss_hw.estimate(circuit, cirq.Z(qubits[0]), **options, **QUIET)
    assert result.value == pytest.approx(1 - 2 * np.exp(-30_000 / t1), abs=0.03)


def test_waits_in_one_moment_stay_together():
    waits = cirq.Moment(cirq.wait(qubit, nanos=50) for qubit in (A, B))
    assert waits in as_run(cirq.Circuit(cirq.H(A), cirq.T(A), cirq.X(B), waits, cirq.H(B))).moments


def test_folded_gates_cancel_unless_told_not_to():
    once = cirq.Circuit(cirq.H(A), cirq.CNOT(A, B), cirq.T(B))
    folded = once + cirq.inverse(once) + once
    kept = as_run(folded, optimize=False)
    assert (entanglers(as_run(folded)), entanglers(kept)) == (1, 3)
    assert same_state(kept, folded, [A, B])
    recorder, plan = Recorder(), dss_hw.plan(["ZZ"], shots=1, depth=0, **QUIET)
    dss_hw.run(plan, folded, sampler=recorder, mitigate=False, optimize=False, **QUIET)
    assert entanglers(recorder.circuits[0][:-1]) == 3


@pytest.mark.parametrize("tag", ["no_compile", "nocompile", cirq_google.CalibrationTag("x")])
@pytest.mark.parametrize("gate", [cirq.CZ, cirq.CNOT])
def test_tagged_gates_are_not_cancelled(tag, gate):
    native = as_run(cirq.Circuit(cirq.H(A), [gate(A, B).with_tags(tag)] * 2, cirq.H(B)))
    assert entanglers(native) == 2
    assert (gate(A, B).with_tags(tag) in native.all_operations()) == (gate == cirq.CZ)


def test_a_tagged_subcircuit_and_a_physical_z_are_kept_and_other_tags_are_not():
    echo = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.CNOT(A, B)), repetitions=2)
    assert entanglers(as_run(cirq.Circuit(echo.with_tags("no_compile")))) == 2
    assert entanglers(as_run(cirq.Circuit(echo.with_tags("layer 1")))) == 0
    physical = cirq.S(A).with_tags(cirq_google.PhysicalZTag())
    assert physical in as_run(cirq.Circuit(cirq.H(A), physical)).all_operations()


def test_a_matrix_on_four_qubits_is_decomposed_and_a_wider_one_refused_in_a_line():
    circuit = cirq.Circuit(cirq.MatrixGate(cirq.testing.random_unitary(16, random_state=0))(*LINE))
    assert same_state(as_run(circuit, device="full:4"), circuit, LINE)
    wide = cirq.MatrixGate(cirq.testing.random_unitary(64, random_state=0))
    with pytest.raises(dss_hw.InputError, match=r"\A.{,160}Decompose it\.\Z"):
        as_run(cirq.Circuit(wide(*cirq.LineQubit.range(6))))


def test_a_run_does_not_resume_with_another_wait_or_compiler(tmp_path):
    def run(nanos, **options):
        circuit = cirq.Circuit(cirq.H(A), cirq.H(A), cirq.wait(A, nanos=nanos))
        return dss_hw.estimate(circuit, ["Z"], shots=10, out=tmp_path, **options, **QUIET)

    assert run(100).value == run(100).value == 1
    for nanos, options in [(200, {}), (100, {"optimize": False})]:
        with pytest.raises(dss_hw.InputError, match="its state differs"):
            run(nanos, **options)


def test_exported_qasm_keeps_waits_and_folded_gates(tmp_path):
    circuit = cirq.Circuit(cirq.H(A), cirq.wait(A, B, nanos=1500), [cirq.CNOT(A, B)] * 3)
    plan = dss_hw.plan(["ZZ"], shots=1, **QUIET)
    (path,) = plan.export(tmp_path, circuit, format="qasm3", optimize=False)
    loaded = qiskit.qasm3.loads(path.read_text())
    assert [step.operation.duration for step in loaded if step.name == "delay"] == [1500, 1500]
    assert loaded.count_ops()["cz"] == 3
    with pytest.raises(dss_hw.InputError, match="cannot hold the circuit's waits"):
        plan.export(tmp_path, circuit, format="qasm2")
