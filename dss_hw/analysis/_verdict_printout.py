"""A verdict in words."""

import math
from dataclasses import dataclass

import pandas as pd

from dss_hw._display import Row, counted, to_error, with_error
from dss_hw.analysis._mean import MeanEstimate
from dss_hw.analysis._outlook import Outlook
from dss_hw.analysis._profile import TWIRLED
from dss_hw.analysis._v_score import VScore
from dss_hw.analysis._variance import Quantity, VarianceEstimate
from dss_hw.analysis._variance_by_term import stands_out

_CULPRITS = 4
_TOTAL_SPIN = (
    "the circuit keeps its total spin, which was not measured. The claims about the ground state "
    "rest on that, since a level of another spin may lie below first_excited."
)


@dataclass(frozen=True, eq=False)
class VerdictPrintout:
    """The findings of a `Verification`, and the sentences that report them.

    Attributes:
        terms: Each term's share of var[H], or None if the shares are not shown.
        noise: What the device's known errors add to var[H], or None if unknown or extrapolated.
    """

    energy: MeanEstimate
    variance: VarianceEstimate
    verdict: str
    tolerance: float
    confidence: float
    first_excited: float | None
    variance_interval: tuple[float, float]
    energy_interval: tuple[float, float]
    eigenvalue_interval: tuple[float, float]
    ground_energy_interval: tuple[float, float] | None
    fidelity_bound: float | None
    fidelity_by_variance: float
    is_ground_state: bool
    rests_on_total_spin: bool
    v_score: VScore
    judges_circuit: bool
    may_have_leaked: bool
    outlook: Outlook
    terms: pd.DataFrame | None
    noise: float | None

    def rows(self) -> list[Row]:
        low, high, width = *self.variance_interval, self.energy.operator.num_qubits
        each = _between(low / width, high / width)
        rows = [
            ("Verdict", f"{self.verdict}: {self.reason()}"),
            ("Per qubit", f"var[H] is {each}, and the tolerance is {self.tolerance / width:.3g}"),
            ("Judged", self._subject()),
            ("var[H]", self._value_text(self.variance, self.variance_interval)),
            ("Energy", self._value_text(self.energy, self.energy_interval)),
            ("V-score", self._v_score_text()),
        ]
        if self.energy.profile.points:
            rows.append(("As prepared", TWIRLED))
        if self.terms is not None and (culprits := _culprits(self.terms)):
            rows.append(("Largest shares", culprits))
        rows.append(("Eigenvalue", f"H has one within {_span(*self.eigenvalue_interval)}"))
        rows.append(("Ground state", self._ground_state_text()))
        if self.rests_on_total_spin:
            rows.append(("Assumed", _TOTAL_SPIN))
        if (noise := self.noise) is not None:
            rows.append(("Noise", f"the device's known errors add about {noise:.2g} to var[H]"))
        if missed := len(self.variance.unmeasured):
            text = f"{counted(missed, 'term')}, so the bound is wider."
            rows.append(("Never measured", f'{text} Plan with target="variance" and more shots.'))
        return rows + self.energy.provenance_rows()

    def reason(self) -> str:
        """Give the interval beside the tolerance, and say what follows from it."""
        low, high = self.variance_interval
        found = (
            f"var[H] is {_between(low, high)} ({100 * self.confidence:g}% confidence), and the "
            f"tolerance is {self.tolerance:g}."
        )
        if self.verdict == "verified":
            shown = "is mostly" if self.is_ground_state else "is not shown to be"
            finding = f"is within {_upward(math.sqrt(high))} of an eigenvalue, and"
            if self.energy.expectations.is_extrapolated:
                return (
                    f"{found} The noiseless circuit's energy {finding} its state {shown} the "
                    "ground state. The noisy state that the device made was not judged."
                )
            return f"{found} The energy {finding} the state {shown} the ground state."
        return found + (self._noise_hint() if self.verdict == "refuted" else f" {self.outlook}")

    def _value_text(self, quantity: Quantity, interval: tuple[float, float]) -> str:
        text = f"{with_error(quantity.value, quantity.stderr)}, within {_span(*interval)}"
        if quantity.profile.points:
            text += f"; as prepared {with_error(*quantity.profile.points[0][1:])}"
        if self.energy.expectations.corrections:
            text += f"; raw {to_error(quantity.raw_value, quantity.stderr)}"
        return text

    def _v_score_text(self) -> str:
        score = self.v_score
        zero = f"E∞ = {round(score.infinite_temperature_energy, 10) + 0:.6g}"
        if score.value is None or score.stderr is None:
            return f"undefined, as the energy is too close to {zero}"
        count = counted(score.count, score.counted.removesuffix("s"))
        return f"{with_error(score.value, score.stderr)}, for {count} and {zero}"

    def _subject(self) -> str:
        if self.energy.expectations.is_extrapolated:
            return (
                "the noiseless circuit, by zero-noise extrapolation, and not the state that the "
                "device made"
            )
        if self.judges_circuit:
            return "the state as given, which was prepared without noise"
        return "the state that the device made, with its noise, and not the noiseless circuit"

    def _noise_hint(self) -> str:
        if self.judges_circuit or self.energy.expectations.data.is_ideal is None:
            return ""
        # A calibration gives the noise only roughly, and without one nothing rules it out.
        if self.noise is not None and self.variance_interval[0] - 2 * self.noise > self.tolerance:
            return ""
        return (
            " Noise may explain that: extrapolate=True (--extrapolate) judges the noiseless "
            "circuit."
        )

    def _ground_state_text(self) -> str:
        if self.first_excited is None:
            return "not judged: give first_excited, a lower bound on the first excited energy"
        if self.may_have_leaked:
            return (
                f"no fidelity bound: first_excited={self.first_excited:.10g} may hold in one "
                "symmetry sector only, and noise moves the state out of it. Extrapolate, or give "
                "the first excited energy over all sectors."
            )
        if (interval := self.ground_energy_interval) is None:
            return f"not shown: ⟨H⟩ is not clearly below first_excited={self.first_excited:.10g}"
        best, by_variance = map(_downward, (self.fidelity_bound or 0, self.fidelity_by_variance))
        text = f"the fidelity with it is at least {best}"
        if best != by_variance:
            text += f" by the filling's exact ground energy ({by_variance} by var[H] alone)"
        text += f", and its energy is within {_span(*interval)}"
        if self.energy.expectations.data.is_ideal is None:
            text += ", if noise kept the state in its symmetry sector"
        return text


def _culprits(terms: pd.DataFrame) -> str:
    """Name the terms that clearly carry most of the variance."""
    rows = terms[stands_out(terms)].nlargest(_CULPRITS, "variance")
    pairs = zip(rows["term"], map(with_error, rows["variance"], rows["stderr"]), strict=True)
    return "; ".join(f"{share} from {term}" for term, share in pairs)


def _downward(fidelity: float) -> str:
    return f"{math.floor(1000 * fidelity) / 1000:.3f}"


def _upward(number: float) -> str:
    scale = 10 ** (1 - math.floor(math.log10(max(number, 1e-9))))
    return f"{math.ceil(number * scale) / scale:.2g}"


def _between(low: float, high: float) -> str:
    return "between " + _span(low, high)[1:-1].replace(",", " and")


def _span(low: float, high: float) -> str:
    """Write an interval, rounded outward."""
    places = max(0, 2 - math.floor(math.log10(max(high - low, 1e-9))))
    scale = 10**places
    low, high = math.floor(low * scale) / scale, math.ceil(high * scale) / scale
    return f"[{low:.{places}f}, {high:.{places}f}]"
