"""The circuits of the check, and the counts that they give."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import cirq
import numpy as np

from dss_hw.devices._device import Device, traits_of
from dss_hw.devices._native import NATIVE_GATES, as_factor, merged_gate
from dss_hw.devices._spelling import SPELLINGS, moments_per_layer
from dss_hw.planning._circuits import MEASUREMENT_KEY
from dss_hw.planning._one_qubit_cliffords import UNITARIES

Pair = tuple[int, int]

CLIFFORDS = len(UNITARIES)
# The Cliffords, then each of them followed by T. Stored trials refer to these by number.
GATES = np.array([*UNITARIES, *(cirq.unitary(cirq.T) @ unitary for unitary in UNITARIES)])


@dataclass(frozen=True, eq=False)
class Trial:
    """One circuit: layers of one-qubit gates, with the set's pairs or a wait between each two.

    Attributes:
        gates: A row of numbers into `GATES` for each layer.
        wait: The nanoseconds between each two layers.
        ends_in: The bit that every qubit outside the pairs would give without noise.
    """

    gates: np.ndarray
    wait: int = 0
    ends_in: int = 0

    @property
    def cycles(self) -> int:
        return len(self.gates) - 1


@dataclass(frozen=True, eq=False)
class TrialSet:
    """Trials that are fitted together. `pairs`, positions in `qubits`, get the native gate."""

    name: str
    qubits: tuple[cirq.Qid, ...]
    pairs: Sequence[Pair]
    trials: Sequence[Trial]

    def circuit(self, trial: Trial, device: Device) -> cirq.Circuit:
        first, *others = (layer_moments(row, self.qubits, device) for row in trial.gates.tolist())
        link = self.link(trial.wait, device)
        cycles = (moment for layer in others for moment in (*link, *layer))
        readout = cirq.Moment(cirq.measure(*self.qubits, key=MEASUREMENT_KEY))
        return cirq.Circuit.from_moments(*first, *cycles, readout)

    def link(self, wait: int, device: Device) -> list[cirq.Moment]:
        """Return what comes between two layers."""
        native = NATIVE_GATES[device.gate]
        between = [native(self.qubits[a], self.qubits[b]) for a, b in self.pairs]
        between += [cirq.wait(qubit, nanos=wait) for qubit in self.qubits if wait]
        return [cirq.Moment.from_ops(*between)] if between else []

    def moments(self, trial: Trial, device: Device) -> int:
        turns = len(trial.gates) * moments_per_layer(traits_of(device).spelling)
        return turns + trial.cycles * bool(self.pairs or trial.wait) + 1


@dataclass(frozen=True, eq=False)
class Tallies:
    """A trial set with its outcomes, a row for each trial.

    Attributes:
        ones: How often each qubit read 1.
        both: How often both qubits of each pair did.
    """

    trial_set: TrialSet
    shots: int
    ones: np.ndarray
    both: np.ndarray

    @classmethod
    def of(cls, trial_set: TrialSet, bits: Sequence[np.ndarray]) -> "Tallies":
        left, right = np.array(trial_set.pairs, int).reshape(-1, 2).T
        ones = [np.count_nonzero(rows, axis=0) for rows in bits]
        both = [np.count_nonzero(rows[:, left] & rows[:, right], axis=0) for rows in bits]
        return cls(trial_set, len(bits[0]), np.array(ones), np.array(both))

    @classmethod
    def joined(cls, parts: Sequence["Tallies"]) -> "Tallies":
        trials = [trial for part in parts for trial in part.trial_set.trials]
        ones, both = np.vstack([p.ones for p in parts]), np.vstack([p.both for p in parts])
        return cls(replace(parts[0].trial_set, trials=trials), parts[0].shots, ones, both)

    def outcomes(self, pair: int) -> np.ndarray:
        """Return how often a pair read 00, 01, 10 and 11."""
        (a, b), both = self.ones[:, self.trial_set.pairs[pair]].T, self.both[:, pair]
        return np.column_stack([self.shots - a - b + both, b - both, a - both, both])


def shuffled(trials: Iterable[Trial], rng: np.random.Generator) -> list[Trial]:
    """In order of length, a drift during the check would look like decay."""
    ordered = list(trials)
    return [ordered[i] for i in rng.permutation(len(ordered))]


def layer_moments(
    gates: Sequence[int], qubits: Sequence[cirq.Qid], device: Device
) -> list[cirq.Moment]:
    """Gates that do nothing are kept, so that every cycle meets the same noise."""
    spelling = traits_of(device).spelling
    parts = [_operations(q, spelling)[gate] for q, gate in zip(qubits, gates, strict=True)]
    return [cirq.Moment.from_ops(*operations) for operations in zip(*parts, strict=True)]


@functools.cache
def _operations(qubit: cirq.Qid, spelling: str) -> list[list[cirq.Operation]]:
    gates = (merged_gate((as_factor(unitary),)) for unitary in GATES)
    return [[part.on(qubit) for part in SPELLINGS[spelling](gate)] for gate in gates]
