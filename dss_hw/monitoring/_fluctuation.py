"""How a family of series fluctuates when nothing is wrong, learned from its past nights.

A night's value is its series' level, plus shot noise, plus a fluctuation that is autoregressive,
with Student's t for its tails. Its size, its correlation and its tails are all unknown, so every
chance here is an average over them, each weighted by how well it explains the past. A short past
therefore makes for caution, and a long one for sensitivity.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.special

# The median of |x|, for a Gaussian x of standard deviation 1.
MEDIAN_DEVIATION = 0.6745
_CORRELATIONS = 1 - np.geomspace(1, 0.02, 16)
# The sizes tried, as logarithms of their ratio to the usual one.
_LOG_SIZES = np.linspace(-3, 4, 117)
# Degrees of freedom, and their chances before any data. Heavy tails must be disproved.
_TAILS = {3: 0.02, 4: 0.1, 5: 0.38, 7: 0.15, 10: 0.1, 20: 0.1, 200: 0.15}
# The chance that a family's tails are like those of the chip's other families.
_KINSHIP = 0.85
# Student's t is a Gaussian whose variance is stretched at random, here by one of these factors.
_STRETCHES = np.exp(np.arange(-3, 14, 0.5))
# Rises may be wider or narrower than falls, by these factors in variance. Were that not allowed
# for, narrow rises would pass for the narrow centre of a heavy-tailed law.
_WIDTHS, _WIDTH_DOUBT = np.geomspace(0.5, 2, 21), 0.15
# Heavy tails make a night say less about a variance than the Gaussian likelihood believes.
_WORTH_OF_A_NIGHT = 0.6
# A trend is a line from this many nights on, and a parabola from twice as many.
_NIGHTS_A_TERM = 8
# No series counts as more than this many times as restless as the median one.
_MOST_UNREST = 5


@dataclass(frozen=True)
class Expectation:
    """The size of the fluctuation before any data.

    Attributes:
        doubt: The standard deviation of its logarithm.
        least: A quieter past than this is put down to luck.
    """

    usual: float
    doubt: float
    least: float


@dataclass(frozen=True)
class Contrast:
    """The mean of the last `window` nights, less that of `baseline` nights ending `gap` earlier."""

    window: int
    baseline: int
    gap: int = 0

    def means(self, series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's mean over the baseline, and over the window."""
        end = -self.window - self.gap
        return series[:, end - self.baseline : end].mean(1), series[:, -self.window :].mean(1)

    def of(self, series: np.ndarray) -> np.ndarray:
        before, after = self.means(series)
        return after - before

    def heavy_shares(self, correlations: np.ndarray) -> np.ndarray:
        """Return the share of the variance that has tails.

        Nights already seen have none, and a mean of independent nights has less than one night: the
        power is that for five degrees of freedom.
        """
        averaging = self.window ** (-0.6 * (1 - correlations))
        return averaging * self.baseline / (self.window + self.baseline)


