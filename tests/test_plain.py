"""The check that other tests judge error bars with."""

import types

import numpy as np
import pytest
import scipy.stats

from tests import plain


def estimates(runs, *, stderr=1, bias=0, bound=4):
    """Values that scatter by 1 around `bias`: the quantiles of a Gaussian."""
    values = bias + scipy.stats.norm.ppf((np.arange(runs) + 0.5) / runs)
    return [types.SimpleNamespace(value=v, stderr=stderr, bound=lambda _: bound) for v in values]


@pytest.mark.parametrize("runs", [8, 20, 100, 500])
def test_right_error_bars_are_accepted(runs):
    plain.assert_honest(estimates(runs), 0)


@pytest.mark.parametrize(
    ("runs", "flaw", "message"),
    [
        (8, {"stderr": 0.5}, "bars too small"),
        (8, {"stderr": 1.7}, "bars too large"),
        (20, {"stderr": 0.6}, "bars too small"),
        (20, {"stderr": 1.6}, "bars too large"),
        (100, {"stderr": 0.8}, "bars too small"),
        (100, {"stderr": 1.3}, "bars too large"),
        (500, {"stderr": 0.9}, "bars too small"),
        (500, {"stderr": 1.12}, "bars too large"),
        (500, {"bias": 0.2}, "biased"),
        (500, {"bound": 1.8}, "bound too small"),
    ],
    ids=str,
)
def test_wrong_error_bars_are_rejected(runs, flaw, message):
    with pytest.raises(AssertionError, match=message):
        plain.assert_honest(estimates(runs, **flaw), 0)


def test_an_allowance_raises_only_the_upper_limit():
    plain.assert_honest(estimates(500, stderr=1.6), 0, overstated_by=1.5)
    for stderr, message in (0.9, "too small"), (1.7, "too large"):
        with pytest.raises(AssertionError, match=message):
            plain.assert_honest(estimates(500, stderr=stderr), 0, overstated_by=1.5)
