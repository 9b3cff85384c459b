"""A back end for Google's Quantum Engine, real or virtual."""

import copy
import dataclasses
from collections.abc import Sequence
from typing import Any

import cirq
import cirq_google
from cirq_google.engine import engine_validator

from dss_hw._errors import InputError
from dss_hw._seeds import Seed
from dss_hw.backends._circuit_backend import Batch, Submit, by_equal_shots
from dss_hw.backends._engine_service import EngineService, TrackedProcessor
from dss_hw.backends._packing import PackedCircuits
from dss_hw.backends._sampler import SamplerBackend, run_batch
from dss_hw.backends._tracking import Tracker
from dss_hw.devices._capacity import GOOGLE_CIRCUIT_NANOS, Limits
from dss_hw.devices._device import Device, traits_of
from dss_hw.devices._preparation import Preparations
from dss_hw.planning._circuits import measurement_circuit, moment_count
from dss_hw.planning._measurement_clifford import MeasurementClifford

# The preparation may take all of Engine's limit but this much, which is left for the rest.
_SPARE_BYTES = 4_000_000


class ConnectedSampler(cirq_google.ProcessorSampler):
    """What `connect` gives for a real processor. It knows the parts of its snapshot."""

    device: Device


class EngineBackend(SamplerBackend):
    """Sends one Engine job for the circuits of each number of repetitions."""

    takes = "cirq_google", "ProcessorSampler"
    wants_batches = True

    def __init__(
        self, preparations: Preparations, sampler: cirq_google.ProcessorSampler, timeout: float
    ) -> None:
        super().__init__(preparations, sampler, timeout)
        # Whatever describes the device, it is one of Google's.
        self.limits = dataclasses.replace(self.limits, nanos=GOOGLE_CIRCUIT_NANOS)
        _check_size(preparations.longest.circuit, self.limits)
        self.check_length([MeasurementClifford.identity(len(preparations.qubits))], scale_factor=1)
        is_virtual = isinstance(sampler.processor, cirq_google.engine.SimulatedLocalProcessor)
        kind = "simulated by the virtual Engine's" if is_virtual else "measured on Google's"
        self.description = f"{kind} processor {getattr(sampler.processor, 'processor_id', '')}"
        self.is_noisy, self.service = True, EngineService.behind(sampler)
        if self.service and (config := sampler.device_config_name):
            snapshot = sampler.snapshot_id or f"the latest of the run {sampler.run_name}"
            self.service.configuration = {"config": config, "snapshot": snapshot}
        today = sampler.device if isinstance(sampler, ConnectedSampler) else None
        if self.service and today and today.gate == preparations.device.gate:
            self.service.device_today = today

    def check_length(self, cliffords: Sequence[MeasurementClifford], scale_factor: float) -> None:
        if not cliffords:
            return
        preparation, device = self.preparations.longest, self.preparations.device
        longest = max(cliffords, key=lambda clifford: moment_count(clifford, device))
        measurement = measurement_circuit(longest, device, preparation.qubits, uniform=True)
        last = traits_of(device).durations.of(measurement)
        first = preparation.layers.nanos_at(scale_factor) if scale_factor > 1 else preparation.nanos
        if first + last > self.limits.nanos:
            raise InputError(
                f"A circuit would last {(first + last) / 1000:,.1f} µs, {first / 1000:,.1f} of "
                f"them to prepare the state, and the processor's limit is about "
                f"{self.limits.nanos / 1000:g} µs. Shorten the circuit or its waits"
                f"{', or lower the measurement depth' if longest.depth else ''}."
            )

    def _parts(self, batch: Batch) -> list[list[int]]:
        return by_equal_shots(batch)

    def _packed(self, batch: Batch, seed: Seed) -> Submit:
        processor, packed = self.sampler.processor, None
        if self.service:
            packed = PackedCircuits(processor.context.serializer, [c for c, _ in batch])

        def submit(tracker: Tracker | None) -> Sequence[Any]:
            # A wait that times out outlives this run, so it gets a copy of the sampler. A new one
            # would lose a subclass's methods.
            sampler = copy.copy(self.sampler)
            # A sampler sends one job for each circuit unless it was told otherwise when made.
            sampler._jobs_per_batch = len(batch)
            if tracker and packed:
                sampler._processor = TrackedProcessor(processor, tracker, packed)
            before = dict(vars(sampler))
            try:
                return run_batch(sampler, batch)
            finally:
                # A subclass may keep state of its own, such as a count of its calls.
                changed = {k: v for k, v in vars(sampler).items() if before.get(k, ...) is not v}
                vars(self.sampler).update(changed)

        return submit


def _check_size(preparation: cirq.Circuit, limits: Limits) -> None:
    """Jobs keep repetitions and batches within Engine's limits; this checks the user's part."""
    size = cirq_google.CIRCUIT_SERIALIZER.serialize(preparation).ByteSize()
    for what, amount, limit in (
        ("moments", len(preparation), limits.preparation_moments),
        ("bytes", size, engine_validator.MAX_MESSAGE_SIZE - _SPARE_BYTES),
    ):
        if amount > limit:
            raise InputError(
                f"The compiled preparation has {amount:,} {what}, and Engine leaves room for "
                f"{limit:,}. Shorten the circuit."
            )
