"""The last layer of a circuit, built greedily from the strings that it should measure.

Paulis here are x + 2z: 1 is X, 2 is Z and 3 is Y. A qubit starts *free*. The first accepted string
that acts on it sets its Pauli. A later string with another Pauli there clashes, and still fits
if its clashing qubits pair up, each with a *twin*: a neighbour that exactly the same accepted
strings act on. The pair is then read in a Bell basis. Once no twin is left, a qubit is *closed*,
and all strings that disagree with it are struck out, 64 at a time.

Qubits are numbered in unsigned arrays, which spares every index its check for a negative value.
"""

from typing import NamedTuple

import numpy as np

from dss_hw._kernels import ALL, NONE, ONE, has_short_loops, lowest_bit, subroutine

Z_PAULI = 2
HASH = np.uint64(0x9E3779B97F4A7C15)

# Rows of a last layer, which is one (3, qubits) array. A pair's stabilizers are the product of its
# two Paulis and the product of its two SECONDs.
PAULI, SECOND, MATE = range(3)
_NO_MATE, _NOT_CLASHING = -1, -2
# Rows of `Scratch.lists` and of `Scratch.facts`.
_OPEN, _ACTING, _CLASHING, _CLOSING, _FIRST_TWIN, _SECOND_TWIN = range(6)
_HISTORY, _NEW_PAULI, _HAS_TWIN, _CLASHES, _TWINS_CLASHES = range(5)


class Couplers(NamedTuple):
    """Qubit q's neighbours are `neighbours[starts[q] : starts[q + 1]]`."""

    starts: np.ndarray
    neighbours: np.ndarray


class Scratch(NamedTuple):
    """The arrays that building a last layer works in.

    Attributes:
        lists: Lists of qubits.
        facts: Words about each qubit. Its history is a hash of the accepted strings that act on it.
        new_mate: Each qubit's mate, if the string at hand is accepted.
    """

    lists: np.ndarray
    facts: np.ndarray
    new_mate: np.ndarray

    @classmethod
    def for_graph(cls, couplers: Couplers) -> "Scratch":
        size = len(couplers.starts) - 1
        lists = np.zeros((6, size + len(couplers.neighbours)), np.uint32)
        return cls(lists, np.zeros((5, size), np.uint64), np.full(size, _NOT_CLASHING))


@subroutine
def anticommuting(x: np.uint64, z: np.uint64, pauli: int) -> np.uint64:
    return (x & (ALL if pauli & 2 else NONE)) ^ (z & (ALL if pauli & 1 else NONE))


@subroutine
def build_last_layer(
    x: np.ndarray,
    z: np.ndarray,
    couplers: Couplers,
    lone: np.ndarray,
    former_mate: np.ndarray,
    forced: np.ndarray,
    preferred: np.ndarray,
    hits: np.ndarray,
    layer: np.ndarray,
    scratch: Scratch,
) -> None:
    """Accept every string that fits: the `forced` first, then the `preferred`, then the rest.

    Args:
        x, z: (qubits, words) columns of the strings, most valuable first.
        lone: Qubits that may not pair up.
        former_mate: Wins where a qubit could pair with several others.
        hits: On entry all strings, on return those that `layer` measures.
    """
    has_short_loops()
    (size, words), (lists, facts, _) = x.shape, scratch
    paulis, seconds, mates = layer[PAULI], layer[SECOND], layer[MATE]
    for qubit in range(size):
        paulis[qubit], seconds[qubit], mates[qubit] = 0, 0, _NO_MATE
        lists[_OPEN, qubit], facts[_HISTORY, qubit] = qubit, NONE
    remaining, twins = size, 0
    for turn in range(len(forced) + 2 * words):
        step = turn - len(forced)
        if step < 0:
            w, wanted = np.uint32(forced[turn] >> 6), ONE << np.uint64(forced[turn] & 63)
        else:
            w = np.uint32(step if step < words else step - words)
            wanted = preferred[w] if step < words else ~preferred[w]
        wanted &= hits[w]
        while wanted:
            decisive = _decisive(x, z, w, wanted, paulis, lists, facts, remaining, twins)
            if not decisive:
                break
            bit = np.uint64(lowest_bit(decisive))
            acting, clashing = _read(x, z, w, bit, scratch, remaining)
            if _pair_up(couplers, lone, former_mate, scratch, clashing):
                string = np.uint64(64 * w + 1) + bit
                twins = _accept(string, couplers, layer, scratch, acting, clashing, twins)
                remaining, twins, closed = _close(paulis, lists, facts, remaining, twins)
                strike_out(x, z, layer, lists[_CLOSING, :closed], hits)
            wanted &= hits[w] & ~ONE << bit
        if not remaining:
            return
    for i in range(remaining):
        qubit = lists[_OPEN, i]
        paulis[qubit] = paulis[qubit] or Z_PAULI
    strike_out(x, z, layer, lists[_OPEN, :remaining], hits)


