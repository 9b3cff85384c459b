import cirq
import cirq_google
import numpy as np
import pytest
import qsimcirq
import scipy.stats

import dss_hw
from benchmarks.common import bench_for
from dss_hw.backends import _simulator
from tests import plain

LABELS = ["XXI", "YYZ", "ZZX", "IXY"]


def assert_drawn_from(bits, chances):
    counts = np.bincount(bits @ (1 << np.arange(bits.shape[1])[::-1]), minlength=len(chances))
    expected = len(bits) * chances / chances.sum()
    chi_squared = ((counts - expected) ** 2 / (expected + 1e-3)).sum()
    assert scipy.stats.chi2.sf(chi_squared, len(chances) - 1) > 1e-4


def chances_with_fresh_noise(circuit, qubits, processor):
    """Insert Google's noise the usual way, and let Cirq evolve the density matrix."""
    properties = cirq_google.engine.load_device_noise_properties(processor)
    noisy = circuit.with_noise(cirq_google.NoiseModelFromGoogleNoiseProperties(properties))
    end, _ = next(noisy.findall_operations(cirq.is_measurement))
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
    return np.diag(simulator.simulate(noisy[:end], qubit_order=qubits).final_density_matrix).real


@pytest.mark.parametrize(
    ("processor", "gate", "shots"),
    [
        ("willow_pink", "cz", 2_000_000),
        ("weber", "sqrt_iswap", 2_000_000),
        ("rainbow", "sycamore", 2_000_000),
        ("weber", "sqrt_iswap", 6000),
    ],
)
def test_cached_noise_gives_the_distribution_of_googles_model(monkeypatch, processor, gate, shots):
    if shots < 10**4:  # One trajectory for each shot, as for wide circuits.
        monkeypatch.setattr(_simulator, "_ALWAYS_DENSITY", 0)
        monkeypatch.setattr(_simulator, "_LARGEST_DENSITY", 0)
    device, state = dss_hw.load_device(processor, gate=gate), plain.random_circuit(3, 1, moments=3)
    plan = dss_hw.plan(LABELS, device=device, depth=2, shots=1, method="shallow")
    (bits,) = dss_hw.run(plan, state, shots=shots, mitigate=False, seed=0).bits()
    whole = cirq.Circuit.from_moments(
        *bench_for(plan, state).preparation, *plan.settings[0].circuit
    )
    assert_drawn_from(bits, chances_with_fresh_noise(whole, plan.qubits, processor))


@pytest.mark.parametrize(
    "sampler", [None, qsimcirq.QSimSimulator(seed=0), cirq.Simulator(seed=0), dss_hw.MPSSampler()]
)
def test_noiseless_samplers_follow_the_state_vector(sampler):
    state = plain.random_circuit(3, 2)
    plan = dss_hw.plan(LABELS, depth=2, shots=4, method="shallow")
    data = dss_hw.run(plan, state, sampler=sampler, shots=20_000, seed=0)
    for setting, bits in zip(plan.settings, data.bits(), strict=True):
        final = plain.unitary(setting.circuit, plan.qubits) @ plain.vector(state, 3)
        assert_drawn_from(bits, abs(final) ** 2)


@pytest.mark.parametrize("sampler", [None, dss_hw.MPSSampler()])
def test_a_40_qubit_ghz_state(sampler):
    qubits = cirq.LineQubit.range(40)
    ghz = cirq.Circuit(cirq.H(qubits[0]), map(cirq.CNOT, qubits, qubits[1:]))
    terms = {"X" * 40: 1, "YY" + "X" * 38: 2, "Z" + "I" * 38 + "Z": 4}
    result = dss_hw.estimate(ghz, terms, shots=30, sampler=sampler, effort="fast", mitigate=True)
    assert result.value == pytest.approx(1 - 2 + 4)
    assert ("matrix-product" if sampler else "stim") in result.dataset.source


def test_truncation_is_measured_and_reported():
    a, b = cirq.LineQubit.range(2)
    state, sampler = cirq.Circuit(cirq.ry(0.6)(a), cirq.CNOT(a, b)), dss_hw.MPSSampler(max_bond=1)
    result = dss_hw.estimate(state, ["ZZ"], shots=10, sampler=sampler)
    assert sampler.truncation_error == pytest.approx(np.sin(0.3) ** 2)
    assert "discarded a weight of up to 0.087" in repr(result)


def test_too_many_entangled_qubits_are_refused_before_any_work():
    qubits = cirq.LineQubit.range(40)
    state = cirq.Circuit((cirq.X**0.3).on_each(qubits), map(cirq.CZ, qubits, qubits[1:]))
    with pytest.raises(dss_hw.InputError, match=r"entangle 40 qubits.*MPSSampler"):
        dss_hw.estimate(state, ["Z" * 40], shots=10)


def test_seeded_runs_repeat_and_chunks_are_independent():
    plan = dss_hw.plan(["Z"], shots=2_000_000)
    state = cirq.Circuit(cirq.H(cirq.LineQubit(0)))
    first, again, other = (dss_hw.run(plan, state, seed=seed).bits()[0] for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first == other).mean() == pytest.approx(0.5, abs=0.005)
    assert (first[:1_000_000] == first[1_000_000:]).mean() == pytest.approx(0.5, abs=0.005)
