"""A plan as users hold it."""

import functools
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cirq
import numpy as np

from dss_hw._display import Row, Summarized, counted, first_few
from dss_hw._errors import InputError
from dss_hw._text import PathLike
from dss_hw.circuits._states import StateLike
from dss_hw.devices._compiler import Compiling
from dss_hw.devices._device import Device, qubit_name
from dss_hw.observables._naming import in_qubits, letter_names
from dss_hw.observables._observable import Observable
from dss_hw.planning._circuits import measurement_circuit, native_gate_count
from dss_hw.planning._export import export
from dss_hw.planning._measurement_clifford import MeasurementClifford
from dss_hw.planning._plan_data import PlanData
from dss_hw.planning._plan_file import read_plan, write_plan


@dataclass(frozen=True)
class Setting:
    """One measurement setting.

    Attributes:
        shots: The shots planned for it.
    """

    shots: int
    _clifford: MeasurementClifford = field(repr=False)
    _device: Device = field(repr=False, compare=False)
    _qubits: tuple[cirq.Qid, ...] = field(repr=False)

    @functools.cached_property
    def circuit(self) -> cirq.Circuit:
        """Its native gates, then a measurement of the plan's qubits in order, with the key `m`."""
        return measurement_circuit(self._clifford, self._device, self._qubits)

    @property
    def two_qubit_gates(self) -> int:
        """The number of two-qubit gates in `circuit`."""
        return native_gate_count(self._clifford, self._device)


class Plan(Summarized):
    """The measurement settings for one or more observables on a device.

    Attributes:
        observables, device, method, target, shots: What was planned.
        settings: A tuple of `Setting`.
        qubits: The device qubits, in the observable's order.
        predicted_error: The error expected from shot noise alone, on the reference state or else on
            one with uncorrelated Pauli strings. Of several observables, it is the largest.
        log_costs: For `method="dss"`, the logarithm of the paper's cost: a row for each shot, with
            its first value and one after each gate is fixed.

    >>> plan = dss_hw.plan(["XX", "YY", "ZZ"], shots=100)
    >>> len(plan.settings), plan.depth, plan.unmeasured
    (1, 1, ())
    >>> plan.save("bell.npz")
    >>> dss_hw.Plan.load("bell.npz") == plan
    True
    """

    def __init__(self, plan_data: PlanData) -> None:
        self._plan_data = plan_data

    @functools.cached_property
    def observables(self) -> tuple[Observable, ...]:
        return tuple(map(Observable, self._plan_data.operators))

    @functools.cached_property
    def settings(self) -> tuple[Setting, ...]:
        pairs = zip(self._plan_data.shots.tolist(), self._plan_data.cliffords, strict=True)
        return tuple(Setting(n, clifford, self.device, self.qubits) for n, clifford in pairs)

    @property
    def device(self) -> Device:
        return self._plan_data.device

    @property
    def qubits(self) -> tuple[cirq.Qid, ...]:
        return self._plan_data.qubits

    @property
    def method(self) -> str:
        return self._plan_data.method

    @property
    def target(self) -> str:
        return self._plan_data.target

    @property
    def predicted_error(self) -> float:
        return self._plan_data.predicted_error

    @property
    def log_costs(self) -> np.ndarray | None:
        return self._plan_data.log_costs

    @property
    def shots(self) -> int:
        return self._plan_data.total_shots

    @property
    def depth(self) -> int:
        """The measurement depth: the most layers of two-qubit Cliffords in a setting."""
        return self._plan_data.depth

    @property
    def two_qubit_gates(self) -> int:
        """The most native two-qubit gates in a setting."""
        return max((setting.two_qubit_gates for setting in self.settings), default=0)

    @property
    def unmeasured(self) -> tuple[str, ...]:
        """The Pauli strings that no setting measures.

        Each adds its coefficient to `predicted_error`, in quadrature.
        """
        plan = self._plan_data
        is_wanted = abs(plan.shared.matrix[:, : plan.reported.stop]).sum(axis=1) > 0
        missed = is_wanted & (plan.readings.hits(plan.shots) == 0)
        return tuple(plan.shared.strings[missed].labels())

    def save(self, path: PathLike) -> None:
        """Write the plan to a file."""
        write_plan(self._plan_data, path)

    @staticmethod
    def load(path: PathLike) -> "Plan":
        """Read a saved plan."""
        return Plan(read_plan(path))

    def export(
        self,
        folder: PathLike,
        state: StateLike | None = None,
        *,
        format: str = "cirq",
        optimize: bool = True,
    ) -> list[Path]:
        """Write each setting's circuit as `"cirq"` JSON, `"qasm2"` or `"qasm3"`.

        The folder also gets `shots.csv` and the plan. The circuits' paths are returned.

        Args:
            state: A circuit or bit string to put in front of each measurement circuit.
            optimize: False translates the state's gates one by one.
        """
        return export(self._plan_data, folder, state, format, Compiling.of(optimize=optimize))

    def to_dict(self) -> dict[str, Any]:
        """Return JSON values."""
        names = "shots", "predicted_error", "method", "target", "depth", "two_qubit_gates"
        return {name: getattr(self, name) for name in names} | {
            "unmeasured": self.unmeasured,
            "circuits": len(self.settings),
            "reference": self._plan_data.reference,
            "device": self.device.name,
            "qubits": [qubit_name(qubit) for qubit in self.qubits],
        }

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Plan):
            return NotImplemented
        return self._plan_data.identity == plan_data_of(other).identity

    def __hash__(self) -> int:
        return hash(self.settings)

    def _rows(self) -> list[Row]:
        settings = counted(len(self.settings), "measurement setting")
        of_what = " in var[H]" if self.target == "variance" else ""
        return [
            ("Plan", f"{counted(self.shots, 'shot')} in {settings}"),
            ("Predicted error", f"{self.predicted_error:.3g}{of_what}, from shot noise alone"),
            *design_rows(self),
        ]


def design_rows(plan: Plan) -> list[Row]:
    """Say how and where a plan measures, which holds for any number of shots."""
    gates = "so the measurement adds no two-qubit gates"
    if most := plan.two_qubit_gates:
        mean = sum(s.shots * s.two_qubit_gates for s in plan.settings) / max(plan.shots, 1)
        added = counted(most, f"{plan.device.gate} gate")
        gates = f"adding up to {added}, and {mean:.1f} on average"
    rows = [
        ("Measurement depth", f"{plan.depth}, {gates}"),
        ("Method", plan.method),
        ("Reference state", plan_data_of(plan).reference),
        ("Device", plan.device.name),
        ("Qubits", first_few([qubit_name(qubit) for qubit in plan.qubits], 24)),
    ]
    if unmeasured := plan.unmeasured:
        terms = in_qubits(unmeasured, letter_names(plan_data_of(plan).operators[0]))
        rows.append(("Never measured", first_few(terms)))
    return rows


def plan_data_of(plan: Plan) -> PlanData:
    if not isinstance(plan, Plan):
        raise InputError(f"The first argument must be a Plan, not a {type(plan).__name__}.")
    return plan._plan_data
