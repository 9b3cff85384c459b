"""Pauli twirling, or randomized compiling: Wallman and Emerson, arXiv:1512.01098.

Random Paulis around each layer turn coherent and one-sided errors into a plain factor.
"""

import math

import numpy as np

from dss_hw.devices._layers import Layers
from dss_hw.devices._native import Entangler
from dss_hw.planning._measurement_clifford import MeasurementClifford
from dss_hw.planning._one_qubit_cliffords import IMAGE, INVERSE, PERMUTATIONS, PHASE, THEN, X, Y, Z


def twirled_pair(
    plain: MeasurementClifford, rng: np.random.Generator
) -> list[tuple[MeasurementClifford, np.ndarray]]:
    """Return two twirled versions of a circuit, each with the bits that its twirl inverts.

    Their flips are opposite. That cancels the difference between misreading 0 and misreading 1 at
    first order, however few the twirls. Otherwise their Paulis are independent, so that two
    circuits already show how much the twirl matters.
    """
    turns = rng.integers(2, size=plain.partner.shape).astype(bool)
    pair: list[tuple[MeasurementClifford, np.ndarray]] = []
    for chosen in (turns, ~turns):
        turned = _turned(plain, chosen)
        paulis = rng.integers(4, size=plain.local.shape, dtype=np.uint8)
        if pair:
            paulis[-1] ^= X * (flips_of(turned, paulis) == pair[0][1]).astype(np.uint8)
        pair.append((twirled(turned, paulis), flips_of(turned, paulis)))
    return pair


def preparation_twirls(
    layers: Layers, scale_factor: float, member: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """Return the twirls for one of four circuits that draw on equal generators.

    The four differ by II, XY, YZ and ZX on every pair. Each coherent error that keeps the number
    of particles then has either sign twice, and so cancels at first order, as does a qubit's decay.
    """
    size = len(layers.qubits)
    count, most = len(layers.layers), 2 * math.ceil((scale_factor - 1) / 2) + 1
    drawn = rng.integers(4, size=(count, most, size))
    repeats = layers.repeats(scale_factor, rng.permutation(count))
    twirls = [twirl[:times] for twirl, times in zip(drawn, repeats, strict=True)]
    for twirl, layer in zip(twirls, layers.layers, strict=True):
        paulis = np.full(size, (0, X, Y, Z)[member])
        paulis[[second for _, second in layer.pairs]] = (0, Y, Z, X)[member]
        twirl ^= paulis
    return twirls


def twirled(clifford: MeasurementClifford, paulis: np.ndarray) -> MeasurementClifford:
    """Return the Clifford with a Pauli after each of its one-qubit gates."""
    local = THEN[clifford.local, PERMUTATIONS * paulis]
    return MeasurementClifford(local, clifford.partner, clifford.entangler)


def _turned(clifford: MeasurementClifford, turns: np.ndarray) -> MeasurementClifford:
    """Put S before and S† after the chosen qubits' entanglers, so that X and Y fare alike there."""
    local = clifford.local.copy()
    for layer, chosen in enumerate(turns):
        gates = PHASE * chosen.astype(np.uint8)
        is_swapped = clifford.entangler[layer] >= Entangler.CZ_SWAP
        after = np.where(is_swapped, gates[clifford.partner[layer]], gates)
        local[layer] = THEN[local[layer], gates]
        local[layer + 1] = THEN[INVERSE[after], local[layer + 1]]
    return MeasurementClifford(local, clifford.partner, clifford.entangler)


def flips_of(clifford: MeasurementClifford, paulis: np.ndarray) -> np.ndarray:
    """Carry the twirl to the end of the circuit, where its X and Y invert the bits."""
    twirl = np.zeros(clifford.num_qubits, np.uint8)
    for layer, gates in enumerate(clifford.local):
        twirl = IMAGE[gates, twirl] ^ paulis[layer]  # XOR multiplies Paulis, up to a phase.
        flips = (twirl == X) | (twirl == Y)
        if layer < clifford.depth:
            partner, kind = clifford.partner[layer], clifford.entangler[layer]
            has_cz = (kind == Entangler.CZ) | (kind == Entangler.CZ_SWAP)
            twirl[has_cz & flips[partner]] ^= Z
            twirl = np.where(kind >= Entangler.CZ_SWAP, twirl[partner], twirl)
    return flips.astype(np.uint8)
