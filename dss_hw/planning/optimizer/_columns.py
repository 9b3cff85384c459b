"""The strings as the annealer holds them: [x or z, qubit, word], with 64 strings in each word.

An early gate is a controlled Pauli, a swap, or both. The controlled Pauli with axes σ and τ is CZ
between Cliffords that take them to Z and back, so changing one gate leaves the meaning of the
others as it is.
"""

import numpy as np

from dss_hw._kernels import ALL, NONE, ONE, bare_kernel, has_short_loops, lowest_bit, subroutine
from dss_hw.planning.optimizer._last_layer import anticommuting, strike_out

# Early layers are one (layers, 3, qubits) array with these rows.
PARTNER, AXIS, SWAPS = range(3)


@bare_kernel
def write_columns(rows: np.ndarray, columns: np.ndarray) -> None:
    """Fill the zeros of `columns` with the strings of `rows`, which is [string, x or z, word]."""
    has_short_loops()
    for string in range(len(rows)):
        w, bit = np.uint64(string >> 6), ONE << np.uint64(string & 63)
        for part in range(2):
            for word in range(rows.shape[2]):
                qubits = rows[string, part, word]
                while qubits:
                    columns[part, np.uint64(64 * word + lowest_bit(qubits)), w] |= bit
                    qubits &= qubits - ONE


@bare_kernel
def find_hits(
    columns: np.ndarray,
    early: np.ndarray,
    last: np.ndarray,
    applied: np.ndarray,
    is_stale: np.ndarray,
    qubits: np.ndarray,
    hits: np.ndarray,
) -> None:
    """Take the strings that a circuit misses out of `hits`. They are in `columns[0]`."""
    update_columns(columns, applied, early, is_stale)
    strike_out(columns[len(early), 0], columns[len(early), 1], last, qubits, hits)


@subroutine
def update_columns(
    columns: np.ndarray, applied: np.ndarray, layers: np.ndarray, is_stale: np.ndarray
) -> None:
    """Take the strings through `layers`, redoing only what differs from the layers `applied`.

    Args:
        columns: [layers passed, x or z, qubit, word].
        is_stale: Scratch for [layers passed, qubit], with a first row of zeros.
    """
    for depth in range(len(layers)):
        layer, before, after = layers[depth], columns[depth], columns[depth + 1]
        partner, axis, swaps = layer[PARTNER], layer[AXIS], layer[SWAPS]
        for a in range(len(partner)):
            b = np.uint32(a if partner[a] < 0 else partner[a])
            # What arrives at qubit a is `source`, kicked by `other`.
            source, other = (b, np.uint32(a)) if swaps[a] else (np.uint32(a), b)
            kick, control = (0, 0) if a == b else (axis[source], axis[other])
            gate = ((np.int64(source) << 32 | other) << 2 | kick) << 2 | control
            stale = (gate != applied[depth, a]) | is_stale[depth, a] | is_stale[depth, b]
            applied[depth, a], is_stale[depth + 1, a] = gate, stale
            if stale:
                x, z, other_x, other_z = (
                    before[0, source], before[1, source], before[0, other], before[1, other],
                )  # fmt: skip
                new_x, new_z = after[0, a], after[1, a]
                to_x, to_z = ALL if kick & 1 else NONE, ALL if kick & 2 else NONE
                for w in range(len(x)):
                    kicked = anticommuting(other_x[w], other_z[w], control)
                    new_x[w], new_z[w] = x[w] ^ (kicked & to_x), z[w] ^ (kicked & to_z)
