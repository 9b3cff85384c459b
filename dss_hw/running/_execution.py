"""How states will be run. It is decided once, before any planning."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from dss_hw._display import first_few
from dss_hw._errors import InputError
from dss_hw._text import PathLike
from dss_hw.backends._backend import Backend
from dss_hw.backends._choice import backend_for
from dss_hw.circuits._gates import is_wait
from dss_hw.devices._costs import JobTime, Rates
from dss_hw.devices._device import Coupler, Device, coupler, coupler_name, qubit_name, with_traits
from dss_hw.devices._preparation import Preparations
from dss_hw.devices._state_compiler import StateCompiler
from dss_hw.mitigation._method import Method
from dss_hw.mitigation._methods import methods_for
from dss_hw.observables._operator import Operator
from dss_hw.planning._plan_data import PlanData
from dss_hw.running._allotment import Allotment, Allotter, Task, timing_of
from dss_hw.running._correction import UNCORRECTED, PreparationCorrection
from dss_hw.running._options import RunOptions
from dss_hw.running._timings import Aim, Timings, least_budget
from dss_hw.running._zne import zne_for


@dataclass(frozen=True, eq=False)
class Execution:
    """Compiled states, with the back end that runs them and the corrections that they get.

    Attributes:
        compiler: What made the preparations, if they are the user's.
        notes: On how the user's state was matched to the observable's letters.
    """

    preparations: Preparations
    options: RunOptions
    backend: Backend
    is_mitigated: bool
    correction: PreparationCorrection
    compiler: StateCompiler | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        preparations: Preparations,
        operators: Sequence[Operator],
        options: RunOptions,
        compiler: StateCompiler | None = None,
        notes: tuple[str, ...] = (),
    ) -> "Execution":
        """Refuse a state that the back end cannot run, mitigate or fold as it is asked to."""
        backend = backend_for(preparations, options)
        asked = backend.is_noisy if options.mitigate is None else options.mitigate
        if is_mitigated := bool(asked or options.extrapolate):
            backend.check_mitigation()
        correction = (
            zne_for(preparations, operators, backend) if options.extrapolate else UNCORRECTED
        )
        return cls(preparations, options, backend, is_mitigated, correction, compiler, notes)

    def with_preparations(self, preparations: Preparations, plan: PlanData) -> "Execution":
        return self.of(preparations, plan.operators, self.options, self.compiler, self.notes)

    def saved_in(self, out: PathLike | None, seed: int | None) -> "Execution":
        options = dataclasses.replace(self.options, out=out, seed=seed)
        return dataclasses.replace(self, options=options)

    def uncorrected(self) -> "Execution":
        options = dataclasses.replace(self.options, mitigate=False, extrapolate=False)
        return dataclasses.replace(
            self, options=options, is_mitigated=False, correction=UNCORRECTED
        )

    def check(self, plan: PlanData) -> None:
        """Refuse a plan whose circuits would be too long."""
        self.backend.check_length(plan.cliffords, min(map(max, self.correction.by_point)))

    def methods(self, plan: PlanData) -> list[Method]:
        return methods_for(plan) if self.is_mitigated else []

    def timings(self, times: Sequence[JobTime] = ()) -> Timings:
        service = self.backend.service
        rounding = service.rounding if service else 0
        return Timings(timing_of(self.preparations).clock, tuple(times), rounding)

    def least_budget(self, least: Allotment) -> float:
        """Return the seconds that pay for a first round, with any timing jobs before it."""
        if not self.backend.service:
            return least.seconds
        # The plan for that many seconds may have measurement gates, and so more to calibrate.
        cost = least.cost
        cost = dataclasses.replace(cost, circuits=2 * cost.circuits, shots=2 * cost.shots)
        return least_budget(self.timings(), Aim(cost, least.schedule))

    def allotter(self, plan: PlanData, rates: Rates | None = None) -> Allotter:
        """Return what shares out a budget, at the device's rates unless others are given."""
        states, asked = self.preparations, self.options.calibration_shots
        if rates:
            states = states.on(with_traits(states.device, rates=rates))
        task = Task(plan, states, self.methods(plan), self.backend.limits, asked)
        return self.correction.allotter(task)


def check_parts(plan: PlanData, preparations: Preparations, today: Device | None) -> None:
    """Refuse a run whose qubits or couplers the processor no longer offers."""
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
        for a, b, _ in clifford.all_pairs():
            yield coupler(plan.qubits[a], plan.qubits[b])
