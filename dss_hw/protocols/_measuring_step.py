"""A protocol's steps that measure a state: at one point, along a sweep, or after training it."""

import contextlib
import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import cirq

from dss_hw._errors import InputError, RunError
from dss_hw._options import gathered
from dss_hw._seeds import child_seed, digest_of
from dss_hw.analysis._estimate import Estimate, summary_of
from dss_hw.analysis._options import Criteria
from dss_hw.analysis._provenance import Pilot
from dss_hw.analysis._verification import Verification
from dss_hw.circuits._sweeps import States, Sweep
from dss_hw.devices._costs import Cost
from dss_hw.devices._device import Device, qubit_name
from dss_hw.experiments._dry_run import DryRun, cost_in, dry_run_of
from dss_hw.experiments._estimates import Estimates
from dss_hw.experiments._experiment import Experiment, ExperimentOptions
from dss_hw.experiments._headings import Headings
from dss_hw.experiments._measuring import PlanSupplier, measure, planned
from dss_hw.experiments._request import has_unswept_request, request_of
from dss_hw.planning._plan_data import PlanData
from dss_hw.protocols._noiseless_curve import noiseless_curves
from dss_hw.protocols._protocol_file import ExperimentTable
from dss_hw.protocols._results import STATUSES, Metric, Outcome, Point
from dss_hw.protocols._sources import Source
from dss_hw.running._allotment import TooLittleTimeError
from dss_hw.running._dataset import Dataset, data_of
from dss_hw.running._folder import RunFolder
from dss_hw.running._options import RunOptions
from dss_hw.training._ansatz import Ansatz
from dss_hw.training._minimization import record_of
from dss_hw.training._training import Training, with_trained_state

# The options that all experiments take from the protocol.
_SHARED = "sampler", "ideal", "executor", "timeout", "progress"


