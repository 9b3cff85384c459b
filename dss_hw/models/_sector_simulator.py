"""The energy of a brickwork circuit and its slopes, among the states of one filling."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from dss_hw._kernels import kernel, unsigned_range
from dss_hw.models._brickwork import GateKind, SiteGate


class SectorSimulator:
    """Simulates gates as lists of the amplitudes that they mix, or give a phase.

    Args:
        h: The Hamiltonian between the sorted bit strings `basis`.
        modes: Each site's qubit for the majority spin, and then for the other.
    """

    def __init__(self, h: scipy.sparse.csr_array, basis: np.ndarray, modes: np.ndarray) -> None:
        self.h, self._basis, self.sites = h, basis, modes.shape[1]
        self._bits = 1 << (modes.size - 1 - modes)
        moves = [self._moves(kind, site) for kind in GateKind for site in range(self.sites)]
        self._pairs = np.concatenate(moves).astype(np.uint32)
        self._ends = np.cumsum([0, *map(len, moves)])

    def program(self, gates: Sequence[SiteGate]) -> np.ndarray:
        """Return where each gate's list starts and stops, and whether it only gives a phase."""
        rows = np.array([gate.kind * self.sites + gate.site for gate in gates])
        is_phase = [gate.kind >= GateKind.ON_SITE for gate in gates]
        return np.column_stack([self._ends[rows], self._ends[rows + 1], is_phase])

    def state(
        self, filling: Sequence[tuple[int, int]], program: np.ndarray, angles: np.ndarray
    ) -> np.ndarray:
        state = np.zeros(len(self._basis), complex)
        state[np.searchsorted(self._basis, (self._bits.T * filling).sum())] = 1
        _forward(state, self._pairs, program, angles)
        return state

    def pushed(self, state: np.ndarray) -> np.ndarray:
        """Return H|ψ⟩, without the copy of H that a complex product would make."""
        return self.h @ state.real + 1j * (self.h @ state.imag)

    def energy_and_slopes(
        self, filling: Sequence[tuple[int, int]], program: np.ndarray, angles: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """A slope's real and imaginary parts are those along the same parts of its angle."""
        state = self.state(filling, program, angles)
        pushed = self.pushed(state)
        energy = float(np.vdot(state, pushed).real)
        return energy, _backward(state, pushed, self._pairs, program, angles)

    def _moves(self, kind: GateKind, site: int) -> np.ndarray:
        basis, here = self._basis, self._bits[:, site]
        if kind >= GateKind.ON_SITE:
            up, down = (basis & bit > 0 for bit in here)
            chosen = [up, down] if kind == GateKind.PHASE else [up ^ down]
            return np.concatenate(list(map(np.flatnonzero, chosen))).repeat(2).reshape(-1, 2)
        if site + 1 == self.sites:
            return np.zeros((0, 2), int)
        there, pairs = self._bits[:, site + 1], []
        for a, b in (
            [(here.sum(), there.sum())] if kind == GateKind.PAIR else zip(here, there, strict=True)
        ):
            sources = np.flatnonzero(basis & (a | b) == a)
            pairs.append(np.column_stack([sources, np.searchsorted(basis, basis[sources] ^ a ^ b)]))
        return np.concatenate(pairs)


@kernel
def _forward(state: np.ndarray, pairs: np.ndarray, program: np.ndarray, angles: np.ndarray) -> None:
    for step in range(len(program)):
        start, stop, is_phase = program[step]
        angle = angles[step]
        if is_phase:
            phase = np.exp(-1j * angle.real)
            for i in unsigned_range(start, stop):
                state[pairs[i, 0]] *= phase
            continue
        cos, right = np.cos(abs(angle)), -1j * angle * np.sinc(abs(angle) / np.pi)
        left = -np.conj(right)
        for i in unsigned_range(start, stop):
            a, b = pairs[i, 0], pairs[i, 1]
            x, y = state[a], state[b]
            state[a] = complex(cos * x.real, cos * x.imag) + left * y
            state[b] = complex(cos * y.real, cos * y.imag) + right * x


@kernel
def _backward(
    state: np.ndarray,
    pushed: np.ndarray,
    pairs: np.ndarray,
    program: np.ndarray,
    angles: np.ndarray,
) -> np.ndarray:
    """Undo the gates on ψ and Hψ. A generator G at a gate's end has the slope 2 Im⟨Hψ|G|ψ⟩."""
    slopes = np.zeros(len(program), np.complex128)
    for step in range(len(program) - 1, -1, -1):
        start, stop, is_phase = program[step]
        angle, along_z, raising = angles[step], 0.0, 0j
        if is_phase:
            phase = np.exp(1j * angle.real)
            for i in unsigned_range(start, stop):
                a = pairs[i, 0]
                x, p = state[a], pushed[a]
                along_z += (np.conj(p) * x).imag
                state[a], pushed[a] = phase * x, phase * p
            slopes[step] = 2 * along_z
            continue
        size = abs(angle)
        cos, sinc = np.cos(size), np.sinc(size / np.pi)
        right = 1j * angle * sinc
        left = -np.conj(right)
        for i in unsigned_range(start, stop):
            a, b = pairs[i, 0], pairs[i, 1]
            x, y, p, q = state[a], state[b], pushed[a], pushed[b]
            along_z += (np.conj(p) * x - np.conj(q) * y).imag
            raising += np.conj(p) * y - q * np.conj(x)
            state[a] = complex(cos * x.real, cos * x.imag) + left * y
            state[b] = complex(cos * y.real, cos * y.imag) + right * x
            pushed[a] = complex(cos * p.real, cos * p.imag) + left * q
            pushed[b] = complex(cos * q.real, cos * q.imag) + right * p
        # The slopes for X and Y, split into the parts along the gate's axis and across it.
        axis = angle / size if size else 1 + 0j
        turned = -1j * raising * np.conj(axis)
        across = cos * sinc * turned.imag + size * sinc**2 * along_z
        slopes[step] = 2 * axis * complex(turned.real, across)
    return slopes
