"""The fixed linear rule that turns a plan's outcomes into an observable's value."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dss_hw.observables._operator import Operator
from dss_hw.observables._strings import PauliStrings
from dss_hw.planning._readings import Readings


@dataclass(frozen=True, eq=False)
class SharedStrings:
    """Several observables written over one list of distinct strings.

    Attributes:
        places: For each observable, where its terms stand in `strings`.
        coefficients: (observables, strings), zero where an observable lacks a string.
    """

    strings: PauliStrings
    places: list[np.ndarray]
    coefficients: np.ndarray

    @classmethod
    def of(cls, observables: Sequence[Operator]) -> "SharedStrings":
        strings, place = PauliStrings.joined([o.strings for o in observables]).distinct()
        places = np.split(place, np.cumsum([len(o) for o in observables])[:-1])
        coefficients = np.zeros((len(observables), len(strings)))
        for row, where, observable in zip(coefficients, places, observables, strict=True):
            row[where] = observable.coefficients
        return cls(strings, places, coefficients)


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
