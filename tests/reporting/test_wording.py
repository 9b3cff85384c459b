"""Printouts keep the digits that matter, and claim no more than was shown."""

import re

import cirq
import networkx as nx
import pandas as pd
import pytest
import sympy

import dss_hw
from dss_hw.reporting._tables import rounded

A, B = cirq.LineQubit.range(2)
QUICK = {"shots": 4000, "seed": 1, "effort": "fast", "depth": 0, "progress": False}


def test_a_large_constant_leaves_the_raw_energy_its_digits():
    h = {"II": -107.3456, "ZZ": 0.01, "XI": 0.005}
    check = dss_hw.verify("00", h, device="willow_pink", **QUICK)
    raw = float(re.search(r"raw (-107\S+)", repr(check))[1])
    assert raw == pytest.approx(check.energy.raw_value, abs=check.energy.stderr / 5)


def test_tables_round_by_the_error_or_the_spread():
    history = {"energy": [-107.34567, -107.5], "stderr": [0.0012, 0], "f": [5e9, 5e9 + 120]}
    assert rounded(pd.DataFrame(history)).to_numpy().tolist() == [
        ["-107.3457", "0.0012", "5000000000"],
        ["-107.5", "0", "5000000120"],
    ]


def test_a_sweep_tells_close_points_apart():
    circuit = cirq.Circuit(cirq.X(A) ** (sympy.Symbol("f") - 5e9))
    result = dss_hw.estimate_many(circuit, ["Z"], params={"f": [5e9, 5e9 + 1]}, **QUICK)
    assert "f=5000000001" in repr(result)


@pytest.mark.parametrize("mitigate", [True, False])
def test_post_selection_doubts_only_what_errors_do_not_explain(mitigate):
    errors = dss_hw.Calibration(coupler_error={(0, 1): 0.02}, readout_01={0: 0.002, 1: 0.002})
    options = {"device": dss_hw.Device(nx.path_graph(2), calibration=errors), "optimize": False}

    def notes(leak):
        circuit = cirq.Circuit(cirq.X(A), cirq.ry(leak)(B), [cirq.CZ(A, B)] * 4)
        result = dss_hw.estimate(
            circuit, ["ZI"], postselect=1, mitigate=mitigate, **options, **QUICK
        )
        return " ".join(result.notes)

    assert "Post-selection" not in notes(0)
    assert "Post-selection dropped more" in notes(0.8)


def test_a_result_with_zne_says_which_state_each_finding_is_about():
    bell = cirq.Circuit(cirq.H(A), cirq.CX(A, B))
    options = QUICK | {"device": "willow_pink", "extrapolate": True, "shots": 100_000}
    check = dss_hw.verify(bell, {"XX": -1, "ZZ": -1}, tolerance=1, first_excited=0, **options)
    assert re.search(r"^Verdict +verified.*noiseless circuit's.*was not judged", repr(check))
    for result in (check, check.energy):
        assert re.search(r"As prepared .*twirled circuit", repr(result))
