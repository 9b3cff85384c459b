import cirq
import numpy as np
import pennylane as qml
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dss_hw
from dss_hw.observables._observable import hermitian_parts
from tests import plain

QUIET = {"progress": False}
WIRES = st.permutations(range(3))
NUMBERS = st.sampled_from([0.5, -2, 1.5j, 3e-3])


def hermitian(wires, seed=0):
    parts = np.random.default_rng(seed).normal(size=(2, 2 ** len(wires), 2 ** len(wires)))
    matrix = parts[0] + 1j * parts[1]
    return qml.Hermitian(matrix + matrix.conj().T, wires)


FACTORS = st.one_of(
    st.builds(
        lambda kind, wires: kind(wires[0]),
        st.sampled_from([qml.X, qml.Y, qml.Z, qml.I, qml.Hadamard]),
        WIRES,
    ),
    st.builds(lambda wires, size: hermitian(wires[:size]), WIRES, st.integers(1, 3)),
    WIRES.map(lambda wires: qml.Projector([0, 1], wires[:2])),
    WIRES.map(lambda wires: qml.Projector(plain.random_state(2, 0), wires[:2])),
)
OPERATORS = st.recursive(
    FACTORS,
    lambda inner: st.one_of(
        st.builds(qml.sum, inner, inner),
        st.builds(qml.prod, inner, inner),
        st.builds(qml.s_prod, NUMBERS, inner),
        st.builds(lambda a, b, c: qml.Hamiltonian([c, 0.7], [a, b]), inner, inner, NUMBERS),
        inner.map(qml.adjoint),
        inner.map(lambda base: base**2),
    ),
    max_leaves=4,
)


@settings(max_examples=100)
@given(OPERATORS)
def test_operators_have_pennylanes_matrices(operator):
    parts = [part.widened(3).to_dict() for part in hermitian_parts(operator) if part is not None]
    ours = sum(1j**k * plain.matrix(part) for k, part in enumerate(parts))
    np.testing.assert_allclose(ours, qml.matrix(operator, wire_order=range(3)), atol=1e-8)


@pytest.mark.parametrize(
    ("wires", "qubits"),
    [
        ([0, 1, 3], [cirq.LineQubit(i) for i in (0, 1, 3)]),
        (["up", "down", "aux"], [cirq.NamedQubit(name) for name in ("up", "down", "aux")]),
        (["a", 2, 0], [cirq.NamedQubit("a"), cirq.LineQubit(2), cirq.LineQubit(0)]),
    ],
)
def test_estimates_agree_with_pennylane(wires, qubits):
    a, b, c = wires
    observables = [qml.Z(a), 0.5 * qml.X(b) @ qml.Z(a) - qml.Z(c), hermitian([c, a]) / 4]

    @qml.qnode(qml.device("default.qubit"))
    def exact():
        qml.RY(0.3, a), qml.RY(1.1, b), qml.RX(2.4, c), qml.CNOT([a, b])
        return [qml.expval(observable) for observable in observables]

    turns = cirq.ry(0.3), cirq.ry(1.1), cirq.rx(2.4)
    circuit = cirq.Circuit(map(cirq.Gate.on, turns, qubits), cirq.CNOT(*qubits[:2]))
    for observable, truth in zip(observables, exact(), strict=True):
        result = dss_hw.estimate(circuit, observable, shots=20_000, depth=0, seed=0, **QUIET)
        plain.assert_near(result, truth, stderr_below=0.03)


def test_single_wires_in_a_list_line_up_with_one_state():
    observables = [qml.Z(0), qml.Z(3)]
    data = dss_hw.run(dss_hw.plan(observables, shots=10, **QUIET), "0001", **QUIET)
    assert [dss_hw.analyze(data, observable).value for observable in observables] == [1, -1]


@pytest.mark.parametrize(
    ("source", "terms"),
    [
        (qml.Z(0) @ qml.I(2), {"ZII": 1}),
        (qml.Z("b") @ qml.I("a"), {"IZ": 1}),
        (qml.Y(cirq.LineQubit(1)), {"IY": 1}),
        (qml.I(), {"I": 1}),
        (qml.Hamiltonian([], []), {}),
        (qml.pauli.PauliWord({1: "X"}), {"IX": 1}),
        (2 * qml.pauli.PauliWord({1: "X"}), {"IX": 2}),
        (qml.dot(qml.numpy.array([0.5, 2]), [qml.X(0), qml.Z(1)]), {"XI": 0.5, "IZ": 2}),
        (qml.Hamiltonian([1e-12, 2e-12], [qml.X(0), qml.Z(0)]), {"X": 1e-12, "Z": 2e-12}),
        (qml.Hermitian(np.diag([1e-12, -1e-12]), 1), {"IZ": 1e-12}),
        (qml.Projector([1], 0), {"I": 0.5, "Z": -0.5}),
    ],
)
def test_widths_small_units_and_other_types(source, terms):
    assert dss_hw.Observable(source).to_dict() == terms


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (qml.X(0) @ qml.Y(0), "not Hermitian.*estimate_many"),
        (qml.Z([(0, 1)]), r"wire \(0, 1\) names no qubit"),
        (qml.expval(qml.Z(0)), "not a measurement of it"),
        (qml.FermiC(0) * qml.FermiA(1), "jordan_wigner"),
        (qml.BitFlip(0.1, 0), "no single matrix"),
        (qml.RX([0.1, 0.2], 0), "no single matrix"),
        (qml.s_prod(np.array([1, 2]), qml.X(0)), "matrix|finite number"),
        (qml.Projector([0] * 17, range(17)), "16 at most"),
        (qml.Z(10**9), "limited to 4,096"),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_refusals(source, message):
    with pytest.raises(dss_hw.InputError, match=message):
        dss_hw.Observable(source)
