"""Simulated annealing for the one circuit that is worth most.

Each move changes a gate of the early layers or forces an unmeasured string in. The last layer is
then rebuilt around as many of the former strings as still fit.

An early gate is a controlled Pauli, a swap, or both. The controlled Pauli with axes σ and τ is CZ
between rotations that take them to Z and back, so changing one gate leaves the meaning of the
others as it is.
"""

from typing import NamedTuple

import numpy as np

from dss_hw._kernels import ALL, NONE, ONE, bit_at, kernel, lowest_bit
from dss_hw.planning.optimizer._goal import Goal, block_worth, dense_worth
from dss_hw.planning.optimizer._last_layer import (
    MATE,
    SCRATCH_ROWS,
    Couplers,
    anticommuting,
    build_last_layer,
)

# Early layers are one (layers, 3, qubits) array with these rows.
PARTNER, AXIS, SWAPS = range(3)
# Gate 9s + 3(σ − 1) + (τ − 1) is a controlled Pauli that also swaps if s is 1. Then come these:
PLAIN_SWAP, NO_GATE = 18, 19

# Of two circuits that measure the same, the one with fewer gates wins.
_GATE_TOLL = 3e-3
_TEMPERATURE = 0.02
# Chances that a move changes a gate; that such a move also forces a string in; that it drops the
# lesser strings; and that it drops those on one qubit.
_REGATE, _FORCE_TOO, _CUT, _DROP = 0.7, 0.3, 0.4, 0.2


class Losses(NamedTuple):
    """−ln f² for reading out each qubit, and for [entangler, a, b]; both empty without noise."""

    readout: np.ndarray
    gate: np.ndarray


