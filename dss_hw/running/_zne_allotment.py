"""Sharing a budget among the noise scale factors and the points too, for an extrapolated run."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dss_hw._errors import InputError
from dss_hw.backends._requests import SETTING, Purpose
from dss_hw.mitigation._control import Control
from dss_hw.mitigation._decay import ExpectedDecay
from dss_hw.mitigation._zne import UNIT_CIRCUITS, Split
from dss_hw.planning._circuits import moment_count
from dss_hw.planning._measurement_clifford import MeasurementClifford
from dss_hw.planning._timing import LEAST_REPETITIONS, LEAST_UNITS, MOST_UNITS, Timing
from dss_hw.running._allotment import Allotment, Allotter, Circuits, Task, apportioned
from dss_hw.running._schedule import Order

# So many units of each scale factor go to settings that have one already, to show that scatter.
_SPARE_UNITS = 4
# In a sum of connected correlators, a qubit's readout error moves all its terms the same way.
_CONNECTED_CALIBRATION = 0.08
# Where many points share the time, so many units of each would leave none for shots.
_LEAST_UNITS_IN_SWEEP = 4
# The controls' units, beside the settings'. Each of their circuits needs two to show its scatter.
_CONTROL_SHARE, _LEAST_CONTROL_UNITS = 0.1, 2
# Their fit is mostly a line, and the middle scale factor only checks it.
_CONTROL_SPLITS = {2: (0.65, 0.35), 3: (0.55, 0.2, 0.25)}
# They are left out if loading would take more than this share of a budget, and leave too few shots.
_MOST_LOADING = 0.8


class Folding(NamedTuple):
    """One point's circuits: their length by scale factor, and their expected decay."""

    moments: dict[float, int]
    decay: ExpectedDecay


