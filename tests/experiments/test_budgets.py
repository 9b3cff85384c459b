"""Budgets in device time and in precision, on a processor that keeps its own clock."""

import pickle
import re
from pathlib import Path

import cirq
import pytest
from google.api_core import exceptions

import dss_hw
from benchmarks import correlators
from benchmarks.processor import Faults, Processor
from dss_hw.backends import _retries
from tests import plain

STATE = plain.random_circuit(4, 0, moments=2)
WILLOW = {"device": "willow_pink", "seed": 0, "progress": False}


@pytest.mark.parametrize(
    "options",
    [{}, {"mitigate": False}, {"method": "dss"}, {"calibration_shots": 5001}, {"depth": 2}],
    ids=str,
)
def test_a_budget_in_seconds_is_filled_and_kept(options):
    processor, options = Processor(), WILLOW | {"seconds": 20} | options
    dry = dss_hw.dry_run(STATE, plain.H2, **options)
    result = dss_hw.estimate(STATE, plain.H2, sampler=processor.sampler, **options)
    assert 19 < processor.seconds <= 20 + 1e-9
    assert dry.device_seconds == pytest.approx(processor.seconds, rel=0.01)
    assert result.to_dict()["device_seconds"] == result.dataset.device_seconds == dry.device_seconds
    assert (dry.jobs, dry.shots) == (len(processor.jobs), result.dataset.plan.shots)
    assert dry.shots + dry.calibration_shots == processor.shots
    assert "Device time  20 s" in repr(result)
    for printed in repr(dry), repr(result):
        assert f"sent as {dry.circuits:,} circuits" in printed
    plain.assert_near(result, plain.mean(plain.H2, STATE), stderr_below=0.004)


def test_a_simulation_takes_the_shots_that_the_processor_would():
    real = dss_hw.estimate("1100", plain.H2, seconds=10, sampler=Processor().sampler, **WILLOW)
    simulation = dss_hw.estimate("1100", plain.H2, seconds=10, **WILLOW)
    assert simulation.dataset.shots == real.dataset.shots > 50_000


def test_qubits_that_only_route_do_not_break_up_a_batch():
    a, b = cirq.GridQubit(4, 4), cirq.GridQubit(4, 7)
    processor, options = Processor(), WILLOW | {"seconds": 15}
    h = cirq.X(a) * cirq.X(b) + cirq.Z(a) * cirq.Z(b)
    result = dss_hw.estimate(plain.bell_pair(a, b), h, sampler=processor.sampler, **options)
    assert result.value == pytest.approx(2)
    assert 14.5 < processor.seconds <= 15


def test_a_pilot_run_is_paid_from_the_seconds():
    qubits = cirq.LineQubit.range(22)
    pairs = zip(qubits[::2], qubits[1::2], strict=True)
    state = cirq.Circuit([cirq.ry(0.5)(a), cirq.CNOT(a, b)] for a, b in pairs)
    processor, terms = Processor(), ["ZI" + "I" * 20, "XX" + "I" * 20]
    result = dss_hw.estimate(state, terms, seconds=120, sampler=processor.sampler, seed=0).to_dict()
    assert result["pilot_shots"]
    assert 118 < processor.seconds <= 120
    assert result["device_seconds"] == pytest.approx(processor.seconds, rel=0.01)


@pytest.mark.parametrize("terms", [["ZIII"], plain.H2, dss_hw.hubbard_chain(2).squared()])
@pytest.mark.parametrize("extrapolate", [False, True])
def test_too_little_time_is_refused_with_the_least_that_does(terms, extrapolate, tmp_path):
    processor = Processor()
    options = WILLOW | {"sampler": processor.sampler, "out": tmp_path, "extrapolate": extrapolate}
    with pytest.raises(dss_hw.InputError, match="too little device time") as refusal:
        dss_hw.estimate(STATE, terms, seconds=1, **options)
    assert str(pickle.loads(pickle.dumps(refusal.value))) == str(refusal.value)
    least = int(re.search(r"seconds=(\d+) or more", str(refusal.value))[1])
    with pytest.raises(dss_hw.InputError, match=f"seconds={least} or more"):
        dss_hw.estimate(STATE, terms, seconds=least / 2, **options)
    assert not processor.jobs
    assert not dss_hw.estimate(STATE, terms, seconds=least, **options).unmeasured
    assert processor.seconds <= least


def test_four_times_the_least_time_is_not_refused_for_rounding():
    """The smallest plan of this sweep takes 71 s, and 302 s if it is simply scaled up to 300."""
    circuit, labels = (
        correlators.brickwork(cirq.LineQubit.range(12)),
        correlators.correlators("XYZ"),
    )
    cost = dss_hw.dry_run(circuit, labels, params=correlators.SWEEP, seconds=300, **WILLOW)
    assert 290 < cost.device_seconds <= 300


def test_more_seconds_add_to_a_run(tmp_path):
    processor = Processor(Faults.like("willow_pink"))
    options = WILLOW | {"sampler": processor.sampler, "out": tmp_path}
    first, same, more = (
        dss_hw.estimate("1100", plain.H2, seconds=s, **options) for s in (10, 10, 40)
    )
    assert same.value == first.value
    assert 39.6 < processor.seconds <= 40
    assert more.stderr < 0.6 * first.stderr
    assert dss_hw.analyze(dss_hw.Dataset.load(tmp_path)).to_dict() == more.to_dict()
    with pytest.raises(dss_hw.InputError, match=r"has had 40 s already.*seconds=4\d or more"):
        dss_hw.estimate("1100", plain.H2, seconds=41, **options)


