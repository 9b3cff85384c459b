"""What a device check found, kept so that later runs can plan on it. See docs/metrics.md."""

import contextlib
import dataclasses
import json
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import networkx as nx

from dss_hw._errors import InputError
from dss_hw._progress import log
from dss_hw._storage import Format, naming_damage
from dss_hw._text import PathLike
from dss_hw.devices import _device
from dss_hw.devices._costs import Rates
from dss_hw.devices._device import (
    Calibration,
    Coupler,
    Device,
    coupler_name,
    traits_of,
    with_traits,
)
from dss_hw.devices._records import device_from, device_record

_MEASURED = Format("measured device", version=2)
_MEASURED_FILE = "measured.json"
# A protocol's folder gets this file last.
_RESULTS_FILE = "results.json"
_USED = ("readout_01", "readout_10", "gate_error", "coupler_error", "t1", "t2")
_DEPOLARIZED = 15 / 16


class NoCheckError(InputError):
    """A folder holds nothing to take a device's errors from."""


@dataclass(frozen=True)
class Findings:
    """The errors that one check measured on a device, and the couplers that failed it.

    Attributes:
        device: As it was described to the check.
        values: By metric, then by the name of the qubit or coupler.
        failed: The names of the couplers that were tried, and do not work.
        night: The name of the folder that they were read from.
        rates: Fitted to the check's own jobs, where the processor timed them.
    """

    device: Device
    values: Mapping[str, Mapping[str, float]]
    failed: Sequence[str] = ()
    night: str = ""
    rates: Rates | None = None

    def write(self, folder: Path) -> None:
        fields = {
            "device": device_record(_device.with_uncalibrated(self.device)),
            "uncalibrated": sorted(map(coupler_name, traits_of(self.device).uncalibrated)),
            "values": self.values,
            "failed": list(self.failed),
            "rates": self.rates and self.rates.to_dict(),
        }
        _MEASURED.write_json(folder / _MEASURED_FILE, fields)

    @classmethod
    def read(cls, folder: Path) -> "Findings":
        with _MEASURED.read_json(folder / _MEASURED_FILE) as fields:
            device = _leaving_out(device_from(fields["device"]), fields["uncalibrated"])
            values = {
                metric: {subject: float(value) for subject, value in figures.items()}
                for metric, figures in fields["values"].items()
            }
            rates = Rates(**fields["rates"]) if fields.get("rates") else None
            return cls(device, values, list(fields["failed"]), rates=rates)

    def as_device(self) -> Device:
        return self.applied_to(self.device)

    def applied_to(self, device: Device) -> Device:
        """Put the measured errors in place of the stated ones, and leave out what failed."""
        if device.gate != self.device.gate:
            raise InputError(
                f"The store's errors are those of {self.device.gate}, not {device.gate}. "
                "Leave out gate, or check the device with that gate."
            )
        parts: dict[str, Any] = {_device.qubit_name(qubit): qubit for qubit in device.qubits}
        parts |= _couplers_by_name(device)
        stated = device.calibration or Calibration()
        errors = {
            metric: dict(getattr(stated, metric))
            | {parts[name]: x for name, x in self.values.get(metric, {}).items() if name in parts}
            for metric in _USED
        }
        # Shot noise can put a measured T2 above what T1 allows.
        errors["t2"] = {q: min(t2, 2 * errors["t1"].get(q, t2)) for q, t2 in errors["t2"].items()}
        failed = frozenset(parts[name] for name in self.failed if name in parts)
        for pair in failed:
            errors["coupler_error"].pop(pair, None)
        measured = dataclasses.replace(device, calibration=dataclasses.replace(stated, **errors))
        if self.rates:
            # The check's circuits are too alike in length to tell what a moment costs.
            rates = dataclasses.replace(self.rates, moment=traits_of(device).rates.moment)
            measured = with_traits(measured, rates=rates)
        return with_traits(_leaving_out(measured, self.failed), failed=failed, night=self.night)


