"""Each kernel beside a plain twin."""

import concurrent.futures
import itertools

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import scipy.sparse
import stim
from hypothesis import given
from hypothesis import strategies as st

from dss_hw import Observable, load_device
from dss_hw.observables._observable import as_operator
from dss_hw.observables._strings import PauliStrings, pack_bits, unpack_bits
from dss_hw.planning._draft import Problem
from dss_hw.planning._layout import Layout
from dss_hw.planning._measurement_clifford import MeasurementClifford
from dss_hw.planning._references import Prior, VectorReference
from dss_hw.planning.optimizer import _annealing, _blocks, _search
from dss_hw.planning.optimizer._goal import NOT_DENSE, Goal, additive_goal, block_worth, dense_worth
from dss_hw.planning.optimizer._information import information_of
from dss_hw.planning.optimizer._model import BlockModel, FullModel
from dss_hw.planning.optimizer._multicover import improve_cover
from dss_hw.planning.optimizer._search import by_falling_gain
from tests import plain

SIZES = np.array([1, 4, 2, 11, 1])
BLOCKS, COUNT = _blocks.blocks_of_sizes(SIZES), SIZES.sum()
ROWS, COLUMNS = _blocks.entry_positions(BLOCKS)


def positive_blocks(rng):
    roots = [rng.normal(size=(size, size + 2)) for size in SIZES]
    return scipy.linalg.block_diag(*(root @ root.T for root in roots))


@given(plain.seeds)
def test_block_algebra_matches_numpy(seed):
    rng = np.random.default_rng(seed)
    dense, ridge, right = positive_blocks(rng), rng.random(COUNT), rng.normal(size=(COUNT, 2))
    flat, inverse = dense[ROWS, COLUMNS], np.linalg.inv(dense + np.diag(ridge))
    diagonal, solution = _blocks.solve(BLOCKS, flat, ridge, right)
    np.testing.assert_allclose(diagonal, np.diag(inverse), atol=1e-9)
    np.testing.assert_allclose(solution, inverse @ right, atol=1e-9)
    np.testing.assert_allclose(_blocks.outer(BLOCKS, right), (right @ right.T)[ROWS, COLUMNS])

    chosen = np.sort(rng.permutation(COUNT)[:9])
    positions, entries = _blocks.inverse_on(BLOCKS, flat, chosen, ridge[chosen])
    added, among = np.zeros_like(dense), np.ix_(chosen, chosen)
    added[ROWS[positions], COLUMNS[positions]] = entries
    np.testing.assert_allclose(
        added[among], np.linalg.inv((dense + np.diag(ridge))[among]), atol=1e-9
    )

    after = np.linalg.inv(dense + np.diag(ridge) + added)
    in_halves = _blocks.Patch(positions.repeat(2), entries.repeat(2) / 2)
    touched = np.unique(BLOCKS.of_string[chosen])
    forms = _blocks.quadratic_forms(BLOCKS, flat, ridge, right, touched, in_halves)
    per_block = np.bincount(BLOCKS.of_string, (right * (after @ right)).sum(axis=1))
    np.testing.assert_allclose(forms, per_block[touched])
    _blocks.quadratic_forms(BLOCKS, flat, ridge, right, touched, in_halves, solution=solution)
    np.testing.assert_allclose(solution, after @ right, atol=1e-9)


def test_rank_one_split_recovers_its_parts():
    rng = np.random.default_rng(0)
    own, shape = rng.uniform(1, 2, COUNT), rng.normal(size=COUNT)
    dense = np.diag(own) + 0.7 * np.outer(shape, shape) * np.equal.outer(*[BLOCKS.of_string] * 2)
    diagonal, strength = _blocks.rank_one_split(
        BLOCKS.starts, dense.diagonal().copy(), dense @ shape, shape
    )
    np.testing.assert_allclose(strength, np.where(SIZES > 1, 0.7, 0)[BLOCKS.of_string])
    np.testing.assert_allclose(diagonal + strength * shape**2, own + 0.7 * shape**2)


