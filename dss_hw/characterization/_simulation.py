"""The built-in simulation of trials: the usual noise, on all pairs and lone qubits at once.

A check has a million gates, which would take the general simulator minutes, one by one.
"""

import functools
from collections.abc import Sequence

import numpy as np

from dss_hw.characterization._trials import GATES, Tallies, TrialSet, layer_moments
from dss_hw.devices._device import Device
from dss_hw.simulation._channels import Channel, Group, fused, paired
from dss_hw.simulation._noise import Noise, noise_of, warm_starts

_NOTHING = np.eye(4)
# States are the means of I, X, Y and Z.
_ZERO = np.array([1.0, 0, 0, 1])


class TrialSimulator:
    """A simulator of a device's trial sets, which holds a state for each pair or lone qubit."""

    def __init__(self, device: Device, *, ideal: bool) -> None:
        self._device, self._ideal = device, ideal
        self._noise = Noise() if ideal else noise_of(device)
        self._turns = functools.cache(self._each_turn)

    def sample(self, trial_set: TrialSet, shots: int, seed: np.random.SeedSequence) -> Tallies:
        size, pairs = len(trial_set.qubits), len(trial_set.pairs)
        # A lone qubit is paired with one more, to which nothing happens.
        alone = sorted(set(range(size)).difference(*trial_set.pairs))
        left, right = np.array([*trial_set.pairs, *((i, size) for i in alone)]).T
        chances = self._probabilities(trial_set, left, right).reshape(-1, len(left), 4).clip(0)
        chances /= chances.sum(axis=2, keepdims=True)
        counts = np.random.default_rng(seed).multinomial(shots, chances)
        ones = np.zeros((len(counts), size + 1), int)
        ones[:, left], ones[:, right] = counts[..., 2:].sum(axis=2), counts[..., 1::2].sum(axis=2)
        return Tallies(trial_set, shots, ones[:, :size], counts[:, :pairs, 3])

    def _probabilities(
        self, trial_set: TrialSet, left: np.ndarray, right: np.ndarray
    ) -> np.ndarray:
        qubits, turns = trial_set.qubits, self._turns(trial_set.qubits)
        starts = _by_qubit([] if self._ideal else warm_starts(self._device, qubits), qubits) @ _ZERO
        waits = {trial.wait for trial in trial_set.trials}
        links = {wait: self._links(trial_set, wait, left[len(trial_set.pairs) :]) for wait in waits}
        states = []
        for trial in trial_set.trials:
            state = starts[left, :, None] * starts[right, None, :]
            gates = np.pad(trial.gates, ((0, 0), (0, 1)))
            layers = zip(turns[gates[:, left], left], turns[gates[:, right], right].mT, strict=True)
            for number, (on_left, on_right) in enumerate(layers):
                if number:
                    state = (links[trial.wait] @ state.reshape(-1, 16, 1)).reshape(-1, 4, 4)
                state = on_left @ state @ on_right
            states.append(state)
        readings = self._readings(qubits)
        return readings[left] @ np.array(states) @ readings[right].mT

    def _each_turn(self, qubits: Group) -> np.ndarray:
        """Return the transfer matrix of each gate on each qubit, with its noise."""
        layers = (layer_moments([g] * len(qubits), qubits, self._device) for g in range(len(GATES)))
        noisy = (self._noise.channels(layer, qubits) for layer in layers)
        return np.array([_by_qubit(channels, qubits) for channels in noisy])

    def _links(self, trial_set: TrialSet, wait: int, alone: np.ndarray) -> np.ndarray:
        qubits = trial_set.qubits
        channels = self._noise.channels(trial_set.link(wait, self._device), qubits)
        blocks = {block.qubits: block.transfer for block in fused(channels)}
        of_pairs = [blocks[qubits[a], qubits[b]] for a, b in trial_set.pairs]
        of_others = [paired(blocks.get((qubits[i],), _NOTHING), _NOTHING) for i in alone]
        return np.array(of_pairs + of_others)

    def _readings(self, qubits: Group) -> np.ndarray:
        """Return the matrices from each qubit's state to its chances of reading 0 and 1."""
        errors = self._noise.calibration
        rates = [(errors.readout_01.get(q, 0), errors.readout_10.get(q, 0)) for q in qubits]
        confusion = np.array([[[1 - up, down], [up, 1 - down]] for up, down in [*rates, (0, 0)]])
        return confusion @ np.array([[1, 0, 0, 1], [1, 0, 0, -1]]) / 2


def _by_qubit(channels: Sequence[Channel], qubits: Group) -> np.ndarray:
    blocks = {block.qubits: block.transfer for block in fused(channels)}
    return np.array([*(blocks.get((qubit,), _NOTHING) for qubit in qubits), _NOTHING])
