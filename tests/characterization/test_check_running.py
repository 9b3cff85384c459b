"""The device check's keys, back ends, limits and resuming."""

import datetime
import json
import shutil
import types

import cirq
import cirq_aqt
import cirq_google
import cirq_ionq
import numpy as np
import pytest
from cirq_google.engine import engine_validator, runtime_estimator, virtual_engine_factory

import dss_hw
from dss_hw import InputError
from dss_hw.backends import _retries
from dss_hw.characterization._check import CheckPlan
from dss_hw.characterization._trial_runner import TrialRunner
from dss_hw.devices._durations import Durations
from dss_hw.running._options import RunOptions
from tests import engine_stub, plain
from tests.characterization.checking import assert_found, check, counts, figures, protocol

CHIP = plain.ROOT / "devices" / "lab_chip.toml"
STORED = plain.ROOT / "tests" / "promises" / "stored"


def test_fewer_metrics_cost_less_and_give_the_same_figures(cli, tmp_path):
    def cost(metrics):
        path = protocol(tmp_path, metrics=metrics)
        return cli("run", path, "--device", CHIP, "--dry-run", "--json")[1]["experiments"][0]

    whole, few = check(CHIP), check(CHIP, metrics=["T1", "coupler_error"])
    assert counts(few) == {"t1": 6, "coupler_error": 7}
    assert figures(few).items() < figures(whole).items()
    assert "{shots:,} shots; {device_seconds:.0f} s".format(**cost(None)) in whole["message"]
    assert cost("t1")["device_seconds"] < cost(None)["device_seconds"] / 8


@pytest.mark.parametrize(
    ("metrics", "device", "complaint"),
    [
        (["t3"], "line:2", r"metrics.*'t3'.*'t1'"),
        ([], "line:2", "at least 1"),
        (["coupler_error"], "line:1", "line:1 has no couplers. Take it out"),
        (["t2"], cirq_aqt.aqt_device.get_aqt_device(2)[0], "has no wait gate"),
    ],
)
def test_metrics_that_cannot_be_had_are_refused(metrics, device, complaint):
    with pytest.raises(InputError, match=complaint):
        check(device, metrics=metrics)


def test_only_a_device_check_takes_metrics(tmp_path):
    path = protocol(tmp_path, metrics=["t1"])
    path.write_text(path.read_text().replace('kind = "device"', 'state = "1"\nobservable = "z"'))
    with pytest.raises(InputError, match="metrics does not go with"):
        dss_hw.run_protocol(path)


def test_the_virtual_engine_takes_every_circuit_at_the_expected_cost(cli, tmp_path):
    engine = virtual_engine_factory.create_noiseless_virtual_engine_from_latest_templates()
    processor, seconds = dss_hw.connect("weber", engine=engine, gate="sycamore"), []

    class Timed(cirq_google.ProcessorSampler):
        def run_batch(self, programs, sweeps, repetitions):
            assert max(map(Durations().of, programs)) < 40_000
            seconds.append(
                runtime_estimator.estimate_run_batch_time(programs, sweeps, repetitions[0])
            )
            return super().run_batch(programs, sweeps, repetitions)

    kept = {cirq.q(4, 4), cirq.q(4, 5)}
    device = processor.device.without(qubits=set(processor.device.qubits) - kept)
    sampler = Timed(processor=processor.sampler.processor)
    outcome = check(device, 1000, ["t1", "t2", "coupler_phase"], sampler=sampler)
    assert_found(figures(outcome)["coupler_phase", "q(4,4)-q(4,5)"], 0, within=0.01)
    assert "no clear fit for t1 of q(4,4), q(4,5)" in outcome["message"]
    assert len(seconds) == len(sampler.processor.list_programs()) == 4
    stated = float(outcome["message"].split("; ")[1].split()[0])
    assert stated == pytest.approx(sum(seconds), rel=0.1)


def test_jobs_on_the_whole_chip_keep_within_engines_limits():
    device, shots = dss_hw.load_device("willow_pink"), 400_000
    trials = TrialRunner(device, shots, RunOptions())
    (trial_set,) = CheckPlan(device, ["gate_error"], seed=0).gates()
    jobs = trials.count(trial_set)
    assert [trial for job in jobs for trial in job.trials] == trial_set.trials
    assert max(len(job.trials) for job in jobs) * shots <= 5_000_000
    longest = max(trial_set.trials, key=lambda trial: trial.cycles)
    size = cirq_google.CIRCUIT_SERIALIZER.serialize(trial_set.circuit(longest, device)).ByteSize()
    layers = max(sum(len(trial.gates) for trial in job.trials) for job in jobs)
    assert size * layers / len(longest.gates) < engine_validator.MAX_MESSAGE_SIZE / 2


def test_a_job_left_on_engine_is_collected_and_a_failed_one_tried_again(tmp_path, monkeypatch):
    monkeypatch.setattr(_retries, "RETRY_DELAYS", (0,))
    with engine_stub.serving() as service:
        options = service.options() | {"shots": 400, "metrics": ["t1"], "out": tmp_path}
        service.fates = ["succeeds", "fails", "fails"]
        assert check(**options)["status"] == "failed"
        service.fates = ["disconnects"]
        assert check(**options)["status"] == "done"
    paid = [state for state in service.states.values() if state == engine_stub.State.SUCCESS]
    assert (len(paid), len(service.states)) == (2, 4)
    assert not list(tmp_path.glob("device/trials/*.json"))


