import json
import re
import subprocess
import sys

import cirq
import pytest
import typer.main

import dss_hw
from dss_hw.cli._main import app
from tests import plain

H2 = plain.H2_FILE
SAMPLES = plain.ROOT / "tests" / "observables" / "samples"


def test_help_does_not_wait_for_cirq():
    command = [sys.executable, "-X", "importtime", "-m", "dss_hw", "estimate", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "Measure an observable" in done.stdout
    assert "typer" in imported
    assert not imported & {"cirq", "numpy", "numba"}


@pytest.mark.parametrize("command", ["", *typer.main.get_command(app).commands])
def test_help_shows_no_python_types(command, cli):
    status, text, _ = cli(*command.split(), "--help")
    assert (status, "Usage" in text) == (0, True)
    # Typer's own placeholders are <bool> or <list[str]>, and were TEXT or INTEGER before.
    assert not re.findall(r"<\S+>|\b(?:TEXT|INTEGER|FLOAT|BOOLEAN)\b", text)


def test_estimate_prints_json_and_analyze_repeats_it_from_the_folder(cli):
    status, first, _ = cli(
        "estimate", H2, "--state", "ground", "--device", "weber", "--out", "run", "--json"
    )
    assert status == 0
    assert abs(first["value"] - plain.H2_ENERGY) < first["bound"]
    assert first["raw_value"] != first["value"]
    assert len(first["terms"]) == 14
    again = cli("analyze", "run", "--json")[1]
    assert again | {"qubit_order": ""} == first | {"qubit_order": ""}
    assert cli("analyze", "run", "--no-mitigate", "--json")[1]["value"] == first["raw_value"]


@pytest.mark.parametrize(
    ("flags", "words"), [([], "noise model of willow_pink"), (["--ideal"], "noiseless")]
)
def test_the_output_says_what_took_the_data(cli, flags, words):
    status, text, _ = cli(
        "estimate", H2, "--state", "1100", "--device", "willow_pink", "--terms", 3, *flags
    )
    assert status == 0
    assert words in text
    assert "leftmost letter" in text


@plain.needs_molecules
def test_lithium_hydride(cli):
    flags = ["--state", "ground", "--device", "line:12", "--shots", 1000, "--seed", 0, "--json"]
    result = cli("estimate", plain.MOLECULES / "lih.txt", *flags)[1]
    assert abs(result["value"] + 8.9083) < 3 * result["stderr"] < 0.06


@pytest.mark.parametrize(("order", "value"), [("right", -0.49999), ("left", 1.49999)])
def test_qubit_order_can_be_given(cli, order, value):
    flags = ["--state", "100", "--qubit-order", order, "--shots", 10**6, "--json"]
    assert cli("estimate", SAMPLES / "qiskit_list.txt", *flags)[1]["value"] == pytest.approx(
        value, abs=0.01
    )


@pytest.mark.parametrize(
    ("state", "shots", "status", "verdict"),
    [
        ("layers:1", 500_000, 0, "verified"),
        ("layers:0", 5000, 3, "refuted"),
        ("ground", 200, 4, "inconclusive"),
    ],
)
def test_verdicts_set_the_exit_status(cli, state, shots, status, verdict):
    flags = ["--state", state, "--shots", shots, "--tolerance", 0.3, "--first-excited", "exact"]
    first = cli("verify", "hubbard:2", *flags, "--seed", 0, "--out", "run", "--json")
    again = cli("analyze", "run", "--json")
    assert (first[0], first[1]["verdict"]) == (again[0], again[1]["verdict"]) == (status, verdict)
    assert first[1]["variance"] == again[1]["variance"]


def test_plan_exports_circuits_and_analyze_reads_their_counts(cli, tmp_path):
    status, summary, _ = cli(
        "plan", H2, "--state", "1100", "--export", "out", "--out", "plan.npz", "--json"
    )
    plan = dss_hw.Plan.load(tmp_path / "plan.npz")
    assert (status, summary["circuits"]) == (0, len(plan.settings))
    outcomes = []
    for path, setting in zip(sorted((tmp_path / "out").glob("*.json")), plan.settings, strict=True):
        bits = cirq.Simulator(seed=0).run(cirq.read_json(path), repetitions=setting.shots)
        outcomes.append(["".join(map(str, row[::-1])) for row in bits.measurements["m"]])
    (tmp_path / "counts.json").write_text(json.dumps(outcomes))
    result = cli("analyze", "out", "--counts", "counts.json", "--bit-order", "right", "--json")[1]
    assert result["value"] == pytest.approx(-1.117, abs=0.04)


def test_a_dry_run_submits_and_writes_nothing(cli, tmp_path):
    status, text, _ = cli(
        "verify", H2, "--state", "1100", "--device", "weber", "--dry-run", "--out", "run"
    )
    assert status == 0
    assert re.search(r"100,000, and [\d,]+ more for calibration\n.*\nDevice time +\d+ s", text)
    assert not list(tmp_path.iterdir())


def test_devices_are_listed_and_drawn(cli, tmp_path):
    assert "105 qubits" in cli("devices")[1]
    cli(
        "plan",
        H2,
        "--device",
        "weber",
        "--exclude",
        "3,3",
        "--exclude",
        "4,4:4,5",
        "--out",
        "plan.npz",
    )
    text = cli("devices", "--plan", "plan.npz", "--plot", "chip.png")[1]
    assert all(words in text for words in ("52 qubits", "[3]", "on q(3,2)"))
    assert (tmp_path / "chip.png").read_bytes().startswith(b"\x89PNG")


def test_init_copies_the_examples_and_overwrites_nothing(cli, tmp_path):
    assert cli("init")[0] == 0
    assert (tmp_path / "protocols" / "h2.txt").read_text() == H2.read_text()
    (tmp_path / "protocols" / "h2.txt").write_text("mine")
    assert cli("init")[0] == 2
    assert (tmp_path / "protocols" / "h2.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["estimate", "missing.txt", "--state", "0"], "Cannot read missing.txt"),
        (["estimate", H2, "--state", "110"], "on 3 qubits, but the observable is on 4"),
        (["estimate", H2, "--state", "grund"], "Check the spelling"),
        (["estimate", H2, "--state", "1100", "--depth", "deep"], "depth must be a whole number"),
        (["estimate", H2, "--state", "1100", "--shots", "-1"], "at least 1"),
        (["estimate", H2, "--state", "1100", "--postselect"], "needs --particles"),
        (["estimate", H2], "Missing option"),
        (["estimate", SAMPLES / "qiskit_list.txt", "--state", "100"], "--qubit-order"),
        (["verify", "hubbard:30", "--state", "ground"], "limited to 20 qubits"),
        (["verify", "hubbard:2", "--state", "ground", "--confidence", "95"], "such as 0.95"),
        (["analyze", "."], "There is no run"),
        (["report", "."], "no finished run"),
        (["run", H2], "not valid TOML"),
        (["devices", "sycamore"], "Unknown device"),
    ],
)
def test_bad_input_exits_2_with_a_message(cli, arguments, message):
    status, out, err = cli(*arguments)
    assert (status, out) == (2, "")
    assert message in err
    assert "Traceback" not in err


