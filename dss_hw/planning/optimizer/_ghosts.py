"""Ghost strings: Choi, Yen and Izmaylov, arXiv:2208.06563. docs/method.md explains them.

A ghost has the coefficient 0, so its weights in different circuits sum to zero and add no bias.
It pays where it cancels noise in one circuit for less than it adds in another.
"""

import dataclasses
import math
from concurrent.futures import Executor

import numpy as np
import scipy.sparse

from dss_hw.observables._strings import PauliStrings
from dss_hw.planning._draft import Draft, Ghosts, Problem
from dss_hw.planning._readings import Readings
from dss_hw.planning._references import BitsReference, VectorReference
from dss_hw.planning.optimizer._allocation import Design
from dss_hw.planning.optimizer._effort import Effort
from dss_hw.planning.optimizer._exchange import Pool
from dss_hw.planning.optimizer._finishing import Finisher
from dss_hw.planning.optimizer._model import RIDGE, BlockModel, covariances
from dss_hw.planning.optimizer._reweighing import reweighed
from dss_hw.planning.optimizer._search import Searcher
from dss_hw.planning.optimizer._timed import timed_design

# Ghosts slow the planning and every analysis, so each round must lower the variance to this share.
# Where they lower it to the second, it is worth searching for circuits that suit them and going on.
_ROUNDS, _LEAST_GAIN, _LARGE_GAIN = 3, 0.95, 0.85
# So many products are tried for each ghost that is wanted.
_TRIALS = 40
_MOST_TERMS = 10_000


def draft_with_ghosts(plain: Finisher, design: Design, effort: Effort, threads: Executor) -> Draft:
    """Add ghosts in rounds while they pay, each time as many as there are terms."""
    problem, options, terms = plain.problem, plain.options, len(plain.problem.strings)
    # They need the covariances of any strings at all, and a result that is linear in the means.
    is_known = isinstance(problem.prior.reference, BitsReference | VectorReference)
    is_linear = not (problem.needs_every_string or problem.rewards)
    if not (is_known and is_linear) or options.hits or terms > _MOST_TERMS:
        return plain.draft(design)
    latest, best = plain, design
    for _ in range(_ROUNDS):
        if not len(strings := _best_ghosts(latest.problem, latest.model, best, terms)):
            break
        extended = latest.problem.with_ghosts(strings)
        further = Finisher(extended, options, BlockModel(extended))
        if not (better := _refitted(further, best, effort, threads)):
            break
        is_last = _price(further, better) > _LARGE_GAIN * _price(latest, best)
        latest, best = further, better
        if is_last:
            break
    best = reweighed(latest.problem, latest.model, best)
    if latest is plain:
        return plain.draft(best if _is_precise(plain, best) else design)
    if _price(latest, best) >= _price(plain, design) or not _is_precise(latest, best):
        return plain.draft(design)
    draft = latest.draft(best)
    without = plain.draft(plain.design_of(draft.cliffords, draft.shots))
    assert draft.weights is not None
    ghosts = Ghosts(latest.problem.strings[terms:], draft.weights)
    return dataclasses.replace(draft, weights=without.weights, means=without.means, ghosts=ghosts)


def _price(finisher: Finisher, design: Design) -> float:
    """What ghosts are to lower: the cost of a precision, or else the squared error."""
    if finisher.options.precision is not None:
        return finisher.cost(design)[0]
    return finisher.predicted_error(design) ** 2


def _is_precise(finisher: Finisher, design: Design) -> bool:
    return finisher.hedged_error(design) <= (finisher.options.precision or math.inf)


