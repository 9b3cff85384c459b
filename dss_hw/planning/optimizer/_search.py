"""Finding a good circuit for a goal: the annealer's inputs and outputs as Cliffords."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from dss_hw._kernels import ALL, ONE, bare_kernel, has_short_loops, unsigned_range
from dss_hw.devices._native import Entangler
from dss_hw.observables._strings import PauliStrings, pack_bits, unpack_bits
from dss_hw.planning._layout import Layout
from dss_hw.planning._measurement_clifford import UNPAIRED, MeasurementClifford
from dss_hw.planning._one_qubit_cliffords import (
    HADAMARD,
    IMAGE,
    INVERSE,
    PERMUTATIONS,
    THEN,
    TO_Z,
    X,
    Z,
)
from dss_hw.planning.optimizer import _annealing
from dss_hw.planning.optimizer._annealing import NO_GATE, PLAIN_SWAP, Losses
from dss_hw.planning.optimizer._columns import AXIS, PARTNER, SWAPS, find_hits
from dss_hw.planning.optimizer._effort import MANY_SHORTLISTS
from dss_hw.planning.optimizer._goal import Goal, additive_goal
from dss_hw.planning.optimizer._last_layer import MATE, PAULI, SECOND, Couplers

_NO_BLOCKS = np.zeros(0, np.int64)
# Knuth's linear congruential generator gives noise in the upper half of a word.
_MULTIPLIER, _HALF = np.uint64(6364136223846793005), np.uint64(32)
# The annealer numbers Paulis x + 2z, which exchanges Y and Z; this converts either way.
_OTHER_NUMBERING = np.array([0, 1, 3, 2])
_CZ, _CZ_SWAP, _SWAP = int(Entangler.CZ), int(Entangler.CZ_SWAP), int(Entangler.SWAP)
# _TAKING[P, Q] is a one-qubit gate that takes Pauli P to Z and Pauli Q to X.
_TAKING = np.zeros((4, 4), np.uint8)
for _gate in range(PERMUTATIONS):
    _TAKING[IMAGE[INVERSE[_gate], Z], IMAGE[INVERSE[_gate], X]] = _gate


@dataclass(frozen=True)
class Candidate:
    """A circuit, and the numbers of the strings that it measures."""

    clifford: MeasurementClifford
    hits: np.ndarray


# What to search for, and where to start. An array gives each string's gain, and a function makes
# its goal in the search's thread.
Task = tuple[Goal | np.ndarray | Callable[[], Goal], Candidate | None]


class Searcher:
    """Searches for circuits of up to `depth` layers, several at a time.

    A search sees only the `shortlist` most valuable strings, which decide nearly every gate.
    """

    def __init__(
        self, strings: PauliStrings, layout: Layout, depth: int, threads: Executor, shortlist: int
    ) -> None:
        self.strings, self.depth, self._threads = strings, depth, threads
        self.shortlist = shortlist
        couplers = layout.couplers if depth else []
        both_ways = sorted([*couplers, *(pair[::-1] for pair in couplers)])
        sources, targets = np.array(both_ways, np.int64).reshape(-1, 2).T
        starts = np.searchsorted(sources, np.arange(strings.num_qubits + 1))
        self._couplers = Couplers(starts.astype(np.uint32), targets.astype(np.uint32))
        self._rows = np.stack([strings.x, strings.z], axis=1)
        self._columns = np.array([strings.columns])
        self._losses = Losses(layout.readout_losses, layout.gate_losses)
        self._gate_odds = np.arange(1.0, NO_GATE + 2)

    @property
    def has_many_strings(self) -> bool:
        """Whether going through all strings takes longer than a search."""
        return len(self.strings) > MANY_SHORTLISTS * self.shortlist

    def search_all(
        self, tasks: Sequence[Task], moves: int, rng: np.random.Generator
    ) -> Iterator[Candidate]:
        """Start one search for each task, and yield what they find, in order."""

        def search(task: Task, seed: int) -> Candidate:
            goal, start = task
            return self._search(goal() if callable(goal) else goal, start, moves, seed)

        seeds = rng.integers(2**31, size=len(tasks)).tolist()
        return (self._threads.map if len(tasks) > 1 else map)(search, tasks, seeds)

    def candidate(self, clifford: MeasurementClifford) -> Candidate:
        return Candidate(clifford, np.flatnonzero(clifford.hits(self.strings)).astype(np.int32))

    def learn_from(self, cliffords: Sequence[MeasurementClifford]) -> None:
        """Propose early gates about as often as these circuits use them."""
        counts = np.ones(NO_GATE + 1)
        for clifford in cliffords:
            for partner, axis, swaps in self._early_layers(clifford):
                paired = partner >= 0
                gates = 9 * swaps + 3 * axis + axis[partner] - 4
                np.add.at(counts, np.where(axis > 0, gates, PLAIN_SWAP)[paired], 1)
        odds = counts / counts.sum() + 0.3 / len(counts)
        odds[NO_GATE] = 0.15
        self._gate_odds = np.cumsum(odds)

    def _search(
        self, goal: Goal | np.ndarray, start: Candidate | None, moves: int, seed: int
    ) -> Candidate:
        """Anneal from `start`, or from nothing."""
        if isinstance(goal, Goal):
            gains = goal.gains
            order = by_falling_gain(gains, seed, self.shortlist, goal.block)
            goal, gains = goal.reordered(order), gains[order]
        else:
            order = by_falling_gain(goal, seed, self.shortlist)
            goal = additive_goal(gains := goal[order], order)
        order = goal.row
        is_hit = np.zeros(len(self.strings), bool)
        if start:
            is_hit[start.hits] = True
        # Large gains are drawn more often, but not so much more that the long tail is never tried.
        string_odds = np.cumsum(np.sqrt(gains))
        clifford = MeasurementClifford.identity(self.strings.num_qubits, self.depth)
        early, last, hits = _annealing.anneal(
            self._rows.take(order, axis=0), goal, self._couplers, self._losses, string_odds,
            self._gate_odds, self._early_layers(start.clifford if start else clifford),
            pack_bits(is_hit[order][None])[0], moves, seed,
        )  # fmt: skip
        frame = np.zeros(clifford.num_qubits, np.uint8)
        _as_clifford(early, last, frame, clifford.local, clifford.partner, clifford.entangler)
        if len(order) < len(self.strings):
            return Candidate(clifford, self._all_hits(early, last))
        is_hit = unpack_bits(hits[None], len(order))[0].view(bool)
        return Candidate(clifford, np.sort(order[is_hit.nonzero()]).astype(np.int32))

    def _all_hits(self, early: np.ndarray, last: np.ndarray) -> np.ndarray:
        """Several times quicker than `MeasurementClifford.hits`, as it follows no signs."""
        (depth, _, size), columns = early.shape, self._columns
        if depth:
            columns = np.empty((depth + 1, *columns.shape[1:]), np.uint64)
            columns[0] = self._columns[0]
        applied, is_stale = np.full((depth, size), -1), np.zeros((depth + 1, size), bool)
        hits = np.full((1, columns.shape[-1]), ALL)
        find_hits(
            columns, early, last, applied, is_stale, np.arange(size, dtype=np.uint32), hits[0]
        )
        words = hits[0].nonzero()[0]
        places = unpack_bits(hits[:, words], 64 * len(words))[0].view(bool).nonzero()[0]
        found = (64 * words[places >> 6] + (places & 63)).astype(np.int32)
        return found[: np.searchsorted(found, len(self.strings))]

    def _early_layers(self, clifford: MeasurementClifford) -> np.ndarray:
        layers = np.zeros((max(self.depth - 1, 0), 3, clifford.num_qubits), np.int64)
        layers[:, PARTNER] = UNPAIRED
        if clifford.depth > 1:
            latest, frame = layers[1 - clifford.depth :], np.zeros(clifford.num_qubits, np.uint8)
            _as_early_layers(clifford.local, clifford.partner, clifford.entangler, frame, latest)
        return layers


@bare_kernel
def _as_early_layers(
    local: np.ndarray,
    partner: np.ndarray,
    entangler: np.ndarray,
    frame: np.ndarray,
    layers: np.ndarray,
) -> None:
    """Write the entanglers before the last layer into the empty `layers`, as controlled Paulis."""
    has_short_loops()
    size = local.shape[1]
    for layer in range(len(layers)):
        target = layers[layer]
        for a in range(size):
            frame[a] = THEN[frame[a], local[layer, a]]
            if partner[layer, a] != UNPAIRED:
                axis = _OTHER_NUMBERING[IMAGE[INVERSE[frame[a]], Z]]
                target[PARTNER, a] = partner[layer, a]
                target[SWAPS, a] = entangler[layer, a] != _CZ
                target[AXIS, a] = 0 if entangler[layer, a] == _SWAP else axis
        for a in range(size):
            b = target[PARTNER, a]
            if b > a and target[SWAPS, a]:
                frame[a], frame[b] = frame[b], frame[a]


@bare_kernel
def _as_clifford(
    early: np.ndarray,
    last: np.ndarray,
    frame: np.ndarray,
    local: np.ndarray,
    partner: np.ndarray,
    entangler: np.ndarray,
) -> None:
    """Write the annealer's layers into the arrays of an identity Clifford.

    Args:
        frame: Zeros, for the Clifford that each qubit is left in, relative to the annealer's frame.
    """
    has_short_loops()
    depth, size = partner.shape
    for layer in range(len(early)):
        for a in range(size):
            if early[layer, PARTNER, a] == UNPAIRED:
                continue
            axis, swaps = early[layer, AXIS, a], early[layer, SWAPS, a]
            partner[layer, a] = early[layer, PARTNER, a]
            entangler[layer, a] = _SWAP if not axis else _CZ_SWAP if swaps else _CZ
            if axis:
                wanted = TO_Z[_OTHER_NUMBERING[axis]]
                local[layer, a], frame[a] = THEN[INVERSE[frame[a]], wanted], wanted
        for a in range(size):
            b = partner[layer, a]
            if b > a and early[layer, SWAPS, a]:
                frame[a], frame[b] = frame[b], frame[a]
    for a in range(size):
        pauli, second = _OTHER_NUMBERING[last[PAULI, a]], _OTHER_NUMBERING[last[SECOND, a]]
        b = last[MATE, a]
        if b == UNPAIRED:
            local[depth, a] = THEN[INVERSE[frame[a]], TO_Z[pauli]]
        else:
            # The stabilizers become XZ and ZX, which CZ and then Hadamards take to ZI and IZ.
            wanted = _TAKING[second, pauli] if a < b else _TAKING[pauli, second]
            local[depth - 1, a], local[depth, a] = THEN[INVERSE[frame[a]], wanted], HADAMARD
            partner[depth - 1, a], entangler[depth - 1, a] = b, _CZ


def by_falling_gain(
    gains: np.ndarray, seed: int, most: int, block: np.ndarray | None = None
) -> np.ndarray:
    """Return the `most` first strings, with blocks in the order of their best string.

    A little noise makes searches differ.
    """
    keys = np.empty(len(gains), np.uint64)
    _write_keys(gains, _NO_BLOCKS if block is None else block, seed, keys)
    if most < len(keys):
        keys.partition(most)
    return np.sort(keys[:most]).astype(np.uint32).astype(np.int64)


@bare_kernel
def _write_keys(gains: np.ndarray, block: np.ndarray, seed: int, keys: np.ndarray) -> None:
    """Pack the leading bits of a gain over the string's number. Positive floats sort as bits do."""
    has_short_loops()
    start, state, noisy = 0, np.uint64(seed), keys.view(np.float64)
    while start < len(gains):
        end, best = start + 1, gains[start]
        while end < len(block) and block[end] == block[start]:
            end, best = end + 1, max(best, gains[end])
        state = state * _MULTIPLIER + ONE
        noisy[start] = abs(best) * (1 + 0.3 / 2**32 * np.int64(state >> _HALF))
        leading = ~keys[start] >> _HALF << _HALF
        for i in unsigned_range(start, end):
            keys[i] = leading | i
        start = end
