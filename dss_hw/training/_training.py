"""`minimize`: an ansatz, an observable and all options, checked, given their time, and resumed."""

import dataclasses
import functools
import secrets
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any

import cirq

from dss_hw._errors import InputError
from dss_hw._options import gathered, option, taking
from dss_hw._seeds import child_seed, digest_of
from dss_hw.analysis._estimate import Estimate
from dss_hw.analysis._options import PostselectOption
from dss_hw.analysis._unmeasured import warn_of_unmeasured
from dss_hw.circuits._qiskit_checks import check_against_qiskit, warn_of_labels
from dss_hw.circuits._states import StateLike
from dss_hw.circuits._symbols import Point
from dss_hw.devices._costs import Cost, JobTime
from dss_hw.experiments._dry_run import DryRun, cost_in, dry_run_of
from dss_hw.experiments._experiment import Experiment, ExperimentOptions
from dss_hw.experiments._measuring import measure
from dss_hw.experiments._request import request_of
from dss_hw.experiments._run_planner import RunPlanner
from dss_hw.experiments._setup import ReferenceLike, SetupOptions
from dss_hw.mitigation._methods import METHODS, methods_for
from dss_hw.observables._observable import ObservableLike
from dss_hw.planning._options import PlanOptions
from dss_hw.planning._plan_data import PlanData
from dss_hw.planning._plan_file import read_plan, write_plan
from dss_hw.planning._references import Prior
from dss_hw.running._allotment import Allotment, TooLittleTimeError
from dss_hw.running._folder import RunFolder, locked, refuse_foreign_files, refuse_if_different
from dss_hw.running._options import RunOptions
from dss_hw.running._timings import Aim, least_budget
from dss_hw.training._ansatz import Ansatz, typical_in_format_1
from dss_hw.training._energies import Energies
from dss_hw.training._journal import TRAINING_FILE, Journal
from dss_hw.training._minimization import Minimization, TrainingRecord
from dss_hw.training._pacing import LEAST_STEPS
from dss_hw.training._step_builder import StepBuilder
from dss_hw.training._trainer import Trainer

_NO_SECONDS = "Training takes its budget as device time. Give seconds."
_PLAN_FILE = "plan.npz"
# Of the budget, for the final estimate.
_SHARE, _EXTRAPOLATED_SHARE = 0.1, 0.25
# The trained circuit may compile a little longer than the one that the budget was checked on.
_MARGIN = 1.15
# A budget must be positive, even where the training has overrun it.
_NO_TIME = 1e-9
# Measurement gates add errors and calibration circuits, so they must leave at most these settings.
_WORTH_GATES = 0.75


