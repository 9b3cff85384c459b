"""Shots of a noisy circuit from state vectors, where a density matrix would cost more.

At each step every shot draws one Kraus operator, by its probability in that shot's state. Shots
that have drawn alike so far are in the same state, which is computed once for them all. So they
share work, and yet each is an exact and independent sample.

States and factors are stored as registers: eight real parts, then their eight imaginary parts.
"""

import functools
from collections.abc import Sequence

import numpy as np

from dss_hw._kernels import kernel
from dss_hw.simulation import _registers as simd
from dss_hw.simulation._channels import FusedChannel, Group
from dss_hw.simulation._cones import cone_order, widths
from dss_hw.simulation._registers import LANE_BITS, LANES
from dss_hw.simulation._threads import BYTES_PER_THREAD

_NANOS_PER_AMPLITUDE, _NANOS_PER_STEP, _NANOS_PER_DRAW, _NANOS_TO_SET_UP = 0.5, 40, 3, 150_000

# For each outcome, these drop the first of two qubits and put the second in its place.
_READ_AND_MOVE = np.einsum("of,ms,e->omefs", np.eye(2), np.eye(2), [1, 0]).reshape(2, 4, 4)
_READ = np.einsum("e,of->oef", [1, 0], np.eye(2))
# The fields of a step. It acts on two bits of the state's index, given as masks. Sizes count
# registers. Its operators run from FIRST up to LAST. A readout has two, and the one drawn is the
# bit in its COLUMN.
HIGH, LOW, SIZE_BEFORE, SIZE_AFTER, FIRST, LAST, COLUMN = range(7)
NO_COLUMN = -1

# Sums in single precision are handed on this often, to keep their rounding below 1e-6.
_SUMMED_AT_ONCE = 16


class Trajectories:
    """A circuit and the readout of its qubits, which start in `vector` or else in 0.

    Attributes:
        width: The most qubits that are alive at once.
    """

    shots_per_task: float = 2**16

    def __init__(
        self, blocks: Sequence[FusedChannel], qubits: Group, vector: np.ndarray | None
    ) -> None:
        self._qubits, self._vector = qubits, vector
        self._alive = () if vector is None else qubits[::-1]
        self._steps = cone_order(blocks, qubits, are_alive=vector is not None)
        self._widths = widths(self._steps, self._alive)
        self.width = max(self._widths)
        self.least_bytes = 2 * 8 * 2**self.width

    def cost(self, shots: int) -> float:
        total, intact, read = 0.0, 1.0, 0
        for step, width in zip(self._steps, self._widths, strict=True):
            if isinstance(step, FusedChannel):
                # The share of shots with no error, to first order.
                intact *= (np.vdot(step.transfer, step.transfer) / len(step.transfer)) ** 0.5
            else:
                read += 1
            branches = min(shots, shots * (1 - intact) + 2**read)
            total += branches * (2**width * _NANOS_PER_AMPLITUDE + _NANOS_PER_STEP)
        return total + (_NANOS_TO_SET_UP + shots * _NANOS_PER_DRAW) * len(self._steps)

    def sample(self, shots: int, rng: np.random.Generator, stop: np.ndarray) -> np.ndarray:
        steps, factors = self._tables
        size = _registers(self.width)
        room = BYTES_PER_THREAD // (8 * LANES * size)
        at_once = min(shots, 2 ** min(max(room - 2, 0), shots.bit_length()))
        bits = np.zeros((shots, len(self._qubits)), np.uint8)
        start = _packed(np.ones(1) if self._vector is None else self._vector)
        states = _aligned(at_once.bit_length() + 1, size)
        for first in range(0, shots, at_once):
            if not stop[0]:
                states[0, : len(start)] = start
                _branch_out(steps, factors, states, rng, bits[first : first + at_once], stop)
        return bits[rng.permutation(shots)]

    @functools.cached_property
    def _tables(self) -> tuple[np.ndarray, np.ndarray]:
        """The steps and the operators' factors, as the kernel takes them."""
        alive = list(self._alive)  # By their bit in the state's index.
        rows, factors, first = [], [], 0
        for step in self._steps:
            before, column = len(alive), NO_COLUMN
            acted_on = step.qubits if isinstance(step, FusedChannel) else (step,)
            alive += [qubit for qubit in acted_on if qubit not in alive]
            places = [alive.index(qubit) for qubit in acted_on]
            if isinstance(step, FusedChannel):
                operators = step.kraus
            else:
                column, operators, last = self._qubits.index(step), _READ, alive.pop()
                if last != step:
                    alive[places[0]], operators = last, _READ_AND_MOVE
                    places.append(len(alive))
            high, low, matrices = _on_two_bits(operators, places, before)
            factors.append(matrices.reshape(-1, 16)[:, _entries(min(high, LANES), min(low, LANES))])
            sizes, last_choice = map(_registers, (before, len(alive))), first + len(matrices)
            rows.append((high, low, *sizes, first, last_choice, column))
            first = last_choice
        return np.array(rows, np.int64), _packed(np.concatenate(factors))


def _on_two_bits(
    operators: np.ndarray, places: list[int], alive: int
) -> tuple[int, int, np.ndarray]:
    """Return two masks, the higher first, and 4×4 operators on them. Bits from `alive` on are 0."""
    if len(places) == 1:
        operators, places = np.kron(operators, np.eye(2)), [places[0], int(places[0] == 0)]
    tensors = operators.reshape(-1, 2, 2, 2, 2).copy()
    if places[0] < places[1]:
        tensors = tensors.transpose(0, 2, 1, 4, 3)
    low, high = sorted(places)
    tensors[..., 1, :] *= high < alive
    tensors[..., 1] *= low < alive
    return 1 << high, 1 << low, tensors


