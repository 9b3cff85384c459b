"""Jobs at a vendor's service, known by receipt so that none is paid for twice or left unread."""

import abc
import collections
import contextlib
import enum
import functools
import threading
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path
from typing import NamedTuple

from dss_hw._errors import InputError, RunError
from dss_hw._progress import log
from dss_hw._storage import Format
from dss_hw.backends._retries import within
from dss_hw.devices._device import Device

_RECEIPTS = Format("jobs", version=1)
_PATIENCE_SECONDS = 30


class Receipt(NamedTuple):
    """What finds a job again at its service."""

    project: str
    program: str
    job: str

    def to_dict(self) -> dict[str, str]:
        return self._asdict()


@dataclass(frozen=True)
class ReceiptFile:
    """Holds a job's receipts until its outcomes are on disk, by a digest of what each runs.

    Attributes:
        place: Tells this job from every other, of any run.
    """

    path: Path
    place: list[object]

    @classmethod
    def all_under(cls, folder: Path) -> Iterator["ReceiptFile"]:
        for path in sorted(folder.rglob("*.json")):
            if path.parent.name in ("jobs", "trials"):
                with contextlib.suppress(InputError), _RECEIPTS.read_json(path) as fields:
                    yield cls(path, fields["belongs_to"])

    def read(self) -> dict[str, Receipt]:
        if not self.path.exists():
            return {}
        with _RECEIPTS.read_json(self.path) as fields:
            if fields["belongs_to"] != self.place:
                raise ValueError("it belongs to another run, or to another place in this one")
            return {content: Receipt(**ids) for content, ids in fields["jobs"].items()}

    def write(self, receipts: Mapping[str, Receipt]) -> None:
        jobs = {content: receipt.to_dict() for content, receipt in receipts.items()}
        _RECEIPTS.write_json(self.path, {"belongs_to": self.place, "jobs": jobs})

    def remove(self) -> None:
        # One that is left behind does no harm: a job that is there is never taken again.
        with contextlib.suppress(OSError):
            self.path.unlink()


class JobStatus(enum.Enum):
    """How far a job has come. One that is `UNKNOWN` may still be on its way."""

    UNKNOWN = enum.auto()
    UNDER_WAY = enum.auto()
    SUCCEEDED = enum.auto()
    FRUITLESS = enum.auto()


class JobService(abc.ABC):
    """A processor's queue, in which a job is known by a receipt that is made before it is sent.

    Attributes:
        configuration: The `config` and the `snapshot` of the processor, where it has such.
        device_today: The parts that the processor now offers, where they are known.
        rounding: The seconds that it may add to a job's time, in rounding that up.
    """

    name: str
    rounding: float = 0
    configuration: dict[str, str] | None = None
    device_today: Device | None = None

    @abc.abstractmethod
    def new_receipt(self) -> Receipt: ...

    @abc.abstractmethod
    def status(self, receipt: Receipt) -> JobStatus: ...

    @abc.abstractmethod
    def cancel(self, receipt: Receipt) -> None: ...

    @abc.abstractmethod
    def seconds(self, receipt: Receipt) -> float:
        """Return how long a finished job ran, without queueing."""

    def seconds_left(self) -> float | None:
        """Return the device time that the account still has, where that is known."""
        return None


