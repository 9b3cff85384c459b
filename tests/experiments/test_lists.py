"""Several circuits in one call, against Cirq's exact values."""

import json

import cirq
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import dss_hw
from dss_hw import InputError

QUBITS = A, B, C = cirq.LineQubit.range(3)
LABELS = ["ZII", "IZI", "IIZ", "XXI", "IYZ"]
T, N = sympy.symbols("t n")
STEP = cirq.FrozenCircuit(cirq.rx(0.6).on_each(QUBITS), cirq.ZZ(A, B) ** 0.3, cirq.ZZ(B, C) ** 0.3)
IDEAL = {"shots": 40_000, "seed": 1, "effort": "fast"}
NOISY = {"device": "willow_pink", "seed": 1, "effort": "fast", "depth": 0}


def quench(steps):
    return cirq.Circuit([STEP.moments] * steps)


def exact(circuit, labels=LABELS, qubits=QUBITS):
    state = circuit.final_state_vector(qubit_order=qubits, dtype=np.complex128)
    return [np.vdot(state, cirq.unitary(cirq.DensePauliString(s)) @ state).real for s in labels]


def assert_agree(result, circuits, labels=LABELS, qubits=QUBITS):
    truth = np.array([exact(own, labels, qubits) for own in circuits])
    assert result.values.shape == truth.shape
    assert np.all(abs(result.values - truth) <= 4.5 * result.stderr + 1e-6)
    assert result.stderr.max() < 0.05


@pytest.mark.parametrize("kind", [list, tuple])
def test_each_circuit_is_a_point_whatever_qubits_it_touches(kind):
    circuits = [cirq.Circuit(), cirq.Circuit(cirq.X(C)), quench(3), STEP]
    result = dss_hw.estimate_many(kind(circuits), LABELS, **IDEAL)
    assert_agree(result, circuits)
    assert result.params == tuple({"circuit": number} for number in range(4))


@settings(max_examples=5, deadline=None, derandomize=True)
@given(
    st.lists(
        st.tuples(st.sets(st.sampled_from(QUBITS), min_size=1), st.integers(0, 99)),
        min_size=1,
        max_size=3,
    )
)
def test_random_circuits_on_some_of_the_qubits(draws):
    circuits = [
        cirq.testing.random_circuit(sorted(own), 4, 0.9, random_state=n) for own, n in draws
    ]
    assert_agree(dss_hw.estimate_many(circuits, LABELS, **IDEAL), circuits)


def test_named_qubits_are_the_same_letters_in_every_circuit():
    qubits = a, b, c = cirq.NamedQubit.range(3, prefix="site")
    circuits = [cirq.Circuit(cirq.X(b)), cirq.Circuit(cirq.H(a), cirq.CNOT(a, c)), cirq.Circuit()]
    assert_agree(dss_hw.estimate_many(circuits, LABELS, **IDEAL), circuits, qubits=qubits)
    result = dss_hw.estimate_many(circuits, [cirq.Z(b)], **IDEAL)
    assert result.values.tolist() == [[-1], [1], [1]]


def test_bit_strings_and_qiskit_circuits_stand_beside_cirqs():
    qiskit = pytest.importorskip("qiskit")
    theirs = qiskit.QuantumCircuit(3)
    theirs.rx(qiskit.circuit.Parameter("t"), 0)
    sites = list(map(cirq.Z, QUBITS))
    result = dss_hw.estimate_many(["011", theirs, quench(2)], sites, params={"t": 1}, **IDEAL)
    ours = [cirq.Circuit(cirq.X.on_each(B, C)), cirq.Circuit(cirq.rx(1)(A)), quench(2)]
    assert_agree(result, ours, LABELS[:3])


def test_strings_are_states_and_numbers_are_amplitudes():
    assert dss_hw.estimate_many(["0", "1"], "Z", shots=10).values.tolist() == [[1], [-1]]
    assert dss_hw.estimate_many([0, 1], "Z", shots=10).values.tolist() == [[-1]]