@subroutine
def _decisive(
    x: np.ndarray,
    z: np.ndarray,
    w: np.uint32,
    wanted: np.uint64,
    paulis: np.ndarray,
    lists: np.ndarray,
    facts: np.ndarray,
    remaining: int,
    twins: int,
) -> np.uint64:
    """Return those `wanted` strings of word w that may fit, and would change something if so.

    Most strings either agree with all that is decided, or clash where no twin does.
    """
    has_short_loops()
    opened, clashes, twins_clashes = lists[_OPEN], facts[_CLASHES], facts[_TWINS_CLASHES]
    changes, unfit = NONE, NONE
    for i in range(remaining):
        a = opened[i]
        xa, za, pauli = x[a, w], z[a, w], paulis[a]
        clash = anticommuting(xa, za, pauli)
        clashes[a], twins_clashes[a] = clash, NONE
        changes |= clash if pauli else xa | za
        unfit ^= clash
    if not wanted & ~unfit:
        return NONE
    for i in range(twins):
        a, b = lists[_FIRST_TWIN, i], lists[_SECOND_TWIN, i]
        changes |= (x[a, w] | z[a, w]) ^ (x[b, w] | z[b, w])
        twins_clashes[a] |= clashes[b]
        twins_clashes[b] |= clashes[a]
    wanted &= changes & ~unfit
    for i in range(remaining):
        if not wanted:
            break
        wanted &= twins_clashes[opened[i]] | ~clashes[opened[i]]
    return wanted


@subroutine
def _read(
    x: np.ndarray, z: np.ndarray, w: np.uint32, bit: np.uint64, scratch: Scratch, remaining: int
) -> tuple[int, int]:
    """List and count the open qubits on which one decisive string acts, and where it clashes."""
    has_short_loops()
    lists, facts, _ = scratch
    acting, clashing = 0, 0
    for i in range(remaining):
        a = lists[_OPEN, i]
        pauli = facts[_NEW_PAULI, a] = (x[a, w] >> bit & ONE) | (z[a, w] >> bit & ONE) << ONE
        lists[_ACTING, np.uint32(acting)] = lists[_CLASHING, np.uint32(clashing)] = a
        acting += pauli != NONE
        clashing += facts[_CLASHES, a] >> bit & ONE != NONE
    return acting, clashing


