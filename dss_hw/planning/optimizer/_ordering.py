"""The order in which a search takes the strings."""

import numpy as np

from dss_hw._kernels import bare_kernel, has_short_loops

# Gains are sorted by their leading bits, in an even number of passes of this many bits.
_PASSES, _BITS = 4, 11


def by_falling_gain(gains: np.ndarray, seed: int, block: np.ndarray | None = None) -> np.ndarray:
    """Order blocks by their best string, with a little noise so that searches differ."""
    blocks = len(gains) if block is None else block[-1] + 1
    noise = 1 + 0.3 * np.random.default_rng(seed).random(blocks)
    if block is None or blocks == len(gains):
        keys = gains * noise
    else:
        firsts = np.searchsorted(block, np.arange(blocks))
        keys = (np.maximum.reduceat(gains, firsts) * noise)[block]
    spare, orders = np.empty(len(keys), np.uint64), np.empty((2, len(keys)), np.uint32)
    _sort(keys.view(np.uint64), spare, orders, np.empty(2**_BITS, np.uint32))
    return orders[0].astype(np.int64)


@bare_kernel
def _sort(keys: np.ndarray, spare: np.ndarray, orders: np.ndarray, places: np.ndarray) -> None:
    """A stable radix sort, several times quicker than NumPy's. Positive floats sort as bits do."""
    has_short_loops()
    order, next_order, mask = orders[0], orders[1], np.uint64(2**_BITS - 1)
    for done in range(_PASSES):
        shift, total = np.uint64(64 - _BITS * (_PASSES - done)), len(keys)
        for digit in range(len(places)):
            places[digit] = 0
        for i in range(len(keys)):
            places[keys[i] >> shift & mask] += 1
        for digit in range(len(places)):
            total -= places[digit]
            places[digit] = total
        for i in range(len(keys)):
            bucket = keys[i] >> shift & mask
            place = places[bucket]
            spare[place], next_order[place] = keys[i], order[i] if done else i
            places[bucket] = place + 1
        keys, spare, order, next_order = spare, keys, next_order, order
