"""A state, observables and all options, checked and compiled."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

from dss_hw import _limits
from dss_hw._errors import InputError, positive_number, whole_number
from dss_hw._options import gathered, option
from dss_hw._text import PathLike
from dss_hw.analysis._options import Criteria, PostselectOption
from dss_hw.backends._qiskit import device_behind
from dss_hw.circuits._qiskit_checks import check_against_qiskit
from dss_hw.circuits._states import State, StateLike, as_state
from dss_hw.circuits._sweeps import Sweep
from dss_hw.devices._costs import JobTime
from dss_hw.devices._state_compiler import StateCompiler
from dss_hw.experiments._analysis_settings import AnalysisSettings
from dss_hw.experiments._headings import Headings
from dss_hw.experiments._setup import ReferenceLike, Setup, SetupOptions, as_reference
from dss_hw.observables._symmetries import as_symmetries
from dss_hw.planning._options import PlanOptions, check_one_budget
from dss_hw.planning._plan_data import PlanData
from dss_hw.running._execution import Execution
from dss_hw.running._options import RunOptions


@dataclass(frozen=True, eq=False, kw_only=True)
class ExperimentOptions(PostselectOption, RunOptions, PlanOptions, SetupOptions):
    """The options that `estimate`, `estimate_many` and `verify` share."""

    reference: ReferenceLike = option(
        "auto",
        "A guess of the state, as for plan. By default the state itself or, if that is too large "
        "to simulate, a pilot run of 5% of the budget.",
    )
    seconds: float | None = option(
        None, "The budget as device time, with calibration and any pilot run."
    )

    def __post_init__(self) -> None:
        check_one_budget(self)
        super().__post_init__()
        if self.seconds is not None:
            self._set("seconds", positive_number("seconds", self.seconds))
            whole_number("seconds", math.ceil(self.seconds), least=1, most=_limits.SECONDS)


@dataclass(frozen=True, eq=False)
class Experiment:
    """What one call is to measure, on which qubits, how, and within which budget.

    Attributes:
        state: Of a sweep, the one at its middle point.
        timed_before: Jobs that this call has already had timed on the processor, and paid for.
    """

    state: State
    setup: Setup
    execution: Execution
    reference: Any
    planning: PlanOptions
    analysis: AnalysisSettings
    max_shots: int | None
    seconds: float | None
    sweep: Sweep | None = None
    timed_before: tuple[JobTime, ...] = ()

    @classmethod
    def of(
        cls,
        given: StateLike | Sweep,
        observable: Any,
        options: ExperimentOptions,
        criteria: Criteria | None = None,
        max_shots: int | None = None,
    ) -> "Experiment":
        """Check everything that can be checked before a shot is spent."""
        check_against_qiskit(given, observable)
        planning = gathered(PlanOptions, options, target="variance" if criteria else options.target)
        running, sweep = gathered(RunOptions, options), given if isinstance(given, Sweep) else None
        state = sweep.middle if sweep else as_state(given)
        placed = sweep.for_placement() if sweep and len(sweep.points) > 1 else state
        device = device_behind(options.sampler) if options.device is None else options.device
        setup = Setup.of(observable, device, options.qubits, placed)
        symmetries = None
        if options.postselect is not None:
            pairs = as_symmetries(options.postselect, len(setup.qubits))
            symmetries = [(setup.aligned(symmetry), value) for symmetry, value in pairs]
        if max_shots is not None and options.seconds is not None:
            raise InputError(
                "max_shots would overrun a budget in seconds. Leave it out, and with out= ask for "
                "more seconds while the verdict is inconclusive."
            )
        if max_shots is not None:
            least = planning.shots or 1
            max_shots = whole_number("max_shots", max_shots, least=least, most=_limits.SHOTS)
        is_auto = isinstance(options.reference, str) and options.reference == "auto"
        reference = state if is_auto else as_reference(options.reference)
        again = max_shots is not None or bool(criteria and planning.precision)
        analysis = AnalysisSettings(criteria=criteria, postselect=symmetries, may_look_again=again)
        execution = _execution_of(sweep or state, setup, running)
        seconds = options.seconds
        return cls(
            state, setup, execution, reference, planning, analysis, max_shots, seconds, sweep
        )

    @property
    def running(self) -> RunOptions:
        return self.execution.options

    def saved_in(self, out: PathLike | None, seed: int | None) -> "Experiment":
        return dataclasses.replace(self, execution=self.execution.saved_in(out, seed))

    def with_state(self, state: State) -> "Experiment":
        """Return the experiment on one state, with no sweep."""
        execution = _execution_of(state, self.setup, self.running)
        unswept = dataclasses.replace(self, state=state, execution=execution, sweep=None)
        return unswept.with_headings(None)

    def with_headings(self, headings: Headings | None) -> "Experiment":
        return dataclasses.replace(self, analysis=self.analysis.with_headings(headings))

    def execution_for(self, plan: PlanData) -> Execution:
        """A stored plan keeps the calibration, and so the qubits, of the day that it was made."""
        states, compiler = self.execution.preparations, self.execution.compiler
        if plan.qubits == states.qubits and plan.device is states.device:
            return self.execution
        if plan.qubits == states.qubits and plan.device.graph.adj == states.device.graph.adj:
            assert compiler
            recalibrated = compiler.recalibrated(states, plan.device)
            return self.execution.with_preparations(recalibrated, plan)
        stored = Setup(list(plan.operators), plan.device, plan.qubits, self.setup.chosen_by_user)
        return _execution_of(self.sweep or self.state, stored, self.running)


def _execution_of(given: State | Sweep, setup: Setup, running: RunOptions) -> Execution:
    compiler = StateCompiler(given, setup.operators[0], running.compiling)
    preparations = compiler.compiled(setup.device, setup.qubits)
    states = given.each_once if isinstance(given, Sweep) else [given]
    notes = dict.fromkeys(note for state in states for note in setup.notes_on(state))
    return Execution.of(preparations, setup.operators, running, compiler, tuple(notes))
