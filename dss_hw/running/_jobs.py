"""The one way in which data are taken: job by job, storing each as it arrives, and resuming."""

import concurrent.futures
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

from dss_hw._progress import progress_bar
from dss_hw._seeds import Seed, spawned
from dss_hw.backends._backend import Backend, Ready, Sampled
from dss_hw.backends._requests import CircuitRequest
from dss_hw.outcomes._counts import Record
from dss_hw.running._round_files import RoundFiles

_T = TypeVar("_T")
# The back end, and what gives the requests of the job with some number.
Sending = tuple[Backend, Callable[[int], list[CircuitRequest]]]


class Job(Protocol[_T]):
    """One submission to a back end, and the place where its outcomes are kept."""

    def read(self) -> _T | None:
        """Return the outcomes that an earlier call stored, if any."""

    def resume(self, stored: int) -> None:
        """Keep a seeded sampler from drawing again as it did for the `stored` jobs."""

    def built(self) -> Callable[[], Sampled[_T]]:
        """Build the circuits, and return the call that runs them. A worker may make that call.

        This goes on in another thread while the job before runs, and must not depend on that job.
        """

    def write(self, sampled: Sampled[_T]) -> None: ...


@dataclass
class JobTaker:
    """Runs those of some jobs that are not stored yet.

    Attributes:
        stored, sampled: How many jobs it has found on disk, and how many it has run.
    """

    progress: bool
    executor: concurrent.futures.Executor | None = None
    stored: int = 0
    sampled: int = 0

    def take(self, jobs: Sequence[Job[_T]], label: str) -> list[_T]:
        done = {i: kept for i, job in enumerate(jobs) if (kept := job.read()) is not None}
        self.stored += len(done)
        if waiting := {i: job for i, job in enumerate(jobs) if i not in done}:
            if not self.sampled:
                waiting[min(waiting)].resume(self.stored)
            self.sampled += len(waiting)
            with progress_bar(label, len(waiting), self.progress) as advance:
                for i, sampled in self._sampled(waiting):
                    jobs[i].write(sampled)
                    done[i] = sampled.outcomes
                    advance(1)
        return [done[i] for i in range(len(jobs))]

    def _sampled(self, jobs: Mapping[int, Job[_T]]) -> Iterator[tuple[int, Sampled[_T]]]:
        if self.executor is None:
            yield from zip(jobs, (run() for run in _built_ahead([*jobs.values()])), strict=True)
            return
        futures = {self.executor.submit(job.built()): i for i, job in jobs.items()}
        try:
            for future in concurrent.futures.as_completed(futures):
                yield futures[future], future.result()
        finally:
            for future in futures:
                future.cancel()


def _built_ahead(jobs: Sequence[Job[_T]]) -> Iterator[Callable[[], Sampled[_T]]]:
    """Build each job while the one before runs, so that a reserved processor does not idle."""
    run, builder = jobs[0].built(), concurrent.futures.ThreadPoolExecutor(1)
    try:
        for job in jobs[1:]:
            following = builder.submit(job.built)
            yield run
            run = following.result()
        yield run
    finally:
        builder.shutdown(wait=False)


@dataclass(frozen=True, eq=False)
class RoundJob:
    """A job of a run's round, or of a training's step.

    Attributes:
        sending: Gets ready to send, once for all jobs. Nothing is compiled if all are stored.
        shots_seed, resuming_seed: Each job, and each resumption, spawns a seed from one of them.
        on_sampled: Hears of the job's time, before the job is stored.
    """

    number: int
    files: RoundFiles | None
    sending: Callable[[], Sending]
    shots_seed: Seed
    resuming_seed: Seed
    on_sampled: Callable[[int, Sampled[list[Record]]], None]

    def read(self) -> list[Record] | None:
        return self.files.read_job(self.number) if self.files else None

    def resume(self, stored: int) -> None:
        if stored:
            backend, _ = self.sending()
            backend.resume(spawned(self.resuming_seed, stored))

    def built(self) -> Callable[[], Sampled[list[Record]]]:
        backend, requests_of = self.sending()
        requests = requests_of(self.number)
        receipts = self.files.receipts(self.number) if self.files else None
        run = backend.built(requests, spawned(self.shots_seed, self.number), receipts)
        return functools.partial(_recorded, requests, run)

    def write(self, sampled: Sampled[list[Record]]) -> None:
        self.on_sampled(self.number, sampled)
        if self.files:
            self.files.write_job(self.number, sampled.outcomes)


def _recorded(requests: Sequence[CircuitRequest], run: Ready) -> Sampled[list[Record]]:
    sampled = run()
    records = list(map(Record.of, requests, sampled.outcomes))
    return Sampled(records, sampled.time, sampled.truncation_error)
