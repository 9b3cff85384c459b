"""A plan as one file. docs/formats.md describes it."""

from typing import Any

import numpy as np

from dss_hw._storage import Format
from dss_hw._text import PathLike
from dss_hw.devices._records import device_from, device_record, qubits_from, qubits_record
from dss_hw.observables._observable import Observable
from dss_hw.observables._strings import PauliStrings
from dss_hw.observables._terms import Terms
from dss_hw.planning._plan import Plan, Setting
from dss_hw.planning._rotation import Rotation

_FORMAT = Format("plan", version=1)


def write_plan(plan: Plan, path: PathLike) -> None:
    first = plan.observables[0]
    fields = {
        "device": device_record(plan.device),
        "qubits": qubits_record(plan.qubits),
        "method": plan.method,
        "target": plan.target,
        "predicted_error": plan.predicted_error,
        "reference": plan._reference,
        "shift": plan._shift,
        "observables": len(plan.observables),
        "sums": len(plan._sums),
        "observable_qubits": qubits_record(first._qubits or ()),
        "open_ended": first._open_ended,
    }
    arrays: dict[str, Any] = {"shots": plan._shots}
    for name in ("local", "partner", "entangler"):
        arrays[name] = np.array([getattr(rotation, name) for rotation in plan._rotations])
    for i, observable in enumerate(plan._sums):
        terms = observable._as_terms()
        arrays |= {f"x{i}": terms.strings.x, f"z{i}": terms.strings.z, f"c{i}": terms.coefficients}
    optional = {"weights": plan._weights, "log_costs": plan.log_costs}
    _FORMAT.write_arrays(
        path, fields, arrays | {k: v for k, v in optional.items() if v is not None}
    )


def read_plan(path: PathLike) -> Plan:
    with _FORMAT.read_arrays(path) as (fields, arrays):
        device, qubits = device_from(fields["device"]), qubits_from(fields["qubits"])
        names = qubits_from(fields["observable_qubits"]) or None
        sums = []
        for i in range(fields["sums"]):
            strings = PauliStrings(arrays[f"x{i}"], arrays[f"z{i}"], len(qubits))
            sums.append(Observable(Terms(strings, arrays[f"c{i}"], names, fields["open_ended"])))
        rotations = map(Rotation, arrays["local"], arrays["partner"], arrays["entangler"])
        return Plan(
            observables=tuple(sums[: fields["observables"]]),
            device=device,
            qubits=qubits,
            settings=tuple(
                Setting(shots, rotation, device, qubits)
                for shots, rotation in zip(arrays["shots"].tolist(), rotations, strict=True)
            ),
            method=fields["method"],
            target=fields["target"],
            predicted_error=fields["predicted_error"],
            log_costs=arrays.get("log_costs"),
            _sums=tuple(sums),
            _shift=fields["shift"],
            _weights=arrays.get("weights"),
            _reference=fields["reference"],
        )
