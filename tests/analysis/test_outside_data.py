"""Data with other shots than planned, and strings that no circuit hit."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import dss_hw
from dss_hw import Dataset, InputError
from dss_hw.planning._plan import plan_data_of
from tests import plain

EVEN = {"0": 512, "1": 512}


def test_error_bars_follow_the_shots_given():
    plan = dss_hw.plan({"Z": 1.0, "X": 0.1}, shots=100)
    result = dss_hw.analyze(Dataset.from_counts(plan, [EVEN, EVEN]))
    assert (result.value, result.dataset.shots) == (0, 2048)
    assert result.stderr == pytest.approx((1.01 / 1023) ** 0.5)
    assert "2,048 in all, where it has 100" in result.notes[0]


def test_a_setting_without_shots_leaves_its_strings_unmeasured():
    plan = dss_hw.plan({"Z": 1.0, "X": 1.0}, shots=100)
    for data in (
        Dataset.from_counts(plan, [{"1": 4000}, {}]),
        Dataset.from_bits(plan, [np.ones((4000, 1)), []]),
    ):
        with pytest.warns(UserWarning, match="No circuit measured 1 Pauli string"):
            result = dss_hw.analyze(data)
        assert abs(result.value) == 1 < result.bound()
        assert [len(bits) for bits in data.bits()] == [4000, 0]


@pytest.mark.parametrize(
    ("counts", "message"),
    [({}, "No setting has any"), ({"0": 0.5}, "whole number"), ({"0": 10**12}, "limited to")],
)
def test_counts_that_are_no_shots_are_refused(counts, message):
    with pytest.raises(InputError, match=message):
        Dataset.from_counts(dss_hw.plan(["Z"], shots=10), [counts])


def test_planned_weights_give_way_only_where_their_circuit_is_starved():
    terms, state = plain.random_terms(np.random.default_rng(0), 20, 3), plain.random_state(3, 0)
    plan = dss_hw.plan(terms, shots=20_000, depth=0, reference=state)
    inner = plan_data_of(plan)
    readings = inner.readings

    def weights(shots):
        return inner.estimators(inner.sums, shots)[0].weights

    assert (weights(inner.shots * 7 + 1) == inner.weights[0]).all()
    is_shared = np.bincount(readings.string)[readings.string] > 1
    starved = inner.shots.copy()
    starved[readings.per_circuit(is_shared * inner.weights[0] ** 2).argmax()] = 2
    planned, used = (
        readings.per_circuit(w**2) @ (1 / starved) for w in (inner.weights[0], weights(starved))
    )
    assert used < planned / 2
    datasets = (
        Dataset.from_bits(plan, [rows[:n] for rows, n in zip(bits, starved, strict=True)])
        for bits in plain.sampled_bits(plan, state, 500)
    )
    plain.assert_honest([dss_hw.analyze(data) for data in datasets], plain.mean(terms, state))


TERMS = {"Z": 1, "X": 0.1}


@pytest.mark.parametrize(
    "call",
    [
        lambda: dss_hw.analyze(dss_hw.run(dss_hw.plan(["Z"], shots=9), "0"), TERMS),
        lambda: dss_hw.analyze_variance(dss_hw.run(dss_hw.plan(["Z"], shots=9), "0"), TERMS),
        lambda: dss_hw.estimate("0", TERMS, shots=1, reference=None),
        lambda: dss_hw.verify("0", TERMS, shots=1, max_shots=8, reference=None),
    ],
    ids=["analyze", "analyze_variance", "estimate", "verify"],
)
def test_one_warning_names_the_unmeasured_strings_at_the_users_line(call):
    with pytest.warns(UserWarning, match="No circuit measured") as caught:
        call()
    assert [(": X(0)." in str(w.message), w.filename) for w in caught] == [(True, __file__)]


def test_measured_strings_give_no_warning():
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert dss_hw.estimate("0", TERMS, shots=100).unmeasured == ()


def test_the_command_line_takes_other_counts_and_gives_notes(cli, tmp_path):
    (tmp_path / "h.json").write_text(json.dumps({"terms": {"Z": 1, "X": 1}, "ecore": 7}))
    with warnings.catch_warnings(action="always", category=UserWarning):
        errors = cli("plan", "h.json", "--state", "0", "--shots", "100", "--export", "out")[2]
        assert "dss-hw: Warning: h.json: Only terms was read. Left out: ecore." in errors
        assert ".py" not in errors
        (tmp_path / "counts.json").write_text(json.dumps([EVEN, []]))
        status, result, errors = cli("analyze", "out", "--counts", "counts.json", "--json")
    assert (status, result["shots"], len(result["unmeasured"]), errors) == (0, 1024, 1, "")
    assert "Settings without shots: 1." in result["notes"][0]


@pytest.mark.parametrize("keys", ["binary", "registers", "bare", "hexadecimal"])
def test_qiskits_counts_have_qubit_0_last(keys):
    counts = pytest.importorskip("qiskit.result").Counts
    given = {
        "binary": counts({"001": 8}),
        "registers": counts({"0x1": 8}, creg_sizes=[["a", 1], ["b", 2]], memory_slots=3),
        "bare": counts({"0x1": 8}),
        "hexadecimal": {"0x1": 8},
    }
    plan = dss_hw.plan({"ZII": 1, "IZI": 0.5, "IIZ": 0.25}, shots=8, depth=0)
    result = dss_hw.analyze(Dataset.from_counts(plan, [given[keys]]))
    assert result.value == -0.25
    assert "qubit 0 last" in result.notes[0]


@pytest.mark.parametrize(
    ("key", "order"), [("0x1", "left"), ("0x1", "right"), ("00 1", "right"), ("1 0 0", "left")]
)
def test_the_command_line_takes_hexadecimal_keys_and_spaces(cli, key, order):
    dss_hw.plan({"ZII": 1, "IZI": 0.5}, shots=8, depth=0).export("out")
    Path("counts.json").write_text(json.dumps([{key: 8}]))
    _, result, _ = cli("analyze", "out", "--counts", "counts.json", "--bit-order", order, "--json")
    assert (result["value"], len(result["notes"])) == (-0.5, order == "left")


def test_a_second_register_is_named_as_the_cause():
    with pytest.raises(InputError, match=r"'01 00'.*measure_all"):
        Dataset.from_counts(dss_hw.plan(["ZZ"], shots=8), [{"01 00": 8}])
