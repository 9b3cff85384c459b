"""The energy at each point, in parts that each depend on few of the ansatz's symbols.

A model of a part has far fewer unknowns than one of the whole energy, and every point informs all
parts at once. So a wide, shallow ansatz trains in about as many points as a narrow one. Only the
circuit's structure decides the parts: no expectation value is worked out for that.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import cirq
import numpy as np

from dss_hw.backends._requests import SETTING, Purpose
from dss_hw.circuits._matching import match
from dss_hw.circuits._states import unitary_part
from dss_hw.circuits._symbols import Point, resolved, symbols_in
from dss_hw.devices._device import nameable
from dss_hw.mitigation._light_cones import Cones
from dss_hw.mitigation._method import CalibrationData, Method
from dss_hw.mitigation._methods import Fidelities, cal_circuits_of
from dss_hw.observables._operator import Operator
from dss_hw.outcomes._counts import Counts, Record
from dss_hw.outcomes._tally import Tally
from dss_hw.planning._plan_data import PlanData
from dss_hw.simulation._channels import channel_of
from dss_hw.training._ansatz import Ansatz
from dss_hw.training._gaussian_process import Samples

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


class Energies:
    """All points so far, in the surrogate's units. One pooled calibration corrects them all.

    Attributes:
        shot_variances: Of one shot of each setting, over the latest step.
    """

    def __init__(self, plan: PlanData, methods: Sequence[Method]) -> None:
        self._plan, self._methods = plan, methods
        (self._operator,), settings = plan.operators, len(plan.cliffords)
        self.size = float(np.linalg.norm(self._operator.coefficients))
        coefficients = plan.shared.coefficients(0) / self.size
        self._weights = plan.readings.hit_average(coefficients, np.ones(settings, int))
        self.shot_variances = plan.readings.per_circuit(self._weights**2)
        self._calibration: list[Record] = []
        self._points: list[Point] = []
        self._means: list[np.ndarray] = []
        self._variances: list[float] = []
        self._steps: list[int] = []

    def parts(self, ansatz: Ansatz) -> list[TermGroup]:
        qubits = nameable(self._plan.device, self._plan.qubits)
        cones = symbols_in_cones(ansatz, self._operator, qubits)
        return parts_of(cones, self._operator.coefficients)

    def add(self, step: int, points: Sequence[Point], records: Sequence[Record]) -> None:
        readings, settings = self._plan.readings, range(len(self._plan.cliffords))
        self._calibration += [record for record in records if not record.purpose.is_setting]
        each = []
        for number, point in enumerate(points):
            counts = self._counts(records, [Purpose(SETTING, k, 1, number) for k in settings])
            tally = Tally.of(counts, readings, self._weights)
            each.append(tally.variances() * counts.shots)
            self._points.append(point)
            self._means.append(tally.sums / counts.shots[readings.circuit])
            self._variances.append(float(tally.variances().sum()))
            self._steps.append(step)
        self.shot_variances = np.mean(each, axis=0)

    def samples(self, ansatz: Ansatz, parts: Sequence[TermGroup]) -> Samples:
        """The energies have a column for each part."""
        means = np.reshape(self._means, (-1, len(self._weights)))
        positions = ansatz.positions(self._points)
        (places,), string = self._plan.shared.places, self._plan.readings.string
        is_in_part = np.column_stack([np.isin(string, places[part.terms]) for part in parts])
        energies = means * (self._weights / self._factors()) @ is_in_part
        return Samples(positions, energies, np.array(self._variances), np.array(self._steps))

    def in_own_units(self, energy: float) -> float:
        return float(self._operator.constant + self.size * energy)

    def _factors(self) -> np.ndarray | float:
        if not self._calibration:
            return 1.0
        purposes = [circuit.purpose for circuit in cal_circuits_of(self._methods)]
        records = [dataclasses.replace(r, unit=i) for i, r in enumerate(self._calibration)]
        data = CalibrationData(purposes, self._counts(records, purposes))
        plan = self._plan
        return Fidelities(self._methods, data, plan.shared.strings, plan.readings).factor

    def _counts(self, records: Sequence[Record], purposes: Sequence[Purpose]) -> Counts:
        return Counts.of([records], purposes, words=-(-len(self._plan.qubits) // 64))
