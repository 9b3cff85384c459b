"""Clifford circuits in stim's text form, which it reads far faster than it appends gates."""

import functools
from collections.abc import Mapping, Sequence

import cirq
import stim


def stim_text(circuit: cirq.Circuit, position: Mapping[cirq.Qid, int]) -> str | None:
    """Return the circuit on numbered qubits, or None if a gate is not Clifford."""
    lines = []
    for op in circuit.all_operations():
        tableau = _tableau(op.gate) if len(op.qubits) <= 2 else None
        if tableau is None:
            return None
        lines += stim_lines(tableau, [position[qubit] for qubit in op.qubits])
    return "\n".join(lines)


def stim_lines(tableau: stim.Tableau, targets: Sequence[int | str]) -> list[str]:
    return [
        f"{step.name} {' '.join(str(targets[t.value]) for t in group)}"
        for step in tableau.to_circuit()
        if isinstance(step, stim.CircuitInstruction)
        for group in step.target_groups()
    ]


@functools.lru_cache(maxsize=4096)
def _tableau(gate: cirq.Gate) -> stim.Tableau | None:
    unitary = cirq.unitary(gate)
    try:
        tableau = stim.Tableau.from_unitary_matrix(unitary, endian="big")
    except ValueError:
        return None
    # stim rounds a nearly Clifford gate to a Clifford one.
    exact = tableau.to_unitary_matrix(endian="big")
    return tableau if cirq.allclose_up_to_global_phase(exact, unitary, atol=1e-6) else None
