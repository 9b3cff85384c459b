"""A variational state of the half-filled Hubbard chain, with gates between neighbours only."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import cirq
import numpy as np
import scipy.optimize
import sympy

from dss_hw._errors import InputError, finite_number, whole_number
from dss_hw.models._brickwork import Brickwork, GateKind, SiteGate
from dss_hw.models._hubbard import chain_bonds, modes
from dss_hw.models._hubbard_problem import HubbardProblem

# The qubit of each spin and site.
Spins = Sequence[Sequence[cirq.LineQubit]]

_LONGEST_SIMULATED = 8
_RESTARTS = 18


@dataclass(frozen=True, eq=False)
class VariationalState:
    """A state of the Hubbard model.

    Attributes:
        circuit, angles: The circuit and its angles. From `hubbard_state`, these are each layer's
            on-site, even-bond and odd-bond angle.
        energy, variance: The exact ⟨H⟩ and var[H] for up to 10 sites, or from `hubbard_state` for
            up to 8 with no symbols.
        ansatz, start: From `Hubbard.state`, the circuit with symbols and their values, for
            `minimize`.
    """

    circuit: cirq.Circuit = field(repr=False)
    angles: np.ndarray
    energy: float | None
    variance: float | None
    ansatz: cirq.Circuit | None = field(default=None, repr=False)
    start: dict[str, float] | None = field(default=None, repr=False)


def hubbard_state(
    sites: int,
    layers: int | None = None,
    *,
    angles: Sequence[Sequence[float | sympy.Expr]] | np.ndarray | None = None,
    tunneling: float = 1,
    interaction: float = 4,
    order: str = "alternating",
) -> VariationalState:
    """Return the Hamiltonian variational ansatz, with given `angles` or optimized `layers`.

    It starts from the free-fermion ground state. With `layers`, the angles are optimized
    classically for the lowest energy, and a chain of more than 8 sites takes the optimal angles of
    8. Angles may be SymPy symbols, for `minimize` or a sweep. `order` is as for `hubbard_chain`. In
    blocks the state needs no swaps on a grid, so far fewer gates.

    >>> [round(dss_hw.hubbard_state(4, layers).energy, 2) for layers in (0, 1)]
    [-0.47, -1.69]
    """
    sites = whole_number("sites", sites, least=2, most=200)
    if sites % 2:
        raise InputError(f"Equal spins at half filling need an even number of sites, not {sites}.")
    if (layers is None) == (angles is None):
        raise InputError("Give exactly one of layers (to optimize) and angles.")
    short, interaction = min(sites, _LONGEST_SIMULATED), finite_number("interaction", interaction)
    chain = HubbardProblem(short, chain_bonds(short, tunneling), interaction, *[short // 2] * 2)
    if angles is None:
        chosen = _optimal_angles(chain, tunneling, whole_number("layers", layers, least=0, most=50))
    elif np.size(angles) % 3:
        raise InputError(f"Each layer takes three angles, but there are {np.size(angles)}.")
    else:
        chosen = np.reshape(list(map(_angle, np.ravel(angles))), (-1, 3))
    qubits = _qubits(sites, order)
    circuit = cirq.Circuit(
        _slater_determinant(qubits, tunneling), [_layer(qubits, *row) for row in chosen]
    )
    if sites > short or chosen.dtype == object:
        return VariationalState(circuit, chosen, None, None)
    energy, variance = chain.moments(layered_brickwork(sites, tunneling, chosen.ravel()))
    return VariationalState(circuit, chosen, energy, variance)


def _angle(given: object) -> float | sympy.Expr:
    if not isinstance(given, sympy.Expr):
        return finite_number("An angle", given)
    if given.free_symbols:
        return given
    return finite_number("An angle", float(given) if given.is_real else given)


def _qubits(sites: int, order: str) -> Spins:
    return [[cirq.LineQubit(i) for i in spin] for spin in modes(sites, order).tolist()]


def _on_bond(qubits: Spins, site: int, gate: cirq.Gate) -> Iterator[cirq.OP_TREE]:
    """Apply a two-mode gate to each spin, between fermionic swaps if its modes lie apart."""
    (a, c), (b, d) = (spin[site : site + 2] for spin in qubits)
    if a.is_adjacent(c):
        yield from (gate(a, c), gate(b, d))
        return
    fermionic_swap = [cirq.ISWAP(b, c), (cirq.S**-1).on_each(b, c)]
    yield from (fermionic_swap, gate(a, b), gate(c, d), fermionic_swap)


def _layer(qubits: Spins, on_site: float, even: float, odd: float) -> Iterator[cirq.OP_TREE]:
    """exp(−iθ Σ n↑n↓), then exp(−iθ H_bond) at unit tunneling on the even and the odd bonds."""
    for up, down in zip(*qubits, strict=True):
        yield cirq.CZ(up, down) ** (-on_site / math.pi)
    for first, angle in ((0, even), (1, odd)):
        for site in range(first, len(qubits[0]) - 1, 2):
            yield from _on_bond(qubits, site, cirq.ISWAP ** (2 * angle / math.pi))


def _slater_determinant(qubits: Spins, tunneling: float) -> Iterator[cirq.OP_TREE]:
    sites = len(qubits[0])
    yield cirq.X.on_each(sorted(qubit for spin in qubits for qubit in spin[: sites // 2]))
    for site, angle in _givens_rotations(sites, tunneling):
        yield from _on_bond(qubits, site, cirq.givens(-angle))


def _givens_rotations(sites: int, tunneling: float) -> list[tuple[int, float]]:
    """Return the bonds and angles that turn a filled left half into the lowest orbitals."""
    filled = sites // 2
    hopping = -math.copysign(1, tunneling) * (np.eye(sites, k=1) + np.eye(sites, k=-1))
    orbitals = np.linalg.eigh(hopping)[1][:, :filled].T
    # Mixing the orbitals changes no state, and can clear the upper right triangle for free.
    orbitals = np.linalg.qr(orbitals[:, ::-1])[1][::-1, ::-1].copy()
    rotations = []
    for row in range(filled):
        for site in reversed(range(row, row + sites - filled)):
            angle = math.atan2(orbitals[row, site + 1], orbitals[row, site])
            cos, sin = math.cos(angle), math.sin(angle)
            orbitals[:, site : site + 2] = orbitals[:, site : site + 2] @ [[cos, -sin], [sin, cos]]
            rotations.append((site, angle))
    return rotations[::-1]


def layered_brickwork(sites: int, tunneling: float, angles: np.ndarray) -> Brickwork:
    """Write the same state for the simulator. A gate's `layer` is the place of its angle, or −1."""
    rotations = _givens_rotations(sites, tunneling)
    gates = [SiteGate(GateKind.HOP, site, -1, 1j * angle) for site, angle in rotations]
    places = range(sites), range(0, sites - 1, 2), range(1, sites - 1, 2)
    for step, angle in enumerate(angles):
        # At a fixed filling, each doubly occupied site means two fewer that are singly occupied.
        kind, factor = (GateKind.HOP, -1) if step % 3 else (GateKind.ON_SITE, -0.5)
        gates += [SiteGate(kind, site, step, factor * angle) for site in places[step % 3]]
    return Brickwork(((1, 1),) * (sites // 2) + ((0, 0),) * (sites // 2), tuple(gates))


def _optimal_angles(chain: HubbardProblem, tunneling: float, layers: int) -> np.ndarray:
    """Grow the circuit a layer at a time, from the last optimum and from random angles."""
    simulator, rng, best = chain.simulator(), np.random.default_rng(0), np.zeros(0)

    def energy_and_slopes(angles: np.ndarray, unit: Brickwork) -> tuple[float, np.ndarray]:
        _, _, steps, factors = map(np.array, zip(*unit.gates, strict=True))
        program, by_gate = simulator.program(unit.gates), factors * np.append(angles, 1)[steps]
        energy, slopes = simulator.energy_and_slopes(unit.filling, program, by_gate)
        return energy, np.bincount(steps + 1, factors.real * slopes.real, len(angles) + 1)[1:]

    restarts = max(3, min(_RESTARTS, 10_000 // simulator.h.shape[0]))
    for _ in range(layers):
        starts = [np.append(best, rng.normal(0, 0.3, 3)) for _ in range(restarts // 3)]
        starts += [rng.normal(0.4, 0.5, len(best) + 3) for _ in range(restarts - len(starts))]
        unit = layered_brickwork(chain.sites, tunneling, np.ones(len(best) + 3))
        results = [scipy.optimize.minimize(energy_and_slopes, x, (unit,), jac=True) for x in starts]
        best = min(results, key=lambda result: round(result.fun, 6)).x
    return np.round(best, 5).reshape(-1, 3)