def test_each_circuit_runs_at_every_value_before_the_next():
    circuits = {"still": quench(1), "turned": quench(2) + cirq.ry(T)(A)}
    result = dss_hw.estimate_many(circuits, LABELS, params={"t": [0.5, 2]}, **IDEAL)
    assert [tuple(own.values()) for own in result.params] == [
        ("still", 0.5), ("still", 2), ("turned", 0.5), ("turned", 2),
    ]  # fmt: skip
    filled = [cirq.resolve_parameters(circuits[p["circuit"]], {"t": p["t"]}) for p in result.params]
    assert_agree(result, filled)


def test_a_symbol_keeps_the_name_circuit():
    turn = cirq.Circuit(cirq.X(A) ** sympy.Symbol("circuit"))
    result = dss_hw.estimate_many({7: turn}, "Z", params={"circuit": 1}, shots=10)
    assert result.params == ({"circuit_": 7, "circuit": 1},)
    assert result.values.tolist() == [[-1]]


@pytest.mark.parametrize("names", [["up", "down", "mixed"], [1, 4, 2], [0.5, 0.25, 3.0]])
def test_names_show_everywhere_and_are_stored(names, tmp_path):
    circuits = dict(zip(names, ["00", "11", "01"], strict=True))
    made = dss_hw.estimate_many(circuits, ["ZI"], shots=10, out=tmp_path)
    for result in made, dss_hw.Estimates.load(tmp_path):
        assert result.table["circuit"].tolist() == names
        assert f"circuit={names[1]} " in str(result)
        assert json.loads(json.dumps(result.to_dict()))["params"] == [{"circuit": n} for n in names]


def test_numbers_are_a_numeric_axis_and_words_are_ticks():
    ax = dss_hw.estimate_many({8: "1", 1: "0", 2: "1"}, "Z", shots=10).plot()
    assert ax.lines[0].get_xydata().tolist() == [[1, 1], [2, -1], [8, -1]]
    ax = dss_hw.estimate_many({"up": "0", "down": "1"}, "Z", shots=10).plot()
    assert [label.get_text() for label in ax.get_xticklabels()] == ["up", "down"]
    assert ax.lines[0].get_ydata().tolist() == [1, -1]


def test_a_list_resumes_and_no_other_list_takes_its_folder(tmp_path):
    circuits, options = [quench(1), quench(2), quench(3)], NOISY | {"shots": 2000, "out": tmp_path}
    first = dss_hw.estimate_many(circuits, ["ZII"], **options)
    max((tmp_path / "chunks").iterdir()).unlink()
    assert np.array_equal(dss_hw.estimate_many(circuits, ["ZII"], **options).values, first.values)
    for other in ([quench(2), *circuits[1:]], circuits[1:], [quench(2), quench(1), quench(3)]):
        with pytest.raises(InputError, match="belongs to another experiment"):
            dss_hw.estimate_many(other, ["ZII"], **options)


def test_qubits_are_placed_for_the_gates_of_all_circuits():
    q = cirq.LineQubit.range(4)
    pairs = [(0, 2), (2, 1), (1, 3), (3, 0)]
    circuits = [cirq.Circuit(cirq.H.on_each(q), cirq.CZ(q[a], q[b])) for a, b in pairs]
    cost = dss_hw.dry_run(circuits, "ZZZZ", shots=1000, **NOISY)
    assert all(cost.plan.qubits[a].is_adjacent(cost.plan.qubits[b]) for a, b in pairs)


def test_the_circuits_share_one_calibration():
    circuits = [quench(steps) for steps in range(1, 7)]
    together = dss_hw.dry_run(circuits, ["ZII"], shots=20_000, **NOISY)
    apart = dss_hw.dry_run(circuits[0], ["ZII"], shots=20_000, **NOISY)
    assert together.shots == 6 * apart.shots
    assert together.calibration_shots < 3 * apart.calibration_shots


