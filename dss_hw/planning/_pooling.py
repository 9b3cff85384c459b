"""Planning for many observables at the cost of one.

Where strings do not fluctuate together, the variances of any number of sums add up to that of one,
whose squared coefficients are the sums of theirs.
"""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from dss_hw.planning._draft import Draft, Problem
from dss_hw.planning._estimator import SharedStrings
from dss_hw.planning._options import PlanOptions
from dss_hw.planning._readings import Readings

# With a reference, the search's time and memory grow with observables × strings.
MOST_WITH_REFERENCE = 32


def pooled_coefficients(shared: SharedStrings, importance: np.ndarray) -> np.ndarray:
    return np.sqrt(shared.matrix**2 @ importance**2)[None]


def pooled_draft(
    method: Callable[[Problem, PlanOptions], Draft],
    problem: Problem,
    options: PlanOptions,
    shared: SharedStrings,
) -> Draft:
    """Plan for the pooled sum, and restate its error and any precision for the worst observable."""
    count, precision = len(shared.places), options.precision
    pooled = dataclasses.replace(options, precision=precision and precision * math.sqrt(count))
    draft = method(problem, pooled)
    each = 1 / np.maximum(Readings.of(draft.cliffords, shared.strings).hits(draft.shots), 1)
    worst = (each @ shared.matrix**2).max() / (each @ problem.coefficients[0] ** 2)
    error = draft.predicted_error * math.sqrt(worst)
    draft = dataclasses.replace(draft, predicted_error=error, weights=None)
    if precision is None:
        return draft
    usual = draft.repetitions or 1
    wanted = math.ceil(usual * worst * count)
    problem.check_affordable(draft.shots.sum() * wanted / usual)
    growth = wanted / usual if draft.repetitions else worst * count
    return dataclasses.replace(
        draft,
        shots=np.ceil(draft.shots * growth - 1e-9).astype(np.int64),
        repetitions=draft.repetitions and wanted,
        predicted_error=draft.predicted_error / math.sqrt(growth),
    )
