"""One experiment of a protocol: checked when it is read, and run into a folder."""

import abc
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from dss_hw._seeds import digest_of
from dss_hw.devices._costs import Cost
from dss_hw.experiments._measuring import PlanSupplier
from dss_hw.protocols._protocol_file import ExperimentTable
from dss_hw.protocols._results import Outcome


def file_names(names: Sequence[str], root: Path | None = None) -> list[str]:
    """Return a distinct file name for each, in its own script, that cannot reach outside a folder.

    Earlier releases kept only ASCII. A folder that they made under `root` stays in use.
    """
    slugs = [_slug(unicodedata.normalize("NFKC", name)) for name in names]
    chosen: list[str] = []
    for name, slug in zip(names, slugs, strict=True):
        earlier = _slug(re.sub(r"[^\0-\x7f]", " ", name.lower()))
        if root and earlier not in (*slugs, *chosen) and (root / earlier).is_dir():
            slug = earlier
        chosen.append(f"{slug}-{digest_of(name)[:8]}" if slug in chosen else slug)
    return chosen


def _slug(name: str) -> str:
    kept = "".join(c if c in "_-" or unicodedata.category(c)[0] in "LMN" else " " for c in name)
    return "-".join(kept.lower().split()).strip("-")[:60] or "experiment"


class Step(abc.ABC):
    """One table of a protocol file, ready to run."""

    table: ExperimentTable

    def follow(self, outcomes: Sequence[Outcome]) -> None:  # noqa: B027 - most stand alone
        """Take what is needed from the experiments before this one."""

    @abc.abstractmethod
    def run(self, folder: Path, seed: int | None, supplier: PlanSupplier | None) -> Outcome:
        """Take the data, or resume, in the experiment's folder."""

    @abc.abstractmethod
    def dry_run(self) -> Cost:
        """Count what `run` would submit."""
