"""Random Pauli frames, which turn coherent and one-sided errors into plain damping."""

import numpy as np

from dss_hw.devices._layers import Layers
from dss_hw.devices._native import Entangler
from dss_hw.planning._cliffords import IMAGE, INVERSE, PERMUTATIONS, PHASE, THEN, X, Y, Z
from dss_hw.planning._rotation import Rotation


def twirled_pair(plain: Rotation, rng: np.random.Generator) -> list[tuple[Rotation, np.ndarray]]:
    """Return two framed versions of a circuit, each with the bits that its frame inverts.

    Their flips are opposite. That cancels the difference between misreading 0 and misreading 1 at
    first order, however few the frames. Otherwise their Paulis are independent, so that two
    circuits already show how much the frame matters.
    """
    turns = rng.integers(2, size=plain.partner.shape).astype(bool)
    pair: list[tuple[Rotation, np.ndarray]] = []
    for own in (turns, ~turns):
        turned = _turned(plain, own)
        paulis = rng.integers(4, size=plain.local.shape, dtype=np.uint8)
        if pair:
            paulis[-1] ^= X * (flips_of(turned, paulis) == pair[0][1]).astype(np.uint8)
        pair.append((framed(turned, paulis), flips_of(turned, paulis)))
    return pair


def preparation_frames(
    layers: Layers, level: int, member: int, rng: np.random.Generator
) -> np.ndarray:
    """Return the frames for one of four circuits that draw on equal generators.

    The four differ by II, XY, YZ and ZX on every pair. Each coherent error that keeps the number
    of particles then has either sign twice, and so cancels at first order, as does a qubit's decay.
    """
    size = len(layers.qubits)
    frames = rng.integers(4, size=(len(layers.layers), level, size))
    for own, layer in zip(frames, layers.layers, strict=True):
        letters = np.full(size, (0, X, Y, Z)[member])
        letters[[second for _, second in layer.pairs]] = (0, Y, Z, X)[member]
        own ^= letters
    return frames


def framed(rotation: Rotation, paulis: np.ndarray) -> Rotation:
    """Return the rotation with a Pauli after each of its one-qubit gates."""
    local = THEN[rotation.local, PERMUTATIONS * paulis]
    return Rotation(local, rotation.partner, rotation.entangler)


def _turned(rotation: Rotation, turns: np.ndarray) -> Rotation:
    """Put S before and S† after the chosen qubits' entanglers, so that X and Y fare alike there."""
    local = rotation.local.copy()
    for layer, chosen in enumerate(turns):
        gates = PHASE * chosen.astype(np.uint8)
        is_swapped = rotation.entangler[layer] >= Entangler.CZ_SWAP
        after = np.where(is_swapped, gates[rotation.partner[layer]], gates)
        local[layer] = THEN[local[layer], gates]
        local[layer + 1] = THEN[INVERSE[after], local[layer + 1]]
    return Rotation(local, rotation.partner, rotation.entangler)


def flips_of(rotation: Rotation, paulis: np.ndarray) -> np.ndarray:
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
