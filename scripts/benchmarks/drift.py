"""How often the drift test raises false alarms and catches real changes, over simulated nights."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from benchmarks.common import show
from dss_hw.monitoring._baselines import Series
from dss_hw.monitoring._drift import Alarm, Verdict, find_drift
from dss_hw.protocols._metric_kinds import DEVICE_KINDS, Worse

SHOTS = 10_000
# A coupler's standard error is this × √(rate + 0.005).
COUPLER_NOISE = 0.011
# A phase fluctuates by this many radians where a rate fluctuates by its whole size.
PHASE_UNIT = 0.05
# Each metric's values, as (nights, series).
Values = dict[str, np.ndarray]
# A metric, and the true values of its first series.
Course = tuple[str, list[float]]


@dataclass(frozen=True)
class Chip:
    """A made-up device like willow_pink. Unless `is_whole`, it has readout and couplers alone."""

    qubits: int
    couplers: int
    is_whole: bool = False

    def steady(self, nights: int) -> Values:
        rng = np.random.default_rng(0)
        means = {
            "readout_01": 0.004 * rng.lognormal(0, 0.35, self.qubits),
            "readout_10": 0.011 * rng.lognormal(0, 0.35, self.qubits),
            "coupler_error": 0.005 * rng.lognormal(0, 0.4, self.couplers),
        }
        if self.is_whole:
            means |= {
                "t1": 70 * rng.lognormal(0, 0.2, self.qubits),
                "t2": 45 * rng.lognormal(0, 0.3, self.qubits),
                "gate_error": 0.0005 * rng.lognormal(0, 0.4, self.qubits),
                "coupler_phase": rng.normal(0, 0.02, self.couplers),
                "layer_error": np.array([0.004]),
            }
        return {metric: np.tile(mean, (nights, 1)) for metric, mean in means.items()}


@dataclass(frozen=True)
class Weather:
    """How the logarithms of the true values fluctuate.

    Attributes:
        scatter: Their standard deviation.
        correlation: Between successive nights.
        freedom: Of Student's t, for each night's news. None is Gaussian.
        unevenness: The standard deviation of the scatter's own logarithm, from part to part.
        shared: The standard deviation of a further fluctuation that a metric's parts all share.
    """

    scatter: float = 0.1
    correlation: float = 0
    freedom: int | None = None
    unevenness: float = 0
    shared: float = 0

    def draw(self, rng: np.random.Generator, nights: int, series: int) -> np.ndarray:
        shape, rho = (nights, series + 1), self.correlation
        logs = rng.normal(size=shape)
        if self.freedom:
            logs *= np.sqrt((self.freedom - 2) / rng.chisquare(self.freedom, shape))
        for night in range(1, nights):
            logs[night] = rho * logs[night - 1] + np.sqrt(1 - rho**2) * logs[night]
        scatters = self.scatter * rng.lognormal(0, self.unevenness, series)
        return scatters * logs[:, 1:] + self.shared * logs[:, :1]


WEATHERS = {
    "10%": Weather(0.1),
    "20%": Weather(0.2),
    "20%, correlation 0.5": Weather(0.2, 0.5),
    "20%, correlation 0.8": Weather(0.2, 0.8),
    # A tenth of a t with five degrees of freedom has this standard deviation.
    "13%, Student's t": Weather(0.129, freedom=5),
    "20%, Student's t": Weather(0.2, freedom=5),
    "10%, uneven, and 10% shared": Weather(0.1, 0.5, unevenness=0.5, shared=0.1),
}
COURSES: dict[str, Course] = {
    "readout 1% → 4%": ("readout_10", [0.01] * 5 + [0.04]),
    "coupler 0.5% → 3%": ("coupler_error", [0.005] * 5 + [0.03]),
    "readout, after 20 nights": ("readout_10", [0.01] * 20 + [0.04]),
    "readout 1% → 2.5% over 30 nights": ("readout_10", np.geomspace(0.01, 0.025, 30).tolist()),
}
CREEP = 1.03


def measured(
    rng: np.random.Generator, steady: Values, weather: Weather
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Add fluctuation and shot noise, and yield each metric with its values and standard errors."""
    for metric, means in steady.items():
        logs = weather.draw(rng, *means.shape)
        true = means + PHASE_UNIT * logs if metric == "coupler_phase" else means * np.exp(logs)
        if metric.startswith("readout"):
            values = rng.binomial(SHOTS, true.clip(max=0.5)) / SHOTS
            yield metric, values, np.sqrt((values + 0.5 / SHOTS) * (1 - values) / SHOTS)
            continue
        stderrs = np.full_like(true, 0.003) if metric == "coupler_phase" else 0.05 * true
        if metric == "coupler_error":
            stderrs = COUPLER_NOISE * np.sqrt(true + 0.005)
        yield metric, rng.normal(true, stderrs), stderrs


