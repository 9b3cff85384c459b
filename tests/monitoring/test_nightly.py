import concurrent.futures
import logging
import os
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path

import cirq
import cirq_google
import pandas as pd
import pytest

import dss_hw
from dss_hw.devices._device import coupler_name
from dss_hw.protocols._measuring_step import MeasuringStep
from dss_hw.running._folder import locked
from tests import plain

NIGHTLY = plain.ROOT / "protocols" / "nightly.toml"
CHIP = (plain.ROOT / "devices" / "lab_chip.toml").read_text()
WORSE_QUBIT = CHIP.replace("readout_10 = 0.010", "readout_10 = 0.040")
WORSE_COUPLER = CHIP.replace("error = 0.003 }", "error = 0.03 }")


def night(folder, chip=CHIP, protocol=None):
    (folder / "chip.toml").write_text(chip)
    (folder / "nightly.toml").write_text(protocol or NIGHTLY.read_text().replace("40_000", "2000"))
    return dss_hw.nightly(
        folder / "nightly.toml", folder / "store", device=folder / "chip.toml", seed=0
    )


@pytest.fixture(scope="module")
def five_nights(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nights")
    assert [night(folder).status for _ in range(5)] == ["done"] * 5
    return folder


@pytest.fixture
def folder(five_nights, tmp_path):
    return shutil.copytree(five_nights, tmp_path, dirs_exist_ok=True)


def test_an_optional_experiment_is_skipped_on_a_small_device(tmp_path):
    result = dss_hw.nightly(NIGHTLY, tmp_path, device="line:2", seed=0)
    assert [one["status"] for one in result.to_dict()["experiments"]] == ["done", "skipped"]


def test_the_shipped_protocol_finds_the_truth_on_all_of_willow_pink(cli):
    status, output, log = cli("nightly", NIGHTLY, "--store", "store", "--seed", 0, "--json")
    check, hubbard = output["experiments"]
    assert (status, output["drift"], len(check["metrics"])) == (0, [], 5 * 105 + 2 * 182 + 1)
    assert hubbard["results"][0]["energy"]["value"] == pytest.approx(-0.83, abs=0.25)
    assert "Running device" in log
    assert "\x1b" not in log

    rows = pd.DataFrame(check["metrics"]).set_index(["metric", "subject"])
    published = cirq_google.engine.load_median_device_calibration("willow_pink")

    def stated(name):
        return pd.Series({coupler_name(key): x for key, (x,) in published[name].items()})

    errors = stated("two_qubit_parallel_cz_gate_xeb_pauli_error_per_cycle")
    measured = rows["value"]["coupler_error"]
    assert len(errors.nlargest(10).index.intersection(measured.nlargest(10).index)) >= 7
    assert (measured / errors - 1).abs().median() < 0.2
    for metric, name in (
        ("t1", "single_qubit_idle_t1_micros"),
        ("coupler_phase", "two_qubit_parallel_cz_gate_xeb_entangler_phi_error_per_cycle"),
    ):
        misses = rows["value"][metric] - stated(name)
        assert (misses / stated(name)).abs().median() < 0.1
        assert 0.7 < (misses / rows["stderr"][metric]).std() < 1.2

    costs = cli("run", NIGHTLY, "--dry-run", "--json")[1]["experiments"]
    assert sum(cost["device_seconds"] for cost in costs) < 1800
    assert len(check["chain"]) == 12
    assert (
        dss_hw.load_device("store").calibration.coupler_error[cirq.q(4, 4), cirq.q(4, 5)]
        == measured["q(4,4)-q(4,5)"]
    )


@pytest.mark.parametrize(
    ("chip", "metric", "subject"),
    [(WORSE_QUBIT, "readout_10", "b"), (WORSE_COUPLER, "coupler_error", "a-b")],
)
def test_drift_is_named_and_exits_3(cli, folder, chip, metric, subject):
    (folder / "chip.toml").write_text(chip)
    command = ["nightly", "nightly.toml", "--store", "store", "--device", "chip.toml", "--seed", 0]
    status, output, _ = cli(*command, "--json")
    # A worse coupler also makes the best chain worse.
    (alarm,) = (alarm for alarm in output["drift"] if alarm["metric"] != "layer_error")
    assert (status, alarm["metric"], alarm["subject"]) == (3, metric, subject)
    assert alarm["after"] > 3 * alarm["before"]
    assert alarm["significance"] > 4
    assert f"{metric} of {subject} went from" in (folder / output["report"]).read_text()


def test_a_changed_protocol_is_not_drift(folder):
    changed = (folder / "nightly.toml").read_text().replace("hubbard:2", "hubbard:2,U=20")
    assert night(folder, protocol=changed).drift == []


def test_a_plan_is_reused_until_the_calibration_matters(folder, caplog):
    caplog.set_level(logging.INFO, "dss_hw")
    night(folder, CHIP.replace("readout_10 = 0.010", "readout_10 = 0.012"))
    assert "Reusing the plan" in caplog.text
    caplog.clear()
    result = night(folder, CHIP.replace("readout_10 = 0.010", "readout_10 = 0.4"))
    assert "Reusing the plan" not in caplog.text
    assert "b" not in result.to_dict()["experiments"][1]["results"][0]["qubits"]


@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_bytes(b"junk" * 999)])
def test_history_is_rebuilt_from_the_folders(folder, damage):
    before = dss_hw.read_history(folder / "store")
    damage(folder / "store" / "history.sqlite")
    pd.testing.assert_frame_equal(dss_hw.read_history(folder / "store"), before)
    night(folder)
    database = sqlite3.connect(folder / "store" / "history.sqlite")
    assert database.execute("SELECT count(*) FROM nights").fetchone() == (6,)
    database.close()


