"""Running a whole protocol file."""

import concurrent.futures
import dataclasses
import os
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dss_hw._errors import InputError, RunError, did_you_mean
from dss_hw._progress import log
from dss_hw._seeds import child_seed, digest_of
from dss_hw._storage import Format
from dss_hw._text import PathLike, naming
from dss_hw._toml import read_toml
from dss_hw.backends._backend import SamplerLike
from dss_hw.backends._connect import connect, connect_to_ibm
from dss_hw.backends._qiskit import device_behind
from dss_hw.devices._adapters import DeviceLike, load_device
from dss_hw.devices._cirq_devices import virtual_processors
from dss_hw.devices._device import Device
from dss_hw.devices._measured import check_behind
from dss_hw.experiments._measuring import PlanSupplier
from dss_hw.protocols._device_step import DeviceStep
from dss_hw.protocols._measuring_step import MeasuringStep, TrainedStep, TrainingStep
from dss_hw.protocols._protocol_file import ExperimentTable, ProtocolFile
from dss_hw.protocols._results import RESULTS_FILE, Outcome, ProtocolResult, Results
from dss_hw.running._folder import locked, now, refuse_foreign_files
from dss_hw.running._options import RunOptions

_STARTED = Format("protocol start", version=1)
STARTED_FILE = "started.json"
# One table of a protocol file, checked when it is read. It can be counted, or run into a folder.
Step = DeviceStep | MeasuringStep


def run_protocol(
    path: PathLike,
    *,
    out: PathLike | None = None,
    device: DeviceLike | None = None,
    seed: int | None = None,
    sampler: SamplerLike | None = None,
    executor: concurrent.futures.Executor | None = None,
    timeout: float | None = None,
    progress: bool = True,
) -> ProtocolResult:
    """Run a protocol file's experiments, after checking them all. The same call resumes.

    Args:
        out: By default `runs/` and the file's name.
        device, seed, timeout: These override the file's.

    >>> lines = ['[[experiment]]', 'name = "h"', 'observable = "hubbard:2"', 'state = "ground"']
    >>> _ = Path("check.toml").write_text("\\n".join([*lines, "shots = 10_000", "at_most = 0"]))
    >>> dss_hw.run_protocol("check.toml", seed=1).status
    'passed'
    """
    running = RunOptions(sampler=sampler, seed=seed, executor=executor, progress=progress)
    protocol = Protocol(path, device, running, timeout)
    folder = Path("runs") / Path(path).stem if out is None else Path(out)
    with locked(folder):
        result = protocol.run(folder, protocol.seed, None, unattended=False)
        result.write()
    return ProtocolResult(result)


