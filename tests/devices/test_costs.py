import cirq
import pytest
from cirq_google.engine.runtime_estimator import estimate_run_batch_time
from hypothesis import given
from hypothesis import strategies as st

import dss_hw
from dss_hw.devices._costs import Clock, Rates

ION_TRAP = """qubits = [{ name = 0 }, { name = 1 }]
all_to_all = true
job_seconds = 20
circuit_seconds = 0.5
shot_seconds = 0.01
"""


@given(st.integers(1, 105), st.integers(1, 40), st.integers(1, 30), st.integers(1, 10**5))
def test_the_default_clock_is_cirq_googles(width, moments, circuits, repetitions):
    circuit = cirq.Circuit([cirq.Moment(cirq.X.on_each(cirq.LineQubit.range(width)))] * moments)
    theirs = estimate_run_batch_time([circuit] * circuits, [None] * circuits, repetitions)
    assert Clock(Rates(), width).batch(circuits, moments, repetitions) == pytest.approx(theirs)


def test_a_device_file_states_its_own_rates_and_a_stored_run_keeps_them(tmp_path):
    (path := tmp_path / "trap.toml").write_text(ION_TRAP)
    options = {"device": path, "seconds": 500, "mitigate": True}
    dry = dss_hw.dry_run("01", ["ZZ", "XX"], **options)
    shots = dry.shots + dry.calibration_shots
    assert dry.device_seconds == pytest.approx(20 * dry.jobs + 0.5 * dry.circuits + 0.01 * shots)
    assert 490 < dry.device_seconds <= 500
    dss_hw.estimate("01", ["ZZ", "XX"], out=tmp_path / "run", **options)
    more = dss_hw.estimate("01", ["ZZ", "XX"], out=tmp_path / "run", **options | {"seconds": 1000})
    assert more.dataset.shots == pytest.approx(2 * dry.shots, rel=0.1)
