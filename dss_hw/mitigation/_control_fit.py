"""From a control's outcomes to its `Miss`."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from dss_hw._weights import Weights, norms, scaled
from dss_hw.mitigation._control import Control, StringKind
from dss_hw.mitigation._fit import Fit
from dss_hw.mitigation._measured import Measured
from dss_hw.mitigation._miss import USUAL_OFFSET, USUAL_PER_WEIGHT, Finding, Miss
from dss_hw.mitigation._string_decays import SIGNIFICANCE, Decays

# A string counts as gone if it clearly extrapolates to less than the first, and tells nothing if
# its error is above the second.
_GONE, _MOST_ERROR = 0.5, 0.2
# Of a usual miss, this share comes from noise that bends with the scale factor.
_USUAL_BEND = 0.3


@dataclass(frozen=True, eq=False)
class ControlData:
    """A control's strings at each noise scale factor.

    Attributes:
        may_correct: False if it is the user's own circuit, which it would only force to its answer.
    """

    control: Control
    measured: Sequence[Measured]
    decays: Decays
    may_correct: bool

    def miss(self, trust: float) -> Miss:
        """Return the miss of a fit with the user's trust in the curve.

        The line's miss is far more precise, so the curve's counts only where it clearly differs.
        """
        miss = self._by_line
        if trust:
            curve = self._by_curve
            offset = _toward(miss.offset, curve.offset, trust)
            per_weight = _toward(miss.per_weight, curve.per_weight, trust)
            miss = dataclasses.replace(miss, offset=offset, per_weight=per_weight)
        return miss if self.may_correct and not miss.has_failed else miss.only_doubted()

    @functools.cached_property
    def _by_line(self) -> Miss:
        return self._fitted(0)

    @functools.cached_property
    def _by_curve(self) -> Miss:
        return self._fitted(1) if len(self.measured) > 2 else self._by_line

    def _fitted(self, trust: float) -> Miss:
        decays, growth = self.decays, self.control.growth
        fit = Fit(self.measured, decays.weights(0, trust))
        errors = np.hypot(np.hypot(fit.worst_errors, fit.calibration_errors), decays.hidden(trust))
        is_read = (fit.shots[fit.readings.circuit] > 0) & ~fit.lost
        is_gone = is_read & (fit.means + 3 * errors < _GONE)
        is_clear = is_read & ~is_gone & (errors < _MOST_ERROR) & (decays.values[0] > 0)
        dead = self._on_each_qubit(is_gone) & ~self._on_each_qubit(is_read & ~is_gone)
        miss = Miss(dead=dead, lacks_decay=decays.is_missing, shots=int(fit.shots.sum()))
        if not self._on_each_qubit(is_clear).any():
            return miss

        misses, prepared = np.log(np.where(is_clear, [fit.means.clip(0.05), decays.values[0]], 1))
        corrections = misses - prepared
        level, contrast, noise = self._averages(fit, is_clear, errors)
        level -= (level @ growth) * contrast
        # A share of a correction that is lost in the noise says little, unless the miss is not.
        (least,) = 3 * np.sqrt(_variances(fit, scipy.sparse.csr_array(level[:, None]))) + 1e-9
        if level @ corrections > least:
            contrast -= (contrast @ corrections) / (level @ corrections) * level
        weights = np.column_stack([level / max(level @ corrections, least), contrast])
        values = misses @ weights
        stderrs = np.sqrt(_variances(fit, scipy.sparse.csr_array(weights)))
        offset = Finding(USUAL_OFFSET, float(values[0]), float(stderrs[0]))
        per_weight = Finding(USUAL_PER_WEIGHT, float(values[1]), float(stderrs[1]))
        per_weight = per_weight if contrast.any() else Finding(0)
        strays = (misses - values[0] * corrections - values[1] * growth) * is_clear
        by_qubit = self._on_each_qubit(np.sqrt(np.maximum(strays**2 - SIGNIFICANCE**2 * noise, 0)))
        return dataclasses.replace(miss, offset=offset, per_weight=per_weight, by_qubit=by_qubit)

    def _averages(
        self, fit: Fit, is_clear: np.ndarray, errors: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the weights of the mean miss and of its slope with growth, and each one's noise.

        Least squares would weigh by the corrections, which share their noise with the misses. The
        slope compares a turned qubit with and without its partners, so that its own noise cancels.
        """
        kinds, alone, count = self.control.kinds, self.control.alone, len(errors)
        is_joint = kinds == StringKind.WITH_PARTNERS
        itself = scipy.sparse.eye_array(count, format="csr")
        rows = itself - scaled(is_joint, itself[alone])
        is_used = is_clear & is_clear[alone]
        first, last = self.decays.values[[0, -1]]
        # Turned qubits decay and scatter more than the others, but those of one kind about alike.
        noise, seen = errors**2, _variances(fit, scipy.sparse.csr_array(rows.T))
        precision, fall = np.zeros((2, count))
        for kind in StringKind:
            if (among := is_used & (kinds == kind)).any():
                share = max(np.mean(seen[among] / noise[among]), 1e-6)
                precision[among] = 1 / (share * noise[among])
                noise[among] *= max(share, 1)
                fall[among] = max(np.mean(first[among] - last[among]), 1e-9)
        level, growth = precision * fall * ~is_joint, rows @ self.control.growth
        contrast = precision * is_joint * growth
        return level / level.sum(), contrast @ rows / (contrast @ growth or 1), noise

    def _on_each_qubit(self, amounts: np.ndarray) -> np.ndarray:
        """Return the larger amount of the two strings that read each qubit alone."""
        return amounts[self.control.kinds != StringKind.WITH_PARTNERS].reshape(2, -1).max(axis=0)


def _toward(line: Finding, curve: Finding, trust: float) -> Finding:
    if not line.stderr < curve.stderr < math.inf:
        return line
    noise = math.sqrt(curve.stderr**2 - line.stderr**2)
    bend = Finding(_USUAL_BEND * line.usual, curve.value - line.value, noise)
    stderr = math.hypot(line.stderr, trust * bend.unsure)
    return Finding(line.usual, line.value + trust * bend.corrected, stderr)


def _variances(fit: Fit, weights: Weights) -> np.ndarray:
    """Of some sums of the logarithms of the means."""
    slopes = scaled(1 / fit.means.clip(_GONE), weights)
    # Strings that never went wrong may still do so in a few shots of as many.
    least = norms(scaled(3 * fit.worst_errors**2, slopes)) ** 2
    return np.maximum(fit.shown_variances(slopes), least)