def test_overlapping_runs_are_locked_out(folder):
    with locked(folder / "store"), concurrent.futures.ThreadPoolExecutor() as other:
        assert "in use by another run" in str(other.submit(night, folder).exception())


def test_an_interrupted_night_resumes(folder, tmp_path_factory, monkeypatch):
    unbroken = night(shutil.copytree(folder, tmp_path_factory.mktemp("other"), dirs_exist_ok=True))

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(MeasuringStep, "_measure", interrupt)
        with pytest.raises(KeyboardInterrupt):
            night(folder)
    resumed = night(folder)
    assert resumed.folder.name.startswith("00006")
    assert resumed.to_dict()["experiments"] == unbroken.to_dict()["experiments"]


def test_one_failed_experiment_does_not_lose_the_others(tmp_path):
    class NoWideCircuits(cirq.ZerosSampler):
        def run_sweep(self, program, params, repetitions):
            if len(program.all_qubits()) > 4:
                raise ValueError("Too wide")
            return super().run_sweep(program, params, repetitions)

    result = dss_hw.nightly(NIGHTLY, tmp_path, device="line:5", sampler=NoWideCircuits())
    assert result.status == "failed"
    assert "Too wide" in repr(result)
    assert set(dss_hw.read_history(tmp_path)["experiment"]) == {"hubbard"}


def test_the_wrapper_is_silent_unless_something_needs_attention(tmp_path):
    def run(device):
        command = [
            plain.ROOT / "scripts" / "nightly" / "run",
            NIGHTLY,
            tmp_path,
            "--device",
            device,
        ]
        environment = os.environ | {"DSS_HW": str(Path(sys.executable).parent / "dss-hw")}
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    quiet, loud = run("line:2"), run("nowhere")
    assert (quiet.returncode, quiet.stdout + quiet.stderr) == (0, "")
    assert loud.returncode == 2
    assert "Unknown device 'nowhere'" in loud.stdout
    assert "coupler_error" in (tmp_path / "nightly.log").read_text()


def test_the_terminal_says_while_there_is_no_baseline(cli, tmp_path):
    experiment = 'name = "energy"\nobservable = "hubbard:2"\nstate = "1001"\nshots = 100'
    (tmp_path / "short.toml").write_text(f"[[experiment]]\n{experiment}\n")
    command = "nightly", tmp_path / "short.toml", "--store", tmp_path / "new", "--seed", 0
    printed = [" ".join(cli(*command)[1].split()) for _ in range(4)]
    assert ["Drift alarms for energy start once" in text for text in printed] == [1, 1, 1, 0]
