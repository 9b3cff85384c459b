"""What a swept circuit gives without noise, to draw beside the measured points."""

from collections.abc import Mapping, Sequence

import cirq
import numpy as np

from dss_hw._errors import InputError
from dss_hw.circuits._matching import match
from dss_hw.circuits._states import unitary_part
from dss_hw.circuits._symbols import resolved
from dss_hw.devices._device import nameable
from dss_hw.observables._operator import Operator
from dss_hw.observables._spectrum import sparse_matrix, string_expectations
from dss_hw.planning._plan_data import PlanData

_POINTS, _MOST_QUBITS, _MOST_GATES = 41, 12, 500


def noiseless_curves(
    circuit: cirq.Circuit,
    sweep: Mapping[str, Sequence[float]],
    operators: Mapping[str, Operator],
    plan: PlanData,
    *,
    of_variance: bool,
) -> dict[str, list[list[float]]]:
    """Return each operator's (angle, value) pairs, or nothing unless they are quick to simulate."""
    (symbol, values), *others = sweep.items()
    qubits = plan.qubits
    if others or len(qubits) > _MOST_QUBITS or len(list(circuit.all_operations())) > _MOST_GATES:
        return {}
    first = next(iter(operators.values()))
    order = list(match(circuit, first, nameable(plan.device, qubits)).position)
    if len(order) > len(qubits):
        return {}
    # A sample of a fidelity's strings has no exact curve.
    exact = {name: o for name, o in operators.items() if not (o.role and o.role.is_sampled)}
    basis = np.arange(2 ** len(order))
    matrices = {name: sparse_matrix(o, basis) for name, o in exact.items() if not o.role}
    curves: dict[str, list[list[float]]] = {name: [] for name in exact}
    for x in sorted({*values, *np.linspace(min(values), max(values), _POINTS).tolist()}):
        try:
            gates = unitary_part(resolved(circuit, {symbol: x}))
        except InputError:  # Between the points, there may be a pole.
            continue
        state = gates.final_state_vector(qubit_order=order, dtype=np.complex128)
        for name, matrix in matrices.items():
            pushed = matrix @ state
            mean = np.vdot(state, pushed).real
            variance = np.vdot(pushed, pushed).real - mean**2
            value = variance if of_variance else mean + operators[name].constant
            curves[name].append([x, float(value)])
        for name in exact.keys() - matrices.keys():
            curves[name].append([x, _property_value(exact[name], state)])
    return curves


def _property_value(operator: Operator, state: np.ndarray) -> float:
    assert operator.role
    means = string_expectations(operator.strings, state)
    if not operator.role.is_quadratic:
        return float(operator.constant + operator.coefficients @ means)
    purity = operator.constant * (1 + means @ means)
    return float(purity if operator.role.kind == "purity" else -np.log2(purity))
