"""`method="optimized"`: improve the derandomizer's circuits depth by depth, and keep the best."""

import copy
import dataclasses
import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor

import numba
import numpy as np

from dss_hw._errors import InputError
from dss_hw._progress import progress_bar
from dss_hw.planning._draft import Draft, Problem
from dss_hw.planning._options import PlanOptions
from dss_hw.planning._references import VectorReference
from dss_hw.planning._timing import Shape, Timing
from dss_hw.planning.dss._ansatz import Ensemble, Pair, brickwork
from dss_hw.planning.dss._derandomizer import DEFAULT_EPSILON, Derandomizer
from dss_hw.planning.dss._paper_methods import paper_draft
from dss_hw.planning.dss._pauli_weights import network_for
from dss_hw.planning.optimizer._allocation import Design, finished
from dss_hw.planning.optimizer._covering import Cover, Coverer
from dss_hw.planning.optimizer._effort import Effort
from dss_hw.planning.optimizer._exchange import BATCH, Pool
from dss_hw.planning.optimizer._finishing import Finisher
from dss_hw.planning.optimizer._ghosts import draft_with_ghosts
from dss_hw.planning.optimizer._model import RIDGE, BlockModel, FullModel, affords_full_model
from dss_hw.planning.optimizer._search import Candidate, Searcher
from dss_hw.planning.optimizer._timed import priced, timed_design, variance_per_shot

# `depth="auto"` goes no deeper than this, and wants this gain in variance from each further layer.
_AUTO_DEPTH, _AUTO_GAIN = 3, 0.95
# Strings too small to pay for a shot are still measured if this share of the shots covers them.
_COVERING_SHARE = 0.02
# With fewer shots than this for each setting, equal repetitions would waste too many.
_SHOTS_PER_SETTING = 8
_FULL_SEARCH_STRINGS = 400
_SEED_STRINGS, _SEED_DEPTH, _SEED_NUMBERS = 400, 3, 4_000_000
# With very few shots the paper's greedy plan can win, and is quick enough to make in full.
_FEW_SHOTS, _FEW_SHOTS_NUMBERS = 64, 2 * 10**8


def optimized_draft(problem: Problem, options: PlanOptions) -> Draft:
    effort = Effort.named(options.effort, problem.strings)
    is_auto = options.depth == "auto"
    deepest = _AUTO_DEPTH if is_auto else int(options.depth) if problem.layout.couplers else 0
    # With no rounds to exchange them, a lower depth's circuits would crowd the next one's pool.
    would_crowd = not effort.rounds and options.hits is None and problem.timing is None
    lowest = 0 if is_auto or (effort.every_depth and not would_crowd) else deepest
    depths = range(lowest, deepest + 1)
    best, least = None, (math.inf, math.inf)
    with (
        ThreadPoolExecutor(min(numba.get_num_threads(), BATCH)) as threads,
        progress_bar("Planning", len(depths), options.progress) as advance,
    ):
        optimizer = _Optimizer(problem, options, effort, threads)
        for design in optimizer.designs(depths):
            advance(1)
            if design is None:
                continue
            cost = optimizer.finisher.cost(design)
            if best is None or cost < ((_AUTO_GAIN * least[0], 0) if is_auto else least):
                best, least = design, cost
            elif is_auto:
                break
        if best is None:
            raise InputError(
                f"No plan within max_circuits={options.max_circuits} measures all the terms that "
                "this budget needs. Raise max_circuits or the measurement depth, or give the "
                "budget as shots."
            )
        return draft_with_ghosts(optimizer.finisher, best, effort, threads)


