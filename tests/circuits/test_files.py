import json
import random
import re
import warnings

import cirq
import cirq_google
import numpy as np
import pytest
import sympy

from dss_hw._errors import InputError
from dss_hw.circuits._files import read_circuit

Q = cirq.LineQubit.range(12)
START = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2];\n'
QISKIT_2 = START + (
    "creg meas[2];\nh q[0];\ncx q[0],q[1];\nbarrier q[0],q[1];\n"
    "measure q[0] -> meas[0];\nmeasure q[1] -> meas[1];\n"
)
QISKIT_3 = (
    'OPENQASM 3.0;\ninclude "stdgates.inc";\nbit[2] meas;\nqubit[2] q;\nh q[0];\ncx q[0], q[1];\n'
    "barrier q[0], q[1];\nmeas[0] = measure q[0];\nmeas[1] = measure q[1];\n"
)


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "circuit"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_circuit(path)

    return read


def refusal(message):
    return pytest.raises(InputError, match=re.escape(message))


def assert_same_gates(circuit, expected):
    cirq.testing.assert_allclose_up_to_global_phase(
        circuit.unitary(), cirq.Circuit(expected).unitary(Q[:2]), atol=1e-8
    )


@pytest.mark.parametrize(
    "text",
    [
        QISKIT_2,
        QISKIT_3,
        QISKIT_2.replace("\n", "\r\n").encode("utf-16"),
        f"// Schrödinger; include\n{QISKIT_2}".encode("cp1252"),
        QISKIT_3.replace("3.0;", "3; /* two\nlines */ gphase(π/2);").lower(),
        re.sub(r"q\[(\d)\]", r"$\1", QISKIT_3.replace("qubit[2] q;", "barrier $0;")),
    ],
    ids=["2", "3", "utf16", "code-page", "typed", "physical"],
)
def test_qiskit_files(read, text):
    gates = [cirq.H(Q[0]), cirq.CX(*Q[:2]), *(cirq.measure(Q[i], key=f"meas_{i}") for i in (0, 1))]
    assert read(text) == cirq.Circuit(gates)


def test_registers_count_in_order_of_declaration_and_idle_qubits_stay(read):
    circuit = read("OPENQASM 2.0; qreg z[11]; qreg a[1]; x z[10]; y z[2]; h a;")
    gates = {op.qubits[0]: op.gate for op in circuit.all_operations()}
    assert gates == dict.fromkeys(Q, cirq.I) | {Q[10]: cirq.X, Q[2]: cirq.Y, Q[11]: cirq.H}


def test_physical_qubits_keep_their_numbers(read):
    assert read("OPENQASM 3.0; cz $11, $2;") == cirq.Circuit(cirq.CZ(Q[11], Q[2]))


@pytest.mark.parametrize("version", ["2.0", "3.0"])
@pytest.mark.parametrize("seed", range(3))
def test_cirq_qasm_round_trip(read, version, seed):
    circuit = cirq.testing.random_circuit(Q[:2], 8, 1, random_state=seed)
    circuit.append([cirq.FSimGate(0.3, -1)(*Q[:2]), cirq.Y(Q[0]) ** -0.3])
    assert_same_gates(read(circuit.to_qasm(version=version)), circuit)


@pytest.mark.parametrize(
    ("statements", "expected"),
    [
        ("rx(1/-2*3) q[0];", cirq.rx(-1.5)(Q[0])),
        ("rx(-2**2 + 12.5e-1) q[0];", cirq.rx(-2.75)(Q[0])),
        ("cu3(-0.5,0,0) q[0],q[1];", cirq.ry(-0.5).controlled()(*Q[:2])),
        ("cu(7,0,0,pi/2) q[0],q[1];", [cirq.ry(7).controlled()(*Q[:2]), cirq.S(Q[0])]),
        ("cu1(-0.5) q[0],q[1];", cirq.CZ(*Q[:2]) ** (-0.5 / np.pi)),
        (
            "gate f(a,θ) x,y { rx(a) x; barrier x; ry(sin(θ)) y; }\n"
            "gate g(a,θ) x,y { f(θ,-a) y,x; }\ng(1,2) q[0],q[1];",
            [cirq.rx(2)(Q[1]), cirq.ry(np.sin(-1))(Q[0])],
        ),
        ("x q[0]; gate f() a { h a; } creg c[1]; f q;", [cirq.X(Q[0]), cirq.H.on_each(Q[:2])]),
    ],
)
def test_gates_and_angles(read, statements, expected):
    assert_same_gates(read(START + statements), expected)