class MeasuringStep:
    """Runs an experiment, and judges its results by the table's thresholds."""

    def __init__(
        self, table: ExperimentTable, base: Path, device: Device | None, running: RunOptions
    ) -> None:
        self.table, self._device, self._running = table, device, running
        self._skipped = ""
        self._read(base)

    def run(self, folder: Path, seed: int | None, supplier: PlanSupplier | None) -> Outcome:
        name, kind = self.table.name, self.table.kind
        if self._skipped:
            return Outcome(name, kind, "skipped", self._skipped)
        outcome = Outcome(name, kind, "done", self._sources[0].order_note, folder.name)
        with self._naming_the_short_budget():
            self._measure(folder, seed, supplier, outcome)
        return outcome

    def dry_run(self) -> Cost:
        if self._skipped:
            return Cost()
        with self._naming_the_short_budget():
            return cost_in(self._counted())

    def _counted(self) -> DryRun:
        return dry_run_of(self._experiment)

    def _states(self, source: Source) -> States:
        return source.states(self.table.state or "")

    @contextlib.contextmanager
    def _naming_the_short_budget(self) -> Iterator[None]:
        try:
            yield
        except TooLittleTimeError as error:
            raise TooLittleTimeError(error.least, f" for {self.table.name!r}") from None

    def _read(self, base: Path) -> None:
        table = self.table
        texts = table.observables or {table.name: table.observable or ""}
        file_options = table.model_dump(include={"format", "qubit_order", "key"})
        sources = [
            Source.read(text, base, table.particles, **file_options) for text in texts.values()
        ]
        self._names, self._sources, first = list(texts), sources, sources[0]
        size = max(source.observable.num_qubits for source in sources)
        if table.optional and self._device and size > len(self._device.qubits):
            self._skipped = f"it needs {size} qubits, and the device has {len(self._device.qubits)}"
            return
        self._sweep = Sweep.of(self._states(first), table.sweep)
        if table.postselect and first.sector is None:
            raise InputError("postselect needs particles, the number of 1s in the state.")
        shared = {name: getattr(self._running, name) for name in _SHARED}
        options = gathered(
            ExperimentOptions,
            table,
            device=self._device,
            reference=first.reference(table.reference),
            postselect=first.sector if table.postselect else None,
            **shared,
        )
        criteria = None
        if table.kind == "verify":
            criteria = Criteria(
                tolerance=table.tolerance or Criteria.tolerance,
                confidence=table.confidence,
                first_excited=first.first_excited(table.first_excited, table.state),
            )
        observables = [source.observable for source in sources]
        self._experiment = Experiment.of(
            self._sweep, observables, options, criteria, table.max_shots
        )
        if not criteria and (any(self._sweep.points) or len(observables) > 1):
            headings = Headings(self._sweep.points, self._names, [False] * len(observables))
            self._experiment = self._experiment.with_headings(headings)

    def _results(
        self, experiment: Experiment, plan: PlanData, pilot: Pilot
    ) -> Iterator[Estimate | Verification]:
        """Yield each observable's result, point by point."""
        dataset, analysis = measure(experiment, plan, pilot)
        points = range(len(self._sweep.points))
        if analysis.headings:
            table = Estimates(dataset, analysis)
            return (table[point, number] for point in points for number in range(len(self._names)))
        return (analysis.apply(Dataset(data_of(dataset).at(point))) for point in points)

    def _format_1_results(
        self, experiment: Experiment, plan: PlanData, folder: RunFolder
    ) -> Iterator[Estimate | Verification]:
        """The same for a sweep that format 1 stored as a run for each point."""
        for point in range(len(self._sweep.points)):
            alone = experiment.with_state(self._sweep.at(point))
            seed = child_seed(experiment.running.seed, 1, point)
            dataset, analysis = measure(alone.saved_in(folder.point(point).path, seed), plan)
            yield from (analysis.apply(dataset, o) for o in dataset.plan.observables)

    def _measure(
        self, folder: Path, seed: int | None, supplier: PlanSupplier | None, outcome: Outcome
    ) -> None:
        experiment = self._experiment.saved_in(folder, seed)
        points, run, sweep = self._sweep.points, RunFolder(folder), self.table.sweep
        is_format_1 = bool(sweep) and not self._sweep.names and has_unswept_request(folder)
        if is_format_1:
            plan, _ = planned(experiment.with_state(experiment.state))
            results = self._format_1_results(experiment, plan, run)
        else:
            plan, pilot = planned(experiment, supplier)
            results = self._results(experiment, plan, pilot)
        places = itertools.product(range(len(points)), self._names)
        for (number, name), result in zip(places, results, strict=True):
            home = run.point(number) if is_format_1 or len(points) > 1 else run
            where = str(home.path.relative_to(folder.parent))
            outcome.results.append(Point(name, where, points[number], *self._judged(result)))
        outcome.status = max((result.status for result in outcome.results), key=STATUSES.index)
        outcome.metrics = [
            Metric(name, result.subject, part.value, part.stderr)
            for result in outcome.results
            for name, part in result.quantities.items()
        ]
        if sweep and isinstance(state := self._sweep.state, cirq.Circuit) and not self._sweep.names:
            operators = dict(zip(self._names, plan.operators, strict=True))
            outcome.noiseless = noiseless_curves(
                state, sweep, operators, plan, of_variance=self.table.kind == "verify"
            )
        elif len(self._names) > 1 and not any(points):
            for name, source in zip(self._names, self._sources, strict=True):
                if (value := source.ground_value()) is not None:
                    outcome.noiseless[name] = [[0.0, value]]
        qubits = [qubit_name(qubit) for qubit in plan.qubits]
        request = request_of(experiment) | {"device": plan.device.name}
        request.pop("sweep", None)  # The table has it, and series from format 1 go on.
        outcome.context = digest_of(
            [self.table.for_digest(), request, qubits, outcome.results[0].summary["source"]]
        )

    def _judged(self, result: Estimate | Verification) -> tuple[dict[str, Any], str]:
        """Return a result's summary, and how it stands against the table's thresholds."""
        table, statuses = self.table, ["done"]
        if isinstance(result, Verification):
            summary, value = result.to_dict(), result.energy
            if table.tolerance is not None:
                statuses.append("passed" if result.verdict == "verified" else result.verdict)
        else:
            summary, value = summary_of(result, table.confidence), result
        for sign, threshold in ((1, table.at_least), (-1, table.at_most)):
            if threshold is not None:
                margin, bound = sign * (value.value - threshold), value.bound(table.confidence)
                missed = "refuted" if margin < -bound else "inconclusive"
                statuses.append("passed" if margin >= bound else missed)
        return summary, max(statuses, key=STATUSES.index)


