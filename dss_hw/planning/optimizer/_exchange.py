"""Lowering the variance by exchanging one circuit at a time for a better one."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from dss_hw.planning.optimizer._allocation import rebalanced, rounded
from dss_hw.planning.optimizer._covering import plain_cover
from dss_hw.planning.optimizer._effort import HASTY_MOVES, LONGLIST
from dss_hw.planning.optimizer._goal import Goal
from dss_hw.planning.optimizer._information import Information, information_of
from dss_hw.planning.optimizer._model import BlockModel, Circuit
from dss_hw.planning.optimizer._search import Candidate, Searcher, by_falling_gain

# Searches run this many at a time on any number of threads, so that the result is the same.
BATCH = 4
# Each distinct circuit must lower the variance by this share, beyond paying for its shots.
_CIRCUIT_TOLL = 3e-4
_BUSY_SHARE = 0.01
# Among very many strings, a plain cover takes over once the unread ones hold so little of the
# squared coefficients. That is checked after each stretch of so many batches.
_LITTLE, _STRETCH = 1e-3, 200
# A longlist serves so many batches.
_LONGLIST_BATCHES = 8


@dataclass
class Pool:
    """Circuits with fractional shots, and their information matrix kept up to date."""

    model: BlockModel
    total: float
    most_circuits: int
    rng: np.random.Generator
    circuits: list[Circuit] = field(default_factory=list)
    shots: np.ndarray = field(default_factory=lambda: np.zeros(0))
    price: float = 0.0
    _keys: list[bytes] = field(init=False)

    def __post_init__(self) -> None:
        self._refresh()

    @property
    def variance(self) -> float:
        return self._information.variance()

    @property
    def room(self) -> int:
        return min(self.most_circuits, int(self.total)) - len(self.circuits)

    def __copy__(self) -> "Pool":
        return replace(self, circuits=list(self.circuits), shots=self.shots.copy())

    def use(self, model: BlockModel) -> None:
        """Go on with another model of the same strings."""
        if model is not self.model:
            self.model = model
            self.circuits = [model.circuit(circuit.candidate) for circuit in self.circuits]
            self._refresh()
            if self.circuits:
                self.rebalance(8)

    def offer(self, candidates: Iterable[Candidate]) -> int:
        """Add the candidates that pay for their shots and their toll, and return how many."""
        before, shots = len(self.circuits), self._trial_shots
        for circuit in map(self.model.circuit, candidates):
            if self.room > 0 and -self._information.growth((circuit, shots)) > self._cost(shots):
                self._append(circuit, shots)
        if self.circuits and (self.shots.sum() > 1.03 * self.total or not self.price):
            self.rebalance(2)
        return len(self.circuits) - before

    def rebalance(self, steps: int, *, whole: bool = False) -> None:
        shots, self.price = rebalanced(self.model, self.circuits, self.shots, self.total, steps)
        self.shots = rounded(shots, round(self.total)).astype(float) if whole else shots
        self._refresh()

    def grow(self, searcher: Searcher, moves: int, spare: int) -> None:
        """Search for new circuits until few of them pay any more. `spare` is for a cover."""
        failures, batches, longlist = 0, 0, None
        while self.room > 0 and failures < 3:
            if searcher.has_many_strings and batches and batches % _STRETCH == 0:
                if self._misses_little() and self.cover_the_rest(searcher, moves, spare):
                    return
                moves = min(moves, HASTY_MOVES)
            if searcher.has_many_strings and (failures or batches % _LONGLIST_BATCHES == 0):
                longlist = self._most_wanted(LONGLIST * searcher.shortlist)
            goal = self._information.goal(self._trial_shots, among=longlist)
            added = self.offer(searcher.search_all([(goal, None)] * BATCH, moves, self.rng))
            failures, batches = 0 if added else failures + 1, batches + 1

    def sweep(self, searcher: Searcher, moves: int) -> None:
        """Take out each circuit in turn; put back the best one for its shots, or none."""
        order = self.rng.permutation(len(self.circuits))
        for batch in np.split(order, range(BATCH, len(order), BATCH)):
            # Exchanges begin while the batch's later searches run, which must not notice them.
            before = self._information.frozen()
            tasks = [(self._goal_without(k, before), self.circuits[k].candidate) for k in batch]
            for k, new in zip(batch, searcher.search_all(tasks, moves, self.rng), strict=True):
                self._exchange(k, new)
        self._merge_twins()
        kept = np.flatnonzero(self.shots)
        self.circuits, self.shots = [self.circuits[k] for k in kept], self.shots[kept]
        self._keys = [self._keys[k] for k in kept]

    def cover_the_rest(self, searcher: Searcher, moves: int, spare: int) -> bool:
        """Measure every term if that takes no more than `spare` further circuits, and say so."""
        sizes = (self._sizes + 1e-300) * self._missed()
        extra = plain_cover(searcher, sizes, min(spare, self.room), moves, self.rng)
        if extra:
            self.circuits += map(self.model.circuit, extra)
            self.shots = np.append(self.shots, np.ones(len(extra)))
            self._refresh()
        return extra is not None

    @property
    def _trial_shots(self) -> float:
        """A new circuit starts with a third of the average one's shots."""
        return max(1, 0.3 * self.total / (len(self.circuits) + 5))

    @property
    def _sizes(self) -> np.ndarray:
        return abs(self.model.objective).max(axis=1)

    def _missed(self) -> np.ndarray:
        is_missed = self.model.coefficients.any(axis=1)
        for circuit in self.circuits:
            is_missed[circuit.candidate.hits] = False
        return is_missed

    def _misses_little(self) -> bool:
        squares = self._sizes**2
        return bool(squares[self._missed()].sum() <= _LITTLE * squares.sum())

    def _most_wanted(self, count: int) -> np.ndarray:
        goal = self._information.goal(self._trial_shots)
        return np.sort(by_falling_gain(goal.gains, 0, count, goal.block))

    def _goal_without(self, k: int, information: Information) -> Callable[[], Goal]:
        shots = self.shots[k]
        return functools.partial(information.goal, shots, (self.circuits[k], -shots))

    def _exchange(self, k: int, found: Candidate) -> None:
        old, shots = self.circuits[k], self.shots[k]
        loss = self._information.growth((old, -shots))
        new, change = old, 0.0
        if found.clifford != old.candidate.clifford:
            new = self.model.circuit(found)
            change = self._information.growth((old, -shots), (new, shots))
        if loss - min(change, 0) < self._cost(shots) and np.count_nonzero(self.shots) > 1:
            self._information.add((old, -shots))
            self.shots[k] = 0
        elif change <= 1e-9 * self.price * self.total and self._place_of(new) is None:
            self._information.add((old, -shots), (new, shots))
            self.circuits[k], self._keys[k] = new, new.candidate.clifford.key

    def _merge_twins(self) -> None:
        """Hand a busy circuit's shots to another where that loses less than the toll.

        `_exchange` prices shots at the margin, so it misses two large circuits that are near twins.
        """
        matrix = self.model.information_matrix(self.circuits)
        busy = np.flatnonzero(self.shots > _BUSY_SHARE * self.total).tolist()
        gates = [circuit.candidate.clifford.entangler.sum(dtype=int) for circuit in self.circuits]
        for k in sorted(busy, key=lambda k: -gates[k]):
            old, shots = self.circuits[k], self.shots[k]
            demand = self._information.demand((old, -shots))
            worth = matrix @ self.model.outer(demand) * (self.shots > 0)
            worth[k] = 0
            twin = int(worth.argmax())
            handover = (old, -shots), (self.circuits[twin], shots)
            if worth[twin] and self._information.growth(*handover) < self._cost(0):
                self._information.add(*handover)
                self.shots[k], self.shots[twin] = 0, self.shots[twin] + shots

    def _cost(self, shots: float) -> float:
        """What the shots would gain in other circuits, and the toll."""
        return self.price * (shots + _CIRCUIT_TOLL * self.total)

    def _append(self, circuit: Circuit, shots: float) -> None:
        self._information.add((circuit, shots))
        if (k := self._place_of(circuit)) is not None:
            self.shots[k] += shots
        else:
            self.circuits.append(circuit)
            self._keys.append(circuit.candidate.clifford.key)
            self.shots = np.append(self.shots, shots)

    def _place_of(self, circuit: Circuit) -> int | None:
        key = circuit.candidate.clifford.key
        return self._keys.index(key) if key in self._keys else None

    def _refresh(self) -> None:
        self._keys = [circuit.candidate.clifford.key for circuit in self.circuits]
        self._known: Information | None = None

    @property
    def _information(self) -> Information:
        if self._known is None:
            matrix = self.model.information_matrix(self.circuits)
            self._known = information_of(self.model, self.shots @ matrix)
        return self._known
