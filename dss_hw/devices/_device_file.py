"""Devices described in TOML. docs/formats.md has the keys."""

from pathlib import Path
from typing import Annotated, Literal, Self

import cirq
import networkx as nx
import pydantic

from dss_hw import _limits
from dss_hw._errors import InputError, did_you_mean
from dss_hw._text import PathLike
from dss_hw._toml import TomlTable, read_toml
from dss_hw.devices._costs import Rates
from dss_hw.devices._device import Calibration, Device, Traits, as_qubit, coupler

_Error = Annotated[float, pydantic.Field(ge=0, le=1)]
_Micros = Annotated[float, pydantic.Field(gt=0)]
_Seconds = Annotated[float, pydantic.Field(ge=0, le=3600)]


class _Qubit(TomlTable):
    """An entry of `qubits`: a name, with any errors and lifetimes."""

    name: Annotated[str, pydantic.Field(min_length=1)] | Annotated[int, pydantic.Field(ge=0)]
    readout_01: _Error | None = None
    readout_10: _Error | None = None
    error: _Error | None = None
    reset_error: _Error | None = None
    t1: _Micros | None = None
    t2: _Micros | None = None

    @pydantic.model_validator(mode="after")
    def _times_fit(self) -> Self:
        if self.t1 and self.t2 and self.t2 > 2 * self.t1:
            raise ValueError(f"t2 of {self.name} cannot exceed twice its t1. Give both in µs")
        return self


class _Coupler(TomlTable):
    """An entry of `couplers`: two qubits' names, with any error of their gate."""

    qubits: Annotated[list[str | int], pydantic.Field(min_length=2, max_length=2)]
    error: _Error | None = None


class _DeviceFile(TomlTable):
    """The top-level keys of a device's file."""

    name: str | None = None
    gate: Literal["cz", "sqrt_iswap", "sycamore", "xx"] = "cz"
    one_qubit_gates: Literal["phased_xz", "z_x_z", "phased_x_then_z"] = "phased_xz"
    qubits: Annotated[list[_Qubit], pydantic.Field(min_length=1, max_length=_limits.QUBITS)]
    couplers: list[_Coupler] = pydantic.Field(default_factory=list)
    all_to_all: bool = False
    coupler_error: _Error | None = None
    reset_error: _Error | None = None
    job_seconds: _Seconds | None = None
    circuit_seconds: _Seconds | None = None
    shot_seconds: Annotated[float, pydantic.Field(ge=1e-9, le=3600)] | None = None


def read_device(path: PathLike) -> Device:
    file = read_toml(path, _DeviceFile)
    qubit_of: dict[str | int, cirq.Qid] = {}
    for entry in file.qubits:
        if entry.name in qubit_of:
            raise InputError(
                f"{path}: two qubits are named {entry.name!r}. Give each its own name."
            )
        qubit_of[entry.name] = as_qubit(entry.name)
    graph = (nx.complete_graph if file.all_to_all else nx.empty_graph)(list(qubit_of.values()))
    listed_errors = {}
    for link in file.couplers:
        if unknown := [name for name in link.qubits if name not in qubit_of]:
            name, hint = unknown[0], did_you_mean(str(unknown[0]), map(str, qubit_of))
            raise InputError(f"{path}: a coupler names {name!r}, which is not under qubits.{hint}")
        pair = coupler(*(qubit_of[name] for name in link.qubits))
        if pair[0] == pair[1] or pair in listed_errors:
            raise InputError(
                f"{path}: the coupler {link.qubits} repeats a qubit or a coupler. Remove it."
            )
        graph.add_edge(*pair)
        listed_errors[pair] = file.coupler_error if link.error is None else link.error

    def stated(key: str) -> dict[cirq.Qid, float]:
        return {qubit_of[q.name]: getattr(q, key) for q in file.qubits if getattr(q, key)}

    errors = {coupler(a, b): file.coupler_error for a, b in graph.edges} | listed_errors
    resets = {
        qubit_of[q.name]: file.reset_error if q.reset_error is None else q.reset_error
        for q in file.qubits
    }
    rates = Rates(file.job_seconds, file.circuit_seconds, file.shot_seconds)
    calibration = Calibration(
        stated("readout_01"),
        stated("readout_10"),
        stated("error"),
        {p: e for p, e in errors.items() if e},
        {q: e for q, e in resets.items() if e},
        stated("t1"),
        stated("t2"),
    )
    return Device(
        graph,
        name=file.name or Path(path).stem,
        gate=file.gate,
        calibration=None if calibration == Calibration() else calibration,
        _traits=Traits(spelling=file.one_qubit_gates, rates=rates),
    )