@pytest.mark.parametrize(
    ("statements", "message"),
    [
        ('include "mine.inc";', "no other file is read"),
        ("foo q[0];", 'Unknown gate "foo"'),
        ("x q[2];", "Out of bounds qubit index 2"),
        ("cx q[0];", "cx takes 0 angles and 2 qubits, not 0 and 1"),
        ("x q[0]", "'x q[0]' is unfinished"),
        ("barrier q[0]\nx q[0];", "runs on"),
        ("barrier\nx q[0];", "runs on"),
        ("/* x q[0];", "This comment never ends"),
        ("rx(theta) q[0];", "The parameter theta has no value"),
        ("input int[8] n;", "'input' is not supported, in 'input int[8] n'"),
        ("input float t; cu3(t,0,0) q[0],q[1];", "take numbers, not inputs"),
        ("input float t; rx(t/0) q[0];", "An angle has no finite real value"),
        ("ctrl @ x q[0], q[1];", "'ctrl' is not supported"),
        ("if (c == 1) { x q[0]; }", "'if' is not supported"),
        ("rx(1/0) q[0];", "An angle has no finite real value"),
        ("rx(9^9^9) q[0];", "An angle has no finite real value"),
        ("qreg big[999999999];", "limited to 4,096 qubits"),
        ("x $0;", "mixed with registers"),
        (
            "gate g0 a { x a; }"
            + "".join(f"gate g{i + 1} a {{ g{i} a; g{i} a; }}" for i in range(40))
            + "g40 q[0];",
            "limited to 5,000,000 gates",
        ),
    ],
    ids=lambda text: text[:30],
)
def test_qasm_refusals_give_file_line_and_cause(read, statements, message):
    with pytest.raises(InputError, match=f"circuit, line 4: .*{re.escape(message)}"):
        read(START + statements)


def test_inputs_become_symbols_that_a_gates_own_parameters_hide(read):
    circuit = read(
        "OPENQASM 3; input float[64] a; input angle θ; qubit[2] q;\n"
        "gate f(a) x { rx(-a**2) x; } f(sin(θ)) q[0]; ry(a/2 + pi) q[1];"
    )
    expected = [cirq.rx(-(np.sin(0.7) ** 2))(Q[0]), cirq.ry(1.5 + np.pi)(Q[1])]
    assert_same_gates(cirq.resolve_parameters(circuit, {"a": 3, "θ": 0.7}), expected)


def test_cirq_json_round_trip(read):
    a, b = cirq.GridQubit.rect(1, 2)
    circuit = cirq.Circuit(
        cirq_google.SYC(a, b),
        cirq.Z(a).with_tags(cirq_google.PhysicalZTag(), "mine"),
        cirq.MatrixGate(cirq.unitary(cirq.Y))(b).controlled_by(a),
        cirq.SingleQubitCliffordGate.H(a),
        cirq.CircuitOperation(cirq.FrozenCircuit(cirq.rx(0.1)(a)), repetitions=2),
        cirq.wait(a, nanos=5),
        cirq.measure(a, b, key="m"),
    )
    assert read(cirq.to_json(circuit)) == circuit
    assert read(cirq.to_json(circuit.freeze())) == circuit


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (cirq.to_json(cirq.X), "holds a _PauliX. Save a cirq.Circuit"),
        (cirq.to_json(cirq.Linspace("t", 0, 1, 2)), "'Linspace' is not a known part of a circuit"),
        (
            cirq.to_json(
                cirq.Circuit(cirq.CircuitOperation(cirq.FrozenCircuit(cirq.X(Q[0])), 10**9))
            ),
            "gates is limited to 5,000,000",
        ),
        ('{"cirq_type": "Circuit", "moments": 3}', "Cirq cannot build this circuit"),
        ('{"cirq_type": "Circuit",\n', "line 2: This is not valid JSON"),
        ('{"ZI": 1}', "not a Cirq circuit"),
        ("h q[0];", "neither Cirq's JSON nor OpenQASM"),
    ],
    ids=lambda text: text[:30],
)
def test_other_files_are_refused(read, text, message):
    with refusal(message):
        read(text)


