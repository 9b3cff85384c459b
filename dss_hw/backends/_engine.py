"""A back end for Google's Quantum Engine, real or virtual, with every real job tracked."""

import contextlib
import copy
import dataclasses
import hashlib
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from http import HTTPStatus
from typing import Any, Self

import cirq
import cirq_google
from cirq_google.engine import EngineException, engine_validator

from dss_hw._errors import InputError
from dss_hw._seeds import Seed
from dss_hw.backends._circuit_backend import Batch, Submit
from dss_hw.backends._receipts import JobService, JobStatus, Receipt, Tracker
from dss_hw.backends._sampler import SamplerBackend, run_batch
from dss_hw.devices._capacity import GOOGLE_CIRCUIT_NANOS, Limits
from dss_hw.devices._device import Device, traits_of
from dss_hw.devices._preparation import Preparations
from dss_hw.planning._circuits import measurement_circuit, moment_count
from dss_hw.planning._measurement_clifford import MeasurementClifford

# The preparation may take all of Engine's limit but this much, which is left for the rest.
_SPARE_BYTES = 4_000_000
_STATUSES = {
    "SUCCESS": JobStatus.SUCCEEDED,
    "FAILURE": JobStatus.FRUITLESS,
    "CANCELLING": JobStatus.FRUITLESS,
    "CANCELLED": JobStatus.FRUITLESS,
}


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


class EngineService(JobService):
    """The real service. The virtual one neither times its jobs nor keeps them."""

    name = "Engine"

    def __init__(self, processor: cirq_google.EngineProcessor) -> None:
        self._processor = processor

    @classmethod
    def behind(cls, sampler: Any) -> Self | None:
        processor = getattr(sampler, "processor", None)
        return cls(processor) if isinstance(processor, cirq_google.EngineProcessor) else None

    def new_receipt(self) -> Receipt:
        name = f"dss-hw-{secrets.token_hex(12)}"
        return Receipt(self._processor.project_id, f"prog-{name}", f"job-{name}")

    def status(self, receipt: Receipt) -> JobStatus:
        try:
            status = _job(self._processor, receipt).status()
        except EngineException as error:
            if error.code == HTTPStatus.NOT_FOUND:
                return JobStatus.UNKNOWN
            raise
        return _STATUSES.get(status, JobStatus.UNDER_WAY)

    def cancel(self, receipt: Receipt) -> None:
        _job(self._processor, receipt).cancel()

    def seconds(self, receipt: Receipt) -> float:
        timing = self._processor.context.client.get_job(*receipt, False).execution_status.timing
        return float((timing.completed_time - timing.started_time).total_seconds())


class PackedCircuits:
    """Stands in for the client's serializer. It has one program ready, and can do any other.

    That is the slow part of sending circuits, so it is done ahead while another job runs.
    """

    def __init__(self, serializer: Any, circuits: Sequence[cirq.Circuit]) -> None:
        # Keeping the circuits also keeps their ids from being used again.
        self._serializer, self._circuits = serializer, circuits
        self._texts = {id(circuit): _text(circuit) for circuit in circuits}
        self._messages: dict[tuple[int, ...], Any] = {}
        if len(circuits) > 1:
            # A circuit that cannot be serialized is reported when it is sent.
            with contextlib.suppress(ValueError):
                message = serializer.serialize_multi_program(circuits)
                self._messages[tuple(map(id, circuits))] = message

    def __getattr__(self, name: str) -> Any:
        return getattr(self._serializer, name)

    def serialize_multi_program(self, circuits: Any) -> Any:
        message = self._messages.get(tuple(map(id, circuits)))
        return message or self._serializer.serialize_multi_program(circuits)

    def digest(self, program: Any, params: cirq.Sweepable, repetitions: int) -> str:
        """Outcomes are collected only for exactly the circuits that gave them."""
        if isinstance(program, cirq.AbstractCircuit):
            program = [program]
        digest = hashlib.sha256(repr((params, repetitions)).encode())
        for circuit in program.values() if isinstance(program, Mapping) else program:
            digest.update(self._texts.get(id(circuit)) or _text(circuit))
        return digest.hexdigest()[:32]


def _text(circuit: cirq.AbstractCircuit) -> bytes:
    return repr([sorted(map(repr, moment)) for moment in circuit]).encode()


class TrackedProcessor:
    """Stands between a sampler and its processor, since a sampler never shows its jobs."""

    def __init__(self, processor: Any, tracker: Tracker, packed: PackedCircuits) -> None:
        self._processor, self._tracker, self._packed = copy.copy(processor), tracker, packed
        self._processor.context = copy.copy(processor.context)
        self._processor.context.serializer = packed

    def __getattr__(self, name: str) -> Any:
        return getattr(self._processor, name)

    async def run_sweep_async(
        self, program: Any, *, params: cirq.Sweepable = None, repetitions: int = 1, **config: Any
    ) -> "_TrackedJob":
        digest = self._packed.digest(program, params, repetitions)
        receipt, was_sent = self._tracker.receipt_for(digest)
        if was_sent:
            return _TrackedJob(_job(self._processor, receipt), receipt, self._tracker)
        if config.get("snapshot_id"):
            # Given both, the client uses the snapshot, and says so on stdout.
            config["run_name"] = ""
        config |= {"program_id": receipt.program, "job_id": receipt.job}
        job = await self._processor.run_sweep_async(
            program, params=params, repetitions=repetitions, **config
        )
        self._tracker.sent(receipt)
        return _TrackedJob(job, receipt, self._tracker)


@dataclass(frozen=True)
class _TrackedJob:
    """An Engine job that tells its tracker how it ends."""

    job: Any
    receipt: Receipt
    tracker: Tracker

    def __getattr__(self, name: str) -> Any:
        return getattr(self.job, name)

    async def results_async(self) -> Sequence[cirq.Result]:
        with self.tracker.collecting(self.receipt):
            return await self.job.results_async()


def _job(processor: cirq_google.EngineProcessor, receipt: Receipt) -> cirq_google.EngineJob:
    return cirq_google.EngineJob(*receipt, processor.context)