class _Optimizer:
    """The search for one problem's best design at each depth, under any kind of budget."""

    def __init__(
        self, problem: Problem, options: PlanOptions, effort: Effort, threads: Executor
    ) -> None:
        self._problem, self._options = problem, options
        self._effort, self._threads = effort, threads
        reference = problem.prior.reference
        if isinstance(reference, VectorReference) and affords_full_model(problem.strings):
            self._final_model: BlockModel = FullModel(problem, reference)
            # Searching with every covariance takes ten times as long. A mean gains little by it,
            # and a large variance gets nearly all of the gain in a few last rounds.
            is_costly = options.target == "mean" or len(problem.strings) > _FULL_SEARCH_STRINGS
            is_coarse = is_costly and options.effort != "thorough"
            self._model = BlockModel(problem) if is_coarse else self._final_model
        else:
            self._model = self._final_model = BlockModel(problem)
        self.finisher, self._moves = Finisher(problem, options, self._final_model), effort.moves
        self._rng = np.random.default_rng(options.seed or 0)
        self._most_circuits = options.max_circuits or 10**9

    def designs(self, depths: range) -> Iterator[Design | None]:
        """Yield the design for each depth. Each depends only on the depths before it."""
        strings, layout, most = self._model.strings, self._problem.layout, self._effort.shortlist
        searchers = (Searcher(strings, layout, d, self._threads, most) for d in depths)
        if self._options.hits is not None:
            return self._by_hits(searchers, self._options.hits)
        if timing := self._problem.timing:
            return self._by_time(searchers, timing)
        return self._by_variance(searchers)

    def _by_hits(self, searchers: Iterator[Searcher], hits: int) -> Iterator[Design | None]:
        self._problem.check_affordable(hits)
        known: list[Candidate] = []
        repetitions, timing = 0, self._problem.timing
        if timing and hits > 1:
            # In units: few circuits that each run often take less time than the fewest shots.
            units = math.ceil(hits / (2 * timing.ideal_repetitions(Shape(1, 1))))
            hits, repetitions = units, math.ceil(hits / (2 * units))
        for searcher in searchers:
            coverer = Coverer(searcher, self._effort, self._rng)
            full = coverer.cover(hits, [*known, *self._seeds(searcher)])
            cover: Cover | None = full
            if len(full.shots) > self._most_circuits:
                cover = coverer.capped(hits, full, self._most_circuits)
            self._problem.check_affordable(full.shots.sum())
            known = full.candidates
            if cover is None:
                yield None
            else:
                circuits = [self._model.circuit(candidate) for candidate in cover.candidates]
                design = finished(self._model, circuits, cover.shots * (2 * repetitions or 1))
                self._problem.check_affordable(shots := design.shots.sum())
                yield dataclasses.replace(design, repetitions=repetitions, cost=float(shots))

    def _by_variance(self, searchers: Iterator[Searcher]) -> Iterator[Design | None]:
        pool = Pool(self._model, self._options.shots or 1000, self._most_circuits, self._rng)
        for searcher in searchers:
            pool.offer(self._seeds(searcher))
            self._improve(pool, searcher, self._follow_precision)
            complete = copy.copy(pool)
            complete.cover_the_rest(searcher, self._moves, self._spare(pool))
            if self._problem.refuses_gaps:
                complete = self._without_gaps(searcher, complete)
            complete.rebalance(15)
            designs = filter(None, (self.finisher.finish(complete), self._paper_design(searcher)))
            yield min(designs, key=self.finisher.cost, default=None)

    def _by_time(self, searchers: Iterator[Searcher], timing: Timing) -> Iterator[Design | None]:
        """Search as for shots, with each of the pool's shots standing for a unit."""
        problem, options, model = self._problem, self._options, self._model
        known: list[Candidate] = []
        for searcher in searchers:
            cover = Coverer(searcher, self._effort, self._rng).greedy(1).candidates
            shape = Shape.of(candidate.clifford for candidate in cover)
            fewest_shots = _SHOTS_PER_SETTING * max(len(cover), 4)
            if options.shots is not None and options.shots < fewest_shots:
                model.ridge = self._final_model.ridge = RIDGE
                for design in self._by_variance(iter([searcher])):
                    yield design and priced(problem, options, timing, design)
                continue
            need = variance_per_shot(problem, model, cover)
            units = timing.first_units(options, len(cover), shape, need)
            if problem.refuses_gaps:
                units = max(units, len(cover) + 1)
            repetitions = timing.deal(options, units, shape, need / units, 0).repetitions
            # An unmeasured string errs as much as one that is read in a single shot.
            model.ridge = self._final_model.ridge = min(RIDGE, 1 / (2 * repetitions))
            most = max(len(cover), units // 3) if problem.wants_few_settings else units
            pool = Pool(model, units, min(most, self._most_circuits), self._rng)
            pool.offer([*known, *self._seeds(searcher)])
            self._improve(pool, searcher, lambda _: None)
            pool.most_circuits = self._most_circuits
            pool.cover_the_rest(searcher, self._moves, units)
            known = [circuit.candidate for circuit in pool.circuits]
            choices = [(known, pool.shots)]
            if problem.refuses_gaps:
                choices = self._covers(searcher, pool, [*known, *cover])
            designs = (
                timed_design(problem, options, timing, self._final_model, *c) for c in choices
            )
            yield min(filter(None, designs), key=self.finisher.cost, default=None)

    def _covers(
        self, searcher: Searcher, pool: Pool, known: list[Candidate]
    ) -> list[tuple[list[Candidate], np.ndarray]]:
        """Return the fewest circuits that read every string, and the pool's if they do too."""
        fewest = Coverer(searcher, self._effort, self._rng).cover(1, known).candidates
        covers = [(fewest, np.ones(len(fewest)))] if len(fewest) <= self._most_circuits else []
        timing = self._problem.timing
        if covers and timing and timing.unit_circuits > 2 and pool.total < 2 * len(pool.circuits):
            # With one unit a setting, the scatter between a preparation's twirls is overstated.
            return covers
        pool.total += len(fewest)
        pool.cover_the_rest(searcher, self._moves, len(fewest))
        if self._reads_all(pool):
            covers.append(([circuit.candidate for circuit in pool.circuits], pool.shots))
        return covers

    def _without_gaps(self, searcher: Searcher, pool: Pool) -> Pool:
        """Fall back on the fewest circuits, unless the pool's can read every string twice."""
        if self._reads_all(pool) and 2 * len(pool.circuits) <= pool.total:
            return pool
        known = [circuit.candidate for circuit in pool.circuits]
        fewest = Coverer(searcher, self._effort, self._rng).cover(1, known).candidates
        if len(fewest) > min(pool.total, self._most_circuits):
            return pool
        circuits, shots = list(map(pool.model.circuit, fewest)), pool.total / len(fewest)
        return dataclasses.replace(pool, circuits=circuits, shots=np.full(len(fewest), shots))

    def _spare(self, pool: Pool) -> int:
        """Return how many circuits may be added only to read every string."""
        is_needed = self._problem.needs_every_string or self._options.precision is not None
        return int(pool.total * (0.5 if is_needed else _COVERING_SHARE))

    def _reads_all(self, pool: Pool) -> bool:
        read = {string for circuit in pool.circuits for string in circuit.candidate.hits.tolist()}
        return len(read) == len(self._model.strings)

    def _improve(self, pool: Pool, searcher: Searcher, adjust: Callable[[Pool], None]) -> None:
        effort, is_timed = self._effort, self._problem.timing is not None
        asked = 0 if self._options.depth == "auto" else int(self._options.depth)
        is_lower = searcher.depth < asked and bool(self._problem.layout.couplers)
        is_passing, is_variance = is_lower and asked > 1, self._options.target != "mean"
        is_informed_mean = self._problem.prior.reference and not is_variance
        moves, rounds, full_rounds = effort.moves, effort.rounds, effort.full_rounds
        if is_passing and is_timed:
            # Where time counts, a lower depth often wins, and so gets a whole round.
            rounds = min(rounds, 1) if asked >= effort.hurries_to else rounds
            full_rounds = min(full_rounds, 1)
        elif is_lower and not is_timed and asked >= effort.hurries_to:
            moves, rounds = max(moves // 5, 8), 0
        elif is_informed_mean and not is_timed and asked >= effort.hurries_to and rounds > 3:
            # Solving its blocks makes a round slow, and the last gains about 1% of the variance.
            rounds -= 1
        pool.use(self._model)
        self._exchange(pool, searcher, adjust, moves, rounds)
        if is_variance and self._final_model is not self._model and (is_timed or not is_passing):
            pool.use(self._final_model)
            self._exchange(pool, searcher, adjust, moves, full_rounds)

    def _exchange(
        self,
        pool: Pool,
        searcher: Searcher,
        adjust: Callable[[Pool], None],
        moves: int,
        rounds: int,
    ) -> None:
        if isinstance(pool.model, FullModel):
            # With every covariance, each move solves a dense system.
            moves //= 2
        # Depth 0 converges in fewer rounds, having no gates to place.
        for left in reversed(range(max(1, rounds if searcher.depth else rounds // 2))):
            before = pool.variance
            pool.grow(searcher, moves, self._spare(pool))
            adjust(pool)
            pool.rebalance(6, whole=left < 2)
            if rounds:
                pool.sweep(searcher, moves)
                pool.rebalance(4)
                searcher.learn_from([circuit.candidate.clifford for circuit in pool.circuits])
            if abs(pool.variance - before) < 1e-4 * before:
                break

    def _paper_design(self, searcher: Searcher) -> Design | None:
        shots, model = self._options.shots, self._final_model
        if shots is None or shots > _FEW_SHOTS or searcher.depth > _SEED_DEPTH:
            return None
        if shots * len(model.strings) * self._numbers_per_string(searcher) > _FEW_SHOTS_NUMBERS:
            return None
        options = dataclasses.replace(
            self._options, method="dss", depth=searcher.depth, max_circuits=None, progress=False
        )
        draft = paper_draft(self._problem, options)
        if len(draft.cliffords) > self._most_circuits:
            return None
        return self.finisher.design_of(draft.cliffords, draft.shots)

    def _follow_precision(self, pool: Pool) -> None:
        if (precision := self._options.precision) is not None:
            design = finished(pool.model, pool.circuits, pool.shots)
            variance = design.variances[self._problem.reported].max()
            wanted = pool.shots.sum() * variance / precision**2
            self._problem.check_affordable(wanted)
            pool.total = max(math.ceil(wanted), len(pool.circuits) + 1)

    def _seeds(self, searcher: Searcher) -> list[Candidate]:
        """Run the paper's derandomizer briefly, on the largest terms."""
        weights = np.linalg.norm(self._model.objective, axis=1)
        affordable = _SEED_NUMBERS // self._numbers_per_string(searcher)
        largest = np.argsort(-weights, kind="stable")[: max(1, min(_SEED_STRINGS, affordable))]
        epsilon = self._options.epsilon or DEFAULT_EPSILON
        derandomizer = Derandomizer(
            searcher.strings[largest], weights[largest], self._layers(searcher), epsilon, "paper"
        )
        cliffords = dict.fromkeys(c.clifford for c in derandomizer.for_shots(self._effort.seeds))
        return [searcher.candidate(clifford) for clifford in cliffords]

    def _layers(self, searcher: Searcher) -> list[list[Pair]]:
        size, depth = searcher.strings.num_qubits, min(searcher.depth, _SEED_DEPTH)
        return brickwork(self._problem.layout.couplers, size, depth)

    def _numbers_per_string(self, searcher: Searcher) -> int:
        """Return the size of the derandomizer's tensor network, which sets its time."""
        ensemble = Ensemble.random(self._layers(searcher), searcher.strings.num_qubits)
        return network_for(ensemble).tree.numbers_per_string