class TrainingStep(MeasuringStep):
    """Trains an ansatz, and judges the energy that it reaches."""

    ansatz: Ansatz | None = None

    def _states(self, source: Source) -> States:
        circuit, start = source.trainable_state(str(self.table.state), self.table.start or {})
        self.ansatz = Ansatz.of(circuit, start)
        return self.ansatz.at(self.ansatz.typical)

    def _read(self, base: Path) -> None:
        super()._read(base)
        if self.ansatz:
            self._training = Training(self.ansatz, self._experiment)

    def _counted(self) -> DryRun:
        return self._training.dry_run()

    def _measure(
        self, folder: Path, seed: int | None, supplier: PlanSupplier | None, outcome: Outcome
    ) -> None:
        result = Training(self._training.ansatz, self._experiment.saved_in(folder, seed)).run()
        record, name = record_of(result), self.table.name
        summary, outcome.status = self._judged(result.estimate)
        training = {key: value for key, value in record.to_dict().items() if key != "history"}
        times = {key: value for key, value in training.items() if key.endswith("_seconds")}
        summary |= times | {"training": training}
        summary["shots"] += training["training_shots"]
        where = f"{folder.name}/{record.folder}"
        outcome.results = [Point(name, where, {}, summary, outcome.status)]
        outcome.metrics = [Metric("value", name, result.estimate.value, result.estimate.stderr)]
        request = self._training.request() | {"device": summary["device"]}
        outcome.context = digest_of([self.table.for_digest(), request, summary["qubits"]])


class TrainedStep(MeasuringStep):
    """Measures a training's state. It is checked and counted on the ansatz near its start."""

    def __init__(
        self,
        table: ExperimentTable,
        base: Path,
        device: Device | None,
        running: RunOptions,
        training: TrainingStep,
    ) -> None:
        self._ansatz = training.ansatz
        table = table.model_copy(update={"qubits": table.qubits or training.table.qubits})
        super().__init__(table, base, device, running)

    def follow(self, outcomes: Sequence[Outcome]) -> None:
        """Find the training among the experiments before this one."""
        self._trained = next(one for one in outcomes if one.name == self.table.trained_by)

    def _read(self, base: Path) -> None:
        if self._ansatz:
            super()._read(base)
            self._typical = self._experiment
        else:
            self._skipped = "its training was skipped"

    def _states(self, source: Source) -> States:
        assert self._ansatz
        return self._ansatz.at(self._ansatz.typical)

    def _measure(
        self, folder: Path, seed: int | None, supplier: PlanSupplier | None, outcome: Outcome
    ) -> None:
        """A training that is given more time finds another state, which gets its own folder."""
        if not (self._trained.results and self._ansatz):
            raise RunError(f"The training {self._trained.name!r} did not finish. Run it again.")
        (trained,) = self._trained.results
        state = self._ansatz.at(trained.summary["training"]["params"])
        self._experiment = with_trained_state(self._typical, state)
        super()._measure(folder / f"of-{Path(trained.folder).name}", seed, None, outcome)
        outcome.results = [
            dataclasses.replace(point, folder=f"{folder.name}/{point.folder}")
            for point in outcome.results
        ]
        # The state differs a little each night, and its values are still one series.
        outcome.context = digest_of([self.table.for_digest(), self._trained.context])