class Fluctuation:
    """What a family's past says of its fluctuation. Each series has `unrest` times the family's.

    Args:
        past: Series × nights, with NaN before the start of a shorter series.
        noise: The variance of each series' shot noise.
        gains: The share of the fluctuation's size that shows in each series.
    """

    def __init__(
        self,
        past: np.ndarray,
        noise: np.ndarray,
        gains: np.ndarray,
        expected: Expectation,
        baseline_nights: int,
    ) -> None:
        self.unrest = _unrest(past, noise, gains, expected.least)
        # From here on, all series fluctuate alike and differ only in their shot noise.
        past, noise = past / (gains * self.unrest)[:, None], noise / gains**2
        past, lost_terms = _without_creep(past, noise + expected.usual**2)
        sizes = expected.usual * np.exp(_LOG_SIZES)
        fit = _WORTH_OF_A_NIGHT * _spectral_fit(past, noise, lost_terms, sizes, expected.least)
        chances = scipy.special.softmax(fit - (_LOG_SIZES[:, None] / expected.doubt) ** 2 / 2)
        size, self._correlation = np.nonzero(chances > 1e-9)
        self._chances = chances[size, self._correlation]
        self._variances = np.maximum(sizes[size], expected.least) ** 2
        self._past, self._noise, self._baseline_nights = past, noise, baseline_nights
        self._expected_tails = np.array(list(_TAILS.values()))

    def variance(self, contrast: Contrast) -> float:
        """Return the likeliest variance that the fluctuation gives a contrast."""
        return float(np.exp(self._chances @ np.log(self._variances_of(contrast))))

    def chance_above(self, change: float, contrast: Contrast, noise: float, gain: float) -> float:
        """Return the chance of so large a contrast, whose shot noise has the variance `noise`."""
        tails = scipy.special.softmax(self.rises_fit + np.log(self._expected_tails))
        width = max(_WIDTHS @ tails.sum(axis=1), 1)
        heavy_shares = contrast.heavy_shares(_CORRELATIONS[self._correlation])
        stretches = 1 + np.outer(heavy_shares, _STRETCHES - 1)
        variances = noise + gain**2 * self._variances_of(contrast)[:, None] * stretches
        chances = scipy.special.ndtr(-change / np.sqrt(width * variances))
        return float(self._chances @ chances @ (tails.sum(axis=0) @ _stretch_chances()))

    def learn_from(self, others: Sequence["Fluctuation"]) -> None:
        """Expect the tails that the other families have shown, unless this one shows its own."""
        logs = sum((scipy.special.logsumexp(other.rises_fit, axis=0) for other in others), 0)
        theirs = scipy.special.softmax(np.log(self._expected_tails) + logs)
        self._expected_tails = _KINSHIP * theirs + (1 - _KINSHIP) * self._expected_tails

    def _variances_of(self, contrast: Contrast) -> np.ndarray:
        return self._variances * _unit_variances(contrast)[self._correlation]

    @functools.cached_property
    def rises_fit(self) -> np.ndarray:
        """For each width and kind of tails, the log-likelihood of the rises of past nights.

        Falls are left out: repairs cause large ones, which say nothing about the rises to come.
        """
        rises, heavy_shares = self._rises()
        likeness = np.round(5 * rises) * 100 + np.round(10 * heavy_shares)
        counts, rises, heavy_shares = _pooled(likeness, rises, heavy_shares)
        variances = _WIDTHS[:, None, None] * (1 + np.outer(heavy_shares, _STRETCHES - 1))
        densities = np.exp(-(rises[:, None] ** 2) / (2 * variances)) / np.sqrt(variances)
        fit = counts @ np.log(densities @ _stretch_chances().T + 1e-300)
        return fit - (np.log(_WIDTHS)[:, None] / _WIDTH_DOUBT) ** 2 / 2

    def _rises(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each in standard deviations, with the share of its variance that has tails."""
        most = self._baseline_nights
        sums = np.cumsum(np.nan_to_num(self._past), axis=1)[:, :-1]
        sums[:, most:] = sums[:, most:] - sums[:, :-most]
        counts = np.cumsum(~np.isnan(self._past), axis=1)[:, :-1].clip(max=most)
        changes = self._past[:, 1:] - sums / counts.clip(1)
        series, nights = np.nonzero((counts > 0) & (changes > 0))
        baselines = counts[series, nights]
        by_length = [self.variance(Contrast(1, n)) for n in range(1, counts.max() + 1)]
        fluctuation, night_share = np.take(by_length, baselines - 1), baselines / (baselines + 1)
        variances = fluctuation + self._noise[series] / night_share
        return changes[series, nights] / np.sqrt(variances), night_share * fluctuation / variances


def medians(rows: np.ndarray) -> np.ndarray:
    """Return each row's median, passing over NaN. A row with nothing else gives NaN."""
    ordered, counts = np.sort(rows), np.count_nonzero(~np.isnan(rows), axis=1)
    every = np.arange(len(rows))
    return (ordered[every, (counts - 1) // 2] + ordered[every, counts // 2]) / 2


def _unrest(past: np.ndarray, noise: np.ndarray, gains: np.ndarray, least: float) -> np.ndarray:
    """From the median of successive differences, which no trend, step or wild night moves much."""
    moves = abs(np.diff(past))
    variances = (medians(moves) / MEDIAN_DEVIATION) ** 2 / 2
    family = max(np.median((variances - noise) / gains**2), least**2)
    # A median of n is uncertain by a share of 1.2 / √n, and only what is beyond that counts.
    counts = np.count_nonzero(~np.isnan(moves), axis=1)
    at_least = variances * np.exp(-2 * 1.5 * 1.2 / np.sqrt(counts))
    return np.sqrt(np.maximum(at_least / (noise + gains**2 * family), 1))


def _without_creep(past: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Take the trend out of the series that has the most, or it would teach that trends are normal.

    Return also, for each series, how many of its slowest cosine terms that has spoiled.
    """
    is_known = ~np.isnan(past)
    times = np.where(is_known, np.arange(past.shape[1]), np.nan)
    times -= np.nanmean(times, axis=1, keepdims=True)
    trends = np.nansum(times * past, axis=1) ** 2 / np.nansum(times**2, axis=1) / variances
    row, past, lost_terms = np.argmax(trends), past.copy(), np.zeros(len(past), int)
    known = row, is_known[row]
    lost_terms[row] = min(is_known[row].sum() // _NIGHTS_A_TERM, 2)
    trend = np.polynomial.Polynomial.fit(times[known], past[known], lost_terms[row])
    past[known] -= trend(times[known])
    return past, lost_terms


def _spectral_fit(
    past: np.ndarray, noise: np.ndarray, lost_terms: np.ndarray, sizes: np.ndarray, least: float
) -> np.ndarray:
    """Return Whittle's log-likelihood for each size and correlation.

    The terms of a cosine transform are nearly independent, and all but the first ignore the level.
    """
    variances = np.nanvar(past, axis=1, ddof=1)
    usual = noise + max(np.median(variances - noise), least**2)
    tamed = past / np.sqrt(np.maximum(variances / (_MOST_UNREST * usual), 1))[:, None]
    lengths, fit = np.count_nonzero(~np.isnan(past), axis=1), np.zeros((len(sizes), 1))
    for length in set(lengths.tolist()):
        powers = scipy.fft.dct(tamed[lengths == length, -length:], norm="ortho")[:, 1:] ** 2
        terms, noises = np.meshgrid(np.arange(1, length), noise[lengths == length])
        is_kept = terms > lost_terms[lengths == length, None]
        terms, powers, noises = terms[is_kept], powers[is_kept], noises[is_kept]
        likeness = np.round(3 * np.log(terms)) + 100 * np.round(np.log(noises + least**2))
        counts, powers, noises, *spectra = _pooled(
            likeness, powers, noises, *_spectra(length)[:, terms]
        )
        expected = sizes[:, None, None] ** 2 * spectra + noises
        fit = fit - (np.log(expected) + powers / expected) @ counts / 2
    return fit


@functools.cache
def _spectra(length: int) -> np.ndarray:
    """Return the variance of each cosine term under fluctuation of size 1, for each correlation."""
    cosines = scipy.fft.dct(np.eye(length), norm="ortho", axis=0)
    covariances = _CORRELATIONS[:, None, None] ** scipy.linalg.toeplitz(np.arange(length))
    return (cosines @ covariances * cosines).sum(axis=2)


@functools.cache
def _unit_variances(contrast: Contrast) -> np.ndarray:
    """Return a contrast's variance under fluctuation of size 1, for each correlation."""
    counts = contrast.baseline, contrast.gap, contrast.window
    weights = np.repeat([-1 / contrast.baseline, 0, 1 / contrast.window], counts)
    lags = abs(np.arange(1 - len(weights), len(weights)))
    return _CORRELATIONS[:, None] ** lags @ np.correlate(weights, weights, "full")


def _pooled(likeness: np.ndarray, *columns: np.ndarray) -> list[np.ndarray]:
    """Take samples of equal likeness together, for speed. Return their counts and their means."""
    _, cells, counts = np.unique(likeness, return_inverse=True, return_counts=True)
    return [counts, *(np.bincount(cells, column) / counts for column in columns)]


@functools.cache
def _stretch_chances() -> np.ndarray:
    """Return, for each kind of tails, the inverse-gamma law that gives a t of variance 1."""
    freedom = np.array(list(_TAILS))[:, None]
    logs = -(freedom * np.log(_STRETCHES) + (freedom - 2) / _STRETCHES) / 2
    return scipy.special.softmax(logs, axis=1)
