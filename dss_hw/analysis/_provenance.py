"""What every result says of where it came from."""

from typing import Any, NamedTuple

from dss_hw._display import Row, listed
from dss_hw.analysis._expectations import Expectations
from dss_hw.devices._device import qubit_name
from dss_hw.devices._footprint import preparation_dict, preparation_rows
from dss_hw.running._bases import BasesData, calibration_shots_of
from dss_hw.running._data import RunData


class Pilot(NamedTuple):
    """What went into choosing the plan's reference. A result counts it in its totals.

    Attributes:
        seconds: By the cost model.
        spent: By the processor's clock, if it gave one, and else the same.
    """

    shots: int = 0
    seconds: float = 0.0
    spent: float = 0.0


def provenance(data: RunData, expectations: Expectations, pilot: Pilot) -> dict[str, Any]:
    """The expectations are those of `data`, or of one of its points."""
    plan, measured = data.plan, data.measured_seconds
    return ({"measured_seconds": measured + pilot.spent} if measured else {}) | {
        "shots": data.shots + pilot.shots,
        "pilot_shots": pilot.shots,
        "calibration_shots": calibration_shots_of(data),
        "device_seconds": data.seconds and data.seconds + pilot.seconds,
        "extrapolated": expectations.is_extrapolated,
        "control": expectations.miss and expectations.miss.to_dict(),
        "circuits": len(plan.cliffords),
        "method": plan.method,
        "depth": plan.depth,
        "device": plan.device.name,
        "qubits": [qubit_name(qubit) for qubit in plan.qubits],
        "preparation": preparation_dict(data.footprints),
        "source": data.source,
        "seed": data.seed,
    }


def provenance_rows(data: RunData, expectations: Expectations, pilot: Pilot) -> list[Row]:
    plan, rows = data.plan, []
    if corrections := expectations.corrections:
        if data.points > 1:  # The figures in brackets are one point's.
            corrections = [text.partition(" (")[0] for text in corrections]
        remark = "" if expectations.is_extrapolated else ". Errors in preparing the state remain."
        rows.append(("Mitigated", "; ".join(corrections) + remark))
    if expectations.is_extrapolated:
        scales = listed([f"{scale:.3g}" for scale in expectations.views])
        text = (
            f"to zero noise (ZNE), from the noise scale factors {scales}. The error bars include "
            "the fit's uncertainty, and assume its model of decay."
        )
        rows.append(("Extrapolated", text))
    if expectations.miss and expectations.miss.shots:
        rows.append(("Control", str(expectations.miss)))
    rows += data.rows()
    if pilot.shots:
        spent = f"{pilot.shots:,} more shots, in {pilot.seconds:.0f} s,"
        rows.append(("Pilot run", f"{spent} gave the planner its reference state"))
    rows += preparation_rows(data.footprints)
    if isinstance(data, BasesData):
        return rows
    planned = f"{plan.method}, with measurement depth {plan.depth}, on {plan.device.name}"
    return [*rows, ("Plan", planned)]
