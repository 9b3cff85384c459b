"""A back end for Google's Quantum Engine, real or virtual."""

from collections.abc import Sequence

import cirq
import cirq_google
from cirq_google.engine import engine_validator

from dss_hw._errors import InputError
from dss_hw.backends._jobs import Bench, Job
from dss_hw.backends._sampler import Results, SamplerBackend

# The preparation may take all of Engine's limits but this much, which is left for the rest.
_SPARE_BYTES, _SPARE_MOMENTS = 4_000_000, 200


class EngineBackend(SamplerBackend):
    takes = cirq_google.ProcessorSampler
    wants_batches = True

    def __init__(self, bench: Bench, sampler: cirq_google.ProcessorSampler, timeout: float) -> None:
        super().__init__(bench, sampler, timeout)
        _check_engine_limits(bench.preparation)
        is_virtual = isinstance(sampler.processor, cirq_google.engine.SimulatedLocalProcessor)
        kind = "simulated by the virtual Engine's" if is_virtual else "measured on Google's"
        self.description = f"{kind} processor {getattr(sampler.processor, 'processor_id', '')}"
        self.is_noisy = True

    def _submissions(self, jobs: Sequence[Job]) -> list[list[int]]:
        by_shots: dict[int, list[int]] = {}
        for i, job in enumerate(jobs):
            by_shots.setdefault(job.shots, []).append(i)
        return list(by_shots.values())

    def _submit(self, circuits: list[cirq.Circuit], jobs: Sequence[Job]) -> Results:
        # A sampler sends one job for each circuit unless told otherwise, and only when it is made.
        usual, self.sampler._jobs_per_batch = self.sampler._jobs_per_batch, len(jobs)
        try:
            return super()._submit(circuits, jobs)
        finally:
            self.sampler._jobs_per_batch = usual


def _check_engine_limits(preparation: cirq.Circuit) -> None:
    """Chunks keep repetitions and batches within Engine's limits; this checks the user's part."""
    size = cirq_google.CIRCUIT_SERIALIZER.serialize(preparation).ByteSize()
    for what, amount, limit in (
        ("moments", len(preparation), engine_validator.MAX_MOMENTS - _SPARE_MOMENTS),
        ("bytes", size, engine_validator.MAX_MESSAGE_SIZE - _SPARE_BYTES),
    ):
        if amount > limit:
            raise InputError(
                f"The compiled preparation has {amount:,} {what}, and Engine leaves room for "
                f"{limit:,}. Shorten the circuit."
            )
