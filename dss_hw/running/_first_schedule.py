"""The schedule of run format 1, kept so that its unfinished runs resume.

Such a run stored only its seed and each round's shots, from which its jobs are drawn again. Nothing
here may change: chunks are matched to jobs by their place alone.
"""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from dss_hw.backends._jobs import SETTING, Job, Purpose
from dss_hw.devices._costs import Clock, Rates
from dss_hw.mitigation._method import Probe
from dss_hw.mitigation._twirling import flips_of, framed
from dss_hw.planning._blueprint import Blueprint
from dss_hw.planning._circuits import moment_count
from dss_hw.planning._cliffords import X
from dss_hw.planning._rotation import Rotation

_CHUNK_JOBS, _CHUNK_SHOTS = 128, 1_000_000
_DATA_UNIT_SHOTS, _CALIBRATION_UNIT_SHOTS = 200, 32
_LEAST_CALIBRATION_SHOTS, _MOST_UNITS = 64, 32


def first_chunks(
    plan: Blueprint,
    shots: Sequence[int],
    calibration_shots: int,
    probes: Sequence[Probe],
    rng: np.random.Generator,
) -> list[list[Job]]:
    wanted = [
        (Purpose(SETTING, k), rotation, own)
        for k, (rotation, own) in enumerate(zip(plan.rotations, shots, strict=True))
        if own
    ]
    if not calibration_shots:
        return _chunked(Job(*job) for job in wanted)
    data = [
        job
        for purpose, rotation, own in wanted
        for job in _twirled(purpose, itertools.repeat(rotation), own, _DATA_UNIT_SHOTS, rng)
    ]
    return _chunked(_interleaved([data, *_calibrations(probes, calibration_shots, rng)]))


def first_seconds(plan: Blueprint, shots: Sequence[int], calibration_shots: int) -> float:
    """Return roughly what such a round took: a job for each setting, and one for calibration."""
    clock, total = Clock(Rates(), len(plan.qubits)), 0.0
    moments = max(moment_count(rotation, plan.device) for rotation in plan.rotations)
    for own in filter(None, [*shots, calibration_shots]):
        circuits = _frames(own, _DATA_UNIT_SHOTS) if calibration_shots else 1
        total += clock.batch(circuits, moments, own // circuits)
    return total


def _calibrations(
    probes: Sequence[Probe], shots: int, rng: np.random.Generator
) -> Iterator[list[Job]]:
    groups = len(probes) - 1
    each = max(_LEAST_CALIBRATION_SHOTS, int(0.5 * shots / max(groups, 1)))
    for probe, own in zip(probes, [shots - each * groups, *[each] * groups], strict=True):
        rotations = map(probe.draw, itertools.repeat(rng))
        yield list(_twirled(probe.purpose, rotations, own, _CALIBRATION_UNIT_SHOTS, rng))


def _frames(shots: int, shots_per_unit: int) -> int:
    return min(shots, 2 * int(np.clip(shots // shots_per_unit, 1, _MOST_UNITS)))


def _twirled(
    purpose: Purpose,
    rotations: Iterator[Rotation],
    shots: int,
    shots_per_unit: int,
    rng: np.random.Generator,
) -> Iterator[Job]:
    count = _frames(shots, shots_per_unit)
    for number in range(count):
        if number % 2 == 0:
            plain = next(rotations)
            paulis = rng.integers(4, size=plain.local.shape, dtype=np.uint8)
        else:
            paulis[-1] ^= X
        share, flips = shots // count + (number < shots % count), flips_of(plain, paulis)
        yield Job(purpose, framed(plain, paulis), share, flips, number // 2, is_first_layout=True)


def _interleaved(streams: Sequence[Sequence[Job]]) -> list[Job]:
    timed: list[tuple[float, Job]] = []
    for jobs in streams:
        shots = np.array([job.shots for job in jobs])
        timed += zip((shots.cumsum() - shots / 2) / shots.sum(), jobs, strict=True)
    return [job for _, job in sorted(timed, key=lambda pair: pair[0])]


def _chunked(jobs: Iterable[Job]) -> list[list[Job]]:
    chunks: list[list[Job]] = []
    room = 0
    for job in jobs:
        left = job.shots
        while left:
            if not room or len(chunks[-1]) == _CHUNK_JOBS:
                chunks.append([])
                room = _CHUNK_SHOTS
            part = min(left, room)
            chunks[-1].append(dataclasses.replace(job, shots=part))
            left, room = left - part, room - part
    return chunks
