"""Running a whole protocol file."""

import concurrent.futures
import contextlib
import dataclasses
import datetime
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cirq
import numpy as np

from dss_hw._display import Row, Summarized, with_error
from dss_hw._errors import InputError, RunError
from dss_hw._progress import log
from dss_hw._storage import Format
from dss_hw._text import PathLike
from dss_hw._toml import read_toml
from dss_hw.devices._adapters import DeviceLike, load_device
from dss_hw.devices._device import Device
from dss_hw.protocols._device_check import Metric
from dss_hw.protocols._experiment import child_seed, digest_of
from dss_hw.protocols._protocol_file import ProtocolFile
from dss_hw.protocols._steps import (
    STATUSES,
    Outcome,
    PlanSupplier,
    Step,
    folder_name,
    quantities_of,
    subject_of,
)
from dss_hw.running._engine import connect
from dss_hw.running._folder import locked, refuse_foreign_files
from dss_hw.running._runner import RunOptions

_RESULTS = Format("results", version=1)
_STARTED = Format("protocol start", version=1)
RESULTS_FILE, STARTED_FILE = "results.json", "started.json"


@dataclass(repr=False)
class ProtocolResult(Summarized):
    """The result of `run_protocol` and `nightly`. `to_dict` has every value.

    Attributes:
        drift: After `nightly`, one dict for each alarm.
    """

    name: str
    folder: Path
    started: str
    _outcomes: list[Outcome]
    drift: list[dict[str, Any]] = field(default_factory=list)

    @property
    def status(self) -> str:
        """`"drift"`, or else the worst of refuted, failed, inconclusive, passed and done."""
        if self.drift:
            return "drift"
        return max(["done", *(outcome.status for outcome in self._outcomes)], key=STATUSES.index)

    def to_dict(self) -> dict[str, Any]:
        experiments = [dataclasses.asdict(outcome) for outcome in self._outcomes]
        head = {
            "name": self.name,
            "status": self.status,
            "started": self.started,
            "drift": self.drift,
        }
        return head | {"folder": str(self.folder), "experiments": experiments}

    def _write(self) -> None:
        fields = {k: v for k, v in self.to_dict().items() if k != "folder"}
        _RESULTS.write_json(self.folder / RESULTS_FILE, fields)

    @classmethod
    def _read(cls, folder: Path) -> "ProtocolResult":
        with _RESULTS.read_json(folder / RESULTS_FILE) as fields:
            outcomes = [
                Outcome(**entry | {"metrics": [Metric(**metric) for metric in entry["metrics"]]})
                for entry in fields["experiments"]
            ]
            return cls(fields["name"], folder, fields["started"], outcomes, fields["drift"])

    def _rows(self) -> list[Row]:
        rows = [(self.name, self.status), *(("Drift", alarm_text(alarm)) for alarm in self.drift)]
        for outcome in self._outcomes:
            rows += [(subject_of(result), result_text(result)) for result in outcome.results]
            if outcome.kind == "device" and outcome.metrics:
                rows += _device_rows(outcome.metrics)
            if outcome.results:
                rows.append(("  data", outcome.results[0]["source"]))
            else:
                rows.append((outcome.name, f"{outcome.status}: {outcome.message}"))
        return [*rows, ("Folder", str(self.folder))]


def result_text(result: dict[str, Any]) -> str:
    parts = quantities_of(result)
    names = {"energy": "energy ", "variance": "var[H] ", "value": ""}
    text = ", ".join(names[q] + with_error(p["value"], p["stderr"]) for q, p in parts.items())
    if missed := max(len(part["unmeasured"]) for part in parts.values()):
        text += f" ({missed} terms never measured)"
    return " ".join(
        [text + ("" if result["status"] == "done" else f": {result['status']}"), *result["notes"]]
    )


def alarm_text(alarm: dict[str, Any]) -> str:
    spec = ".2%" if alarm["metric"].startswith(("readout", "coupler")) else ".5g"
    verb = "crept" if alarm["kind"] == "creep" else "went"
    return (
        f"{alarm['metric']} of {alarm['subject']} {verb} from {alarm['before']:{spec}} to "
        f"{alarm['after']:{spec}} ({alarm['significance']:.1f}σ)"
    )


def _device_rows(metrics: list[Metric]) -> Iterator[Row]:
    for name in dict.fromkeys(metric.metric for metric in metrics):
        own = [metric for metric in metrics if metric.metric == name]
        worst, median = max(own, key=lambda m: m.value), np.median([m.value for m in own])
        yield name, f"median {median:.2%} of {len(own)}; worst {worst.value:.2%} on {worst.subject}"


