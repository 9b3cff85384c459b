"""cirq_google's real client, over a stub of the service."""

import json
import math
import threading
import time
import types

import cirq
import cirq_google
import pytest

import dss_hw
from dss_hw.backends import _retries
from tests import engine_stub, plain
from tests.engine_stub import PAIRS, QUBITS, State

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def service(monkeypatch):
    monkeypatch.setattr(_retries, "time", types.SimpleNamespace(sleep=lambda seconds: None))
    with engine_stub.serving() as service:
        yield service


def one_job(service, **options):
    options = service.options() | {"shots": 10, "mitigate": False} | options
    return dss_hw.estimate("1", ["Z"], **options)


def stall(service, **options):
    service.fates = ["stalls"]
    with pytest.raises(dss_hw.RunError, match="no answer"):
        one_job(service, timeout=1, **options)


def test_a_real_willows_metrics_are_read_from_its_default_run(service):
    errors = service.options()["device"].calibration
    assert service.configs == [
        f"{engine_stub.PROCESSOR}/configAutomationRuns/tuesday/configs/default"
    ]
    assert errors.readout_01 == dict.fromkeys(QUBITS, 0.004)
    assert errors.readout_10 == dict.fromkeys(QUBITS, 0.011)
    assert errors.gate_error == dict.fromkeys(QUBITS, 0.0005)
    assert errors.coupler_error == dict.fromkeys(PAIRS, 0.003)


def test_gaps_leave_out_a_coupler_and_make_a_qubit_the_worst(service):
    gates = {PAIRS[0][::-1]: [0.007], PAIRS[1]: [math.nan], PAIRS[2]: [0.002]}
    service.metrics["cz_inferred_gate_error_pauli"] = gates
    service.metrics["one_error"] |= {(QUBITS[0],): [math.nan], (QUBITS[1],): [0.03]}
    device = service.options()["device"]
    assert set(device.graph.edges) == {PAIRS[0], PAIRS[2]}
    assert device.calibration.coupler_error == {PAIRS[0]: 0.007, PAIRS[2]: 0.002}
    assert device.calibration.readout_10[QUBITS[0]] == 0.03
    assert set(device.without(couplers=PAIRS[:2]).graph.edges) == {PAIRS[2]}


def test_a_run_resumes_on_a_day_when_a_coupler_has_no_figure(service, tmp_path):
    assert one_job(service, out=tmp_path).dataset.shots == 10
    service.metrics["cz_inferred_gate_error_pauli"][PAIRS[1]] = [math.nan]
    assert one_job(service, out=tmp_path, shots=30).dataset.shots == 30


@pytest.mark.parametrize(
    ("name", "field"),
    [("one_error", "readout_10"), ("cz_inferred_gate_error_pauli", "coupler_error")],
)
def test_a_missing_family_is_not_zero_and_those_found_are_named(service, name, field):
    service.metrics["renamed"] = service.metrics.pop(name)
    with pytest.warns(UserWarning, match=f"{name}.*found are: .*renamed"):
        errors = getattr(service.options()["device"].calibration, field)
    assert len(errors) == 4
    assert min(errors.values()) > 0.01


def test_the_noiseless_virtual_willow_stays_perfect():
    engine = cirq_google.engine.create_noiseless_virtual_engine_from_latest_templates()
    errors = dss_hw.connect("willow_pink", engine=engine).device.calibration
    assert list(errors.coupler_error.values()) == [0] * 182


def test_a_mitigated_run_is_batched_and_prints_nothing(service, capsys):
    state, observable = plain.bell_pair(*cirq.LineQubit.range(2)), {"XX": 1, "YY": 2, "ZZ": 4}
    sampler = service.engine.get_processor("willow").get_config().sampler()
    assert (sampler.run_name, sampler.snapshot_id) == ("tuesday", "7")
    options = service.options() | {"sampler": sampler, "shots": 300, "depth": 0, "seed": 0}
    assert dss_hw.estimate(state, observable, **options).value == pytest.approx(3)
    assert len(service.states) == dss_hw.dry_run(state, observable, **options).jobs
    service.options()["sampler"].run(cirq.Circuit(cirq.measure(QUBITS[0], key="m")))
    assert capsys.readouterr().out == ""


def test_a_jobs_id_is_on_disk_before_it_arrives(service, tmp_path):
    seen = []

    def look(job):
        (stored,) = json.loads((tmp_path / "jobs/000-00000.json").read_text())["jobs"].values()
        seen.append(job.name == "projects/{project}/programs/{program}/jobs/{job}".format(**stored))

    service.on_arrival = look
    assert one_job(service, out=tmp_path).value == -1
    assert seen == [True]
    assert not list((tmp_path / "jobs").iterdir())


