"""How much to search. Effort is counted in steps, never in seconds, so that plans repeat."""

import math
from dataclasses import dataclass, replace

from dss_hw.observables._strings import PauliStrings

# Strings are very many once they fill so many shortlists. Searches then draw from a longlist of so
# many, and most make few moves: more would fit the shortlist better, but hardly the strings beyond.
MANY_SHORTLISTS, LONGLIST, HASTY_MOVES = 10, 2, 100


@dataclass(frozen=True)
class Effort:
    """The limits of the planner's search.

    Attributes:
        moves: Annealing moves in one search.
        work: The most moves × qubits × words of strings in one search.
        rounds: Passes over all circuits, at each depth.
        seeds: Circuits taken from the derandomizer, at each depth.
        slices: A greedy cover gives a string its hits in about this many portions.
        tries: It takes the best of this many searches for each circuit.
        every_depth: Plan each lower depth first, and keep the best plan.
        hurries_to: Pass quickly through the lower depths, where at least this depth is asked for.
        full_rounds: The most passes with every covariance of a state vector, at each depth.
        shortlist: The most strings that one search sees.
    """

    moves: int
    work: int
    rounds: int
    seeds: int
    slices: int
    tries: int = 2
    every_depth: bool = True
    hurries_to: float = math.inf
    full_rounds: int = 0
    shortlist: int = 0

    @staticmethod
    def named(name: str, strings: PauliStrings) -> "Effort":
        base = _EFFORTS[name]
        shortlist = max(base.shortlist, 64 * strings.num_qubits)
        # A move's time grows with qubits × strings, and a round's with the strings again.
        words = strings.num_qubits * -(-min(len(strings), shortlist) // 64)
        moves = min(base.moves, base.work // words, base.moves * (10 + len(strings)) // 100)
        rounds = min(base.rounds, base.rounds * 10_000 // len(strings))
        # The next depth replaces most circuits, so many strings do not repay polishing them first.
        hurries_to = 1 if len(strings) > 10_000 else 2 if len(strings) > 1500 else math.inf
        full_rounds = min(rounds, max(1, rounds * 400_000 // len(strings) ** 2))
        moves = max(moves, base.moves // 30, 8)
        # Seeds come from a few hundred strings, and say little about very many.
        seeds = min(base.seeds, max(1, base.seeds * 20_000 // len(strings)))
        if len(strings) > MANY_SHORTLISTS * shortlist and base.tries > 1:
            # Drawing up the shortlist now takes longer than the moves.
            base, moves = replace(base, tries=1), 2 * moves
        return replace(
            base, moves=moves, rounds=rounds, seeds=seeds, shortlist=shortlist,
            hurries_to=hurries_to, full_rounds=full_rounds,
        )  # fmt: skip


_EFFORTS = {
    "fast": Effort(
        moves=40,
        work=250_000,
        rounds=0,
        seeds=1,
        slices=5,
        tries=1,
        every_depth=False,
        shortlist=4096,
    ),
    "default": Effort(moves=300, work=600_000, rounds=4, seeds=8, slices=9, shortlist=4096),
    "thorough": Effort(moves=1200, work=2_400_000, rounds=8, seeds=16, slices=25, shortlist=16_384),
}
