"""What a dry run says of a run's errors, and what a verdict says of more time."""

import cirq
import networkx as nx
import numpy as np
import pytest

import dss_hw
from benchmarks.processor import Processor
from tests import plain

H, STATE = dss_hw.hubbard_chain(2), dss_hw.hubbard_state(2, 1).circuit
PINK = {"device": "willow_pink", "seed": 0}


@pytest.mark.parametrize("extrapolate", [False, True])
@pytest.mark.parametrize("budget", [{"seconds": 30}, {"shots": 20_000}], ids=str)
def test_the_predicted_error_is_near_the_standard_error(extrapolate, budget):
    options = PINK | budget | {"extrapolate": extrapolate}
    stderrs = {
        "mean": dss_hw.estimate(STATE, H, **options).stderr,
        "variance": dss_hw.verify(STATE, H, **options).variance.stderr,
    }
    for target, stderr in stderrs.items():
        dry = dss_hw.dry_run(STATE, H, target=target, **options)
        assert 1 / 3 < dry.predicted_error / stderr < 3
        assert not dry.notes


@pytest.mark.parametrize("target", ["mean", "variance"])
@pytest.mark.parametrize(("extrapolate", "runs", "factor"), [(False, 25, 1.7), (True, 12, 2.5)])
def test_the_predicted_error_is_near_the_scatter_of_repeated_runs(
    target, extrapolate, runs, factor
):
    terms = {"ZZ": 1, "XI": 0.5, "IX": 0.5}
    a, b = cirq.LineQubit.range(2)
    state = cirq.Circuit(cirq.ry(1)(a), cirq.CNOT(a, b), cirq.ry(0.4)(b))
    dry = dss_hw.dry_run(state, terms, target=target, shots=20_000, extrapolate=extrapolate, **PINK)
    values = []
    for seed in range(runs):
        data = dss_hw.run(dry.plan, state, extrapolate=extrapolate, seed=seed)
        result = (
            dss_hw.analyze(data) if target == "mean" else dss_hw.analyze_variance(data).variance
        )
        values.append(result.value)
    assert 1 / factor < dry.predicted_error / np.std(values, ddof=1) < factor


def test_of_many_values_the_worst_is_predicted():
    options, observables = PINK | {"seconds": 30, "extrapolate": True}, [{"ZIII": 1}, {"XZXI": 30}]
    worst = dss_hw.estimate_many(STATE, observables, **options).stderr.max()
    assert 1 / 3 < dss_hw.dry_run(STATE, observables, **options).predicted_error / worst < 3


def test_too_much_noise_is_named_before_any_time_is_spent(caplog):
    class Busy(Processor):
        def _sample(self, *_):
            raise KeyboardInterrupt

    errors = dss_hw.Calibration(coupler_error=dict.fromkeys(nx.path_graph(4).edges, 0.6))
    options = {"device": dss_hw.Device(nx.path_graph(4), calibration=errors), "extrapolate": True}
    assert "too noisy to extrapolate" in repr(dss_hw.dry_run(STATE, H, seconds=60, **options))
    with pytest.raises(KeyboardInterrupt):
        dss_hw.estimate(STATE, H, seconds=60, sampler=Busy().sampler, **options)
    assert "too noisy to extrapolate" in caplog.text


def test_a_symmetry_that_no_setting_reads_is_named():
    dry = dss_hw.dry_run(
        STATE, ["XXXI"], shots=1000, extrapolate=True, postselect=2, depth=0, **PINK
    )
    for (note,) in dry.notes, dry.to_dict()["notes"]:
        assert "No measurement setting reads the symmetry" in note
    assert not plain.hits(dry.plan, ["ZZZZ"]).any()


def test_the_seconds_that_a_verdict_names_settle_it(tmp_path):
    state = cirq.Circuit(cirq.ry(0.6)(cirq.LineQubit(0)))
    options = PINK | {"tolerance": 0.3, "out": tmp_path}
    first = dss_hw.verify(state, {"Z": 1}, seconds=3, **options)
    assert first.verdict == "inconclusive"
    assert "more seconds" in repr(first).splitlines()[0]
    more = dss_hw.verify(state, {"Z": 1}, seconds=3 + 2 * first.seconds_to_settle, **options)
    assert (more.verdict, more.seconds_to_settle) == ("refuted", None)


def test_a_verdict_that_no_time_would_settle_says_why():
    options = PINK | {"seconds": 200, "extrapolate": True}
    check = dss_hw.verify(STATE, H, tolerance=0.02, **options)
    assert (check.verdict, check.seconds_to_settle) == ("inconclusive", None)
    assert "would not settle it" in repr(check).splitlines()[0]
    assert "the uncertainty of the ZNE model" in repr(check).splitlines()[0]
