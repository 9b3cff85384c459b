"""The jobs of a run, calibration circuits among them, cut into chunks that are saved one by one."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dss_hw.devices._native import Entangler
from dss_hw.planning._cliffords import INVERSE, PERMUTATIONS, THEN
from dss_hw.planning._plan import Plan
from dss_hw.planning._rotation import Rotation
from dss_hw.running._jobs import READOUT_CALIBRATION, Job, gate_calibration
from dss_hw.running._twirling import twirled_jobs

# Two logical qubits and the number of an `Entangler`.
Gate = tuple[int, int, int]

# Each gate is calibrated this many times in a row, to lift its error above readout's.
GATE_REPEATS = 4

_CHUNK_JOBS, _CHUNK_SHOTS = 128, 1_000_000
_DATA_UNIT_SHOTS, _CALIBRATION_UNIT_SHOTS = 200, 32
_CALIBRATION_SHARE, _GATE_SHARE = 0.25, 0.5
LEAST_CALIBRATION_SHOTS = 64


@dataclass(frozen=True)
class Round:
    """Shots asked for at one time. A run that is extended has several rounds."""

    shots: tuple[int, ...]
    calibration_shots: int


def gate_groups(plan: Plan) -> list[list[Gate]]:
    """Gather the plan's entanglers into groups that run side by side, to calibrate them together.

    A group has one kind of gate, so that none waits for a slower one. The qubits outside it show
    what waiting does, so every qubit that can wait is left out of some group.
    """
    gates = {gate for rotation in plan._rotations for gate in rotation.all_pairs()}
    groups = [group for kind in Entangler for group in matchings(g for g in gates if g[2] == kind)]
    largest = max(groups, key=len, default=[])
    if len(largest) > 1 and set.intersection(*map(qubits_of, groups)):
        groups.remove(largest)
        groups += [largest[::2], largest[1::2]]
    return groups


def qubits_of(gates: Iterable[Gate]) -> set[int]:
    return {qubit for a, b, _ in gates for qubit in (a, b)}


def matchings(gates: Iterable[Gate]) -> list[list[Gate]]:
    groups: list[list[Gate]] = []
    for a, b, kind in sorted(gates):
        free = (g for g in groups if all({a, b}.isdisjoint(other[:2]) for other in g))
        if (group := next(free, None)) is None:
            groups.append(group := [])
        group.append((a, b, int(kind)))
    return groups


def default_calibration_shots(shots: int, groups: int) -> int:
    least = LEAST_CALIBRATION_SHOTS * (4 + groups)
    return max(least, round(_CALIBRATION_SHARE * shots)) if shots else 0


def next_round(plan: Plan, earlier: Sequence[Round], shots: int) -> tuple[int, ...]:
    """Share `shots` more among the settings, keeping the totals in the plan's proportions."""
    planned = plan._shots
    if not earlier:
        extra = _apportioned(shots - plan.shots, planned)
        return tuple((planned + extra).tolist())
    taken = np.sum([done.shots for done in earlier], axis=0)
    owed = np.maximum(planned * ((taken.sum() + shots) / plan.shots) - taken, 0)
    return tuple(_apportioned(shots, owed).tolist())


def chunks_of(
    plan: Plan, round_: Round, groups: Sequence[Sequence[Gate]], rng: np.random.Generator
) -> list[list[Job]]:
    """Return the round's jobs. With calibration shots, all are twirled."""
    wanted = [
        (k, rotation, shots)
        for k, (rotation, shots) in enumerate(zip(plan._rotations, round_.shots, strict=True))
        if shots
    ]
    if not round_.calibration_shots:
        return _chunked(Job(*job) for job in wanted)
    data = [
        job
        for k, rotation, shots in wanted
        for job in twirled_jobs(k, itertools.repeat(rotation), shots, _DATA_UNIT_SHOTS, rng)
    ]
    calibrations = _calibration_jobs(len(plan.qubits), groups, round_.calibration_shots, rng)
    return _chunked(_interleaved([data, *calibrations]))


def _apportioned(total: int, shares: np.ndarray) -> np.ndarray:
    if not total:
        return np.zeros(len(shares), int)
    return np.diff(np.round(np.cumsum(shares) * (total / shares.sum())), prepend=0).astype(int)


def _calibration_jobs(
    size: int, groups: Sequence[Sequence[Gate]], shots: int, rng: np.random.Generator
) -> Iterator[list[Job]]:
    each = max(LEAST_CALIBRATION_SHOTS, int(_GATE_SHARE * shots / max(len(groups), 1)))
    idle = itertools.repeat(Rotation.identity(size))
    readout_shots = shots - each * len(groups)
    yield list(twirled_jobs(READOUT_CALIBRATION, idle, readout_shots, _CALIBRATION_UNIT_SHOTS, rng))
    for number, group in enumerate(groups):
        echo = (_echo(size, group, rng) for _ in itertools.count())
        yield list(twirled_jobs(gate_calibration(number), echo, each, _CALIBRATION_UNIT_SHOTS, rng))


def _echo(size: int, gates: Sequence[Gate], rng: np.random.Generator) -> Rotation:
    """Return the gates, repeated in random bases. Each is its own inverse, so all bits read 0."""
    rotation = Rotation.identity(size, GATE_REPEATS)
    for layer in range(GATE_REPEATS):
        for a, b, kind in gates:
            rotation.couple(layer, a, b, Entangler(kind))
    for layer in range(0, GATE_REPEATS, 2):
        basis = rng.integers(PERMUTATIONS, size=size)
        rotation.local[layer] = THEN[rotation.local[layer], basis]
        rotation.local[layer + 2] = INVERSE[basis]
    return rotation


def _interleaved(streams: Sequence[Sequence[Job]]) -> list[Job]:
    """Spread each stream evenly over the run, so that all meet the same drift."""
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
