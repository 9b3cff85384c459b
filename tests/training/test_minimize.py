import json
import logging
import re

import cirq
import cirq_google
import numpy as np
import pytest
import sympy
from cirq_google.engine import runtime_estimator

import dss_hw
from dss_hw.training._ansatz import Ansatz
from tests import engine_stub

A, B = cirq.LineQubit.range(2)
S, T = sympy.symbols("s t")
H = -cirq.Z(A) * cirq.Z(B) - 0.5 * cirq.X(A) - 0.5 * cirq.X(B) + 3
LOWEST = 3 - np.sqrt(2)
# Each symbol turns more than one gate, and together they reach the ground state.
CIRCUIT = cirq.Circuit(cirq.H.on_each(A, B), cirq.ZZ(A, B) ** S, cirq.rx(T).on_each(A, B))
QUICK = {"start": {"s": 0.1, T: 0.3}, "seconds": 20, "seed": 1, "effort": "fast", "depth": 0}


def exact(circuit, h=H):
    vector = circuit.final_state_vector(dtype=complex)
    places = {qubit: i for i, qubit in enumerate(sorted(circuit.all_qubits()))}
    return h.expectation_from_state_vector(vector, places).real


class Metered(cirq.Sampler):
    """Noiseless, and keeps Google's clock. It dies instead of running job `fatal`."""

    def __init__(self, fatal=None):
        self.seconds, self.jobs, self._fatal = 0.0, 0, fatal
        self._simulator = cirq.Simulator(seed=0)

    def run_sweep(self, program, params, repetitions=1):
        return self._simulator.run_sweep(program, params, repetitions)

    def run_batch(self, programs, params_list=None, repetitions=1):
        if self.jobs == self._fatal:
            raise KeyboardInterrupt
        (shots,), self.jobs = set(repetitions), self.jobs + 1
        self.seconds += runtime_estimator.estimate_run_batch_time(programs, params_list, shots)
        return self._simulator.run_batch(programs, params_list, repetitions)


@pytest.fixture(scope="module")
def noisy():
    return dss_hw.minimize(CIRCUIT, H, device="willow_pink", **QUICK | {"seconds": 30})


def test_it_finds_the_minimum_on_a_noisy_device(noisy):
    assert exact(cirq.resolve_parameters(CIRCUIT, QUICK["start"])) > LOWEST + 0.2
    assert exact(noisy.circuit) == pytest.approx(LOWEST, abs=0.003)
    assert exact(cirq.resolve_parameters(CIRCUIT, noisy.params)) == pytest.approx(
        exact(noisy.circuit)
    )
    assert noisy.estimate.value == pytest.approx(LOWEST, abs=0.06)
    assert noisy.converged


def test_the_result_shows_its_history(noisy):
    history = noisy.history
    assert list(history) == ["device_seconds", "energy", "stderr", "s", "t"]
    assert history.iloc[0][["s", "t"]].tolist() == [0.1, 0.3]
    assert history.iloc[-1][["s", "t"]].to_dict() == noisy.params
    assert history["device_seconds"].is_monotonic_increasing
    assert history["energy"].iloc[-1] == pytest.approx(noisy.estimate.value, abs=0.04)
    assert json.loads(json.dumps(noisy.to_dict()))["params"] == noisy.params
    assert noisy.plot().lines[0].get_ydata().tolist() == history["energy"].tolist()
    assert re.search("Converged +yes", repr(noisy))


def test_it_keeps_its_time_by_googles_own_clock():
    sampler = Metered()
    result = dss_hw.minimize(CIRCUIT, H, device="willow_pink", sampler=sampler, **QUICK)
    assert 18 < sampler.seconds <= 20.05
    assert result.to_dict()["device_seconds"] == pytest.approx(sampler.seconds, rel=0.01)


def test_an_interruption_loses_nothing_and_more_seconds_go_on(tmp_path):
    def train(sampler, **changes):
        options = QUICK | {"out": tmp_path, "mitigate": True} | changes
        return dss_hw.minimize(CIRCUIT, H, sampler=sampler, **options)

    with pytest.raises(KeyboardInterrupt):
        train(first := Metered(fatal=2))
    with pytest.raises(dss_hw.InputError, match="too little device time, as the training has had"):
        train(second := Metered(), seconds=5)
    result = train(second)
    assert 18 < first.seconds + second.seconds <= 20.05
    assert train(Metered(fatal=0)).to_dict() == result.to_dict()
    with pytest.raises(dss_hw.InputError, match=r"has had 1\d s already"):
        train(Metered(fatal=0), seconds=20.3)
    longer = train(third := Metered(), seconds=35)
    assert 12 < third.seconds <= 35.05 - first.seconds - second.seconds
    assert longer.history[: len(result.history) - 1].equals(result.history[:-1])
    assert longer.estimate.dataset.seed != result.estimate.dataset.seed
    for what, change in {"start": {"s": 0, "t": 0.3}, "seed": 2, "extrapolate": True}.items():
        with pytest.raises(dss_hw.InputError, match=f"another training: its .*{what[:8]}"):
            train(Metered(), **{what: change})


