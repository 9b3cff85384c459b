import itertools
import math

import cirq
import numpy as np
import pytest

import dss_hw
from benchmarks.cirq_rival import cirq_estimate
from benchmarks.common import HARTREE_FOCK, Molecule, exact_error
from benchmarks.extrapolation import best_and_held_out
from benchmarks.processor import Faults, Processor, chances_in
from paper import rivals
from paper.figure2 import ERRORS, PUBLISHED
from tests import plain


@pytest.mark.parametrize("target", ["mean", "variance"])
def test_the_exact_error_is_the_scatter_of_repeated_runs(target):
    terms, state = plain.random_terms(np.random.default_rng(0), 8, 3), plain.random_state(3, 0)
    plan = dss_hw.plan(terms, shots=2000, reference="010", target=target)
    results = (
        dss_hw.analyze_variance(dss_hw.Dataset.from_bits(plan, bits))
        for bits in plain.sampled_bits(plan, state, 400)
    )
    values = [(r.energy if target == "mean" else r.variance).value for r in results]
    assert exact_error(plan, state) == pytest.approx((np.std(values), 0), rel=0.12)


def test_the_exact_bias_is_that_of_the_unmeasured_term():
    plan = dss_hw.plan({"Z": 1, "X": 0.1}, shots=1)
    assert exact_error(plan, np.array([1, 1]) / math.sqrt(2)) == pytest.approx((1, -0.1))


@plain.needs_molecules
@pytest.mark.parametrize("method", PUBLISHED)
@pytest.mark.parametrize("name", ["h2_4", "lih"])
def test_rivals_are_near_their_published_errors(method, name):
    published = PUBLISHED[method][list(HARTREE_FOCK).index(name)]
    error = ERRORS[method](Molecule.read(plain.MOLECULES, name))
    assert error == pytest.approx(published, rel=0.25)


@pytest.mark.parametrize("scheme", [rivals.overlapped_grouping, rivals.shadow_grouping])
def test_groupings_spend_their_shots_and_favour_large_terms(scheme):
    plan = scheme(dss_hw.Observable({"ZI": 1, "ZZ": 1, "XX": 0.1, "IX": 0.1}), 100)
    z, zz, xx, x = plain.hits(plan, ["ZI", "ZZ", "XX", "IX"])
    assert plan.shots == zz + xx == 100
    assert z == zz > 3 * x > 0


def test_locally_biased_shadows_match_enumeration():
    """Equal weight on each letter keeps the odds uniform, so all nine bases are equally likely."""
    terms = dict.fromkeys(["XI", "YI", "ZI", "XX", "YY", "ZZ"], 1)
    state, second_moment = plain.random_state(2, 1), 0
    for a, b in itertools.product("XYZ", repeat=2):
        total = plain.matrix({a + "I": 3, a + b: 9 * (a == b)})
        second_moment += np.linalg.norm(total @ state) ** 2 / 9
    variance = rivals.locally_biased_variance(dss_hw.Observable(terms), state)
    assert variance == pytest.approx(second_moment - plain.mean(terms, state) ** 2)


def test_cirqs_groups_count_each_string_once():
    plan = rivals.cirq_grouping(dss_hw.Observable({"ZI": 1, "IZ": 2, "ZX": 3}))
    assert exact_error(plan, np.array([1, 0, 1, 0]) / math.sqrt(2))[0] == pytest.approx(10**0.5)


def test_cirqs_measurement_corrects_readout_and_uses_its_time():
    h = dss_hw.Observable({"XX": 1, "YY": -2, "ZZ": 4, "II": 8})
    processor = Processor(Faults(misread=lambda _: (0.02, 0.05)))
    value = cirq_estimate(h, plain.bell_pair(), cirq.LineQubit.range(2), processor, 30)
    assert value == pytest.approx(15, abs=0.1)
    assert processor.seconds == pytest.approx(30, rel=0.02)


def test_the_rough_processor_agrees_with_cirqs_density_matrix():
    def after_gate(pair):
        return [cirq.bit_flip(0.1)(pair[0]), cirq.CNOT(*pair[::-1]) ** 0.2]

    faults = Faults(after_gate, lambda _: [cirq.amplitude_damp(0.05)], warm=0.1)
    circuit, qubits = plain.random_circuit(3, 1), cirq.LineQubit.range(3)
    noisy = cirq.Circuit(cirq.bit_flip(0.1).on_each(qubits))
    for moment in circuit:
        noisy.append([op, after_gate(op.qubits) if len(op.qubits) == 2 else []] for op in moment)
        noisy.append(cirq.amplitude_damp(0.05).on_each(qubits))
    ((_, chances),) = chances_in(circuit + cirq.Circuit(cirq.measure(*qubits)), faults)
    expected = np.diag(cirq.DensityMatrixSimulator().simulate(noisy).final_density_matrix).real
    assert chances == pytest.approx(expected, abs=1e-5)


def test_a_held_out_run_does_not_choose_its_own_variant():
    errors = {"steady": np.array([2.0, 2, -2]), "lucky": np.array([0.0, 1, -3])}
    best, held_out = best_and_held_out(errors)
    # Without the third run "lucky" wins, and without either other run "steady" does.
    assert best == "lucky"
    assert held_out.tolist() == [2, 2, -3]
