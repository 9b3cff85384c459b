"""Files that earlier releases wrote still open whole. Add samples; never make these anew."""

import hashlib
import json
import shutil
import sqlite3
from pathlib import Path

import cirq
import numpy as np
import pytest

import dss_hw
from dss_hw import InputError
from tests import engine_stub

STORED = Path(__file__).with_name("stored")
NIGHT = "store/nights/00001-2026-12-20"


@pytest.fixture
def version_1(tmp_path):
    return shutil.copytree(STORED / "version_1", tmp_path, dirs_exist_ok=True)


def test_a_plan_opens_with_its_circuits_and_weights(version_1):
    plan = dss_hw.Plan.load(version_1 / "run" / "plan.npz")
    expected = json.loads((version_1 / "expected.json").read_text())
    assert json.loads(json.dumps(plan.to_dict())) == expected["plan"]
    result = dss_hw.analyze(dss_hw.run(plan, "1001", shots=10**6, ideal=True, seed=0))
    assert result.value == pytest.approx(0, abs=0.02)


def test_a_run_gives_the_results_that_it_gave(cli, version_1):
    expected = json.loads((version_1 / "expected.json").read_text())
    output = cli("analyze", "run", "--json")[1]
    for name in ("tolerance", "first_excited", "shots", "calibration_shots", "qubits", "seed"):
        assert output[name] == expected["result"][name]
    for name in ("energy", "variance"):
        for part in ("value", "raw_value"):
            assert output[name][part] == pytest.approx(expected["result"][name][part])
        # Its stderr left out the scatter of circuits with fewer than four frames.
        assert -1e-9 < output[name]["stderr"] / expected["result"][name]["stderr"] - 1 < 0.05
    bits = np.concatenate(dss_hw.Dataset.load(version_1 / "run").bits())
    assert bits.sum(axis=0).tolist() == expected["ones"]


def test_a_run_can_be_given_more_shots(cli, version_1):
    command = json.loads((version_1 / "expected.json").read_text())["command"]
    assert cli(*command, "--shots", 3000, "--json")[1]["shots"] == 3000


def frames_in(job):
    """Hash which circuit, frame and number of shots stands at each place of a job."""
    with np.load(job) as arrays:
        columns = [arrays[name].tolist() for name in ("source", "unit", "shots", "flips")]
    return hashlib.sha256(json.dumps(columns).encode()).hexdigest()[:16]


@pytest.mark.parametrize("version", ["version_1", "version_2"])
def test_an_unfinished_run_resumes_with_the_circuits_that_it_lacks(cli, tmp_path, version):
    shutil.copytree(STORED / version, tmp_path, dirs_exist_ok=True)
    expected = json.loads((tmp_path / "unfinished.json").read_text())
    jobs = tmp_path / "unfinished" / "chunks"
    kept = {path: path.read_bytes() for path in jobs.iterdir()}
    assert len(kept) < len(expected["frames"])
    output = cli(*expected["command"], "--json")[1]
    assert kept == {path: path.read_bytes() for path in kept}
    assert {path.name: frames_in(path) for path in jobs.iterdir()} == expected["frames"]
    for name, value in expected["result"].items():
        # The same shots, but the fit now gives each string its own decay and doubts short circuits.
        is_fitted = "--extrapolate" in expected["command"] and name in ("value", "stderr")
        assert output[name] == pytest.approx(value, abs=0.005 if is_fitted else 1e-9)


def test_a_run_of_version_1_is_given_seconds_in_a_round_of_todays_kind(cli, version_1):
    command = json.loads((version_1 / "unfinished.json").read_text())["command"]
    before = cli(*command, "--json")[1]
    command[command.index("--shots") : command.index("--shots") + 2] = "--seconds", 60
    after = cli(*command, "--json")[1]
    assert before["device_seconds"] < 59.4 < after["device_seconds"] <= 60
    assert after["stderr"] < before["stderr"] / 2
    assert abs(after["value"] - before["value"]) < 4 * before["stderr"]
    assert cli("analyze", "unfinished", "--json")[1]["value"] == after["value"]


def test_a_run_whose_delay_was_dropped_ends_as_it_began_and_says_so(version_1):
    circuit = dss_hw.read_circuit(version_1 / "delayed.qasm")
    options = {"device": "willow_pink", "shots": 2000, "calibration_shots": 500, "depth": 0}
    result = dss_hw.estimate(circuit, ["ZI"], out=version_1 / "delayed", **options)
    assert result.value == pytest.approx(-0.998, abs=5e-4)
    assert "dropped waits" in result.notes[0]
    assert dss_hw.estimate(circuit, ["ZI"], seed=1, **options).value > -0.5


