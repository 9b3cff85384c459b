import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dss_hw
from dss_hw.devices._equivalence import are_equivalent
from dss_hw.devices._native import compile_circuit
from tests import plain

DEVICE = dss_hw.load_device("line:4")
A, B, *_ = QUBITS = cirq.LineQubit.range(4)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.booleans())
def test_it_agrees_with_the_whole_unitary(seed, is_spoiled):
    circuit = compile_circuit(plain.random_circuit(4, seed), "cz")
    ops = list(circuit.all_operations())
    if is_spoiled:
        rng = np.random.default_rng(seed)
        ops.insert(rng.integers(len(ops) + 1), cirq.rx(1e-3)(QUBITS[rng.integers(4)]))
    other = plain.compiled_elsewhere(cirq.Circuit(ops), seed)
    unitaries = (own.unitary(qubit_order=QUBITS) for own in (circuit, other))
    assert cirq.allclose_up_to_global_phase(*unitaries, atol=1e-6) != is_spoiled
    assert are_equivalent(circuit, other, DEVICE) != is_spoiled


@pytest.mark.parametrize(
    "idle",
    [[cirq.CZ(A, B)] * 2, [cirq.X(A)] * 2, [cirq.wait(A, nanos=50)]],
    ids=["folded", "decoupled", "waiting"],
)
def test_gates_that_only_change_the_noise_count(idle):
    circuit = cirq.Circuit(cirq.H(A), cirq.CZ(A, B))
    assert not are_equivalent(circuit, cirq.Circuit(circuit.all_operations(), idle), DEVICE)
