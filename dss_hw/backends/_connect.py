"""One of Google's or IBM's processors, as a device and a sampler."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import cirq
import cirq_google

from dss_hw._errors import InputError, RunError
from dss_hw._text import PathLike
from dss_hw.backends._backend import SamplerLike
from dss_hw.backends._engine import ConnectedSampler
from dss_hw.backends._retries import with_retries
from dss_hw.devices._cirq_devices import calibrated_device
from dss_hw.devices._device import Device
from dss_hw.devices._measured import Findings, check_behind
from dss_hw.devices._qiskit_devices import from_qiskit, ibm_client, is_ibm_name
from dss_hw.observables._libraries import classes_from

_T = TypeVar("_T")


@dataclass(frozen=True)
class Processor:
    """A connected processor.

    Attributes:
        device, sampler: Pass these as the options of the same names.
    """

    device: Device
    sampler: SamplerLike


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
    account: str | None = None,
) -> Processor:
    """Fetch a processor's qubits and calibration from IBM Quantum or Google's Quantum Engine.

    A name such as `"ibm_kingston"` is IBM's, and is reached with the account that you have saved.
    Google's project is never guessed. No simulator stands in for the processor.

    Args:
        processor: Its name, or its nightly store, whose last night then gives the errors.
        project, engine: Your Google Cloud project, or else an `Engine` or a `QiskitRuntimeService`
            that you made.
        config, snapshot: Google's device configuration and its snapshot, by default the
            processor's own.
        account: The name of a saved IBM account, if it is not the default one.
    """
    name, gate, check = _named(processor, gate)
    is_ibms = bool(classes_from("qiskit_ibm_runtime", engine)) if engine else is_ibm_name(name)
    if is_ibms and not project:
        if snapshot or not isinstance(config, _Unnamed):
            raise InputError("config and snapshot are for Google's processors. Leave them out.")
        return connect_to_ibm(processor, gate, account, engine)
    if account:
        raise InputError(f"account is for IBM's processors, such as ibm_kingston, not {name}.")
    if (project is None) == (engine is None):
        raise InputError("Give exactly one of project (your Google Cloud project) and engine.")
    found = _on_engine(
        name, gate, lambda: engine or cirq_google.Engine(str(project)), config, snapshot
    )
    return _with_errors_of(check, found)


def _named(processor: PathLike, gate: str | None) -> tuple[str, str | None, Findings | None]:
    if check := check_behind(processor):
        return check.device.name, gate or check.device.gate, check
    return os.fspath(processor), gate, None


def _with_errors_of(check: Findings | None, found: Processor) -> Processor:
    return Processor(check.applied_to(found.device), found.sampler) if check else found


def connect_to_ibm(
    processor: PathLike, gate: str | None, account: str | None = None, service: Any = None
) -> Processor:
    name, gate, check = _named(processor, gate)
    if not (service or is_ibm_name(name := name.strip().lower())):
        raise InputError(f"{name} is not one of IBM's processors. Name one such as ibm_kingston.")
    client = ibm_client()

    def fetch() -> Processor:
        try:
            backend = (service or client.QiskitRuntimeService(name=account)).backend(name)
        except client.accounts.AccountNotFoundError:
            raise InputError(
                f"No IBM account {f'named {account!r} ' if account else ''}is saved. Save one with "
                "QiskitRuntimeService.save_account(token=..., instance=...)."
            ) from None
        return Processor(from_qiskit(backend, gate), client.SamplerV2(mode=backend))

    return _with_errors_of(check, _reached(name, fetch, "your account's access to it"))


def _reached(name: str, fetch: Callable[[], _T], access: str) -> _T:
    try:
        return with_retries(fetch)
    except RunError as error:
        raise RunError(
            f"Cannot reach the processor {name}: {error.__cause__!r}. Check the names, and "
            f"{access}."
        ) from error


def _on_engine(
    name: str, gate: str | None, engine: Callable[[], Any], config: str, snapshot: str | None
) -> Processor:
    def fetch() -> tuple[cirq.Device, cirq_google.Calibration, cirq.Sampler]:
        service = engine()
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

    device, calibration, sampler = _reached(name, fetch, "your access to the project")
    published = calibrated_device(name, device, calibration, gate)
    return Processor(published, _connected(sampler, published))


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
