"""Errors of the measurement's two-qubit gates, and of the qubits that wait for them.

A reading has one factor for each gate that its string passes through, and one for each time that a
qubit of the string waits for others' gates. Echoes measure both: they repeat a group of gates,
which undoes them, while the other qubits wait.
"""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from dss_hw.backends._jobs import Purpose
from dss_hw.devices._native import Entangler, recipe
from dss_hw.mitigation._method import Correction, Method, Parities, Probe, ProbeData
from dss_hw.mitigation._readout import READOUT
from dss_hw.observables._strings import PauliStrings, pack_bits
from dss_hw.planning._blueprint import Blueprint
from dss_hw.planning._circuits import waits
from dss_hw.planning._cliffords import INVERSE, PERMUTATIONS, THEN
from dss_hw.planning._layout import gates_passed
from dss_hw.planning._readings import Readings
from dss_hw.planning._rotation import Gate, Rotation, matchings

# Each gate is calibrated this many times in a row, to lift its error above readout's.
GATE_REPEATS = 4


@dataclass(frozen=True, eq=False)
class _Echoes:
    """The parities that the echoes read. Each measures one part: a gate, or one qubit's wait."""

    purposes: list[Purpose]
    mask: np.ndarray
    part: np.ndarray
    repeats: np.ndarray
    parts: int

    @property
    def shares(self) -> np.ndarray:
        return 1 / np.bincount(self.part)[self.part]

    def per_part(self, values: np.ndarray) -> np.ndarray:
        """Average over each part's echoes. A qubit that never waits has none, and gets 1."""
        return 1 + np.bincount(self.part, self.shares * (values - 1), self.parts)


class Gates(Method):
    corrects = "two-qubit gates and waits"

    def __init__(self, plan: Blueprint) -> None:
        super().__init__(plan)
        self._size, self._groups = len(plan.qubits), gate_groups(plan.rotations)
        gates = (gate for group in self._groups for gate in group)
        # Parts are numbered by qubit, and then by gate.
        self._numbers = {gate: number for number, gate in enumerate(gates, self._size)}

    def probes(self) -> list[Probe]:
        return [
            Probe(
                Purpose("echo", number),
                functools.partial(_echo, self._size, group),
                share=0.5 / len(self._groups),
            )
            for number, group in enumerate(self._groups)
        ]

    def correction(self, data: ProbeData, strings: PauliStrings, readings: Readings) -> Correction:
        echoes, exposure = self._echoes(), self._exposure(strings, readings)
        echoed, read = (
            data.parities(echoes.purposes, echoes.mask),
            data.parities(READOUT, echoes.mask),
        )
        # Cleared of readout, a part's echoes average to its factor to the power of its repeats.
        cleared = echoed.mean / read.mean
        average, repeats = echoes.per_part(cleared), echoes.per_part(echoes.repeats)
        echo_slopes = echoes.shares * cleared / (average * repeats)[echoes.part]
        echo_errors = (echoed.relative_variance + read.relative_variance) ** 0.5
        part_errors = np.bincount(echoes.part, echo_slopes * echo_errors, echoes.parts)

        def slopes(contributions: np.ndarray) -> list[tuple[Parities, np.ndarray]]:
            per_echo = echo_slopes * (exposure.T @ contributions)[echoes.part]
            return [(read, -per_echo), (echoed, per_echo)]

        factor = np.exp(exposure @ (np.log(average) / repeats))
        none_lost = np.zeros(len(factor), bool)
        return Correction(factor, exposure.power(2) @ part_errors**2, none_lost, slopes)

    def _echoes(self) -> _Echoes:
        rows: list[tuple[Purpose, list[int], int, int]] = []
        for probe, group in zip(self.probes(), self._groups, strict=True):
            for a, b, kind in group:
                part = self._numbers[a, b, kind]
                rows += [(probe.purpose, read, part, 1) for read in ([a], [b], [a, b])]
            length = recipe(self.plan.device.gate, Entangler(group[0][2])).native_gates
            idle = sorted({*range(self._size)} - qubits_of(group))
            rows += [(probe.purpose, [qubit], qubit, length) for qubit in idle]
        purposes, reads, parts, lengths = zip(*rows, strict=True)
        bits = np.zeros((len(rows), self._size), np.uint8)
        for own, read in zip(bits, reads, strict=True):
            own[read] = 1
        repeats, count = GATE_REPEATS * np.array(lengths), self._size + len(self._numbers)
        return _Echoes(list(purposes), pack_bits(bits), np.array(parts), repeats, count)

    def _exposure(self, strings: PauliStrings, readings: Readings) -> scipy.sparse.csr_array:
        """Count, for each reading and part, the times that the string is not the identity there."""
        size, blocks = self._size, []
        for k, rotation in enumerate(self.plan.rotations):
            own = strings[readings.string[readings.starts[k] : readings.starts[k + 1]]]
            counts = np.zeros((size + len(self._numbers), len(own)), np.uint8)
            for gate, passes in gates_passed(rotation, own):
                counts[self._numbers[gate]] += passes
            for layer, waited in enumerate(waits(rotation, self.plan.device).astype(np.uint8)):
                counts[:size] += waited[:, None] * rotation.before(layer + 1).support(own)
            blocks.append(scipy.sparse.csr_array(counts.T))
        return scipy.sparse.vstack(blocks, "csr", float)


def gate_groups(rotations: Iterable[Rotation]) -> list[list[Gate]]:
    """Gather the entanglers into groups that run side by side, to calibrate them together.

    A group has one kind of gate, so that none waits for a slower one. The qubits outside it show
    what waiting does, so every qubit that can wait is left out of some group.
    """
    gates = {gate for rotation in rotations for gate in rotation.all_pairs()}
    groups = [group for kind in Entangler for group in matchings(g for g in gates if g[2] == kind)]
    largest = max(groups, key=len, default=[])
    if len(largest) > 1 and set.intersection(*map(qubits_of, groups)):
        groups.remove(largest)
        groups += [largest[::2], largest[1::2]]
    return groups


def qubits_of(gates: Iterable[Gate]) -> set[int]:
    return {qubit for a, b, _ in gates for qubit in (a, b)}


def _echo(size: int, gates: Sequence[Gate], rng: np.random.Generator) -> Rotation:
    """Return the gates, repeated in random bases. Each is its own inverse, so all bits read 0."""
    rotation = Rotation.identity(size, GATE_REPEATS)
    for layer in range(GATE_REPEATS):
        for a, b, kind in gates:
            rotation.couple(layer, a, b, Entangler(kind))
    for layer in range(0, GATE_REPEATS, 2):
        basis = rng.integers(PERMUTATIONS, size=size)
        rotation.local[layer] = THEN[rotation.local[layer], basis]
        rotation.local[layer + 2] = INVERSE[basis]
    return rotation