@pytest.mark.parametrize(
    ("end", "jobs"),
    [(State.SUCCESS, 1), (State.FAILURE, 2), (State.CANCELLED, 2), (State.CANCELLING, 2)],
)
def test_a_resume_collects_the_job_unless_it_came_to_nothing(service, tmp_path, end, jobs):
    stall(service, out=tmp_path)
    assert list(service.states.values()) == [State.RUNNING]
    service.end_stalled(end)
    assert one_job(service, out=tmp_path).value == -1
    assert len(service.states) == jobs


def test_a_job_of_other_circuits_is_cancelled_and_never_collected(service, tmp_path):
    stall(service, out=tmp_path)
    stored = json.loads((path := tmp_path / "jobs/000-00000.json").read_text())
    path.write_text(json.dumps(stored | {"jobs": {"other": stored["jobs"].popitem()[1]}}))
    assert one_job(service, out=tmp_path, timeout=10).value == -1
    assert list(service.states.values()) == [State.CANCELLED, State.SUCCESS]


def test_without_a_folder_a_stalled_job_is_cancelled(service):
    stall(service)
    assert list(service.states.values()) == [State.CANCELLED]


def test_a_job_that_leaves_after_the_timeout_is_cancelled_too(service, monkeypatch):
    stopped, context = threading.Event(), service.engine.context
    serialize = context._serialize_run_context
    monkeypatch.setattr(
        context, "_serialize_run_context", lambda *given: stopped.wait() and serialize(*given)
    )
    stall(service)
    stopped.set()
    deadline = time.monotonic() + 20
    while State.CANCELLED not in list(service.states.values()) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert list(service.states.values()) == [State.CANCELLED]


@pytest.mark.parametrize(("fate", "jobs"), [("disconnects", 1), ("refused", 1), ("fails", 2)])
def test_a_retry_pays_again_only_for_a_job_that_failed(service, fate, jobs):
    service.fates = [fate]
    assert one_job(service, timeout=20).value == -1
    assert len(service.states) == jobs


def test_a_subclass_keeps_its_methods_and_its_equal_jobs_stay_apart(service, tmp_path):
    class Twice(cirq_google.ProcessorSampler):
        calls = 0

        def run_batch(self, *arguments):
            self.calls += 1
            super().run_batch(*arguments)
            return super().run_batch(*arguments)

    sampler = Twice(processor=(processor := service.engine.get_processor("willow")))
    assert one_job(service, sampler=sampler, out=tmp_path).value == -1
    assert (sampler.calls, sampler.processor, len(service.states)) == (1, processor, 2)


def test_a_circuit_over_40_microseconds_is_refused_before_anything_is_sent(service):
    flip = cirq.PhasedXZGate(x_exponent=1, z_exponent=0, axis_phase_exponent=0)(cirq.q(0))
    options = service.options() | {"shots": 10, "mitigate": False}
    for state in (cirq.Circuit([flip] * 1600), cirq.Circuit(cirq.wait(cirq.q(0), micros=40))):
        for call in (dss_hw.estimate, dss_hw.dry_run):
            with pytest.raises(dss_hw.InputError, match=r"last 40\.6 µs.*about 40 µs. Shorten"):
                call(state, ["Z"], **options)
    assert not service.states
    state = cirq.Circuit(flip, cirq.wait(cirq.q(0), micros=39))
    assert dss_hw.estimate(state, ["Z"], **options).value == -1


def test_the_measurements_own_gates_count_toward_the_limit(service):
    options = service.options()
    plan = dss_hw.plan(["XX", "YY", "ZZ"], device=options["device"], shots=9, depth=1, method="dss")
    assert plan.two_qubit_gates
    state = cirq.Circuit(cirq.wait(*cirq.LineQubit.range(2), nanos=39_350))
    with pytest.raises(dss_hw.InputError, match="or lower the measurement depth"):
        dss_hw.run(plan, state, sampler=options["sampler"])
    assert not service.states


def test_a_dry_run_costs_a_circuit_too_wide_to_simulate():
    qubits = cirq.LineQubit.range(40)
    state = cirq.Circuit((cirq.X**0.3).on_each(qubits), map(cirq.CZ, qubits, qubits[1:]))
    cost = dss_hw.dry_run(state, ["Z" * 40], device="willow_pink", shots=1000, effort="fast")
    assert cost.shots == 1000
    assert cost.device_seconds > 1.5
