import types

import cirq
import cirq_google
import numpy as np
import pytest
from cirq_google.engine import engine_validator, virtual_engine_factory
from google.api_core import exceptions

import dss_hw
from dss_hw.backends import _retries
from tests import plain

STATE = plain.random_circuit(4, 0, moments=2)


@pytest.fixture
def engine():
    """The noiseless virtual engine, which alone applies Engine's limits and serializes."""
    return virtual_engine_factory.create_noiseless_virtual_engine_from_latest_templates()


def test_a_run_through_the_virtual_engine_matches_its_dry_run(engine):
    processor = dss_hw.connect("rainbow", engine=engine)
    options = {"device": processor.device, "sampler": processor.sampler, "shots": 3000, "seed": 0}
    dry, programs = dss_hw.dry_run(STATE, plain.H2, **options), processor.sampler.processor
    assert not programs.list_programs()
    result = dss_hw.estimate(STATE, plain.H2, **options)
    assert abs(result.value - plain.mean(plain.H2, STATE)) < min(result.bound(1 - 1e-6), 0.1)
    assert result.bound() < 0.2
    assert len(programs.list_programs()) == dry.jobs < dry.circuits / 2
    assert (dry.shots, dry.calibration_shots) == (3000, result.dataset.calibration_shots)
    assert dry.device_seconds > 0
    assert "virtual Engine" in result.dataset.source


def test_sweeps_survive_serialization_and_keep_each_setting_apart(engine):
    processor = dss_hw.connect("weber", engine=engine)

    class ThroughProtos(cirq_google.ProcessorSampler):
        def run_batch(self, programs, sweeps, repetitions):
            serializer, v2 = cirq_google.CIRCUIT_SERIALIZER, cirq_google.api.v2
            programs = [serializer.deserialize(serializer.serialize(p)) for p in programs]
            sweeps = [sweep and v2.sweep_from_proto(v2.sweep_to_proto(sweep)) for sweep in sweeps]
            return super().run_batch(programs, sweeps, repetitions)

    a, b = cirq.LineQubit.range(2)
    result = dss_hw.estimate(
        plain.bell_pair(a, b), {"XX": 1, "YY": 2, "ZZ": 4}, device=processor.device, depth=0,
        sampler=ThroughProtos(processor=processor.sampler.processor), hits=np.int64(9),
    )  # fmt: skip
    assert result.terms["value"].tolist() == [1, -1, 1]


def test_the_noisy_virtual_engine_agrees_with_the_built_in_simulator():
    engine = cirq_google.engine.create_default_noisy_quantum_virtual_machine("weber", seed=0)
    processor = dss_hw.connect("weber", engine=engine)
    assert processor.device.calibration == dss_hw.load_device("weber").calibration
    options = {"shots": 4000, "mitigate": False, "seed": 0}
    theirs = dss_hw.estimate(
        "11", ["ZZ"], device=processor.device, sampler=processor.sampler, **options
    )
    ours = dss_hw.estimate("11", ["ZZ"], device="weber", **options)
    assert ours.value < 0.98
    assert theirs.value == pytest.approx(ours.value, abs=6 * ours.stderr)


def test_a_real_processor_is_chosen_by_project_and_configuration(monkeypatch, engine):
    local, asked = engine.get_processor("rainbow"), []

    class FakeEngine:
        def __init__(self, project):
            asked.append(project)

        def get_processor_config(self, *arguments):
            asked.extend(arguments)
            return types.SimpleNamespace(
                effective_device=local.get_device(),
                calibration=local.get_current_calibration(),
                sampler=local.get_sampler,
            )

    monkeypatch.setattr(cirq_google, "Engine", FakeEngine)
    processor = dss_hw.connect("chip", project="lab", config="fast", snapshot="7")
    assert asked == ["lab", "chip", cirq_google.Snapshot("7"), "fast"]
    assert len(processor.device.qubits) == 23
    with pytest.raises(dss_hw.InputError, match="exactly one of project"):
        dss_hw.connect("chip")


def test_jobs_stay_within_engines_limits(engine):
    processor, sizes = dss_hw.connect("rainbow", engine=engine), []

    class Validating(cirq_google.ProcessorSampler):
        def run_batch(self, programs, sweeps, repetitions):
            engine_validator.validate_for_engine(programs, sweeps, repetitions)
            sizes.append(sum(repetitions))
            return cirq.ZerosSampler().run_batch(programs, sweeps, repetitions)

    sampler = Validating(processor=processor.sampler.processor)
    options = {"device": processor.device, "sampler": sampler, "mitigate": False}
    dss_hw.estimate("0", ["Z"], shots=6_000_000, **options)
    assert sum(sizes) == 6_000_000
    flip = cirq.PhasedXZGate(x_exponent=1, z_exponent=0, axis_phase_exponent=0)(cirq.q(0))
    with pytest.raises(dss_hw.InputError, match="10,000 moments"):
        dss_hw.estimate(cirq.Circuit([flip] * 10_000), ["Z"], shots=1, **options)


class Failing(cirq.Sampler):
    def __init__(self, error, times):
        self.error, self.times, self.calls = error, times, 0

    def run_sweep(self, program, params, repetitions):
        self.calls += 1
        if self.calls <= self.times:
            raise self.error
        return cirq.Simulator().run_sweep(program, params, repetitions)


@pytest.mark.parametrize(
    "error",
    [
        exceptions.ResourceExhausted("quota"),
        exceptions.ServiceUnavailable("down"),
        cirq_google.engine.EngineException("quota", code=429),
        RuntimeError("Job failed. SYSTEM_ERROR: oops"),
    ],
)
def test_transient_errors_back_off_a_bounded_number_of_times(monkeypatch, error):
    waits = []
    monkeypatch.setattr(_retries, "time", types.SimpleNamespace(sleep=waits.append))
    assert dss_hw.estimate("1", ["Z"], shots=5, sampler=Failing(error, 3)).value == -1
    assert waits == [2, 8, 30]
    with pytest.raises(dss_hw.RunError, match="failed 6 times"):
        dss_hw.estimate("1", ["Z"], shots=5, sampler=Failing(error, 99))


@pytest.mark.parametrize(
    "error",
    [cirq_google.engine.EngineException("denied", code=403), RuntimeError("INVALID_PROGRAM")],
)
def test_other_errors_stop_at_once(error):
    sampler = Failing(error, 99)
    with pytest.raises(dss_hw.RunError, match=str(error)):
        dss_hw.estimate("1", ["Z"], shots=5, sampler=sampler)
    assert sampler.calls == 1
