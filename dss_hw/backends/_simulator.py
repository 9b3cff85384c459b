"""The default back end: qsim, preparing the state once and keeping independent qubits apart."""

import functools
from collections.abc import Iterable, Sequence
from typing import Self

import cirq
import networkx as nx
import numpy as np

from dss_hw import _limits
from dss_hw._errors import InputError
from dss_hw.backends import _qsim
from dss_hw.backends._backend import Backend, BackendOptions
from dss_hw.backends._channels import Channel
from dss_hw.backends._jobs import Bench, Job
from dss_hw.backends._noise import Noise, noise_of, warm_starts

Group = tuple[cirq.Qid, ...]

_ZERO = np.array([1, 0], np.complex64)
_ALWAYS_DENSITY, _LARGEST_DENSITY = 8, 12
_LARGEST_REMEMBERED = 6


class Simulator(Backend):
    """Simulates each group of qubits that no gate joins to another on its own, which is exact.

    A noisy group is a density matrix where that is cheaper than one trajectory for each shot.
    """

    def __init__(self, bench: Bench, *, ideal: bool) -> None:
        self._bench, self._ideal = bench, ideal
        self._noise = Noise() if ideal else noise_of(bench.device)
        self.is_noisy = type(self._noise) is not Noise
        self.is_ideal = not self.is_noisy
        self.description = f"simulated on qsim, {self._noise.description}"
        if self.is_noisy and bench.vector is not None:
            self.description += "; the state vector itself is prepared without noise"
        self._qubits = (*bench.qubits, *bench.spare_qubits)
        self._warmth = [] if ideal else warm_starts(bench.device, self._qubits)
        preparation = self._noise.channels(bench.preparation, self._qubits)
        singles: list[Group] = [(qubit,) for qubit in self._qubits]
        entangled = [bench.qubits] if bench.vector is not None else singles
        joined = _joined(entangled, preparation)
        # The groups that are entangled before the measurement, without and with the preparation.
        self._parts: dict[bool, list[Group]] = {
            False: singles,
            True: [sum(parts, ()) for parts in joined],
        }
        self._openings = functools.cache(self._opening)
        self._prepared = functools.cache(self._prepare)
        self._remembered = functools.lru_cache(maxsize=2**16)(self._distribution)

    def __reduce__(self) -> tuple[object, ...]:
        return functools.partial(Simulator, ideal=self._ideal), (self._bench,)

    @classmethod
    def offer(cls, bench: Bench, options: BackendOptions) -> Self:
        return cls(bench, ideal=options.ideal)

    def check_preparation(self) -> None:
        _check_width(max(self._parts[True], key=len))

    def sample(self, jobs: Sequence[Job], seed: np.random.SeedSequence) -> list[np.ndarray]:
        rng = np.random.default_rng(seed)
        return [self._sample(job, rng) for job in jobs]

    def _sample(self, job: Job, rng: np.random.Generator) -> np.ndarray:
        start, measurement = self._bench.parts(job)
        # All jobs share so many of the preparation's moments, unless each has its own frames.
        stage = len(start) if job.purpose.is_setting and job.frames is None else None
        own_moments = [*(start if stage is None else ()), *measurement.moments[:-1]]
        channels = self._noise.channels(own_moments, self._qubits)
        groups = _joined(self._parts[stage is not None], channels)
        number = {qubit: i for i, parts in enumerate(groups) for part in parts for qubit in part}
        inside: list[list[Channel]] = [[] for _ in groups]
        for channel in channels:
            inside[number[channel.qubits[0]]].append(channel)
        columns = {}
        for parts, own in zip(groups, inside, strict=True):
            outcomes = self._outcomes(parts, tuple(own), stage, job, rng)
            for shift, qubit in enumerate(sum(parts, ())[::-1]):
                columns[qubit] = (outcomes >> shift & 1).astype(np.uint8)
        bits = np.column_stack([columns[qubit] for qubit in self._bench.qubits])
        return self._misread(bits, rng) if self.is_noisy else bits

    def _outcomes(
        self,
        parts: tuple[Group, ...],
        channels: tuple[Channel, ...],
        stage: int | None,
        job: Job,
        rng: np.random.Generator,
    ) -> np.ndarray:
        qubits = sum(parts, ())
        _check_width(qubits)
        is_worth_density = len(qubits) <= _LARGEST_DENSITY and job.shots >= 2 ** len(qubits) / 4
        if not self.is_noisy or len(qubits) <= _ALWAYS_DENSITY or is_worth_density:
            may_recur = len(qubits) <= _LARGEST_REMEMBERED and job.frames is None
            find = self._remembered if may_recur else self._distribution
            return _draw(find(parts, channels, stage), rng.random(job.shots))
        before = _within(self._openings(stage), qubits)
        start = _product(self._start(part, stage is not None) for part in parts)
        seeds = rng.integers(2**31, size=job.shots)
        states = _qsim.trajectories(start, qubits, [*before, *channels], seeds)
        return np.array([_draw(_cumulative(abs(state) ** 2), rng.random()) for state in states])

    def _distribution(
        self, parts: tuple[Group, ...], channels: tuple[Channel, ...], stage: int | None
    ) -> np.ndarray:
        """Return the cumulative probabilities of a group's outcomes, before readout errors."""
        state = _product(self._prepared(part, stage) for part in parts)
        if self.is_noisy:
            final = _qsim.evolve_density(state, sum(parts, ()), channels)
            return _cumulative(_qsim.diagonal_of(final).clip(0))
        return _cumulative(abs(_qsim.evolve_vector(state, sum(parts, ()), channels)) ** 2)

    def _start(self, part: Group, prepared: bool) -> np.ndarray:
        if prepared and self._bench.vector is not None:
            return self._bench.vector.astype(np.complex64)
        return _product(_ZERO for _ in part)

    def _opening(self, stage: int | None) -> list[Channel]:
        if stage is not None and self._bench.vector is not None:
            return []
        moments = self._bench.preparation.moments[: stage or 0]
        return [*self._warmth, *self._noise.channels(moments, self._qubits)]

    def _prepare(self, part: Group, stage: int | None) -> np.ndarray:
        channels, prepared = _within(self._openings(stage), part), stage is not None
        if self.is_noisy:
            return _qsim.evolve_density(
                _qsim.density_of(self._start(part, prepared)), part, channels
            )
        return _qsim.evolve_vector(self._start(part, prepared), part, channels)

    def _misread(self, bits: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        calibration = self._noise.calibration
        from_0, from_1 = (
            [errors.get(qubit, 0) for qubit in self._bench.qubits]
            for errors in (calibration.readout_01, calibration.readout_10)
        )
        return bits ^ (rng.random(bits.shape) < np.where(bits, from_1, from_0))


def _check_width(group: Group) -> None:
    if len(group) > _limits.SIMULATED_QUBITS:
        raise InputError(
            f"These circuits entangle {len(group)} qubits, and qsim is limited to "
            f"{_limits.SIMULATED_QUBITS} here. Pass sampler=dss_hw.MPSSampler(), or use fewer."
        )


def _joined(parts: Sequence[Group], channels: Iterable[Channel]) -> list[tuple[Group, ...]]:
    """Gather the parts that the channels connect."""
    part_of = {qubit: i for i, part in enumerate(parts) for qubit in part}
    sets = nx.utils.UnionFind(range(len(parts)))
    for channel in channels:
        if len(channel.qubits) > 1:
            sets.union(*(part_of[qubit] for qubit in channel.qubits))
    return [tuple(parts[i] for i in members) for members in sorted(map(sorted, sets.to_sets()))]


def _within(channels: Iterable[Channel], qubits: Group) -> list[Channel]:
    members = set(qubits)
    return [channel for channel in channels if channel.qubits[0] in members]


def _product(states: Iterable[np.ndarray]) -> np.ndarray:
    return functools.reduce(lambda left, right: np.outer(left, right).ravel(), states)


def _cumulative(probabilities: np.ndarray) -> np.ndarray:
    return np.cumsum(probabilities, dtype=float)


def _draw(cumulative: np.ndarray, uniform: np.ndarray | float) -> np.ndarray:
    return np.searchsorted(cumulative[:-1], uniform * cumulative[-1], side="right")
