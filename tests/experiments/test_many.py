"""`estimate_many`, against exact values, repeated runs, and the analysis of one sum at a time."""

import itertools
import tracemalloc

import cirq
import matplotlib.pyplot as plt
import numpy as np
import pytest
import sympy

import dss_hw
from benchmarks.processor import Faults, Processor
from dss_hw.backends._simulator import Simulator
from tests import plain

T = sympy.Symbol("t")
PINK = {"device": "willow_pink", "progress": False}


def quench(size):
    qubits = cirq.LineQubit.range(size)
    turns = [cirq.rx((1 + i / 3) * T)(qubit) for i, qubit in enumerate(qubits)]
    pairs = [cirq.ZZ(a, b) ** (T / 3) for a, b in itertools.pairwise(qubits)]
    return cirq.Circuit(turns, pairs[::2], pairs[1::2], cirq.ry(0.4).on_each(qubits))


def correlators(size, letters="XYZ"):
    return [
        "".join({i: a, j: b}.get(k, "I") for k in range(size))
        for i, j in itertools.combinations(range(size), 2)
        for a, b in itertools.product(letters, repeat=2)
    ]


def exact(circuit, observables, times):
    sums = [{own: 1} if isinstance(own, str) else own for own in observables]
    states = (cirq.resolve_parameters(circuit, {"t": t}).final_state_vector() for t in times)
    return np.array([[np.vdot(v, plain.matrix(h) @ v) for h in sums] for v in states])


def rough(seed):
    def after_gate(pair):
        return [cirq.CZ(*pair) ** 0.02, cirq.depolarize(0.004, 2)(*pair)]

    return Processor(Faults(after_gate, misread=lambda _: (0.02, 0.05), crosstalk=0.002), seed)


@pytest.mark.parametrize("count", [5, 54])
def test_each_value_is_within_its_error_at_every_point(count):
    circuit, labels, times = quench(4), correlators(4)[:count], [0, 0.7, 1.4, 2.9]
    result = dss_hw.estimate_many(circuit, labels, params={"t": times}, shots=20_000, seed=0)
    misses = abs(result.values - exact(circuit, labels, times).real)
    assert result.values.shape == (4, count)
    assert (misses <= 4 * result.stderr + 1e-3).all()
    assert result.stderr.max() < 1.6 * (9 / 20_000) ** 0.5
    assert [result[point, 0].dataset.shots for point in range(4)] == [20_000] * 4


def test_a_small_observable_is_measured_as_well_as_a_large_one():
    result = dss_hw.estimate_many("0", [{"X": 1000}, {"Y": 0.001}], shots=10_000, seed=0)
    assert result.stderr[0] / [1000, 0.001] == pytest.approx([5000**-0.5] * 2, rel=0.1)


def test_the_plan_does_not_suit_one_point_alone():
    """At the first and the middle point Z is certain, and would need hardly any shots."""
    circuit = cirq.Circuit(cirq.Y(cirq.q(0)) ** T)
    options = {"params": {"t": [0, 0.5, 1, 1.5]}, "shots": 10_000, "seed": 0}
    result = dss_hw.estimate_many(circuit, [{"Z": 1, "X": 1}], **options)
    assert result.stderr.max() < 1.1 * 5000**-0.5


