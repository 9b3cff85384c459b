"""A plan: which circuits to run, how often, and how their outcomes will be weighed."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cirq
import numpy as np

from dss_hw._display import Row, Summarized, counted, first_few
from dss_hw._errors import InputError
from dss_hw._text import PathLike
from dss_hw.devices._device import Device, qubit_name
from dss_hw.devices._states import StateLike
from dss_hw.observables._observable import Observable
from dss_hw.planning._circuits import measurement_circuit, native_gate_count
from dss_hw.planning._estimator import Estimator, SharedStrings
from dss_hw.planning._readings import Readings
from dss_hw.planning._rotation import Rotation


@dataclass(frozen=True)
class Setting:
    """One distinct measurement circuit and its number of shots."""

    shots: int
    _rotation: Rotation = field(repr=False)
    _device: Device = field(repr=False, compare=False)
    _qubits: tuple[cirq.Qid, ...] = field(repr=False)

    @functools.cached_property
    def circuit(self) -> cirq.Circuit:
        """Native gates, then one moment that measures the plan's qubits in order."""
        return measurement_circuit(self._rotation, self._device, self._qubits)

    @property
    def two_qubit_gates(self) -> int:
        """The number of native two-qubit gates in `circuit`."""
        return native_gate_count(self._rotation, self._device)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Plan(Summarized):
    """Measurement circuits for one or more observables on a device. Made by `dss_hw.plan`.

    Attributes:
        qubits: Logical qubit i, the i-th letter of a label, is `qubits[i]`.
        predicted_error: The root-mean-square error expected on the reference state or, without
            one, on a state that leaves all strings uncorrelated. For several observables, the
            largest. A term that is never measured adds its coefficient in quadrature.
        log_costs: For `method="dss"`, the logarithm of the paper's cost: a row for each shot, with
            the value before its first gate is fixed and after each gate.
    """

    observables: tuple[Observable, ...]
    device: Device
    qubits: tuple[cirq.Qid, ...]
    settings: tuple[Setting, ...]
    method: str
    target: str
    predicted_error: float
    log_costs: np.ndarray | None = None
    # What the plan was made to measure: its observables, then (H − shift)² for a variance.
    _sums: tuple[Observable, ...]
    _shift: float = 0.0
    # One row of reading weights for each of `_sums`; None stands for the paper's hit average.
    _weights: np.ndarray | None = None
    _reference: str = "none"

    @property
    def shots(self) -> int:
        return sum(setting.shots for setting in self.settings)

    @property
    def depth(self) -> int:
        """The most layers of two-qubit Cliffords in any circuit."""
        return max((int(r.entangler.any(axis=1).sum()) for r in self._rotations), default=0)

    @property
    def two_qubit_gates(self) -> int:
        """The most native two-qubit gates in any circuit."""
        return max((setting.two_qubit_gates for setting in self.settings), default=0)

    @property
    def unmeasured(self) -> tuple[str, ...]:
        """The labels that no circuit hits."""
        missed = self._readings.hits(self._shots) == 0
        return tuple(self._shared.strings[missed].labels())

    def save(self, path: PathLike) -> None:
        from dss_hw.planning._plan_file import write_plan

        write_plan(self, path)

    @staticmethod
    def load(path: PathLike) -> "Plan":
        from dss_hw.planning._plan_file import read_plan

        return read_plan(path)

    def export(
        self, folder: PathLike, state: StateLike | None = None, *, format: str = "cirq"
    ) -> list[Path]:
        """Write each setting's circuit, `shots.csv` and the plan. Return the circuits' paths.

        Args:
            state: A circuit or bit string to put in front of each measurement circuit.
            format: `"cirq"` (JSON), `"qasm2"` or `"qasm3"`.
        """
        from dss_hw.planning._export import export

        return export(self, folder, state, format)

    def to_dict(self) -> dict[str, Any]:
        """Return a summary as JSON values."""
        own = (
            "shots",
            "predicted_error",
            "method",
            "target",
            "depth",
            "two_qubit_gates",
            "unmeasured",
        )
        return {name: getattr(self, name) for name in own} | {
            "circuits": len(self.settings),
            "reference": self._reference,
            "device": self.device.name,
            "qubits": [qubit_name(qubit) for qubit in self.qubits],
        }

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Plan):
            return NotImplemented
        return self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self.settings)

    @classmethod
    def _by_hand(
        cls,
        observable: Observable,
        device: Device,
        qubits: tuple[cirq.Qid, ...],
        shots: Mapping[Rotation, int],
    ) -> "Plan":
        settings = tuple(
            Setting(count, rotation, device, qubits) for rotation, count in shots.items()
        )
        return cls(
            observables=(observable,), device=device, qubits=qubits, settings=settings,
            method="fixed", target="mean", predicted_error=0.0, _sums=(observable,),
        )  # fmt: skip

    def _on(self, device: Device) -> "Plan":
        """Return the same circuits and weights for a new calibration of the same device."""
        settings = tuple(dataclasses.replace(setting, _device=device) for setting in self.settings)
        return dataclasses.replace(self, device=device, settings=settings)

    @property
    def _identity(self) -> tuple[object, ...]:
        """All that decides which circuits run and what they are for."""
        return self._sums, self.qubits, self.settings, self.device.gate

    @property
    def _rotations(self) -> list[Rotation]:
        return [setting._rotation for setting in self.settings]

    @property
    def _shots(self) -> np.ndarray:
        return np.array([setting.shots for setting in self.settings], np.int64)

    @functools.cached_property
    def _shared(self) -> SharedStrings:
        return SharedStrings.of(self._sums)

    @functools.cached_property
    def _readings(self) -> Readings:
        return Readings.of(self._rotations, self._shared.strings)

    def _aligned(self, observable: Observable) -> Observable:
        """Return another observable with its letters in this plan's order."""
        if observable._qubits:
            return observable._on(self.observables[0]._qubits or self.qubits)
        if observable._open_ended and observable.num_qubits <= len(self.qubits):
            return observable._widened(len(self.qubits))
        if observable.num_qubits != len(self.qubits):
            raise InputError(
                f"The observable acts on {observable.num_qubits} qubits, but the plan measures "
                f"{len(self.qubits)}. Give labels with one letter for each of the plan's qubits."
            )
        return observable

    def _estimators(self, sums: Sequence[Observable], shots: np.ndarray) -> list[Estimator]:
        """Return estimators that share their readings, for data with `shots` in each setting.

        They use the planned weights where there are some, and hit averages otherwise.
        """
        if all(observable in self._sums for observable in sums):
            rows = [self._sums.index(observable) for observable in sums]
            sums = [self._sums[row] for row in rows]
            shared, readings = self._shared, self._readings
            planned = self._weights if shots.all() else None
        else:
            rows, shared, planned = list(range(len(sums))), SharedStrings.of(sums), None
            readings = Readings.of(self._rotations, shared.strings)
        estimators = []
        for row, observable in zip(rows, sums, strict=True):
            if planned is None:
                weights = readings.hit_average(shared.coefficients[row], shots)
            else:
                weights = planned[row]
            place = shared.places[row]
            estimators.append(Estimator(observable, shared.strings, place, readings, weights))
        return estimators

    def _rows(self) -> list[Row]:
        per_shot = sum(s.shots * s.two_qubit_gates for s in self.settings) / max(self.shots, 1)
        of_what = " of var[H]" if self.target == "variance" else ""
        rows = [
            ("Plan", f"{counted(self.shots, 'shot')} in {counted(len(self.settings), 'circuit')}"),
            ("Predicted error", f"{self.predicted_error:.3g}{of_what}"),
            ("Method", f"{self.method}, depth {self.depth}, reference: {self._reference}"),
            (
                "Two-qubit gates",
                f"at most {self.two_qubit_gates} {self.device.gate} a circuit, "
                f"{per_shot:.1f} a shot on average",
            ),
            ("Device", self.device.name),
            ("Qubits", first_few([qubit_name(qubit) for qubit in self.qubits], 24)),
        ]
        if unmeasured := self.unmeasured:
            rows.append(("Never measured", first_few(unmeasured)))
        return rows