@functools.cache
def _entries(high: int, low: int) -> np.ndarray:
    """Return, for each register written, each term and each lane, its entry of a 4×4 operator."""
    lanes, terms = np.arange(LANES), np.arange(4)[:, None]
    inner = 2 * (lanes & high > 0) + (lanes & low > 0)
    outer = np.array([0, 1, 2, 3] if low == LANES else [0, 2, 0, 2])[:, None, None]
    return 4 * (inner | outer) + (inner ^ terms)


def _registers(qubits: int) -> int:
    return 2 ** max(qubits - LANE_BITS, 0)


def _packed(numbers: np.ndarray) -> np.ndarray:
    rows = np.pad(numbers.ravel(), (0, -numbers.size % LANES)).reshape(-1, LANES)
    registers = _aligned(1, len(rows))[0]
    registers[: len(rows), 0], registers[: len(rows), 1] = rows.real, rows.imag
    return registers[: len(rows)]


def _aligned(count: int, registers: int) -> np.ndarray:
    """Return room for some states. Each register fills one line of the processor's cache."""
    # With an odd length, the same place in two states does not compete for one line.
    floats = count * (registers + 1 | 1) * 2 * LANES
    memory = np.empty(floats + 2 * LANES, np.float32)
    skipped = -memory.ctypes.data // memory.itemsize % (2 * LANES)
    return memory[skipped : skipped + floats].reshape(count, -1, 2, LANES)


@kernel
def _branch_out(
    steps: np.ndarray,
    factors: np.ndarray,
    states: np.ndarray,
    rng: np.random.Generator,
    bits: np.ndarray,
    stop: np.ndarray,
) -> None:
    """Fill in `bits`, with shots that went the same way next to each other.

    Args:
        states: Room for log₂(shots) + 2 states. The first is the start.
        stop: Another thread sets this one flag to end the work early.
    """
    # A branch is its step, the next operator to try, its rows of bits, the place of its state, that
    # state's scale, and the probability of the operators that it has not tried.
    branch = (0, steps[0, FIRST], 0, len(bits), 0, 1.0, 1.0)
    waiting, free = [branch], list(range(len(states) - 1, 0, -1))
    while waiting:
        step, choice, first, last, place, scale, untried = waiting.pop()
        while step < len(steps) and not stop[0]:
            target = free.pop()
            chance = _apply(steps, step, factors, choice, states, place, target, scale)
            drawn, share = 0, chance / untried
            for _ in range(last - first):
                drawn += rng.random() < share
            if steps[step, COLUMN] != NO_COLUMN:
                for row in range(first, first + drawn):
                    bits[row, steps[step, COLUMN]] = choice - steps[step, FIRST]
            choice, untried = choice + 1, untried - chance
            if choice == steps[step, LAST] or untried <= 0:
                choice, untried = steps[step, FIRST], 1.0  # What rounding leaves over draws anew.
            rest = (step, choice, first + drawn, last, place, scale, untried)
            if not drawn:
                free.append(target)
                continue
            branch = (step + 1, steps[step, LAST], first, first + drawn, target, chance**-0.5, 1.0)
            if drawn == last - first:
                free.append(place)
            elif 2 * drawn > last - first:  # The larger part waits, so that few ever do.
                waiting.append(branch)
                branch = rest
            else:
                waiting.append(rest)
            step, choice, first, last, place, scale, untried = branch
        free.append(place)


@kernel
def _apply(
    steps: np.ndarray,
    step: int,
    factors: np.ndarray,
    choice: int,
    states: np.ndarray,
    source: int,
    target: int,
    scale: float,
) -> float:
    """Write one operator's image of a scaled state, and return its squared norm."""
    high, low, size = steps[step, HIGH], steps[step, LOW], steps[step, SIZE_AFTER]
    # A qubit that enters has factors of 0 for its 1, so any amplitude may stand in for those.
    within, outer = steps[step, SIZE_BEFORE] - 1, (high | low) >> LANE_BITS
    source, target = source * states.shape[1], target * states.shape[1]
    # Each bit doubles the registers to write, unless it lies within one or has been read out.
    rows = (1 + (LANES <= low < LANES * size)) * (1 + (LANES <= high < LANES * size))
    norm, squares, base, count = 0.0, simd.zeros(), 0, 0
    while base < size:
        # The amplitudes whose indices differ from those of register `base` in these two bits.
        v0 = simd.load(states, source + (base & within))
        v1 = simd.exchanged(simd.load(states, source + ((base | low >> LANE_BITS) & within)), low)
        v2 = simd.exchanged(simd.load(states, source + ((base | high >> LANE_BITS) & within)), high)
        v3 = simd.exchanged(simd.load(states, source + ((base | outer) & within)), high | low)
        place, at = base, 16 * choice
        for _ in range(rows):
            image = simd.plus_product(simd.zeros(), simd.load(factors, at), v0)
            image = simd.plus_product(image, simd.load(factors, at + 1), v1)
            image = simd.plus_product(image, simd.load(factors, at + 2), v2)
            image = simd.scaled(simd.plus_product(image, simd.load(factors, at + 3), v3), scale)
            simd.store(states, target + place, image)
            squares = simd.plus_squares(squares, image)
            place, at = base | ((place | ~outer) + 1) & outer, at + 4
        base, count = ((base | outer) + 1) & ~outer, count + 1
        if count % _SUMMED_AT_ONCE == 0:
            norm, squares = norm + simd.total(squares), simd.zeros()
    return norm + simd.total(squares)