def test_a_protocol_of_version_2_opens_and_is_already_done(cli, tmp_path):
    shutil.copytree(STORED / "version_2", tmp_path, dirs_exist_ok=True)
    (stored,) = json.loads((tmp_path / "results" / "results.json").read_text())["experiments"]
    assert cli("analyze", "results", "--json")[1]["experiments"] == [stored]
    (again,) = cli("run", "protocol.toml", "--out", "results", "--json")[1]["experiments"]
    assert again["context"] == stored["context"]
    for name in ("value", "shots", "device_seconds"):
        assert again["results"][0][name] == pytest.approx(stored["results"][0][name])


def test_a_verification_keeps_its_looks_and_its_verdict(cli, version_1):
    expected = json.loads((version_1 / "verification.json").read_text())
    for command in (["analyze", "verification"], expected["command"]):
        output = cli(*command, "--json")[1]
        for name in ("verdict", "shots", "variance_interval", "energy_interval"):
            assert output[name] == pytest.approx(expected["result"][name])


def test_a_store_opens_and_takes_another_night(cli, version_1):
    expected = json.loads((version_1 / "expected.json").read_text())["history"]
    assert dss_hw.read_history(version_1 / "store")["value"].tolist() == expected
    assert cli("report", "store")[0] == cli("analyze", NIGHT)[0] == 0
    assert cli("nightly", "nightly.toml", "--store", "store")[0] == 0
    history = dss_hw.read_history(version_1 / "store")
    nights = history.groupby(["metric", "subject", "context"]).size().groupby("metric")
    # The first coupler_error took in other errors, so only its series do not go on.
    assert nights.min()[["readout_01", "readout_10", "value"]].tolist() == [2, 2, 2]
    assert nights.apply(list)["coupler_error"] == [1] * 6


@pytest.mark.parametrize("name", ["run/run.json", "run/analysis.json", f"{NIGHT}/results.json"])
def test_a_newer_format_is_refused_by_name(cli, version_1, name):
    path = version_1 / name
    path.write_text(json.dumps(json.loads(path.read_text()) | {"version": 99}))
    status, _, error = cli("analyze", path.parent)
    assert status == 2
    assert f"{path.name} has format version 99" in error


def test_a_newer_history_is_refused(version_1):
    database = sqlite3.connect(version_1 / "store" / "history.sqlite")
    database.execute("PRAGMA user_version = 99")
    database.close()
    with pytest.raises(InputError, match=r"version 99\. Upgrade"):
        dss_hw.read_history(version_1 / "store")


def test_a_store_that_engine_timed_opens_with_its_times_and_rates(cli, tmp_path):
    shutil.copytree(STORED / "clocked_3", tmp_path, dirs_exist_ok=True)
    (night,) = tmp_path.glob("store/nights/*")
    stored = json.loads((night / "results.json").read_text())["experiments"]
    assert cli("analyze", night, "--json")[1]["experiments"] == stored
    again = cli("analyze", night / "value", "--json")[1]
    for name in ("value", "measured_seconds", "device_seconds"):
        assert again[name] == pytest.approx(stored[1]["results"][0][name])
    assert "default at snapshot 7" in cli("analyze", night / "value")[1]
    rates = json.loads((night / "check" / "measured.json").read_text())["rates"]
    assert cli("devices", "store", "--json")[1]["rates"] == rates


def test_a_job_left_on_engine_is_collected(tmp_path):
    folder = shutil.copytree(STORED / "version_2" / "waiting", tmp_path / "waiting")
    (ids,) = json.loads((folder / "jobs" / "000-00000.json").read_text())["jobs"].values()
    name = "projects/{project}/programs/{program}/jobs/{job}".format(**ids)
    plan = dss_hw.Plan.load(folder / "plan.npz")
    # Its state is 1, so only the waiting job can give these zeros.
    zeros = cirq.Circuit(cirq.measure(plan.qubits, key="m"))
    with engine_stub.serving() as service:
        service.states[name] = engine_stub.State.SUCCESS
        service.results[name] = engine_stub.result_of([zeros], 10)
        sampler = service.options()["sampler"]
        data = dss_hw.run(plan, "1", sampler=sampler, mitigate=False, out=folder)
    assert data.bits()[0].tolist() == [[0]] * 10
    assert list(service.states) == [name]