@kernel
def columns_in_order(rows: np.ndarray, order: np.ndarray, size: int) -> np.ndarray:
    columns = np.zeros((size, (len(order) + 63) // 64), np.uint64)
    for i in range(len(order)):
        for w in range(rows.shape[1]):
            bits = rows[order[i], w]
            while bits:
                columns[64 * w + lowest_bit(bits), i >> 6] |= ONE << np.uint64(i & 63)
                bits &= bits - ONE
    return columns


@kernel
def anneal(
    x: np.ndarray,
    z: np.ndarray,
    goal: Goal,
    couplers: Couplers,
    losses: Losses,
    string_odds: np.ndarray,
    gate_odds: np.ndarray,
    early: np.ndarray,
    hits: np.ndarray,
    moves: int,
    seed: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Start from the layers `early` and the strings `hits`; return the best early and last layers.

    Args:
        x, z: (qubits, words) columns of the strings, most valuable first.
        string_odds, gate_odds: Cumulative chances of proposing each string and each early gate.
    """
    np.random.seed(seed)
    size, words = x.shape
    count, is_noisy = len(goal.block), len(losses.readout) > 0
    scratch, history = np.zeros((SCRATCH_ROWS, size), np.int64), np.zeros(size, np.uint64)
    loss, sums = np.zeros(count if is_noisy else 0), np.zeros(goal.demand.shape[1])
    forced, preferred = np.zeros(3, np.int64), hits.copy()

    is_fresh, gross_now = not hits.any(), 0.0

    # Slot `now` holds the current circuit and the other slot the proposal.
    now = 0
    layers, last = np.zeros((2, *early.shape), np.int64), np.full((2, 3, size), -1)
    measured, lone = np.zeros((2, words), np.uint64), np.zeros((2, size), np.bool_)
    _copy(early, layers[now])
    _copy(hits, measured[now])
    turned_x, turned_z = (
        np.zeros((2, size, words), np.uint64),
        np.zeros((2, size, words), np.uint64),
    )
    turned_now = 0
    touched = np.zeros((2, len(early) if is_noisy else 0, size, words), np.uint64)
    worth, best_worth, best_early, best_last = 0.0, -1.0, early.copy(), last[0].copy()

    for move in range(moves):
        new, turned, forcing = 1 - now, turned_now, 0
        _copy(layers[now], layers[new])
        _copy(lone[now], lone[new])
        _copy(measured[now], preferred)
        regate = len(early) > 0 and len(couplers.neighbours) > 0 and np.random.random() < _REGATE
        if move and regate:
            _change_gate(layers[new, np.random.randint(len(early))], couplers, gate_odds)
        if regate or not move:
            turned = 1 - turned_now
            _apply_early_layers(
                x, z, layers[new], turned_x[turned], turned_z[turned], touched[turned]
            )
        if (move or is_fresh) and (not regate or np.random.random() < _FORCE_TOO):
            forcing = _draw_strings(string_odds, goal.block, measured[now], forced)
        if move and is_noisy and np.random.random() < 0.1:
            qubit = np.random.randint(size)
            lone[new, qubit], forcing = last[now, MATE, qubit] >= 0, 0
        if move:
            _loosen(preferred, count, x, z)
        measured[new].fill(ALL)
        measured[new, -1] >>= np.uint64(-count & 63)
        build_last_layer(
            turned_x[turned], turned_z[turned], couplers, lone[new], last[now, MATE],
            forced[:forcing], preferred, measured[new], last[new], scratch, history,
        )  # fmt: skip
        if is_noisy:
            _add_up_losses(
                turned_x[turned], turned_z[turned], touched[turned], layers[new], last[new],
                losses, measured[new], loss,
            )  # fmt: skip
        if move and not is_noisy and _equal(measured[new], measured[now]):
            gross = gross_now
        elif len(goal.dense):
            gross = dense_worth(goal, measured[new], loss)
        else:
            gross = block_worth(goal, measured[new], loss, sums)
        value = gross * (1 - _GATE_TOLL * _native_gates(layers[new], last[new]) / size)
        heat = _TEMPERATURE * (1 - move / moves) * worth * min(1.0, 16 / size)
        if value >= worth + heat * np.log(np.random.random()):
            now, turned_now, worth, gross_now = new, turned, value, gross
            if worth > best_worth:
                best_worth = worth
                _copy(layers[now], best_early)
                _copy(last[now], best_last)
    return best_early, best_last


@kernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """Slice assignment would do, but takes numba seconds to compile for each shape."""
    for i in range(source.size):
        target.flat[i] = source.flat[i]


@kernel
def _equal(left: np.ndarray, right: np.ndarray) -> bool:
    differences = NONE
    for w in range(len(left)):
        differences |= left[w] ^ right[w]
    return not differences


@kernel
def _change_gate(layer: np.ndarray, couplers: Couplers, gate_odds: np.ndarray) -> None:
    at = np.random.randint(len(couplers.neighbours))
    a, b = np.searchsorted(couplers.starts, at, side="right") - 1, couplers.neighbours[at]
    for qubit in (a, b):
        partner = layer[PARTNER, qubit]
        if partner >= 0:
            layer[PARTNER, partner] = layer[PARTNER, qubit] = -1
    gate = np.searchsorted(gate_odds, np.random.random() * gate_odds[-1])
    if gate != NO_GATE:
        layer[PARTNER, a], layer[PARTNER, b] = b, a
        layer[SWAPS, a] = layer[SWAPS, b] = gate >= 9
        layer[AXIS, a] = 0 if gate == PLAIN_SWAP else gate // 3 % 3 + 1
        layer[AXIS, b] = 0 if gate == PLAIN_SWAP else gate % 3 + 1


@kernel
def _draw_strings(odds: np.ndarray, block: np.ndarray, hits: np.ndarray, drawn: np.ndarray) -> int:
    """Draw a string that is not yet measured, and at times others of its block; return how many."""
    for _ in range(8):
        string = min(np.searchsorted(odds, np.random.random() * odds[-1]), len(odds) - 1)
        if not bit_at(hits, string):
            break
    drawn[0], count = string, 1
    for _ in range(2):
        other = string + np.random.randint(-3, 4)
        if 0 <= other < len(block) and block[other] == block[string]:
            drawn[count] = other
            count += 1
    return count


@kernel
def _loosen(preferred: np.ndarray, count: int, x: np.ndarray, z: np.ndarray) -> None:
    """Stop preferring the lesser strings, or those on one qubit, to make room for better ones."""
    choice = np.random.random()
    if choice < _CUT:
        cut = int(count * np.random.random() ** 2)
        preferred[cut >> 6] &= (ONE << np.uint64(cut & 63)) - ONE
        preferred[(cut >> 6) + 1 :] = NONE
    elif choice < _CUT + _DROP:
        qubit = np.random.randint(len(x))
        for w in range(len(preferred)):
            preferred[w] &= ~(x[qubit, w] | z[qubit, w])


@kernel
def _apply_early_layers(
    x: np.ndarray,
    z: np.ndarray,
    layers: np.ndarray,
    new_x: np.ndarray,
    new_z: np.ndarray,
    touched: np.ndarray,
) -> None:
    size, words = x.shape
    for a in range(size):
        for w in range(words):
            new_x[a, w], new_z[a, w] = x[a, w], z[a, w]
    for depth in range(len(layers)):
        for a in range(size):
            b = layers[depth, PARTNER, a]
            if b <= a:
                continue
            sigma, tau = layers[depth, AXIS, a], layers[depth, AXIS, b]
            xa, za, xb, zb = new_x[a], new_z[a], new_x[b], new_z[b]
            if len(touched):
                for w in range(words):
                    touched[depth, a, w] = xa[w] | za[w] | xb[w] | zb[w]
            sigma_x, sigma_z = ALL if sigma & 1 else NONE, ALL if sigma & 2 else NONE
            tau_x, tau_z = ALL if tau & 1 else NONE, ALL if tau & 2 else NONE
            swaps = ALL if layers[depth, SWAPS, a] else NONE
            for w in range(words):
                kicks_b, kicks_a = (
                    anticommuting(xa[w], za[w], sigma),
                    anticommuting(xb[w], zb[w], tau),
                )
                x1, z1 = xa[w] ^ (kicks_a & sigma_x), za[w] ^ (kicks_a & sigma_z)
                x2, z2 = xb[w] ^ (kicks_b & tau_x), zb[w] ^ (kicks_b & tau_z)
                x_change, z_change = (x1 ^ x2) & swaps, (z1 ^ z2) & swaps
                xa[w], za[w], xb[w], zb[w] = (
                    x1 ^ x_change,
                    z1 ^ z_change,
                    x2 ^ x_change,
                    z2 ^ z_change,
                )


@kernel
def _entangler(layer: np.ndarray, qubit: int) -> int:
    """Return a gate's `Entangler`, whose number is also its cost in CZ gates."""
    return 1 + layer[SWAPS, qubit] + (layer[AXIS, qubit] == 0)


@kernel
def _native_gates(layers: np.ndarray, last: np.ndarray) -> int:
    gates = 0
    for a in range(last.shape[1]):
        gates += last[MATE, a] > a
        for depth in range(len(layers)):
            if layers[depth, PARTNER, a] > a:
                gates += _entangler(layers[depth], a)
    return gates


@kernel
def _add_up_losses(
    x: np.ndarray,
    z: np.ndarray,
    touched: np.ndarray,
    layers: np.ndarray,
    last: np.ndarray,
    losses: Losses,
    hits: np.ndarray,
    loss: np.ndarray,
) -> None:
    for a in range(len(x)):
        b = last[MATE, a]
        if b < 0:
            for w in range(len(hits)):
                _charge(loss, w, hits[w] & (x[a, w] | z[a, w]), losses.readout[a])
        elif a < b:
            # Of a Bell basis's three strings, two are read from one bit and one from both.
            amount = losses.gate[1, a, b] + 2 / 3 * (losses.readout[a] + losses.readout[b])
            for w in range(len(hits)):
                _charge(loss, w, hits[w] & (x[a, w] | z[a, w]), amount)
        for depth in range(len(layers)):
            b = layers[depth, PARTNER, a]
            if a < b:
                amount = losses.gate[_entangler(layers[depth], a), a, b]
                for w in range(len(hits)):
                    _charge(loss, w, hits[w] & touched[depth, a, w], amount)


@kernel
def _charge(loss: np.ndarray, word: int, strings: np.uint64, amount: float) -> None:
    while strings:
        loss[64 * word + lowest_bit(strings)] += amount
        strings &= strings - ONE
