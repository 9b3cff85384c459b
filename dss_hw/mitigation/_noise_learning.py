"""Pauli noise learning, by cycle benchmarking: Erhard et al., arXiv:1902.08543.

A reading has a Pauli fidelity for each measurement gate that its string passes, and each time a
qubit of the string waits for others' gates. Cycles measure both: they repeat a group of gates,
which undoes them, while the other qubits wait.

The factor depends on the string's Paulis there, though the twirls make X and Y alike. A gate turns
one pair of Paulis into another, and a cycle shows only the product of their two factors. Each is
taken to be its root, and the true one may be anything from the product up to 1.
"""

import functools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from dss_hw._weights import Weights, scaled
from dss_hw.backends._requests import Purpose
from dss_hw.devices._native import Entangler, recipe
from dss_hw.mitigation._method import (
    CalibrationCircuit,
    CalibrationData,
    Correction,
    Method,
    Parities,
)
from dss_hw.mitigation._trex import READOUT
from dss_hw.observables._strings import PauliStrings, pack_bits, unpack_bits
from dss_hw.planning._circuits import waits
from dss_hw.planning._measurement_clifford import Gate, MeasurementClifford, matchings_by_kind
from dss_hw.planning._one_qubit_cliffords import HADAMARD, IDENTITY
from dss_hw.planning._plan_data import PlanData
from dss_hw.planning._readings import Readings

# Each gate is calibrated this many times in a row, to lift its error above readout's.
GATE_REPEATS = 4
_Z, _XY = 1, 2


def _after(kind: int, pair: int) -> int:
    second, first = divmod(pair, 3)
    if kind in (Entangler.CZ, Entangler.CZ_SWAP) and (first == _XY) != (second == _XY):
        first, second = (first, second ^ _Z) if first == _XY else (first ^ _Z, second)
    return second + 3 * first if kind >= Entangler.CZ_SWAP else first + 3 * second


# _AFTER[entangler, first + 3 · second] is the pair of Paulis that the gate makes of that one.
_AFTER = np.array([[_after(kind, pair) for pair in range(9)] for kind in Entangler])


@dataclass(frozen=True, eq=False)
class _Cycles:
    """The parities that the cycles read. Each measures one part: a gate or a wait, by Paulis."""

    purposes: list[Purpose]
    mask: np.ndarray
    part: np.ndarray
    repeats: np.ndarray
    parts: int

    @property
    def shares(self) -> np.ndarray:
        return 1 / np.bincount(self.part)[self.part]

    def per_part(self, values: np.ndarray) -> np.ndarray:
        """Average over each part's cycles. A part that nothing meets may have none, and gets 1."""
        return 1 + np.bincount(self.part, self.shares * (values - 1), self.parts)


