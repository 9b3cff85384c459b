import collections

import cirq
import numpy as np
import pytest

import dss_hw
from dss_hw import InputError
from tests import plain


@pytest.mark.parametrize(
    "options", [{"method": "dss"}, {"reference": "1100"}, {"target": "variance"}]
)
def test_a_reloaded_plan_gives_the_same_result(tmp_path, options):
    plan = dss_hw.plan(plain.H2, device="weber", shots=60, **options)
    plan.save(tmp_path / "plan.npz")
    loaded = dss_hw.Plan.load(tmp_path / "plan.npz")
    assert loaded == plan
    assert loaded.to_dict() == plan.to_dict()
    assert [s.circuit for s in loaded.settings] == [s.circuit for s in plan.settings]
    before, after = (dss_hw.analyze(dss_hw.run(p, "1100", seed=0)) for p in (plan, loaded))
    assert after.to_dict() == before.to_dict()


@pytest.mark.parametrize("format", ["cirq", "qasm2", "qasm3"])
def test_exported_circuits_run_elsewhere_and_their_counts_come_back(tmp_path, format):
    state = plain.random_circuit(4, 0, moments=3)
    plan = dss_hw.plan(plain.H2, device="rainbow", shots=4000)
    counts, simulator = [], cirq.Simulator(seed=0)
    for path, setting in zip(
        plan.export(tmp_path, state, format=format), plan.settings, strict=True
    ):
        result = simulator.run(dss_hw.read_circuit(path), repetitions=setting.shots)
        bits = np.hstack([result.measurements[key] for key in sorted(result.measurements)])
        counts.append(collections.Counter("".join(map(str, row)) for row in bits))
    data = dss_hw.Dataset.from_counts(dss_hw.Plan.load(tmp_path / "plan.npz"), counts)
    plain.assert_near(dss_hw.analyze(data), plain.mean(plain.H2, state), stderr_below=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "exactly one of shots"),
        ({"shots": 10, "hits": 1}, "not shots and hits"),
        ({"shots": 0}, "at least 1"),
        ({"shots": 2.5}, "whole number"),
        ({"shots": 10**12}, "limited to 1,000,000,000"),
        ({"shots": 10**7, "method": "dss"}, 'Use method="optimized"'),
        ({"precision": 1e-9}, "Ask for less precision"),
        ({"shots": 10, "depth": 99}, "limited to 8"),
        ({"shots": 10, "method": "optimised"}, "Did you mean 'optimized'"),
        ({"shots": 10, "reference": "11"}, "on 2 qubits, but the observable is on 4"),
        ({"shots": 10, "qubits": [0, 1, 2, 2]}, "twice"),
        ({"hits": 1, "depth": 0, "max_circuits": 2}, "Raise max_circuits"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        dss_hw.plan(plain.H2, **options)
