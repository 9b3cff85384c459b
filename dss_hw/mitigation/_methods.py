"""The mitigation methods, and the factors that they give together."""

import math
from collections.abc import Sequence

import numpy as np

from dss_hw.backends._tally import Tally
from dss_hw.mitigation._gates import Gates
from dss_hw.mitigation._method import LEAST_SIGNIFICANCE, Correction, Method, Probe, ProbeData
from dss_hw.mitigation._readout import Readout
from dss_hw.planning._blueprint import Blueprint

METHODS: list[type[Method]] = [Readout, Gates]


def methods_for(plan: Blueprint) -> list[Method]:
    return [method for kind in METHODS if (method := kind(plan)).probes()]


def probes_of(methods: Sequence[Method]) -> list[Probe]:
    return [probe for method in methods for probe in method.probes()]


class Damping:
    """Attributes:
    factor: For each reading, the product of every method's factor.
    relative_error: Each factor's standard error over its value.
    lost: The readings whose factor could not be told from zero. Theirs is 1.
    """

    def __init__(self, data: ProbeData, corrections: Sequence[Correction]) -> None:
        self._data, self._corrections = data, corrections
        self.relative_error = np.sqrt(sum(each.relative_variance for each in corrections))
        self.lost = np.any([each.lost for each in corrections], axis=0)
        self.lost |= self.relative_error * LEAST_SIGNIFICANCE > 1
        self.factor = np.where(self.lost, 1, math.prod(each.factor for each in corrections))

    def variance(self, contributions: np.ndarray) -> float:
        """Return the variance that the factors give a sum of corrected readings, to first order.

        Methods may rest on the same shots, so their slopes are added up before any variance is.
        """
        kept = contributions * ~self.lost
        parts = [part for correction in self._corrections for part in correction.slopes(kept)]
        probe, mask = (np.concatenate([getattr(p, n) for p, _ in parts]) for n in ("probe", "mask"))
        readings, place = self._data.readings_of(probe, mask)
        slopes, means = np.zeros((2, readings.num_strings))
        places = np.split(place, np.cumsum([len(own) for _, own in parts]))
        for (parities, own), where in zip(parts, places, strict=False):
            slopes += np.bincount(where, own, len(slopes))
            means[where] = parities.mean
        tally = Tally.of(self._data.counts, readings, slopes / means)
        return float(tally.variances().sum()) + tally.twirl_variance()
