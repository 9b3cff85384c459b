import numpy as np
import pytest

from dss_hw.mitigation._decay import ExpectedDecay, measured_rates
from dss_hw.observables._strings import PauliStrings

SCALES = np.array([1, 3, 5])
EVEN = ExpectedDecay(np.full(6, 0.01), is_clifford=False)


def rates_of(truth, noise=1e-3):
    """`truth` has each label's noiseless value and rate."""
    start, rates = np.transpose(list(truth.values()))
    values = start * np.exp(-np.outer(SCALES, rates))
    values += np.random.default_rng(0).normal(0, noise, values.shape)
    strings = PauliStrings.from_labels(list(truth), 6)
    return measured_rates(SCALES, values, np.full(values.shape, noise), strings, EVEN)[0]


def test_a_clear_string_has_its_own_rate_however_wrong_the_calibration_is():
    truth = {"ZIIIII": (1, 0.9), "IZIIII": (-0.5, 0.0), "IIZIII": (0.3, 0.05)}
    assert rates_of(truth) == pytest.approx([0.9, 0, 0.05], abs=0.015)


def test_a_faint_string_takes_after_the_clear_ones_on_its_qubits():
    clear = {
        ("I" * i + p).ljust(6, "I"): (0.5, 0.02 if i else 0.06) for i in range(6) for p in "XZ"
    }
    *_, on_bad, on_good = rates_of(clear | {"YIIIII": (1e-4, 0.06), "IIIYII": (1e-4, 0.02)})
    assert on_good == pytest.approx(0.02, abs=0.005)
    assert on_bad > 1.3 * on_good