def test_a_lost_job_is_taken_again_as_it_was(tmp_path):
    result = dss_hw.minimize(CIRCUIT, H, **QUICK)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("dss_hw.training._trainer.Trainer.end", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            dss_hw.minimize(CIRCUIT, H, out=tmp_path, **QUICK)
    max((tmp_path / "chunks").iterdir()).unlink()
    assert dss_hw.minimize(CIRCUIT, H, out=tmp_path, **QUICK).to_dict() == result.to_dict()


def test_on_engine_the_budget_holds_by_the_processors_clock(tmp_path):
    with engine_stub.serving() as service:
        service.rates = 4, 0.2, 1e-4  # The cost model expects well under half of that.
        options = QUICK | service.options() | {"seconds": 150, "out": tmp_path}
        service.fates = ["succeeds", "stalls"]
        with pytest.raises(dss_hw.RunError, match="no answer"):
            dss_hw.minimize(CIRCUIT, H, timeout=3, **options)
        service.end_stalled(engine_stub.State.SUCCESS)
        result = dss_hw.minimize(CIRCUIT, H, **options)
    assert 135 < sum(service.seconds.values()) < 160
    assert result.to_dict()["measured_seconds"] == pytest.approx(
        sum(service.seconds.values()), abs=8
    )
    assert exact(result.circuit) == pytest.approx(LOWEST, abs=0.005)


def test_the_time_that_a_refusal_names_will_do(tmp_path):
    options = QUICK | {"device": "willow_pink", "extrapolate": True, "out": tmp_path}
    with pytest.raises(dss_hw.InputError, match="too little device time") as refusal:
        dss_hw.minimize(CIRCUIT, H, **options | {"seconds": 3})
    least = float(re.search(r"seconds=(\d+)", str(refusal.value))[1])
    result = dss_hw.minimize(CIRCUIT, H, **options | {"seconds": least}).to_dict()
    assert result["device_seconds"] <= least
    assert result["estimate"]["extrapolated"]


def test_a_training_that_is_cut_short_says_so():
    qubits, angles = cirq.LineQubit.range(4), sympy.symbols("x:16")
    turns = [cirq.ry(x).on(qubit) for x, qubit in zip(angles, qubits * 4, strict=True)]
    links = list(map(cirq.CZ, qubits, qubits[1:]))
    circuit = cirq.Circuit([turns[i : i + 4], links] for i in range(0, 16, 4))
    h = -sum(map(cirq.X, qubits))
    result = dss_hw.minimize(
        circuit, h, **QUICK | {"start": dict.fromkeys(angles, 0), "seconds": 14}
    )
    assert exact(result.circuit, h) > -3.9
    assert not result.converged


def test_progress_names_the_energy(caplog):
    with caplog.at_level(logging.INFO, "dss_hw"), pytest.MonkeyPatch.context() as patch:
        clock = iter(range(0, 10**6, 2))
        patch.setattr("dss_hw._progress.time", type("", (), {"monotonic": lambda: next(clock)}))
        dss_hw.minimize(CIRCUIT, H, **QUICK)
    assert re.search(r"Training, at energy 1\.\d+ ± ", caplog.text)


def test_qiskit_circuits_train_too():
    qiskit = pytest.importorskip("qiskit")
    angles, circuit = qiskit.circuit.ParameterVector("θ", 2), qiskit.QuantumCircuit(2)
    circuit.ry(angles[0], 0)
    circuit.ry(2 * angles[1], 1)
    h = qiskit.quantum_info.SparsePauliOp(["IX", "XI"], [-1, 1])
    result = dss_hw.minimize(circuit, h, **QUICK | {"start": {angles: [0.5, -0.2]}})
    assert result.params == pytest.approx({"θ[0]": np.pi / 2, "θ[1]": -np.pi / 4}, abs=0.06)


def test_symbols_are_scaled_by_what_they_turn():
    wait = cirq.wait(A, nanos=sympy.Symbol("w"))
    circuit = cirq.Circuit(cirq.rx(S / 1000).on_each(A, B), [cirq.X(A) ** T] * 4, wait)
    ansatz = Ansatz.of(circuit, {"s": 0, "t": 0, "w": 10})
    assert ansatz.position({"s": 1, "t": 1}) == pytest.approx([0.001, 2 * np.pi], rel=0.01)
    assert ansatz.point(np.ones(2))["w"] == 10
    assert Ansatz.of(cirq.Circuit(cirq.rx(S * T).on(A)), {S: 0, T: 0}).size == 2


def test_other_native_gates_are_not_doubled_by_twirling():
    sampler = Metered()
    counts, run = [], sampler.run_batch

    def counting(programs, *rest):
        counts.extend(
            sum(op.gate == cirq_google.SYC for op in p.all_operations()) for p in programs
        )
        return run(programs, *rest)

    sampler.run_batch = counting
    device = dss_hw.load_device("rainbow", gate="sycamore")
    result = dss_hw.minimize(CIRCUIT, H, device=device, sampler=sampler, **QUICK)
    assert max(counts) == result.to_dict()["estimate"]["preparation"]["two_qubit_gates"]


def test_hubbard_angles_may_be_symbols():
    state = dss_hw.hubbard_state(4, angles=[[S, 2 * T, sympy.pi / 8]])
    filled = cirq.resolve_parameters(state.circuit, {"s": -0.7, "t": 0.1})
    plain = dss_hw.hubbard_state(4, angles=[[-0.7, 0.2, np.pi / 8]])
    assert state.energy is None
    assert filled.final_state_vector() == pytest.approx(
        plain.circuit.final_state_vector(), abs=1e-5
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"start": {"s": 0}}, "start has no value for t"),
        ({"start": [0, 1]}, "names no symbols"),
        ({"start": {"s": [0, 1], "t": 0}}, "from one point"),
        ({"start": {"s": float("nan"), "t": 0}}, "real number"),
        ({"circuit": cirq.Circuit(cirq.X(A), cirq.X(B))}, "no symbols to train"),
        ({"circuit": "01"}, "Only a circuit"),
        ({"observable": {"II": 2}}, "constant"),
        ({"observable": [H, H]}, "Only one observable"),
        ({"seconds": -1}, "above 0"),
        ({"seconds": None}, "Give seconds"),
        ({"shots": 100}, "no option 'shots'"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(dss_hw.InputError, match=message):
        dss_hw.minimize(**{"circuit": CIRCUIT, "observable": H} | QUICK | changes)
