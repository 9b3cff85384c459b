"""Google's Quantum Engine as a job service, and its processor with every job tracked."""

import copy
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from http import HTTPStatus
from typing import Any, Self

import cirq
import cirq_google
from cirq_google.engine import EngineException

from dss_hw.backends._packing import PackedCircuits
from dss_hw.backends._receipts import Receipt
from dss_hw.backends._service import JobService, JobStatus
from dss_hw.backends._tracking import Tracker

_STATUSES = {
    "SUCCESS": JobStatus.SUCCEEDED,
    "FAILURE": JobStatus.FRUITLESS,
    "CANCELLING": JobStatus.FRUITLESS,
    "CANCELLED": JobStatus.FRUITLESS,
}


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
