"""What a mitigation method is: the circuits that it needs, and the correction that they give.

Twirling turns the measurement's errors into a plain factor on each reading. Each method measures
its part of that factor, from parities of the bits that calibration circuits return.
"""

import abc
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from dss_hw._weights import Weights
from dss_hw.backends._requests import Purpose
from dss_hw.observables._strings import PauliStrings, distinct_rows
from dss_hw.outcomes._counts import Counts
from dss_hw.outcomes._tally import outcome_sums
from dss_hw.planning._measurement_clifford import MeasurementClifford
from dss_hw.planning._plan_data import PlanData
from dss_hw.planning._readings import Readings

# Dividing by a factor that is not clearly above zero would give any number at all.
_LEAST_FACTOR, LEAST_SIGNIFICANCE = 0.02, 4


@dataclass(frozen=True)
class CalibrationCircuit:
    """A calibration circuit, which reads all zeros on a perfect device.

    Attributes:
        draw: Returns the circuit for one random twirl. The twirl itself is added later.
    """

    purpose: Purpose
    draw: Callable[[np.random.Generator], MeasurementClifford]


@dataclass(frozen=True, eq=False)
class Parities:
    """Mean parities of some calibration circuits' bits under masks, kept above a small floor."""

    circuit: np.ndarray
    mask: np.ndarray
    mean: np.ndarray
    relative_variance: np.ndarray

    @property
    def is_lost(self) -> np.ndarray:
        is_unclear = np.sqrt(self.relative_variance) * LEAST_SIGNIFICANCE > 1
        return is_unclear | (self.mean <= _LEAST_FACTOR)


@dataclass(frozen=True, eq=False)
class CalibrationData:
    """The outcomes of all calibration circuits: circuit k of `counts` is `purposes[k]`."""

    purposes: Sequence[Purpose]
    counts: Counts

    @classmethod
    def perfect(cls, purposes: Sequence[Purpose], words: int) -> "CalibrationData":
        """Return what a device with no errors would give."""
        size = len(purposes)
        zeros, each = np.zeros((size, words), np.uint64), np.arange(size)
        counts = Counts(np.arange(size + 1), zeros, np.ones(size, int), each, 0 * each, each)
        return cls(purposes, counts)

    def parities(self, purposes: Purpose | Sequence[Purpose], masks: np.ndarray) -> Parities:
        """Measure each mask in one calibration circuit, or each in its own."""
        number = {purpose: k for k, purpose in enumerate(self.purposes)}
        if isinstance(purposes, Purpose):
            circuit = np.full(len(masks), number[purposes])
        else:
            circuit = np.array([number[purpose] for purpose in purposes], int)
        readings, place = self.readings_of(circuit, masks)
        shots = np.maximum(self.counts.shots[circuit], 1)
        means = outcome_sums(self.counts, readings)[place] / shots
        floored = np.maximum(means, _LEAST_FACTOR)
        return Parities(circuit, masks, floored, (1 - means**2) / shots / floored**2)

    def readings_of(self, circuit: np.ndarray, masks: np.ndarray) -> tuple[Readings, np.ndarray]:
        """Return the distinct parities as readings, and each one's place among them."""
        first, place = distinct_rows(np.column_stack([circuit.astype(np.uint64), masks]))
        order = np.argsort(circuit[first], kind="stable")
        starts = np.searchsorted(circuit[first][order], np.arange(len(self.purposes) + 1))
        size = len(first)
        signs = np.ones(size, np.int8)
        readings = Readings(starts, np.arange(size), signs, masks[first[order]], size)
        return readings, np.argsort(order)[place]


# For a sum of corrected readings, given what each contributes: by how much the sum falls with the
# logarithm of each parity's mean. It must also take a matrix of several sums.
Slopes = Callable[[Weights], Sequence[tuple[Parities, Weights]]]


@dataclass(frozen=True, eq=False)
class Correction:
    """What one method measured of the errors on a plan's readings.

    Attributes:
        factor: For each reading, its expected outcome over that of a perfect measurement.
        relative_variance: Of each factor.
        lost: The readings that the method cannot correct.
        slack: What cannot be measured, a column for each unknown between −1 and 1: the logarithm of
            a reading's true factor differs from ours by its row times the unknowns.
    """

    factor: np.ndarray
    relative_variance: np.ndarray
    lost: np.ndarray
    slopes: Slopes
    slack: scipy.sparse.csr_array | None = None


class Method(abc.ABC):
    """A way to measure one kind of error with calibration circuits, and divide it out.

    Attributes:
        name: Under which runs record it. A method whose circuits change needs a new one.
        corrects: The errors, as a result names them.
    """

    name: str
    corrects: str

    def __init__(self, plan: PlanData) -> None:
        self.plan = plan

    @abc.abstractmethod
    def cal_circuits(self) -> list[CalibrationCircuit]:
        """Return the circuits that the plan needs. With none, the method is left out."""

    @abc.abstractmethod
    def correction(
        self, data: CalibrationData, strings: PauliStrings, readings: Readings
    ) -> Correction:
        """Return the factors on the plan's `readings` of `strings`."""