def test_aqt_and_ionq_say_what_they_leave_out():
    aqt = cirq_aqt.aqt_device.get_aqt_device(2)[0]
    sampler = cirq_aqt.AQTSamplerLocalSimulator(simulate_ideal=True)
    outcome = check(aqt, 200, ["coupler_phase"], sampler=sampler)
    assert_found(figures(outcome)["coupler_phase", "q(0)-q(1)"], 0, within=0.02)
    assert "no t1, t2, since AQTDevice has no wait gate" in check(aqt, 200)["message"]

    def create_job(circuit, repetitions, target):
        (bit,) = cirq.Simulator().run(circuit).measurements["m"][0].tolist()
        result = cirq_ionq.QPUResult({bit: repetitions}, 1, {"m": [0]})
        return types.SimpleNamespace(results=lambda: result)

    sampler = cirq_ionq.Sampler(types.SimpleNamespace(create_job=create_job), "qpu")
    outcome = check(cirq_ionq.IonQAPIDevice(1), 200, sampler=sampler)
    assert counts(outcome) == {"readout_01": 1, "readout_10": 1}
    assert "since IonQ's compiler merges repeated gates" in outcome["message"]


def test_a_check_resumes_with_the_jobs_that_it_lacks(tmp_path, caplog):
    whole = check(CHIP, out=tmp_path)
    files = sorted(tmp_path.glob("device/trials/*.npz"))
    for lost in files[::3]:
        lost.unlink()
    kept = {path: path.stat().st_mtime_ns for path in files if path.exists()}
    assert check(CHIP, out=tmp_path, seed=None) == whole
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    assert "none were taken" not in caplog.text
    check(CHIP, metrics=["t1"], out=tmp_path)
    assert "none were taken" in caplog.text
    # Today's calibration may have lost a coupler since the first attempt.
    fewer = check(dss_hw.load_device(CHIP).without(couplers=[("a", "b")]), out=tmp_path)
    assert counts(fewer)["coupler_error"] == 6
    with pytest.raises(InputError, match="belongs to another experiment"):
        check(CHIP, shots=5000, out=tmp_path)
    shutil.copy(files[-1], files[-2])
    with pytest.raises(InputError, match=rf"{files[-2].name} is damaged.*another place"):
        check(CHIP, out=tmp_path)


@pytest.mark.parametrize("lost", [["energy"], ["energy", "device/chunks"]])
def test_an_unfinished_night_of_version_1_resumes(cli, tmp_path, lost):
    shutil.copytree(STORED / "version_1", tmp_path, dirs_exist_ok=True)
    (night,) = (tmp_path / "store" / "nights").iterdir()
    before = figures(json.loads((night / "results.json").read_text())["experiments"][0])
    for name in lost:
        shutil.rmtree(night / name)
    (night / "results.json").unlink()
    start = json.loads((night / "started.json").read_text())
    start["started"] = datetime.datetime.now(datetime.UTC).isoformat()
    (night / "started.json").write_text(json.dumps(start))
    status, output, _ = cli("nightly", "nightly.toml", "--store", "store", "--json")
    assert (status, tmp_path / output["folder"]) == (0, night)
    after = figures(output["experiments"][0])
    assert_found(after["coupler_error", "b-c"], 0.006, within=0.002)
    if "device/chunks" not in lost:
        readout = [key for key in before if key[0].startswith("readout")]
        assert [after[key][0] for key in readout] == pytest.approx([before[k][0] for k in readout])


def test_a_finished_run_of_version_1_takes_nothing_more(tmp_path):
    (night,) = (STORED / "version_1" / "store" / "nights").iterdir()
    out = shutil.copytree(night, tmp_path / "out")
    stored = json.loads((out / "results.json").read_text())["experiments"][0]
    outcome = check(STORED / "version_1" / "chip.toml", 200, out=out, seed=None)
    assert outcome["metrics"] == stored["metrics"]
    assert not (out / "device" / "trials").exists()


def test_stored_trials_give_the_figures_that_they_gave(tmp_path):
    folder = shutil.copytree(STORED / "trials_1", tmp_path, dirs_exist_ok=True)
    stored = json.loads((folder / "out" / "results.json").read_text())["experiments"][0]
    errors = dss_hw.load_device(folder / "out").calibration
    assert errors.t1[cirq.q("a")] == figures(stored)["t1", "a"][0]
    plan = dss_hw.Plan.load(folder / "out" / "device" / "plan.npz")
    assert plan.device.calibration.t2 == {cirq.q("a"): 25}
    again = check(folder / "chip.toml", 2000, out=folder / "out", seed=None)
    assert figures(again).keys() == figures(stored).keys()
    values = [np.array(list(figures(outcome).values())) for outcome in (again, stored)]
    assert values[0] == pytest.approx(values[1], rel=1e-3)