@pytest.mark.parametrize("shots", [1, 77, 20_000, 123_457])
@pytest.mark.parametrize("mitigate", [True, False])
def test_a_budget_of_shots_is_taken_exactly_in_few_jobs(shots, mitigate):
    processor = Processor()
    options = WILLOW | {"sampler": processor.sampler, "mitigate": mitigate}
    data = dss_hw.estimate(STATE, plain.H2, shots=shots, **options).dataset
    assert data.shots == shots == processor.shots - data.calibration_shots
    assert [len(bits) for bits in data.bits()] == [setting.shots for setting in data.plan.settings]
    assert len(processor.jobs) <= 5


def test_a_plan_made_without_a_clock_keeps_its_shots_on_a_processor():
    plan, processor = dss_hw.plan(dss_hw.hubbard_chain(3).squared(), shots=3000), Processor()
    data = dss_hw.run(plan, "100110", sampler=processor.sampler)
    assert [len(bits) for bits in data.bits()] == [setting.shots for setting in plan.settings]
    assert data.device_seconds == pytest.approx(processor.seconds)


@pytest.mark.parametrize("budget", [{"hits": 25}, {"precision": 0.01}], ids=str)
def test_the_other_budgets_go_as_one_batch_too(budget):
    dry = dss_hw.dry_run(
        STATE, dss_hw.hubbard_chain(2).squared(), mitigate=False, **WILLOW, **budget
    )
    assert dry.jobs == 1 or dry.device_seconds > 50 * dry.jobs


def test_slower_loading_buys_fewer_circuits(tmp_path):
    counts = []
    for loading in (0.05, 1):
        path = tmp_path / f"{loading}.toml"
        path.write_text(
            f"circuit_seconds = {loading}\n" + (plain.ROOT / "devices/lab_chip.toml").read_text()
        )
        counts.append(dss_hw.dry_run(STATE, plain.H2, device=path, seconds=300).circuits)
    assert counts[0] > 3 * counts[1]


def test_calibration_gets_more_where_the_result_rests_on_it():
    plus = cirq.Circuit(cirq.H(cirq.q(0)))
    pinned, free = (dss_hw.dry_run(s, ["Z"], seconds=100, **WILLOW) for s in ("0", plus))
    assert pinned.calibration_shots > 5 * free.calibration_shots


def test_a_retry_repeats_only_the_job_that_failed(monkeypatch, tmp_path):
    class Flaky(Processor):
        calls = 0

        async def run_sweep_async(self, *arguments, **options):
            self.calls += 1
            if self.calls == 2:
                assert len(list(tmp_path.glob("chunks/*.npz"))) == 1
                raise exceptions.ServiceUnavailable("down")
            return await super().run_sweep_async(*arguments, **options)

    monkeypatch.setattr(_retries, "RETRY_DELAYS", (0,))
    processor = Flaky()
    dss_hw.estimate("0", ["Z"], seconds=130, sampler=processor.sampler, out=tmp_path, **WILLOW)
    assert (processor.calls, len(processor.jobs)) == (3, 2)
    assert processor.seconds <= 130


@pytest.mark.parametrize("measure", [dss_hw.estimate, dss_hw.verify])
def test_precision_is_met_where_the_plan_was_too_hopeful(measure, tmp_path):
    processor = Processor(Faults(misread=lambda _: (0.05, 0.15)))
    options = WILLOW | {"precision": 0.01, "sampler": processor.sampler, "out": tmp_path}
    result = measure("1100", plain.H2, **options)
    assert 0.005 < getattr(result, "variance", result).stderr <= 0.01
    assert result.dataset.shots > 2 * result.dataset.plan.shots
    assert measure("1100", plain.H2, **options).dataset.shots == result.dataset.shots


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seconds": 10, "shots": 5}, "not shots and seconds"),
        ({"seconds": -1}, "above 0"),
        ({"seconds": "60"}, "finite number"),
        ({"seconds": 1e12}, "limited to"),
        ({"seconds": 10, "max_shots": 10**6}, "would overrun"),
    ],
)
def test_bad_budgets_are_refused(options, message):
    with pytest.raises(dss_hw.InputError, match=message):
        dss_hw.verify("0", ["Z"], **options)


def test_seconds_on_the_command_line_and_over_a_protocols_sweep(cli):
    assert cli("init")[0] == 0
    output = cli("estimate", "protocols/h2.txt", "--state", "1100", "--seconds", 5, "--json")[1]
    assert 4.9 < output["device_seconds"] <= 5
    (cost,) = cli("run", "protocols/molecule_energy.toml", "--dry-run", "--json")[1]["experiments"]
    budget = re.search(
        r"^seconds = (\d+)", (plain.ROOT / "protocols/molecule_energy.toml").read_text(), re.M
    )
    assert cost["device_seconds"] == pytest.approx(int(budget[1]), rel=0.01)


def test_a_sweep_with_too_little_time_names_the_least_for_all_its_points(cli):
    assert cli("init")[0] == 0
    path = Path("protocols/molecule_energy.toml")
    text = re.sub(r"seconds = \d+", "seconds = LEAST", path.read_text())
    path.write_text(text.replace("LEAST", "5"))
    status, _, error = cli("run", path, "--dry-run")
    assert status == 2
    path.write_text(text.replace("LEAST", re.search(r"seconds=(\d+)", error)[1]))
    assert cli("run", path, "--dry-run")[0] == 0