def series_of(rng: np.random.Generator, steady: Values, weather: Weather) -> list[Series]:
    return [
        Series(metric, v, s, np.zeros(len(v) - 1, bool), DEVICE_KINDS[metric].worse)
        for metric, values, stderrs in measured(rng, steady, weather)
        for v, s in zip(values.T, stderrs.T, strict=True)
    ]


def verdict_on(rng: np.random.Generator, steady: Values, weather: Weather) -> Verdict:
    """Test the last night."""
    return find_drift(series_of(rng, steady, weather), false_alarms=0.01, baseline_nights=14)


def alarms_on(rng: np.random.Generator, steady: Values, weather: Weather) -> list[Alarm]:
    return verdict_on(rng, steady, weather).alarms


def first_of(metric: str, steady: Values) -> int:
    """Return the position of a metric's first series."""
    earlier = list(steady)[: list(steady).index(metric)]
    return sum(steady[name].shape[1] for name in earlier)


def false_alarms(rng: np.random.Generator, chip: Chip, weather: Weather, trials: int) -> np.ndarray:
    """Return the shares of steady nights that have an alarm, and that name any part."""
    verdicts = (verdict_on(rng, chip.steady(n), weather) for n in rng.integers(4, 31, trials))
    return np.mean([(bool(alarms), bool(alarms + worse)) for alarms, worse in verdicts], axis=0)


def course_caught(
    rng: np.random.Generator, chip: Chip, weather: Weather, trials: int, course: Course
) -> np.ndarray:
    """Return how often the last night has an alarm on the part, and how often it names it."""
    metric, values = course
    steady = chip.steady(len(values))
    steady[metric][:, 0] = values
    wanted = first_of(metric, steady)
    verdicts = (verdict_on(rng, steady, weather) for _ in range(trials))
    return np.mean([(names(a, wanted), names(a + worse, wanted)) for a, worse in verdicts], axis=0)


def names(alarms: list[Alarm], series: int) -> bool:
    return any(alarm.series == series and not alarm.is_whole_chip for alarm in alarms)


def chip_caught(
    rng: np.random.Generator, chip: Chip, weather: Weather, trials: int, factor: float
) -> float:
    """After five nights every error grows, and every lifetime shrinks. Only one alarm counts."""
    steady = chip.steady(6)
    for metric, values in steady.items():
        values[-1] *= {Worse.UP: factor, Worse.DOWN: 1 / factor}.get(DEVICE_KINDS[metric].worse, 1)
    nights = (alarms_on(rng, steady, weather) for _ in range(trials))
    return np.mean([[alarm.is_whole_chip for alarm in alarms] == [True] for alarms in nights])


def nights_of_creep(rng: np.random.Generator, chip: Chip, weather: Weather) -> float:
    """After 14 steady nights, one readout error of 1% grows by 3% a night until it is named."""
    steady = chip.steady(14 + 90)
    steady["readout_10"][:, 0] = 0.01 * CREEP ** np.arange(-13, 91).clip(0)
    series = series_of(rng, steady, weather)
    for end in range(15, 14 + 91):
        so_far = [
            Series(s.family, s.values[:end], s.stderrs[:end], s.alarmed[: end - 1], s.worse)
            for s in series
        ]
        if names(find_drift(so_far, 0.01, 14).alarms, first_of("readout_10", steady)):
            return end - 14
    return np.inf


def _row(rng: np.random.Generator, chip: Chip, weather: str, trials: int) -> dict[str, object]:
    setting = rng, chip, WEATHERS[weather]
    shares = {"steady": false_alarms(*setting, trials)}
    shares |= {name: course_caught(*setting, trials // 10, one) for name, one in COURSES.items()}
    shares["whole chip × 2"] = chip_caught(*setting, trials // 10, 2)
    creep = np.median([nights_of_creep(*setting) for _ in range(9)])
    return (
        {"fluctuation": weather}
        | {name: " / ".join(f"{100 * x:g}" for x in np.ravel(own)) for name, own in shares.items()}
        | {"nights of creep": creep, "grown by": CREEP**creep}
    )


def show_table(chip: Chip, weathers: list[str], trials: int) -> None:
    rng = np.random.default_rng(1)
    size = f"{chip.qubits} qubits, {chip.couplers} couplers" + ", all metrics" * chip.is_whole
    rows = [_row(rng, chip, weather, trials) for weather in weathers]
    show(f"Percent of nights with an alarm / with a part named; {size}", rows)


def main() -> None:
    show_table(Chip(105, 182), list(WEATHERS), 1000)
    for chip in (Chip(105, 182, is_whole=True), Chip(4, 3)):
        show_table(chip, ["10%", "20%, correlation 0.8", "13%, Student's t"], 500)
