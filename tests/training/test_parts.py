import cirq
import numpy as np
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import dss_hw
from dss_hw.observables._observable import as_operator
from dss_hw.training._ansatz import Ansatz
from dss_hw.training._energies import parts_of, symbols_in_cones

LINE = cirq.LineQubit.range(5)


def cones_of(circuit, labels):
    """Return the names of the symbols in each label's cone."""
    ansatz = Ansatz.of(circuit, dict.fromkeys(sorted(cirq.parameter_names(circuit)), 0))
    h = as_operator(dss_hw.Observable(dict.fromkeys(labels, 1)))
    marks = symbols_in_cones(ansatz, h, cirq.LineQubit.range(h.num_qubits))
    names = np.array(ansatz.names)
    return {label: set(names[row]) for label, row in zip(h.strings.labels(), marks, strict=True)}


def test_commuting_gates_do_not_widen_a_cone():
    turns, bonds = sympy.symbols("t:5"), sympy.symbols("b:4")
    circuit = cirq.Circuit(
        [cirq.ry(t).on(qubit) for t, qubit in zip(turns, LINE, strict=True)],
        [cirq.ZZ(*LINE[i : i + 2]) ** b for i, b in enumerate(bonds)],
    )
    assert cones_of(circuit, ["IIIIX", "IIZII"]) == {"IIIIX": {"t3", "t4", "b3"}, "IIZII": {"t2"}}


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_no_symbol_outside_a_cone_changes_its_term(seed):
    rng, ops = np.random.default_rng(seed), [cirq.I.on_each(LINE)]
    gates = [cirq.X, cirq.Y, cirq.Z, cirq.CZ, cirq.ISWAP, cirq.CX, cirq.CCX]
    for number, gate in enumerate(rng.choice(gates, 12)):
        qubits = rng.choice(LINE, gate.num_qubits(), replace=False)
        op = gate(*qubits) ** (sympy.Symbol(f"s{number % 8}") if number % 3 else 1)
        ops.append(op if number % 4 else cirq.CircuitOperation(cirq.FrozenCircuit(op)))
    circuit = cirq.Circuit(ops)
    labels = {"".join(rng.permutation([*rng.choice([*"XYZ"], 2), *"III"])) for _ in range(4)}
    point = {name: rng.uniform(-1, 1) for name in sorted(cirq.parameter_names(circuit))}

    def mean(label, at):
        vector = cirq.resolve_parameters(circuit, at).final_state_vector(dtype=complex)
        return np.vdot(vector, cirq.unitary(cirq.DensePauliString(label)) @ vector)

    for label, inside in cones_of(circuit, sorted(labels)).items():
        moved = {name: value + (name not in inside) * rng.normal() for name, value in point.items()}
        assert abs(mean(label, moved) - mean(label, point)) < 1e-6


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 200), st.integers(1, 120), st.floats(0, 1))
def test_each_term_is_in_one_part_that_has_its_symbols(terms, symbols, density):
    rng = np.random.default_rng(0)
    cones = rng.random((terms, symbols)) < density
    parts = parts_of(cones, rng.normal(size=terms))
    assert len(parts) <= 24
    assert np.all(sum(part.terms for part in parts) == 1)
    assert not any(cones[part.terms][:, ~part.symbols].any() for part in parts)
    assert np.isclose(sum(part.share for part in parts), 1)


def test_each_part_of_a_wide_ansatz_reaches_its_own_minimum():
    qubits, angles = cirq.LineQubit.range(10), sympy.symbols("x:10")
    circuit = cirq.Circuit(cirq.ry(x).on(q) for x, q in zip(angles, qubits, strict=True))
    fields = np.linspace(-1.5, 1.5, 10)
    h = -sum(cirq.Z(q) + field * cirq.X(q) for q, field in zip(qubits, fields, strict=True))
    result = dss_hw.minimize(
        circuit, h, start=dict.fromkeys(angles, 0), seconds=30, depth=0, effort="fast", seed=0
    )
    assert np.allclose([result.params[x.name] for x in angles], np.arctan(fields), atol=0.1)