class Protocol:
    """A protocol file with every experiment read and checked, and no shot spent."""

    def __init__(
        self,
        path: PathLike,
        device: DeviceLike | None,
        running: RunOptions,
        timeout: float | None = None,
    ) -> None:
        self.file = read_toml(path, ProtocolFile)
        self.name = self.file.name or Path(path).stem
        self.seed = self.file.seed if running.seed is None else running.seed
        base = Path(path).parent
        timeout = self.file.timeout or running.timeout if timeout is None else timeout
        running = dataclasses.replace(running, timeout=timeout)
        with naming(path):
            loaded, sampler = self._device(device, base, running.sampler)
            running = dataclasses.replace(running, sampler=sampler, ideal=self.file.ideal)
        self.device_name, self.sampler = loaded and loaded.name, sampler
        self.steps: dict[str, Step] = {}
        for table in self.file.experiment:
            with naming(f"{path}, experiment {table.name!r}"):
                if table.name in self.steps:
                    raise InputError("Another experiment has the same name. Rename one.")
                self.steps[table.name] = self._step(table, base, loaded, running)
        tables = {"experiment": [table.for_digest() for table in self.file.experiment]}
        # A night that timed out must still resume once its timeout has been raised.
        keys = self.file.model_dump(exclude={"timeout"} if self.file.ibm else {"timeout", "ibm"})
        self.digest = digest_of([keys | tables, self.device_name, self.seed])

    def run(
        self, folder: Path, seed: int | None, supplier: PlanSupplier | None, *, unattended: bool
    ) -> Results:
        """Run every experiment, even after one has failed. The caller holds the folder's lock."""
        if not (folder / STARTED_FILE).exists():
            refuse_foreign_files(folder, expected=())
            file = self.file.model_dump(exclude_unset=True)
            start = {"started": now(), "protocol": self.digest, "file": file}
            _STARTED.write_json(folder / STARTED_FILE, start)
        # Tonight's finished experiments stand, whatever has become of the device since.
        is_resumed = unattended and (folder / RESULTS_FILE).exists()
        earlier = Results.read(folder).outcomes if is_resumed else []
        finished = {outcome.name: outcome for outcome in earlier if outcome.status != "failed"}
        outcomes = []
        for name, step in zip(file_names([*self.steps], folder), self.steps.values(), strict=True):
            if step.table.name in finished:
                outcomes.append(finished[step.table.name])
                continue
            log.info("Running %s", step.table.name)
            try:
                if isinstance(step, TrainedStep):
                    step.follow(outcomes)
                outcomes.append(step.run(folder / name, child_seed(seed, *name.encode()), supplier))
            except Exception as error:
                # At a desk, a refused folder or a bug should stop everything at once.
                if not unattended and not isinstance(error, RunError):
                    raise
                log.error("%s failed: %s", step.table.name, error)
                outcomes.append(Outcome(step.table.name, step.table.kind, "failed", str(error)))
                outcomes[-1].interrupted = isinstance(error, RunError)
        return Results(self.name, folder, start_of(folder)["started"], outcomes)

    def _step(
        self, table: ExperimentTable, base: Path, device: Device | None, running: RunOptions
    ) -> Step:
        if table.kind == "device":
            return DeviceStep(table, device, running)
        if table.kind == "minimize":
            return TrainingStep(table, base, device, running)
        if (name := table.trained_by) is None:
            return MeasuringStep(table, base, device, running)
        trainings = {n: step for n, step in self.steps.items() if isinstance(step, TrainingStep)}
        if name not in trainings:
            raise InputError(
                f'No earlier experiment with kind = "minimize" is named {name!r}.'
                + (did_you_mean(name, trainings) or " Put one before this.")
            )
        return TrainedStep(table, base, device, running, trainings[name])

    def _device(
        self, override: DeviceLike | None, base: Path, sampler: SamplerLike | None
    ) -> tuple[Device | None, SamplerLike | None]:
        file, named = self.file, self.file.device if override is None else override
        named = device_behind(sampler) if named is None else named
        table = "ibm" if file.ibm else "engine" if file.engine else None
        if override is None and file.device and _is_path(file.device, base, bool(table)):
            named = base / file.device
        if file.ibm and file.engine:
            raise InputError("Give [ibm] or [engine], not both.")
        if table:
            if not isinstance(named, str | os.PathLike) or sampler:
                raise InputError(
                    f"With [{table}], device must be the processor's name or a store of it, and "
                    "no sampler is given."
                )
            if file.engine:
                keys = file.engine.model_dump(exclude_unset=True)
                processor = connect(named, gate=file.gate, **keys)
            else:
                processor = connect_to_ibm(named, file.gate, file.ibm.account if file.ibm else None)
            device, sampler = processor.device, processor.sampler
        elif named is None:
            if file.gate or file.exclude_qubits or file.exclude_couplers:
                raise InputError("gate and exclusions need a device. Name one.")
            return None, sampler
        else:
            device = load_device(named, gate=file.gate)
            if isinstance(named, str | os.PathLike) and os.path.isdir(named):
                return _without_any_of(device, file), sampler
        return device.without(qubits=file.exclude_qubits, couplers=file.exclude_couplers), sampler


def _without_any_of(device: Device, file: ProtocolFile) -> Device:
    """A store's device already lacks what its own nights excluded."""
    qubits: list[dict[str, Any]] = [{"qubits": [qubit]} for qubit in file.exclude_qubits]
    for exclusion in [{"couplers": [pair]} for pair in file.exclude_couplers] + qubits:
        try:
            device = device.without(**exclusion)
        except InputError as error:
            log.warning(
                "An exclusion is ignored, since the store's device lacks that qubit or coupler: %s",
                error,
            )
    return device


def _is_path(device: str, base: Path, is_real: bool) -> bool:
    if is_real:
        return check_behind(device, base) is not None
    is_there = (base / device).exists() and device.strip().lower() not in virtual_processors()
    return is_there or device.lower().endswith(".toml")


def start_of(folder: Path) -> dict[str, Any]:
    with _STARTED.read_json(folder / STARTED_FILE) as fields:
        return {"started": fields["started"], "protocol": fields["protocol"]}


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
