"""Purities and fidelities beside random Pauli shadows that PennyLane analyzes. Nothing is noisy."""

import functools
import itertools
import time
from typing import Any

import cirq
import numpy as np
import pennylane as qml

import dss_hw
from benchmarks.common import show, with_peak_memory
from dss_hw.devices._device import clock_of

SIZE, SHOTS, SECONDS, DEVICE = 6, 10_000, 120, "willow_pink"
PLANS, RUNS = 3, 60
SUBSYSTEM = [0, 1, 2, 3]
_TO_Z = [cirq.unitary(gate) for gate in (cirq.H, cirq.X**0.5, cirq.I)]
_RECIPES = np.array(list(itertools.product(range(3), repeat=SIZE)))
_BITS = np.array(list(itertools.product(range(2), repeat=SIZE)))


def quench(steps: int) -> cirq.Circuit:
    spins = cirq.LineQubit.range(SIZE)
    bonds = list(itertools.pairwise(spins))
    step = [cirq.rx(0.9).on_each(spins), (cirq.ZZ**0.25).on_each(bonds[::2] + bonds[1::2])]
    return cirq.Circuit([step] * steps)


class Task:
    """A purity of some qubits, or with a target a fidelity, on one state."""

    def __init__(self, state: cirq.Circuit, target: cirq.Circuit | None = None) -> None:
        self.state, vector = state, state.final_state_vector(dtype=np.complex128)
        self._vector = vector
        turned = [cirq.kron(*(_TO_Z[letter] for letter in row)) @ vector for row in _RECIPES]
        self._chances = abs(np.array(turned)) ** 2
        self._target = None if target is None else target.final_state_vector(dtype=np.complex128)
        self._wires = SUBSYSTEM if target is None else list(range(SIZE))
        self.wanted = dss_hw.Purity(SUBSYSTEM) if target is None else dss_hw.Fidelity(target)
        self.truth = self._value(cirq.density_matrix_from_state_vector(vector, self._wires))

    def counts(self, bases: int, shots: int, seed: int) -> np.ndarray:
        """Return (recipes, outcomes) for so many random bases, with so many shots each."""
        rng = np.random.default_rng(seed)
        draws = np.bincount(rng.integers(len(_RECIPES), size=bases), minlength=len(_RECIPES))
        return rng.multinomial(shots * draws, self._chances)

    def by_pennylane(self, counts: np.ndarray) -> float:
        """Average its snapshots, as `ClassicalShadow.entropy` does, but each distinct one once."""
        weights, local = counts / counts.sum(), self._snapshots
        if self._target is not None:
            return float(np.sum(weights * local))
        rest = SIZE - len(SUBSYSTEM)
        weights = weights.reshape(-1, 3**rest, 2 ** len(SUBSYSTEM), 2**rest).sum(axis=(1, 3))
        return self._value(np.tensordot(weights.ravel(), local, 1))

    def by_us(self, counts: np.ndarray) -> float:
        recipe, outcome = (np.repeat(index, counts[counts > 0]) for index in np.nonzero(counts))
        data = dss_hw.Dataset.from_bases(_RECIPES[recipe], _BITS[outcome])
        return dss_hw.analyze(data, self.wanted).value

    @functools.cached_property
    def _snapshots(self) -> np.ndarray:
        """Each snapshot of the subsystem, or each one's overlap with the target."""
        rest, rows = SIZE - len(self._wires), []
        bits = _BITS[:: 2**rest]
        for recipe in _RECIPES[:: 3**rest]:
            shadow = qml.ClassicalShadow(bits, np.tile(recipe, (len(bits), 1)))
            snapshots = shadow.global_snapshots(self._wires)
            rows.append(snapshots if self._target is None else list(map(self._value, snapshots)))
        return np.concatenate(rows) if self._target is None else np.array(rows)

    def _value(self, matrix: np.ndarray) -> float:
        if self._target is None:
            return float(np.trace(matrix @ matrix).real)
        return float(np.vdot(self._target, matrix @ self._target).real)

    def error(self, values: Any) -> float:
        return float(np.sqrt(np.mean((np.array(list(values)) - self.truth) ** 2)))

    def planned_error(self, **options: Any) -> float:
        """The seed of a plan also draws a fidelity's strings, so there are a few plans."""
        values = []
        for seed in range(PLANS):
            plan = dss_hw.dry_run(
                self.state, self.wanted, seed=seed, progress=False, **options
            ).plan
            rng, chances = np.random.default_rng(seed), []
            for setting in plan.settings:
                turn = setting.circuit[:-1].unitary(qubit_order=plan.qubits)
                chances.append(abs(turn @ self._vector) ** 2)
            for _ in range(RUNS // PLANS):
                pairs = zip(plan.settings, chances, strict=True)
                bits = [np.repeat(_BITS, rng.multinomial(s.shots, p), axis=0) for s, p in pairs]
                values.append(dss_hw.analyze(dss_hw.Dataset.from_bits(plan, bits)).value)
        return self.error(values)


def row(name: str, task: Task) -> dict[str, Any]:
    shadows = [task.counts(SHOTS, 1, seed) for seed in range(RUNS)]
    clock, timed = clock_of(dss_hw.load_device(DEVICE), SIZE), []
    moments = 2 * len(task.state)
    # The rival gets its best split of the time between loading bases and repeating them.
    for share in (0.5, 0.75, 0.9, 0.97):
        bases = int(share * (SECONDS - clock.job) / clock.circuit(moments))
        shots = int((1 - share) * (SECONDS - clock.job) / bases / clock.shot(moments))
        runs = (task.counts(bases, shots, seed) for seed in range(RUNS))
        timed.append(task.error(map(task.by_pennylane, runs)))
    return {
        "Task": name,
        "Value": task.truth,
        "Planned": task.planned_error(shots=SHOTS),
        "Random, by us": task.error(map(task.by_us, shadows)),
        "Random, by PennyLane": task.error(map(task.by_pennylane, shadows)),
        "Planned, in time": task.planned_error(seconds=SECONDS, device=DEVICE, ideal=True),
        "PennyLane, in time": min(timed),
    }


def wide_row(shots: int) -> dict[str, Any]:
    rng, start = np.random.default_rng(0), time.process_time()
    data = dss_hw.Dataset.from_bases(*(rng.integers(n, size=(shots, 100)) for n in (3, 2)))
    dss_hw.analyze_many(data, [dss_hw.Entropy([i, i + 1]) for i in range(99)])
    return {"Bases": shots, "CPU seconds": time.process_time() - start}


def main(rows: list[str] | None) -> None:
    tasks = {
        "purity": lambda: Task(quench(4)),
        "fidelity": lambda: Task(quench(4), quench(4)),
    }
    table = [row(name, task()) for name, task in tasks.items() if name in (rows or tasks)]
    if table:
        show(f"Root-mean-square errors in {SHOTS:,} shots, and in {SECONDS} s", table)
    if "wide" in (rows or ["wide"]):
        sizes = [with_peak_memory(wide_row, shots) for shots in (12_500, 25_000, 50_000)]
        show("99 entropies from random bases on 100 qubits", sizes)
