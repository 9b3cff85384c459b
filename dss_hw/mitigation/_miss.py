"""How far extrapolation misses a known answer, and what follows for an unknown one.

A control's strings should all extrapolate to 1. Their miss is fitted as

    log v(0) = offset · (the correction, log v(0) − log v(1)) + per_weight · (the path's growth)

The offset is noise that folding scales out of proportion: zero noise then lies at that scale
factor, and not at 0. The second part comes from errors that are put at the wrong end of the
circuit, as when a qubit that starts in 1 is taken to be misread.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
import scipy.special

from dss_hw._display import with_error

# How far ZNE has missed on real chips, as a share of its correction: 12% to 15% on IBM's Kyiv (Kim
# et al., Nature 618, 500) and 23% on Brisbane (Liao et al., arXiv:2309.17368).
USUAL_OFFSET = 0.15
# Twice the chance that a superconducting qubit starts in 1.
USUAL_PER_WEIGHT = 0.003
# Before a control is seen, a miss has one of these sizes over the usual one, with these odds.
_SIZES, _ODDS = np.array([1 / 16, 1 / 4, 1, 4]), np.array([0.4, 0.3, 0.27, 0.03])
# A miss moves the value only beyond so many standard errors, so a sound fit seldom gains noise.
_CLEAR = 1.5
# The user's circuit is another than the control, and its miss may differ by this share.
_TRANSFER = 0.3
# A control fails if it is clearly beyond either.
_WORST_OFFSET, _WORST_PER_WEIGHT = 0.5, 0.05


@dataclass(frozen=True)
class Finding:
    """One part of a miss, as the control measured it. Without a control its error is infinite."""

    usual: float
    value: float = 0.0
    stderr: float = math.inf
    may_correct: bool = True

    @property
    def corrected(self) -> float:
        """The part by which values are corrected."""
        if not self.may_correct or abs(self.value) <= _CLEAR * self.stderr:
            return 0.0
        odds, means, _ = self._posterior
        return float(odds @ means) * (1 - (_CLEAR * self.stderr / self.value) ** 2)

    @property
    def unsure(self) -> float:
        """The root mean square of the part that is left. More shots lower it."""
        if math.isinf(self.stderr):
            return 0.0
        odds, means, variances = self._posterior
        return min(math.sqrt(odds @ (variances + (means - self.corrected) ** 2)), 1)

    @property
    def _posterior(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The odds of each size by Bayes' rule, and the miss's mean and variance at that size."""
        priors = (self.usual * _SIZES) ** 2
        totals = priors + self.stderr**2
        odds = scipy.special.softmax(np.log(_ODDS) - (np.log(totals) + self.value**2 / totals) / 2)
        return odds, self.value * priors / totals, self.stderr**2 * priors / totals

    @property
    def doubt(self) -> float:
        """What no number of shots settles."""
        return self.usual if math.isinf(self.stderr) else _TRANSFER * abs(self.corrected)

    def exceeds(self, limit: float) -> bool:
        return abs(self.value) - 3 * self.stderr > limit

    def __str__(self) -> str:
        value, _, stderr = with_error(100 * self.value, 100 * self.stderr).partition(" ± ")
        return f"{value}% ± {stderr or 0}%"


@dataclass(frozen=True, eq=False)
class Miss:
    """What a control showed. By default there was none, and the usual offset is doubted.

    Attributes:
        by_qubit: How far each qubit's own strings clearly stray from the fit of all.
        dead: The qubits that keep no signal.
        lacks_decay: As `Decays.is_missing`, if there was a control.
    """

    offset: Finding = Finding(USUAL_OFFSET)
    per_weight: Finding = Finding(0)
    by_qubit: np.ndarray | float = 0.0
    dead: np.ndarray | bool = False
    lacks_decay: bool | None = None
    shots: int = 0

    @property
    def has_failed(self) -> bool:
        return self.offset.exceeds(_WORST_OFFSET) or self.per_weight.exceeds(_WORST_PER_WEIGHT)

    def only_doubted(self) -> "Miss":
        """Return the same findings, which then widen the error bars and move no value."""
        offset = dataclasses.replace(self.offset, may_correct=False)
        per_weight = dataclasses.replace(self.per_weight, may_correct=False)
        return dataclasses.replace(self, offset=offset, per_weight=per_weight)

    def __str__(self) -> str:
        usual = (
            f"so the error bars allow for a miss of {USUAL_OFFSET:.0%} of the correction, as real "
            "chips have shown."
        )
        if not self.shots:
            return f"No control circuit tested the extrapolation, {usual}"
        control, misses = "A circuit with the same layers and a known answer", []
        if self.offset.stderr < 2 * USUAL_OFFSET and not self.lacks_decay:
            misses.append(f"{self.offset} of the correction")
        elif self.offset.exceeds(0):
            misses.append("more than any decay explains")
        if self.per_weight.corrected or self.per_weight.exceeds(0):
            misses.append(f"{self.per_weight} for each qubit that a Pauli string spreads to")
        if not misses:
            return f"{control} showed too little signal or decay to test the extrapolation, {usual}"
        text = f"{control} missed it by {', and by '.join(misses)}"
        if self.has_failed:
            return f"{text}. That is too much to trust the extrapolation."
        if self.offset.corrected or self.per_weight.corrected:
            return (
                f"{text}. The result is corrected for that, and its error bars allow for the rest."
            )
        return f"{text}. The error bars allow for that."

    def to_dict(self) -> dict[str, Any]:
        numbers: dict[str, Any] = {"shots": self.shots, "failed": self.has_failed}
        for name, finding in (("miss", self.offset), ("miss_per_weight", self.per_weight)):
            is_known = math.isfinite(finding.stderr)
            numbers[name] = finding.value if is_known else None
            numbers[f"{name}_stderr"] = finding.stderr if is_known else None
        return numbers | {"summary": str(self)}


NO_NOISE = Miss(Finding(0))
