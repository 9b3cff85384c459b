"""Whether a state is an eigenstate, judged by its energy variance var[H] = ⟨H²⟩ − ⟨H⟩².

In names and messages "variance" is always var[H]. The scatter of an estimate is its `stderr`.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dss_hw._display import Row, Summarized, counted, with_error
from dss_hw._errors import confidence_level, finite_number, positive_number
from dss_hw.analysis._estimate import Estimate, chosen_observable, provenance, provenance_rows
from dss_hw.analysis._evidence import Evidence
from dss_hw.analysis._noise_budget import variance_from_noise
from dss_hw.observables._observable import ObservableLike
from dss_hw.observables._symmetries import Symmetries
from dss_hw.planning._planner import centred_square
from dss_hw.running._dataset import Dataset

DEFAULT_TOLERANCE = 0.1
# The energy's interval takes this share of the risk. The variance's relies on it, and has the rest.
_ENERGY_RISK = 0.1


@dataclass(frozen=True)
class Criteria:
    tolerance: float = DEFAULT_TOLERANCE
    confidence: float = 0.95
    first_excited: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "tolerance", positive_number("tolerance", self.tolerance))
        object.__setattr__(self, "confidence", confidence_level(self.confidence))
        if self.first_excited is not None:
            object.__setattr__(
                self, "first_excited", finite_number("first_excited", self.first_excited)
            )


def analyze_variance(
    dataset: Dataset,
    observable: ObservableLike | None = None,
    *,
    tolerance: float = DEFAULT_TOLERANCE,
    confidence: float = 0.95,
    first_excited: float | None = None,
    mitigate: bool = True,
    postselect: Symmetries | None = None,
) -> "Verification":
    """Estimate ⟨H⟩ and var[H] from the same shots, and judge the state.

    Args:
        tolerance: The largest var[H] that counts as verified.
        first_excited: A lower bound on every level above the ground state that the state can
            populate. It turns "an eigenstate" into a statement about the ground state.
    """
    criteria = Criteria(tolerance, confidence, first_excited)
    return verification_of(dataset, observable, criteria, mitigate=mitigate, postselect=postselect)


def verification_of(
    dataset: Dataset,
    observable: ObservableLike | None,
    criteria: Criteria,
    *,
    mitigate: bool = True,
    postselect: Symmetries | None = None,
    may_look_again: bool = False,
) -> "Verification":
    h, plan = chosen_observable(dataset, observable), dataset.plan
    is_planned = plan.target == "variance" and h == plan._sums[0]
    shift = plan._shift if is_planned else 0.0
    square = plan._sums[1] if is_planned else centred_square(h, shift)
    evidence = Evidence(dataset, [h, square], mitigate=mitigate, symmetries=postselect)
    # Look j at a growing run takes 1/(j(j + 1)) of the risk, which sums to 1 over all looks.
    look = len(dataset._rounds)
    risk_share = 1 / (look * (look + 1)) if look > 1 or may_look_again else 1
    energy = Estimate(evidence, evidence.estimators[0])
    return Verification(energy, _variance(evidence, energy, shift), criteria, risk_share)


@dataclass(frozen=True)
class EnergyVariance:
    """An estimate of var[H]. It is unbiased, and so can fall below zero."""

    value: float
    stderr: float
    raw_value: float
    unmeasured: tuple[str, ...] = field(repr=False)
    _half_width: Callable[[float], float] = field(repr=False, compare=False)
    # The part of the bound that comes from unmeasured terms, which more shots do not shrink.
    _floor: float = field(repr=False)

    def bound(self, confidence: float = 0.95) -> float:
        """Return a half-width that holds with at least this probability, whatever the state."""
        return self._half_width(1 - confidence_level(confidence))


def _variance(evidence: Evidence, energy: Estimate, shift: float) -> EnergyVariance:
    """With A = (H − e)² and d = ⟨H⟩ − e, var[H] = ⟨A⟩ − d², and errs as A − 2dH does."""
    linear, square = evidence.estimators
    a = evidence.weighted_sum(square.weights)
    d, d_scatter = energy._sum.value - shift, energy._sum.variance
    missed = evidence.hits == 0

    def blind(offset: float) -> float:
        coefficients = np.zeros(len(missed))
        coefficients[square.place] = square.observable.coefficients
        coefficients[linear.place] -= 2 * offset * linear.observable.coefficients
        return float(abs(coefficients[missed]).sum())

    @functools.cache
    def half_width(risk: float) -> float:
        # The bound for the true d is at most the larger of those at the ends of d's interval.
        slack = energy.bound(1 - _ENERGY_RISK * risk)
        first_order = max(
            evidence.weighted_sum(square.weights - 2 * end * linear.weights).half_width(
                (1 - _ENERGY_RISK) * risk, split_as=a
            )
            + blind(end)
            for end in (d - slack, d + slack)
        )
        return first_order + max(slack**2, d_scatter)

    linearized = evidence.weighted_sum(square.weights - 2 * d * linear.weights)
    raw_d = energy._sum.raw_value - shift
    return EnergyVariance(
        # The square of an estimate overshoots by that estimate's squared standard error.
        value=square.observable.constant + a.value - (d**2 - d_scatter),
        stderr=math.sqrt(linearized.variance + 2 * d_scatter**2),
        raw_value=square.observable.constant + a.raw_value - (raw_d**2 - d_scatter),
        unmeasured=tuple(evidence.strings[missed].labels()),
        _half_width=half_width,
        _floor=blind(d),
    )


class Verification(Summarized):
    """The result of `analyze_variance` and `verify`. Its claims hold together at `confidence`."""

    def __init__(
        self, energy: Estimate, variance: EnergyVariance, criteria: Criteria, risk_share: float
    ) -> None:
        self.energy, self.variance, self.dataset = energy, variance, energy.dataset
        self.tolerance, self.confidence = criteria.tolerance, criteria.confidence
        self.first_excited = criteria.first_excited
        self._risk = (1 - criteria.confidence) * risk_share

    @property
    def verdict(self) -> str:
        """`"verified"` if var[H] is below the tolerance, `"refuted"` if above, or `"inconclusive"`.

        Verified means close to *some* eigenstate. `is_ground_state` says which.
        """
        low, high = self.variance_interval
        if self._is_impossible:
            return "inconclusive"
        if high <= self.tolerance:
            return "verified"
        return "refuted" if low > self.tolerance else "inconclusive"

    @property
    def variance_interval(self) -> tuple[float, float]:
        width = self.variance._half_width(self._risk)
        return max(self.variance.value - width, 0.0), max(self.variance.value + width, 0.0)

    @functools.cached_property
    def energy_interval(self) -> tuple[float, float]:
        width = self.energy.bound(1 - _ENERGY_RISK * self._risk)
        return self.energy.value - width, self.energy.value + width

    @property
    def eigenvalue_interval(self) -> tuple[float, float]:
        """An interval that holds an eigenvalue of H: ⟨H⟩ ± √var[H], with both errors added."""
        spread = math.sqrt(self.variance_interval[1])
        return self.energy_interval[0] - spread, self.energy_interval[1] + spread

    @property
    def ground_energy_interval(self) -> tuple[float, float] | None:
        """From Temple's bound up to ⟨H⟩. None unless ⟨H⟩ is surely below `first_excited`."""
        excited, variance = self.first_excited, self.variance_interval[1]
        if excited is None or self.energy_interval[1] >= excited:
            return None
        temple = min(energy - variance / (excited - energy) for energy in self.energy_interval)
        return temple, self.energy_interval[1]

    @property
    def fidelity_bound(self) -> float | None:
        """The least weight on the ground state (Cantelli). None without `first_excited`."""
        if self.first_excited is None:
            return None
        gap = self.first_excited - self.energy_interval[1]
        return gap**2 / (gap**2 + self.variance_interval[1]) if gap > 0 else 0.0

    @property
    def is_ground_state(self) -> bool:
        """Whether the state is verified, and shown to be mostly the ground state."""
        return self.verdict == "verified" and (self.fidelity_bound or 0) > 0.5

    @property
    def shots_to_settle(self) -> int | None:
        """If inconclusive, about the total shots that would decide, if var[H] is as estimated."""
        margin = abs(max(self.variance.value, 0) - self.tolerance) - self.variance._floor
        if self.verdict != "inconclusive" or margin <= 0 or self._is_impossible:
            return None
        width = self.variance._half_width(self._risk) - self.variance._floor
        shots = self.dataset.shots * max(width / margin, 1) ** 2 * 1.2
        return int(float(f"{shots:.2g}")) + (shots < 100)

    @functools.cached_property
    def variance_from_noise(self) -> float | None:
        """What the calibration's errors in the preparation add to var[H], on a noisy device."""
        bench = self.dataset._noisy_bench
        return None if bench is None else variance_from_noise(bench, self.energy.observable)

    def to_dict(self) -> dict[str, Any]:
        """Return the result as JSON values. Each `bound` is at `confidence`, on its own."""
        own = (
            "verdict", "tolerance", "confidence", "variance_interval", "energy_interval",
            "eigenvalue_interval", "first_excited", "ground_energy_interval", "fidelity_bound",
            "is_ground_state", "shots_to_settle", "variance_from_noise",
        )  # fmt: skip
        parts = {
            name: {
                "value": part.value,
                "stderr": part.stderr,
                "raw_value": part.raw_value,
                "bound": part.bound(self.confidence),
                "unmeasured": list(part.unmeasured),
            }
            for name, part in self._parts.items()
        }
        common = provenance(self.dataset, self.energy._pilot_shots) | {
            "notes": list(self.energy.notes)
        }
        return {name: getattr(self, name) for name in own} | parts | common

    @property
    def _is_impossible(self) -> bool:
        """No state has a negative var[H], so the data break an assumption behind the bound."""
        return self.variance.value + self.variance._half_width(self._risk) < -1e-9

    @property
    def _parts(self) -> dict[str, Estimate | EnergyVariance]:
        return {"energy": self.energy, "variance": self.variance}

    def _rows(self) -> list[Row]:
        verdict = f"{self.verdict} at {100 * self.confidence:g}% confidence"
        rows = [("Verdict", f"{verdict}: {self._reason()}")]
        for label, part, (low, high) in (
            ("var[H]", self.variance, self.variance_interval),
            ("Energy", self.energy, self.energy_interval),
        ):
            raw = f"; raw {part.raw_value:.4g}" if self.energy._evidence.corrections else ""
            rows.append(
                (label, f"{with_error(part.value, part.stderr)}, within {_span(low, high)}{raw}")
            )
        rows.append(("An eigenvalue", f"lies within {_span(*self.eigenvalue_interval)}"))
        rows.append(("Ground state", self._ground_state_text()))
        if (noise := self.variance_from_noise) is not None:
            rows.append(("Noise", f"the calibration explains about {noise:.2g} of var[H]"))
        if missed := len(self.variance.unmeasured):
            remedy = 'more shots and target="variance" measure them'
            rows.append(
                ("Never measured", f"{counted(missed, 'term')}, which widen the bound; {remedy}")
            )
        return rows + provenance_rows(self.energy)

    def _reason(self) -> str:
        if self._is_impossible:
            return "var[H] came out clearly negative, which points to drift or uncorrected errors"
        if self.verdict != "inconclusive":
            side = "below" if self.verdict == "verified" else "above"
            return f"var[H] is {side} the tolerance {self.tolerance:g}"
        shots = self.shots_to_settle
        remedy = f"; about {shots:,} shots in all would settle it" if shots else ""
        return f"var[H] may be on either side of the tolerance {self.tolerance:g}{remedy}"

    def _ground_state_text(self) -> str:
        if self.first_excited is None:
            return "not judged: that takes a lower bound on the first excited energy"
        if (interval := self.ground_energy_interval) is None:
            return f"not shown: the energy is not surely below {self.first_excited:.6g}"
        fidelity = math.floor(1000 * (self.fidelity_bound or 0)) / 1000
        leak = ", if noise kept the state in its sector" if self.dataset._noisy_bench else ""
        return f"fidelity at least {fidelity:.3f}, and its energy within {_span(*interval)}{leak}"


def _span(low: float, high: float) -> str:
    """Write an interval, rounded outward."""
    places = max(0, 2 - math.floor(math.log10(max(high - low, 1e-9))))
    scale = 10**places
    low, high = math.floor(low * scale) / scale, math.ceil(high * scale) / scale
    return f"[{low:.{places}f}, {high:.{places}f}]"