@given(plain.seeds)
def test_worth_is_the_quadratic_form(seed):
    rng = np.random.default_rng(seed)
    demand, own, shared = rng.normal(size=(COUNT, 2)), 1 + rng.random(COUNT), rng.normal(size=COUNT)
    is_hit, loss = rng.random(COUNT) < 0.6, rng.random(COUNT)
    dense = np.diag(own) + np.outer(shared, shared) * np.equal.outer(*[BLOCKS.of_string] * 2)
    noisy = (dense + np.diag(0.3 * np.expm1(loss)))[np.ix_(is_hit, is_hit)]
    expected = np.trace(demand[is_hit].T @ np.linalg.solve(noisy, demand[is_hit]))
    goal = Goal(BLOCKS.of_string, demand, own, shared, np.arange(COUNT), NOT_DENSE, 0.3)
    hits = pack_bits(is_hit[None])[0]
    assert block_worth(goal, hits, loss.copy(), np.zeros(2)) == pytest.approx(expected)
    goal = goal._replace(dense=dense.astype(np.float32))
    assert dense_worth(goal, hits, loss) == pytest.approx(expected, rel=1e-5)


@given(plain.seeds, st.booleans())
def test_strings_fall_by_their_blocks_gain_but_for_the_noise(seed, in_blocks):
    rng = np.random.default_rng(seed)
    gains = 10 ** rng.uniform(-3, 3, COUNT) * (rng.random(COUNT) < 0.8)
    block = BLOCKS.of_string if in_blocks else np.arange(COUNT)
    order, few = (by_falling_gain(gains, seed, n, block if in_blocks else None) for n in (99, 7))
    assert sorted(order) == list(range(COUNT))
    assert few.tolist() == order[:7].tolist()
    assert np.count_nonzero(np.diff(block[order])) == block[-1]
    best = np.array([gains[block == b].max() for b in block[order]])
    assert (best <= 1.3 * np.minimum.accumulate(best)).all()


def searcher(labels, shape, depth, shortlist=1000):
    device = load_device(shape)
    strings = PauliStrings.from_labels(labels, len(labels[0]))
    threads = concurrent.futures.ThreadPoolExecutor(1)
    return _search.Searcher(strings, Layout.of(device, device.qubits), depth, threads, shortlist)


def plain_hits(clifford, labels):
    tableau = plain.clifford_tableau(clifford)
    return np.array([not tableau(stim.PauliString(p)).pauli_indices("XY") for p in labels])


@given(plain.seeds, st.integers(0, 3), st.sampled_from(["line:6", "grid:2x3", "full:6"]))
def test_the_annealers_hits_are_those_of_its_circuit(seed, depth, shape):
    rng = np.random.default_rng(seed)
    labels = plain.random_labels(rng, 150, 6)
    search = searcher(labels, shape, depth, shortlist=rng.choice([20, 1000]))
    goal = additive_goal(rng.random(len(labels)), np.arange(len(labels)))
    start = search.candidate(plain.random_clifford(rng, 6, depth))
    for moves in (1, 60):
        for found in search.search_all([(goal, start), (goal, None)], moves, rng):
            assert (
                found.hits.tolist() == np.flatnonzero(plain_hits(found.clifford, labels)).tolist()
            )
            assert len(found.hits)


def greedy_on_a_line(labels, depth):
    """Accept each string in turn if some last layer measures it together with those before."""
    size, accepted = len(labels[0]), []

    def fits(strings, first=0):
        if first == size:
            return True
        if len({label[first] for label in strings} - {"I"}) < 2 and fits(strings, first + 1):
            return True
        if not depth or first + 1 == size:
            return False
        parts = {label[first : first + 2] for label in strings} - {"II"}
        is_bell = all(
            "I" not in a and (a == b or (a[0] != b[0] and a[1] != b[1]))
            for a, b in itertools.product(parts, parts)
        )
        return is_bell and fits(strings, first + 2)

    for label in labels:
        if fits([*accepted, label]):
            accepted.append(label)
    return [label in accepted for label in labels]


