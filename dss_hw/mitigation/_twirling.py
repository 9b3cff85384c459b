"""Random Pauli frames, which turn coherent and one-sided errors into plain damping."""

from collections.abc import Iterator

import numpy as np

from dss_hw.backends._jobs import Job, Purpose
from dss_hw.devices._native import Entangler
from dss_hw.planning._cliffords import IMAGE, PERMUTATIONS, THEN, X, Y, Z
from dss_hw.planning._rotation import Rotation

_MOST_UNITS = 32


def twirled_jobs(
    purpose: Purpose,
    rotations: Iterator[Rotation],
    shots: int,
    shots_per_unit: int,
    rng: np.random.Generator,
) -> Iterator[Job]:
    """Spread `shots` over random frames, each around the next of `rotations`.

    Each frame runs twice, the second time with X on every qubit before readout. That cancels the
    difference between misreading 0 and misreading 1 at first order, however few the frames.
    """
    count = min(shots, 2 * int(np.clip(shots // shots_per_unit, 1, _MOST_UNITS)))
    for number in range(count):
        if number % 2 == 0:
            plain = next(rotations)
            paulis = rng.integers(4, size=plain.local.shape, dtype=np.uint8)
        else:
            paulis[-1] ^= X
        framed = Rotation(THEN[plain.local, PERMUTATIONS * paulis], plain.partner, plain.entangler)
        share = shots // count + (number < shots % count)
        yield Job(purpose, framed, share, _flips(plain, paulis), number // 2)


def _flips(rotation: Rotation, paulis: np.ndarray) -> np.ndarray:
    """Carry the frame to the end of the circuit, where its X and Y invert the bits."""
    frame = np.zeros(rotation.num_qubits, np.uint8)
    for layer, gates in enumerate(rotation.local):
        frame = IMAGE[gates, frame] ^ paulis[layer]  # XOR multiplies letters, up to a phase.
        flips = (frame == X) | (frame == Y)
        if layer < rotation.depth:
            partner, kind = rotation.partner[layer], rotation.entangler[layer]
            has_cz = (kind == Entangler.CZ) | (kind == Entangler.CZ_SWAP)
            frame[has_cz & flips[partner]] ^= Z
            frame = np.where(kind >= Entangler.CZ_SWAP, frame[partner], frame)
    return flips.astype(np.uint8)
