"""The trade between circuits and shots. docs/method.md gives the reasoning.

A batch repeats all of its circuits equally often, and twirled circuits come in pairs. So a plan is
a number of *units*, each a pair of circuits, and one number of repetitions.
"""

import math
import statistics
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dss_hw.devices._costs import Clock, Rates
from dss_hw.devices._device import Device, clock_of, traits_of
from dss_hw.planning._measurement_clifford import (
    MeasurementClifford,
    matchings_by_kind,
    most_layers,
)
from dss_hw.planning._options import PlanOptions

# Fewer units would show the scatter between twirls too poorly for an error bar.
LEAST_UNITS, MOST_UNITS = 8, 10_000
LEAST_REPETITIONS = 32
# A budget in seconds must pay for so many settings, if the observable needs them.
_LEAST_SETTINGS = 16
# Under a budget of shots, 1% more time must buy this many percent of the variance.
_TIME_PRICE = 1 / 3
# About so many units of calibration go with one of data, and add as much to its variance.
_CALIBRATION = 0.25
# The share of a gate's error that is taken to be coherent, and what is assumed with no calibration.
_COHERENT_SHARE, _USUAL_ERROR = 0.02, 0.005
# Twirls differ a little even with no gates, by decay and by readout's errors at second order.
_LEAST_SCATTER = 3e-5
# However fast a device loads circuits, building and analyzing one takes us a tenth of this.
_LEAST_CIRCUIT_SECONDS = 0.03


def is_timed(device: Device) -> bool:
    """Whether plans for this device spare its time, and not only its shots."""
    return device.calibration is not None or traits_of(device).rates != Rates()


def typical_gate_error(device: Device) -> float:
    errors = list(device.calibration.coupler_error.values()) if device.calibration else []
    return statistics.median(errors or [0]) or _USUAL_ERROR


@dataclass(frozen=True)
class Shape:
    """What a design's circuits cost beyond their number: layers of gates, and calibrations."""

    layers: int
    cal_circuits: int

    @classmethod
    def of(cls, cliffords: Iterable[MeasurementClifford]) -> "Shape":
        cliffords = list(cliffords)
        return cls(most_layers(cliffords), 1 + 2 * len(matchings_by_kind(cliffords)))


@dataclass(frozen=True)
class Deal:
    """Repetitions that meet the budget, and a cost by which to compare designs.

    They are counted as if a unit were always one pair of circuits.
    """

    repetitions: int
    cost: float


@dataclass(frozen=True)
class Timing:
    """What a device's circuits and shots cost in time, and how much its twirls scatter.

    Attributes:
        moments: Of the preparation.
        gate_error: Of a typical two-qubit gate.
        seconds: The budget, if it is one of time.
        unit_circuits: More than a pair where the preparation is twirled and folded.
        scatter: What a twirled preparation adds to the variance between twirls.
        points: Of a sweep. Each runs the whole plan, and `seconds` is for them all.
    """

    clock: Clock
    moments: int
    gate_error: float
    seconds: float | None = None
    unit_circuits: int = 2
    scatter: float = 0.0
    points: int = 1

    @classmethod
    def on(cls, device: Device, width: int, moments: int, seconds: float | None = None) -> "Timing":
        return cls(clock_of(device, width), moments, typical_gate_error(device), seconds)

    @property
    def calibration_growth(self) -> float:
        """How many times one point's calibration serves a sweep best, as all points share it."""
        return math.sqrt(self.points)

    def ideal_repetitions(self, shape: Shape) -> int:
        """Balance the cost of one more twirl against the scatter between twirls."""
        circuit, shot = self._rates(shape)
        return max(round(math.sqrt(circuit / shot / self._scatter(shape))), LEAST_REPETITIONS)

    def first_units(self, options: PlanOptions, settings: int, shape: Shape, need: float) -> int:
        """Choose the units before any search, where `settings` would just hit every string.

        Args:
            need: A guess of the variance times the shots.
        """
        least = max(LEAST_UNITS, min(settings, _LEAST_SETTINGS))
        # The smallest settings get a whole unit, and waste most of it.
        deals = {
            units: self.deal(options, units, shape, need / max(units - 0.6 * settings, 1), 0)
            for units in ladder(max(least, settings + 1))
        }
        best = min(deals, key=lambda units: deals[units].cost)
        if self.seconds is None:
            return best
        circuit, _ = self._rates(shape)
        affordable = 0.7 * (self.seconds - self.clock.job) / circuit
        each = self.unit_circuits * self.points
        calibration = 0.15 * self.calibration_growth * affordable / each
        affordable -= 2 * max(shape.cal_circuits, calibration)
        return max(least, min(best, int(affordable / each)))

    def deal(
        self, options: PlanOptions, units: int, shape: Shape, variance: float, bias: float
    ) -> Deal:
        """Fit the budget to a design that has this `variance` at one shot a unit."""
        circuit, shot = self._rates(shape)
        each, scatter = self.unit_circuits, self._scatter(shape)
        calibration = max(shape.cal_circuits, _CALIBRATION * self.calibration_growth * units)
        circuits = each * units * self.points + 2 * calibration
        if self.seconds is not None:
            wanted = ((self.seconds - self.clock.job) / circuits - circuit) / shot
        elif options.shots is not None:
            wanted = options.shots // (each * units)
        else:
            assert options.precision is not None
            room = each * (options.precision**2 - bias) / (1 + _CALIBRATION) / (variance or 1e-300)
            wanted = math.ceil(1 / (room - scatter)) if room > scatter else 0
        if wanted < (1 if self.seconds is None else LEAST_REPETITIONS):
            most = max((options.shots or 10**9) // (2 * units), 1)
            return Deal(min(LEAST_REPETITIONS, most), math.inf)
        squared_error = variance * (1 / wanted + scatter) / each + bias
        seconds = self.clock.job + circuits * (circuit + wanted * shot)
        per_pair = int(wanted) * each // 2
        if options.precision is not None:
            return Deal(per_pair, seconds)
        # Each calibration takes a whole unit, which must not outweigh a budget of shots.
        data = each * units * self.points
        crowding = max(1, 4 * shape.cal_circuits / data) if self.seconds is None else 1
        return Deal(per_pair, squared_error * crowding * seconds**_TIME_PRICE)

    def _rates(self, shape: Shape) -> tuple[float, float]:
        moments = self.moments + 2 * shape.layers + 2
        return max(self.clock.circuit(moments), _LEAST_CIRCUIT_SECONDS), self.clock.shot(moments)

    def _scatter(self, shape: Shape) -> float:
        """Return the variance between twirls, over that of one shot."""
        return _LEAST_SCATTER + self.scatter + _COHERENT_SHARE * self.gate_error * shape.layers


def ladder(least: int) -> list[int]:
    """Return numbers of units to try, about a tenth apart."""
    most = max(least, MOST_UNITS)
    steps = 1 + math.ceil(10 * math.log(most / least))
    return np.unique(np.geomspace(least, most, steps).round().astype(int)).tolist()
