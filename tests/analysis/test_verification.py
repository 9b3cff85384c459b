import re

import cirq
import numpy as np
import pytest

import dss_hw
from benchmarks.processor import Processor
from tests import plain

H = dss_hw.hubbard_chain(2)
TERMS = H.to_dict()
SECTOR = [0b0011, 0b0110, 0b1001, 0b1100]
LEVELS, _VECTORS = np.linalg.eigh(plain.matrix(TERMS)[np.ix_(SECTOR, SECTOR)])
GROUND, EXCITED, *_ = _VECTORS.T @ np.eye(16)[SECTOR]
SLATER = plain.vector(dss_hw.hubbard_state(2, 0).circuit, 4)


def repeated(plan, state, repeats, **criteria):
    datasets = (dss_hw.Dataset.from_bits(plan, b) for b in plain.sampled_bits(plan, state, repeats))
    return [dss_hw.analyze_variance(data, **criteria) for data in datasets]


@pytest.mark.parametrize(
    ("state", "verdict", "is_ground"),
    [(GROUND, "verified", True), (EXCITED, "verified", False), (SLATER, "refuted", False)],
)
def test_verdicts_and_intervals_hold_over_repeated_runs(state, verdict, is_ground):
    plan = dss_hw.plan(H, target="variance", shots=40_000, reference=GROUND)
    checks = repeated(plan, state, 150, tolerance=1.5, first_excited=LEVELS[1])
    plain.assert_honest([check.variance for check in checks], plain.variance(TERMS, state))
    for check in checks:
        assert check.verdict == verdict
        assert is_ground or not check.is_ground_state
        assert check.fidelity_bound <= abs(np.vdot(GROUND, state)) ** 2 + 1e-9
        low, high = check.eigenvalue_interval
        assert any(low <= level <= high for level in LEVELS)
        low, high = check.ground_energy_interval or (-np.inf, np.inf)
        assert low <= LEVELS[0] <= high


def test_the_ground_state_is_shown_to_be_it():
    check = dss_hw.verify(GROUND, H, shots=2_000_000, first_excited=LEVELS[1], seed=0)
    assert check.is_ground_state
    assert check.fidelity_bound > 0.9
    assert not dss_hw.analyze_variance(check.dataset).is_ground_state


def test_squaring_the_energy_leaves_no_bias():
    """With 4 shots, the plain estimate 1 − mean² of var[Z] on |+⟩ averages 0.75."""
    plan = dss_hw.plan(["Z"], target="variance", shots=4)
    checks = repeated(plan, np.sqrt([0.5, 0.5]), 500)
    assert np.mean([check.variance.value for check in checks]) == pytest.approx(1, abs=0.06)


def test_a_constant_changes_neither_the_variance_nor_its_error():
    small, large = (
        dss_hw.verify(SLATER, TERMS | {"IIII": constant}, shots=2000, seed=0)
        for constant in (0, 1e9)
    )
    assert large.variance == small.variance
    assert large.variance.bound() == small.variance.bound()
    assert large.energy.value - small.energy.value == pytest.approx(1e9)


def test_an_inconclusive_verdict_names_shots_that_settle_it():
    first = dss_hw.verify(SLATER, H, shots=300, tolerance=3, seed=0)
    assert first.verdict == "inconclusive"
    assert f"{first.shots_to_settle:,} shots" in repr(first)
    again = dss_hw.verify(SLATER, H, shots=4 * first.shots_to_settle, tolerance=3, seed=0)
    assert again.verdict == "refuted"


def test_sampling_goes_on_until_the_verdict_is_clear_or_the_budget_is_spent():
    options = {"shots": 1000, "tolerance": 1, "seed": 0}
    clear, spent = (dss_hw.verify(GROUND, H, max_shots=most, **options) for most in (10**7, 2500))
    assert clear.verdict == "verified"
    assert 2500 < clear.dataset.shots < 10**6
    assert (spent.verdict, spent.dataset.shots) == ("inconclusive", 2500)
    # The third look has a twelfth of the risk.
    high = spent.variance.value + spent.variance.bound(1 - 0.05 / 12)
    assert spent.variance_interval[1] == pytest.approx(high)


def test_the_calibration_explains_the_variance_on_a_noisy_device():
    state = dss_hw.hubbard_state(2, 1)
    check = dss_hw.verify(state.circuit, H, device="willow_pink", shots=300_000, seed=0)
    assert state.variance < 1e-6
    assert check.verdict == "refuted"
    plain.assert_near(check.variance, check.variance_from_noise, stderr_below=0.05)


def test_a_plan_for_the_mean_cannot_verify_by_missing_terms():
    data = dss_hw.run(dss_hw.plan(dss_hw.hubbard_chain(3), depth=0, shots=10**5), "100110", seed=0)
    check = dss_hw.analyze_variance(data, tolerance=1)
    assert check.variance.unmeasured
    assert check.verdict != "verified"


def test_the_first_line_says_in_units_of_energy_what_was_shown_and_what_was_not():
    check = dss_hw.verify("1100", plain.H2, shots=100_000, seed=0)
    line = repr(check).splitlines()[0]
    shown = float(re.search(r"verified.*within ([\d.]+) of an eigenvalue", line)[1])
    assert check.energy.value - plain.H2_ENERGY < check.variance_interval[1] ** 0.5 <= shown < 0.25
    assert "not shown to be the ground state" in line
    excited = dss_hw.lowest_energies(plain.H2).first_excited
    vacuum = dss_hw.verify("0000", plain.H2, shots=100_000, first_excited=excited, seed=0)
    assert re.search("verified.*not shown to be the ground state", repr(vacuum).splitlines()[0])


def test_a_sectors_level_gives_no_fidelity_bound_once_noise_can_leave_the_sector():
    """Losing a particle gives an eigenstate just below the sector's ground state."""
    h, flips = {"ZI": -1, "IZ": -0.01}, cirq.X(cirq.q(1))
    leaky = Processor().sampler  # Nothing tells the package that it has no noise.
    state, options = cirq.Circuit(flips), {"shots": 100_000, "sampler": leaky, "seed": 0}
    in_sector = dss_hw.verify(state, h, first_excited=0.99, **options)
    assert in_sector.verdict == "verified"
    assert (in_sector.fidelity_bound, in_sector.ground_energy_interval) == (0, None)
    assert "in one symmetry sector only" in repr(in_sector)
    of_all = dss_hw.verify("00", {"ZI": -1, "IZ": -1}, first_excited=0, **options)
    assert of_all.is_ground_state
