"""Slow, plain calculations that share no code with the package, and inputs that tests share."""

import functools
import itertools
from pathlib import Path

import cirq
import numpy as np
import pytest
import scipy.stats
import stim
from hypothesis import strategies as st

from dss_hw import read_observable
from dss_hw.devices._native import Entangler
from dss_hw.planning._measurement_clifford import MeasurementClifford
from dss_hw.planning._one_qubit_cliffords import TABLEAUX

ROOT = Path(__file__).parents[1]
MOLECULES = ROOT.parent / "shared" / "molecules"
H2_FILE = ROOT / "protocols" / "h2.txt"
H2, H2_ENERGY = read_observable(H2_FILE).to_dict(), -1.137306
_MATRICES = dict(zip("IXYZ", map(cirq.unitary, (cirq.I, cirq.X, cirq.Y, cirq.Z)), strict=True))

needs_molecules = pytest.mark.skipif(not MOLECULES.is_dir(), reason="no benchmark molecules")
seeds = st.integers(0, 2**32 - 1)


def matrix(terms):
    return sum(c * cirq.kron(*(_MATRICES[p] for p in label)) for label, c in terms.items())


def vector(circuit, size):
    order = cirq.LineQubit.range(size)
    return circuit.final_state_vector(qubit_order=order, dtype=np.complex128)


def mean(terms, state):
    if isinstance(state, cirq.Circuit):
        state = vector(state, len(next(iter(terms))))
    return np.vdot(state, matrix(terms) @ state).real


def variance(terms, state):
    return np.linalg.norm(matrix(terms) @ state) ** 2 - mean(terms, state) ** 2


def ground_state(terms):
    return np.linalg.eigh(matrix(terms))[1][:, 0]


def random_labels(rng, count, size):
    labels = ("".join(rng.choice(list("IXYZ"), size, p=[0.4, 0.2, 0.2, 0.2])) for _ in range(count))
    return [label for label in dict.fromkeys(labels) if label.strip("I")] or ["Z" * size]


def random_terms(rng, count, size):
    return {label: rng.normal() for label in random_labels(rng, count, size)}


def random_state(size, seed):
    return cirq.testing.random_superposition(2**size, random_state=seed)


def random_circuit(size, seed, moments=6):
    gates = {cirq.H: 1, cirq.T: 1, cirq.Y**0.3: 1, cirq.CNOT: 2, cirq.ISWAP**0.4: 2}
    qubits = cirq.LineQubit.range(size)
    turns = [cirq.ry(0.4 + i)(qubit) for i, qubit in enumerate(qubits)]
    return cirq.Circuit(turns, cirq.testing.random_circuit(qubits, moments, 1, gates, seed))


def compiled_elsewhere(circuit, seed=0):
    """Return an equal circuit with the same CZs, and other turns around them."""
    rng = np.random.default_rng(seed)

    def dressed(op):
        if op.gate != cirq.CZ:
            return op
        a, b = op.qubits
        turn = cirq.Z(b) ** rng.random()
        return [cirq.X(a), turn, cirq.CZ(b, a), cirq.X(a), cirq.Z(b), turn**-1]

    ops = map(dressed, circuit.all_operations())
    return cirq.merge_single_qubit_gates_to_phxz(cirq.Circuit(ops))


def bell_pair(a=None, b=None):
    a, b = cirq.LineQubit.range(2) if a is None else (a, b)
    return cirq.Circuit(cirq.H(a), cirq.CNOT(a, b))


