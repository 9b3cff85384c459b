"""The fewest shots that give every string a number of hits: a covering problem."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.optimize
import scipy.sparse

from dss_hw.planning.optimizer._effort import HASTY_MOVES, LONGLIST, Effort
from dss_hw.planning.optimizer._goal import additive_goal
from dss_hw.planning.optimizer._multicover import improve_cover
from dss_hw.planning.optimizer._search import Candidate, Searcher

_PRICINGS_PER_ROUND, _SEARCHES_PER_PRICING = 10, 32
_LARGEST_POOL = 1500
_LARGEST_LINEAR_PROGRAM = 200_000
# The least number of hits is smoothed to (Σ h⁻ᵖ)^(−1/p), with p rising to this.
_SHARPNESS = 20


@dataclass(frozen=True, eq=False)
class Cover:
    """Circuits, with shots that give every string the wanted hits."""

    candidates: list[Candidate]
    shots: np.ndarray


class Coverer:
    """A search for the cover with the fewest shots."""

    def __init__(self, searcher: Searcher, effort: Effort, rng: np.random.Generator) -> None:
        self._searcher, self._effort, self._rng = searcher, effort, rng
        self._size = len(searcher.strings)

    def cover(self, wanted: int, known: Sequence[Candidate]) -> Cover:
        """Cover greedily, price new circuits by the relaxation's duals, and choose among all."""
        greedy = self.greedy(wanted)
        pool = _distinct([*greedy.candidates, *known])
        shots = np.zeros(len(pool), np.int64)
        number = {candidate.hits.tobytes(): k for k, candidate in enumerate(pool)}
        np.add.at(shots, [number[c.hits.tobytes()] for c in greedy.candidates], greedy.shots)
        covers = [self._polished(pool, wanted, shots, shots)]
        if self._effort.rounds:
            covers.append(self._among(wanted, *self._priced(pool, shots + 0.1)))
        return min(covers, key=lambda cover: (cover.shots.sum(), len(cover.shots)))

    def capped(self, wanted: int, full: Cover, most: int) -> Cover | None:
        """Join the smallest single cover with the busiest circuits of `full`, `most` in all."""
        single = self.cover(1, full.candidates).candidates
        if len(single) > most:
            return None
        busiest = [full.candidates[k] for k in np.argsort(-full.shots, kind="stable")]
        pool = _distinct([*single, *busiest])[:most]
        return self._among(wanted, pool, np.ones(len(pool)))

    def greedy(self, wanted: int) -> Cover:
        if wanted == 1 and self._searcher.has_many_strings:
            every, moves = np.ones(self._size), self._effort.moves
            if once := plain_cover(self._searcher, every, self._size, moves, self._rng):
                return Cover(once, np.ones(len(once), np.int64))
        hits, portion = np.zeros(self._size, np.int64), -(-wanted // self._effort.slices)
        candidates, shots, need = [], [], np.ones(self._size)
        while hits.min() < wanted:
            found = self._searcher.search_all(
                [(need, None)] * self._effort.tries, self._effort.moves, self._rng
            )
            best = max(found, key=lambda candidate: need[candidate.hits].sum())
            if (count := min(portion, (wanted - hits[best.hits]).max(initial=0))) > 0:
                candidates.append(best)
                shots.append(count)
                hits[best.hits] = now = hits[best.hits] + count
                need[best.hits] = np.where(now < wanted, np.exp(-8 * now / wanted), 1e-12)
        return Cover(candidates, np.array(shots))

    def _priced(
        self, pool: list[Candidate], shares: np.ndarray
    ) -> tuple[list[Candidate], np.ndarray]:
        pricings = _PRICINGS_PER_ROUND * self._effort.rounds
        idle = 0
        for done in range(pricings):
            sharpness = min(4 + 2 * _SHARPNESS * done / pricings, _SHARPNESS)
            shares, duals = _relaxed(self._table(pool), shares, sharpness, steps=60)
            kept = np.sort(np.argsort(-shares, kind="stable")[:_LARGEST_POOL])
            pool, shares = [pool[k] for k in kept], shares[kept] / shares[kept].sum()
            self._searcher.learn_from([pool[k].clifford for k in np.argsort(-shares)[:100]])
            tasks = [
                ((duals + 1e-9) * self._rng.lognormal(0, 0.3, self._size), pool[k])
                for k in self._rng.choice(len(pool), _SEARCHES_PER_PRICING, p=shares)
            ]
            found = self._searcher.search_all(tasks, self._effort.moves, self._rng)
            pool = _distinct([*pool, *(new for new in found if duals[new.hits].sum() > 0.95)])
            idle = idle + 1 if len(pool) == len(shares) else 0
            shares = np.append(shares, np.full(len(pool) - len(shares), 0.3 / len(shares)))
            if idle == 3:
                break
        return pool, shares

    def _among(self, wanted: int, pool: list[Candidate], shares: np.ndarray) -> Cover:
        table = self._table(pool)
        if table.nnz <= _LARGEST_LINEAR_PROGRAM:
            costs, needs = np.ones(len(pool)), np.ones(self._size)
            shares = scipy.optimize.linprog(costs, -table.T, -needs, method="highs-ipm").x
        else:
            shares, _ = _relaxed(table, shares, 2 * _SHARPNESS, steps=300)
        exact = np.round(shares.clip(0) * (wanted / (shares @ table).min()), 7)
        nearest = np.diff(np.round(np.cumsum(exact)), prepend=0).astype(np.int64)
        return self._polished(pool, wanted, nearest, np.ceil(exact).astype(np.int64))

    def _polished(
        self, pool: list[Candidate], wanted: int, start: np.ndarray, enough: np.ndarray
    ) -> Cover:
        """Search from the shots `start` for a smaller cover than `enough`."""
        table = self._table(pool, bool)
        by_string, best = table.T.tocsr(), enough.copy()
        steps = min((10 + 100 * self._effort.rounds) * self._size // 2, 10**11 // (table.nnz * 100))
        both_ways = table.indptr, table.indices, by_string.indptr, by_string.indices
        seed = int(self._rng.integers(2**31))
        improve_cover(*both_ways, wanted, start.copy(), best, steps, seed)
        return Cover([pool[k] for k in np.flatnonzero(best)], best[best > 0])

    def _table(self, pool: Sequence[Candidate], kind: type = float) -> scipy.sparse.csr_array:
        starts = np.cumsum([0, *(len(candidate.hits) for candidate in pool)])
        index = np.int32 if starts[-1] < 2**31 else np.int64
        strings = np.concatenate([candidate.hits for candidate in pool], dtype=index)
        return scipy.sparse.csr_array(
            (np.ones(len(strings), kind), strings, starts.astype(index)), (len(pool), self._size)
        )


def plain_cover(
    searcher: Searcher, sizes: np.ndarray, most: int, moves: int, rng: np.random.Generator
) -> list[Candidate] | None:
    """Read each string whose size is above 0. Give up if `most` circuits seem too few."""
    missed = sizes > 0
    wanted = np.flatnonzero(missed)
    if searcher.has_many_strings:
        # The largest come first. Among equals, neighbours in the list would share too many qubits.
        wanted = rng.permutation(wanted)
        wanted = wanted[np.argsort(-sizes[wanted], kind="stable")]
    found: list[Candidate] = []
    left, longlist = len(wanted), wanted[:0]
    while left and len(found) < most:
        if searcher.has_many_strings:
            longlist = longlist[missed[longlist]]
            if len(longlist) < min(left, searcher.shortlist):
                wanted = wanted[missed[wanted]]
                longlist = wanted[: LONGLIST * searcher.shortlist]
            first = longlist[: searcher.shortlist]
            goal = additive_goal(np.ones(len(first)), first)
            tries = searcher.search_all([(goal, None)], min(moves, HASTY_MOVES), rng)
        else:
            tries = searcher.search_all([(missed + 1e-6, None)] * 2, moves, rng)
        found.append(max(tries, key=lambda candidate: missed[candidate.hits].sum()))
        newly = missed[found[-1].hits].sum()
        missed[found[-1].hits], left = False, left - newly
        if left > 2 * newly * (most - len(found)):
            break
    return None if left else found


def _relaxed(
    table: scipy.sparse.csr_array, shares: np.ndarray, sharpness: float, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Raise the smoothed least number of hits by multiplicative steps.

    Returns:
        Each circuit's share of the shots, and each string's dual. A circuit whose duals sum to
        more than 1 would improve on the pool.
    """
    by_string = table.T.tocsr()
    for _ in range(steps):
        shares = shares / shares.sum()
        hits = by_string @ shares
        duals = (hits.min() / hits) ** (sharpness + 1)
        duals /= duals @ hits
        shares = shares * (table @ duals) ** (1.5 / (sharpness + 1)) + 1e-12
    return shares, duals


def _distinct(candidates: Sequence[Candidate]) -> list[Candidate]:
    first: dict[bytes, Candidate] = {}
    for candidate in candidates:
        first.setdefault(candidate.hits.tobytes(), candidate)
    return list(first.values())