def _refitted(finisher: Finisher, old: Design, effort: Effort, threads: Executor) -> Design | None:
    """Adapt a design that had fewer ghosts, or return None if that gains too little."""
    problem, options, model = finisher.problem, finisher.options, finisher.model
    unit, before = 2 * old.repetitions or 1, _price(finisher, old)
    model.ridge = min(RIDGE, 1 / unit)
    cliffords, shares = [circuit.candidate.clifford for circuit in old.circuits], old.shots / unit
    most, rng = options.max_circuits or 10**9, np.random.default_rng(options.seed or 0)
    pool = Pool(model, shares.sum(), most, rng, model.circuits_of(cliffords), shares)

    def offer() -> tuple[float, Design | None]:
        pool.rebalance(6)
        if problem.timing and old.repetitions:
            candidates = [circuit.candidate for circuit in pool.circuits]
            new = timed_design(problem, options, problem.timing, model, candidates, pool.shots)
        else:
            new = finisher.finish(pool)
        if new is None or (new.biases.any() and not old.biases.any()):
            return math.inf, None
        return _price(finisher, new), new

    offers = [offer()]
    is_quick = effort.rounds and model.coefficients.any(axis=1).sum() <= effort.shortlist
    if is_quick and offers[0][0] < _LARGE_GAIN * before:
        depth = max(clifford.depth for clifford in cliffords)
        searcher = Searcher(model.strings, problem.layout, depth, threads, effort.shortlist)
        searcher.learn_from(cliffords)
        pool.sweep(searcher, effort.moves)
        pool.cover_the_rest(searcher, effort.moves, len(cliffords) // 10)
        offers.append(offer())
    price, best = min(offers, key=lambda each: each[0])
    return best if price < _LEAST_GAIN * before else None


def _best_ghosts(problem: Problem, model: BlockModel, design: Design, count: int) -> PauliStrings:
    """Return up to `count` strings, beyond the model's, that would lower the variance most."""
    reference = problem.prior.reference
    assert reference
    hits = [circuit.candidate.hits for circuit in design.circuits]
    string, circuit = np.concatenate(hits), np.repeat(np.arange(len(hits)), list(map(len, hits)))
    weights = design.weights.T * problem.importance
    sizes = (weights**2).sum(axis=1) / design.shots[circuit]
    ghosts, block = _products(model, string, circuit, sizes, _TRIALS * count)
    readings = Readings.of([each.candidate.clifford for each in design.circuits], ghosts)

    # A ghost moves with the strings of its own block that the same circuit reads.
    blocks = len(model.blocks.starts)
    of_ghosts = readings.circuit * blocks + block[readings.string]
    left, right = _matches(of_ghosts, circuit * blocks + model.blocks.of_string[string])
    both = PauliStrings.joined([ghosts, model.strings])
    moves = covariances(reference, both, readings.string[left], len(ghosts) + string[right])
    shots = design.shots[readings.circuit]
    gains = np.zeros(len(ghosts))
    for column in weights.T:
        # Moving weight from where the variance rises most steeply gains the scatter of the slopes.
        slopes = np.bincount(left, moves * column[right], len(shots)) / shots
        mean = readings.per_string(shots * slopes) / readings.per_string(shots)
        gains += readings.per_string(shots * (slopes - mean[readings.string]) ** 2)
    best = np.argsort(-gains, kind="stable")[:count]
    return ghosts[best[gains[best] > 1e-6 * gains.max(initial=0)]]


def _products(
    model: BlockModel, string: np.ndarray, circuit: np.ndarray, sizes: np.ndarray, most: int
) -> tuple[PauliStrings, np.ndarray]:
    """Multiply the noisiest readings by diagonal terms that the same circuit reads.

    Such a product stays in its string's block, and the circuit reads it too. Return the new ones,
    with their blocks.
    """
    is_diagonal = ~model.strings.x[string].any(axis=1)
    factors = np.flatnonzero(is_diagonal & model.coefficients.any(axis=1)[string])
    noisiest = np.argsort(-sizes, kind="stable")
    noisiest = noisiest[~is_diagonal[noisiest]]
    each = np.bincount(circuit[factors], minlength=circuit[-1] + 1)[circuit[noisiest]]
    noisiest = noisiest[np.cumsum(each) <= most]
    left, right = _matches(circuit[noisiest], circuit[factors])
    multiplied = string[noisiest[left]]
    products, _ = model.strings[multiplied].times(model.strings[string[factors[right]]])
    distinct, place = PauliStrings.joined([model.strings, products]).distinct()
    block = np.zeros(len(distinct), int)
    block[place[len(model.strings) :]] = model.blocks.of_string[multiplied]
    return distinct[len(model.strings) :], block[len(model.strings) :]


def _matches(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return all pairs of places at which the two arrays hold the same number."""
    size = max(left.max(initial=0), right.max(initial=0)) + 1
    one_hot = scipy.sparse.eye_array(size, dtype=bool, format="csr")
    return (one_hot[left] @ one_hot[right].T).nonzero()
