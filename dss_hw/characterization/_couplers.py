"""A two-qubit gate's error and phase, by cross-entropy benchmarking of a whole matching at once.

The native gate is taken to be the ideal one, followed by any unitary exp(−i Σ angle × Pauli) and
by depolarizing noise. Fitting that unitary gives the phase, and takes out the scatter between
circuits that a coherent error would cause.
"""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import cirq
import numpy as np

from dss_hw.characterization._benchmarking import clifford_trials
from dss_hw.characterization._fitting import CLEAR, CurveFit, Figure, best_parameters, fit
from dss_hw.characterization._trials import CLIFFORDS, GATES, Pair, Tallies, TrialSet, shuffled
from dss_hw.devices._native import NATIVE_GATES

# The number of circuits of each length. Each is even, for the qubits outside the pairs.
_CIRCUITS = {0: 2, 1: 6, 2: 6, 4: 6, 8: 6, 16: 6, 32: 6, 64: 8, 128: 10}
# Long circuits fit many angles about equally well, so shorter ones first find the right valley.
# The very shortest can find a large error, but with few shots they mislead.
_ROUTES = ((2, 8, 32), (8, 16, 32))
_STARTS = 8
_VAGUEST_ANGLE = 0.025
# Readout must keep this much of every signal. With one qubit unread, a wrong gate fits as well.
_LEAST_CONTRAST = 0.2
# Above this error, what is left of the signal may be too little to show the gate's unitary.
_BROKEN = 0.15
LABELS = [a + b for a in "IXYZ" for b in "IXYZ"][1:]
# The parameters: an angle for each label, the signal at the start, and what a cycle keeps of it.
ANGLES, AMPLITUDE, KEPT = slice(15), 15, 16
_PAULIS = np.array([cirq.unitary(cirq.DensePauliString(label)) for label in LABELS])


