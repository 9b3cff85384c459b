"""A plan as one file. docs/formats.md describes it."""

from dataclasses import replace
from typing import Any

import numpy as np

from dss_hw._storage import Format
from dss_hw._text import PathLike
from dss_hw.devices._records import device_from, device_record, qubits_from, qubits_record
from dss_hw.observables._operator import Operator, Role
from dss_hw.observables._strings import PauliStrings
from dss_hw.observables._terms import Terms
from dss_hw.planning._draft import Ghosts
from dss_hw.planning._measurement_clifford import MeasurementClifford
from dss_hw.planning._plan_data import PlanData

_FORMAT = Format("plan", version=4)
# The fields of `PlanData` that are stored as they are: in the header, and as optional arrays.
_SCALARS = "method", "target", "predicted_error", "reference", "shift", "repetitions", "hedge"
_ARRAYS = "weights", "log_costs", "means", "pairs"
_CLIFFORD_ARRAYS = "local", "partner", "entangler"


def write_plan(plan: PlanData, path: PathLike) -> None:
    first = plan.operators[0]
    fields = {
        "device": device_record(plan.device),
        "qubits": qubits_record(plan.qubits),
        **{name: getattr(plan, name) for name in _SCALARS},
        "observables": len(plan.operators),
        "sums": len(plan.sums),
        "observable_qubits": qubits_record(first.qubits or ()),
        "open_ended": first.open_ended,
        "on_line": first.on_line,
        "origins": [[o.is_order_assumed, o.is_from_qiskit] for o in plan.operators],
        "roles": {i: [r.kind, r.name, r.key] for i, o in enumerate(plan.sums) if (r := o.role)},
    }
    arrays: dict[str, Any] = {"shots": plan.shots}
    for name in _CLIFFORD_ARRAYS:
        arrays[name] = np.array([getattr(clifford, name) for clifford in plan.cliffords])
    for i, observable in enumerate(plan.sums):
        terms = observable.terms()
        arrays |= {f"x{i}": terms.strings.x, f"z{i}": terms.strings.z, f"c{i}": terms.coefficients}
        if observable.role:
            arrays[f"chances{i}"] = observable.role.chances
    arrays |= {name: array for name in _ARRAYS if (array := getattr(plan, name)) is not None}
    if ghosts := plan.ghosts:
        strings = ghosts.strings
        arrays |= {"ghost_x": strings.x, "ghost_z": strings.z, "ghost_weights": ghosts.weights}
    _FORMAT.write_arrays(path, fields, arrays)


def read_plan(path: PathLike) -> PlanData:
    with _FORMAT.read_arrays(path) as (fields, arrays):
        device, qubits = device_from(fields["device"]), qubits_from(fields["qubits"])
        names = qubits_from(fields["observable_qubits"]) or None
        sums = []
        for i in range(fields["sums"]):
            strings = PauliStrings(arrays[f"x{i}"], arrays[f"z{i}"], len(qubits))
            layout = fields["open_ended"], fields.get("on_line", False)
            sums.append(Operator.of(Terms(strings, arrays[f"c{i}"], names, *layout)))
            if role := fields.get("roles", {}).get(str(i)):
                kind, name, key = role
                sums[i] = replace(
                    sums[i], role=Role(kind, name, key, chances=arrays[f"chances{i}"])
                )
        for i, (is_assumed, is_qiskits) in enumerate(fields.get("origins", ())):
            sums[i] = replace(sums[i], is_order_assumed=is_assumed, is_from_qiskit=is_qiskits)
        cliffords = map(MeasurementClifford, *(arrays[name] for name in _CLIFFORD_ARRAYS))
        if len(arrays["shots"]) != len(arrays["local"]):
            raise ValueError("its measurement settings and shots do not match")
        fields = {"repetitions": 0, "hedge": 0.0} | fields
        optional: dict[str, Any] = {name: arrays.get(name) for name in _ARRAYS}
        if "ghost_weights" in arrays:
            strings = PauliStrings(arrays["ghost_x"], arrays["ghost_z"], len(qubits))
            optional["ghosts"] = Ghosts(strings, arrays["ghost_weights"])
        return PlanData(
            operators=tuple(sums[: fields["observables"]]),
            device=device,
            qubits=qubits,
            cliffords=tuple(cliffords),
            shots=arrays["shots"],
            sums=tuple(sums),
            **{name: fields[name] for name in _SCALARS} | optional,
        )
