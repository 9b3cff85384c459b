"""A `Device` from whatever names or describes one."""

import dataclasses
import os
import re
from pathlib import Path
from typing import Any, TypeAlias

import cirq
import networkx as nx

from dss_hw import _limits
from dss_hw._errors import InputError, did_you_mean, whole_number
from dss_hw.devices._cirq_devices import from_cirq_device, virtual_processor, virtual_processors
from dss_hw.devices._device import Device, traits_of
from dss_hw.devices._device_file import read_device
from dss_hw.devices._measured import last_check, last_checked_name
from dss_hw.devices._qiskit_devices import from_qiskit, ibm_snapshot, is_ibm_name, is_qiskit_device
from dss_hw.observables._libraries import QiskitObject

DeviceLike: TypeAlias = Device | cirq.Device | QiskitObject | nx.Graph | str | os.PathLike[str]

SHAPES = ("line:N", "ring:N", "grid:RxC", "full:N")
_MOST_FULLY_COUPLED = 512


def load_device(device: DeviceLike, *, gate: str | None = None) -> Device:
    """Load a device from a name, a TOML file, a nightly store, a graph, a `cirq.Device`, or
    Qiskit's `BackendV2` or `Target`.

    A nightly store gives its device with the errors that its last night measured.

    Args:
        device: `"willow_pink"`, `"weber"`, `"rainbow"` and IBM's snapshots, such as
            `"ibm_kingston"`, are calibrated. `"line:N"`, `"ring:N"`, `"grid:RxC"` and `"full:N"`
            are noiseless.
        gate: The native two-qubit gate, where there is a choice.

    >>> dss_hw.load_device("willow_pink")
    <Device willow_pink: 105 qubits, 182 couplers, cz, calibrated>
    """
    name = device.strip().lower() if isinstance(device, str) else ""
    if name in virtual_processors():
        return virtual_processor(name, gate)
    if isinstance(device, cirq.Device):
        return from_cirq_device(device, gate)
    if is_qiskit_device(device):
        return from_qiskit(device, gate)
    if is_ibm_name(name) and not _is_stored(str(device)):
        return ibm_snapshot(name, gate)
    loaded = _load(device)
    if gate in (None, loaded.gate):
        return loaded
    if loaded.calibration or traits_of(loaded).validator or traits_of(loaded).chip:
        raise InputError(
            f"{loaded.name} is described for {loaded.gate}, not {gate}. Load it again by name, "
            "or describe it with the other gate."
        )
    return dataclasses.replace(loaded, gate=gate)


def _is_stored(name: str) -> bool:
    """A file or a store may be named after its processor. A store is one once it has a check."""
    return os.path.isfile(name) or last_checked_name(Path(name)) is not None


def _load(device: Any) -> Device:
    if isinstance(device, Device):
        return device
    if isinstance(device, nx.Graph):
        return Device(device, name=device.name or "graph")
    if isinstance(device, str) and (graph := _shape(device.replace(" ", "").lower())):
        return Device(graph, name=device)
    if isinstance(device, str | os.PathLike) and os.path.isdir(device):
        return last_check(device).as_device()
    if isinstance(device, os.PathLike) or (
        isinstance(device, str) and (device.lower().endswith(".toml") or os.path.isfile(device))
    ):
        return read_device(device)
    known = (*virtual_processors(), "ibm_kingston", *SHAPES)
    raise InputError(
        f"Unknown device {device!r}. Use {', '.join(known)}, a TOML file, a nightly store, a "
        "cirq.Device, a Qiskit BackendV2 or Target, or a networkx graph."
        + did_you_mean(str(device), known)
    )


def _shape(text: str) -> nx.Graph | None:
    if grid := re.fullmatch(r"grid:(\d{1,9})[x×](\d{1,9})", text):
        rows, columns = int(grid[1]), int(grid[2])
        whole_number("A device's size", rows * columns, least=1, most=_limits.QUBITS)
        return nx.grid_2d_graph(rows, columns)
    if chain := re.fullmatch(r"(line|ring|full):(\d{1,9})", text):
        most = _MOST_FULLY_COUPLED if chain[1] == "full" else _limits.QUBITS
        size = whole_number("A device's size", int(chain[2]), least=1, most=most)
        build = {"line": nx.path_graph, "ring": nx.cycle_graph, "full": nx.complete_graph}
        return build[chain[1]](size)
    return None
