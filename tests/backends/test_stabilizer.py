import itertools
import pickle
from unittest import mock

import cirq
import networkx as nx
import numpy as np
import pytest

import dss_hw
from benchmarks.common import preparation_for
from dss_hw import _limits
from dss_hw.backends._backend import BackendOptions
from dss_hw.backends._choice import backend_for
from dss_hw.devices._native import NATIVE_GATES
from dss_hw.devices._preparation import Preparations
from tests import plain
from tests.simulation.chances import (
    assert_drawn_from,
    chances_of,
    with_coupler_errors,
    with_googles_noise,
)

CLIFFORDS = {cirq.H: 1, cirq.S: 1, cirq.X**0.5: 1, cirq.CNOT: 2, cirq.CZ: 2, cirq.ISWAP: 2}
MISREADING = np.array([[0.99, 0.04], [0.01, 0.96]])
PAULIS = [cirq.unitary(gate) for gate in (cirq.I, cirq.X, cirq.Y, cirq.Z)]


def on_stim():
    return mock.patch.object(_limits, "SIMULATED_QUBITS", 1)


def ghz(size):
    line = cirq.LineQubit.range(size)
    return cirq.Circuit(cirq.H(line[0]), map(cirq.CNOT, line, line[1:]))


def random_clifford(size, seed):
    return ghz(size) + cirq.testing.random_circuit(
        cirq.LineQubit.range(size), 4, 1, CLIFFORDS, seed
    )


def noisy_line(size, gate="cz", reset_error=0):
    errors = dss_hw.Calibration(
        readout_01=dict.fromkeys(range(size), 0.01),
        readout_10=dict.fromkeys(range(size), 0.04),
        reset_error=dict.fromkeys(range(size), reset_error),
        coupler_error=dict.fromkeys(itertools.pairwise(range(size)), 0.01),
    )
    return dss_hw.Device(nx.path_graph(size), gate=gate, calibration=errors)


def shots_on_stim(state, device, shots, seed=0):
    """Return bits, the whole native circuit that gave them, and its qubits."""
    labels = ["X" * len(state.all_qubits())]
    plan = dss_hw.plan(labels, device=device, depth=1, shots=1, method="shallow", seed=seed)
    with on_stim():
        data = dss_hw.run(plan, state, shots=shots, mitigate=False, seed=seed)
    assert "on stim" in data.source
    moments = [*preparation_for(plan, state).circuit, *plan.settings[0].circuit]
    return data.bits()[0], cirq.Circuit.from_moments(*moments), plan.qubits


@pytest.mark.parametrize("gate", sorted(NATIVE_GATES))
@pytest.mark.parametrize("seed", range(3))
def test_pauli_noise_is_exact_in_every_native_gate(seed, gate):
    device = noisy_line(3, gate, reset_error=0.005)
    bits, whole, qubits = shots_on_stim(random_clifford(3, seed), device, 10**5, seed)
    gates = [*cirq.bit_flip(0.005).on_each(qubits), *whole[:-1].all_operations()]
    noisy, confusion = with_coupler_errors(gates, 0.01), cirq.kron(*[MISREADING] * 3).real
    assert_drawn_from(bits, confusion @ chances_of(noisy, qubits))


def twirled(op):
    """Return the nearest Pauli channel, by the weight of each Pauli in the Kraus operators."""
    size, kraus = len(op.qubits), cirq.kraus(op)
    paulis = [cirq.kron(*letters) for letters in itertools.product(PAULIS, repeat=size)]
    chances = [sum(abs(np.vdot(pauli, k)) ** 2 for k in kraus) / 4**size for pauli in paulis]
    return cirq.MixedUnitaryChannel(list(zip(chances, paulis, strict=True))).on(*op.qubits)


def test_googles_noise_becomes_its_nearest_pauli_channels():
    bits, whole, qubits = shots_on_stim(ghz(4), "willow_pink", 1_000_000)
    noisy, gates = with_googles_noise(whole, "willow_pink"), list(whole.all_operations())
    # The model ends with its readout errors, which stay as they are.
    nearest = noisy[:-1].map_operations(lambda op: op if op.untagged in gates else twirled(op))
    assert_drawn_from(bits, chances_of(nearest + noisy[-1:], qubits))


def test_mitigated_values_are_close_to_those_of_the_density_matrix():
    terms = {"XXXXX": 1, "ZZIII": 1, "IIIZZ": 1, "YYXXX": -1}
    options = {"device": "willow_pink", "shots": 400_000, "effort": "fast", "seed": 0}
    exact = dss_hw.estimate(ghz(5), terms, **options)
    with on_stim():
        nearest = dss_hw.estimate(ghz(5), terms, **options)
    assert "Pauli channels" in repr(nearest)
    assert "Pauli channels" not in repr(exact)
    error = np.hypot(exact.stderr, nearest.stderr)
    assert 4 - exact.value > 10 * error
    assert nearest.value == pytest.approx(exact.value, abs=3 * error)


def test_a_qubit_that_waits_in_0_does_not_decay():
    line = cirq.LineQubit.range(3)
    state = cirq.Circuit(ghz(2), cirq.Moment(cirq.wait(*line, micros=20)))
    with on_stim():
        result = dss_hw.estimate(state, ["IIZ"], device="willow_pink", shots=20_000, seed=0)
    assert "on stim" in result.dataset.source
    plain.assert_near(result, 1, stderr_below=0.005)


@pytest.mark.parametrize("gate", ["cz", "sqrt_iswap"])
def test_a_wide_noisy_state_extrapolates_to_its_noiseless_value(gate):
    size, line = 32, cirq.LineQubit.range(32)
    pairs = [line[i : i + 2] for first in (0, 1) for i in range(first, size - 1, 2)]
    state = cirq.Circuit(cirq.H.on_each(line), cirq.CZ.on_each(pairs))
    labels = ["I" * i + "ZXZ" + "I" * (size - i - 3) for i in range(0, size - 2, 2)]
    result = dss_hw.estimate(
        state, labels, device=noisy_line(size, gate), shots=100_000, depth=0, effort="fast",
        extrapolate=True, seed=0,
    )  # fmt: skip
    assert "on stim" in result.dataset.source
    assert result.prepared_value < len(labels) - 0.3
    plain.assert_near(result, len(labels), stderr_below=0.1)


def test_a_wide_noiseless_state_runs_in_gates_that_are_not_clifford():
    device = dss_hw.load_device("line:30", gate="sqrt_iswap")
    terms = {"X" * 30: 1, "YY" + "X" * 28: 2, "Z" + "I" * 28 + "Z": 4}
    result = dss_hw.estimate(ghz(30), terms, device=device, shots=30, effort="fast")
    assert result.value == pytest.approx(1 - 2 + 4)
    assert result.dataset.source == "simulated on stim, noiseless"


@pytest.mark.parametrize(
    ("size", "last", "simulator"),
    [(28, cirq.S, "qsim"), (29, cirq.S, "stim"), (29, cirq.T, "qsim"), (29, cirq.X**1e-3, "qsim")],
)
def test_only_clifford_states_that_no_state_vector_holds_are_approximated(size, last, simulator):
    plan = dss_hw.plan(["Z" * size], device=noisy_line(size), depth=0, shots=1)
    preparation = preparation_for(plan, ghz(size) + last(cirq.LineQubit(size - 1)))
    backend = pickle.loads(pickle.dumps(backend_for(Preparations([preparation]), BackendOptions())))
    assert backend.description.startswith(f"simulated on {simulator}, with the errors stated")
