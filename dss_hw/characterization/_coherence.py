"""T1 from a wait in 1, and T2 from a Hahn echo, on all qubits at once."""

import numpy as np

from dss_hw.characterization._fitting import CLEAR, Figure, decay_rate
from dss_hw.characterization._trials import Tallies, Trial, TrialSet, shuffled
from dss_hw.devices._capacity import GOOGLE_LIMITS
from dss_hw.devices._device import Device, traits_of
from dss_hw.planning._one_qubit_cliffords import HADAMARD, IDENTITY, PERMUTATIONS, THEN, X

# Most qubits tell most at the longest wait. The short ones are for those that have gone bad.
_SHARES_OF_LONGEST = (0, 0, 1 / 80, 1 / 20, 1 / 8, 1 / 4, 1 / 2, 1, 1)
_LONGEST = GOOGLE_LIMITS.preparation_nanos - 2000
# IBM sets no limit on a circuit's duration, and its qubits live about this long.
_LONGEST_ON_QISKIT = 240_000
_FLIP = PERMUTATIONS * X
# Each experiment's gates, to end in 0 and to end in 1.
_GATES = {
    "t1": ([IDENTITY, IDENTITY], [_FLIP, IDENTITY]),
    "t2": ([HADAMARD, _FLIP, HADAMARD], [HADAMARD, _FLIP, THEN[HADAMARD, _FLIP]]),
}


def coherence_trial_set(name: str, device: Device, rng: np.random.Generator) -> TrialSet:
    qubits, longest = device.qubits, _LONGEST_ON_QISKIT if traits_of(device).chip else _LONGEST
    trials = (
        Trial(np.tile(np.c_[gates], len(qubits)), int(share * longest / (len(gates) - 1)), bit)
        for share in _SHARES_OF_LONGEST
        for bit, gates in enumerate(_GATES[name])
    )
    return TrialSet(name, qubits, (), shuffled(trials, rng))


def lifetime(tallies: Tallies, qubit: int) -> Figure | None:
    """Return it in µs, unless the qubit decays too slowly or too fast for these waits."""
    rate = decay_rate(tallies, qubit, lambda trial: trial.wait * trial.cycles / 1000)
    if rate is None or rate.value < CLEAR * rate.stderr:
        return None
    return Figure(1 / rate.value, rate.stderr / rate.value**2)
