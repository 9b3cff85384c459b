import concurrent.futures
import json
import os
import shutil

import cirq
import distributed
import pytest

import dss_hw
from dss_hw import InputError
from tests import plain

PROTOCOLS = plain.ROOT / "protocols"
SWEEP = """device = "chip.toml"
seed = 4

[[experiment]]
name = "energy"
observables = { h = "h2.txt", hubbard = "hubbard:2" }
state = "h2_ansatz.json"
sweep = { theta = [-0.22, 1, 2] }
shots = 2000
method = "optimized"
"""


@pytest.fixture
def protocol(tmp_path):
    """Write a protocol beside its input files, away from the current folder."""
    folder = shutil.copytree(PROTOCOLS, tmp_path / "inputs")
    shutil.copy(plain.ROOT / "devices" / "lab_chip.toml", folder / "chip.toml")

    def write(text=SWEEP, **options):
        (folder / "protocol.toml").write_text(text, **options)
        return folder / "protocol.toml"

    return write


def results(outcome):
    return [result for one in outcome.to_dict()["experiments"] for result in one["results"]]


def test_molecule_energy_follows_the_exact_curve_and_resumes(cli, tmp_path):
    status, output, _ = cli("run", PROTOCOLS / "molecule_energy.toml", "--json")
    assert (status, output["status"]) == (0, "done")
    ansatz = cirq.read_json(PROTOCOLS / "h2_ansatz.json")
    for point in output["experiments"][0]["results"]:
        exact = plain.mean(plain.H2, cirq.resolve_parameters(ansatz, point["parameters"]))
        assert abs(point["value"] - exact) < min(point["bound"], 4 * point["stderr"])
        assert point["stderr"] < 0.003
        assert abs(point["raw_value"] - exact) > 0.01
        curve = dict(output["experiments"][0]["noiseless"]["energy"])
        assert curve[point["parameters"]["theta"]] == pytest.approx(exact)
    assert (
        297 < sum(point["device_seconds"] for point in output["experiments"][0]["results"]) <= 300
    )
    assert (tmp_path / output["report"]).is_file()
    jobs = {path: path.stat().st_mtime_ns for path in tmp_path.glob("**/chunks/*")}
    assert cli("run", PROTOCOLS / "molecule_energy.toml", "--json")[1] == output
    assert jobs == {path: path.stat().st_mtime_ns for path in tmp_path.glob("**/chunks/*")}


def test_molecule_energy_comes_within_five_millihartree(cli, protocol):
    # In its own 300 s that is little over two standard errors, which chance alone can exceed.
    text = (PROTOCOLS / "molecule_energy.toml").read_text()
    output = cli("run", protocol(text.replace("seconds = 300", "seconds = 1500")), "--json")[1]
    ansatz = cirq.read_json(PROTOCOLS / "h2_ansatz.json")
    for point in output["experiments"][0]["results"]:
        exact = plain.mean(plain.H2, cirq.resolve_parameters(ansatz, point["parameters"]))
        assert abs(point["value"] - exact) < min(point["bound"], 4 * point["stderr"], 0.005)


def test_hubbard_verify_shows_the_ground_state(cli):
    status, output, _ = cli("run", PROTOCOLS / "hubbard_verify.toml", "--json")
    (result,) = output["experiments"][0]["results"]
    assert (status, result["verdict"], result["is_ground_state"]) == (0, "verified", True)
    low, high = result["ground_energy_interval"]
    assert low < -1.95315 < high


