"""The V-score of Wu et al., Science 386, 296, and the filling that it needs for fermions."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from dss_hw.analysis._expectations import Expectations
from dss_hw.analysis._mean import MeanEstimate
from dss_hw.analysis._options import AnalysisOptions
from dss_hw.analysis._variance import VarianceEstimate
from dss_hw.models._fermions import Fermions

# Closer to E∞ than so many standard errors, the division has no meaningful error.
_LEAST_DISTANCE = 3


class Filling(NamedTuple):
    """A Hamiltonian of fermions, and the particle numbers nearest to the measured ones."""

    fermions: Fermions
    up: int
    down: int


@dataclass(frozen=True)
class VScore:
    """N var[H] / (⟨H⟩ − E∞)², which compares states across sizes and models. Lower is better.

    Attributes:
        value, stderr: None if the energy cannot be told from E∞.
        count, counted: N, and whether it counts "fermions" or "spins".
        infinite_temperature_energy: E∞, the mean energy of all states, or of all with that filling.
    """

    value: float | None
    stderr: float | None
    count: int
    counted: str
    infinite_temperature_energy: float


def measured_filling(energy: MeanEstimate, options: AnalysisOptions) -> Filling | None:
    """Return None unless H describes fermions, and the run has read every qubit's occupation."""
    if (fermions := Fermions.recognized(energy.operator)) is None:
        return None
    data, particles = energy.expectations.data, []
    for number in fermions.numbers:
        on_same_qubits = energy.operator.with_terms(number.strings, number.coefficients)
        found = MeanEstimate(Expectations(data, [on_same_qubits], options))
        if found.unmeasured:
            return None
        particles.append(min(max(round(found.value + number.constant), 0), fermions.sites))
    return Filling(fermions, *particles)


def v_score_of(energy: MeanEstimate, variance: VarianceEstimate, filling: Filling | None) -> VScore:
    count, counted, zero = energy.operator.num_qubits, "spins", energy.operator.constant
    if filling:
        count, counted = filling.up + filling.down, "fermions"
        zero = filling.fermions.mean_energy(filling.up, filling.down)
    distance, expectations = energy.value - zero, energy.expectations
    if abs(distance) <= _LEAST_DISTANCE * energy.stderr + 1e-12 * abs(zero):
        return VScore(None, None, count, counted, zero)
    # Both come from the same shots, so their errors are carried through together.
    slopes = variance.slopes - 2 * variance.value / distance * expectations.estimators[0].weights
    second_order = variance.stderr**2 - expectations.weighted_sum(variance.slopes).variance
    error = math.sqrt(expectations.weighted_sum(slopes).variance + max(second_order, 0))
    factor = count / distance**2
    return VScore(factor * variance.value, factor * error, count, counted, zero)