@pytest.mark.parametrize(
    "options",
    [
        {"shots": 40},
        {"shots": 3000, "postselect": [(["ZZZ"], -1)], "seed": 1},
        {"shots": 30_000, **PINK},
        {"shots": 30_000, "postselect": [(["ZZZ"], -1)], **PINK},
        {"seconds": 120, "extrapolate": True, **PINK},
    ],
)
def test_errors_of_all_at_once_are_those_of_each_alone(options):
    a, b, c = cirq.LineQubit.range(3)
    circuit = cirq.Circuit(cirq.X(a), cirq.ISWAP(a, b) ** T, cirq.ISWAP(b, c) ** 0.4)
    first, second = {"XYI": 1, "YXI": -1, "ZZI": 0.5}, {"IZZ": 2, "ZII": 1, "III": 3}
    observables = [first, second, first | second, "XIX", "III"]
    result = dss_hw.estimate_many(
        circuit, observables, params={"t": [0, 0.6]}, **{"seed": 0} | options
    )
    for point, column in np.ndindex(result.values.shape):
        entry, value, stderr = (
            result[point, column],
            *(a[point, column] for a in (result.values, result.stderr)),
        )
        assert (value, stderr) == pytest.approx((entry.value, entry.stderr), abs=1e-8)
        # Analyzed anew, an observable has a fit of its own, which may trust the parabola otherwise.
        alone = dss_hw.analyze(
            entry.dataset, entry.observable, postselect=options.get("postselect")
        )
        slack = 0.5 if options.get("extrapolate") else 0
        assert value == pytest.approx(alone.value, abs=2 * slack * stderr + 1e-9)
        assert stderr == pytest.approx(alone.stderr, rel=slack, abs=1e-8)
    assert np.einsum("pii->pi", result.covariance) == pytest.approx(result.stderr**2)
    assert np.linalg.eigvalsh(result.covariance).min() > -1e-12


def test_the_covariance_is_that_of_repeated_mitigated_runs():
    a, b = cirq.LineQubit.range(2)
    circuit = cirq.Circuit(cirq.ry(T)(a), cirq.CNOT(a, b), cirq.rx(0.3)(b))
    options = {"params": {"t": [0.3, 1.2]}, "shots": 16_000, "calibration_shots": 1500, **PINK}
    results = [
        dss_hw.estimate_many(
            circuit, ["ZI", "IZ", "ZZ", "XX", "YY"], sampler=rough(n).sampler, seed=n,
            effort="fast", **options,
        )
        for n in range(40)
    ]  # fmt: skip
    values, stated = (
        np.array([r.values for r in results]),
        np.mean([r.covariance for r in results], 0),
    )
    mixtures = np.array([[1, 1, 0, 0, 0], [1, -1, 0, 0, 0], [1, 1, 1, 1, -1], [1, 0, -1, 0, 0]])
    seen = (values @ mixtures.T).std(axis=0, ddof=1)
    errors = np.sqrt(np.einsum("mi,pij,mj->pm", mixtures, stated, mixtures))
    assert seen / errors == pytest.approx(np.full((2, 4), 0.95), abs=0.3)
    # Without the terms off the diagonal, the same check fails.
    assert (seen / np.sqrt(np.einsum("mi,pii->pm", mixtures**2, stated))).min() < 0.6


def test_a_sweep_shares_a_few_jobs_and_one_calibration():
    circuit, labels, processor = quench(10)[:1], correlators(10, "Z"), rough(0)
    options = {"params": cirq.Linspace("t", 0, 1, 10), "seconds": 300, **PINK}
    cost = dss_hw.dry_run(circuit, labels, **options)
    result = dss_hw.estimate_many(circuit, labels, sampler=processor.sampler, seed=0, **options)
    assert len(processor.jobs) == cost.jobs <= 8
    assert processor.shots == cost.shots + cost.calibration_shots
    assert cost.calibration_shots < 0.15 * cost.shots
    assert 290 < processor.seconds <= 300
    assert result.device_seconds == pytest.approx(processor.seconds, rel=0.01)
    turns = np.cos(np.outer(np.linspace(0, 1, 10), 1 + np.arange(10) / 3))
    truth = np.array([turns[:, i] * turns[:, j] for i, j in itertools.combinations(range(10), 2)])
    assert np.std((result.values - truth.T) / result.stderr) == pytest.approx(0.9, abs=0.25)


def test_extrapolation_reaches_the_noiseless_values():
    a, b, c = cirq.LineQubit.range(3)
    circuit = cirq.Circuit(cirq.XX(a, b) ** T, cirq.XX(b, c) ** T) * 3
    labels, times = ["ZZZ", "IZI", "ZII"], [0, 0.1, 0.25]  # The first point has no gate at all.
    options = {"params": {"t": times}, "seconds": 200, "seed": 0, **PINK}
    result = dss_hw.estimate_many(
        circuit, labels, sampler=rough(0).sampler, extrapolate=True, **options
    )
    truth = exact(circuit, labels, times).real
    assert (abs(result.values - truth) < 3.5 * result.stderr).all()
    assert (abs(result.table["prepared_value"] - truth.ravel()) > 4 * result.stderr.ravel()).any()
    assert "Extrapolated" in repr(result)


