"""From the outcomes of a step to an energy for each of its points."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from dss_hw.backends._requests import SETTING, Purpose
from dss_hw.circuits._symbols import Point
from dss_hw.devices._device import nameable
from dss_hw.mitigation._method import CalibrationData, Method
from dss_hw.mitigation._methods import Fidelities, cal_circuits_of
from dss_hw.outcomes._counts import Counts, Record
from dss_hw.outcomes._tally import Tally
from dss_hw.planning._plan_data import PlanData
from dss_hw.training._ansatz import Ansatz
from dss_hw.training._gaussian_process import Samples
from dss_hw.training._parts import TermGroup, parts_of, symbols_in_cones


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
