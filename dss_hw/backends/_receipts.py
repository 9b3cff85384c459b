"""The ids of a job's submissions to a service, kept on disk until its outcomes are."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from dss_hw._errors import InputError
from dss_hw._storage import Format

_RECEIPTS = Format("jobs", version=1)


class Receipt(NamedTuple):
    """What finds a job again at its service."""

    project: str
    program: str
    job: str

    def to_dict(self) -> dict[str, str]:
        return self._asdict()


@dataclass(frozen=True)
class ReceiptFile:
    """Holds receipts by a digest of what each job runs.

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
