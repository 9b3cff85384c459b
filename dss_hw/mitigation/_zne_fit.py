"""ZNE of a run's readings: `Decays` gives the weights, and a control tests and corrects them."""

import copy
import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse
import scipy.special

from dss_hw._weights import Weights, norms, scaled, summed
from dss_hw.devices._layers import Layers
from dss_hw.mitigation._control_fit import ControlData
from dss_hw.mitigation._covariance import Products
from dss_hw.mitigation._fit import Fit, variances_of
from dss_hw.mitigation._measured import Measured
from dss_hw.mitigation._miss import NO_NOISE, Miss
from dss_hw.mitigation._paths import main_paths
from dss_hw.mitigation._string_decays import DOUBT_OF_BEND, SIGNIFICANCE, Decays, trust_in_curve
from dss_hw.mitigation._weighted_sum import WeightedSum
from dss_hw.observables._strings import PauliStrings, unpack_bits
from dss_hw.outcomes._tally import Scatter

# The signal counts as lost once what may hide in the noise is this share of all that there can be.
MOST_HIDDEN = 0.1
# A string on unknown paths may have gained all its weight, or lost twice as much.
_UNKNOWN_GROWTH = 1.5

SIGNAL_LOST = "The noise leaves too little signal in the folded circuits to extrapolate"
NO_FIT = "No decay describes the values at the different noise scale factors"
CONTROL_FAILED = (
    "The control circuit shows that folding does not amplify this device's noise in proportion"
)
NO_DECAY = (
    "The calibration predicts a decay with the noise scale factor and none shows, so nothing was "
    "corrected"
)


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that a fit at one point rests on.

    Attributes:
        layers: Of the user's circuit.
        control: None if the run has none.
    """

    measured: Sequence[Measured]
    decays: Decays
    layers: Layers
    control: ControlData | None
    is_ideal: bool

    def miss(self, trust: float) -> Miss:
        if self.control:
            return self.control.miss(trust)
        return NO_NOISE if self.is_ideal else Miss()

    @functools.cached_property
    def growth(self) -> tuple[np.ndarray, float]:
        """Return the known part of each string's growth, and the rest for each unit of weight.

        The known share is one for all strings, so that a product grows as its factors together do.
        """
        paths, decays = main_paths(self.layers, self.decays.strings), self.decays
        signal = (decays.values[0] ** 2 - decays.errors[0] ** 2).clip(0)
        signal *= decays.strings.weights() > 0
        known = min(float(signal @ paths.shares / (signal.sum() or 1)) ** 2, 1)
        return known * paths.growth, _UNKNOWN_GROWTH * math.sqrt(1 - known)


class DecayFit(Fit):
    """The means at zero noise for one trust t in the curve, with the doubts in that model.

    With the offset x and the miss m for each weight that a control corrects, a reading's mean is
    v(x) · exp(−m · growth).

    Attributes:
        shifts: For each reading, how far the fit moves it.
        is_scattered: For each sum: it bends beyond its measured noise, but twirls can explain that.
    """

    def __init__(self, evidence: Evidence, trust: float = 1, *, is_connected: bool = False) -> None:
        self._evidence, self._is_connected = evidence, is_connected
        self._decays = decays = evidence.decays
        self._trust = trust = trust if len(decays.scale_factors) > 2 else 0.0
        self._string, self.miss = evidence.measured[0].readings.string, evidence.miss(trust)
        weights = decays.weights(self.miss.offset.corrected, trust)
        if per_weight := self.miss.per_weight.corrected:
            weights *= np.exp(-per_weight * evidence.growth[0])
        super().__init__(evidence.measured, weights[:, self._string])
        self._means = np.array([at_scale.means for at_scale in self._measured])
        self._bending = (decays.weights(0, 1) - decays.weights(0, 0))[:, self._string]
        self._bends = (self._bending * self._means).sum(axis=0)
        self.shifts, self._support = self.means - self._means[0], _support(decays.strings)
        self.on_dead_qubits = (self._support * self.miss.dead).sum(axis=1) > 0
        self.hidden = np.maximum(decays.hidden(trust), self.on_dead_qubits)
        self.is_scattered = np.zeros(1, bool)

    @functools.cached_property
    def lacks_decay(self) -> bool:
        """A control's decay is better known than that of the user's strings."""
        if self._evidence.layers.device.calibration is None:
            return False
        return self._decays.is_missing if self.miss.lacks_decay is None else self.miss.lacks_decay

    def judged_on(self, weights: Weights, *, is_connected: bool = False) -> "DecayFit":
        """Decide how far to trust the curve, and find any faults, for these sums."""
        coefficients = self._per_string(weights)
        bend, allowed = self._bends @ weights, self._allowed_bend(weights, is_connected)
        noise, size = variances_of(self._measured, self._bending, weights), norms(coefficients)
        trust = trust_in_curve(allowed, bend, noise, size)
        fit = DecayFit(self._evidence, trust, is_connected=is_connected)

        is_lost = norms(scaled(fit.hidden, coefficients)) > MOST_HIDDEN * size
        is_unphysical = abs(fit.means) > 1.1 + 2 * SIGNIFICANCE * fit.worst_errors
        excess = abs(bend) - (2 * allowed + 0.1 * abs(fit.shifts @ weights) + 1e-9)
        is_bent = is_unfit = excess > SIGNIFICANCE * noise**0.5
        if is_bent.any():
            # The noise is itself measured, often on two units, which may agree by chance.
            by_twirl = [at_scale.twirl_by_twirl for at_scale in self._measured]
            most_noise = np.maximum(noise, variances_of(by_twirl, self._bending, weights))
            is_unfit = excess > SIGNIFICANCE * most_noise**0.5
        is_unfit = is_unfit | ((1.0 * is_unphysical * ~self.lost) @ abs(weights) > 0)
        fit.is_scattered = np.ravel(is_bent & ~is_unfit & ~is_lost)
        otherwise = CONTROL_FAILED if fit.miss.has_failed else ""
        faults = np.select([is_lost, is_unfit], [SIGNAL_LOST, NO_FIT], otherwise)
        fit.faults = faults.ravel().tolist()
        return fit

    def about(self, number: int) -> "DecayFit":
        fit = copy.copy(self)
        fit.faults, fit.is_scattered = [self.faults[number]], self.is_scattered[[number]]
        return fit

    def means_at(self, scale_factor: float) -> np.ndarray:
        weights = self._decays.weights(scale_factor, self._trust)[:, self._string]
        return (weights * self._means).sum(axis=0)

    def weighted_sum(self, weights: np.ndarray) -> WeightedSum:
        total = super().weighted_sum(weights)
        if any(self.faults):
            reach = abs(self._per_string(weights)).sum()
            total = dataclasses.replace(total, most_bias=abs(total.value) + reach)
        column, one = scipy.sparse.csr_array(weights[:, None]), Products(1, full=False)
        (unsure,), (doubt,) = self._control_noise(column, one), self._doubts(column, one)
        scatter = total.mitigation + Scatter(float(unsure))
        model_variance = total.model_variance + float(doubt)
        return dataclasses.replace(total, mitigation=scatter, model_variance=model_variance)

    def products(self, weights: Weights, wanted: Products) -> np.ndarray:
        doubts = self._control_noise(weights, wanted) + self._doubts(weights, wanted)
        return super().products(weights, wanted) + doubts

    @property
    def model_errors(self) -> np.ndarray:
        """For each reading alone, where no other string's error cancels its own."""
        decays, miss, string = self._decays, self.miss, self._string
        strays = np.sqrt((self._support * miss.by_qubit**2).sum(axis=1))
        doubts = [
            decays.doubts(self._trust)[string],
            self.hidden[string],
            math.hypot(miss.offset.unsure, miss.offset.doubt) * self._slopes,
            strays[string] * self.means,
            self._uncorrected,
            self._bends * self.is_scattered.any(),
        ]
        if miss.per_weight.usual:
            (growth, unknown), weight = self._evidence.growth, decays.strings.weights()
            per_weight = miss.per_weight
            known = math.hypot(per_weight.unsure, per_weight.doubt) * growth
            rest = math.hypot(per_weight.unsure, per_weight.corrected) * unknown * weight
            doubts.append(np.hypot(known, rest)[string] * self.means)
        errors = np.linalg.norm(doubts, axis=0)
        return errors + 0.5 if any(self.faults) else errors

    def _control_noise(self, weights: Weights, wanted: Products) -> np.ndarray:
        """Return the variance from what the control leaves unsure, which more shots lower."""
        unsure = self.miss.per_weight.unsure
        by_offset = self.miss.offset.unsure * (self._slopes @ weights)
        moves = [by_offset, *self._by_growth(weights, unsure, unsure)]
        return wanted.of(np.array(moves))

    def _doubts(self, weights: Weights, wanted: Products) -> np.ndarray:
        """Return the model's variance. docs/method.md lists its parts."""
        miss, coefficients, shift = self.miss, self._per_string(weights), self.shifts @ weights
        is_faulty = np.broadcast_to(np.array(self.faults) != "", np.shape(shift))
        # A line misses all sums in the direction of their values, but not by equal shares.
        missed = (1 - self._trust) * self._allowed_bend(weights, self._is_connected) / np.sqrt(2)
        # A bend that the measured noise cannot explain is the best guess of the true noise.
        doubted = np.where(self.is_scattered, 1, DOUBT_OF_BEND * self._trust)
        common = [
            miss.offset.doubt * (self._slopes @ weights),
            *self._by_growth(weights, miss.per_weight.doubt, miss.per_weight.corrected),
            self._uncorrected @ weights,
            doubted * (self._bends @ weights),
            np.copysign(missed, self.means @ weights),
            is_faulty * shift,
        ]
        on_qubits = self._support.T @ self._per_string(scaled(self.means, weights))
        return (
            wanted.of(np.array(common))
            + wanted.of_separate(missed)
            + wanted.of(scaled(np.ones(on_qubits.shape[0]) * miss.by_qubit, on_qubits))
            + wanted.of(scaled(self.hidden, coefficients))
            # After a fault, nothing is known but that no string exceeds 1.
            + wanted.of(scaled(is_faulty / 2, coefficients.T).T)
        )

    def _by_growth(self, weights: Weights, of_known: float, of_unknown: float) -> list[np.ndarray]:
        """Return how far these misses for each weight move each sum, by known and unknown paths."""
        if not (of_known or of_unknown):
            return []
        (growth, unknown), strings = self._evidence.growth, self._decays.strings
        amounts = self._per_string(scaled(self.means, weights))
        most = _net_by_qubit(strings, scaled(strings.weights(), amounts))
        most = np.copysign(most, strings.weights() @ amounts)
        return [of_known * (growth @ amounts), of_unknown * unknown * most]

    @functools.cached_property
    def _slopes(self) -> np.ndarray:
        """How each mean falls with the scale factor, where the fit ends."""
        end, step = self.miss.offset.corrected, 0.01
        return (self.means_at(end) - self.means_at(end + step)) / step

    @property
    def _uncorrected(self) -> np.ndarray:
        """What the calibration says that each mean has lost, if no decay shows."""
        if not self.lacks_decay:
            return 0 * self.means
        rates = self._decays.expected.rates(self._decays.strings)[self._string]
        return (self.means * np.expm1(rates)).clip(-1, 1)

    def _per_string(self, weights: Weights) -> Weights:
        return summed(self.readings.string, self.readings.num_strings, weights)

    def _allowed_bend(self, weights: Weights, is_connected: bool) -> np.ndarray:
        """Return how far a straight fit of each sum may be off: Σ |c| · allowed."""
        allowed = self._decays.allowed @ abs(self._per_string(weights))
        if not is_connected:
            return allowed
        # A product bends as its two terms do together, which is half of what its rate suggests.
        # So that part cancels between them, as far as their shifts do.
        shifts = self._per_string(scaled(self.shifts, weights))
        net = _net_by_qubit(self._decays.strings, shifts)
        return allowed / 2 * net / (abs(shifts).sum(axis=0) + 1e-300)


def _support(strings: PauliStrings) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array(unpack_bits(strings.x | strings.z, strings.num_qubits))


def _net_by_qubit(strings: PauliStrings, amounts: Weights) -> np.ndarray:
    """Add up the strings' amounts, letting only those cancel that lie on the same qubits."""
    per_factor = scaled(1 / np.maximum(strings.weights(), 1), amounts)
    return abs(_support(strings).T @ per_factor).sum(axis=0)