def test_a_sweep_of_version_1_resumes_point_by_point_in_the_same_series(cli, version_1):
    (stored,) = json.loads((version_1 / "sweep.json").read_text())["experiments"]
    (resumed,) = cli("run", "sweep.toml", "--out", "sweep", "--json")[1]["experiments"]
    (anew,) = cli("run", "sweep.toml", "--out", "new", "--json")[1]["experiments"]
    assert resumed["context"] == anew["context"] == stored["context"]
    assert len(list(version_1.glob("sweep/**/run.json"))) == 3
    for then, now in zip(stored["results"], resumed["results"], strict=True):
        for name in ("folder", "observable", "parameters", "shots"):
            assert now[name] == then[name]
        was_taken = then["folder"].endswith("0000")
        assert now["value"] == pytest.approx(then["value"], abs=1e-9 if was_taken else 0.25)


def test_a_sweep_of_version_2_opens_and_takes_a_lost_job_again(cli, tmp_path):
    shutil.copytree(STORED / "version_2", tmp_path, dirs_exist_ok=True)
    expected = json.loads((tmp_path / "sweep.json").read_text())
    output = cli("analyze", "sweep", "--json")[1]
    for name in ("names", "params", "shots"):
        assert output[name] == expected["result"][name]
    for name in ("values", "stderr"):
        assert np.allclose(output[name], expected["result"][name])
    frames = frames_in(job := tmp_path / "sweep" / "chunks" / "000-00001.npz")
    job.unlink()
    assert cli(*expected["command"], "--json")[1]["shots"] == output["shots"]
    assert frames_in(job) == frames


def test_an_unfinished_run_that_cirq_routed_goes_on_with_its_circuit(cli, tmp_path):
    shutil.copytree(STORED / "routed_2", tmp_path, dirs_exist_ok=True)
    expected = json.loads((tmp_path / "expected.json").read_text())
    output = cli(*expected["command"], "--json")[1]
    for name, value in expected["result"].items():
        assert output[name] == pytest.approx(value)
    stored = cirq.read_json(tmp_path / "run" / "circuit.json")
    gates = sum(op.gate == cirq.CZ for op in stored.all_operations())
    loaded = cli("analyze", "run", "--json")[1]["preparation"]
    assert output["preparation"]["two_qubit_gates"] == loaded["two_qubit_gates"] == gates
    assert loaded["swaps"] is None
    anew = cli(*expected["command"][:-1], "new", "--json")[1]
    assert anew["preparation"]["two_qubit_gates"] < gates
    other = dss_hw.read_circuit(tmp_path / "all_pairs.qasm") + cirq.rx(0.01)(cirq.LineQubit(0))
    with pytest.raises(InputError, match="its state differs"):
        dss_hw.run(dss_hw.Plan.load(tmp_path / "run" / "plan.npz"), other, out=tmp_path / "run")


def test_a_list_of_circuits_opens_with_its_names_and_takes_a_lost_job_again(cli, tmp_path):
    shutil.copytree(STORED / "list_3", tmp_path, dirs_exist_ok=True)
    expected = json.loads((tmp_path / "expected.json").read_text())
    result = dss_hw.Estimates.load(tmp_path / "run")
    assert result.params == ({"circuit": "flip"}, {"circuit": "00"})
    assert np.allclose(result.values, expected["values"])
    frames = frames_in(job := max((tmp_path / "run" / "chunks").iterdir()))
    job.unlink()
    assert np.allclose(cli(*expected["command"], "--json")[1]["values"], result.values, atol=0.1)
    assert frames_in(job) == frames


@pytest.mark.parametrize(("sample", "power"), [("training_1", 1), ("training_2", 2)])
def test_a_training_opens_and_goes_on(cli, tmp_path, sample, power):
    shutil.copytree(STORED / sample, tmp_path, dirs_exist_ok=True)
    expected = json.loads((tmp_path / "expected.json").read_text())
    output = cli(*expected["command"], "--json")[1]
    assert (output["params"], output["history"]) == (expected["params"], expected["history"])
    assert output["estimate"]["value"] == pytest.approx(expected["value"])
    longer = cli(*expected["command"][:-1], 70, "--json")[1]
    assert longer["history"][: len(output["history"]) - 1] == output["history"][:-1]
    assert len(longer["history"]) > len(output["history"])
    assert longer["params"]["t"] ** power == pytest.approx(np.arctan2(1, -0.5), abs=0.1)


def verified_pairs(folder):
    """Seven Bell pairs, wide enough for connected correlators and too noisy for whole folds."""
    qubits = cirq.LineQubit.range(14)
    pairs = list(zip(qubits[::2], qubits[1::2], strict=True))
    circuit = cirq.Circuit(cirq.H.on_each(qubits), [cirq.CZ.on_each(pairs)] * 5)
    h = sum(cirq.X(a) * cirq.Z(b) + cirq.Z(a) * cirq.X(b) for a, b in pairs)
    errors = dss_hw.Calibration(coupler_error={(a.x, b.x): 0.11 for a, b in pairs})
    device = dss_hw.Device(dss_hw.load_device("line:14").graph, calibration=errors)
    options = {"shots": 12_000, "extrapolate": True, "optimize": False, "seed": 0}
    return dss_hw.verify(circuit, h, device=device, out=folder, **options)


