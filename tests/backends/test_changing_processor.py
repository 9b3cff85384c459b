"""A processor whose parts, configuration and speed are not what they were, over the stub."""

import json
import threading

import cirq
import numpy as np
import pytest

import dss_hw
from dss_hw.backends._backend import Sampled
from dss_hw.backends._engine import PackedCircuits
from dss_hw.devices._costs import Clock, JobTime, Rates, fitted_rates
from dss_hw.running._jobs import JobTaker
from tests import engine_stub, plain
from tests.engine_stub import PAIRS, QUBITS

BELL, TERMS = plain.bell_pair(*cirq.LineQubit.range(2)), {"XX": 1, "YY": 2, "ZZ": 4}
CHECK = '[[experiment]]\nname = "c"\nkind = "device"\nshots = 400\nmetrics = ["t1", "gate_error"]\n'


@pytest.fixture
def service():
    with engine_stub.serving() as service:
        yield service


def bell(service, **options):
    return dss_hw.estimate(BELL, TERMS, depth=0, **service.options() | options)


def test_a_run_resumes_when_a_qubit_that_it_does_not_use_is_switched_off(service, tmp_path):
    used = bell(service, shots=30, mitigate=False, out=tmp_path).dataset.plan.qubits
    service.off = tuple(set(QUBITS) - set(used))[:1]
    resumed = bell(service, shots=90, mitigate=False, out=tmp_path)
    assert (resumed.value, resumed.dataset.shots) == (3, 90)


@pytest.mark.parametrize("part", ["qubit", "gate on"])
def test_a_run_that_has_lost_a_part_stops_and_names_it(service, tmp_path, part):
    options = {"shots": 30, "mitigate": False, "out": tmp_path}
    plan, sent = bell(service, **options).dataset.plan, len(service.states)
    if part == "qubit":
        service.off = plan.qubits[:1]
    else:
        del service.metrics["cz_inferred_gate_error_pauli"][tuple(sorted(plan.qubits))]
    with pytest.raises(dss_hw.InputError, match=rf"uses the {part} q\(.*does not offer today"):
        bell(service, **options | {"shots": 90})
    with pytest.raises(dss_hw.InputError, match=f"uses the {part}"):
        dss_hw.run(plan, BELL, sampler=service.options()["sampler"])
    assert bell(service, **options).dataset.shots == 30
    assert len(service.states) == sent


def test_the_configuration_is_the_processors_own_unless_one_is_named(service):
    service.default = "grid_b"
    for options in ({}, {"snapshot": "3"}, {"config": "default"}):
        dss_hw.connect("willow", engine=service.engine, **options)
    assert [name.split("/", 4)[4] for name in service.configs] == [
        "configAutomationRuns/tuesday/configs/grid_b",
        "configSnapshots/3/configs/grid_b",
        "configAutomationRuns/tuesday/configs/default",
    ]


def test_each_round_records_its_configuration_and_a_change_is_noted(service, tmp_path):
    assert not bell(service, shots=30, mitigate=False, out=tmp_path).notes
    service.snapshot = "8"
    (note,) = bell(service, shots=90, mitigate=False, out=tmp_path).notes
    assert "default at snapshot 7, then default at snapshot 8" in note
    rounds = json.loads((tmp_path / "run.json").read_text())["rounds"]
    assert [one["configurations"] for one in rounds] == [
        [{"config": "default", "snapshot": snapshot}] for snapshot in "78"
    ]


@pytest.mark.parametrize(
    "rates", [(4.5, 0.1, 2e-3), (0.2, 0.5, 3e-4), (0.5, 0.01, 1e-3), (3, 0.05, 2e-4)]
)
def test_seconds_hold_by_the_processors_clock(service, tmp_path, rates):
    service.rates = rates
    result = bell(service, seconds=100, out=tmp_path)
    spent = sum(service.seconds.values())
    assert 85 < spent <= 100
    assert result.value == pytest.approx(3)
    assert result.to_dict()["measured_seconds"] == pytest.approx(spent, abs=1e-3)
    assert f"{spent:.0f} s by the processor's clock, and" in repr(result)
    assert "times as long as the cost model" in " ".join(result.notes)
    assert bell(service, seconds=100, out=tmp_path).to_dict() == result.to_dict()


def test_without_times_from_engine_seconds_hold_by_the_model(service):
    fields = bell(service, seconds=15).to_dict()
    assert 14.4 < fields["device_seconds"] <= 15
    assert "measured_seconds" not in fields


def test_a_store_plans_with_the_rates_that_its_night_measured(service, tmp_path):
    service.rates = 0.7, 0.4, 3e-3
    (tmp_path / "check.toml").write_text(CHECK)
    night = dss_hw.nightly(tmp_path / "check.toml", tmp_path / "store", **service.options())
    assert f"{sum(service.seconds.values()):.0f} s by the processor's clock" in repr(night)
    processor = dss_hw.connect(tmp_path / "store", engine=service.engine)
    options = {"device": processor.device, "sampler": processor.sampler, "shots": 2000}
    cost = dss_hw.dry_run(BELL, TERMS, depth=0, **options)
    measured = bell(service, **options).to_dict()["measured_seconds"]
    assert cost.device_seconds == pytest.approx(measured, rel=0.1)


@pytest.mark.parametrize("seed", range(5))
def test_rates_are_fitted_from_unlike_jobs(seed):
    rng, model = np.random.default_rng(seed), Clock(Rates(), 50)
    true = np.array([1.5, 1, 1e-3]) * 10 ** rng.uniform(-1, 0.5, 3)
    sizes = [(2, 20_000), (5, 500), (60, 6000), (20, 100_000), (1, 100)]
    times = [JobTime(*size, true @ [1, *size]) for size in sizes]
    assert list(fitted_rates(times, model).to_dict().values()) == pytest.approx(true, rel=0.05)


def test_the_next_job_is_built_while_one_runs_and_a_failure_to_build_loses_nothing():
    is_built, written = [threading.Event() for _ in range(3)], []

    class Job:
        def __init__(self, number):
            self.number, self.write = number, written.append

        read = resume = staticmethod(lambda *_: None)

        def built(self):
            is_built[self.number].set()
            if self.number == 2:
                raise dss_hw.InputError("unbuildable")
            return lambda: Sampled((self.number, is_built[self.number + 1].wait(20)))

    with pytest.raises(dss_hw.InputError, match="unbuildable"):
        JobTaker(progress=False).take(list(map(Job, range(3))), "")
    assert [job.outcomes for job in written] == [(0, True), (1, True)]


def test_circuits_that_were_packed_ahead_are_not_serialized_again(service, monkeypatch):
    serializer, calls = service.engine.context.serializer, []
    serialize = serializer.serialize_multi_program
    monkeypatch.setattr(
        serializer, "serialize_multi_program", lambda own: calls.append(own) or serialize(own)
    )
    assert bell(service, shots=300).value == pytest.approx(3)
    assert 0 < len(calls) <= len(service.states)
    ours, other = ([cirq.Circuit(cirq.CZ(*pair))] * 2 for pair in PAIRS[:2])
    assert PackedCircuits(serializer, ours).serialize_multi_program(other) == serialize(other)