def last_check(folder: PathLike) -> Findings:
    """Return the findings of a store's last finished night that has any, or of one such folder."""
    folder = Path(folder)
    nights = sorted((folder / "nights").glob("[0-9]*")) if _is_store(folder) else [folder]
    finished = [night for night in nights if (night / _RESULTS_FILE).exists()]
    for night in reversed(finished):
        files = sorted(night.glob(f"*/{_MEASURED_FILE}"))
        if checks := [Findings.read(file.parent) for file in files] or _first_checks(night):
            if night != finished[-1]:
                warnings.warn(
                    f"The last night in {folder} has no finished device check, so the errors are "
                    f"those of {night.name}.",
                    stacklevel=2,
                )
            log.info("Using the errors measured in %s", night)
            return dataclasses.replace(_merged(checks), night=night.resolve().name)
    raise NoCheckError(
        f"{folder} holds no finished check of a device. Give the folder that --store named, after "
        'a night with an experiment of kind = "device".'
    )


def last_checked_name(store: Path) -> str | None:
    """Return the name of the device that a store stands for, if it can be told."""
    with contextlib.suppress(InputError):
        if files := list(store.glob(f"nights/*/*/{_MEASURED_FILE}")):
            return Findings.read(max(files).parent).device.name
    return None


def check_behind(processor: PathLike, base: Path = Path()) -> Findings | None:
    """Return the last check if a store is given in place of a real processor's name."""
    if not _is_store(base / processor):
        return None
    if Path(processor).name != processor:
        return last_check(base / processor)
    # A store may be named after its processor, and the bare name then means the processor.
    with contextlib.suppress(NoCheckError):
        check = last_check(base / processor)
        return None if check.device.name == processor else check
    return None


def with_failed_couplers(device: Device) -> Device:
    """Give the couplers that failed the last check another try. A simulated one stays dead."""
    traits, errors = traits_of(device), device.calibration
    if not traits.failed or errors is None:
        return device
    graph = nx.Graph(device.graph)
    graph.add_edges_from(traits.failed)
    coupler_error = {**errors.coupler_error, **dict.fromkeys(traits.failed, _DEPOLARIZED)}
    calibration = dataclasses.replace(errors, coupler_error=coupler_error)
    whole = dataclasses.replace(device, graph=graph, calibration=calibration)
    return with_traits(whole, uncalibrated=traits.uncalibrated - traits.failed, failed=frozenset())


def _is_store(folder: Path) -> bool:
    return (folder / "nights").is_dir()


def _merged(checks: Sequence[Findings]) -> Findings:
    """A protocol may check the device several times, for different metrics."""
    values: dict[str, dict[str, float]] = {}
    for check in checks:
        for metric, figures in check.values.items():
            values.setdefault(metric, {}).update(figures)
    failed = [name for check in checks for name in check.failed]
    return Findings(checks[0].device, values, failed, rates=checks[0].rates)


def _first_checks(night: Path) -> list[Findings]:
    """Read a night from before `measured.json`, of which only the readout errors can be trusted."""
    checks = []
    with naming_damage(night / _RESULTS_FILE, "results"):
        outcomes = json.loads((night / _RESULTS_FILE).read_bytes())["experiments"]
        for outcome in (o for o in outcomes if o["kind"] == "device" and o["metrics"]):
            values: dict[str, dict[str, float]] = {"readout_01": {}, "readout_10": {}}
            for row in (row for row in outcome["metrics"] if row["metric"] in values):
                values[row["metric"]][row["subject"]] = float(row["value"])
            path = night / outcome["folder"] / "calibration.json"
            with naming_damage(path, "device"):
                checks.append(Findings(device_from(json.loads(path.read_bytes())), values))
    if checks:
        warnings.warn(
            f"{night} was checked by an earlier release, which counted other errors as the "
            "couplers'. Only its readout errors are used: run another night to get the rest.",
            stacklevel=2,
        )
    return checks


def _couplers_by_name(device: Device) -> dict[str, Coupler]:
    pairs = (_device.coupler(a, b) for a, b in device.graph.edges)
    return {coupler_name(pair): pair for pair in pairs}


def _leaving_out(device: Device, names: Sequence[str]) -> Device:
    """These couplers come and go, so a run on the device with or without them is the same run."""
    known = _couplers_by_name(device)
    pairs = {known[name] for name in names if name in known}
    uncalibrated = traits_of(device).uncalibrated | pairs
    return with_traits(device.without(couplers=pairs), uncalibrated=uncalibrated)
