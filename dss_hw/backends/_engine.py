"""A back end for Google's Quantum Engine, real or virtual."""

import copy
from collections.abc import Sequence

import cirq
import cirq_google
import numpy as np
from cirq_google.engine import engine_validator

from dss_hw._errors import InputError
from dss_hw.backends._jobs import Bench, Job
from dss_hw.backends._receipts import ReceiptFile
from dss_hw.backends._sampler import Results, SamplerBackend, WrongDataError
from dss_hw.backends._tracking import TrackedProcessor
from dss_hw.devices._durations import LONGEST_NANOS, PREPARATION_MOMENTS, circuit_nanos
from dss_hw.planning._circuits import measurement_circuit, moment_count
from dss_hw.planning._rotation import Rotation

# The preparation may take all of Engine's limit but this much, which is left for the rest.
_SPARE_BYTES = 4_000_000


class EngineBackend(SamplerBackend):
    takes = cirq_google.ProcessorSampler
    wants_batches = True

    def __init__(self, bench: Bench, sampler: cirq_google.ProcessorSampler, timeout: float) -> None:
        super().__init__(bench, sampler, timeout)
        _check_engine_limits(bench.preparation)
        self.check_length([Rotation.identity(len(bench.qubits))], level=1)
        is_virtual = isinstance(sampler.processor, cirq_google.engine.SimulatedLocalProcessor)
        kind = "simulated by the virtual Engine's" if is_virtual else "measured on Google's"
        self.description = f"{kind} processor {getattr(sampler.processor, 'processor_id', '')}"
        self.is_noisy = True
        self._tracked: TrackedProcessor | None = None

    def check_length(self, rotations: Sequence[Rotation], level: int) -> None:
        if not rotations:
            return
        bench = self.bench
        longest = max(rotations, key=lambda rotation: moment_count(rotation, bench.device))
        last = circuit_nanos(measurement_circuit(longest, bench.device, bench.qubits, uniform=True))
        first = circuit_nanos(bench.preparation) if level == 1 else level * bench.layers.nanos
        if first + last > LONGEST_NANOS:
            raise InputError(
                f"A circuit would last {(first + last) / 1000:,.1f} µs, {first / 1000:,.1f} of "
                f"them to prepare the state, and the processor's limit is about "
                f"{LONGEST_NANOS / 1000:g} µs. Shorten the circuit or its waits"
                f"{', or lower depth' if longest.depth else ''}."
            )

    def sample_resumably(
        self, jobs: Sequence[Job], seed: np.random.SeedSequence, receipts: ReceiptFile | None
    ) -> list[np.ndarray]:
        # Only the real service keeps a job for another process to find.
        if not isinstance(self.sampler.processor, cirq_google.EngineProcessor):
            return self.sample(jobs, seed)
        self._tracked = tracked = TrackedProcessor(self.sampler.processor, receipts)
        is_complete = False
        try:
            bits, is_complete = self.sample(jobs, seed), True
        except WrongDataError:
            # Collecting these jobs again would only fail again.
            is_complete = True
            if receipts:
                receipts.remove()
            raise
        finally:
            tracked.close(is_complete=is_complete)
        return bits

    def _submissions(self, jobs: Sequence[Job]) -> list[list[int]]:
        by_shots: dict[int, list[int]] = {}
        for i, job in enumerate(jobs):
            by_shots.setdefault(job.shots, []).append(i)
        return list(by_shots.values())

    def _submit(self, circuits: list[cirq.Circuit], jobs: Sequence[Job]) -> Results:
        if self._tracked:
            return self._submit_through(self._tracked, circuits, jobs)
        # A sampler sends one job for each circuit unless told otherwise, and only when it is made.
        usual, self.sampler._jobs_per_batch = self.sampler._jobs_per_batch, len(jobs)
        try:
            return super()._submit(circuits, jobs)
        finally:
            self.sampler._jobs_per_batch = usual

    def _submit_through(
        self, tracked: TrackedProcessor, circuits: list[cirq.Circuit], jobs: Sequence[Job]
    ) -> Results:
        """Use a copy of the sampler, since a wait that times out outlives this run.

        A sampler never shows its jobs, and a new one would lose a subclass's methods.
        """
        tracked.start_try()
        sampler = copy.copy(self.sampler)
        sampler._processor, sampler._jobs_per_batch = tracked, len(jobs)
        before = dict(vars(sampler))
        try:
            return sampler.run_batch(circuits, [None] * len(jobs), [job.shots for job in jobs])
        finally:
            # A subclass may keep state of its own, such as a count of its calls.
            changed = {k: v for k, v in vars(sampler).items() if before.get(k, ...) is not v}
            vars(self.sampler).update(changed)


def _check_engine_limits(preparation: cirq.Circuit) -> None:
    """Chunks keep repetitions and batches within Engine's limits; this checks the user's part."""
    size = cirq_google.CIRCUIT_SERIALIZER.serialize(preparation).ByteSize()
    for what, amount, limit in (
        ("moments", len(preparation), PREPARATION_MOMENTS),
        ("bytes", size, engine_validator.MAX_MESSAGE_SIZE - _SPARE_BYTES),
    ):
        if amount > limit:
            raise InputError(
                f"The compiled preparation has {amount:,} {what}, and Engine leaves room for "
                f"{limit:,}. Shorten the circuit."
            )
