"""A back end for Google's Quantum Engine, real or virtual."""

import copy
import functools
from collections.abc import Sequence

import cirq
import cirq_google
import numpy as np
from cirq_google.engine import engine_validator

from dss_hw._errors import InputError
from dss_hw.backends._backend import Ready, Seed
from dss_hw.backends._packing import PackedCircuits
from dss_hw.backends._preparation import Preparation
from dss_hw.backends._receipts import ReceiptFile
from dss_hw.backends._sampler import Batch, Results, SamplerBackend, WrongDataError
from dss_hw.backends._tracking import TrackedProcessor
from dss_hw.devices._costs import JobTime
from dss_hw.devices._device import Device
from dss_hw.devices._durations import LONGEST_NANOS, PREPARATION_MOMENTS, circuit_nanos
from dss_hw.planning._circuits import measurement_circuit, moment_count
from dss_hw.planning._measurement_clifford import MeasurementClifford

# The preparation may take all of Engine's limit but this much, which is left for the rest.
_SPARE_BYTES = 4_000_000


class ConnectedSampler(cirq_google.ProcessorSampler):
    """What `connect` gives for a real processor. It knows the parts of its snapshot."""

    device: Device


class EngineBackend(SamplerBackend):
    takes = "cirq_google", "ProcessorSampler"
    wants_batches = True

    def __init__(
        self, preparation: Preparation, sampler: cirq_google.ProcessorSampler, timeout: float
    ) -> None:
        super().__init__(preparation, sampler, timeout)
        _check_engine_limits(preparation.circuit)
        self.check_length([MeasurementClifford.identity(len(preparation.qubits))], scale_factor=1)
        is_virtual = isinstance(sampler.processor, cirq_google.engine.SimulatedLocalProcessor)
        kind = "simulated by the virtual Engine's" if is_virtual else "measured on Google's"
        self.description = f"{kind} processor {getattr(sampler.processor, 'processor_id', '')}"
        self.is_noisy = True
        # Only the real service times its jobs, and keeps them for another process to find.
        self.has_clock = isinstance(sampler.processor, cirq_google.EngineProcessor)
        if config := sampler.device_config_name:
            snapshot = sampler.snapshot_id or f"the latest of the run {sampler.run_name}"
            self.configuration = {"config": config, "snapshot": snapshot}
        if isinstance(sampler, ConnectedSampler) and sampler.device.gate == preparation.device.gate:
            self.device_today = sampler.device
        self._tracked: TrackedProcessor | None = None

    def check_length(self, cliffords: Sequence[MeasurementClifford], scale_factor: float) -> None:
        if not cliffords:
            return
        preparation = self.preparation
        longest = max(cliffords, key=lambda clifford: moment_count(clifford, preparation.device))
        last = circuit_nanos(
            measurement_circuit(longest, preparation.device, preparation.qubits, uniform=True)
        )
        first = circuit_nanos(preparation.circuit)
        if scale_factor > 1:
            first = preparation.layers.nanos_at(scale_factor)
        if first + last > LONGEST_NANOS:
            raise InputError(
                f"A circuit would last {(first + last) / 1000:,.1f} µs, {first / 1000:,.1f} of "
                f"them to prepare the state, and the processor's limit is about "
                f"{LONGEST_NANOS / 1000:g} µs. Shorten the circuit or its waits"
                f"{', or lower the measurement depth' if longest.depth else ''}."
            )

    def ready(self, batch: Batch, seed: Seed, receipts: ReceiptFile | None) -> Ready:
        if not self.has_clock:
            return super().ready(batch, seed, receipts)
        programs = [[batch[i][0] for i in part] for part in self._submissions(batch)]
        packed = PackedCircuits(self.sampler.processor.context.serializer, programs)
        return functools.partial(self._run_tracked, batch, seed, receipts, packed)

    def _run_tracked(
        self, batch: Batch, seed: Seed, receipts: ReceiptFile | None, packed: PackedCircuits
    ) -> list[np.ndarray]:
        self._tracked = tracked = TrackedProcessor(self.sampler.processor, receipts, packed)
        is_complete = False
        try:
            bits, is_complete = self._run(batch, seed), True
        except WrongDataError:
            # Collecting these jobs again would only fail again.
            is_complete = True
            if receipts:
                receipts.remove()
            raise
        finally:
            tracked.close(is_complete=is_complete)
        seconds, shots = tracked.seconds(), sum(shots for _, shots in batch)
        self.last_job = JobTime(len(batch), shots, seconds) if seconds else None
        return bits

    def _submissions(self, batch: Batch) -> list[list[int]]:
        by_shots: dict[int, list[int]] = {}
        for i, (_, shots) in enumerate(batch):
            by_shots.setdefault(shots, []).append(i)
        return list(by_shots.values())

    def _submit(self, batch: Batch, sampler: cirq.Sampler | None = None) -> Results:
        if self._tracked:
            return self._submit_through(self._tracked, batch)
        # A sampler sends one job for each circuit unless told otherwise, and only when it is made.
        usual, self.sampler._jobs_per_batch = self.sampler._jobs_per_batch, len(batch)
        try:
            return super()._submit(batch)
        finally:
            self.sampler._jobs_per_batch = usual

    def _submit_through(self, tracked: TrackedProcessor, batch: Batch) -> Results:
        """Use a copy of the sampler, since a wait that times out outlives this run.

        A sampler never shows its jobs, and a new one would lose a subclass's methods.
        """
        tracked.start_try()
        sampler = copy.copy(self.sampler)
        sampler._processor, sampler._jobs_per_batch = tracked, len(batch)
        before = dict(vars(sampler))
        try:
            return super()._submit(batch, sampler)
        finally:
            # A subclass may keep state of its own, such as a count of its calls.
            changed = {k: v for k, v in vars(sampler).items() if before.get(k, ...) is not v}
            vars(self.sampler).update(changed)


def _check_engine_limits(preparation: cirq.Circuit) -> None:
    """Jobs keep repetitions and batches within Engine's limits; this checks the user's part."""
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
