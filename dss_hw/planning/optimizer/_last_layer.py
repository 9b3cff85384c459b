"""The last layer of a circuit, built greedily from the strings that it should measure.

Letters here are x + 2z: 1 is X, 2 is Z and 3 is Y. A qubit starts *free*. The first accepted string
that acts on it sets its letter. A later string with another letter there clashes, and still fits
if its clashing qubits pair up over couplers, each with a partner that exactly the same accepted
strings act on; the pair is then read in a Bell basis. Once no such partner is left, a qubit is
*closed*, and all strings that disagree with it are struck out, 64 at a time.
"""

from typing import NamedTuple

import numpy as np

from dss_hw._kernels import ALL, NONE, ONE, kernel, lowest_bit

Z_LETTER = 2
_HASH = np.uint64(0x9E3779B97F4A7C15)


class Couplers(NamedTuple):
    """Qubit q's neighbours are `neighbours[starts[q] : starts[q + 1]]`."""

    starts: np.ndarray
    neighbours: np.ndarray


# Rows of a last layer, which is one (3, qubits) array. A pair's stabilizers are the product of its
# two LETTERs and the product of its two SECONDs.
LETTER, SECOND, MATE = range(3)
# Rows of the builder's scratch space.
_OPEN, _ACTING, _CLASHING, _NEW_LETTER, _NEW_MATE = range(5)
SCRATCH_ROWS = 5
_NO_MATE, _NOT_CLASHING = -1, -2


@kernel
def anticommuting(x: np.uint64, z: np.uint64, letter: int) -> np.uint64:
    return (x & (ALL if letter & 2 else NONE)) ^ (z & (ALL if letter & 1 else NONE))


@kernel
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
    scratch: np.ndarray,
    history: np.ndarray,
) -> None:
    """Accept every string that fits: the `forced` first, then the `preferred`, then the rest.

    Args:
        x, z: (qubits, words) columns of the strings, most valuable first.
        lone: Qubits that may not pair up.
        former_mate: Wins where a qubit could pair with several others.
        hits: On entry all strings, on return those that `layer` measures.
        history: Scratch for a hash of the accepted strings that act on each qubit; 0 once closed.
    """
    size, words = x.shape
    for qubit in range(size):
        layer[LETTER, qubit], layer[SECOND, qubit], layer[MATE, qubit] = 0, 0, _NO_MATE
        scratch[_OPEN, qubit], scratch[_NEW_MATE, qubit], history[qubit] = qubit, _NOT_CLASHING, 0
    remaining = size
    for turn in range(len(forced) + 2 * words):
        if turn < len(forced):
            w, wanted = forced[turn] >> 6, ONE << np.uint64(forced[turn] & 63)
        elif turn < len(forced) + words:
            w = turn - len(forced)
            wanted = preferred[w]
        else:
            w = turn - len(forced) - words
            wanted = ~preferred[w]
        if not wanted & hits[w]:
            continue
        touches_open = NONE
        for qubit in scratch[_OPEN, :remaining]:
            touches_open |= x[qubit, w] | z[qubit, w]
        wanted &= touches_open & hits[w]
        while wanted:
            bit = np.uint64(lowest_bit(wanted))
            acting, clashing = 0, 0
            for i in range(remaining):
                qubit = scratch[_OPEN, i]
                letter = np.int64(
                    (x[qubit, w] >> bit & ONE) + (z[qubit, w] >> bit & ONE) * np.uint64(2)
                )
                scratch[_NEW_LETTER, qubit] = letter
                scratch[_ACTING, acting] = scratch[_CLASHING, clashing] = qubit
                acting += letter != 0
                clashing += (
                    (letter != 0) & (layer[LETTER, qubit] != 0) & (letter != layer[LETTER, qubit])
                )
            if (
                acting
                and not clashing & 1
                and (
                    not clashing
                    or _pair_up(couplers, lone, former_mate, history, scratch, clashing)
                )
            ):
                for i in range(acting):
                    qubit = scratch[_ACTING, i]
                    history[qubit] = (history[qubit] + np.uint64(64 * w + 1) + bit) * _HASH
                    if not layer[LETTER, qubit]:
                        layer[LETTER, qubit] = scratch[_NEW_LETTER, qubit]
                for i in range(clashing):
                    qubit = scratch[_CLASHING, i]
                    layer[SECOND, qubit] = scratch[_NEW_LETTER, qubit]
                    layer[MATE, qubit], history[qubit] = scratch[_NEW_MATE, qubit], 0
                    scratch[_NEW_MATE, qubit] = _NOT_CLASHING
                remaining = _close_settled(x, z, couplers, hits, layer, scratch, history, remaining)
                if not remaining:
                    return
            wanted &= (wanted - ONE) & hits[w]
    for qubit in scratch[_OPEN, :remaining]:
        layer[LETTER, qubit] = layer[LETTER, qubit] or Z_LETTER
    history[:] = 0
    _close_settled(x, z, couplers, hits, layer, scratch, history, remaining)


