"""Noisy native gates as a circuit for stim, with the noise as its nearest Pauli channels.

A compiled Clifford circuit need not consist of Clifford gates: two √iSWAP make a CZ, and a turn
that one pair of qubits ends with may be undone by the next. But each run of gates on a pair is a
Clifford gate between one-qubit turns. So stim gets those Clifford gates alone, and each qubit's
turn is carried along until its readout.

The nearest Pauli channel keeps the diagonal of the noise's transfer matrix. It is what twirling
would make of the noise.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import cirq
import numpy as np
import stim

from dss_hw.circuits._stim import stim_lines
from dss_hw.simulation._channels import Channel, FusedChannel, Group, fused, paired

# Compilers leave errors of about 1e-8.
_TOLERANCE = 1e-5
_ZERO = np.array([1, 0, 0, 1])
_COMMUTES = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
_TO_CHANCES = {1: _COMMUTES / 4, 2: np.kron(_COMMUTES, _COMMUTES) / 16}


class NotCliffordError(ValueError):
    """The circuit is not one that stim can simulate."""


@dataclass(frozen=True, eq=False)
class PauliCircuit:
    """A noisy circuit as Clifford gates and Pauli channels, and a last turn of each qubit.

    Attributes:
        text: For stim, with the qubits numbered in the order of `turns`.
        turns: For each qubit, the transfer matrix that takes stim's state to the real one.
    """

    text: str
    turns: dict[cirq.Qid, np.ndarray]

    @classmethod
    def empty(cls, qubits: Group) -> Self:
        return cls("", dict.fromkeys(qubits, np.eye(4)))

    @property
    def is_clifford(self) -> bool:
        return all(_is_near(turn, turn.round()) for turn in self.turns.values())

    def then(self, gates: Sequence[Channel], noisy: Sequence[Channel]) -> "PauliCircuit":
        """Add gates, which `noisy` holds once more with their noise."""
        turns, lines = dict(self.turns), [self.text]
        number = {qubit: i for i, qubit in enumerate(turns)}
        # With these in front, both lists fuse into blocks on the same qubits.
        idle = [FusedChannel((qubit,), np.eye(4)) for qubit in turns]
        for ideal, real in zip(fused([*idle, *gates]), fused([*idle, *noisy]), strict=True):
            qubits, targets = ideal.qubits, [number[qubit] for qubit in ideal.qubits]
            if len(qubits) == 1:
                before = turns[qubits[0]]
                after = turns[qubits[0]] = ideal.transfer @ before
            else:
                before = paired(*(turns[qubit] for qubit in qubits))
                text, clifford, *new_turns = _split(ideal.transfer @ before)
                turns.update(zip(qubits, new_turns, strict=True))
                lines.append(text.format(*targets))
                before, after = before @ clifford.T, paired(*new_turns)
            fidelities = (after * (real.transfer @ before)).sum(axis=0)
            chances = (_TO_CHANCES[len(qubits)] @ fidelities)[1:].clip(0).round(8)
            if chances.any():
                arguments, where = ",".join(map(str, chances.tolist())), " ".join(map(str, targets))
                lines.append(f"PAULI_CHANNEL_{len(qubits)}({arguments}) {where}")
        return PauliCircuit("\n".join(lines), turns)

    def measured(self, count: int) -> stim.Circuit:
        """Return the circuit with a readout of its first qubits."""
        lines = [self.text]
        for number, turn in enumerate(list(self.turns.values())[:count]):
            if not _is_near(axis := turn[3], axis.round()):
                raise NotCliffordError
            lines.append(f"M{'IXYZ'[abs(axis).argmax()]} {'!' if axis.sum() < 0 else ''}{number}")
        return stim.Circuit("\n".join(lines))


def without_idle_start(channels: Sequence[Channel], count: int) -> list[Channel]:
    """Drop the decay of those of `count` qubits that are still in 0: as a Pauli, it flips them."""
    kept: list[Channel] = []
    begun: set[cirq.Qid] = set()
    for place, channel in enumerate(channels):
        if len(begun) == count:
            return kept + list(channels[place:])
        if len(channel.qubits) > 1 or channel.qubits[0] in begun or not _is_decay(channel):
            begun.update(channel.qubits)
            kept.append(channel)
    return kept


@functools.lru_cache(maxsize=2**12)
def _is_decay(channel: Channel) -> bool:
    return len(channel.kraus) > 1 and abs(channel.transfer @ _ZERO - _ZERO).max() < 1e-12


def _split(transfer: np.ndarray) -> tuple[str, np.ndarray, np.ndarray, np.ndarray]:
    """Write a two-qubit gate as a Clifford gate, then a turn of each qubit.

    Returns:
        The Clifford gate as text with the qubits left open, and all three transfer matrices.
    """
    # Whatever the turns, each qubit's X, Y and Z then come from just three Pauli strings.
    first, second = (
        tuple(np.flatnonzero(abs(rows).max(axis=0) > _TOLERANCE).tolist())
        for rows in (transfer[4::4], transfer[1:4])
    )
    if len(first) != 3 or len(second) != 3:
        raise NotCliffordError
    text, clifford = _clifford_taking(first, second)
    turns = transfer @ clifford.T
    return text, clifford, turns[::4, ::4], turns[:4, :4]


@functools.cache
def _clifford_taking(first: tuple[int, ...], second: tuple[int, ...]) -> tuple[str, np.ndarray]:
    """Return a gate that takes three Pauli strings to the first qubit, and three to the second."""
    strings = [stim.PauliString(divmod(number, 4)) for number in range(16)]
    tableau = stim.Tableau.from_conjugated_generators(
        xs=[strings[first[0]], strings[second[0]]], zs=[strings[first[2]], strings[second[2]]]
    ).inverse()
    transfer = np.zeros((16, 16))
    for column, image in enumerate(map(tableau, strings)):
        transfer[4 * image[0] + image[1], column] = image.sign.real
    return "\n".join(stim_lines(tableau, ["{0}", "{1}"])), transfer


def _is_near(left: np.ndarray, right: np.ndarray) -> bool:
    return bool(abs(left - right).max() < _TOLERANCE)
