"""Simulated annealing for the one circuit that is worth most.

Each move changes a gate of the early layers or forces an unmeasured string in. The last layer is
then rebuilt around as many of the former strings as still fit.
"""

import math
from typing import NamedTuple

import numpy as np

from dss_hw._kernels import (
    ALL,
    NONE,
    ONE,
    bare_kernel,
    bit_at,
    has_short_loops,
    lowest_bit,
    subroutine,
    unsigned_range,
)
from dss_hw.planning.optimizer._columns import AXIS, PARTNER, SWAPS, update_columns, write_columns
from dss_hw.planning.optimizer._goal import Goal, block_worth, dense_worth
from dss_hw.planning.optimizer._last_layer import HASH, MATE, Couplers, Scratch, build_last_layer

# Gate 9s + 3(σ − 1) + (τ − 1) is a controlled Pauli that also swaps if s is 1. Then come these:
PLAIN_SWAP, NO_GATE = 18, 19

# Of two circuits that measure the same, the one with fewer gates wins.
_GATE_TOLL = 3e-3
_TEMPERATURE = 0.02
_BEST = 2
_MEMORY_BITS, _HALF = 9, np.uint64(32)
# Chances that a move changes a gate; that such a move also forces a string in; that it drops the
# lesser strings; and that it drops those on one qubit.
_REGATE, _FORCE_TOO, _CUT, _DROP = 0.7, 0.3, 0.4, 0.2


class Losses(NamedTuple):
    """−ln f² for reading out each qubit, and for [entangler, a, b]; both empty without noise."""

    readout: np.ndarray
    gate: np.ndarray


class _Room(NamedTuple):
    """The annealer's arrays.

    Attributes:
        columns, applied, is_stale: As in `update_columns`.
        layers, last, measured, lone: A slot each for the current circuit, a proposal and the best.
        keys, worths: A hash table of the circuits evaluated, since many moves lead to a known one.
    """

    columns: np.ndarray
    applied: np.ndarray
    is_stale: np.ndarray
    layers: np.ndarray
    last: np.ndarray
    measured: np.ndarray
    lone: np.ndarray
    preferred: np.ndarray
    forced: np.ndarray
    loss: np.ndarray
    sums: np.ndarray
    keys: np.ndarray
    worths: np.ndarray