@kernel
def _pair_up(
    couplers: Couplers,
    lone: np.ndarray,
    former_mate: np.ndarray,
    history: np.ndarray,
    scratch: np.ndarray,
    clashing: int,
) -> bool:
    """Match the clashing qubits, always serving first the one with the fewest possible mates."""
    for i in range(clashing):
        scratch[_NEW_MATE, scratch[_CLASHING, i]] = _NO_MATE
    for _ in range(clashing // 2):
        fewest, a, b = len(lone), -1, -1
        for i in range(clashing):
            qubit = scratch[_CLASHING, i]
            if scratch[_NEW_MATE, qubit] != _NO_MATE:
                continue
            options, mate = 0, -1
            for at in range(couplers.starts[qubit], couplers.starts[qubit + 1]):
                other = couplers.neighbours[at]
                is_free = scratch[_NEW_MATE, other] == _NO_MATE and not (lone[qubit] or lone[other])
                if is_free and history[other] == history[qubit]:
                    options += 1
                    is_drawn = options == 1 or np.random.randint(options) == 0
                    if other == former_mate[qubit] or (
                        is_drawn and (mate < 0 or mate != former_mate[qubit])
                    ):
                        mate = other
            if options < fewest:
                fewest, a, b = options, qubit, mate
            if options <= 1:
                break
        if b < 0:
            for i in range(clashing):
                scratch[_NEW_MATE, scratch[_CLASHING, i]] = _NOT_CLASHING
            return False
        scratch[_NEW_MATE, a], scratch[_NEW_MATE, b] = b, a
    return True


@kernel
def _close_settled(
    x: np.ndarray,
    z: np.ndarray,
    couplers: Couplers,
    hits: np.ndarray,
    layer: np.ndarray,
    scratch: np.ndarray,
    history: np.ndarray,
    remaining: int,
) -> int:
    """Close the qubits whose basis can no longer change, and return how many stay open."""
    kept = 0
    for i in range(remaining):
        a = scratch[_OPEN, i]
        letter, b = layer[LETTER, a], layer[MATE, a]
        stays_open = letter == 0
        if history[a]:
            for at in range(couplers.starts[a], couplers.starts[a + 1]):
                stays_open |= history[couplers.neighbours[at]] == history[a]
        if stays_open:
            scratch[_OPEN, kept] = a
            kept += 1
        elif b == _NO_MATE:
            history[a] = 0
            for w in range(len(hits)):
                hits[w] &= ~anticommuting(x[a, w], z[a, w], letter)
        else:
            # Each qubit of a pair checks one of its two stabilizers.
            row = LETTER if a < b else SECOND
            here, there = layer[row, a], layer[row, b]
            for w in range(len(hits)):
                hits[w] &= ~(
                    anticommuting(x[a, w], z[a, w], here) ^ anticommuting(x[b, w], z[b, w], there)
                )
    return kept
