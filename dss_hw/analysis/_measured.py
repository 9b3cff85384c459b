"""Each reading's mean, with every round corrected by its own calibration."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dss_hw.analysis._bounds import ShotTotals
from dss_hw.analysis._weighted_sum import WeightedSum
from dss_hw.backends._counts import Counts
from dss_hw.backends._tally import Scatter, Tally, outcome_sums, scatter_between_frames
from dss_hw.mitigation._methods import Damping
from dss_hw.planning._readings import Readings


@dataclass(frozen=True, eq=False)
class Part:
    """Shots that are corrected together.

    Attributes:
        pushes: If they were twirled, as `twin_pushes` gives them.
    """

    counts: Counts
    damping: Damping | None = None
    pushes: np.ndarray | None = None


class _Stratum:
    """A part, with arrays that have an entry for each reading.

    Attributes:
        share: Of all the shots of the reading's circuit.
    """

    def __init__(self, part: Part, readings: Readings, total: np.ndarray) -> None:
        self.counts, self.damping, self.pushes = part.counts, part.damping, part.pushes
        self.shots = part.counts.shots[readings.circuit]
        self.share = self.shots / np.maximum(total, 1)
        self.raw_means = outcome_sums(part.counts, readings) / np.maximum(self.shots, 1)
        self.factor = part.damping.factor if part.damping else np.ones(len(total))
        self.lost = (self.shots > 0) & (part.damping.lost if part.damping else False)


class Measured:
    """Attributes:
    shots: For each circuit.
    means, raw_means, lost: For each reading.
    hits, values: For each string: the number of its outcomes, and their corrected average.
    """

    def __init__(self, readings: Readings, parts: Sequence[Part]) -> None:
        self.readings, self.shots = readings, np.sum([p.counts.shots for p in parts], axis=0)
        total = self.shots[readings.circuit]
        self._strata = [_Stratum(part, readings, total) for part in parts]
        self.lost = np.any([stratum.lost for stratum in self._strata], axis=0)
        self.raw_means = np.sum([s.share * s.raw_means for s in self._strata], axis=0)
        self.means = np.sum([s.share * s.raw_means / s.factor for s in self._strata], axis=0)
        self.hits = readings.hits(self.shots)
        self.values = readings.per_string(total * self.means) / np.maximum(self.hits, 1)

    def weighted_sum(self, weights: np.ndarray) -> WeightedSum:
        readings, strata = self.readings, self._strata
        mitigation, shot_variance, blind_spot, most_bias = Scatter(), 0.0, 0.0, 0.0
        reach, variances, expected = [], [], []
        for stratum in strata:
            own = weights * stratum.share
            corrected = own / stratum.factor
            tally = Tally.of(stratum.counts, readings, corrected)
            variances.append(tally.variances())
            reach.append(readings.per_circuit(abs(corrected)))
            expected.append(
                readings.per_circuit(corrected**2) / np.maximum(stratum.counts.shots, 1)
            )
            shot_variance += variances[-1].sum() + self._single_shot_variance(stratum, corrected)
            if stratum.pushes is not None:
                mitigation += tally.frame_scatter(readings.per_circuit(corrected * stratum.pushes))
            if damping := stratum.damping:
                contributions = own * self.values[readings.string]
                mitigation += damping.scatter(contributions)
                most_bias += damping.most_bias(contributions)
                blind_spot += 2 * float(abs(own[damping.lost]).sum())
        shots = np.concatenate([stratum.counts.shots for stratum in strata])
        return WeightedSum(
            value=float(weights @ self.means),
            raw_value=float(weights @ self.raw_means),
            shot_variance=float(shot_variance),
            mitigation=mitigation,
            totals=ShotTotals(shots, np.concatenate(reach), np.concatenate(variances)),
            expected=np.concatenate(expected),
            blind_spot=blind_spot,
            most_bias=most_bias,
        )

    @functools.cached_property
    def worst_errors(self) -> np.ndarray:
        """Each mean's standard error from shot noise, on the state that makes it largest."""
        parts = [(s.share / s.factor) ** 2 / np.maximum(s.shots, 1) for s in self._strata]
        return np.sqrt(np.sum(parts, axis=0))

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
    def frame_variances(self) -> np.ndarray:
        """What frames add to each mean's variance. Estimated without bias, it can be negative."""
        total = np.zeros(len(self.means))
        for s in self._strata:
            if s.pushes is None:
                continue
            within = (1 - s.raw_means**2) / np.maximum(s.shots - 1, 1)
            excess = np.nan_to_num(
                scatter_between_frames(s.counts, self.readings, s.pushes) - within
            )
            total += excess * (s.share / s.factor) ** 2
        return total

    @property
    def _corrected(self) -> list[tuple[_Stratum, Damping]]:
        return [(stratum, stratum.damping) for stratum in self._strata if stratum.damping]

    def _single_shot_variance(self, stratum: _Stratum, corrected: np.ndarray) -> float:
        """Estimate the variance of circuits that ran once, from their strings' other hits.

        A string with no other hit is compared with 0, which can only overstate its variance.
        """
        readings = self.readings
        hits, values = self.hits[readings.string], self.values[readings.string]
        scatter = (stratum.raw_means - stratum.factor * values) * np.sqrt(
            hits / np.maximum(hits - 1, 1)
        )
        residuals = corrected * np.where(hits > 1, scatter, stratum.raw_means)
        return float((readings.per_circuit(residuals)[stratum.counts.shots == 1] ** 2).sum())
