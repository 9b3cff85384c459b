import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

from dss_hw.devices._costs import Clock, Rates
from dss_hw.training import _search
from dss_hw.training._energies import TermGroup
from dss_hw.training._gaussian_process import Kernel, Samples
from dss_hw.training._pacing import Pacing
from dss_hw.training._surrogate import Surrogate


def sampled(function, positions, noise, rng, job=0):
    """`function` gives the energy of each part."""
    energies = np.array(list(map(function, positions))).reshape(len(positions), -1)
    energies += noise * rng.normal(size=energies.shape)
    variance = energies.shape[1] * noise**2
    return Samples(positions, energies, *np.full((len(positions), 2), (variance, job)).T)


def equal_parts(*symbols):
    return [TermGroup(None, np.array(own, bool), 1 / len(symbols)) for own in symbols]


def two_parts(x):
    return -np.cos(x[:2]).prod(), np.sin(x[1] - x[2]) / 2


@pytest.fixture
def surrogate():
    rng = np.random.default_rng(0)
    samples = sampled(two_parts, rng.normal(0, 0.6, (60, 3)), 0.01, rng)
    parts = equal_parts([1, 1, 0], [0, 1, 1])
    return Surrogate.fitted(samples._replace(jobs=np.arange(60) // 20), parts)


def trained(energy, parts, steps, points, noise, seed, drift=0):
    rng, size = np.random.default_rng(seed), len(parts[0].symbols)
    samples = Samples(np.zeros((0, size)), np.zeros((0, len(parts))), *np.zeros((2, 0)))
    surrogate, centre = Surrogate.fitted(samples, parts), np.zeros(size)
    for step in range(steps):
        positions = _search.next_positions(surrogate, centre, step, points, noise**2, rng)
        new = sampled(energy, positions, noise, rng, step)
        new.energies[:] += rng.normal(0, drift)
        samples = Samples(*map(np.concatenate, zip(samples, new, strict=True)))
        surrogate = Surrogate.fitted(samples, parts)
        centre = _search.next_centre(surrogate, centre)
    return _search.answer(surrogate, centre)


def test_derivatives_agree_with_differences(surrogate):
    at, other = np.array([[0.3, -0.2, 0.1], [1.5, 0.5, -1.0]])
    close, process = {"abs": 2e-3, "rel": 2e-3}, surrogate.processes[0]

    def slopes(function, x=at):
        return scipy.optimize.approx_fprime(x, function, 1e-5)

    assert surrogate.gradient(at) == pytest.approx(
        slopes(lambda x: surrogate.means(x[None])[0]), **close
    )
    assert surrogate.hessian(at) == pytest.approx(slopes(surrogate.gradient), **close)
    assert surrogate.upper_bound(at, 20)[1] == pytest.approx(
        slopes(lambda x: surrogate.upper_bound(x, 20)[0]), **close
    )
    assert surrogate.upper_bound(at, 20, other)[1] == pytest.approx(
        slopes(lambda x: surrogate.upper_bound(x, 20, other)[0]), **close
    )
    assert process.gradient_covariances(at, other[None])[:, 0] == pytest.approx(
        slopes(lambda x: process.covariance(np.vstack([x, other]))[0, 1]), rel=0.01, abs=1e-6
    )

    def misfit(logarithms):
        return Kernel.of(logarithms).narrowed([True, True, False], 0.5).misfit(process.samples)

    logarithms = np.log([1.2, 1.5, 2, 0.7, 0.02, 0.01])
    assert misfit(logarithms)[1] == pytest.approx(
        slopes(lambda x: misfit(x)[0], logarithms), **close
    )


def test_the_bound_on_a_rise_is_that_of_a_difference(surrogate):
    ends, signs = np.array([[0.3, -0.2, 0.1], [1.5, 0.5, -1.0]]), np.array([1, -1])
    deviation = np.sqrt(signs @ surrogate.covariance(ends) @ signs)
    assert surrogate.upper_bound(ends[0], 3, origin=ends[1])[0] == pytest.approx(
        signs @ surrogate.means(ends) + 3 * deviation, abs=1e-3
    )


def test_the_surrogate_knows_its_own_error(surrogate):
    positions = np.random.default_rng(1).normal(0, 0.6, (200, 3))
    errors = surrogate.means(positions) - np.sum(list(map(two_parts, positions)), axis=1)
    pulls = errors / np.sqrt(np.diag(surrogate.covariance(positions)))
    assert 0.3 < np.sqrt(np.mean(pulls**2)) < 1.5


def test_the_search_follows_a_curved_valley_through_noise_and_drift():
    def energy(x):
        return -0.03 * np.cos(x[0] - 1.5) - np.cos(x[1] - np.sin(x[0]))

    end = trained(energy, equal_parts([1, 1]), 12, 10, noise=0.003, seed=2, drift=0.01)
    assert energy(np.zeros(2)) + 1.03 > 0.025
    assert energy(end) + 1.03 < 0.002


def test_parts_need_fewer_points_than_their_sum():
    best = np.random.default_rng(0).uniform(-1, 1, (8, 2))

    def pairs(x):
        return -np.cos(x.reshape(8, 2) - best).prod(axis=1) / 8**0.5

    apart = trained(pairs, equal_parts(*np.eye(8).repeat(2, axis=1)), 6, 6, 0.003, seed=0)
    whole = trained(lambda x: pairs(x).sum(), equal_parts([1] * 16), 6, 6, 0.003, seed=0)
    assert pairs(apart).sum() + 8**0.5 < (pairs(whole).sum() + 8**0.5) / 10


def test_a_scout_retraces_the_way_from_the_start():
    def two_valleys(x):
        return -np.exp(-((x - 0.8) ** 2)) - 0.5 * np.exp(-4 * (x + 2) ** 2)

    samples = sampled(two_valleys, np.linspace([-3], [1.5], 60), 0.003, np.random.default_rng(0))
    surrogate, stalled = Surrogate.fitted(samples, equal_parts([1])), np.array([-2.0])
    scouts = [_search.scout(surrogate, stalled, step).item() for step in (1, 2)]
    assert scouts == pytest.approx([-2, 0.8], abs=0.1)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.sampled_from([Rates(), Rates(0, 0, 1e-4), Rates(30, 1, 0.01)]),
    st.integers(1, 100),
    st.lists(st.floats(0, 1), min_size=1, max_size=30),
    st.integers(0, 9),
    st.floats(4, 300),
)
def test_steps_keep_within_their_time(rates, width, variances, cal_circuits, multiple):
    pacing = Pacing(Clock(rates, width), 40, len(variances), cal_circuits, 6)
    left = total = multiple * pacing.shortest_step
    circuits = calibrations = 0
    while seconds := pacing.step_seconds(total, left):
        shape = pacing.shape(seconds, np.array(variances), circuits, calibrations)
        own = shape.points * shape.copies.sum() + 2 * shape.calibrations * cal_circuits
        spent = pacing.clock.batch(own, 40, shape.repetitions)
        assert spent <= seconds * (1 + 1e-9)
        assert shape.repetitions >= 32
        left, circuits, calibrations = (
            left - spent,
            circuits + own,
            calibrations + shape.calibrations,
        )
    assert left < pacing.shortest_step
    assert bool(calibrations) == bool(cal_circuits)


def test_a_noisy_setting_gets_more_circuits():
    shape = Pacing(Clock(Rates(), 8), 40, 3, 1, 6).shape(60, np.array([1, 0.01, 0.01]), 0, 0)
    assert shape.copies[0] > 2
    assert shape.copies[1:].tolist() == [1, 1]
