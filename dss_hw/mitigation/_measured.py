"""Each reading's mean, with every round corrected by its own calibration."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dss_hw._weights import Weights, scaled, summed
from dss_hw.mitigation._bounds import ShotTotals
from dss_hw.mitigation._methods import Fidelities
from dss_hw.mitigation._weighted_sum import WeightedSum
from dss_hw.outcomes._counts import Counts
from dss_hw.outcomes._tally import Scatter, Tally, outcome_sums, scatter_between_twirls
from dss_hw.planning._readings import Readings

# Fewer units than this can agree by chance, far more closely than they scatter.
_ENOUGH_UNITS = 8


@dataclass(frozen=True, eq=False)
class Part:
    """Shots that are corrected together. Twirled ones have a `readout_asymmetry`."""

    counts: Counts
    fidelities: Fidelities | None = None
    asymmetry: np.ndarray | None = None


class Stratum:
    """A part, with arrays by reading, such as its `share` of each one's shots."""

    def __init__(self, part: Part, readings: Readings, total: np.ndarray) -> None:
        self.counts, self.fidelities, self.asymmetry = part.counts, part.fidelities, part.asymmetry
        self.shots = part.counts.shots[readings.circuit]
        self.share = self.shots / np.maximum(total, 1)
        self.raw_means = outcome_sums(part.counts, readings) / np.maximum(self.shots, 1)
        self.factor = part.fidelities.factor if part.fidelities else np.ones(len(total))
        self.lost = (self.shots > 0) & (part.fidelities.lost if part.fidelities else False)


class Measured:
    """The corrected means at one noise scale factor, pooled over the rounds by their shots.

    Attributes:
        shots: For each circuit.
        means, raw_means, lost: For each reading.
        hits, values: For each string: the number of its outcomes, and their corrected average.
    """

    def __init__(self, readings: Readings, parts: Sequence[Part]) -> None:
        self.readings, self.shots = readings, np.sum([p.counts.shots for p in parts], axis=0)
        total = self.shots[readings.circuit]
        self.strata = [Stratum(part, readings, total) for part in parts]
        self.lost = np.any([stratum.lost for stratum in self.strata], axis=0)
        self.raw_means = np.sum([s.share * s.raw_means for s in self.strata], axis=0)
        self.means = np.sum([s.share * s.raw_means / s.factor for s in self.strata], axis=0)
        self.hits = readings.hits(self.shots)
        self.values = readings.per_string(total * self.means) / np.maximum(self.hits, 1)

    @property
    def has_few_units(self) -> bool:
        """Whether a circuit ran in so few of ZNE's units that they may hide their scatter."""
        return any(
            (s.counts.units[s.counts.units > 0] < _ENOUGH_UNITS).any()
            and len(np.unique(s.counts.record)) > 2 * s.counts.units.sum()
            for s in self.strata
        )

    @functools.cached_property
    def twirl_by_twirl(self) -> "Measured":
        """The same means, with single twirls showing the scatter wherever units are few.

        That overstates it, as a unit's twirls partly cancel, but is seldom far too small.
        """
        parts = []
        for s in self.strata:
            counts = s.counts.records_as_units(s.counts.units < _ENOUGH_UNITS)
            parts.append(Part(counts, s.fidelities, s.asymmetry))
        return Measured(self.readings, parts)

    @functools.cached_property
    def without_scatter(self) -> "Measured":
        """The same means, with only the errors of the shots and the calibration."""
        return Measured(self.readings, [Part(s.counts, s.fidelities) for s in self.strata])

    @functools.cached_property
    def worst_errors(self) -> np.ndarray:
        """Each mean's standard error from shot noise, on the state that makes it largest."""
        parts = [(s.share / s.factor) ** 2 / np.maximum(s.shots, 1) for s in self.strata]
        return np.sqrt(np.sum(parts, axis=0))

    @property
    def worst_string_errors(self) -> np.ndarray:
        readings = self.readings
        share = self.shots[readings.circuit] / np.maximum(self.hits, 1)[readings.string]
        return np.sqrt(readings.per_string((share * self.worst_errors) ** 2))

    @functools.cached_property
    def calibration_errors(self) -> np.ndarray:
        """Each mean's standard error from the calibration."""
        parts = [(s.share * d.relative_error * ~d.lost) ** 2 for s, d in self._corrected]
        return np.sqrt(sum(parts)) * abs(self.values[self.readings.string])

    @functools.cached_property
    def most_biases(self) -> np.ndarray:
        parts = [s.share * np.expm1(d.slack) * ~d.lost for s, d in self._corrected]
        return sum(parts) * abs(self.values[self.readings.string])

    @functools.cached_property
    def twirl_variances(self) -> np.ndarray:
        """What twirls add to each mean's variance. Estimated without bias, it can be negative."""
        total = np.zeros(len(self.means))
        for s in self.strata:
            if s.asymmetry is not None:
                within = (1 - s.raw_means**2) / np.maximum(s.shots - 1, 1)
                between = scatter_between_twirls(s.counts, self.readings, s.asymmetry)
                total += np.nan_to_num(between - within) * (s.share / s.factor) ** 2
        return total

    @property
    def _corrected(self) -> list[tuple[Stratum, Fidelities]]:
        return [(stratum, stratum.fidelities) for stratum in self.strata if stratum.fidelities]

    def single_shot_errors(self, stratum: Stratum, corrected: Weights) -> Weights:
        """Estimate the errors of circuits that ran once, from their strings' other hits.

        A string with no other hit is compared with 0, which can only overstate its variance.
        """
        readings = self.readings
        hits, values = self.hits[readings.string], self.values[readings.string]
        unshrinking = np.sqrt(hits / np.maximum(hits - 1, 1))
        scatter = (stratum.raw_means - stratum.factor * values) * unshrinking
        residuals = np.where(hits > 1, scatter, stratum.raw_means) * (stratum.shots == 1)
        return summed(readings.circuit, len(self.shots), scaled(residuals, corrected))


