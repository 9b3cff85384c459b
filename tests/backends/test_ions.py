import types

import cirq
import cirq_aqt
import cirq_ionq
import numpy as np
import pytest

import dss_hw
from tests import plain

TERMS = {"XXZ": 1, "YYI": -2, "ZZI": 1.5, "IXY": 1, "ZIX": 0.5}
AQT = cirq_aqt.aqt_device.get_aqt_device(4)[0]


class StrictAQT(cirq_aqt.AQTSamplerLocalSimulator):
    """Checks what would be sent against the service's ranges."""

    def _send_json(self, *, json_str, repetitions, **others):
        assert 1 <= repetitions <= 2000
        gates = self._parse_legacy_circuit_json(json_str)
        assert len(gates) <= 2000
        for gate in gates:
            assert 0 <= gate.get("theta", 0) <= 1
            assert 0 <= gate.get("phi", 0) <= 2
        return super()._send_json(json_str=json_str, repetitions=repetitions, **others)


@pytest.mark.parametrize(
    "options", [{"device": AQT, "depth": 1}, {}, {"device": AQT, "mitigate": True, "depth": 0}]
)
def test_aqts_sampler_gives_the_right_value_within_its_ranges(options):
    state, sampler = plain.random_circuit(3, seed=1, moments=3), StrictAQT(simulate_ideal=True)
    result = dss_hw.estimate(
        state, TERMS, sampler=sampler, shots=12_000, effort="fast", seed=0, **options
    )
    assert abs(result.value - plain.mean(TERMS, state)) < 6 * result.stderr < 0.4


def test_aqt_reads_ions_that_are_idle_skipped_or_out_of_order():
    plan = dss_hw.plan(["ZZZ"], device=AQT, qubits=[3, 0, 2], shots=4001)
    (bits,) = dss_hw.run(plan, "100", sampler=StrictAQT(simulate_ideal=True)).bits()
    assert bits.tolist() == [[1, 0, 0]] * 4001
    noisy = dss_hw.estimate("00", ["ZZ"], device=AQT, sampler=StrictAQT(), shots=200, seed=0)
    assert noisy.value > 0.9


def test_aqt_refuses_a_wait():
    state = cirq.Circuit(cirq.wait(cirq.q(0), nanos=5))
    with pytest.raises(dss_hw.InputError, match="AQT's sampler cannot run Wait"):
        dss_hw.estimate(state, ["Z"], sampler=StrictAQT(), shots=5)


def test_a_circuit_over_aqts_2000_operations_is_refused_and_folds_stay_within_them():
    def state(layers):
        a, b, c = cirq.LineQubit.range(3)
        pair = [[cirq.ry(0.3).on_each(a, b, c), cirq.XX(b, end) ** 0.5] for end in (a, c)]
        return cirq.Circuit(pair * (layers // 2))

    options = {"device": AQT, "optimize": False, "depth": 0, "shots": 400}
    for call in (dss_hw.estimate, dss_hw.dry_run):
        with pytest.raises(dss_hw.InputError, match="2000 operations"):
            call(state(600), ["ZZZ"], sampler=StrictAQT(), **options)
    with pytest.warns(UserWarning, match="2000 operations"):
        dss_hw.dry_run(state(600), ["ZZZ"], sampler=cirq_aqt.AQTSamplerLocalSimulator(), **options)
    cost = dss_hw.dry_run(state(60), ["ZZZ"], sampler=StrictAQT(), extrapolate=True, **options)
    assert 2 < max(map(float, cost.to_dict()["shots_by_level"])) < 2000 / (60 * 3 * 3)


def test_the_check_keeps_within_aqts_2000_operations(tmp_path):
    check = 'name = "c"\nkind = "device"\nshots = 400\nmetrics = ["gate_error"]'
    (tmp_path / "check.toml").write_text(f"[[experiment]]\n{check}\n")
    result = dss_hw.run_protocol(
        tmp_path / "check.toml",
        out=tmp_path / "out",
        device=AQT,
        sampler=StrictAQT(simulate_ideal=True),
    )
    (outcome,) = result.to_dict()["experiments"]
    assert [one["value"] for one in outcome["metrics"]] == pytest.approx([0] * 4, abs=0.005)


@pytest.mark.parametrize("shots", [999, 1001, 900])
def test_ionqs_rounded_counts_are_kept_and_no_others(tmp_path, shots):
    result = cirq_ionq.QPUResult({0: 333, 1: 333, 2: shots - 666}, 2, {"m": [0, 1]})
    job = types.SimpleNamespace(results=lambda: result)
    sampler = cirq_ionq.Sampler(types.SimpleNamespace(create_job=lambda **_: job), "qpu")
    options = {"sampler": sampler, "shots": 1000, "out": tmp_path}
    if shots == 900:
        with pytest.raises(dss_hw.RunError, match="other data than it was asked for"):
            dss_hw.estimate("00", ["ZI"], **options)
        return
    found = dss_hw.estimate("00", ["ZI"], **options)
    assert found.value == pytest.approx((666 - (shots - 666)) / shots)
    assert (found.dataset.shots, list(found.notes)) == (shots, [])
    assert dss_hw.analyze(dss_hw.Dataset.load(tmp_path)).value == found.value


def test_ionq_runs_only_without_mitigation():
    sent = []

    def create_job(circuit, repetitions, target):
        sent.append(cirq_ionq.Serializer().serialize_single_circuit(circuit))
        bits = cirq.Simulator().run(circuit, repetitions=repetitions).measurements["m"]
        counts = dict(enumerate(np.bincount(bits[:, 0]).tolist()))
        result = cirq_ionq.QPUResult(counts, 1, {"m": [0]})
        return types.SimpleNamespace(results=lambda: result)

    sampler = cirq_ionq.Sampler(types.SimpleNamespace(create_job=create_job), "qpu")
    options = {"device": plain.ROOT / "devices" / "ionq_style.toml", "shots": 10}
    for asked in ({"mitigate": True}, {"extrapolate": True}):
        with pytest.raises(dss_hw.InputError, match=r"compiler cancels.*Leave out mitigate"):
            dss_hw.estimate("1", ["Z"], sampler=sampler, **options, **asked)
    assert not sent
    for result in (
        dss_hw.estimate("1", ["Z"], sampler=sampler, **options),
        dss_hw.estimate("1", ["Z"], sampler=sampler, mitigate=False, **options),
        dss_hw.analyze(dss_hw.run(dss_hw.plan(["Z"], **options), "1", sampler=sampler)),
    ):
        assert result.value == result.raw_value == -1
        assert any("values are raw" in note for note in result.notes)
    assert len(sent) == 3