class PauliNoiseLearning(Method):
    """Learns how much the measurement's gates and waits shrink each Pauli, by repeating them."""

    name, corrects = "gates", "the measurement's gate and idle errors, by Pauli noise learning"

    def __init__(self, plan: PlanData) -> None:
        super().__init__(plan)
        self._size, self._groups = len(plan.qubits), gate_groups(plan.cliffords)
        gates = (gate for group in self._groups for gate in group)
        self._numbers = {gate: number for number, gate in enumerate(gates)}
        self._parts = 3 * self._size + 9 * len(self._numbers)

    def cal_circuits(self) -> list[CalibrationCircuit]:
        return [
            CalibrationCircuit(
                Purpose("echo", number), functools.partial(self._cycle, group, paulis)
            )
            for number, (group, paulis) in enumerate(self._bases())
        ]

    def correction(
        self, data: CalibrationData, strings: PauliStrings, readings: Readings
    ) -> Correction:
        cycles, (exposure, sides) = self._cycles(), self._exposure(strings, readings)
        cycled = data.parities(cycles.purposes, cycles.mask)
        read = data.parities(READOUT, cycles.mask)
        # Cleared of readout, a part's cycles average to its factor to the power of its repeats.
        cleared = cycled.mean / read.mean
        average, repeats = cycles.per_part(cleared), cycles.per_part(cycles.repeats)
        cycle_slopes = cycles.shares * cleared / (average * repeats)[cycles.part]
        cycle_errors = (cycled.relative_variance + read.relative_variance) ** 0.5
        part_errors = np.bincount(cycles.part, cycle_slopes * cycle_errors, cycles.parts)

        def slopes(contributions: Weights) -> list[tuple[Parities, Weights]]:
            per_cycle = scaled(cycle_slopes, (exposure.T @ contributions)[cycles.part])
            return [(read, -per_cycle), (cycled, per_cycle)]

        logs = np.log(average) / repeats
        factor, slack = np.exp(exposure @ logs), scipy.sparse.csr_array(sides * logs.clip(max=0))
        none_lost = np.zeros(len(factor), bool)
        return Correction(factor, exposure.power(2) @ part_errors**2, none_lost, slopes, slack)

    def _bases(self) -> Iterator[tuple[list[Gate], np.ndarray]]:
        """Yield each cycle's gates, and the Pauli that each qubit starts with."""
        for group in self._groups:
            yield group, np.full(self._size, _Z)
            yield group, np.full(self._size, _XY)
            if group[0][2] == Entangler.SWAP:  # The other gates make XZ from a single X.
                yield group, np.where(np.isin(range(self._size), [a for a, _, _ in group]), _XY, _Z)

    def _cycle(
        self, gates: Sequence[Gate], paulis: np.ndarray, rng: np.random.Generator
    ) -> MeasurementClifford:
        clifford = repeated(self._size, gates)
        clifford.local[0] = clifford.local[-1] = np.where(paulis == _XY, HADAMARD, IDENTITY)
        return clifford

    def _gate_part(self, gate: Gate, first: Any, second: Any) -> tuple[Any, Any]:
        """Return the part for these Paulis before a gate, and on which side of it they are: ±1."""
        pair = first + 3 * second
        image = _AFTER[gate[2], pair]
        start = 3 * self._size + 9 * self._numbers[gate]
        return start + np.minimum(pair, image), np.sign(image - pair)

    def _wait_part(self, qubit: Any, pauli: Any) -> Any:
        return 3 * qubit + pauli

    def _cycles(self) -> _Cycles:
        rows: list[tuple[Purpose, list[int], int, int]] = []
        for circuit, (group, paulis) in zip(self.cal_circuits(), self._bases(), strict=True):
            for gate in group:
                a, b, _ = gate
                for read in ([a], [b], [a, b]):
                    part, _ = self._gate_part(gate, *(paulis[q] * (q in read) for q in (a, b)))
                    rows.append((circuit.purpose, read, part, 1))
            length = recipe(self.plan.device.gate, Entangler(group[0][2])).native_gates
            for qubit in sorted({*range(self._size)} - qubits_of(group)):
                waiting = self._wait_part(qubit, paulis[qubit])
                rows.append((circuit.purpose, [qubit], waiting, length))
        purposes, reads, parts, lengths = zip(*rows, strict=True)
        bits = np.zeros((len(rows), self._size), np.uint8)
        for row, read in zip(bits, reads, strict=True):
            row[read] = 1
        repeats = GATE_REPEATS * np.array(lengths)
        return _Cycles(list(purposes), pack_bits(bits), np.array(parts), repeats, self._parts)

    def _exposure(
        self, strings: PauliStrings, readings: Readings
    ) -> tuple[scipy.sparse.csr_array, scipy.sparse.csr_array]:
        """Count how often each reading meets each part; and the same, signed by the side."""
        entries = [np.zeros((4, 0), np.int32)]
        for k, clifford in enumerate(self.plan.cliffords):
            start, stop = readings.starts[k : k + 2]
            read = strings[readings.string[start:stop]]
            paulis = [_paulis(clifford.before(layer), read) for layer in range(clifford.depth + 1)]
            for layer, waited in enumerate(waits(clifford, self.plan.device)):
                for gate in clifford.pairs(layer):
                    first, second = paulis[layer][list(gate[:2])]
                    met = np.flatnonzero(first + second)
                    part, side = self._gate_part(gate, first[met], second[met])
                    entries.append(np.array([start + met, part, 0 * met + 1, side], np.int32))
                # A qubit whose gate ends early waits under the one-qubit gate that follows it.
                is_entangled = clifford.entangler[layer, :, None]
                held = np.where(is_entangled, paulis[layer + 1], paulis[layer])
                qubit, met = np.nonzero(held * waited[:, None])
                part = self._wait_part(qubit, held[qubit, met])
                entries.append(np.array([start + met, part, waited[qubit], 0 * met], np.int32))
        row, column, times, sides = np.concatenate(entries, axis=1)
        shape = len(readings.string), self._parts
        plain = scipy.sparse.csr_array((times, (row, column)), shape, float)
        signed = scipy.sparse.csr_array((sides, (row, column)), shape, float)
        return plain, signed


def _paulis(clifford: MeasurementClifford, strings: PauliStrings) -> np.ndarray:
    """Return (qubits, strings): nothing, `_Z` or `_XY` after the Clifford."""
    x, z, _ = clifford.conjugate(strings)
    return np.where(unpack_bits(x, len(strings)), _XY, unpack_bits(z, len(strings))).astype(int)


def repeated(size: int, gates: Sequence[Gate]) -> MeasurementClifford:
    """Return the gates, several times over. Each is its own inverse."""
    clifford = MeasurementClifford.identity(size, GATE_REPEATS)
    for layer in range(GATE_REPEATS):
        for a, b, kind in gates:
            clifford.couple(layer, a, b, Entangler(kind))
    return clifford


def gate_groups(cliffords: Iterable[MeasurementClifford]) -> list[list[Gate]]:
    """Gather the entanglers into groups that run side by side, to calibrate them together.

    A group has one kind of gate, so that none waits for a slower one. The qubits outside it show
    what waiting does, so every qubit that can wait is left out of some group.
    """
    groups = matchings_by_kind(cliffords)
    largest = max(groups, key=len, default=[])
    if len(largest) > 1 and set.intersection(*map(qubits_of, groups)):
        groups.remove(largest)
        groups += [largest[::2], largest[1::2]]
    return groups


def qubits_of(gates: Iterable[Gate]) -> set[int]:
    return {qubit for a, b, _ in gates for qubit in (a, b)}