def test_symbolic_circuit_resolves_like_the_original(read):
    a, b = sympy.symbols("a b")
    angles = [a, -a / 3, 2 * a + b**2 - 0.5, sympy.pi * a / b]
    circuit = cirq.Circuit(cirq.ry(angle)(Q[0]) for angle in angles)
    values = {"a": 0.3, "b": -1.7}
    ours, theirs = (
        cirq.resolve_parameters(c, values) for c in (read(cirq.to_json(circuit)), circuit)
    )
    assert cirq.approx_eq(ours, theirs, atol=1e-12)


@pytest.mark.parametrize(
    ("kind", "args", "message"),
    [("Add", ["1 + 1", 1], "could not convert string"), ("Pow", [10, 10**10], "OverflowError")],
)
def test_sympy_gets_no_text_and_no_huge_integers(read, kind, args, message):
    with refusal(message):
        read(json.dumps({"cirq_type": f"sympy.{kind}", "args": args}))


def test_substitutions_in_a_subcircuit_are_refused(read):
    inner = cirq.FrozenCircuit(cirq.X(Q[0]) ** sympy.Symbol("t"))
    with refusal("substitutes values"):
        read(cirq.to_json(cirq.Circuit(cirq.CircuitOperation(inner, param_resolver={"t": 1}))))


def test_mutations_give_a_circuit_or_a_message(read):
    rng = random.Random(0)
    for _ in range(60):
        text = rng.choice([QISKIT_2, QISKIT_3])
        start = rng.randrange(len(text))
        text = text[:start] + rng.choice(["", *"\n;,[]{}()$/9q"]) + text[start + 1 :]
        try:
            outcome = read(text)
        except InputError as error:
            outcome = str(error)
        assert isinstance(outcome, cirq.Circuit) or re.search("circuit[:,] ", outcome)


def test_delays_become_waits_that_overlap(read):
    text = "OPENQASM 3; qubit[3] q; x q[0]; delay[1.5us] q[0]; h q[1]; t q[1];\n"
    circuit = read(text + "delay[20 ns] q[1],\n q[2]; h q[0];")
    waits = [op for op in circuit.all_operations() if isinstance(op.gate, cirq.WaitGate)]
    expected = {cirq.wait(Q[i], nanos=nanos) for i, nanos in enumerate([1500, 20, 20])}
    assert set(waits) == expected
    together = read("OPENQASM 3; qubit[2] q; x q[0]; h q[0]; delay[1_000us];")
    assert together[-1] == cirq.Moment(cirq.wait(qubit, millis=1) for qubit in Q[:2])


def test_a_delay_of_unknown_length_is_warned_about_or_refused(read):
    with pytest.warns(UserWarning, match="units of dt"):
        assert read("OPENQASM 3; delay[8dt] $0;") == cirq.Circuit(cirq.wait(Q[0]))
    with pytest.raises(InputError, match="needs a duration"):
        read("OPENQASM 3; qubit q; delay[d] q;")


def test_measurements_that_permute_the_qubits_are_warned_about(read):
    start = "OPENQASM 2.0; qreg q[3]; creg unused[3]; creg c[2];"
    with pytest.warns(UserWarning, match="measures qubit 2 into bit 0, qubit 0 into bit 1"):
        read(start + "measure q[0] -> c[1]; measure q[2] -> c[0];")
    with warnings.catch_warnings(action="error"):
        read(start + "measure q[1] -> c[1]; measure q[0] -> c[0];")
