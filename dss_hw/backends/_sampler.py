"""A back end for any `cirq.Sampler`."""

from collections.abc import Sequence
from typing import Any, Self

import cirq
import numpy as np

from dss_hw._errors import InputError, RunError
from dss_hw.backends._backend import Backend, BackendOptions
from dss_hw.backends._counts import checked_bits
from dss_hw.backends._jobs import Bench, Job
from dss_hw.backends._retries import with_retries, within
from dss_hw.backends._sweeps import programs_for
from dss_hw.planning._circuits import MEASUREMENT_KEY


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

    @classmethod
    def offer(cls, bench: Bench, options: BackendOptions) -> Self | None:
        if not isinstance(options.sampler, cls.takes):
            return None
        return cls(bench, options.sampler, options.timeout)

    def sample(self, jobs: Sequence[Job], seed: np.random.SeedSequence) -> list[np.ndarray]:
        programs = programs_for(self.bench, jobs, sweeps=self.wants_sweeps)

        def submit() -> Sequence[Sequence[cirq.Result]]:
            return self.sampler.run_batch(
                [program.circuit for program in programs],
                [program.sweep for program in programs],
                [program.repetitions for program in programs],
            )

        results = with_retries(lambda: within(self._timeout, submit))
        bits = {}
        try:
            for program, points in zip(programs, results, strict=True):
                for i, result in zip(program.jobs, points, strict=True):
                    shape = jobs[i].shots, len(self.bench.qubits)
                    bits[i] = checked_bits(
                        result.measurements[MEASUREMENT_KEY], *shape, "A circuit"
                    )
        except (ValueError, KeyError) as error:
            raise RunError(
                f"The sampler returned other data than it was asked for, so this chunk was not "
                f"kept: {str(error).split('. ')[0]}. Check the sampler, then run again."
            ) from error
        return [bits[i] for i in range(len(jobs))]
