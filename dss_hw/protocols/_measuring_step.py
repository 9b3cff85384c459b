"""A protocol's estimate or verification, at one point or along a sweep."""

import concurrent.futures
import contextlib
import dataclasses
import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cirq

from dss_hw import _limits
from dss_hw._errors import InputError, did_you_mean, whole_number
from dss_hw._options import gathered
from dss_hw.analysis._estimate import Estimate, summary_of
from dss_hw.analysis._mean import Pilot
from dss_hw.analysis._options import Criteria
from dss_hw.analysis._verification import Verification
from dss_hw.circuits._states import as_state
from dss_hw.devices._device import Device, qubit_name
from dss_hw.experiments._experiment import Experiment, ExperimentOptions, child_seed, digest_of
from dss_hw.protocols._noiseless_curve import noiseless_curves
from dss_hw.protocols._protocol_file import ExperimentTable
from dss_hw.protocols._results import (
    STATUSES,
    Metric,
    Outcome,
    Point,
)
from dss_hw.protocols._sources import Source
from dss_hw.protocols._steps import PlanSupplier, Step, StepCost, folder_name
from dss_hw.running._allotment import TooLittleTimeError
from dss_hw.running._options import RunOptions

_POINTS_AT_ONCE = 16


class MeasuringStep(Step):
    def __init__(
        self, table: ExperimentTable, base: Path, device: Device | None, running: RunOptions
    ) -> None:
        self.table, self._device, self._running = table, device, running
        self._points: list[dict[str, float]] = [{}]
        self._skipped = ""
        self._read(base)

    def run(self, root: Path, seed: int | None, supplier: PlanSupplier | None) -> Outcome:
        outcome = Outcome(self.table.name, self.table.kind, "done")
        if self._skipped:
            return dataclasses.replace(outcome, status="skipped", message=self._skipped)
        outcome.folder = folder_name(self.table.name)
        with self._whole_sweeps_time():
            self._measure(root / outcome.folder, seed, supplier, outcome)
        return outcome

    def dry_run(self) -> StepCost:
        if self._skipped:
            return StepCost(self.table.name)
        with self._whole_sweeps_time():
            each = self._experiment.dry_run()
        counts = (getattr(each, field.name) for field in dataclasses.fields(StepCost)[1:])
        return StepCost(self.table.name, *(count * len(self._points) for count in counts))

    @contextlib.contextmanager
    def _whole_sweeps_time(self) -> Iterator[None]:
        """Each point has its share of the seconds, and a refusal must name the sum."""
        try:
            yield
        except TooLittleTimeError as error:
            remark = f" for {self.table.name!r}"
            raise TooLittleTimeError(error.least * len(self._points), remark) from None

    def _read(self, base: Path) -> None:
        table = self.table
        texts = table.observables or {table.name: table.observable or ""}
        file_options = table.model_dump(include={"format", "qubit_order", "key"})
        sources = [
            Source.read(text, base, table.particles, **file_options) for text in texts.values()
        ]
        self._names, first = list(texts), sources[0]
        self._order_note = first.order_note
        size = max(source.observable.num_qubits for source in sources)
        if table.optional and self._device and size > len(self._device.qubits):
            self._skipped = f"it needs {size} qubits, and the device has {len(self._device.qubits)}"
            return
        self._state: Any = first.state(table.state or "", base)
        self._states = self._swept(self._state)
        if table.postselect and first.sector is None:
            raise InputError("postselect needs particles, the number of 1s in the state.")
        running = self._running
        options = gathered(
            ExperimentOptions,
            table,
            device=self._device,
            seconds=table.seconds and table.seconds / len(self._points),
            reference=first.reference(table.reference, base),
            postselect=first.sector if table.postselect else None,
            sampler=running.sampler,
            ideal=running.ideal,
            executor=running.executor,
            progress=running.progress,
        )
        criteria = None
        if table.kind == "verify":
            criteria = Criteria(
                tolerance=table.tolerance or Criteria.tolerance,
                confidence=table.confidence,
                first_excited=first.first_excited(table.first_excited),
            )
        middle = self._states[len(self._states) // 2]
        observables = [source.observable for source in sources]
        self._experiment = Experiment.of(middle, observables, options, criteria, table.max_shots)

    def _swept(self, state: Any) -> list[Any]:
        if not (sweep := self.table.sweep):
            return [state]
        symbols = cirq.parameter_names(state) if isinstance(state, cirq.Circuit) else set()
        for name in sorted(sweep.keys() - symbols):
            raise InputError(
                f"The state has no symbol {name!r} to sweep.{did_you_mean(name, symbols)}"
            )
        whole_number(
            "A sweep's size",
            math.prod(map(len, sweep.values())),
            least=1,
            most=_limits.SWEEP_POINTS,
        )
        self._points = [
            dict(zip(sweep, values, strict=True)) for values in itertools.product(*sweep.values())
        ]
        return [as_state(cirq.resolve_parameters(state, point)) for point in self._points]

    def _measure(
        self, folder: Path, seed: int | None, supplier: PlanSupplier | None, outcome: Outcome
    ) -> None:
        experiment = self._experiment.with_running(out=folder, seed=seed)
        plan, pilot = experiment.planned(supplier)
        if experiment.seconds and self.table.sweep:
            left = experiment.seconds - pilot.seconds / len(self._points)
            experiment = dataclasses.replace(experiment, seconds=left)

        def measure(number: int) -> list[Point]:
            own = experiment
            if self.table.sweep:
                has_bar = self._running.progress and not self._running.executor
                own = experiment.with_state(as_state(self._states[number])).with_running(
                    out=folder / f"point-{number:04}",
                    seed=child_seed(seed, 1, number),
                    progress=has_bar,
                )
            dataset, analysis = own.measure(plan, Pilot() if self.table.sweep else pilot)
            where = str(Path(own.running.out or "").relative_to(folder.parent))
            results = (analysis.apply(dataset, o) for o in dataset.plan.observables)
            return [
                Point(name, where, self._points[number], *self._judged(result))
                for name, result in zip(self._names, results, strict=True)
            ]

        numbers = range(len(self._points))
        if self._running.executor and self.table.sweep:
            # Threads here only wait and save; the sampling goes to the executor.
            with concurrent.futures.ThreadPoolExecutor(_POINTS_AT_ONCE) as threads:
                per_point = list(threads.map(measure, numbers))
        else:
            per_point = [measure(number) for number in numbers]
        outcome.results = [result for results in per_point for result in results]
        outcome.status = max((result.status for result in outcome.results), key=STATUSES.index)
        outcome.metrics = [
            Metric(name, result.subject, part.value, part.stderr)
            for result in outcome.results
            for name, part in result.quantities.items()
        ]
        outcome.message = self._order_note
        if sweep := self.table.sweep:
            operators = dict(zip(self._names, plan.operators, strict=True))
            outcome.noiseless = noiseless_curves(
                self._state, sweep, operators, plan.qubits, of_variance=self.table.kind == "verify"
            )
        qubits = [qubit_name(qubit) for qubit in plan.qubits]
        request = experiment.request() | {"device": plan.device.name}
        outcome.context = digest_of(
            [self.table.for_digest(), request, qubits, outcome.results[0].source]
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
                if margin >= bound:
                    statuses.append("passed")
                else:
                    statuses.append("refuted" if margin < -bound else "inconclusive")
        return summary, max(statuses, key=STATUSES.index)