def test_a_finished_run_says_that_it_took_no_new_shots(cli):
    command = ["estimate", H2, "--state", "1100", "--shots", "1e3", "--out", "run"]
    assert "none were taken" not in cli(*command)[2]
    assert "none were taken" in cli(*command)[2]
    assert "none were taken" not in cli(*command, "--shots", "2e3")[2]


ANSATZ = plain.ROOT / "protocols" / "h2_ansatz.json"


def test_a_flag_fills_in_a_symbol_or_sweeps_it(cli):
    def exact(theta):
        return plain.mean(
            plain.H2, cirq.resolve_parameters(cirq.read_json(ANSATZ), {"theta": theta})
        )

    command = H2, "--state", ANSATZ, "--shots", 20_000, "--seed", 0, "--json", "--param"
    one = cli("estimate", *command, "theta=-0.22")[1]
    assert abs(one["value"] - exact(-0.22)) < 4 * one["stderr"]
    assert cli("plan", *command, "theta = -0.22")[1]["reference"] == "a circuit"
    assert cli("verify", *command, "theta=2")[1]["verdict"] == "refuted"
    swept = cli("estimate", *command, "theta=-1:1:3", "--out", "run")[1]
    assert swept["params"] == [{"theta": theta} for theta in (-1, 0, 1)]
    for theta, (value,), (stderr,) in zip(
        (-1, 0, 1), swept["values"], swept["stderr"], strict=True
    ):
        assert abs(value - exact(theta)) < 4 * stderr
    assert cli("analyze", "run", "--json")[1]["values"] == swept["values"]
    assert cli("analyze", "run/point-0002", "--json")[1]["value"] == pytest.approx(value)
    assert "theta=-1" in cli("analyze", "run")[1]


@pytest.mark.parametrize(
    ("command", "flags", "message"),
    [
        ("estimate", [], "no value for theta.*--param"),
        ("estimate", ["--param", "thta=1"], "Did you mean 'theta'"),
        ("estimate", ["--param", "theta"], "Cannot read --param theta"),
        ("estimate", ["--param", "theta=0:1"], "theta=0:1:5"),
        ("estimate", ["--param", "theta=0", "--param", "theta=1"], "twice"),
        ("verify", ["--param", "theta=0,1"], "one value for each"),
    ],
)
def test_a_wrong_param_is_named(cli, command, flags, message):
    status, _, error = cli(command, H2, "--state", ANSATZ, *flags)
    assert status == 2
    assert re.search(message, error)
