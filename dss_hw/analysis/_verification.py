"""Whether a state is an eigenstate, judged by its energy variance var[H] = ⟨H²⟩ − ⟨H⟩².

In names and messages "variance" is always var[H]. The scatter of an estimate is its `stderr`.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from dss_hw._display import Row, Summarized, counted, with_error
from dss_hw._errors import confidence_level
from dss_hw._options import taking
from dss_hw.analysis._estimate import AnalysisCall, Estimate
from dss_hw.analysis._evidence import Evidence
from dss_hw.analysis._mean import Mean, Pilot, chosen_operator
from dss_hw.analysis._noise_budget import variance_from_noise
from dss_hw.analysis._options import AnalysisOptions, Criteria
from dss_hw.analysis._spread import ENERGY_RISK, Spread, spread_of
from dss_hw.observables._operator import Operator
from dss_hw.planning._planner import centred_square
from dss_hw.running._dataset import Dataset, data_of


@dataclass(frozen=True, eq=False)
class _VarianceCall(AnalysisCall, Criteria):
    pass


@taking(_VarianceCall)
def analyze_variance(call: _VarianceCall) -> "Verification":
    """Estimate ⟨H⟩ and var[H] from the same shots, and judge the state.

    >>> plan = dss_hw.plan({"ZZ": 1, "XX": 1}, target="variance", shots=10_000)
    >>> dss_hw.analyze_variance(dss_hw.run(plan, "00", seed=1)).verdict
    'refuted'
    """
    h = chosen_operator(data_of(call.dataset).plan, call.observable)
    return verification_of(call.dataset, h, call, call)


def verification_of(
    dataset: Dataset,
    h: Operator,
    options: AnalysisOptions,
    criteria: Criteria,
    *,
    may_look_again: bool = False,
    pilot: Pilot = Pilot(),
) -> "Verification":
    data = data_of(dataset)
    is_planned = data.plan.target == "variance" and h == data.plan.sums[0]
    shift = data.plan.shift if is_planned else 0.0
    square = data.plan.sums[1] if is_planned else centred_square(h, shift)
    energy = Mean(Evidence(data, [h, square], options), pilot)
    # Look j at a growing run takes 1/(j(j + 1)) of the risk, which sums to 1 over all looks.
    look = len(data.rounds)
    risk_share = 1 / (look * (look + 1)) if look > 1 or may_look_again else 1
    return Verification(dataset, energy, spread_of(energy, shift), criteria, risk_share)


@dataclass(frozen=True)
class EnergyVariance:
    """An estimate of var[H]. It is unbiased, and so can fall below zero."""

    value: float
    stderr: float
    raw_value: float
    unmeasured: tuple[str, ...] = field(repr=False)
    _half_width: Callable[[float], float] = field(repr=False, compare=False)

    def bound(self, confidence: float = 0.95) -> float:
        """Return a half-width that holds with at least this probability, whatever the state."""
        return self._half_width(1 - confidence_level(confidence))


class Verification(Summarized):
    """The result of `analyze_variance` and `verify`. Its claims hold together at `confidence`.

    >>> check = dss_hw.verify("11", {"ZI": 1, "IZ": 1}, shots=10_000, first_excited=0)
    >>> check.verdict, check.is_ground_state, check.energy.value
    ('verified', True, -2.0)
    """

    def __init__(
        self, dataset: Dataset, energy: Mean, spread: Spread, criteria: Criteria, risk_share: float
    ) -> None:
        self._mean, self._spread, self._data = energy, spread, energy.evidence.data
        self.dataset, self.energy = dataset, Estimate(energy, dataset)
        self.variance = EnergyVariance(
            spread.value, spread.stderr, spread.raw_value, spread.unmeasured, spread.half_width
        )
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
        width = self._spread.half_width(self._risk)
        return max(self.variance.value - width, 0.0), max(self.variance.value + width, 0.0)

    @functools.cached_property
    def energy_interval(self) -> tuple[float, float]:
        width = self.energy.bound(1 - ENERGY_RISK * self._risk)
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
        margin = abs(max(self.variance.value, 0) - self.tolerance) - self._spread.floor
        if self.verdict != "inconclusive" or margin <= 0 or self._is_impossible:
            return None
        width = self._spread.half_width(self._risk) - self._spread.floor
        shots = self.dataset.shots * max(width / margin, 1) ** 2 * 1.2
        return int(float(f"{shots:.2g}")) + (shots < 100)

    @functools.cached_property
    def variance_from_noise(self) -> float | None:
        """What the calibration's errors in the preparation add to var[H], on a noisy device."""
        bench = self._data.noisy_bench
        return None if bench is None else variance_from_noise(bench, self._mean.operator)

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
        common = self._mean.provenance() | {"notes": list(self.energy.notes)}
        return {name: getattr(self, name) for name in own} | parts | common

    @property
    def _is_impossible(self) -> bool:
        """No state has a negative var[H], so the data break an assumption behind the bound."""
        return self.variance.value + self._spread.half_width(self._risk) < -1e-9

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
            raw = f"; raw {part.raw_value:.4g}" if self._mean.evidence.corrections else ""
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
        return rows + self._mean.provenance_rows()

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
        leak = ", if noise kept the state in its sector" if self._data.noisy_bench else ""
        return f"fidelity at least {fidelity:.3f}, and its energy within {_span(*interval)}{leak}"


def _span(low: float, high: float) -> str:
    """Write an interval, rounded outward."""
    places = max(0, 2 - math.floor(math.log10(max(high - low, 1e-9))))
    scale = 10**places
    low, high = math.floor(low * scale) / scale, math.ceil(high * scale) / scale
    return f"[{low:.{places}f}, {high:.{places}f}]"


def reason_for(verification: Verification) -> str:
    return verification._reason()