class Tracker:
    """The submissions of one of our jobs. One that was sent before is collected, and not resent."""

    def __init__(self, service: JobService, file: ReceiptFile | None) -> None:
        self._service, self._file = service, file
        self._receipts = file.read() if file else {}
        self._seen = collections.Counter[str]()
        self._succeeded: set[Receipt] = set()
        self._failed: set[Receipt] = set()
        # A wait that has timed out goes on in its thread, and must then send and store nothing.
        self._lock, self._is_closed = threading.Lock(), False

    def start_try(self) -> None:
        self._seen.clear()

    def receipt_for(self, digest: str) -> tuple[Receipt, bool]:
        """Return the receipt of the submission with this content, and whether it was sent before.

        If it was not, the receipt is now on disk, and the caller sends it and then calls `sent`.
        """
        # Two equal submissions of one try must each have their own shots.
        self._seen[digest] += 1
        content, fresh = f"{digest}-{self._seen[digest]}", self._service.new_receipt()
        receipt = self._receipts.get(content)
        if receipt and receipt not in self._failed:
            status = self._service.status(receipt)
            if status in (JobStatus.UNDER_WAY, JobStatus.SUCCEEDED):
                log.info("Collecting the job %s, which was sent before.", receipt.job)
                return receipt, True
            # One that is still on its way runs only once under the same receipt.
            if status == JobStatus.UNKNOWN and receipt.project == fresh.project:
                fresh = receipt
        with self._lock:
            if self._is_closed:
                raise RunError("The run has stopped, so this job was not sent.")
            if self._file:
                self._file.write(self._receipts | {content: fresh})
            self._receipts[content] = fresh
        return fresh, False

    def sent(self, receipt: Receipt) -> None:
        if self._is_closed and not self._file:
            # The run stopped while this job was being serialized, too early to cancel it.
            deadline = time.monotonic() + _PATIENCE_SECONDS
            while self._service.status(receipt) == JobStatus.UNKNOWN:
                if time.monotonic() > deadline:
                    break
                time.sleep(0.2)
            self._cancel(receipt)

    @contextlib.contextmanager
    def collecting(self, receipt: Receipt) -> Iterator[None]:
        """Note how the wait for a job's outcomes ends."""
        try:
            yield
        except Exception:
            with contextlib.suppress(Exception):  # It must not hide the first error.
                if self._service.status(receipt) == JobStatus.FRUITLESS:
                    self._failed.add(receipt)
            raise
        self._succeeded.add(receipt)

    def close(self, *, is_complete: bool) -> None:
        """Leave running the jobs that a resume can collect, and cancel any others."""
        with self._lock:
            self._is_closed = True
        for receipt in self._receipts.values():
            if receipt in self._succeeded or receipt in self._failed:
                continue
            if self._file and not is_complete:
                log.warning(
                    "The job %s is left on %s, and the same call will collect it. To do without "
                    "it, cancel it there and delete %s.",
                    receipt.job, self._service.name, self._file.path,
                )  # fmt: skip
            else:
                self._cancel(receipt)

    def seconds(self) -> float:
        """Return how long the finished jobs ran, or 0 unless the service tells that of each."""
        asks = [functools.partial(self._service.seconds, receipt) for receipt in self._succeeded]
        try:
            return sum(within(_PATIENCE_SECONDS, ask) for ask in asks)
        except Exception:  # Shots that have been paid for must not be lost over this.
            return 0

    def abandon(self) -> None:
        """Cancel those of an earlier process's jobs that are still under way."""
        for receipt in self._receipts.values():
            with contextlib.suppress(Exception):  # If the service does not say, try all the same.
                ask = functools.partial(self._service.status, receipt)
                if within(_PATIENCE_SECONDS, ask) != JobStatus.UNDER_WAY:
                    continue
            self._cancel(receipt)

    def _cancel(self, receipt: Receipt) -> None:
        try:
            # Both the run and the wait that it left behind may get here.
            with self._lock:
                if receipt in self._failed:
                    return
                within(_PATIENCE_SECONDS, functools.partial(self._service.cancel, receipt))
                self._failed.add(receipt)
        except Exception as error:  # It must not hide why the run stopped.
            if getattr(error, "code", None) != HTTPStatus.NOT_FOUND:
                log.warning(
                    "The job %s of %s could not be cancelled (%s), and may still be charged. "
                    "Cancel it on %s.",
                    receipt.job, receipt.program, type(error).__name__, self._service.name,
                )  # fmt: skip
        else:
            log.warning("Cancelled the job %s, which nothing would have collected.", receipt.job)
