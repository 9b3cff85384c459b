"""Whether a state is an eigenstate, judged by its energy variance var[H] = ⟨H²⟩ − ⟨H⟩².

In names and messages "variance" is always var[H]. The scatter of an estimate is its `stderr`.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any

import pandas as pd

from dss_hw import _limits
from dss_hw._display import Row, Summarized
from dss_hw._errors import confidence_level
from dss_hw._options import taking
from dss_hw.analysis._estimate import AnalysisCall, Estimate, quantity_dict
from dss_hw.analysis._expectations import Expectations
from dss_hw.analysis._mean import MeanEstimate, chosen_operator
from dss_hw.analysis._noise_budget import variance_from_noise
from dss_hw.analysis._options import AnalysisOptions, Criteria
from dss_hw.analysis._outlook import Outlook, share_of_risk
from dss_hw.analysis._provenance import Pilot
from dss_hw.analysis._unmeasured import warn_of_unmeasured
from dss_hw.analysis._v_score import Filling, VScore, measured_filling, v_score_of
from dss_hw.analysis._variance import (
    ENERGY_RISK,
    Quantity,
    VarianceEstimate,
    connected_variance,
    over_all_pairs,
    squared_variance,
)
from dss_hw.analysis._variance_by_term import MOST_TERMS_UNASKED, variance_by_term
from dss_hw.analysis._verdict_printout import VerdictPrintout
from dss_hw.models._energies import lowest_energies
from dss_hw.models._fermions import Fermions
from dss_hw.observables._observable import Observable
from dss_hw.observables._operator import Operator
from dss_hw.planning._planner import centred_square
from dss_hw.running._dataset import Dataset, data_of

# Up to this many qubits, `first_excited` is checked against the levels of all sectors.
_WIDEST_CHECKED = 14


@dataclass(frozen=True, eq=False)
class _VarianceCall(AnalysisCall, Criteria):
    """The arguments of `analyze_variance`."""


@taking(_VarianceCall)
def analyze_variance(call: _VarianceCall) -> "Verification":
    """Estimate ⟨H⟩ and var[H] from the same shots, and give `verify`'s verdict.

    >>> plan = dss_hw.plan({"ZZ": 1, "XX": 1}, target="variance", shots=10_000)
    >>> dss_hw.analyze_variance(dss_hw.run(plan, "00", seed=1)).verdict
    'refuted'
    """
    h = chosen_operator(data_of(call.dataset), call.observable)
    result = verification_of(call.dataset, h, call, call)
    warn_of_unmeasured(result.variance.unmeasured, call.dataset)
    return result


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
    is_noiseless = data.correction.extrapolates and options.mitigate
    if is_planned and data.plan.pairs is not None and is_noiseless and not data.has_wider_cones:
        expectations = Expectations(data, data.plan.sums[:2], options, data.plan.pairs)
        energy, variance = MeanEstimate(expectations, pilot), connected_variance(expectations)
    elif is_planned and data.plan.leaves_out_pairs:
        expectations, uncorrelated = over_all_pairs(data, h, options)
        energy, variance = (
            MeanEstimate(expectations, pilot),
            connected_variance(expectations, uncorrelated),
        )
    else:
        is_planned &= data.plan.pairs is None
        shift = data.plan.shift if is_planned else 0.0
        square = data.plan.sums[1] if is_planned else centred_square(h, shift)
        energy = MeanEstimate(Expectations(data, [h, square], options), pilot)
        variance = squared_variance(energy, shift)
    look = len(data.rounds)
    risk_share = share_of_risk(look) if look > 1 or may_look_again else 1
    return Verification(dataset, energy, variance, criteria, risk_share, options)


@dataclass(frozen=True)
class EnergyVariance:
    """An estimate of var[H]. It is not cut off at zero, so it can be negative.

    Attributes:
        value, stderr, prepared_value, raw_value, unmeasured: As in `Estimate`.
    """

    value: float
    stderr: float
    raw_value: float
    prepared_value: float
    unmeasured: tuple[str, ...] = field(repr=False)
    _half_width: Callable[[float], float] = field(repr=False, compare=False)

    def bound(self, confidence: float = 0.95) -> float:
        """Return the half-width of a confidence interval, as in `Estimate`."""
        return self._half_width(1 - confidence_level(confidence))


class Verification(Summarized):
    """A verdict on a state. All its claims hold together at `confidence`.

    Attributes:
        energy, variance: An `Estimate` of ⟨H⟩, and an `EnergyVariance`.
        tolerance, confidence, first_excited, dataset: What the verdict is based on.

    >>> check = dss_hw.verify("11", {"ZI": 1, "IZ": 1}, shots=10_000, first_excited=0)
    >>> check.verdict, check.is_ground_state, check.energy.value
    ('verified', True, -2.0)
    """

    def __init__(
        self,
        dataset: Dataset,
        energy: MeanEstimate,
        variance: VarianceEstimate,
        criteria: Criteria,
        risk_share: float,
        options: AnalysisOptions,
    ) -> None:
        self._mean, self._variance, self._data = energy, variance, energy.expectations.data
        self.dataset, self.energy = dataset, Estimate(energy, dataset)
        self.variance = EnergyVariance(
            variance.value,
            variance.stderr,
            variance.raw_value,
            variance.prepared_value,
            variance.unmeasured,
            variance.half_width,
        )
        self.tolerance, self.confidence = criteria.tolerance, criteria.confidence
        self.first_excited = criteria.first_excited
        self._options = options
        self._risk = (1 - criteria.confidence) * risk_share

    @property
    def verdict(self) -> str:
        """`"verified"` if var[H] is below the tolerance, `"refuted"` if above, or `"inconclusive"`.

        Verified means close to *some* eigenstate. `is_ground_state` says which.
        """
        low, high = self.variance_interval
        if self._is_impossible or self._mean.expectations.obstacle:
            return "inconclusive"
        if high <= self.tolerance:
            return "verified"
        return "refuted" if low > self.tolerance else "inconclusive"

    @property
    def variance_interval(self) -> tuple[float, float]:
        """The confidence interval of var[H]."""
        width = self._variance.half_width(self._risk)
        return max(self.variance.value - width, 0.0), max(self.variance.value + width, 0.0)

    @functools.cached_property
    def energy_interval(self) -> tuple[float, float]:
        """The confidence interval of ⟨H⟩."""
        width = self.energy.bound(1 - ENERGY_RISK * self._risk)
        return self.energy.value - width, self.energy.value + width

    @property
    def eigenvalue_interval(self) -> tuple[float, float]:
        """An interval that contains an eigenvalue of H.

        It is ⟨H⟩ ± √var[H], with both errors added.
        """
        variance = math.sqrt(self.variance_interval[1])
        return self.energy_interval[0] - variance, self.energy_interval[1] + variance

    @property
    def ground_energy_interval(self) -> tuple[float, float] | None:
        """From Temple's lower bound up to ⟨H⟩, or None unless ⟨H⟩ is below `first_excited`."""
        excited, variance = self.first_excited, self.variance_interval[1]
        if excited is None or self.energy_interval[1] >= excited or self._may_have_leaked:
            return None
        temple = min(energy - variance / (excited - energy) for energy in self.energy_interval)
        return temple, self.energy_interval[1]

    @property
    def fidelity_bound(self) -> float | None:
        """A lower bound on the fidelity with the ground state, or None without `first_excited`.

        It follows from Cantelli's inequality or, for fermions on up to 20 qubits, from the exact
        ground energy if that is tighter. It is 0 where noise may have moved the state to energy
        levels that `first_excited` does not bound.
        """
        if self.first_excited is None:
            return None
        return max(self._fidelity_by_variance, self._fidelity_by_energy)

    @property
    def is_ground_state(self) -> bool:
        """Whether the state is verified, with a fidelity bound above one half."""
        return self.verdict == "verified" and (self.fidelity_bound or 0) > 0.5

    @property
    def shots_to_settle(self) -> int | None:
        """Roughly the total shots that would decide an inconclusive verdict.

        This assumes that var[H] is as estimated. It is None if more shots would not help.
        """
        return self._outlook.shots

    @property
    def seconds_to_settle(self) -> float | None:
        """The further device time that those shots would take."""
        return self._outlook.seconds

    @functools.cached_property
    def v_score(self) -> VScore:
        """The V-score, with its standard error."""
        return v_score_of(self._mean, self._variance, self._filling)

    @functools.cached_property
    def rests_on_total_spin(self) -> bool:
        """Whether the claims about the ground state assume that the circuit keeps its total spin.

        That is so if another level of the same filling lies below `first_excited`, or may.
        """
        if self.first_excited is None or self.ground_energy_interval is None:
            return False
        if (levels := self._levels) and levels[1] >= self.first_excited - _rounding(levels[1]):
            return False
        fermions = Fermions.recognized(self._mean.operator)
        return fermions is not None and fermions.keeps_total_spin

    @functools.cached_property
    def terms(self) -> pd.DataFrame:
        """A DataFrame with each term's share of var[H], which is its covariance with H.

        The column `variance` adds up to var[H], within its errors, and is 0 in an eigenstate. It is
        NaN for a term whose products with the others were not all measured.
        """
        return variance_by_term(self._mean, self._options)

    @functools.cached_property
    def variance_from_noise(self) -> float | None:
        """What the device's known errors add to var[H], for up to 10 qubits."""
        preparations = self._data.noisy_preparations
        return variance_from_noise(preparations[0], self._mean.operator) if preparations else None

    def to_dict(self) -> dict[str, Any]:
        """Return JSON values.

        Each `bound` is at `confidence`, on its own.
        """
        names = (
            "verdict", "tolerance", "confidence", "variance_interval", "energy_interval",
            "eigenvalue_interval", "first_excited", "ground_energy_interval", "fidelity_bound",
            "is_ground_state", "shots_to_settle", "seconds_to_settle", "variance_from_noise",
            "rests_on_total_spin",
        )  # fmt: skip
        quantities: dict[str, Quantity] = {"energy": self._mean, "variance": self._variance}
        parts = {
            name: quantity_dict(part, self.confidence) | {"unmeasured": list(part.unmeasured)}
            for name, part in quantities.items()
        }
        common = self._mean.provenance() | {"notes": list(self.energy.notes)}
        common["v_score"] = asdict(self.v_score)
        common["judges"] = "circuit" if self._judges_circuit else "prepared state"
        return {name: getattr(self, name) for name in names} | parts | common

    @property
    def _is_impossible(self) -> bool:
        """No state has a negative var[H], so the data break an assumption behind the bound."""
        return self.variance.value + self._variance.half_width(self._risk) < -1e-9

    @functools.cached_property
    def _outlook(self) -> Outlook:
        if self.verdict != "inconclusive":
            return Outlook()
        if fault := self._mean.expectations.obstacle:
            return Outlook(obstacle=fault[0].lower() + fault[1:])
        if self._is_impossible:
            fault = "var[H] came out clearly negative, which points to drift or uncorrected errors"
            return Outlook(obstacle=fault)
        return Outlook.of(self._variance, self.tolerance, 1 - self.confidence, self._data)

    @property
    def _judges_circuit(self) -> bool:
        return self._mean.expectations.is_extrapolated or bool(self._data.is_ideal)

    @property
    def _fidelity_by_variance(self) -> float:
        if self.first_excited is None or self.ground_energy_interval is None:
            return 0.0
        gap = self.first_excited - self.energy_interval[1]
        return gap**2 / (gap**2 + self.variance_interval[1])

    @property
    def _fidelity_by_energy(self) -> float:
        """Eckart's bound: a fidelity F leaves an energy of at least F E₀ + (1 − F) E₁."""
        excited, highest = self.first_excited, self.energy_interval[1]
        if excited is None or highest >= excited or not self._judges_circuit:
            return 0.0
        # An energy below the filling's lowest shows that the state has other fillings in it.
        if self._levels is None or highest < self._levels[0]:
            return 0.0
        return (excited - highest) / (excited - self._levels[0])

    @functools.cached_property
    def _filling(self) -> Filling | None:
        return measured_filling(self._mean, self._options)

    @functools.cached_property
    def _levels(self) -> tuple[float, float] | None:
        """The two lowest energies at the measured filling, where they can be computed."""
        if self._mean.operator.num_qubits > _limits.DIAGONALIZED_QUBITS or not self._filling:
            return None
        return self._filling.fermions.two_lowest(self._filling.up, self._filling.down)

    @functools.cached_property
    def _may_have_leaked(self) -> bool:
        """Whether noise may have put weight on other sectors' levels below `first_excited`."""
        data, h = self._data, self._mean.operator
        is_unknown = data.is_ideal is None and data.plan.device.calibration is None
        if self.first_excited is None or self._judges_circuit or is_unknown:
            return False
        if h.num_qubits > _WIDEST_CHECKED:
            return True
        second = lowest_energies(Observable(h)).first_excited
        return second < self.first_excited - _rounding(second)

    def _printout(self) -> VerdictPrintout:
        is_small = len(self._mean.operator) <= MOST_TERMS_UNASKED
        return VerdictPrintout(
            energy=self._mean,
            variance=self._variance,
            verdict=self.verdict,
            tolerance=self.tolerance,
            confidence=self.confidence,
            first_excited=self.first_excited,
            variance_interval=self.variance_interval,
            energy_interval=self.energy_interval,
            eigenvalue_interval=self.eigenvalue_interval,
            ground_energy_interval=self.ground_energy_interval,
            fidelity_bound=self.fidelity_bound,
            fidelity_by_variance=self._fidelity_by_variance,
            is_ground_state=self.is_ground_state,
            rests_on_total_spin=self.rests_on_total_spin,
            v_score=self.v_score,
            judges_circuit=self._judges_circuit,
            may_have_leaked=self._may_have_leaked,
            outlook=self._outlook,
            terms=self.terms if is_small and self.verdict != "verified" else None,
            noise=None if self._mean.expectations.is_extrapolated else self.variance_from_noise,
        )

    def _rows(self) -> list[Row]:
        return self._printout().rows()


def _rounding(energy: float) -> float:
    return 1e-9 * max(abs(energy), 1)


def reason_for(verification: Verification) -> str:
    return verification._printout().reason()


def variance_in(verification: Verification) -> VarianceEstimate:
    return verification._variance
