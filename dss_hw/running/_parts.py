"""Whether a processor still offers the qubits and couplers that a run was planned on."""

from collections.abc import Iterator

from dss_hw._display import first_few
from dss_hw._errors import InputError
from dss_hw.circuits._gates import is_wait
from dss_hw.devices._device import Coupler, Device, coupler, coupler_name, qubit_name
from dss_hw.devices._preparation import Preparations
from dss_hw.planning._plan_data import PlanData


def check_parts(plan: PlanData, preparations: Preparations, today: Device | None) -> None:
    if today is None:
        return
    qubits = (*preparations.qubits, *preparations.spare_qubits)
    dead = {pair for pair in _couplers(plan, preparations) if not today.graph.has_edge(*pair)}
    lost = [f"the qubit {qubit_name(qubit)}" for qubit in qubits if qubit not in today.graph]
    if lost := lost or [f"the gate on {coupler_name(pair)}" for pair in sorted(dead)]:
        raise InputError(
            f"This run uses {first_few(lost)}, which {today.name} does not offer today. Any shots "
            "so far are kept. Resume once that is back, or plan again in a new folder."
        )


def _couplers(plan: PlanData, preparations: Preparations) -> Iterator[Coupler]:
    for op in (op for state in preparations for op in state.circuit.all_operations()):
        if len(op.qubits) == 2 and not is_wait(op):
            yield coupler(*op.qubits)
    for clifford in plan.cliffords:
        for layer in range(clifford.depth):
            for a, b, _ in clifford.pairs(layer):
                yield coupler(plan.qubits[a], plan.qubits[b])