@pytest.mark.parametrize(
    ("threshold", "status"),
    [("at_most = -1", 0), ("at_least = -1", 3), ("at_most = -1.1373", 4)],
)
def test_thresholds_set_the_exit_status(cli, protocol, threshold, status):
    text = '[[experiment]]\nname = "e"\nobservable = "h2.txt"\nstate = "ground"\nshots = 4000\n'
    assert cli("run", protocol(text + threshold))[0] == status


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("shots =", "shot =", "line 9: there is no key experiment.*Did you mean 'shots'"),
        ("seed = 4", "sede = 4", "line 2: .*Did you mean 'seed'"),
        ("2000", '"many"', "line 9: .*valid integer"),
        ("2000", "2000\nhits = 3", "exactly one of shots"),
        ("theta =", "thta =", "no symbol 'thta'.*Did you mean 'theta'"),
        ("sweep =", "# ", "no value for theta"),
        ('"h2.txt"', '"h3.txt"', "Cannot read .*h3.txt"),
        ("h2_ansatz.json", "__import__('os')", "is not ground, a bit string"),
        ("hubbard:2", "hubbard:3", "on 4 and on 6 qubits|acts on 4"),
        ("2000", "2000\ntolerance = 1.0", 'does not go with kind = "estimate"'),
        ("2000", "2000\ncalibration_shots = 3", "calibration_shots must be at least"),
    ],
)
def test_a_fault_anywhere_stops_the_run_before_any_shot(tmp_path, protocol, old, new, message):
    sound = '\n[[experiment]]\nname = "first"\nobservable = "h2.txt"\nstate = "1100"\nshots = 9\n'
    with pytest.raises(InputError, match=f"protocol.toml.*({message})"):
        dss_hw.run_protocol(protocol(SWEEP.replace(old, new) + sound), out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_ordinary_variations_of_the_file_give_the_same_results(tmp_path, protocol):
    clean = dss_hw.run_protocol(protocol(), out=tmp_path / "clean")
    text = SWEEP.replace("-0.22", "−0.22").replace("shots = 2000", "Shots\t=\t2e3")
    path = protocol(text.replace('"optimized"', '"Optimized"'), encoding="utf-16", newline="\r\n")
    assert results(dss_hw.run_protocol(path, out=tmp_path / "varied")) == results(clean)


def test_a_name_cannot_lead_out_of_the_folder(tmp_path, protocol):
    dss_hw.run_protocol(protocol(SWEEP.replace('"energy"', '"../../x"')), out=tmp_path / "a" / "b")
    assert (tmp_path / "a" / "b" / "x" / "plan.npz").exists()


def test_a_dry_run_counts_every_sweep_point_and_writes_nothing(cli, tmp_path, protocol):
    status, output, _ = cli("run", protocol(), "--dry-run", "--json")
    assert (status, output["experiments"][0]["shots"]) == (0, 6000)
    assert not (tmp_path / "runs").exists()


def test_threads_give_the_serial_results(tmp_path, protocol):
    serial = dss_hw.run_protocol(protocol(), out=tmp_path / "serial")
    with concurrent.futures.ThreadPoolExecutor(3) as executor:
        parallel = dss_hw.run_protocol(protocol(), out=tmp_path / "threads", executor=executor)
    assert results(parallel) == results(serial)


class DiesOnce(distributed.WorkerPlugin):
    """Ends the first worker that starts a task."""

    def __init__(self, mark):
        self.mark = mark

    def transition(self, key, start, finish, **_):
        if finish == "executing" and not os.path.exists(self.mark):
            open(self.mark, "w").close()
            os._exit(1)


def test_dask_gives_the_serial_results_even_when_a_worker_dies(cli, tmp_path, protocol):
    serial = results(dss_hw.run_protocol(protocol(), out=tmp_path / "serial"))
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        client.register_plugin(DiesOnce(str(tmp_path / "died")))
        status, output, _ = cli("run", protocol(), "--dask", cluster.scheduler_address, "--json")
    assert (tmp_path / "died").exists()
    assert (status, output["experiments"][0]["results"]) == (0, json.loads(json.dumps(serial)))


def test_a_sweep_is_one_run_in_which_each_point_can_be_opened(tmp_path, protocol):
    found = results(dss_hw.run_protocol(protocol(), out=tmp_path / "out"))
    assert len(list(tmp_path.glob("out/**/run.json"))) == 1
    table = dss_hw.Estimates.load(tmp_path / "out" / "energy")
    assert table.names == ("h", "hubbard")
    assert [result["value"] for result in found] == pytest.approx(table.values.ravel())
    data = dss_hw.Dataset.load(tmp_path / "out" / found[4]["folder"])
    assert dss_hw.analyze(data, plain.H2).value == pytest.approx(found[4]["value"])


def test_a_swept_verification_judges_each_point(tmp_path, protocol):
    lines = ["[[experiment]]", 'name = "v"', 'kind = "verify"', 'observable = "h2.txt"']
    lines += ['state = "h2_ansatz.json"', "sweep = { theta = [-0.22, 1.5] }", "tolerance = 0.1"]
    text = "\n".join([*lines, "shots = 200", "max_shots = 100_000"])
    found = results(dss_hw.run_protocol(protocol(text), out=tmp_path / "out", seed=0))
    assert [result["verdict"] for result in found] == ["verified", "refuted"]
    assert found[0]["shots"] == found[1]["shots"] > 200


def test_hubbard_noisy_plots_the_correlations_beside_the_exact_ones(cli, tmp_path):
    text = (PROTOCOLS / "hubbard_noisy.toml").read_text().replace("hubbard:6", "hubbard:2")
    text = text.replace("= 1800", "= 30").replace("= 120", "= 20").split('"Sz(0) Sz(2)"')[0]
    text += 'double = "hubbard:2,order=blocks,measure=double:0"\n'
    (path := tmp_path / "hubbard.toml").write_text(text)
    status, output, _ = cli("run", path, "--out", tmp_path / "run", "--json")
    verdict, correlations = output["experiments"]
    assert (status, verdict["results"][0]["rests_on_total_spin"]) == (0, True)
    exact = [-(1 + 0.5**0.5) / 8, (1 - 0.5**0.5) / 4]
    assert [curve[0][1] for curve in correlations["noiseless"].values()] == pytest.approx(exact)
    assert [point["value"] for point in correlations["results"]] == pytest.approx(exact, abs=0.01)
    assert "Beside the exact ground state" in dss_hw.write_report(tmp_path / "run").read_text()
