"""A variational state of the half-filled Hubbard chain, with gates between neighbours only."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import cirq
import numpy as np
import scipy.optimize
import scipy.sparse
import sympy

from dss_hw._errors import InputError, finite_number, whole_number
from dss_hw.models._energies import sector_basis
from dss_hw.models._hubbard import hubbard_chain, hubbard_sector, modes
from dss_hw.observables._observable import as_operator
from dss_hw.observables._spectrum import sparse_matrix
from dss_hw.observables._symmetries import as_symmetries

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
    chain = _SimulatedChain(min(sites, _LONGEST_SIMULATED), tunneling, interaction)
    if angles is None:
        chosen = chain.optimal_angles(whole_number("layers", layers, least=0, most=50))
    elif np.size(angles) % 3:
        raise InputError(f"Each layer takes three angles, but there are {np.size(angles)}.")
    else:
        chosen = np.reshape(list(map(_angle, np.ravel(angles))), (-1, 3))
    qubits = _qubits(sites, order)
    circuit = cirq.Circuit(
        _slater_determinant(qubits, tunneling), [_layer(qubits, *row) for row in chosen]
    )
    is_simulated = sites <= _LONGEST_SIMULATED and chosen.dtype != object
    energy, variance = chain.moments(chosen) if is_simulated else (None, None)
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
    """Fill the left half, and turn it into the lowest orbitals by Givens rotations."""
    sites, filled = len(qubits[0]), len(qubits[0]) // 2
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
    yield cirq.X.on_each(sorted(qubit for spin in qubits for qubit in spin[:filled]))
    for site, angle in reversed(rotations):
        yield from _on_bond(qubits, site, cirq.givens(-angle))


class _SimulatedChain:
    """The same state as a vector in the half-filled sector, which is quick enough to optimize."""

    def __init__(self, sites: int, tunneling: float, interaction: float) -> None:
        width = 2 * sites
        basis = sector_basis(as_symmetries(hubbard_sector(sites), width), width)
        h = as_operator(hubbard_chain(sites, tunneling, interaction))
        self._h, self._constant = sparse_matrix(h, basis), h.constant
        slater = cirq.Circuit(_slater_determinant(_qubits(sites, "alternating"), tunneling))
        self._start = slater.final_state_vector(dtype=np.complex128)[basis]

        def hop(mode: int) -> scipy.sparse.csr_array:
            terms = {("I" * mode + letters).ljust(width, "I"): -0.5 for letters in ("XZX", "YZY")}
            return sparse_matrix(as_operator(terms), basis).astype(complex)

        doubly_occupied = [(basis >> 2 * site & 3 == 3).astype(complex) for site in range(sites)]
        self._generators = [
            [scipy.sparse.diags_array(double, format="csr") for double in doubly_occupied],
            *([hop(mode) for mode in range(width - 2) if mode // 2 % 2 == odd] for odd in (0, 1)),
        ]

    def moments(self, angles: np.ndarray) -> tuple[float, float]:
        state = self._state(angles.ravel())
        pushed = self._h @ state
        energy = float(np.vdot(state, pushed).real)
        return energy + self._constant, float(np.linalg.norm(pushed - energy * state) ** 2)

    def optimal_angles(self, layers: int) -> np.ndarray:
        """Grow the circuit a layer at a time, from the last optimum and from random angles."""
        rng, best = np.random.default_rng(0), np.zeros(0)
        restarts = max(3, min(_RESTARTS, 10_000 // len(self._start)))
        for _ in range(layers):
            starts = [np.append(best, rng.normal(0, 0.3, 3)) for _ in range(restarts // 3)]
            starts += [rng.normal(0.4, 0.5, len(best) + 3) for _ in range(restarts - len(starts))]
            results = [
                scipy.optimize.minimize(self._energy_and_slopes, x, jac=True) for x in starts
            ]
            best = min(results, key=lambda result: round(result.fun, 6)).x
        return np.round(best, 5).reshape(-1, 3)

    def _state(self, angles: np.ndarray) -> np.ndarray:
        state = self._start
        for step, angle in enumerate(angles):
            state = self._turned(state, step % 3, angle)
        return state

    def _energy_and_slopes(self, angles: np.ndarray) -> tuple[float, np.ndarray]:
        """Find all slopes in one pass back through the circuit, with ψ and Hψ side by side."""
        state = self._state(angles)
        pair, slopes = np.column_stack([state, self._h @ state]), np.zeros(len(angles))
        energy = float(np.vdot(*pair.T).real)
        for step in reversed(range(len(angles))):
            for part in self._generators[step % 3]:
                slopes[step] += 2 * np.vdot(pair[:, 1], part @ pair[:, 0]).imag
            pair = self._turned(pair, step % 3, -angles[step])
        return energy, slopes

    def _turned(self, state: np.ndarray, kind: int, angle: float) -> np.ndarray:
        # A generator's parts commute, and each has no eigenvalues but 0 and ±1.
        for part in self._generators[kind]:
            moved = part @ state
            state = state + (math.cos(angle) - 1) * (part @ moved) - 1j * math.sin(angle) * moved
        return state
