"""A Google processor, real or virtual, as a device and a sampler."""

import os
from dataclasses import dataclass
from typing import Any

import cirq
import cirq_google

from dss_hw._errors import InputError, RunError
from dss_hw.backends._engine import ConnectedSampler
from dss_hw.backends._retries import with_retries
from dss_hw.devices._cirq_devices import calibrated_device
from dss_hw.devices._device import Device
from dss_hw.devices._measured import check_behind


@dataclass(frozen=True)
class Processor:
    """A connected processor.

    Attributes:
        device, sampler: Pass these as the options of the same names.
    """

    device: Device
    sampler: cirq.Sampler


class _Unnamed(str):
    """Tells an argument that was left out from a configuration that is really named "default"."""


def connect(
    processor: str | os.PathLike[str],
    *,
    project: str | None = None,
    config: str = _Unnamed("default"),
    snapshot: str | None = None,
    gate: str | None = None,
    engine: Any = None,
) -> Processor:
    """Fetch a processor's qubits and calibration from Google's Quantum Engine.

    The project is never guessed, and no simulator stands in for the processor.

    Args:
        processor: Its name, or its nightly store, whose last night then gives the errors.
        project, engine: Your Google Cloud project, or else an engine that you made.
        config, snapshot: The device configuration and its snapshot, by default the processor's own.
    """
    if (project is None) == (engine is None):
        raise InputError("Give exactly one of project (your Google Cloud project) and engine.")
    name = os.fspath(processor)
    if check := check_behind(processor):
        name, gate = check.device.name, gate or check.device.gate

    def fetch() -> tuple[cirq.Device, cirq_google.Calibration, cirq.Sampler]:
        service: Any = engine or cirq_google.Engine(str(project))
        # The virtual engine has no configurations.
        if not hasattr(service, "get_processor_config"):
            local = service.get_processor(name)
            return local.get_device(), local.get_current_calibration(), local.get_sampler()
        revision = cirq_google.Snapshot(snapshot) if snapshot else None
        asked = "" if isinstance(config, _Unnamed) else config
        if revision and asked:
            found = service.get_processor_config(name, revision, asked)
        else:
            found = service.get_processor(name).get_config(revision, asked)
        if found is None:
            which = f"configuration {asked!r}" if asked else "default configuration"
            raise InputError(f"Engine has no {which} of {name}. Check the names.")
        return found.effective_device, found.calibration, found.sampler()

    try:
        device, calibration, sampler = with_retries(fetch)
    except RunError as error:
        raise RunError(
            f"Cannot reach the processor {name}: {error.__cause__!r}. Check the names, and "
            "your access to the project."
        ) from error
    published = calibrated_device(name, device, calibration, gate)
    sampler = _connected(sampler, published)
    return Processor(check.applied_to(published) if check else published, sampler)


def _connected(sampler: cirq.Sampler, device: Device) -> cirq.Sampler:
    """Given a run and a snapshot, the client uses the snapshot, and says so on stdout."""
    if type(sampler) is not cirq_google.ProcessorSampler or not sampler.snapshot_id:
        return sampler
    connected = ConnectedSampler(
        processor=sampler.processor,
        snapshot_id=sampler.snapshot_id,
        device_config_name=sampler.device_config_name,
    )
    connected.device = device
    return connected