def test_deeper_circuits_get_more_of_the_time():
    circuits = {steps: quench(steps) for steps in (0, 1, 8)}
    result = dss_hw.estimate_many(circuits, LABELS[:3], seconds=120, extrapolate=True, **NOISY)
    assert_agree(result, circuits.values(), LABELS[:3])
    shots = [result[point, 0].dataset.shots for point in range(3)]
    assert shots[2] > 1.1 * max(shots[:2])
    assert result.device_seconds <= 120


@pytest.mark.parametrize("counts", [[0, 1, 3], [2, 0]])
def test_a_symbol_may_count_a_subcircuits_repetitions(counts):
    qubits = cirq.NamedQubit.range(3, prefix="site")
    step = quench(1).transform_qubits(dict(zip(QUBITS, qubits, strict=True))).freeze()
    circuit = cirq.Circuit(cirq.CircuitOperation(step, repetitions=N))
    result = dss_hw.estimate_many(circuit, LABELS, params={"n": counts}, **IDEAL)
    assert_agree(result, map(quench, counts))


def test_qubits_are_placed_for_a_subcircuit_that_some_points_skip():
    q = cirq.LineQubit.range(4)
    pairs = [(0, 2), (2, 1), (1, 3), (3, 0)]
    ring = cirq.FrozenCircuit(cirq.rx(T).on_each(q), [cirq.CZ(q[a], q[b]) for a, b in pairs])
    circuit = cirq.Circuit(cirq.CircuitOperation(ring, repetitions=N))
    cost = dss_hw.dry_run(circuit, "ZZZZ", params={"t": [1, 2], "n": [0, 1]}, shots=1000, **NOISY)
    assert all(cost.plan.qubits[a].is_adjacent(cost.plan.qubits[b]) for a, b in pairs)


@pytest.mark.parametrize("call", [dss_hw.estimate, dss_hw.verify])
@pytest.mark.parametrize("state", [[STEP, STEP], {"a": "000"}, ["011", "101"], []])
def test_calls_for_one_state_point_to_estimate_many(call, state):
    with pytest.raises(InputError, match="call estimate_many"):
        call(state, "ZZZ", shots=10)


@pytest.mark.parametrize("state", [["0", "1"], ("0.6", "0.8"), ["0.6", 0.8j]])
def test_calls_for_one_state_read_strings_as_amplitudes(state):
    exact = abs(complex(state[0])) ** 2 - abs(complex(state[1])) ** 2
    with pytest.warns(UserWarning, match="amplitudes") as caught:
        result, check = dss_hw.estimate(state, ["Z"], **IDEAL), dss_hw.verify(state, ["Z"], **IDEAL)
    assert [result.value, check.energy.value] == pytest.approx([exact, exact], abs=0.02)
    assert {warning.filename for warning in caught} == {__file__}


def test_estimate_many_reads_strings_as_several_states():
    assert dss_hw.estimate_many(["0", "1"], ["Z"], **IDEAL).values.tolist() == [[1], [-1]]


@pytest.mark.parametrize(
    ("states", "message"),
    [
        ([], "no circuits"),
        ({}, "no circuits"),
        ({1: STEP, "1": STEP}, "names that read alike"),
        ([STEP, np.eye(8)[0]], "Circuit 1: A state vector cannot be one of several"),
        ([STEP, "01x"], "Circuit 1: .* not a bit string"),
        ([STEP, "01"], "state is on 2 qubits"),
        ({"a": STEP, "b": cirq.Circuit(cirq.depolarize(0.1)(A))}, "Circuit b: .* not a unitary"),
        ([STEP, cirq.Circuit(cirq.X(A) ** T)], "no value for t"),
        ([cirq.Circuit(cirq.CircuitOperation(STEP, repetitions=N))], "no value for n"),
        (["000"] * 10_001, "number of circuits"),
    ],
)
def test_bad_lists_are_refused_by_name(states, message):
    with pytest.raises(InputError, match=message):
        dss_hw.estimate_many(states, ["ZZZ"], shots=10)