class ZNEAllotter(Allotter):
    """Arrays of units and shots are (scale factors, settings), and there is one for each point."""

    def __init__(
        self, task: Task, timing: Timing, points: Sequence[Folding], controls: Sequence[Control]
    ) -> None:
        self._controls = list(dict.fromkeys(controls))
        self._zne_timing, self._points = timing, points
        super().__init__(task)

    def for_shots(self, shots: int, earlier: np.ndarray, *, batched: bool) -> Allotment:
        # As for any budget of shots, twirls are worth more here than the time that they take.
        wanted = max(shots / (UNIT_CIRCUITS * self._ideal / 2), math.sqrt(shots) / 20)
        units = [self._units(wanted * split.shares, earlier) for split in self._splits]
        circuits = UNIT_CIRCUITS * max(int(of_point.sum()) for of_point in units)
        if not (repetitions := shots // circuits):
            raise InputError(
                f"To extrapolate, every measurement setting runs under {UNIT_CIRCUITS} Pauli "
                f"twirls at each noise scale factor. Ask for {int(earlier.sum()) + circuits:,} "
                "shots or more."
            )
        each = [UNIT_CIRCUITS * repetitions * of_point for of_point in units]
        for of_point in each:
            of_point.flat[of_point.argmax()] += shots - of_point.sum()
        return self._by_scale_factor(each, repetitions, self._controls)

    def _circuits_for(self, seconds: float, earlier: np.ndarray) -> Circuits:
        """A point gets time by the error that it buys, so deeper circuits get more."""
        pairs = list(zip(self._splits, self._circuit_seconds, strict=True))
        costs = UNIT_CIRCUITS * np.array([split.shares @ times for split, times in pairs])
        demands = np.array([split.amplification for split in self._splits]) / np.sqrt(costs)
        calibration = self._timing.calibration_growth * self._shares.sum() / self._timing.points
        wanted = demands * seconds / (demands @ costs) / (1 + calibration)
        if self._controls:
            wanted /= 1 + _CONTROL_SHARE
        circuits = [
            UNIT_CIRCUITS * self._units(units * split.shares, earlier)
            for units, split in zip(wanted, self._splits, strict=True)
        ]
        most = max(int(units.sum()) for units in circuits)

        def at(repetitions: int, controls: Sequence[Control] = self._controls) -> Allotment:
            return self._by_scale_factor([repetitions * n for n in circuits], repetitions, controls)

        # Deep circuits spend most of any budget on loading, since their twirls scatter most.
        is_as_wanted = at(max(self._ideal // 2, LEAST_REPETITIONS)).seconds <= seconds
        is_affordable = is_as_wanted or at(LEAST_REPETITIONS).seconds <= _MOST_LOADING * seconds
        return most, at if is_affordable else functools.partial(at, controls=())

    def amplification(self, point: int) -> float:
        return self._splits[point].amplification

    def _units(self, wanted: np.ndarray, earlier: np.ndarray) -> np.ndarray:
        """In a first round, no setting goes without a unit at any scale factor."""
        plan, least = self._plan, int(not earlier.any())
        fewest = max(least * len(plan.shots) + _SPARE_UNITS, LEAST_UNITS)
        if self._timing.points > 1:
            fewest = max(least * len(plan.shots) + _SPARE_UNITS // 2, _LEAST_UNITS_IN_SWEEP)
        owed = plan.shots if least else self._owed(int(earlier.sum()), earlier)
        rows = []
        for units in wanted * (MOST_UNITS / max(wanted.sum(), MOST_UNITS)):
            count = max(round(units), fewest)
            rest = np.maximum(owed * (count / owed.sum()) - least, 1e-9)
            rows.append(least + apportioned(count - least * len(owed), rest))
        return np.array(rows)

    def _by_scale_factor(
        self, shots: Sequence[np.ndarray], repetitions: int, controls: Sequence[Control]
    ) -> Allotment:
        orders = {
            Purpose(SETTING, k, scale_factor, point): Order(n, repetitions, UNIT_CIRCUITS)
            for point, folding in enumerate(self._points)
            for scale_factor, row in zip(folding.moments, shots[point].tolist(), strict=True)
            for k, n in enumerate(row)
        }
        unit = UNIT_CIRCUITS * repetitions
        units = _CONTROL_SHARE * sum(order.shots for order in orders.values()) / unit
        for control in controls:
            for purpose, count in self._control_units(control, units / len(controls)):
                orders[purpose] = Order(count * unit, repetitions, UNIT_CIRCUITS)
        return self._with_calibration(orders, repetitions)

    def _control_units(self, control: Control, units: float) -> Iterator[tuple[Purpose, int]]:
        """Few units go to one circuit alone."""
        shares = _CONTROL_SPLITS[len(control.scale_factors)]
        circuits = 2 if units > 1.5 * _LEAST_CONTROL_UNITS * len(shares) else 1
        for scale_factor, share in zip(control.scale_factors, shares, strict=True):
            for purpose in control.purposes(scale_factor)[:circuits]:
                yield purpose, max(round(units * share / circuits), _LEAST_CONTROL_UNITS)

    def _moments(self) -> dict[Purpose, int]:
        plan, moments = self._plan, super()._moments()
        readout = moment_count(MeasurementClifford.identity(len(plan.qubits)), plan.device)
        for control in self._controls:
            for scale_factor, start in self._points[control.point].moments.items():
                moments |= dict.fromkeys(control.purposes(scale_factor), start + readout)
        return moments

    def _preparation_moments(self, point: int) -> dict[float, int]:
        return self._points[point].moments

    @functools.cached_property
    def _ideal(self) -> int:
        return self._zne_timing.ideal_repetitions(self._shape)

    @functools.cached_property
    def _circuit_seconds(self) -> list[np.ndarray]:
        """For each point, by scale factor."""
        clock, last = self._timing.clock, 2 * self._plan.depth + 2

        def seconds(moments: int) -> float:
            return clock.circuit(moments + last) + self._ideal * clock.shot(moments + last)

        return [np.array(list(map(seconds, point.moments.values()))) for point in self._points]

    @functools.cached_property
    def _splits(self) -> list[Split]:
        pairs = zip(self._points, self._circuit_seconds, strict=True)
        return [Split.of(self._plan, tuple(p.moments), p.decay, costs) for p, costs in pairs]

    @functools.cached_property
    def _shares(self) -> np.ndarray:
        """One calibration serves all scale factors, and the fit does not amplify its errors."""
        shares = super()._shares / np.mean([split.amplification for split in self._splits])
        least = 0 if self._plan.pairs is None else _CONNECTED_CALIBRATION
        return shares * max(1, least / shares.sum())