@pytest.mark.parametrize("count", [3, 54])
def test_a_precision_holds_for_each_value(count):
    result = dss_hw.estimate_many(
        quench(4), correlators(4)[:count], params={"t": [0, 1]}, precision=0.02, seed=0
    )
    assert 0.015 < result.stderr.max() <= 0.02


def test_an_operator_that_is_not_hermitian_gives_a_complex_value():
    lower_raise = {"XXI": 0.25, "YYI": 0.25, "XYI": 0.25j, "YXI": -0.25j}
    observables = {"hop": lower_raise, "z": "ZII", "iy": {"YII": 1j}}
    result = dss_hw.estimate_many(quench(3), observables, params={"t": 0.9}, shots=40_000, seed=0)
    miss = result.values - exact(quench(3), observables.values(), [0.9])
    assert (abs(miss.real) <= 4 * result.stderr.real + 1e-6).all()
    assert (abs(miss.imag) <= 4 * result.stderr.imag + 1e-6).all()
    assert result.stderr[0, 1].imag == result.stderr[0, 2].real == 0 < result.stderr[0, 0].imag
    hop = result[0, "hop"]
    assert (hop.value, hop.stderr) == pytest.approx((result.values[0, 0], result.stderr[0, 0]))
    assert abs(miss[0, 0]) < hop.bound() < 0.05
    assert repr(hop) in repr(result)

    assert result.parts.names == ("hop.real", "hop.imag", "z", "iy.real", "iy.imag")
    joining = np.array([[1, 1j, 0, 0, 0], [0, 0, 1, 0, 0], [0, 0, 0, 1, 1j]])
    expected = joining @ result.parts.covariance[0] @ joining.conj().T
    assert result.covariance[0] == pytest.approx(expected, abs=1e-12)


def test_an_interrupted_sweep_resumes_and_opens_from_its_folder(tmp_path, monkeypatch):
    def call(times=(0.2, 0.9, 1.5), **more):
        options = {"params": {"t": times}, "seconds": 160, "seed": 3, **PINK}
        return dss_hw.estimate_many(quench(2), {"a": "ZZ", "b": {"XY": 1j}}, **options, **more)

    def failing(self, jobs, seed):
        if list(tmp_path.glob("chunks/*.npz")):
            raise KeyboardInterrupt
        return sample(self, jobs, seed)

    whole, sample = call(), Simulator.sample
    with monkeypatch.context() as patch:
        patch.setattr(Simulator, "sample", failing)
        with pytest.raises(KeyboardInterrupt):
            call(out=tmp_path)
    with pytest.raises(dss_hw.InputError, match="its sweep differs"):
        call((0.3, 0.9, 1.5), out=tmp_path)
    assert (call(out=tmp_path).values == whole.values).all()
    assert dss_hw.Estimates.load(tmp_path).table.equals(whole.table)
    one = dss_hw.analyze(dss_hw.Dataset.load(tmp_path / "point-0002"), ["ZZ"])
    assert one.value == pytest.approx(whole[2, "a"].value)
    with pytest.raises(dss_hw.InputError, match="a sweep of 3 points"):
        dss_hw.analyze(dss_hw.Dataset.load(tmp_path), ["ZZ"])


def test_thousands_of_strings_take_far_less_memory_than_their_covariance():
    labels = ["".join(letters) for letters in itertools.product("IZ", repeat=12)][1:]
    dss_hw.estimate_many("0" * 12, labels[:40], shots=10, effort="fast")
    tracemalloc.start()
    result = dss_hw.estimate_many("0" * 11 + "1", labels, shots=100, effort="fast")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert result.values[0].tolist() == [1 - 2 * (label[-1] == "Z") for label in labels]
    assert peak < len(labels) ** 2 * 8 / 4


