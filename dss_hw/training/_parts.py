"""The Hamiltonian in parts, each of which depends on few of the ansatz's symbols.

A model of a part has far fewer unknowns than one of the whole energy, and every point informs all
parts at once. So a wide, shallow ansatz trains in about as many points as a narrow one. Only the
circuit's structure enters: no expectation value is worked out.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cirq
import numpy as np

from dss_hw.circuits._matching import match
from dss_hw.circuits._states import unitary_part
from dss_hw.circuits._symbols import resolved, symbols_in
from dss_hw.mitigation._light_cones import Cones
from dss_hw.observables._operator import Operator
from dss_hw.simulation._channels import channel_of
from dss_hw.training._ansatz import Ansatz

# Each part costs a fit of its own.
_MOST_PARTS = 24
# A term joins a part that has at most so many times its own symbols, each count with a few added.
_WIDER, _FEW = 1.25, 4


class TermGroup(NamedTuple):
    """One part of the Hamiltonian: terms whose light cones hold much the same symbols.

    Attributes:
        terms, symbols: Mark the Hamiltonian's terms, and the symbols that can change their values.
        share: Of the sum of all squared coefficients.
    """

    terms: np.ndarray
    symbols: np.ndarray
    share: float


def symbols_in_cones(ansatz: Ansatz, h: Operator, qubits: Sequence[cirq.Qid]) -> np.ndarray:
    """Mark the symbols in each term's light cone, as (terms, symbols). `qubits` measure `h`."""
    circuit, generic = unitary_part(ansatz.circuit), ansatz.generic
    position = match(ansatz.at(ansatz.typical), h, qubits).position
    cones = Cones(h.strings, max(h.num_qubits, len(position)))
    marks = {name: np.zeros(len(h), bool) for name in ansatz.start}
    for op in reversed(cirq.decompose(circuit, keep=_is_no_subcircuit, on_stuck_raise=None)):
        if isinstance(op.gate, cirq.WaitGate | cirq.IdentityGate) or not op.qubits:
            continue
        where = [position[qubit] for qubit in op.qubits]
        if len(where) > 2:
            is_changed = cones.pass_anything(where)
        else:
            transfers = (channel_of(*resolved((op,), point)).transfer for point in generic)
            fullest = max(transfers, key=lambda transfer: np.count_nonzero(transfer.round(2)))
            is_changed = cones.pass_gate(where, fullest)
        for name in symbols_in(cirq.Circuit(op)):
            marks[name] |= is_changed
    return np.column_stack([marks[name] for name in ansatz.names])


def parts_of(cones: np.ndarray, coefficients: np.ndarray) -> list[TermGroup]:
    """Group terms whose cones are much alike."""
    shares = coefficients**2 / np.sum(coefficients**2)
    distinct, kind = np.unique(cones, axis=0, return_inverse=True)
    wider = _WIDER
    while (group := _groups(distinct, wider)).max() >= _MOST_PARTS:
        wider *= _WIDER
    each = (group[kind] == number for number in range(group.max() + 1))
    parts = [TermGroup(terms, cones[terms].any(axis=0), shares[terms].sum()) for terms in each]
    return [part for part in parts if part.share]


def _groups(cones: np.ndarray, wider: float) -> np.ndarray:
    """From the widest cone on, each joins the group that it leaves narrowest, or founds one."""
    group, unions, count = np.zeros(len(cones), int), np.zeros_like(cones), 0
    for number in np.argsort(-cones.sum(axis=1), kind="stable"):
        widths = (unions[:count] | cones[number]).sum(axis=1)
        fits = count and widths.min() + _FEW <= wider * (cones[number].sum() + _FEW)
        group[number], count = (widths.argmin(), count) if fits else (count, count + 1)
        unions[group[number]] |= cones[number]
    return group


def _is_no_subcircuit(op: cirq.Operation) -> bool:
    return not isinstance(op.untagged, cirq.CircuitOperation)
