"""The error of a one-qubit gate, by randomized benchmarking of all qubits at once."""

import math
from collections.abc import Iterator, Mapping

import cirq
import numpy as np

from dss_hw.characterization._fitting import Figure, decay_rate
from dss_hw.characterization._trials import CLIFFORDS, Tallies, Trial, TrialSet, shuffled
from dss_hw.planning._one_qubit_cliffords import INVERSE, PERMUTATIONS, THEN, X

# The number of circuits of each length. Each is even, since half of them end in 1.
_CIRCUITS = {0: 6, 4: 4, 16: 6, 64: 8, 256: 12}


def benchmarking_trial_set(
    qubits: tuple[cirq.Qid, ...], most_cycles: float, rng: np.random.Generator
) -> TrialSet:
    trials = clifford_trials(_CIRCUITS, len(qubits), most_cycles, rng)
    return TrialSet("gates", qubits, (), shuffled(trials, rng))


def clifford_trials(
    circuits: Mapping[int, int], width: int, most_cycles: float, rng: np.random.Generator
) -> Iterator[Trial]:
    """Yield random Cliffords for each qubit, and a last one that leads to a known bit."""
    for wanted, count in circuits.items():
        cycles = int(min(wanted, most_cycles))
        for number in range(count):
            gates = rng.integers(CLIFFORDS, size=(cycles, width))
            product = np.zeros(width, int)
            for layer in gates:
                product = THEN[product, layer]
            last = THEN[INVERSE[product], PERMUTATIONS * X * (number % 2)]
            yield Trial(np.vstack([gates, last]), ends_in=number % 2)


def cycle_error(tallies: Tallies, qubit: int) -> Figure | None:
    """Return the Pauli error of one cycle, on a qubit outside the trial set's pairs."""
    if (rate := decay_rate(tallies, qubit, lambda trial: trial.cycles)) is None:
        return None
    left = math.exp(-rate.value)
    return Figure(3 / 4 * (1 - left), 3 / 4 * left * rate.stderr)
