"""How much to search. Effort is counted in steps, never in seconds, so that plans repeat."""

from dataclasses import dataclass, replace

from dss_hw.observables._strings import PauliStrings


@dataclass(frozen=True)
class Effort:
    """Attributes:
    moves: Annealing moves in one search.
    work: The most moves × qubits × words of strings in one search.
    rounds: Passes over all circuits, at each depth.
    seeds: Circuits taken from the derandomizer, at each depth.
    slices: A greedy cover gives a string its hits in about this many portions.
    every_depth: Plan each lower depth first, so that more depth is never worse.
    """

    moves: int
    work: int
    rounds: int
    seeds: int
    slices: int
    every_depth: bool = True

    @staticmethod
    def named(name: str, strings: PauliStrings) -> "Effort":
        base = _EFFORTS[name]
        # A move's time grows with qubits × strings, and a round's with the strings again.
        words = strings.num_qubits * -(-len(strings) // 64)
        moves = min(base.moves, base.work // words, base.moves * (10 + len(strings)) // 100)
        rounds = min(base.rounds, base.rounds * 10_000 // len(strings))
        return replace(base, moves=max(moves, base.moves // 30, 8), rounds=rounds)


_EFFORTS = {
    "fast": Effort(moves=40, work=250_000, rounds=0, seeds=1, slices=5, every_depth=False),
    "default": Effort(moves=300, work=600_000, rounds=4, seeds=8, slices=9),
    "thorough": Effort(moves=1200, work=2_400_000, rounds=8, seeds=16, slices=25),
}