@dataclass(frozen=True, eq=False)
class CycleModel:
    """A pair's predicted outcomes. `layers` has each length's 4×4 gates, by layer and circuit."""

    layers: Sequence[np.ndarray]
    ideal: np.ndarray
    confusion: np.ndarray

    @classmethod
    def of(cls, gates: Sequence[np.ndarray], ideal: np.ndarray, confusion: np.ndarray) -> Self:
        """Take each circuit's gate numbers for the pair, the shortest circuit first."""
        groups = (np.stack(list(group), axis=1) for _, group in itertools.groupby(gates, len))
        return cls(list(map(_side_by_side, groups)), ideal, confusion)

    def up_to(self, cycles: int) -> Self:
        return dataclasses.replace(self, layers=[g for g in self.layers if len(g) <= cycles + 1])

    @property
    def circuits(self) -> int:
        return sum(group.shape[1] for group in self.layers)

    def __call__(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        unitary, generators = _error_unitary(parameters[ANGLES])
        parts = [_outcomes(group, unitary @ self.ideal, generators) for group in self.layers]
        pure, by_angle = (np.concatenate(part) for part in zip(*parts, strict=True))
        cycles = np.concatenate([np.full((g.shape[1], 1), len(g) - 1) for g in self.layers])
        amplitude, kept = parameters[AMPLITUDE], parameters[KEPT]
        left, signal = kept**cycles, pure - 1 / 4
        by_kept = amplitude * cycles * kept ** np.maximum(cycles - 1, 0) * signal
        slopes = np.dstack([amplitude * left[..., None] * by_angle, left * signal, by_kept])
        return (1 / 4 + amplitude * left * signal) @ self.confusion.T, self.confusion @ slopes


def pauli_error(parameters: np.ndarray) -> tuple[float, np.ndarray]:
    """Return a cycle's Pauli error, coherent part included, and its gradient."""
    unitary, generators = _error_unitary(parameters[ANGLES])
    overlap, kept = np.trace(unitary) / 4, parameters[KEPT]
    slopes = np.einsum("kij,ji->k", generators, unitary) / 4
    gradient = np.zeros(len(parameters))
    gradient[ANGLES] = -2 * kept * (overlap.conj() * slopes).real
    gradient[KEPT] = 1 / 16 - abs(overlap) ** 2
    return float(1 - kept * abs(overlap) ** 2 - (1 - kept) / 16), gradient


def _outcomes(
    layers: np.ndarray, gate: np.ndarray, generators: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the probabilities without incoherent noise, and their derivatives by each angle."""
    steps = gate @ layers[:-1]
    for cycle in range(1, len(steps)):
        steps[cycle] = steps[cycle] @ steps[cycle - 1]
    whole = layers[-1] @ steps[-1] if len(steps) else layers[-1]
    # A change after any cycle is carried back to the start, and from there through the circuit.
    cycles, circuits = steps.shape[:2]
    backward = steps.conj().reshape(cycles, circuits, 16).transpose(1, 2, 0)
    summed = (backward @ steps[..., 0].swapaxes(0, 1)).reshape(circuits, 4, 4, 4)
    changes = whole @ (summed.swapaxes(1, 2).reshape(-1, 4, 16) @ generators.reshape(-1, 16).T)
    return abs(whole[..., 0]) ** 2, 2 * (whole[..., :1].conj() * changes).real


def _error_unitary(angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return E = exp(−i Σ angle × Pauli), and each G for which dE = G E d(angle)."""
    values, vectors = np.linalg.eigh(np.tensordot(angles, _PAULIS, 1))
    gaps, inverse = np.subtract.outer(values, values), vectors.conj().T
    weights = -1j * np.exp(-0.5j * gaps) * np.sinc(gaps / (2 * np.pi))
    generators = vectors @ (inverse @ _PAULIS @ vectors * weights) @ inverse
    return vectors * np.exp(-1j * values) @ inverse, generators


def _side_by_side(gates: np.ndarray) -> np.ndarray:
    product = np.einsum("...ij,...kl->...ikjl", GATES[gates[..., 0]], GATES[gates[..., 1]])
    return product.reshape(*gates.shape[:-1], 4, 4)


@dataclass(frozen=True)
class Cycle:
    """What benchmarking finds for a two-qubit gate together with its one-qubit gates.

    `error` is the Pauli error. `phase` is None if too little coherence is left to tell.
    """

    error: Figure
    phase: Figure | None


def coupler_trial_set(
    name: str,
    qubits: tuple[cirq.Qid, ...],
    pairs: Sequence[Pair],
    most_cycles: float,
    rng: np.random.Generator,
) -> TrialSet:
    """The other qubits are benchmarked on their own, so that the pairs have busy neighbours."""
    trials = list(clifford_trials(_CIRCUITS, len(qubits), most_cycles, rng))
    paired = [qubit for pair in pairs for qubit in pair]
    for trial in trials:
        # With Cliffords alone, most circuits would end evenly spread, and show nothing.
        random = rng.integers(CLIFFORDS, size=(len(trial.gates), len(paired)))
        trial.gates[:, paired] = CLIFFORDS + random
    return TrialSet(name, qubits, pairs, shuffled(trials, rng))


def cycle_of(tallies: Tallies, pair: int, gate: str, confusion: np.ndarray) -> Cycle | None:
    if np.linalg.svd(confusion, compute_uv=False).min() < _LEAST_CONTRAST:
        return None
    trials, qubits = tallies.trial_set.trials, tallies.trial_set.pairs[pair]
    order = np.argsort([trial.cycles for trial in trials], kind="stable")
    gates, counts = [trials[i].gates[:, qubits] for i in order], tallies.outcomes(pair)[order]
    model = CycleModel.of(gates, cirq.unitary(NATIVE_GATES[gate]), confusion)
    observed, shares = counts / tallies.shots, (counts + 0.5) / (tallies.shots + 2)
    shot_noise = shares[:, :, None] * (np.eye(4) - shares[:, None, :]) / tallies.shots
    if (result := _with_angles(model, observed, shot_noise)) is None:
        return _broken(model, observed, shot_noise)
    error, gradient = pauli_error(result.parameters)
    # A phase exp(−iφ) on |11⟩ is an angle φ/4 about ZZ, beside turns of each qubit.
    angle = result.figure(LABELS.index("XX" if gate == "xx" else "ZZ"))
    phase = Figure(math.remainder(4 * angle.value, 2 * math.pi), 4 * angle.stderr)
    return Cycle(Figure(error, result.stderr(gradient)), phase)


def gate_alone(cycle: Figure, one_qubit: Sequence[Figure]) -> Figure:
    """Divide out the one-qubit gates. What multiplies is the share 1 − 16/15 × error."""
    fidelity = math.prod(1 - error.value for error in one_qubit)
    both, local = 1 - 16 / 15 * cycle.value, (16 * fidelity - 1) / 15
    local_stderr = fidelity * math.hypot(*(e.stderr / (1 - e.value) for e in one_qubit))
    stderr = math.hypot(cycle.stderr, both / local * local_stderr) / local
    return Figure(15 / 16 * (1 - both / local), stderr)


def _with_angles(
    model: CycleModel, observed: np.ndarray, shot_noise: np.ndarray
) -> CurveFit | None:
    def along(route: Sequence[int], parameters: np.ndarray) -> tuple[float, np.ndarray]:
        for short in map(model.up_to, route):
            parameters = best_parameters(short, parameters, observed[: short.circuits], 1e-2)
        return ((short(parameters)[0] - observed[: short.circuits]) ** 2).sum(), parameters

    rng = np.random.default_rng(0)
    for attempt in range(_STARTS):
        # Only a gate that is far from what it should be needs more than the first start.
        start = np.append(rng.normal(0, 0.3, len(LABELS)) * bool(attempt), [1, 0.9])
        _, start = min((along(route, start) for route in _ROUTES), key=lambda found: found[0])
        if (result := fit(model, along([64], start)[1], observed, shot_noise)).holds:
            vaguest = max(result.figure(angle).stderr for angle in range(len(LABELS)))
            return result if vaguest < _VAGUEST_ANGLE and _has_signal(result, AMPLITUDE) else None
    return None


def _broken(model: CycleModel, observed: np.ndarray, shot_noise: np.ndarray) -> Cycle | None:
    """Compare with the ideal gate alone, which is rough but tells how badly a gate has failed."""

    def without_angles(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        predicted, slopes = model(np.append(np.zeros(len(LABELS)), parameters))
        return predicted, slopes[..., [AMPLITUDE, KEPT]]

    result = fit(without_angles, np.array([1, 0.5]), observed, shot_noise)
    kept = result.figure(1)
    error = Figure(15 / 16 * (1 - kept.value), 15 / 16 * kept.stderr)
    is_sure = result.holds and _has_signal(result, 0) and error.value > _BROKEN
    return Cycle(error, None) if is_sure else None


def _has_signal(result: CurveFit, parameter: int) -> bool:
    amplitude = result.figure(parameter)
    return amplitude.value > CLEAR * amplitude.stderr
