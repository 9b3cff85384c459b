"""The jobs of a run, calibration circuits among them, cut into chunks that are saved one by one."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dss_hw.backends._backend import Limits
from dss_hw.backends._jobs import SETTING, Job, Purpose
from dss_hw.mitigation._method import Probe
from dss_hw.mitigation._twirling import twirled_jobs
from dss_hw.planning._blueprint import Blueprint

_DATA_UNIT_SHOTS, _CALIBRATION_UNIT_SHOTS = 200, 32
_CALIBRATION_SHARE = 0.25
LEAST_CALIBRATION_SHOTS = 64


@dataclass(frozen=True)
class Round:
    """Shots asked for at one time. A run that is extended has several rounds."""

    shots: tuple[int, ...]
    calibration_shots: int


def default_calibration_shots(shots: int, probes: int) -> int:
    least = LEAST_CALIBRATION_SHOTS * (3 + probes)
    return max(least, round(_CALIBRATION_SHARE * shots)) if shots else 0


def next_round(plan: Blueprint, earlier: Sequence[Round], shots: int) -> tuple[int, ...]:
    """Share `shots` more among the settings, keeping the totals in the plan's proportions."""
    planned = plan.shots
    if not earlier:
        extra = _apportioned(shots - plan.total_shots, planned)
        return tuple((planned + extra).tolist())
    taken = np.sum([done.shots for done in earlier], axis=0)
    owed = np.maximum(planned * ((taken.sum() + shots) / plan.total_shots) - taken, 0)
    return tuple(_apportioned(shots, owed).tolist())


def chunks_of(
    plan: Blueprint,
    round_: Round,
    probes: Sequence[Probe],
    limits: Limits,
    rng: np.random.Generator,
) -> list[list[Job]]:
    """Return the round's jobs. With calibration shots, all are twirled."""
    wanted = [
        (Purpose(SETTING, k), rotation, shots)
        for k, (rotation, shots) in enumerate(zip(plan.rotations, round_.shots, strict=True))
        if shots
    ]
    if not round_.calibration_shots:
        return _chunked((Job(*job) for job in wanted), limits)
    data = [
        job
        for purpose, rotation, shots in wanted
        for job in twirled_jobs(purpose, itertools.repeat(rotation), shots, _DATA_UNIT_SHOTS, rng)
    ]
    calibrations = _calibration_jobs(probes, round_.calibration_shots, rng)
    return _chunked(_interleaved([data, *calibrations]), limits)


def _apportioned(total: int, shares: np.ndarray) -> np.ndarray:
    if not total:
        return np.zeros(len(shares), int)
    return np.diff(np.round(np.cumsum(shares) * (total / shares.sum())), prepend=0).astype(int)


def _calibration_jobs(
    probes: Sequence[Probe], shots: int, rng: np.random.Generator
) -> Iterator[list[Job]]:
    """Give each probe its share of the shots, and the first whatever is left."""
    shares = [max(LEAST_CALIBRATION_SHOTS, int(probe.share * shots + 1e-9)) for probe in probes[1:]]
    for probe, own in zip(probes, [shots - sum(shares), *shares], strict=True):
        rotations = map(probe.draw, itertools.repeat(rng))
        yield list(twirled_jobs(probe.purpose, rotations, own, _CALIBRATION_UNIT_SHOTS, rng))


def _interleaved(streams: Sequence[Sequence[Job]]) -> list[Job]:
    """Spread each stream evenly over the run, so that all meet the same drift."""
    timed: list[tuple[float, Job]] = []
    for jobs in streams:
        shots = np.array([job.shots for job in jobs])
        timed += zip((shots.cumsum() - shots / 2) / shots.sum(), jobs, strict=True)
    return [job for _, job in sorted(timed, key=lambda pair: pair[0])]


def _chunked(jobs: Iterable[Job], limits: Limits) -> list[list[Job]]:
    chunks: list[list[Job]] = []
    room = 0
    for job in jobs:
        left = job.shots
        while left:
            if not room or len(chunks[-1]) == limits.circuits:
                chunks.append([])
                room = limits.shots
            part = min(left, room)
            chunks[-1].append(dataclasses.replace(job, shots=part))
            left, room = left - part, room - part
    return chunks
