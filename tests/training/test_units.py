"""Training whatever a symbol's units or its angle's form, and verdicts that are earned."""

import cirq
import numpy as np
import pytest
import sympy
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import dss_hw
from dss_hw.training._ansatz import Ansatz

A, B = cirq.LineQubit.range(2)
S, T, U, V = sympy.symbols("s t u v")
QUICK = {"seconds": 30, "seed": 1, "effort": "fast", "depth": 0, "progress": False}


def trained(angle, start, **options):
    """The energy is cos(angle) + cos(s)."""
    circuit = cirq.Circuit(cirq.ry(angle)(A), cirq.ry(S)(B))
    return dss_hw.minimize(circuit, {"ZI": 1, "IZ": 1}, start=start | {S: 1}, **QUICK | options)


def notes_of(result):
    return " ".join(result.estimate.notes)


@settings(phases=[Phase.generate], max_examples=12, deadline=None, derandomize=True)
@given(
    st.sampled_from([T, sympy.exp(T), 1 / (T + 2), sympy.sin(T), T**2, T * U]),
    st.floats(-24, 24),
    st.sampled_from([0, 1, -300, 1e6]),
    st.sampled_from([0, 0.4]),
)
def test_a_position_means_the_same_angle_in_any_units(angle, exponent, offset, start):
    def angles(unit, offset):
        with sympy.evaluate(False):
            scaled = angle.xreplace({T: T * (1 / unit) - offset})
        circuit = cirq.Circuit(cirq.ry(scaled)(A), cirq.rx(U)(B))
        ansatz = Ansatz.of(circuit, {"t": (start + offset) * unit, "u": 0.2})
        points = [ansatz.point(np.full(2, position)) for position in (-1, -0.3, 0.5, 1)]
        return [float(scaled.subs(point)) for point in points]

    assert angles(10**exponent, offset) == pytest.approx(angles(1, 0), abs=0.1)


@pytest.mark.parametrize(("unit", "offset"), [(1e-7, 0), (1e6, 5e12), (1e-24, 1e-21)])
def test_the_result_does_not_depend_on_units_or_offset(unit, offset):
    result = trained((T - offset) / unit, {T: offset + 0.6 * unit})
    assert (result.params["t"] - offset) / unit == pytest.approx(np.pi, abs=0.05)
    assert result.converged
    printed = float(repr(result).partition("t=")[2].partition(",")[0])
    assert (printed - offset) / unit == pytest.approx(np.pi, abs=0.05)


@pytest.mark.parametrize(
    ("angle", "start"),
    [
        (sympy.exp(T), {T: -20}),
        (1e-7 / T, {T: 2e-7}),
        (1e12 * T * U, {T: 0, U: 0}),
        (T * (U - V), {T: 1, U: 0.1, V: 0.1}),
        (sympy.sqrt(U - V), {U: 1, V: 0.9}),
        (sympy.tanh(U) + T * sympy.Max(0, U - 1), {U: 0.1, T: 0.3}),
    ],
)
def test_angles_that_are_not_linear_reach_the_minimum(angle, start):
    result = trained(angle, start)
    assert np.cos(float(angle.subs(result.params))) < -0.98
    assert "Not trained" not in notes_of(result)


@pytest.mark.parametrize(("start", "is_noted"), [(np.pi, True), (2, False)])
def test_a_gain_that_noise_explains_is_noted(start, is_noted):
    circuit, h = cirq.Circuit(cirq.ry(T)(A), cirq.ry(S)(B)), {"ZI": 1, "IZ": 1}
    result = dss_hw.minimize(circuit, h, start={T: start, S: np.pi}, **QUICK)
    assert ("The start may be as good" in notes_of(result)) == is_noted


def test_symbols_without_effect_are_named():
    circuit = cirq.Circuit(cirq.ry(T)(A), cirq.rz(U)(A), cirq.wait(A, nanos=V))
    result = dss_hw.minimize(circuit, {"Z": 1}, start={T: 2, U: 0, V: 10}, **QUICK)
    assert result.converged
    assert "any effect on the energy: u, v." in repr(result)


@pytest.mark.parametrize(
    ("angle", "start", "reason"),
    [(1 / T, 1e4, "hardly depend on t"), (sympy.asin(T), 0.5, "with t at the edge")],
)
def test_an_angle_that_goes_no_further_is_no_minimum(angle, start, reason):
    result = trained(angle, {T: start})
    assert result.params["s"] == pytest.approx(np.pi, abs=0.05)
    assert not result.converged
    assert reason in notes_of(result)


def test_a_plateau_is_no_minimum():
    circuit = cirq.Circuit(cirq.ry(T)(A), cirq.I(B))
    result = dss_hw.minimize(circuit, {"ZX": 1}, start={T: 0.5}, **QUICK)
    assert not result.converged
    assert "plateau" in notes_of(result)


class Unsteady(cirq.Sampler):
    """Noiseless, but flips all bits of those circuits for which `is_flipped(job)` says so."""

    def __init__(self, is_flipped):
        self.jobs, self._is_flipped, self._simulator = 0, is_flipped, cirq.Simulator(seed=0)

    def run_sweep(self, program, params, repetitions=1):
        if self._is_flipped(self.jobs):
            program = program[:-1] + cirq.X.on_each(program.all_qubits()) + program[-1:]
        return self._simulator.run_sweep(program, params, repetitions)

    def run_batch(self, programs, params_list=None, repetitions=1):
        self.jobs += 1
        return super().run_batch(programs, params_list, repetitions)


def test_a_lost_fit_has_not_converged():
    rng = np.random.default_rng(0)
    result = trained(
        T, {T: 2}, sampler=Unsteady(lambda _: rng.random() < 0.5), mitigate=False, seconds=18
    )
    assert not result.converged
    assert "fit is lost" in notes_of(result)


def test_a_fit_that_the_estimate_contradicts_has_not_converged():
    steady = Unsteady(lambda _: False)
    assert trained(T, {T: 2}, sampler=steady, mitigate=False, seconds=18).converged
    result = trained(
        T, {T: 2}, sampler=Unsteady(lambda job: job == steady.jobs), mitigate=False, seconds=18
    )
    assert not result.converged
    assert "but the final estimate measured 2" in notes_of(result)


def test_a_start_in_another_order_goes_on_alike(tmp_path):
    def train(folder, seconds, start):
        circuit = cirq.Circuit(cirq.ry(sympy.exp(T))(A), cirq.ry(S)(B))
        options = QUICK | {"seconds": seconds, "out": tmp_path / folder}
        return dss_hw.minimize(circuit, {"ZI": 1, "IZ": 1}, start=start, **options).params

    start = {T: 0.4, S: 0.3}
    assert train("a", 14, start) == train("b", 14, start)
    assert train("a", 24, start) == train("b", 24, {S: 0.3, T: 0.4})


def test_qiskits_angles_keep_within_their_domain():
    qiskit = pytest.importorskip("qiskit")
    circuit, z = qiskit.QuantumCircuit(1), qiskit.quantum_info.Pauli("Z")
    circuit.ry(2 * qiskit.circuit.Parameter("amplitude").arcsin(), 0)
    assert dss_hw.minimize(circuit, z, start=[0.5], **QUICK).estimate.value < -0.99
    with pytest.raises(dss_hw.InputError, match="amplitude=2"):
        dss_hw.minimize(circuit, z, start=[2], **QUICK)
    with pytest.raises(dss_hw.InputError, match="amplitude=2"):
        dss_hw.estimate_many(circuit, [z], params=[[0.5], [2]], shots=100)
