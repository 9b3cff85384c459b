"""The jobs of a run's round, or of a training's step."""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from dss_hw._seeds import Seed, spawned
from dss_hw.backends._backend import Backend, Ready, Sampled
from dss_hw.backends._requests import CircuitRequest
from dss_hw.outcomes._counts import Record
from dss_hw.running._jobs import JobTaker
from dss_hw.running._round_files import RoundFiles

# The back end, and what gives the requests of the job with some number.
Sending = tuple[Backend, Callable[[int], list[CircuitRequest]]]


@dataclass(frozen=True, eq=False)
class RoundJobs:
    """Jobs that are stored side by side. Nothing is compiled if all of them are there.

    Attributes:
        begin: Gets ready to send. It is called at most once.
        shots_seed, resuming_seed: Each job, and each resumption, spawns a seed from one of them.
        on_sampled: Hears of each job's time, before the job is stored.
    """

    count: int
    files: RoundFiles | None
    begin: Callable[[], Sending]
    shots_seed: Seed
    resuming_seed: Seed
    on_sampled: Callable[[int, Sampled[list[Record]]], None]

    def taken(self, taker: JobTaker, label: str) -> list[Record]:
        jobs = [_RoundJob(self, number) for number in range(self.count)]
        return list(itertools.chain(*taker.take(jobs, label)))

    @functools.cached_property
    def sending(self) -> Sending:
        return self.begin()


@dataclass(frozen=True)
class _RoundJob:
    """One of them, as `JobTaker` wants it."""

    jobs: RoundJobs
    number: int

    def read(self) -> list[Record] | None:
        return self.jobs.files.read_job(self.number) if self.jobs.files else None

    def resume(self, stored: int) -> None:
        if stored:
            backend, _ = self.jobs.sending
            backend.resume(spawned(self.jobs.resuming_seed, stored))

    def built(self) -> Callable[[], Sampled[list[Record]]]:
        backend, requests_of = self.jobs.sending
        requests, files = requests_of(self.number), self.jobs.files
        receipts = files.receipts(self.number) if files else None
        run = backend.built(requests, spawned(self.jobs.shots_seed, self.number), receipts)
        return functools.partial(_recorded, requests, run)

    def write(self, sampled: Sampled[list[Record]]) -> None:
        self.jobs.on_sampled(self.number, sampled)
        if self.jobs.files:
            self.jobs.files.write_job(self.number, sampled.outcomes)


def _recorded(requests: Sequence[CircuitRequest], run: Ready) -> Sampled[list[Record]]:
    sampled = run()
    records = list(map(Record.of, requests, sampled.outcomes))
    return Sampled(records, sampled.time, sampled.truncation_error)
