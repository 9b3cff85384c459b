"""The fixed linear rule that turns a plan's outcomes into an observable's value."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from dss_hw._weights import scaled, summed
from dss_hw.observables._operator import Operator
from dss_hw.observables._strings import PauliStrings
from dss_hw.planning._readings import Readings


@dataclass(frozen=True, eq=False)
class SharedStrings:
    """Several observables written over one list of distinct strings.

    Attributes:
        places: For each observable, where its terms stand in `strings`.
        matrix: Their coefficients, (strings, observables).
    """

    strings: PauliStrings
    places: list[np.ndarray]
    matrix: scipy.sparse.csc_array

    @classmethod
    def of(cls, observables: Sequence[Operator]) -> "SharedStrings":
        strings, place = PauliStrings.joined([o.strings for o in observables]).distinct()
        starts = np.cumsum([0, *map(len, observables)])
        entries = np.concatenate([o.coefficients for o in observables]), place.copy(), starts
        matrix = scipy.sparse.csc_array(entries, (len(strings), len(observables)))
        return cls(strings, np.split(place, starts[1:-1]), matrix)

    def coefficients(self, observable: int) -> np.ndarray:
        return self.matrix[:, [observable]].toarray().ravel()


@dataclass(frozen=True, eq=False)
class Estimator:
    """The estimate is the constant plus Σ weight · (mean outcome) over all readings.

    Each measured string's weights sum to its coefficient and are fixed before any data arrive,
    so the estimate is unbiased whatever the state.

    Attributes:
        place: Where the observable's terms stand in `strings`.
    """

    observable: Operator
    strings: PauliStrings
    place: np.ndarray
    readings: Readings
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Estimators(Sequence[Estimator]):
    """Several that share their readings. `weights` is (readings, observables)."""

    observables: Sequence[Operator]
    strings: PauliStrings
    places: Sequence[np.ndarray]
    readings: Readings
    weights: scipy.sparse.csr_array

    def only(self, number: int) -> "Estimators":
        observables, places = [self.observables[number]], [self.places[number]]
        weights = self.weights[:, [number]]
        return Estimators(observables, self.strings, places, self.readings, weights)

    def preferring(self, circuits: np.ndarray, shots: np.ndarray) -> "Estimators":
        """Average each string that these circuits read over them alone, and the rest as usual."""
        is_preferred = circuits[self.readings.circuit]
        is_covered = self.readings.per_string(is_preferred) > 0
        readings = self.readings.only(is_preferred | ~is_covered[self.readings.string])
        totals = summed(self.readings.string, len(self.strings), self.weights)
        shares = readings.hit_average(np.ones(len(self.strings)), shots)
        weights = scaled(shares, totals[readings.string])
        return Estimators(self.observables, self.strings, self.places, readings, weights)

    def __len__(self) -> int:
        return len(self.observables)

    def __getitem__(self, number: int) -> Estimator:  # type: ignore[override]
        observable, place = self.observables[number], self.places[number]
        weights = self.weights[:, [number]].toarray().ravel()
        return Estimator(observable, self.strings, place, self.readings, weights)
