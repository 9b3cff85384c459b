"""Several circuit files as the state, in protocols and on the command line."""

import math

import numpy as np
import pandas as pd
import pytest

import dss_hw
from dss_hw import InputError

ANGLES = {"small": 0.5, "large": 2.5}
EXACT = [math.cos(angle) for angle in ANGLES.values()]
PROTOCOL = """seed = 1
[[experiment]]
name = "quench"
observable = "z.txt"
state = {}
shots = 4000
"""


def write_turn(path, angle):
    header = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2];\n'
    path.write_text(f"{header}ry({angle}) q[0];\ncx q[0],q[1];\n")


@pytest.fixture(autouse=True)
def files(tmp_path):
    (tmp_path / "z.txt").write_text("1.0 IZ\n")
    for name, angle in ANGLES.items():
        write_turn(tmp_path / f"{name}.qasm", angle)


@pytest.fixture
def protocol(tmp_path):
    def write(state, more=""):
        (path := tmp_path / "protocol.toml").write_text(PROTOCOL.format(state) + more)
        return path

    return write


def test_each_state_flag_is_a_point(cli, tmp_path):
    states = "--state", "small.qasm", "--state", "large.qasm", "--state", "01"
    command = "estimate", "z.txt", *states, "--shots", 4000, "--seed", 1
    output = cli(*command, "--out", "run", "--json")[1]
    assert output["params"] == [{"circuit": name} for name in ("small", "large", "01")]
    assert np.ravel(output["values"]) == pytest.approx([*EXACT, -1], abs=0.04)
    assert "circuit=large" in cli("analyze", "run")[1]
    assert cli(*command, "--dry-run", "--json")[1]["shots"] == 12_000
    assert cli("report", "run", "--csv", "tables")[0] == 0
    assert any("large" in path.read_text() for path in (tmp_path / "tables").iterdir())


def test_files_of_one_name_go_by_their_paths(cli, tmp_path):
    (tmp_path / "other").mkdir()
    write_turn(tmp_path / "other" / "small.qasm", math.pi)
    states = "--state", "small.qasm", "--state", "other/small.qasm"
    output = cli("estimate", "z.txt", *states, "--json")[1]
    assert [own["circuit"] for own in output["params"]] == ["small.qasm", "other/small.qasm"]
    assert output["values"][1] == [-1]
    twice = cli("estimate", "z.txt", "--state", "01", "--state", "01", "--json")[1]
    assert twice["values"] == [[-1], [-1]]


@pytest.mark.filterwarnings("default")
def test_verify_says_that_it_takes_the_last_state(cli):
    _, output, error = cli("verify", "z.txt", "--state", "00", "--state", "01", "--json")
    assert output["energy"]["value"] == -1
    assert "only 01 counts" in error


@pytest.mark.parametrize(
    ("state", "names"),
    [
        ('["small.qasm", "large.qasm"]', ["small", "large"]),
        ('{ 1 = "small.qasm", 10 = "large.qasm" }', [1, 10]),
        ('{ "0.5" = "small.qasm", 2 = "large.qasm" }', [0.5, 2]),
    ],
)
def test_a_protocol_measures_and_reports_each_file(cli, protocol, tmp_path, state, names):
    status, output, _ = cli("run", protocol(state), "--out", "results", "--json")
    points = output["experiments"][0]["results"]
    assert status == 0
    assert [point["parameters"] for point in points] == [{"circuit": name} for name in names]
    assert [point["value"] for point in points] == pytest.approx(EXACT, abs=0.04)
    assert cli("report", "results", "--csv", "tables")[0] == 0
    table = pd.read_csv(min((tmp_path / "tables").iterdir()))
    assert table["experiment"].tolist() == [f"quench, circuit={name}" for name in names]


def test_a_protocol_verifies_each_state(protocol):
    result = dss_hw.run_protocol(
        path := protocol('["01", "large.qasm"]', 'kind = "verify"\ntolerance = 0.1'),
        out=path.parent / "out",
    )
    points = result.to_dict()["experiments"][0]["results"]
    assert [point["status"] for point in points] == ["passed", "refuted"]


def test_a_changed_file_starts_a_new_series(protocol, tmp_path):
    def context(folder):
        result = dss_hw.run_protocol(
            protocol('["small.qasm", "large.qasm"]'), out=tmp_path / folder
        )
        return result.to_dict()["experiments"][0]["context"]

    contexts = [context("first"), context("again")]
    for name in ANGLES:
        write_turn(tmp_path / f"{name}.qasm", 1)
        contexts.append(context(name))
    assert contexts[0] == contexts[1]
    assert len(set(contexts)) == 3


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ("[]", "needs a state"),
        ('["small.qasm", 11]', "line 5.*each state should be text"),
        ('{ 0.5 = "small.qasm" }', "any name like 0.5"),
        ("11", "state is 11, but it should be text"),
        ('["small.qasm", "lost.qasm"]', "'lost.qasm' is not"),
        ('["small.qasm", "ground"]', "Circuit ground: A state vector"),
    ],
)
def test_bad_states_are_refused(protocol, tmp_path, state, message):
    with pytest.raises(InputError, match=message):
        dss_hw.run_protocol(protocol(state), out=tmp_path / "out")