@dataclass(frozen=True, eq=False)
class _MinimizeCall(PostselectOption, RunOptions, SetupOptions):
    """The arguments of `minimize`."""

    circuit: StateLike
    observable: ObservableLike
    _: KW_ONLY
    start: Mapping[Any, float] = field(
        metadata={"meaning": "A first value for each symbol, by the symbol or by its name."}
    )
    seconds: float = field(
        metadata={"meaning": "The budget as device time, with calibration and the final estimate."}
    )
    depth: int | str = option(1, "The measurement depth, as for estimate.")
    effort: str = option("default", "How long the planner searches, as for estimate.")
    reference: ReferenceLike = option("auto", "For the final estimate, as for estimate.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.seconds is None:
            raise InputError(_NO_SECONDS)


@taking(_MinimizeCall)
def minimize(call: _MinimizeCall) -> Minimization:
    """Run a VQE: find the values of a circuit's symbols that give the lowest energy.

    With `out`, the same call resumes, and a call with more seconds goes on from where it was.
    `extrapolate`, `postselect` and `calibration_shots` apply to the final estimate.

    >>> import sympy
    >>> circuit = cirq.Circuit(cirq.ry(sympy.Symbol("t")).on(cirq.LineQubit(0)))
    >>> result = dss_hw.minimize(circuit, {"X": -1}, start={"t": 0.5}, seconds=20, seed=1)
    >>> round(result.params["t"], 1), round(result.estimate.value, 2), result.converged
    (1.6, -1.0, True)
    """
    options = gathered(ExperimentOptions, call)
    training = Training.of(call.circuit, call.observable, call.start, options)
    warn_of_labels(call.circuit, training.experiment.setup.operators)
    result = training.run()
    warn_of_unmeasured(result.estimate.unmeasured, result.estimate.dataset)
    return result


@dataclass(frozen=True, eq=False)
class Training:
    """One call of `minimize`: its steps, and then the estimate at their answer.

    Attributes:
        experiment: The estimate of the ansatz at a typical point. It holds the qubits and options.
    """

    ansatz: Ansatz
    experiment: Experiment

    def __post_init__(self) -> None:
        if self.experiment.seconds is None:
            raise InputError(_NO_SECONDS)
        if len(operators := self.experiment.setup.operators) > 1:
            raise InputError("Only one observable can be minimized. Give their weighted sum.")
        operators[0].check_is_sum("cannot be minimized")
        if not operators[0].coefficients.any():
            raise InputError("The observable is a constant, so there is nothing to minimize.")

    @classmethod
    def of(
        cls, circuit: Any, observable: Any, start: Any, options: ExperimentOptions
    ) -> "Training":
        """Check everything that can be checked before a shot is spent."""
        check_against_qiskit(circuit, observable)
        ansatz = Ansatz.of(circuit, start)
        return cls(ansatz, Experiment.of(ansatz.at(ansatz.typical), observable, options))

    @property
    def seconds(self) -> float:
        return self.experiment.seconds or 0

    def run(self) -> Minimization:
        out = self.experiment.running.out
        folder = None if out is None else Path(out)
        self.experiment.execution.backend.check_preparations()
        with locked(folder):
            journal, builder = self._opened(folder)
            if folder and journal.has_ended and not RunFolder(journal.estimate_in(folder)).exists():
                journal.refund_estimate()
            if not journal.has_ended or self.seconds > journal.endings[-1].budget:
                ansatz = self.ansatz.in_order_of(journal.typical or self.ansatz.start)
                trainer = Trainer(ansatz, builder, journal, folder)
                if builder.has_clock and not journal.steps:
                    trainer.time_processor(self._first_step_and_estimate(builder), self.seconds)
                trainer.train(lambda: self._training_seconds(builder, journal))
                if not journal.has_ended:
                    trainer.end(self.seconds)
            record = TrainingRecord(journal, self._estimate(journal, builder, folder))
        return Minimization(record, self.ansatz.at(record.params))

    def _estimate(self, journal: Journal, builder: StepBuilder, folder: Path | None) -> Estimate:
        """Added seconds that do not pay for another step go to the estimate that there is."""
        ending = journal.endings[-1]
        before, budget = ending.budget - ending.seconds, max(ending.budget, self.seconds)
        experiment = self._estimating(ending.params, max(budget - before, _NO_TIME), builder.plan)
        times = self._times_for_estimate(builder, journal)
        experiment = dataclasses.replace(experiment, timed_before=times)
        seed, out = child_seed(journal.seed, ending.steps), folder and folder / ending.folder
        try:
            dataset, analysis = measure(experiment.saved_in(out, seed))
        except TooLittleTimeError as error:
            remark = f", as the training has had {before:.0f} s already"
            raise TooLittleTimeError(before + error.least, remark) from None
        if folder and budget > ending.budget:
            ending = dataclasses.replace(ending, budget=budget, seconds=budget - before)
            journal.endings[-1] = ending
            journal.write(folder)
        return analysis.estimate(dataset)

    def dry_run(self) -> DryRun:
        """The plan and the error are those of the final estimate, if it were near the start."""
        builder = self._step_builder(self._new_plan(), None)
        left = total = self._training_seconds(builder, Journal({}, 0))
        variances = Energies(builder.plan, ()).shot_variances
        cost, steps, points, calibrations = Cost(), 0, 0, 0
        while length := builder.pacing.step_seconds(total, left):
            shape = builder.pacing.shape(length, variances, cost.circuits, calibrations)
            allotment = builder.typical_step(shape)
            cost, left = cost + allotment.cost, left - allotment.seconds
            steps, points = steps + 1, points + shape.points
            calibrations += shape.calibrations
        spent = total - left
        last = dry_run_of(self._estimating(self.ansatz.typical, self.seconds - spent, builder.plan))
        cost = dataclasses.replace(cost, device_seconds=spent) + cost_in(last)
        note = (
            f"Training takes {spent:.0f} s, in {steps} steps with about {points:,} points in all. "
            "The plan and the error are those of the final estimate."
        )
        return dataclasses.replace(last, **vars(cost), notes=(note, *last.notes))

    def _estimating(self, point: Point, seconds: float, plan: PlanData) -> Experiment:
        """Return the estimate at a point, on the qubits that the training used."""
        today = self.experiment.setup.device
        device = today if all(qubit in today.graph for qubit in plan.qubits) else plan.device
        setup = dataclasses.replace(self.experiment.setup, device=device, qubits=plan.qubits)
        moved = dataclasses.replace(self.experiment, setup=setup, seconds=seconds)
        return with_trained_state(moved, self.ansatz.at(point))

    def request(self) -> dict[str, Any]:
        execution, running = self.experiment.execution, self.experiment.running
        return {"start": digest_of(self.ansatz.start)} | request_of(self.experiment) | {
            "data source": execution.backend.description,
            "choice of mitigation": execution.is_mitigated,
            "choice of extrapolation": bool(running.extrapolate),
            "choice of optimization": bool(running.optimize),
        }  # fmt: skip

    def _opened(self, folder: Path | None) -> tuple[Journal, StepBuilder]:
        """A folder keeps the plan, and so the qubits, of the day on which it was begun."""
        if folder and (folder / TRAINING_FILE).exists():
            journal = Journal.read(folder)
            self._check_is_same(journal, folder)
            return journal, self._step_builder(read_plan(folder / _PLAN_FILE), journal.methods)
        if folder:
            refuse_foreign_files(folder, expected=[_PLAN_FILE])
        builder = self._step_builder(self._new_plan(), None)
        if (seed := self.experiment.running.seed) is None:
            seed = secrets.randbits(32)
        methods = [method.name for method in builder.methods]
        journal = Journal(self.request(), seed, methods, self.ansatz.typical)
        self._training_seconds(builder, journal)  # A refusal leaves the folder empty.
        if folder:
            write_plan(builder.plan, folder / _PLAN_FILE)
            journal.write(folder)
        return journal, builder

    def _check_is_same(self, journal: Journal, folder: Path) -> None:
        """Compare the circuits at the folder's own point, whatever the order of today's start."""
        start, seed = digest_of(self.ansatz.start), self.experiment.running.seed
        refuse_if_different(folder, "training", {"start": journal.request["start"] != start})
        try:
            if journal.typical is None:
                order = journal.steps[0].centre if journal.steps else self.ansatz.start
                journal.typical = typical_in_format_1(self.ansatz.in_order_of(order))
            state = self.ansatz.at(journal.typical)
        except InputError:  # The folder's circuit has a state there, so this is another.
            state = self.ansatz.at(self.ansatz.start)
        there = dataclasses.replace(self.experiment, state=state)
        if self.experiment.reference is self.experiment.state:
            there = dataclasses.replace(there, reference=state)
        request = Training(self.ansatz, there).request()
        differences = {name: value != request.get(name) for name, value in journal.request.items()}
        differences["seed"] = seed not in (None, journal.seed)
        refuse_if_different(folder, "training", differences)

    def _new_plan(self) -> PlanData:
        """Every point runs every setting, so take the fewest that measure all terms.

        A plan for one state may leave out terms that vanish there, and then could not leave it.
        """
        setup, planning = self.experiment.setup, self.experiment.planning

        def covering(depth: int | str) -> PlanData:
            options = gathered(PlanOptions, planning, hits=1, depth=depth, progress=False)
            return setup.plan(Prior("none"), options, None)

        plain = covering(0)
        deep = covering(planning.depth) if planning.depth and len(plain.cliffords) > 1 else plain
        return deep if len(deep.cliffords) <= _WORTH_GATES * len(plain.cliffords) else plain

    def _step_builder(self, plan: PlanData, names: list[str] | None) -> StepBuilder:
        execution = self.experiment.execution
        execution.backend.check_length(plan.cliffords, 1)
        kinds = None if names is None else [kind for kind in METHODS if kind.name in names]
        methods = methods_for(plan, kinds) if execution.is_mitigated else []
        return StepBuilder(self.ansatz, plan, methods, execution, self.experiment.setup.device)

    def _training_seconds(self, builder: StepBuilder, journal: Journal) -> float:
        """Return the budget less the final estimate's share. At first, it must pay for both."""
        share = _EXTRAPOLATED_SHARE if self.experiment.running.extrapolate else _SHARE
        for_estimate = _MARGIN * self._least_estimate.seconds
        needed = LEAST_STEPS * builder.pacing.shortest_step
        least = max(needed + for_estimate, needed / (1 - share))
        timings = builder.timings(self._times_for_estimate(builder, journal))
        if not journal.steps:
            first, left = self._first_step_and_estimate(builder), self.seconds - journal.seconds
            longest = timings.longest(first.cost) if timings.times else 0
            if self.seconds < least or longest > left:
                if builder.has_clock:
                    anew = _MARGIN * least_budget(timings, first)
                    least = max(least, anew, journal.seconds + _MARGIN * longest)
                raise TooLittleTimeError(least)
        if timings.times:
            for_estimate = max(for_estimate, _MARGIN * timings.longest(self._least_estimate.cost))
        return self.seconds - max(share * self.seconds, for_estimate)

    def _first_step_and_estimate(self, builder: StepBuilder) -> Aim:
        step = builder.shortest_step
        return Aim(step.cost + self._least_estimate.cost, step.schedule)

    def _times_for_estimate(self, builder: StepBuilder, journal: Journal) -> tuple[JobTime, ...]:
        """Return the steps' times, raised by what the model says that folded circuits add."""
        execution = self.experiment.execution
        clock, plain = builder.pacing.clock, builder.pacing.moments
        folded = execution.correction.timing(execution.preparations, None).moments
        rates = (rate for rate in (clock.circuit, clock.shot) if rate(plain))
        stretch = max([1, *(rate(folded) / rate(plain) for rate in rates)])
        return tuple(time._replace(seconds=stretch * time.seconds) for time in journal.job_times)

    @functools.cached_property
    def _least_estimate(self) -> Allotment:
        return RunPlanner(self.experiment).least_round()


def with_trained_state(typical: Experiment, state: cirq.Circuit) -> Experiment:
    """Return an experiment on the same qubits. A state that was its own reference stays so."""
    reference = state if typical.reference is typical.state else typical.reference
    moved = dataclasses.replace(typical, reference=reference).with_state(state)
    return moved.with_headings(typical.analysis.headings)
