import cirq
import numpy as np
import pytest
from hypothesis import given

import dss_hw
from dss_hw.observables._observable import as_operator
from dss_hw.observables._strings import PauliStrings
from dss_hw.planning._priors import mean_field_bits, state_prior
from dss_hw.planning._references import BitsReference, VectorReference
from tests import plain

LINE = dss_hw.load_device("line:24")


def means(state, observable):
    qubits = LINE.qubits[: observable.num_qubits]
    return state_prior(state, as_operator(observable), LINE, qubits).reference.means(
        as_operator(observable).strings
    )


@given(plain.seeds)
def test_means_match_dense_algebra(seed):
    h = dss_hw.Observable(plain.random_terms(np.random.default_rng(seed), 30, 4))
    for circuit in (plain.random_circuit(4, seed), plain.random_circuit(4, seed)[:1]):
        expected = [plain.mean({label: 1}, circuit) for label in h.labels]
        np.testing.assert_allclose(means(circuit, h), expected, atol=1e-5)


def test_a_mixture_of_bit_strings_matches_dense_algebra():
    h = dss_hw.Observable(plain.H2)
    reference = BitsReference.around("1100", as_operator(h))
    states = [np.eye(16)[int(f"{word:04b}"[::-1], 2)] for word in reference.bits[:, 0].tolist()]
    expected = [[plain.mean({label: 1}, state) for state in states] for label in h.labels]
    assert [state.argmax() for state in states] == [0b1100, 0b0011]
    np.testing.assert_allclose(
        reference.means(as_operator(h).strings), expected @ reference.chances
    )


def test_second_moments_match_dense_algebra():
    h, state = dss_hw.Observable(plain.H2), plain.random_state(4, 0)
    images = np.array([plain.matrix({label: 1}) @ state for label in h.labels])
    moments = VectorReference(state).second_moments(as_operator(h).strings)
    np.testing.assert_allclose(moments, (images.conj() @ images.T).real, atol=1e-12)


def test_a_wide_clifford_circuit_serves_as_a_reference():
    ghz = cirq.Circuit(cirq.H(LINE.qubits[0]), map(cirq.CNOT, LINE.qubits, LINE.qubits[1:]))
    h = dss_hw.Observable(["X" * 24, "YY" + "X" * 22, "Z" + "I" * 23])
    assert means(ghz, h).tolist() == [1, -1, 0]


def test_mean_field_is_the_lowest_bit_string():
    assert mean_field_bits(as_operator(plain.H2)) == "1100"


@plain.needs_molecules
@pytest.mark.parametrize(("name", "bits"), [("lih", "110000110000"), ("nh3", "1111100011111000")])
def test_mean_field_finds_hartree_fock(name, bits):
    assert (
        mean_field_bits(as_operator(dss_hw.read_observable(plain.MOLECULES / f"{name}.txt")))
        == bits
    )


@given(plain.seeds)
def test_a_vectors_remembered_means_match_dense_algebra(seed):
    rng, state = np.random.default_rng(seed), plain.random_state(3, seed)
    reference = VectorReference(state)
    for count in (6, 0, 20, 20):
        labels = ["".join(rng.choice([*"IXYZ"], 3)) for _ in range(count)]
        expected = [plain.mean({label: 1}, state) for label in labels]
        found = reference.means(PauliStrings.from_labels(labels, 3))
        np.testing.assert_allclose(found, expected, atol=1e-9)
