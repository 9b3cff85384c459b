"""How often the drift test raises false alarms and catches real changes, over simulated nights."""

import numpy as np
import pandas as pd

from benchmarks.common import show
from dss_hw.protocols._drift import Alarm, Series, find_drift

SHOTS = 10_000
# On willow_pink's noisiest couplers, the device check's standard error is this × √(rate + 0.005).
COUPLER_NOISE = 0.011
Rates = dict[str, np.ndarray]
# A device's numbers of qubits and of couplers.
Size = tuple[int, int]


def simulated_nights(qubits: int, couplers: int, nights: int) -> Rates:
    """Return steady error rates like willow_pink's, as (nights, series) for each family."""
    rng = np.random.default_rng(0)
    readout = np.repeat([0.004, 0.011], qubits) * rng.lognormal(0, 0.35, 2 * qubits)
    coupler = 0.005 * rng.lognormal(0, 0.4, couplers)
    return {"readout": np.tile(readout, (nights, 1)), "coupler": np.tile(coupler, (nights, 1))}


def alarms_on(rng: np.random.Generator, rates: Rates, scatter: float = 0.1) -> list[Alarm]:
    """Add night-to-night scatter and shot noise, and test the last night."""
    series = []
    for family, steady in rates.items():
        true = steady * rng.lognormal(0, scatter, steady.shape)
        if family == "readout":
            values = rng.binomial(SHOTS, true) / SHOTS
            stderrs = np.sqrt((values + 0.5 / SHOTS) * (1 - values) / SHOTS)
        else:
            stderrs = COUPLER_NOISE * np.sqrt(true + 0.005)
            values = rng.normal(true, stderrs)
        quiet = np.zeros(len(steady) - 1, bool)
        series += [Series(family, v, s, quiet) for v, s in zip(values.T, stderrs.T, strict=True)]
    return find_drift(series, false_alarms=0.01, baseline_nights=14)


def _false_alarms(rng: np.random.Generator, size: Size, scatter: float, trials: int) -> float:
    lengths = rng.integers(4, 31, trials)
    return np.mean([bool(alarms_on(rng, simulated_nights(*size, n), scatter)) for n in lengths])


def _caught(
    rng: np.random.Generator, size: Size, scatter: float, family: str, course: np.ndarray
) -> float:
    rates = simulated_nights(*size, len(course))
    rates[family][:, 0] = course
    number = 0 if family == "readout" else 2 * size[0]
    nights = (alarms_on(rng, rates, scatter) for _ in range(200))
    return np.mean([any(alarm.series == number for alarm in alarms) for alarms in nights])


def main() -> None:
    rng = np.random.default_rng(1)
    changes = {
        "readout 1% → 4%": ("readout", np.array([0.01] * 5 + [0.04])),
        "coupler 0.5% → 3%": ("coupler", np.array([0.005] * 5 + [0.03])),
        "readout 1% → 2.5% over 30 nights": ("readout", np.geomspace(0.01, 0.025, 30)),
    }
    for size in ((4, 3), (105, 182)):
        rows = [
            {"scatter": scatter, "false alarms": _false_alarms(rng, size, scatter, 1000)}
            | {name: _caught(rng, size, scatter, *change) for name, change in changes.items()}
            for scatter in (0, 0.1, 0.2)
        ]
        title = f"Percent of nights with an alarm; {size[0]} qubits, {size[1]} couplers"
        show(title, 100 * pd.DataFrame(rows))
