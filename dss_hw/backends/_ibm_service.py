"""IBM Quantum as a job service. It picks a job's id itself, so a tag serves as the receipt."""

import contextlib
import copy
import re
import secrets
import time
from collections.abc import Iterator, Sequence
from typing import Any, Self

from dss_hw.backends._receipts import Receipt
from dss_hw.backends._service import JobService, JobStatus
from dss_hw.backends._tracking import Tracker
from dss_hw.devices._qiskit_devices import from_qiskit
from dss_hw.observables._libraries import classes_from

_STATUSES = {
    "DONE": JobStatus.SUCCEEDED,
    "ERROR": JobStatus.FRUITLESS,
    "CANCELLED": JobStatus.FRUITLESS,
}
# The seconds to wait between asking whether a job's usage is final.
_ACCOUNTING_WAITS = (1, 2, 4, 8, 10)
# The client has a status only in the text of its errors. Code 9999 is a fault of the service.
_TRANSIENT = re.compile(
    r"\b(429 Client|5\d\d Server) Error|Error code 9999|maintenance mode|Max retries exceeded"
    r"|Connection aborted|Read timed out"
)


class IBMService(JobService):
    """The real service. The client's local mode neither times its jobs nor keeps them."""

    name, rounding = "IBM Quantum", 1

    def __init__(self, sampler: Any) -> None:
        self._sampler, self._processor = sampler, sampler.backend()
        self._jobs: dict[Receipt, Any] = {}
        self.device_today = from_qiskit(self._processor)

    @classmethod
    def behind(cls, sampler: Any) -> Self | None:
        if not classes_from("qiskit_ibm_runtime", sampler):
            return None
        is_real = "IBMBackend" in classes_from("qiskit_ibm_runtime", sampler.backend())
        return cls(sampler) if is_real else None

    def new_receipt(self) -> Receipt:
        return Receipt(self._processor.name, "sampler", f"dss-hw-{secrets.token_hex(12)}")

    def status(self, receipt: Receipt) -> JobStatus:
        with _naming_transient_errors():
            if not (job := self._job(receipt)):
                return JobStatus.UNKNOWN
            return _STATUSES.get(job.status(), JobStatus.UNDER_WAY)

    def cancel(self, receipt: Receipt) -> None:
        for job in self._tagged(receipt):
            if not job.in_final_state():
                job.cancel()

    def seconds(self, receipt: Receipt) -> float:
        """The client gives 0 until the accounting is final."""
        job = self._job(receipt)
        for wait in _ACCOUNTING_WAITS:
            if job.metrics().get("usage", {}).get("status", "pending") != "pending":
                break
            time.sleep(wait)
        return float(job.usage() or 0)

    def seconds_left(self) -> float | None:
        return self._processor.service.usage().get("usage_remaining_seconds")

    def run(
        self, pubs: Sequence[Any], shots: int, digest: str, tracker: Tracker, timeout: float
    ) -> Sequence[Any]:
        """Collect the job with this content if it was sent before, or else send it and wait."""
        receipt, was_sent = tracker.receipt_for(digest)
        with _naming_transient_errors():
            if not was_sent:
                self._jobs[receipt] = self._tagging(receipt).run(pubs, shots=shots)
                tracker.sent(receipt)
            self._cancel_copies(receipt)
            with tracker.collecting(receipt):
                # The run's own wait ends first, and this one only keeps the thread from polling on.
                return self._job(receipt).result(timeout=2 * timeout)

    def _tagging(self, receipt: Receipt) -> Any:
        """Return a copy of the sampler that tags its job, and leaves the twirling to us."""
        sampler = copy.copy(self._sampler)
        for name in {"options", "_options"} & vars(sampler).keys():
            setattr(sampler, name, copy.deepcopy(getattr(sampler, name)))
        options = sampler.options
        options.environment.job_tags = [*(options.environment.job_tags or ()), receipt.job]
        options.twirling.enable_gates = options.twirling.enable_measure = False
        options.execution.init_qubits, options.execution.meas_type = True, "classified"
        return sampler

    def _cancel_copies(self, receipt: Receipt) -> None:
        """The client repeats a submission whose answer was lost, and both may have arrived."""
        with contextlib.suppress(Exception):  # The job itself must still be collected.
            for job in self._tagged(receipt):
                if job.job_id() != self._job(receipt).job_id() and not job.in_final_state():
                    job.cancel()

    def _job(self, receipt: Receipt) -> Any:
        if receipt not in self._jobs and (tagged := self._tagged(receipt)):
            ranks = {"DONE": 0, "RUNNING": 1, "ERROR": 3, "CANCELLED": 3}
            self._jobs[receipt] = min(tagged, key=lambda job: ranks.get(job.status(), 2))
        return self._jobs.get(receipt)

    def _tagged(self, receipt: Receipt) -> list[Any]:
        # The service looks only in the instance that it used last, unless it is told one.
        instance = getattr(self._processor, "_instance", None)
        return self._processor.service.jobs(job_tags=[receipt.job], instance=instance)


@contextlib.contextmanager
def _naming_transient_errors() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if _TRANSIENT.search(str(error)):
            raise ConnectionError(str(error)) from error
        raise
