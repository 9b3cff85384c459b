"""Measure many Pauli observables on quantum processors with few shots.

The names in `__all__` are the public interface, and stay. Everything under a subpackage or behind an
underscore is private. Names load on first use, so that importing this does not wait for Cirq.
"""

import importlib
from typing import TYPE_CHECKING, Any

from dss_hw._errors import InputError, RunError

if TYPE_CHECKING:
    pass

_HOMES = {
    "Observable": "observables._observable",
    "read_observable": "observables._reading",
    "hubbard_chain": "observables._hubbard",
    "hubbard_sector": "observables._hubbard",
    "hubbard_state": "observables._hubbard_ansatz",
    "lowest_energies": "observables._energies",
    "read_circuit": "devices._circuit_files",
    "Calibration": "devices._device",
    "Device": "devices._device",
    "load_device": "devices._adapters",
    "Plan": "planning._plan",
    "Setting": "planning._plan",
    "Dataset": "running._dataset",
    "run": "running._runner",
    "Estimate": "analysis._estimate",
    "analyze": "analysis._estimate",
    "plan": "protocols._planning",
    "estimate": "protocols._one_call",
    "verify": "protocols._one_call",
    "dry_run": "protocols._one_call",
    "connect": "running._engine",
    "MPSSampler": "running._mps",
    "Verification": "analysis._verification",
    "analyze_variance": "analysis._verification",
}

__all__ = ["InputError", "RunError", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'dss_hw' has no attribute {name!r}")
    return getattr(importlib.import_module(f"dss_hw.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
