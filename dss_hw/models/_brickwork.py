"""Circuits that keep a Hubbard state's particle numbers and total spin, written for Cirq.

The sites lie on a line, and the two spins' lines side by side on a grid. Every gate treats both
spins alike, and so commutes with the total spin.
"""

import enum
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import cirq
import sympy


class GateKind(enum.IntEnum):
    """What a gate does, at a site or between it and the next."""

    PAIR = 0  # Moves both particles of a full site to the empty one beside it.
    BOND = 1  # The hop that follows. The two make any singlet of two particles on two sites.
    HOP = 2
    ON_SITE = 3
    PHASE = 4


CZS = {
    GateKind.PAIR: 3,
    GateKind.BOND: 0,
    GateKind.HOP: 4,
    GateKind.ON_SITE: 2,
    GateKind.PHASE: 0,
}


class SiteGate(NamedTuple):
    """A gate's place, and its angle θ.

    Between two sites it is exp(−i(Re θ X + Im θ Y)), where |0⟩ is the particle on the first site.
    `ON_SITE` is exp(−iθ) on a singly occupied site, and `PHASE` is that for each particle.
    """

    kind: GateKind
    site: int
    layer: int
    angle: complex = 0


class Brickwork(NamedTuple):
    """A circuit: each site's first particles, as (majority spin, minority spin), and its gates."""

    filling: tuple[tuple[int, int], ...]
    gates: tuple[SiteGate, ...]


def blank_design(cells: Sequence[str], layers: int) -> Brickwork:
    """Lay out every gate that a circuit may use, at the angle 0.

    A cell is a singlet on two sites, or one site that is "empty", "single" or "full".
    """
    fillings = {
        "singlet": [(1, 1), (0, 0)],
        "empty": [(0, 0)],
        "single": [(1, 0)],
        "full": [(1, 1)],
    }
    filling: list[tuple[int, int]] = []
    gates = []
    for cell in cells:
        if cell == "singlet":
            gates += [
                SiteGate(GateKind.PAIR, len(filling), 0),
                SiteGate(GateKind.BOND, len(filling), 0),
            ]
        filling += fillings[cell]
    sites = len(filling)
    for layer in range(1, layers + 1):
        if layer % 2:
            first = (layer + 1) // 2 % 2
            gates += [SiteGate(GateKind.HOP, site, layer) for site in range(first, sites - 1, 2)]
        else:
            gates += [SiteGate(GateKind.ON_SITE, site, layer) for site in range(sites)]
    gates += [SiteGate(GateKind.PHASE, site, layers + 1) for site in range(sites)]
    return Brickwork(tuple(filling), tuple(gates))


def side_by_side(designs: Sequence[Brickwork]) -> Brickwork:
    starts = itertools.accumulate((len(design.filling) for design in designs), initial=0)
    gates = [
        gate._replace(site=gate.site + start)
        for design, start in zip(designs, starts, strict=False)
        for gate in design.gates
    ]
    return Brickwork(sum((design.filling for design in designs), ()), tuple(gates))


def as_circuit(
    design: Brickwork, modes: Sequence[Sequence[int]]
) -> tuple[cirq.Circuit, dict[str, float]]:
    """Return the circuit with a symbol for each entangling gate's angle, and the symbols' values.

    `modes` has each site's qubit for the majority spin, and then for the other.
    """
    spins = [[cirq.LineQubit(i) for i in spin] for spin in modes]
    paired = {gate.site + i for gate in design.gates if gate.kind == GateKind.PAIR for i in (0, 1)}
    operations: list[cirq.OP_TREE] = [
        (cirq.X if is_filled else cirq.I)(spin[site])
        for site, particles in enumerate(design.filling)
        for spin, is_filled in zip(spins, particles, strict=True)
        if site not in paired
    ]
    values = {}
    for kind, site, layer, angle in design.gates:
        if kind == GateKind.PHASE:
            operations += [cirq.Z(spin[site]) ** (-angle.real / math.pi) for spin in spins]
            continue
        name = f"{kind.name.lower()}_{layer}_{site}"
        values[name] = angle.real if kind == GateKind.ON_SITE else abs(angle)
        axis = math.atan2(angle.imag, angle.real) / math.pi
        qubits = [spin[site : site + 2] for spin in spins]
        operations.append(list(_operations(kind, qubits, sympy.Symbol(name) / math.pi, axis)))
    return cirq.Circuit(operations), values


def _operations(
    kind: GateKind, qubits: Sequence[Sequence[cirq.Qid]], turns: sympy.Expr, axis: float
) -> Iterator[cirq.OP_TREE]:
    """A singlet is made on the second site's two qubits alone, and `BOND` then fills the first."""
    if kind == GateKind.ON_SITE:
        yield cirq.ZZ(qubits[0][0], qubits[1][0]) ** -turns
    elif kind == GateKind.PAIR:
        up, down = (spin[1] for spin in qubits)
        yield from (cirq.X(up) ** (2 * turns), cirq.Z(up) ** axis, cirq.CNOT(up, down))
    else:
        for first, second in qubits:
            yield cirq.Z(second) ** -axis
            if kind == GateKind.HOP:
                yield cirq.ISWAP(first, second) ** (-2 * turns)
            else:
                yield from (cirq.X(second) ** (2 * turns), cirq.X(first), cirq.CNOT(second, first))
            yield cirq.Z(second) ** axis
