"""How much to search. Effort is counted in steps, never in seconds, so that plans repeat."""

from dataclasses import dataclass, replace

from dss_hw.observables._strings import PauliStrings


@dataclass(frozen=True)
class Effort:
    """The limits of the planner's search.

    Attributes:
        moves: Annealing moves in one search.
        work: The most moves × qubits × words of strings in one search.
        rounds: Passes over all circuits, at each depth.
        seeds: Circuits taken from the derandomizer, at each depth.
        slices: A greedy cover gives a string its hits in about this many portions.
        every_depth: Plan each lower depth first, and keep the best plan.
        passing_rounds: The rounds at lower depths, where a depth of 2 or more is asked for.
    """

    moves: int
    work: int
    rounds: int
    seeds: int
    slices: int
    every_depth: bool = True
    passing_rounds: int = 0

    @staticmethod
    def named(name: str, strings: PauliStrings) -> "Effort":
        base = _EFFORTS[name]
        # A move's time grows with qubits × strings, and a round's with the strings again.
        words = strings.num_qubits * -(-len(strings) // 64)
        moves = min(base.moves, base.work // words, base.moves * (10 + len(strings)) // 100)
        rounds = min(base.rounds, base.rounds * 10_000 // len(strings))
        # The next depth replaces most circuits, so many strings do not repay polishing them first.
        passing = min(rounds, max(1, base.rounds * 1500 // len(strings)))
        moves = max(moves, base.moves // 30, 8)
        return replace(base, moves=moves, rounds=rounds, passing_rounds=passing)


_EFFORTS = {
    "fast": Effort(moves=40, work=250_000, rounds=0, seeds=1, slices=5, every_depth=False),
    "default": Effort(moves=300, work=600_000, rounds=4, seeds=8, slices=9),
    "thorough": Effort(moves=1200, work=2_400_000, rounds=8, seeds=16, slices=25),
}
