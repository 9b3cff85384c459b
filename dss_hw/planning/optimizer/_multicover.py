"""Choosing few shots from a pool of circuits so that every string has enough hits.

This is local search with row weighting. Whenever all strings are covered, a shot is taken away;
then shots move one at a time, and each string that stays short grows heavier until it is served.
"""

import numpy as np

from dss_hw._kernels import kernel


@kernel
def improve_cover(
    starts: np.ndarray,
    strings: np.ndarray,
    string_starts: np.ndarray,
    circuits: np.ndarray,
    wanted: int,
    shots: np.ndarray,
    best: np.ndarray,
    steps: int,
    seed: int,
) -> None:
    """Go on from `shots`, and write each smaller full cover into `best`.

    Args:
        starts, strings: Circuit k hits `strings[starts[k] : starts[k + 1]]`.
        string_starts, circuits: The same table, by string.
    """
    np.random.seed(seed)
    count, size = len(shots), len(string_starts) - 1
    hits, weight = np.zeros(size, np.int64), np.ones(size)
    for k in range(count):
        for at in range(starts[k], starts[k + 1]):
            hits[strings[at]] += shots[k]
    # What one shot more would mend, and what one shot less would break.
    gain, loss = np.zeros(count), np.zeros(count)
    for k in range(count):
        for at in range(starts[k], starts[k + 1]):
            gain[k] += weight[strings[at]] * (hits[strings[at]] < wanted)
            loss[k] += weight[strings[at]] * (hits[strings[at]] <= wanted)
    changed, short = np.zeros(count, np.int64), np.empty(size, np.int64)
    total, fewest, added = shots.sum(), best.sum(), -1

    for step in range(1, steps + 1):
        shortfalls = 0
        for string in range(size):
            short[shortfalls] = string
            shortfalls += hits[string] < wanted
        if not shortfalls and total < fewest:
            fewest = total
            for k in range(count):
                best[k] = shots[k]
        chosen = -1
        if total >= fewest - 1 or not shortfalls:
            for k in range(count):
                if (
                    shots[k]
                    and k != added
                    and (chosen < 0 or (loss[k], changed[k]) < (loss[chosen], changed[chosen]))
                ):
                    chosen = k
            direction, added = -1, -1
        else:
            string = short[np.random.randint(shortfalls)]
            for at in range(string_starts[string], string_starts[string + 1]):
                k = circuits[at]
                if (step - changed[k] > 3 or not changed[k]) and (
                    chosen < 0 or (-gain[k], changed[k]) < (-gain[chosen], changed[chosen])
                ):
                    chosen = k
            direction, added = 1, chosen
        if chosen < 0:
            continue
        shots[chosen] += direction
        changed[chosen], total = step, total + direction
        for at in range(starts[chosen], starts[chosen + 1]):
            string = strings[at]
            lower = hits[string] - (direction < 0)
            hits[string] += direction
            if wanted - 1 <= lower <= wanted:
                scores, amount = loss if lower == wanted else gain, direction * weight[string]
                for other in range(string_starts[string], string_starts[string + 1]):
                    scores[circuits[other]] -= amount
        if direction > 0:
            for i in range(shortfalls):
                string = short[i]
                if hits[string] < wanted:
                    weight[string] += 1
                    for other in range(string_starts[string], string_starts[string + 1]):
                        gain[circuits[other]] += 1
                        loss[circuits[other]] += 1
