import numpy as np
import pytest
from hypothesis import given, settings

import dss_hw
from tests import plain


def measured(rng, scales, offset=0.0, noise=0.005, count=300):
    truth, rates = rng.uniform(-1, 1, count), rng.lognormal(np.log(0.25), 0.3, count)
    means = truth * np.exp(-np.outer(np.subtract(scales, offset), rates))
    return truth, means + rng.normal(0, noise, means.shape), np.full(means.shape, noise)


@pytest.mark.parametrize("scales", [(1, 3), (1, 3, 5), (1, 1.2, 1.6), (1, 2, 3, 4)])
@pytest.mark.parametrize("offset", [0, 0.15])
def test_the_error_bars_hold_and_most_of_the_loss_is_undone(scales, offset):
    truth, means, errors = measured(np.random.default_rng(0), scales, offset)
    fit = dss_hw.extrapolate(scales, means, errors)
    assert np.mean(abs(fit.values - truth) < 2 * fit.stderr) > 0.93
    assert np.linalg.norm(fit.values - truth) < 0.3 * np.linalg.norm(means[0] - truth)
    assert np.linalg.norm(fit.stderr) < 0.35 * np.linalg.norm(means[0] - truth)


@settings(max_examples=10)
@given(plain.seeds)
def test_neither_the_order_nor_the_unit_of_the_scale_factors_nor_a_sign_matters(seed):
    _, means, errors = measured(np.random.default_rng(seed), (1, 2, 3), noise=0.05, count=5)
    fit = dss_hw.extrapolate([1, 2, 3], means, errors)
    other = dss_hw.extrapolate([6, 4, 2], -means[::-1], errors)
    assert other.values == pytest.approx(-fit.values)
    assert other.stderr == pytest.approx(fit.stderr)
    assert (abs(fit.values) <= 1).all()


def test_a_lost_signal_is_named():
    fit = dss_hw.extrapolate([1, 3], [[0.9, 0.2], [0.7, 0.0]], 0.01)
    assert "too little signal" in fit.notes[-1]
    assert fit.notes[-1].endswith("the observables 1.")
    assert fit.stderr[1] > 0.25 > 5 * fit.stderr[0]


def test_values_that_no_decay_describes_are_named():
    fit = dss_hw.extrapolate([1, 3, 5], [[0.8, 1], [0.5, 0.2], [0.3, 0.9]], 0.005)
    assert fit.notes[-1].startswith("No decay describes")
    assert fit.stderr[0] < 0.1 < 1 == fit.stderr[1]


def test_exact_values_that_do_not_decay_stay_as_they_are():
    fit = dss_hw.extrapolate([1, 3, 5], [[1, 0, -0.5]] * 3, 0)
    assert fit.values == pytest.approx([1, 0, -0.5])
    assert fit.stderr == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1], [0.5], [0.1]), "two or more different"),
        (([1, 1], [0.5, 0.4], 0.1), "two or more different"),
        (([1, 3], [[0.5, 0.4, 0.3]], 0.1), r"shape \(2, observables\)"),
        (([1, 3], [0.5, np.nan], 0.1), "must be finite"),
        (([1, 3], [-7.5, -6], 0.1), "not within ±1"),
        (([1, 3], ["a", "b"], 0.1), "real numbers"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(dss_hw.InputError, match=message):
        dss_hw.extrapolate(*arguments)
