"""Circuits as older versions of Cirq saved them."""

import json

import cirq
import pytest

from dss_hw import InputError, read_circuit

A, B = cirq.LineQubit.range(2)
BELL = cirq.Circuit(cirq.H(A), cirq.CNOT(A, B))


def plain(value):
    return json.loads(cirq.to_json(value))


def holding(operation):
    return {"cirq_type": "Circuit", "moments": [{"cirq_type": "Moment", "operations": [operation]}]}


def boolean(formula):
    fields = {"qubit_map": {"a": plain(A), "b": plain(B)}, "boolean_strs": [formula], "theta": 0.5}
    return {"cirq_type": "BooleanHamiltonian"} | fields


@pytest.fixture
def read(tmp_path):
    def read(record):
        (tmp_path / "state.json").write_text(json.dumps(record))
        return read_circuit(tmp_path / "state.json")

    return read


@pytest.mark.parametrize(
    "device",
    [
        {"cirq_type": "_UnconstrainedDevice"},
        {"cirq_type": "_NamedConstantXmonDevice", "constant": "cirq.google.Foxtail"},
    ],
)
def test_the_device_of_an_old_circuit_is_ignored(read, device):
    assert read(plain(BELL) | {"device": device}) == BELL


def test_old_subcircuits(read):
    frozen = plain(BELL) | {"cirq_type": "FrozenCircuit", "device": {"cirq_type": "XmonDevice"}}
    operation = plain(cirq.CircuitOperation(BELL.freeze(), repetitions=2))
    operation["circuit"] = {"cirq_type": "_SerializedKey", "key": 1}
    parts = [{"cirq_type": "_SerializedContext", "key": 1, "obj": frozen}, holding(operation)]
    circuit = read({"cirq_type": "_ContextualSerialization", "object_dag": parts})
    assert cirq.unitary(circuit) == pytest.approx(cirq.unitary(BELL * 2))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (
            {"cirq_type": "GlobalPhaseOperation", "coefficient": plain(1j)},
            cirq.global_phase_operation(1j),
        ),
        ({"cirq_type": "IdentityOperation", "qubits": plain([A, B])}, cirq.identity_each(A, B)),
        (
            {"cirq_type": "ParallelGateOperation", "gate": plain(cirq.H), "qubits": plain([A, B])},
            cirq.parallel_gate_op(cirq.H, A, B),
        ),
        (boolean("a ^ (~b)"), cirq.BooleanHamiltonianGate(["a", "b"], ["a ^ (~b)"], 0.5).on(A, B)),
    ],
)
def test_retired_operations(read, old, new):
    assert list(read(holding(old)).all_operations()) == [new]


def test_a_formula_with_a_call_is_refused(read):
    with pytest.raises(InputError, match="holds more than names"):
        read(holding(boolean("print(a)")))


def test_an_observable_is_named_as_one(read):
    with pytest.raises(InputError, match="PauliSum, which is an observable"):
        read(plain(cirq.X(A) + cirq.Z(B)))