@given(plain.seeds, st.integers(0, 1))
def test_the_last_layer_takes_every_string_that_fits(seed, depth):
    labels = plain.random_labels(np.random.default_rng(seed), 150, 6)
    search, count = searcher(labels, "line:6", depth), len(labels)
    *_, hits = _annealing.anneal(
        search._rows, additive_goal(np.ones(count), np.arange(count)), search._couplers,
        search._losses, np.ones(count), search._gate_odds, np.zeros((0, 3, 6), int),
        pack_bits(np.ones((1, count), bool))[0], 1, 0,
    )  # fmt: skip
    assert unpack_bits(hits[None], count)[0].tolist() == greedy_on_a_line(labels, depth)


@pytest.mark.parametrize("seed", range(4))
def test_annealing_finds_the_best_basis_that_enumeration_finds(seed):
    rng = np.random.default_rng(seed)
    labels = plain.random_labels(rng, 40, 4)
    gains = rng.random(len(labels))
    best = max(
        gains[greedy_on_a_line(["".join(basis), *labels], 0)[1:]].sum()
        for basis in itertools.product("XYZ", repeat=4)
    )
    found = searcher(labels, "line:4", 0).search_all([(gains, None)] * 4, 500, rng)
    assert max(gains[candidate.hits].sum() for candidate in found) == pytest.approx(best)


@pytest.mark.parametrize("seed", range(4))
def test_multicover_reaches_the_integer_optimum(seed):
    table = np.random.default_rng(seed).random((25, 30)) < 0.3
    rows, columns = scipy.sparse.csr_array(table), scipy.sparse.csr_array(table.T)
    indices = (a for m in (rows, columns) for a in (m.indptr, m.indices))
    best = np.full(25, 3)
    improve_cover(*indices, 3, best.copy(), best, 20_000, seed)
    optimum = scipy.optimize.milp(np.ones(25), integrality=1, constraints=(table.T, 3, np.inf))
    assert (best @ table).min() >= 3
    assert best.sum() == round(optimum.fun)


@pytest.mark.parametrize(("is_full", "crowd"), [(False, 5.0), (True, 5.0), (False, 1000.0)])
def test_information_that_is_kept_up_to_date_equals_fresh_information(is_full, crowd):
    """Beside a crowd of shots, changes to the wide block of Z strings count to first order."""
    rng, state = np.random.default_rng(0), plain.random_state(6, 0)
    diagonal = {"".join(p): rng.normal() for p in itertools.product("IZ", repeat=6)}
    h = as_operator(Observable(plain.random_terms(rng, 60, 6) | diagonal))
    prior = Prior("", VectorReference(state))
    layout = Layout.of(line := load_device("line:6"), line.qubits)
    problem = Problem(h.strings, h.coefficients[None], np.ones(1), slice(1), layout, prior, False)
    model = FullModel(problem, prior.reference) if is_full else BlockModel(problem)
    search = searcher(model.strings.labels(), "line:6", 1)
    found = search.search_all([(rng.random(len(h)) ** 20, None)] * 2, 1, rng)
    circuits = list(map(model.circuit, [search.candidate(MeasurementClifford.identity(6)), *found]))

    def fresh(*shots):
        return information_of(model, np.array(shots) @ model.information_matrix(circuits))

    kept, after = fresh(crowd, 3, 0), fresh(crowd, 0, 4)
    changes, before = ((circuits[1], -3), (circuits[2], 4)), kept.frozen()
    growth = after.variance() - kept.variance()
    assert kept.growth(*changes) == pytest.approx(growth, rel=1e-6 if crowd < 10 else 0.02)
    nudged = fresh(1.001 * crowd, 3, 0).variance() - kept.variance()
    assert kept.growth((circuits[0], 0.001 * crowd)) == pytest.approx(nudged, rel=0.002)
    kept.add(*changes)
    assert before.variance() == pytest.approx(fresh(crowd, 3, 0).variance())
    for goal in (kept.goal(2), before.goal(2, *changes)):
        for part, expected in zip(goal, after.goal(2), strict=True):
            np.testing.assert_allclose(part, expected, atol=1e-5 if crowd < 10 else 1e-3)
    assert kept.variance() == pytest.approx(after.variance())
    some = np.flatnonzero(model.blocks.of_string % 3 == 1)
    if not is_full:
        part, whole = kept.goal(2, among=some), kept.goal(2).reordered(some)
        for found, expected in zip(part, whole, strict=True):
            np.testing.assert_allclose(found, expected)
