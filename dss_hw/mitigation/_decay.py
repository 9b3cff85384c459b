"""How fast each string decays with the noise scale factor: as expected, and as measured.

On an uneven chip every string has a rate γ of its own. A clear string shows its rate. A faint one's
is drawn toward a prediction, which starts from the calibration and learns from the clear strings.
"""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from dss_hw.circuits._stim import stim_text
from dss_hw.devices._preparation import Preparation
from dss_hw.mitigation._light_cones import light_cones
from dss_hw.observables._operator import Operator
from dss_hw.observables._strings import PauliStrings, unpack_bits
from dss_hw.planning._timing import typical_gate_error

_CLEAR = 4
_SAMPLED_STRINGS, _LEAST_RATE, _STEPS = 64, 1e-4, 12
# A string's paths decay at rates whose variance is taken to be up to this times γ².
_RATE_VARIANCE = 0.3
# Paths of opposite signs can cancel in a string's mean, but not in its slope, which they move by
# about this times γ. So a small mean says little about its rate, however clear it is.
_CANCELLING = 0.15
# How far rates stray from the calibration's, as shares of it: all together, those of one Pauli
# weight, those on one qubit, and one string's beyond all that.
_CHIP_DOUBT, _WEIGHT_DOUBT, _QUBIT_DOUBT, _STRING_DOUBT = 1.0, 0.3, 0.7, 0.4


@dataclass(frozen=True, eq=False)
class ExpectedDecay:
    """What the calibration says of a preparation at scale factor 1.

    Attributes:
        qubit_errors: How many errors each qubit's gates have, a coupler's counting half for each.
        is_clifford: Each string then takes one path, and decays as one exponential.
        spreading: A string meets about this many times the errors of its own qubits.
        typical: The rate of the observables' large terms.
    """

    qubit_errors: np.ndarray
    is_clifford: bool
    spreading: float = 1.0
    typical: float = 0.0

    @property
    def errors(self) -> float:
        return float(self.qubit_errors.sum())

    def curvature(self, scale_factors: Sequence[float]) -> float:
        """A straight fit is off by up to this times γ² of a string's value."""
        return (
            0.0 if self.is_clifford else _RATE_VARIANCE / 2 * scale_factors[0] * scale_factors[-1]
        )

    def rates(self, strings: PauliStrings) -> np.ndarray:
        return np.minimum(self.spreading * self.exposures(strings).sum(axis=1), self.errors)

    def exposures(self, strings: PauliStrings) -> scipy.sparse.csr_array:
        """Return (strings, qubits): the errors of the gates on each qubit of a string."""
        size = strings.num_qubits
        support = scipy.sparse.csr_array(unpack_bits(strings.x | strings.z, size))
        return support @ scipy.sparse.diags_array(2 * self.qubit_errors[:size])


@functools.lru_cache(maxsize=256)
def expected_decay(preparation: Preparation, operators: tuple[Operator, ...]) -> ExpectedDecay:
    layers = preparation.layers
    errors = layers.qubit_errors(typical_gate_error(preparation.device))
    position = {qubit: i for i, qubit in enumerate(layers.qubits)}
    is_clifford = stim_text(preparation.circuit, position) is not None
    alone = ExpectedDecay(errors, is_clifford)
    if not sum(map(len, operators)):
        return alone
    sizes = abs(np.concatenate([operator.coefficients for operator in operators]))
    largest = np.argsort(-sizes, kind="stable")[:_SAMPLED_STRINGS]
    strings = PauliStrings.joined([operator.strings for operator in operators])[largest]
    squares = sizes[largest] ** 2
    least_rates = alone.rates(strings)
    if not (least := squares @ least_rates):
        return alone
    # A string meets its own qubits' errors at least, and at most those of its whole light cone.
    cones = light_cones(preparation.circuit, layers.qubits, strings)
    most = squares @ np.maximum(cones @ errors, least_rates)
    spreading = float(np.sqrt(most / least))
    typical = spreading * least / squares.sum()
    return dataclasses.replace(alone, spreading=spreading, typical=typical)


def measured_rates(
    scale_factors: Sequence[float],
    values: np.ndarray,
    errors: np.ndarray,
    strings: PauliStrings,
    expected: ExpectedDecay,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each string's rate and its standard error, from (scale factors, strings) values."""
    steps = np.array(scale_factors)[:, None] - scale_factors[0]
    precision = np.divide(1, errors**2, np.zeros(errors.shape), where=errors > 0)
    cancelling = 0.0 if expected.is_clifford else _CANCELLING
    fitted = functools.partial(_fitted, steps, values, precision, cancelling)
    stated = np.maximum(expected.rates(strings), _LEAST_RATE)
    seen, information = fitted(stated, np.ones(len(stated)))
    is_clear = (abs(values[0]) > _CLEAR * errors[0]) & (strings.weights() > 0)
    clear_information = is_clear * information * stated**2
    predicted = stated * _ratios(seen / stated, clear_information, strings, expected)
    # Even where the calibration expects no decay, there may be as much as elsewhere.
    floor = np.mean(predicted[is_clear]) / 4 if is_clear.any() else 0
    doubt = _STRING_DOUBT * (predicted + floor) + _LEAST_RATE
    rates, information = fitted(predicted, doubt)
    return rates, (information + doubt**-2) ** -0.5


def _fitted(
    steps: np.ndarray,
    values: np.ndarray,
    precision: np.ndarray,
    cancelling: float,
    guess: np.ndarray,
    doubt: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Fit an exponential to each string, and return its rate with the information in the data.

    The prior is Student's, so that a clear string can be far from its guess.
    """
    reach, rates = 1 / steps[1, 0], guess
    for _ in range(_STEPS):
        shape = np.exp(-np.minimum(rates, 8 * reach) * steps)
        norm = (precision * shape**2).sum(axis=0) + 1e-300
        start = (precision * shape * values).sum(axis=0) / norm
        slope = start * shape * ((precision * shape**2 * steps).sum(axis=0) / norm - steps)
        information = (precision * slope**2).sum(axis=0)
        blur = cancelling * guess * np.exp(-guess) / (abs(start) + 1e-9)
        kept = 1 / (1 + information * blur**2)
        information *= kept
        pull = 5 / (4 * doubt**2 + (rates - guess) ** 2)
        score = kept * (precision * slope * values).sum(axis=0) - pull * (rates - guess)
        rates = np.maximum(rates + (score / (information + pull)).clip(-reach, reach), 0)
    return rates, information


def _ratios(
    seen: np.ndarray, information: np.ndarray, strings: PauliStrings, expected: ExpectedDecay
) -> np.ndarray:
    """Predict each rate over the calibration's, by a ridge regression on the ratios seen."""
    exposures, count = expected.exposures(strings), len(strings)
    shares = scipy.sparse.diags_array(1 / (exposures.sum(axis=1) + 1e-300)) @ exposures
    by_weight = scipy.sparse.csr_array((np.ones(count), (np.arange(count), strings.weights())))
    blocks = [np.full((count, 1), _CHIP_DOUBT), _WEIGHT_DOUBT * by_weight, _QUBIT_DOUBT * shares]
    features = scipy.sparse.hstack(blocks, "csr")
    trust = information / (1 + information * (_STRING_DOUBT * np.maximum(seen, 1)) ** 2)
    weighted = features.T @ scipy.sparse.diags_array(trust)
    system = (weighted @ features).toarray() + np.eye(features.shape[1])
    return np.maximum(1 + features @ np.linalg.solve(system, weighted @ (seen - 1)), 0)