def test_the_table_the_text_and_the_plot():
    labels, times = correlators(3), np.linspace(1, 0, 20)
    result = dss_hw.estimate_many(quench(3), labels, params={T: times}, shots=500, seed=0)
    row = result.table.iloc[len(labels) + 2]
    assert (row["point"], row["t"], row["observable"]) == (1, times[1], labels[2])
    assert (row["value"], row["stderr"]) == (result.values[1, 2], result.stderr[1, 2])
    assert result[-1, labels[2]].value == pytest.approx(result.values[19, 2])
    lines = repr(result).splitlines()
    assert sum(line.startswith("t=") for line in lines) <= 12
    assert len(lines) <= 24, "a terminal's height"
    assert max(map(len, lines)) <= 100
    ax = result.plot(observables=[labels[4]])
    x, y = ax.lines[0].get_data()
    assert (x.tolist(), y.tolist()) == (times[::-1].tolist(), result.values[::-1, 4].tolist())
    assert ax.get_xlabel() == "t"
    plt.close(ax.figure)
    for key in (20, 0), (0, "XXY"), (0, 27), 0:
        with pytest.raises(LookupError):
            result[key]


@pytest.mark.parametrize(
    ("params", "values"),
    [
        ({"t": 1}, [-1]),
        ({"t": np.array([0, 1]), "spare": 3}, [1, -1]),
        ([{"t": 1}, {"t": 0}], [-1, 1]),
        (cirq.ParamResolver({T: 1}), [-1]),
        ([cirq.Points("t", [0]), cirq.Linspace(T, 1, 2, 2)], [1, -1, 1]),
    ],
)
def test_every_kind_of_sweep(params, values):
    circuit = cirq.Circuit(cirq.X(cirq.q(0)) ** T, cirq.measure(cirq.q(0)))
    result = dss_hw.estimate_many(circuit, cirq.Z(cirq.q(0)), params=params, shots=10)
    assert result.values.ravel().tolist() == values


@pytest.mark.parametrize(
    ("observables", "params", "message"),
    [
        (["ZZ"], None, "no value for t"),
        (["ZZ"], [{"t": 0}, {}], "no value for t"),
        (["ZZ"], {"tt": [0, 1]}, "no symbol 'tt'.*'t'"),
        (["ZZ"], {"t": []}, "sweep's size"),
        (["ZZ"], {"t": [0, np.nan]}, "real number"),
        (["ZZ"], {"t": 1j}, "real number"),
        (["ZZ"], 0.3, "cirq.Sweepable"),
        (["ZZ"], [0.1, 0.2], "cirq.Sweepable"),
        (["ZZ"], cirq.Linspace("t", 0, 1, 10**9), "sweep's size"),
        ([], {"t": 0}, "no observables"),
        ({1: "ZZ", 2: "XX"}, {"t": 0}, "taken for an index"),
        ({"a": "ZZ", "b": "ZQ"}, {"t": 0}, "Observable b"),
    ],
)
def test_bad_input_is_named(observables, params, message):
    with pytest.raises(dss_hw.InputError, match=message):
        dss_hw.estimate_many(quench(2), observables, params=params, shots=10)


def test_qiskits_parameters_are_swept():
    from qiskit.circuit import Parameter, QuantumCircuit
    from qiskit.quantum_info import PauliList, Statevector

    angle, circuit, paulis = Parameter("angle"), QuantumCircuit(3), PauliList(["IIZ", "ZXX", "IZI"])
    circuit.ry(2 * angle, 0)
    circuit.crx(angle + 1, 0, 1)
    result = dss_hw.estimate_many(circuit, paulis, params={angle: [0.3, 1]}, shots=30_000, seed=0)
    states = [Statevector(circuit.assign_parameters([value])) for value in (0.3, 1)]
    truth = np.array([[state.expectation_value(p) for p in paulis] for state in states])
    assert (abs(result.values - truth) < 4 * result.stderr).all()


@pytest.mark.parametrize("several", [{"e": {"Z": 1}, "x": "X"}, [{"Z": 1}, {"X": 1}]])
def test_estimate_points_to_estimate_many(several):
    with pytest.raises(dss_hw.InputError, match="estimate_many"):
        dss_hw.estimate("0", several, shots=10)