def random_clifford(rng, size, depth):
    clifford = MeasurementClifford.identity(size, depth)
    clifford.local[:] = rng.integers(24, size=clifford.local.shape)
    for layer in range(depth):
        for a, b in rng.permutation(size)[: size // 2 * 2].reshape(-1, 2):
            if kind := rng.integers(4):
                clifford.couple(layer, a, b, Entangler(kind))
    return clifford


def clifford_tableau(clifford):
    tableau = stim.Tableau(clifford.num_qubits)
    for layer, gates in enumerate(clifford.local):
        for qubit, gate in enumerate(gates):
            tableau.append(TABLEAUX[gate], [qubit])
        for a, b, kind in clifford.pairs(layer) if layer < clifford.depth else ():
            tableau.append(stim.Tableau.from_named_gate(kind.name.replace("_", "")), [a, b])
    return tableau


def gates_of(circuit):
    return cirq.Circuit(op for op in circuit.all_operations() if not cirq.is_measurement(op))


def unitary(circuit, qubits):
    return gates_of(circuit).unitary(qubit_order=qubits)


@functools.cache
def _pauli_matrix(label):
    return matrix({label: 1})


def hits(plan, labels):
    """Count hits from the unitaries of the plan's Cirq circuits."""
    counts = np.zeros(len(labels), int)
    for setting in plan.settings:
        u = unitary(setting.circuit, plan.qubits)
        turned = (u @ _pauli_matrix(label) @ u.conj().T for label in labels)
        counts += setting.shots * np.array([cirq.is_diagonal(m, atol=1e-6) for m in turned])
    return counts


def sampled_bits(plan, state, repeats, seed=0):
    """Yield the bits of independent noiseless runs, drawn with Cirq's unitaries and NumPy."""
    rng, shifts = np.random.default_rng(seed), np.arange(len(plan.qubits))[::-1]
    chances = [abs(unitary(s.circuit, plan.qubits) @ state) ** 2 for s in plan.settings]
    for _ in range(repeats):
        yield [
            rng.choice(len(p), (setting.shots, 1), p=p / p.sum()) >> shifts & 1
            for setting, p in zip(plan.settings, chances, strict=True)
        ]


def assert_honest(estimates, truth, *, overstated_by=1):
    """Over repeated runs: no bias, a standard error like the scatter, and a bound that holds.

    A standard error that errs on the safe side by design may be `overstated_by` that factor.
    """
    errors = np.array([estimate.value - truth for estimate in estimates])
    runs, scatter = len(errors), np.sqrt(np.mean(errors**2))
    assert scipy.stats.ttest_1samp(errors, 0).pvalue > 1e-4, "biased"
    # If the claim is right, runs × (scatter / claimed)² is chi-square with `runs` degrees of
    # freedom. Its central 99.8% allows claimed / scatter to be 0.82 to 1.27 for 100 runs, and
    # 0.91 to 1.11 for 500. For few runs it would allow 2 or 3, hence the cap.
    most, least = np.sqrt(runs / np.array(scipy.stats.chi2.interval(0.998, runs)))
    claimed = np.sqrt(np.mean([estimate.stderr**2 for estimate in estimates]))
    assert claimed / scatter > least, "error bars too small"
    assert claimed / scatter < min(most, 1.6) * overstated_by, "error bars too large"
    assert np.mean(abs(errors) <= [e.bound(0.95) for e in estimates]) >= 0.95, "bound too small"


def assert_near(estimate, truth, *, stderr_below):
    assert estimate.stderr < stderr_below
    assert abs(estimate.value - truth) <= 4 * estimate.stderr + 1e-6


def assert_same_bits(left, right):
    assert [bits.tolist() for bits in left.bits()] == [bits.tolist() for bits in right.bits()]


def reduced(state, qubits):
    tensor = state.reshape([2] * (len(state).bit_length() - 1))
    rows = np.moveaxis(tensor, qubits, range(len(qubits))).reshape(2 ** len(qubits), -1)
    return rows @ rows.conj().T


def purity(state, qubits):
    return float(np.sum(abs(reduced(state, qubits)) ** 2))


@functools.cache
def _to_z(basis):
    turns = {"X": cirq.H, "Y": cirq.X**0.5, "Z": cirq.I}
    return cirq.kron(*(cirq.unitary(turns[letter]) for letter in basis))


def chances_in(basis, state):
    return abs(_to_z(basis) @ state) ** 2


def counts_from(chances, shots, rng):
    size, counts = len(chances).bit_length() - 1, rng.multinomial(shots, chances / chances.sum())
    return {f"{outcome:0{size}b}": int(n) for outcome, n in enumerate(counts) if n}


def all_bases(size):
    return list(map("".join, itertools.product("XYZ", repeat=size)))


def counts_by_basis(state, bases, shots, rng):
    return [counts_from(chances_in(basis, state), shots, rng) for basis in bases]
