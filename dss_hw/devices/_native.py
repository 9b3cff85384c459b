"""Native two-qubit gates, and tables that build Clifford gates from them."""

import enum
import functools
from dataclasses import dataclass

import cirq
import cirq_google
import numpy as np

NATIVE_GATES: dict[str, cirq.Gate] = {
    "cz": cirq.CZ,
    "sqrt_iswap": cirq.SQRT_ISWAP,
    "sycamore": cirq_google.SYC,
    "xx": cirq.XX**0.5,
}


class Entangler(enum.IntEnum):
    """Every two-qubit Clifford is one of these between one-qubit Cliffords. All are symmetric."""

    NONE = 0
    CZ = 1
    CZ_SWAP = 2
    SWAP = 3


# A 2×2 complex matrix as bytes, so that products of table entries can be cached.
Factor = bytes


@dataclass(frozen=True)
class Recipe:
    """One-qubit gates for both qubits of a pair, with a native gate between each two steps."""

    steps: tuple[tuple[Factor, Factor], ...]

    @property
    def native_gates(self) -> int:
        return len(self.steps) - 1


def as_factor(matrix: np.ndarray) -> Factor:
    return np.asarray(matrix, complex).tobytes()


@functools.lru_cache(maxsize=2**17)
def merged_gate(factors: tuple[Factor, ...]) -> cirq.PhasedXZGate:
    """Return the one gate that equals `factors` applied in order."""
    matrix = np.eye(2, dtype=complex)
    for factor in factors:
        matrix = np.frombuffer(factor, complex).reshape(2, 2) @ matrix
    gate = cirq.PhasedXZGate.from_matrix(matrix)
    # Rounding gives Clifford gates their exact exponents; adding 0.0 turns −0.0 into 0.0.
    x, z, axis = (
        round(float(exponent), 12) + 0.0
        for exponent in (gate.x_exponent, gate.z_exponent, gate.axis_phase_exponent)
    )
    return cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis)


@functools.cache
def recipe(gate: str, entangler: Entangler) -> Recipe:
    a, b = cirq.LineQubit.range(2)
    steps = [[np.eye(2), np.eye(2)]]
    for op in _in_native_gates(gate, entangler, a, b):
        if len(op.qubits) == 2:
            assert op.gate == NATIVE_GATES[gate]
            steps.append([np.eye(2), np.eye(2)])
        else:
            side = (a, b).index(op.qubits[0])
            steps[-1][side] = cirq.unitary(op) @ steps[-1][side]
    return Recipe(tuple((as_factor(left), as_factor(right)) for left, right in steps))


def compile_circuit(circuit: cirq.Circuit, gate: str) -> cirq.Circuit:
    """Compile any unitary circuit to `gate` and PhasedXZ, in moments of one kind each."""
    # A device's own targets would leave every gate that it accepts, calibrated or not.
    target = {
        "sqrt_iswap": cirq.SqrtIswapTargetGateset,
        "sycamore": cirq_google.SycamoreTargetGateset,
    }.get(gate, cirq.CZTargetGateset)()
    compiled = cirq.optimize_for_target_gateset(circuit, gateset=target)
    if gate == "xx":
        compiled = cirq.Circuit(_cz_as_xx(op) for op in compiled.all_operations())
    merged = cirq.drop_negligible_operations(cirq.merge_single_qubit_gates_to_phxz(compiled))
    return alternating_moments(merged)


def alternating_moments(circuit: cirq.Circuit) -> cirq.Circuit:
    """Put two-qubit gates as early as they can go, and one-qubit gates in the moments between."""
    moments: dict[int, list[cirq.Operation]] = {}
    free_from = dict.fromkeys(circuit.all_qubits(), 0)
    for op in circuit.all_operations():
        if not op.qubits:
            continue
        slot = max(free_from[qubit] for qubit in op.qubits)
        slot += (slot + len(op.qubits) - 1) % 2
        moments.setdefault(slot, []).append(op)
        free_from.update(dict.fromkeys(op.qubits, slot + 1))
    return cirq.Circuit(cirq.Moment(moments[slot]) for slot in sorted(moments))


def _in_native_gates(
    gate: str, entangler: Entangler, a: cirq.Qid, b: cirq.Qid
) -> list[cirq.Operation]:
    if gate in ("cz", "xx"):
        # Written out, so that every gate in between stays Clifford.
        cz, turn = cirq.CZ(a, b), [cirq.H(a), cirq.H(b)]
        ops = {
            Entangler.CZ: [cz],
            Entangler.CZ_SWAP: [*turn, cz, *turn, cz, *turn],
            Entangler.SWAP: [cirq.H(b), cz, *turn, cz, *turn, cz, cirq.H(b)],
        }[entangler]
        return [part for op in ops for part in (_cz_as_xx(op) if gate == "xx" else [op])]
    # Compiled bare: merged with its neighbours, a gate can cost twice as many SYC.
    core = {Entangler.CZ: cirq.CZ, Entangler.CZ_SWAP: cirq.ISWAP, Entangler.SWAP: cirq.SWAP}
    ops = list(compile_circuit(cirq.Circuit(core[entangler](a, b)), gate).all_operations())
    return ops + ((cirq.S**-1).on_each(a, b) if entangler == Entangler.CZ_SWAP else [])


def _cz_as_xx(op: cirq.Operation) -> list[cirq.Operation]:
    if op.gate != cirq.CZ:
        return [op]
    turn = cirq.H.on_each(op.qubits)
    return [*turn, NATIVE_GATES["xx"].on(*op.qubits), *turn, *(cirq.S**-1).on_each(op.qubits)]
