"""A circuit compiled with its symbols is the same as one compiled at each point."""

import cirq
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import dss_hw
from dss_hw.circuits._sweeps import Sweep
from dss_hw.devices import _compiler
from dss_hw.devices._compiler import Compiling
from dss_hw.devices._native import NATIVE_GATES
from dss_hw.devices._preparing import Preparer
from dss_hw.observables._observable import as_operator

S, T = sympy.symbols("s t")
QUBITS = cirq.LineQubit.range(4)
GATES = [
    cirq.H, cirq.T, cirq.rx(S), cirq.Z ** (S * T), cirq.ry(sympy.sin(T)), cirq.CNOT, cirq.CZ**T,
    cirq.ISWAP**S, cirq.FSimGate(S, T), cirq.XX**0.3, cirq.ry(T).controlled(), cirq.CCZ**S,
    cirq.WaitGate(cirq.Duration(nanos=100 * S)),
]  # fmt: skip
POINTS = [{"s": 0.0, "t": 1.0}, {"s": 0.37, "t": -1.21}]


def compiled_both_ways(circuit, gate, how=Compiling.OPTIMIZED):
    preparer = Preparer(as_operator(["ZZZZ"]), dss_hw.load_device("line:4", gate=gate), QUBITS, how)
    sweep = Sweep.of(circuit, POINTS)
    return [point.circuit for point in preparer.each(sweep)], lambda: preparer.circuit(sweep.at(1))


def two_qubit_gates(circuit):
    return [op for op in circuit.all_operations() if len(op.qubits) == 2]


@settings(max_examples=16)
@given(st.integers(0, 10**6), st.sampled_from(sorted(NATIVE_GATES)), st.booleans())
def test_each_point_prepares_its_state_in_native_gates(seed, gate, optimize):
    rng = np.random.default_rng(seed)
    circuit = cirq.Circuit(cirq.ry(S + T).on_each(QUBITS))
    for own in (GATES[i] for i in rng.integers(len(GATES), size=6)):
        circuit.append(own.on(*(QUBITS[i] for i in rng.permutation(4)[: own.num_qubits()])))
    each, _ = compiled_both_ways(circuit, gate, Compiling.of(optimize=optimize))
    for native, point in zip(each, POINTS, strict=True):
        wanted = cirq.resolve_parameters(circuit, point)
        got, expected = (c.final_state_vector(qubit_order=QUBITS) for c in (native, wanted))
        assert abs(np.vdot(got, expected)) == pytest.approx(1, abs=1e-5)
        for op in two_qubit_gates(native):
            assert op.gate in (NATIVE_GATES[gate], cirq.SQRT_ISWAP_INV)
            assert op.qubits[0].is_adjacent(op.qubits[1])
        waits = [
            [op.gate for op in c.all_operations() if "Wait" in str(op)] for c in (native, wanted)
        ]
        assert waits[0] == waits[1]


@pytest.mark.parametrize("gate", sorted(NATIVE_GATES))
def test_symbols_cost_no_further_gates(gate):
    a, b, c, d = QUBITS
    heisenberg = [pauli(a, b) ** T for pauli in (cirq.XX, cirq.YY, cirq.ZZ)]
    circuit = cirq.Circuit(
        heisenberg, cirq.CNOT(c, d), cirq.rz(S)(d), cirq.CNOT(c, d), cirq.CZ(b, c)
    )
    each, alone = compiled_both_ways(circuit, gate)
    assert len(two_qubit_gates(each[1])) <= len(two_qubit_gates(alone()))


def test_more_points_compile_nothing_more(monkeypatch):
    def compilations(points):
        calls.clear()
        dss_hw.dry_run(circuit, ["ZZZZ"], params=cirq.Linspace(T, 0, 1, points), shots=10)
        return len(calls)

    calls, optimize = [], _compiler._decomposed
    monkeypatch.setattr(_compiler, "_decomposed", lambda *a: calls.append(a) or optimize(*a))
    a, b, c, d = QUBITS
    layer = [cirq.ry(T).on_each(QUBITS), cirq.CY(a, b) ** 0.123, cirq.CNOT(c, d), cirq.CNOT(b, c)]
    circuit = cirq.Circuit(layer, layer)
    assert 0 < compilations(2) < 5
    assert compilations(30) == 0