def run_protocol(
    path: PathLike,
    *,
    out: PathLike | None = None,
    device: DeviceLike | None = None,
    seed: int | None = None,
    sampler: cirq.Sampler | None = None,
    executor: concurrent.futures.Executor | None = None,
    progress: bool = True,
) -> ProtocolResult:
    """Check a protocol file, then run its experiments. The same call again resumes.

    Args:
        out: By default `runs/` and the file's name, under the current folder.
        device, seed: Take the place of the file's.
        executor: Spreads sweep points and simulated chunks over workers, with the same results.
    """
    protocol = Protocol(
        path, device, RunOptions(sampler=sampler, seed=seed, executor=executor, progress=progress)
    )
    folder = Path("runs") / Path(path).stem if out is None else Path(out)
    with locked(folder):
        result = protocol.run(folder, protocol.seed, unattended=False)
        result._write()
    return result


class Protocol:
    """A protocol file with every experiment read and checked, and no shot spent."""

    def __init__(self, path: PathLike, device: DeviceLike | None, running: RunOptions) -> None:
        self.file = read_toml(path, ProtocolFile)
        self.name = self.file.name or Path(path).stem
        self.seed = self.file.seed if running.seed is None else running.seed
        base = Path(path).parent
        with _blaming(f"{path}"):
            loaded, sampler = self._device(device, base, running.sampler)
            running = dataclasses.replace(running, sampler=sampler, ideal=self.file.ideal)
        self.steps: dict[str, Step] = {}
        for table in self.file.experiment:
            with _blaming(f"{path}, experiment {table.name!r}"):
                if folder_name(table.name) in self.steps:
                    raise InputError("Another experiment has nearly the same name. Rename one.")
                self.steps[folder_name(table.name)] = Step(table, base, loaded, running)
        self.digest = digest_of([self.file.model_dump(), loaded and loaded.name, self.seed])

    def run(
        self,
        folder: Path,
        seed: int | None,
        *,
        unattended: bool,
        supplier: PlanSupplier | None = None,
    ) -> ProtocolResult:
        """Run every experiment, even after one has failed. The caller holds the folder's lock."""
        if not (folder / STARTED_FILE).exists():
            refuse_foreign_files(folder, own=())
            now = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
            _STARTED.write_json(
                folder / STARTED_FILE,
                {
                    "started": now,
                    "protocol": self.digest,
                    "file": self.file.model_dump(exclude_unset=True),
                },
            )
        outcomes = []
        for name, step in self.steps.items():
            log.info("Running %s", step.table.name)
            try:
                outcomes.append(step.run(folder, child_seed(seed, *name.encode()), supplier))
            except Exception as error:
                # At a desk, a refused folder or a bug should stop everything at once.
                if not unattended and not isinstance(error, RunError):
                    raise
                log.error("%s failed: %s", step.table.name, error)
                outcomes.append(Outcome(step.table.name, step.table.kind, "failed", str(error)))
        return ProtocolResult(self.name, folder, start_of(folder)["started"], outcomes)

    def _device(
        self, override: DeviceLike | None, base: Path, sampler: cirq.Sampler | None
    ) -> tuple[Device | None, cirq.Sampler | None]:
        file, named = self.file, self.file.device if override is None else override
        if file.engine:
            if not isinstance(named, str) or sampler:
                raise InputError(
                    "With [engine], device must be the processor's name, and no sampler is given."
                )
            processor = connect(named, gate=file.gate, **file.engine.model_dump())
            device, sampler = processor.device, processor.sampler
        elif named is None:
            if file.gate or file.exclude_qubits or file.exclude_couplers:
                raise InputError("gate and exclusions need a device. Name one.")
            return None, sampler
        else:
            is_own_file = override is None and (
                str(named).lower().endswith(".toml") or (base / str(named)).is_file()
            )
            device = load_device(base / str(named) if is_own_file else named, gate=file.gate)
        return device.without(qubits=file.exclude_qubits, couplers=file.exclude_couplers), sampler


def start_of(folder: Path) -> dict[str, Any]:
    with _STARTED.read_json(folder / STARTED_FILE) as fields:
        return {"started": fields["started"], "protocol": fields["protocol"]}


@contextlib.contextmanager
def _blaming(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error
