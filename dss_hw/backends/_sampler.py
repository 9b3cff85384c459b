"""A back end for any `cirq.Sampler`."""

import functools
import sys
from collections.abc import Sequence
from typing import Any, Self

import cirq
import numpy as np

from dss_hw._errors import InputError, RunError
from dss_hw.backends._backend import Backend, BackendOptions
from dss_hw.backends._counts import checked_bits
from dss_hw.backends._jobs import Bench, Job
from dss_hw.backends._repeats import move_generators_on
from dss_hw.backends._retries import with_retries, within
from dss_hw.planning._circuits import MEASUREMENT_KEY

Results = Sequence[Sequence[cirq.Result]]


class WrongDataError(RunError):
    """A sampler answered, but not with what it was asked for."""


def is_vendors(sampler: object, package: str, kind: str) -> bool:
    """Vendors' packages are optional, and whoever has their sampler has imported them."""
    return isinstance(sampler, getattr(sys.modules.get(package), kind, ()))


class SamplerBackend(Backend):
    takes: type[cirq.Sampler] = cirq.Sampler

    def __init__(self, bench: Bench, sampler: Any, timeout: float) -> None:
        if bench.vector is not None:
            raise InputError(
                "A sampler cannot start from a state vector. Give a circuit that prepares the "
                "state, or leave the sampler out to simulate."
            )
        self.bench, self.sampler, self._timeout = bench, sampler, timeout
        self.description = f"sampled by {type(sampler).__name__}"
        self.is_noisy = bench.device.calibration is not None
        self.is_ideal = getattr(sampler, "noise", None) is cirq.NO_NOISE

    @classmethod
    def offer(cls, bench: Bench, options: BackendOptions) -> Self | None:
        if not isinstance(options.sampler, cls.takes):
            return None
        return cls(bench, options.sampler, options.timeout)

    def resume(self, seed: np.random.SeedSequence) -> None:
        move_generators_on(self.sampler, seed)

    def sample(self, jobs: Sequence[Job], seed: np.random.SeedSequence) -> list[np.ndarray]:
        bits: dict[int, np.ndarray] = {}
        for part in self._submissions(jobs):
            own = [jobs[i] for i in part]
            submit = functools.partial(self._submit, list(map(self._circuit, own)), own)
            results = with_retries(functools.partial(within, self._timeout, submit))
            bits.update(zip(part, self._bits(own, results), strict=True))
        return [bits[i] for i in range(len(jobs))]

    def _submissions(self, jobs: Sequence[Job]) -> list[list[int]]:
        """Cut a chunk into the parts that fail together, so that a retry repeats no other."""
        batching = ("run_batch", "run_batch_async", "run_sweep_async")
        kind = type(self.sampler)
        if any(getattr(kind, name) is not getattr(cirq.Sampler, name) for name in batching):
            return [list(range(len(jobs)))]
        return [[i] for i in range(len(jobs))]

    def _circuit(self, job: Job) -> cirq.Circuit:
        return self.bench.circuit(job)

    def _measured(self, result: cirq.Result) -> np.ndarray:
        return result.measurements[MEASUREMENT_KEY]

    def _submit(self, circuits: list[cirq.Circuit], jobs: Sequence[Job]) -> Results:
        return self.sampler.run_batch(circuits, [None] * len(jobs), [job.shots for job in jobs])

    def _bits(self, jobs: Sequence[Job], results: Results) -> list[np.ndarray]:
        size = len(self.bench.qubits)
        try:
            return [
                checked_bits(self._measured(result), job.shots, size, "A circuit")
                for job, (result,) in zip(jobs, results, strict=True)
            ]
        except (ValueError, LookupError) as error:
            raise WrongDataError(
                f"The sampler returned other data than it was asked for, so this chunk was not "
                f"kept: {str(error).split('. ')[0]}. Check the sampler, then run again."
            ) from error