@subroutine
def _pair_up(
    couplers: Couplers, lone: np.ndarray, former_mate: np.ndarray, scratch: Scratch, count: int
) -> bool:
    """Match the clashing qubits, always serving first the one with the fewest possible mates."""
    has_short_loops()
    (starts, neighbours), new_mate = couplers, scratch.new_mate
    clashing, history = scratch.lists[_CLASHING], scratch.facts[_HISTORY]
    for i in range(count):
        new_mate[clashing[i]] = _NO_MATE
    for _ in range(count >> 1):
        fewest, a, b = len(lone), -1, -1
        for i in range(count):
            qubit = clashing[i]
            if new_mate[qubit] != _NO_MATE:
                continue
            options, mate, former = 0, -1, former_mate[qubit]
            for at in range(starts[qubit], starts[qubit + 1]):
                other = neighbours[at]
                is_free = new_mate[other] == _NO_MATE and not (lone[qubit] or lone[other])
                if is_free and history[other] == history[qubit]:
                    options += 1
                    is_drawn = options == 1 or np.random.randint(options) == 0
                    if other == former or (is_drawn and (mate < 0 or mate != former)):
                        mate = other
            if options < fewest:
                fewest, a, b = options, qubit, mate
            if options <= 1:
                break
        if b < 0:
            for i in range(count):
                new_mate[clashing[i]] = _NOT_CLASHING
            return False
        new_mate[a], new_mate[b] = b, a
    return True


@subroutine
def _accept(
    string: np.uint64,
    couplers: Couplers,
    layer: np.ndarray,
    scratch: Scratch,
    acting: int,
    clashing: int,
    twins: int,
) -> int:
    """Write the string that was read into the layer. Count the twins, with its new ones."""
    has_short_loops()
    (starts, neighbours), (lists, facts, new_mate) = couplers, scratch
    history, paulis = facts[_HISTORY], layer[PAULI]
    for i in range(acting):
        a = lists[_ACTING, i]
        history[a] = (history[a] + string) * HASH
        if not paulis[a]:
            paulis[a] = facts[_NEW_PAULI, a]
            for at in range(starts[a], starts[a + 1]):
                b, place = neighbours[at], np.uint32(twins)
                lists[_FIRST_TWIN, place], lists[_SECOND_TWIN, place] = a, b
                twins += history[b] == history[a]
    for i in range(clashing):
        a = lists[_CLASHING, i]
        layer[SECOND, a], layer[MATE, a] = facts[_NEW_PAULI, a], new_mate[a]
        history[a], new_mate[a] = NONE, _NOT_CLASHING
    return twins


@subroutine
def _close(
    paulis: np.ndarray, lists: np.ndarray, facts: np.ndarray, remaining: int, twins: int
) -> tuple[int, int, int]:
    """Close the qubits whose basis can no longer change. Count open ones, twins and these."""
    has_short_loops()
    history, has_twin = facts[_HISTORY], facts[_HAS_TWIN]
    first, second, opened = lists[_FIRST_TWIN], lists[_SECOND_TWIN], lists[_OPEN]
    still_open, still_twins, closing = 0, 0, 0
    for i in range(twins):
        a, b, place = first[i], second[i], np.uint32(still_twins)
        first[place], second[place] = a, b
        are_twins = (history[a] == history[b]) & (history[a] != NONE)
        has_twin[a] |= are_twins
        has_twin[b] |= are_twins
        still_twins += are_twins
    for i in range(remaining):
        a = opened[i]
        opened[np.uint32(still_open)] = lists[_CLOSING, np.uint32(closing)] = a
        stays, has_twin[a] = (has_twin[a] != NONE) | (paulis[a] == 0), NONE
        still_open += stays
        closing += not stays
    return still_open, still_twins, closing


@subroutine
def strike_out(
    x: np.ndarray, z: np.ndarray, layer: np.ndarray, qubits: np.ndarray, hits: np.ndarray
) -> None:
    """Take the strings that disagree with these qubits out of `hits`."""
    for a in qubits:
        mate = layer[MATE, a]
        # Each qubit of a pair checks one of its two stabilizers.
        stabilizer = layer[np.uint32(SECOND if 0 <= mate < a else PAULI)]
        b = a if mate == _NO_MATE else np.uint32(mate)
        here, there = stabilizer[a], 0 if mate == _NO_MATE else stabilizer[b]
        xa, za, xb, zb = x[a], z[a], x[b], z[b]
        for w in range(len(hits)):
            hits[w] &= ~(anticommuting(xa[w], za[w], here) ^ anticommuting(xb[w], zb[w], there))