def sum_over(terms: Sequence[tuple[Measured, np.ndarray]]) -> WeightedSum:
    """Add up weighted readings of several sets of shots, which may share their calibrations."""
    by_circuit, single_shots, blind_spots, scatters = [], [], [], []
    resting: dict[Fidelities, np.ndarray] = {}
    for measured, weights in terms:
        readings = measured.readings
        for stratum in measured.strata:
            stratum_weights, counts = weights * stratum.share, stratum.counts
            corrected = stratum_weights / stratum.factor
            tally = Tally.of(counts, readings, corrected)
            reach = readings.per_circuit(abs(corrected))
            expected = readings.per_circuit(corrected**2) / np.maximum(counts.shots, 1)
            by_circuit.append((counts.shots, reach, tally.variances(), expected))
            single_shots.append(float((measured.single_shot_errors(stratum, corrected) ** 2).sum()))
            blind_spots.append(2 * float(abs(stratum_weights[stratum.lost]).sum()))
            if stratum.asymmetry is not None:
                asymmetry = readings.per_circuit(corrected * stratum.asymmetry)
                scatters.append(tally.twirl_scatter(asymmetry))
            if fidelities := stratum.fidelities:
                contributions = stratum_weights * measured.values[readings.string]
                resting[fidelities] = resting.get(fidelities, 0) + contributions
    scatters += [fidelities.scatter(amounts) for fidelities, amounts in resting.items()]
    shots, reach, variance, expected = map(np.concatenate, zip(*by_circuit, strict=True))
    return WeightedSum(
        value=sum(float(weights @ measured.means) for measured, weights in terms),
        raw_value=sum(float(weights @ measured.raw_means) for measured, weights in terms),
        shot_variance=float(variance.sum() + sum(single_shots)),
        mitigation=sum(scatters, Scatter()),
        totals=ShotTotals(shots, reach, variance),
        expected=expected,
        blind_spot=sum(blind_spots),
        most_bias=sum(fidelities.most_bias(amounts) for fidelities, amounts in resting.items()),
    )