def test_a_run_with_light_cones_and_fractional_folds_resumes(tmp_path):
    folder = shutil.copytree(STORED / "connected_3", tmp_path / "run")
    stored = dss_hw.analyze_variance(dss_hw.Dataset.load(folder)).to_dict()["variance"]
    assert [round(own["level"], 1) for own in stored["levels"]] == [1, 1.4, 2.6]
    assert stored["prepared_value"] == pytest.approx(13.6256676)
    frames = frames_in(job := folder / "chunks" / "000-00000.npz")
    job.unlink()
    again = verified_pairs(folder).variance
    assert frames_in(job) == frames
    assert abs(again.value - stored["value"]) < 4 * again.stderr


def test_saved_shots_in_the_users_bases_open_with_their_readout():
    result = dss_hw.analyze(dss_hw.Dataset.load(STORED / "outcomes_1"), {"XI": 1, "IZ": 2})
    # Qubit 0 reads 1 as 0 a tenth of the time, and qubit 1 is perfect.
    assert (result.raw_value, result.value) == pytest.approx((0.5, (0.5 - 0.1) / 0.9))
    assert (result.dataset.shots, result.dataset.calibration_shots) == (80, 200)


def test_a_run_for_an_entropy_and_a_sampled_fidelity_opens():
    result = dss_hw.Estimates.load(STORED / "roles_4")
    expected = json.loads((STORED / "roles_4" / "expected.json").read_text())
    assert result.names == ("Entropy(0)", "Fidelity")
    assert result.values == pytest.approx(np.array(expected["values"]))
    assert result.stderr == pytest.approx(np.array(expected["stderr"]))


def controlled_pair(folder):
    qubits = cirq.LineQubit.range(2)
    circuit = cirq.Circuit(cirq.ry(1.2).on_each(qubits), cirq.CZ(*qubits))
    errors = dss_hw.Calibration(gate_error={0: 0.01, 1: 0.01}, coupler_error={(0, 1): 0.02})
    device = dss_hw.Device(dss_hw.load_device("line:2").graph, calibration=errors)
    options = {"shots": 4000, "depth": 0, "extrapolate": True, "seed": 0}
    return dss_hw.estimate(circuit, ["XZ"], device=device, out=folder, **options)


def test_a_run_with_a_control_resumes(tmp_path):
    folder = shutil.copytree(STORED / "controlled_4", tmp_path / "run")
    stored = dss_hw.analyze(dss_hw.Dataset.load(folder))
    assert stored.prepared_value == pytest.approx(0.86702006)
    frames = {job: frames_in(job) for job in (folder / "chunks").iterdir()}
    for job in frames:
        job.unlink()
    again = controlled_pair(folder)
    assert {job: frames_in(job) for job in frames} == frames
    assert again.to_dict()["control"]["shots"] == stored.to_dict()["control"]["shots"] > 0


def test_a_run_without_a_control_says_what_its_error_bars_allow_for():
    check = dss_hw.analyze_variance(dss_hw.Dataset.load(STORED / "connected_3"))
    assert any("No control circuit" in note for note in check.energy.notes)
    assert check.energy.stderr > 0.15 * abs(check.energy.value - check.energy.prepared_value)


def test_a_run_on_a_qiskit_device_opens_and_goes_on(cli, tmp_path):
    shutil.copytree(STORED / "ibm_4", tmp_path, dirs_exist_ok=True)
    expected = json.loads((tmp_path / "expected.json").read_text())
    assert cli("analyze", "run", "--json")[1]["value"] == pytest.approx(expected["value"])
    more = cli(*expected["command"][:-1], 8, "--json")[1]
    assert more["qubits"] == expected["qubits"]
    # It is still timed at IBM's rates, with about 4,000 shots a second after 2 s for each job.
    assert 12_000 < more["shots"] + more["calibration_shots"] < 16_000


def test_a_plan_with_ghost_strings_gives_the_value_that_it_gave():
    folder = STORED / "ghosts_4"
    result = dss_hw.analyze(dss_hw.Dataset.load(folder))
    expected = json.loads((folder / "expected.json").read_text())
    assert [result.value, result.stderr] == pytest.approx([expected["value"], expected["stderr"]])