def anneal(
    rows: np.ndarray,
    goal: Goal,
    couplers: Couplers,
    losses: Losses,
    string_odds: np.ndarray,
    gate_odds: np.ndarray,
    early: np.ndarray,
    hits: np.ndarray,
    moves: int,
    seed: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Start from the layers `early` and the strings `hits`.

    Args:
        rows: The strings, most valuable first. All other arguments list them in this order.
        string_odds, gate_odds: Cumulative chances of proposing each string and each early gate.

    Returns:
        The best early layers and last layer, and the strings that they measure.
    """
    (depth, _, size), words, is_noisy = early.shape, len(hits), len(losses.readout) > 0
    room = _Room(
        columns=np.zeros((depth + 1, 2, size, words), np.uint64),
        applied=np.full((depth, size), -1),
        is_stale=np.zeros((depth + 1, size), bool),
        layers=np.array([early] * 3),
        last=np.full((3, 3, size), -1),
        measured=np.array([hits] * 3),
        lone=np.zeros((2, size), bool),
        preferred=np.zeros(words, np.uint64),
        forced=np.zeros(3, np.int64),
        loss=np.zeros(len(rows) if is_noisy else 0),
        sums=np.zeros(goal.demand.shape[1]),
        keys=np.zeros(2**_MEMORY_BITS, np.uint64),
        worths=np.zeros(2**_MEMORY_BITS),
    )
    write_columns(rows, room.columns[0])
    scratch, is_fresh = Scratch.for_graph(couplers), not hits.any()
    _anneal(room, scratch, goal, couplers, losses, string_odds, gate_odds, is_fresh, moves, seed)
    return room.layers[_BEST], room.last[_BEST], room.measured[_BEST]


@bare_kernel
def _anneal(
    room: _Room,
    scratch: Scratch,
    goal: Goal,
    couplers: Couplers,
    losses: Losses,
    string_odds: np.ndarray,
    gate_odds: np.ndarray,
    is_fresh: bool,
    moves: int,
    seed: int,
) -> None:
    has_short_loops()
    np.random.seed(seed)
    columns, applied, is_stale, layers, last, measured, lone, preferred, forced, loss, sums = room[
        :11
    ]
    depth = len(applied)
    x, z = columns[depth, 0], columns[depth, 1]
    size, count, is_noisy = last.shape[2], len(goal.block), len(loss) > 0
    # Slot `now` holds the current circuit and the other of the first two the proposal.
    now, worth, best_worth = 0, 0.0, -1.0

    for move in range(moves):
        new, forcing = (now ^ 1) & 1, 0
        _copy(layers[now], layers[new])
        for qubit in range(size):
            lone[new, qubit] = lone[now, qubit]
        hits = measured[new]
        for w in range(len(hits)):
            preferred[w], hits[w] = measured[now, w], ALL
        hits[len(hits) - 1] >>= np.uint64(-count & 63)
        regate = depth > 0 and len(couplers.neighbours) > 0 and np.random.random() < _REGATE
        if move and regate:
            _change_gate(layers[new, np.random.randint(depth)], couplers, gate_odds)
        update_columns(columns, applied, layers[new], is_stale)
        if (move or is_fresh) and (not regate or np.random.random() < _FORCE_TOO):
            forcing = _draw_strings(string_odds, goal.block, measured[now], forced)
        if move and is_noisy and np.random.random() < 0.1:
            qubit = np.random.randint(size)
            lone[new, qubit], forcing = last[now, MATE, qubit] >= 0, 0
        if move:
            _loosen(preferred, count, columns[0, 0], columns[0, 1])
        build_last_layer(
            x, z, couplers, lone[new], last[now, MATE], forced[:forcing], preferred, hits,
            last[new], scratch,
        )  # fmt: skip
        if is_noisy:
            _add_up_losses(room, new, losses)
        key = _key_of(hits, loss)
        slot = key >> np.uint64(64 - _MEMORY_BITS)
        if room.keys[slot] != key:
            room.keys[slot] = key
            if len(goal.dense):
                room.worths[slot] = dense_worth(goal, hits, loss)
            else:
                room.worths[slot] = block_worth(goal, hits, loss, sums)
        elif is_noisy:
            for i in range(count):
                loss[i] = 0
        gross = room.worths[slot]
        value = gross * (1 - _GATE_TOLL * _native_gates(layers[new], last[new]) / size)
        heat = _TEMPERATURE * (1 - move / moves) * worth * (16 / size if size > 16 else 1.0)
        if value >= worth + heat * math.log(np.random.random()):
            now, worth = new, value
            if worth > best_worth:
                best_worth = worth
                _copy(layers[now], layers[_BEST])
                _copy(last[now : now + 1], last[_BEST : _BEST + 1])
                for w in range(len(hits)):
                    measured[_BEST, w] = hits[w]


@subroutine
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """Slice assignment would do, but takes numba seconds to compile."""
    has_short_loops()
    for layer in range(len(source)):
        for row in range(3):
            for qubit in range(source.shape[2]):
                target[layer, row, qubit] = source[layer, row, qubit]


@subroutine
def _first_above(rising: np.ndarray, value: float) -> int:
    """Return the first place that holds more than `value`, or else the last."""
    low, high = 0, len(rising) - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (low, middle) if rising[middle] > value else (middle + 1, high)
    return low


@subroutine
def _key_of(hits: np.ndarray, loss: np.ndarray) -> np.uint64:
    """Hash the strings measured, and their losses."""
    has_short_loops()
    key, losses = HASH, 0.0
    for w in range(len(hits)):
        key = (key ^ key >> _HALF ^ hits[w]) * HASH
        strings = hits[w] if len(loss) else NONE
        while strings:
            string = 64 * w + lowest_bit(strings)
            losses += loss[string] * (string + 1)
            strings &= strings - ONE
    return (key ^ key >> _HALF ^ np.uint64(1e6 * losses)) * HASH


@subroutine
def _change_gate(layer: np.ndarray, couplers: Couplers, gate_odds: np.ndarray) -> None:
    has_short_loops()
    at = np.random.randint(len(couplers.neighbours))
    a, b = _first_above(couplers.starts, at) - 1, np.int64(couplers.neighbours[at])
    for qubit in (a, b):
        partner = layer[PARTNER, qubit]
        if partner >= 0:
            layer[PARTNER, partner] = layer[PARTNER, qubit] = -1
    gate = _first_above(gate_odds, np.random.random() * gate_odds[-1])
    if gate != NO_GATE:
        layer[PARTNER, a], layer[PARTNER, b] = b, a
        layer[SWAPS, a] = layer[SWAPS, b] = gate >= 9
        layer[AXIS, a] = 0 if gate == PLAIN_SWAP else gate // 3 % 3 + 1
        layer[AXIS, b] = 0 if gate == PLAIN_SWAP else gate % 3 + 1


@subroutine
def _draw_strings(odds: np.ndarray, block: np.ndarray, hits: np.ndarray, drawn: np.ndarray) -> int:
    """Draw a string that is not yet measured, and at times others of its block; return how many."""
    has_short_loops()
    for _ in range(8):
        string = _first_above(odds, np.random.random() * odds[-1])
        if not bit_at(hits, string):
            break
    drawn[0], count = string, 1
    for _ in range(2):
        other = string + np.random.randint(7) - 3
        if 0 <= other < len(block) and block[other] == block[string]:
            drawn[count] = other
            count += 1
    return count


@subroutine
def _loosen(preferred: np.ndarray, count: int, x: np.ndarray, z: np.ndarray) -> None:
    """Stop preferring the lesser strings, or those on one qubit, to make room for better ones."""
    choice = np.random.random()
    if choice < _CUT:
        cut = int(count * np.random.random() ** 2)
        preferred[cut >> 6] &= (ONE << np.uint64(cut & 63)) - ONE
        for w in unsigned_range((cut >> 6) + 1, len(preferred)):
            preferred[w] = NONE
    elif choice < _CUT + _DROP:
        qubit = np.random.randint(len(x))
        for w in range(len(preferred)):
            preferred[w] &= ~(x[qubit, w] | z[qubit, w])


@subroutine
def _entangler(layer: np.ndarray, qubit: int) -> int:
    """Return a gate's `Entangler`, whose number is also its cost in CZ gates."""
    return 1 + layer[SWAPS, qubit] + (layer[AXIS, qubit] == 0)


@subroutine
def _native_gates(layers: np.ndarray, last: np.ndarray) -> int:
    has_short_loops()
    gates = 0
    for a in range(last.shape[1]):
        gates += last[MATE, a] > a
        for depth in range(len(layers)):
            if layers[depth, PARTNER, a] > a:
                gates += _entangler(layers[depth], a)
    return gates


@subroutine
def _add_up_losses(room: _Room, slot: int, losses: Losses) -> None:
    has_short_loops()
    layers, last, hits = room.layers[slot], room.last[slot], room.measured[slot]
    readout, gate = losses
    for a in range(len(readout)):
        for depth in range(len(layers) + 1):
            is_last = depth == len(layers)
            b = last[MATE, a] if is_last else layers[depth, PARTNER, a]
            if a < b and is_last:
                # Of a Bell basis's three strings, two are read from one bit and one from both.
                amount = gate[1, a, b] + 2 / 3 * (readout[a] + readout[b])
            elif a < b:
                amount = gate[_entangler(layers[depth], a), a, b]
            elif b < 0 and is_last:
                amount, b = readout[a], a
            else:
                continue
            x, z, other = room.columns[depth, 0], room.columns[depth, 1], np.uint32(b)
            for w in range(len(hits)):
                strings = hits[w] & (x[a, w] | z[a, w] | x[other, w] | z[other, w])
                while strings:
                    room.loss[64 * w + lowest_bit(strings)] += amount
                    strings &= strings - ONE
