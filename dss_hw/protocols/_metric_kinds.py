"""What each followed number is: its name in words, its unit, and which way is worse."""

import enum
from dataclasses import dataclass
from typing import Any

import numpy as np

from dss_hw._display import to_error, with_error


class Worse(enum.Enum):
    """Which way a quantity gets worse."""

    UP = enum.auto()
    DOWN = enum.auto()
    AWAY_FROM_ZERO = enum.auto()
    EITHER_WAY = enum.auto()


@dataclass(frozen=True)
class Kind:
    """A kind of metric, and how to print and compare its values.

    Attributes:
        part: "qubit", "coupler" or "chain" for a metric of the device, and empty for any other.
        factor: Turns a stored value into one in `unit`.
    """

    title: str
    part: str = ""
    worse: Worse = Worse.EITHER_WAY
    unit: str = ""
    factor: float = 1

    @property
    def label(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title

    def badness(self, values: Any) -> Any:
        """Return numbers that are larger for worse values."""
        return {Worse.DOWN: -values, Worse.AWAY_FROM_ZERO: abs(values)}.get(self.worse, values)

    def usual(self, values: Any) -> float:
        """The median, or for values that scatter about zero, the upper quartile of their sizes."""
        return float(np.quantile(abs(values), 0.75 if self.worse is Worse.AWAY_FROM_ZERO else 0.5))

    def times_worse(self, values: Any, usual: float) -> Any:
        if self.worse is Worse.DOWN:
            return usual / np.maximum(values, 1e-12)
        return self.badness(values) / max(usual, 1e-12)

    def measured(self, value: float, stderr: float) -> str:
        """Write "1.23 ± 0.11%"."""
        return with_error(self.factor * value, self.factor * stderr) + self._suffix

    def rounded(self, value: float, stderr: float) -> str:
        """Write "1.23%", with the digits that the error allows."""
        return to_error(self.factor * value, self.factor * stderr) + self._suffix

    @property
    def _suffix(self) -> str:
        return self.unit if self.unit in ("", "%") else f" {self.unit}"


DEVICE_KINDS = {
    "readout_01": Kind("Readout error of 0", "qubit", Worse.UP, "%", 100),
    "readout_10": Kind("Readout error of 1", "qubit", Worse.UP, "%", 100),
    "t1": Kind("T1", "qubit", Worse.DOWN, "µs"),
    "t2": Kind("T2", "qubit", Worse.DOWN, "µs"),
    "gate_error": Kind("One-qubit gate error", "qubit", Worse.UP, "%", 100),
    "coupler_error": Kind("Coupler error", "coupler", Worse.UP, "%", 100),
    "coupler_phase": Kind("Coupler phase", "coupler", Worse.AWAY_FROM_ZERO, "rad"),
    "layer_error": Kind("Layer error", "chain", Worse.UP, "%", 100),
}


def kind_of(metric: str) -> Kind:
    return DEVICE_KINDS.get(metric) or Kind({"variance": "var[H]"}.get(metric, metric.capitalize()))
