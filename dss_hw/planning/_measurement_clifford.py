"""A shallow Clifford circuit as arrays, and its action on many Pauli strings at once."""

import functools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from dss_hw._kernels import ALL, NONE, bare_kernel, subroutine
from dss_hw.devices._native import Entangler
from dss_hw.observables._strings import PauliStrings, unpack_bits
from dss_hw.planning._one_qubit_cliffords import IMAGE, NEGATES, X, Y, Z

# Two logical qubits and the number of an `Entangler`.
Gate = tuple[int, int, int]

UNPAIRED = -1
_CZ, _SWAP = int(Entangler.CZ), int(Entangler.SWAP)


@dataclass(frozen=True, eq=False)
class MeasurementClifford:
    """One-qubit layers with a layer of entanglers between each two, in time order.

    Attributes:
        local: (depth + 1, qubits) gate numbers of `_cliffords`.
        partner: (depth, qubits) the other qubit of each entangler, or `UNPAIRED`.
        entangler: (depth, qubits) each pair's `Entangler`, at both of its qubits.
    """

    local: np.ndarray
    partner: np.ndarray
    entangler: np.ndarray

    @classmethod
    def identity(cls, num_qubits: int, depth: int = 0) -> "MeasurementClifford":
        return cls(
            np.zeros((depth + 1, num_qubits), np.uint8),
            np.full((depth, num_qubits), UNPAIRED, np.int16),
            np.zeros((depth, num_qubits), np.uint8),
        )

    @property
    def depth(self) -> int:
        return len(self.partner)

    @property
    def num_qubits(self) -> int:
        return self.local.shape[1]

    def couple(self, layer: int, a: int, b: int, entangler: Entangler) -> None:
        """Add a gate while the Clifford is being built."""
        self.partner[layer, [a, b]] = b, a
        self.entangler[layer, [a, b]] = entangler

    def before(self, layer: int) -> "MeasurementClifford":
        """Return the gates that come before the entanglers of `layer`."""
        return MeasurementClifford(
            self.local[: layer + 1], self.partner[:layer], self.entangler[:layer]
        )

    def pairs(self, layer: int) -> Iterator[tuple[int, int, Entangler]]:
        for a, b in enumerate(self.partner[layer].tolist()):
            if a < b:
                yield a, b, Entangler(self.entangler[layer, a])

    def all_pairs(self) -> Iterator[tuple[int, int, Entangler]]:
        for layer in range(self.depth):
            yield from self.pairs(layer)

    def padded(self, depth: int) -> "MeasurementClifford":
        """Return the same circuit with empty layers in front, `depth` in all."""
        if depth == self.depth:
            return self
        rows = ((depth - self.depth, 0), (0, 0))
        partner = np.pad(self.partner, rows, constant_values=UNPAIRED)
        return MeasurementClifford(np.pad(self.local, rows), partner, np.pad(self.entangler, rows))

    @functools.cached_property
    def key(self) -> bytes:
        return self.local.tobytes() + self.partner.tobytes() + self.entangler.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MeasurementClifford) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    def conjugate(self, strings: PauliStrings) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the X columns, Z columns and minus signs of U P U†, 64 strings to a word."""
        x, z = (bits.copy() for bits in strings.columns)
        negated = np.zeros(x.shape[1], np.uint64)
        _conjugate(x, z, negated, self.local, self.partner, self.entangler)
        return x, z, negated

    def support(self, strings: PauliStrings) -> np.ndarray:
        """Return, as (qubits, strings), where the rotated strings are not the identity."""
        x, z, _ = self.conjugate(strings)
        return unpack_bits(x | z, len(strings)).view(bool)

    def hits(self, strings: PauliStrings) -> np.ndarray:
        """Return which strings the Clifford turns diagonal, so that readout measures them."""
        off_diagonal = np.bitwise_or.reduce(self.conjugate(strings)[0], keepdims=True)
        return unpack_bits(off_diagonal, len(strings))[0] == 0


def most_layers(cliffords: Iterable[MeasurementClifford]) -> int:
    """Count the layers that hold a two-qubit gate, in the Clifford that has most."""
    return max((int(r.entangler.any(axis=1).sum()) for r in cliffords), default=0)


def matchings_by_kind(cliffords: Iterable[MeasurementClifford]) -> list[list[Gate]]:
    """Gather all entanglers into groups of one kind that can run side by side."""
    gates = {gate for clifford in cliffords for gate in clifford.all_pairs()}
    return [group for kind in Entangler for group in matchings(g for g in gates if g[2] == kind)]


def matchings(gates: Iterable[Gate]) -> list[list[Gate]]:
    """Gather gates into groups that can run side by side."""
    groups: list[list[Gate]] = []
    for a, b, kind in sorted(gates):
        free = (g for g in groups if all({a, b}.isdisjoint(other[:2]) for other in g))
        if (group := next(free, None)) is None:
            groups.append(group := [])
        group.append((a, b, int(kind)))
    return groups


@bare_kernel
def _conjugate(
    x: np.ndarray,
    z: np.ndarray,
    negated: np.ndarray,
    local: np.ndarray,
    partner: np.ndarray,
    entangler: np.ndarray,
) -> None:
    for layer in range(len(local)):
        for a in range(len(x)):
            if local[layer, a]:
                _turn(x[a], z[a], negated, local[layer, a])
        if layer < len(partner):
            for a in range(len(x)):
                b = partner[layer, a]
                if a < b:
                    _entangle(x[a], z[a], x[b], z[b], negated, entangler[layer, a])


@subroutine
def _turn(x: np.ndarray, z: np.ndarray, negated: np.ndarray, gate: int) -> None:
    of_x, of_z = IMAGE[gate, X], IMAGE[gate, Z]
    x_to_x, x_to_z = ALL if of_x != Z else NONE, ALL if of_x != X else NONE
    z_to_x, z_to_z = ALL if of_z != Z else NONE, ALL if of_z != X else NONE
    minus_x = ALL if NEGATES[gate, X] else NONE
    minus_y = ALL if NEGATES[gate, Y] else NONE
    minus_z = ALL if NEGATES[gate, Z] else NONE
    for w in range(len(x)):
        xw, zw = x[w], z[w]
        negated[w] ^= (xw & ~zw & minus_x) | (xw & zw & minus_y) | (~xw & zw & minus_z)
        x[w] = (xw & x_to_x) ^ (zw & z_to_x)
        z[w] = (xw & x_to_z) ^ (zw & z_to_z)


@subroutine
def _entangle(
    xa: np.ndarray, za: np.ndarray, xb: np.ndarray, zb: np.ndarray, negated: np.ndarray, kind: int
) -> None:
    if kind != _SWAP:
        for w in range(len(xa)):
            negated[w] ^= xa[w] & xb[w] & (za[w] ^ zb[w])
            za[w] ^= xb[w]
            zb[w] ^= xa[w]
    if kind != _CZ:
        for w in range(len(xa)):
            xa[w], xb[w] = xb[w], xa[w]
            za[w], zb[w] = zb[w], za[w]
