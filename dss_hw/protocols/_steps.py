"""One experiment of a protocol: checked when it is read, and run into a folder."""

import concurrent.futures
import dataclasses
import itertools
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cirq

from dss_hw import _limits
from dss_hw._errors import InputError, did_you_mean, whole_number
from dss_hw.analysis._estimate import Estimate
from dss_hw.analysis._verification import DEFAULT_TOLERANCE, Criteria, Verification
from dss_hw.devices._device import Device, qubit_name
from dss_hw.devices._states import as_state
from dss_hw.planning._plan import Plan
from dss_hw.protocols._device_check import Metric, device_check_plan, device_metrics
from dss_hw.protocols._experiment import Experiment, child_seed, digest_of
from dss_hw.protocols._protocol_file import ExperimentTable
from dss_hw.protocols._sources import Source
from dss_hw.running._dry_run import DryRun
from dss_hw.running._runner import Runner, RunOptions, open_run

PlanSupplier = Callable[[Experiment], Plan]

# From best to worst. The last three decide a command's exit status.
STATUSES = ("skipped", "done", "passed", "inconclusive", "failed", "refuted")
_POINTS_AT_ONCE = 16
_PASSED_ON = (
    "qubits", "shots", "hits", "precision", "depth", "method", "effort", "max_circuits", "mitigate",
    "calibration_shots",
)  # fmt: skip


@dataclass
class Outcome:
    """What an experiment gave, as JSON values.

    Attributes:
        results: For each sweep point and observable, the result's own dict, without its terms.
        context: Values are compared between nights only while this stays the same.
    """

    name: str
    kind: str
    status: str
    message: str = ""
    folder: str = ""
    context: str = ""
    results: list[dict[str, Any]] = field(default_factory=list)
    metrics: list[Metric] = field(default_factory=list)


def folder_name(name: str) -> str:
    """Keep a user's name from reaching outside the run's folder."""
    return re.sub(r"[^a-z0-9_-]+", "-", name.lower()).strip("-")[:60] or "experiment"


class Step:
    def __init__(
        self, table: ExperimentTable, base: Path, device: Device | None, running: RunOptions
    ) -> None:
        self.table, self._device, self._running = table, device, running
        self._points: list[dict[str, float]] = [{}]
        self._skipped = ""
        if table.kind != "device":
            self._read(base)
        elif device is None:
            raise InputError(
                'kind = "device" needs a device. Name one in the file or with --device.'
            )
        else:
            whole_number(
                "shots", table.shots, least=100, most=_limits.SHOTS // (100 * len(device.qubits))
            )

    def run(self, root: Path, seed: int | None, supplier: PlanSupplier | None) -> Outcome:
        outcome = Outcome(self.table.name, self.table.kind, "done")
        if self._skipped:
            return dataclasses.replace(outcome, status="skipped", message=self._skipped)
        outcome.folder = folder_name(self.table.name)
        if self.table.kind == "device":
            self._check_device(root / outcome.folder, seed, outcome)
        else:
            self._measure(root / outcome.folder, seed, supplier, outcome)
        return outcome

    def dry_run(self) -> dict[str, Any]:
        if self._skipped:
            counts = ("jobs", "circuits", "shots", "calibration_shots", "device_seconds")
            return {"name": self.table.name} | dict.fromkeys(counts, 0)
        if self.table.kind == "device":
            plan, state, running = self._device_run(None, 0)
            each = DryRun._of(Runner(plan, state, running), plan.shots).to_dict()
        else:
            each = self._experiment.dry_run().to_dict()
        del each["plan"]
        return {"name": self.table.name} | {k: v * len(self._points) for k, v in each.items()}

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
        self._states = self._swept(first.state(table.state or "", base))
        options = table.model_dump(include=set(_PASSED_ON)) | {
            name: getattr(self._running, name)
            for name in ("sampler", "ideal", "executor", "progress")
        }
        options["reference"] = first.reference(table.reference, base)
        if table.postselect:
            if first.sector is None:
                raise InputError("postselect needs particles, the number of 1s in the state.")
            options["postselect"] = first.sector
        criteria = None
        if table.kind == "verify":
            excited = first.first_excited(table.first_excited)
            criteria = Criteria(table.tolerance or DEFAULT_TOLERANCE, table.confidence, excited)
            options["max_shots"] = table.max_shots
        middle = self._states[len(self._states) // 2]
        observables = [source.observable for source in sources]
        self._experiment = Experiment.of(middle, observables, self._device, options, criteria)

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

    def _device_run(self, folder: Path | None, seed: int | None) -> tuple[Plan, str, RunOptions]:
        assert self._device is not None
        plan = device_check_plan(self._device, self.table.shots or 0)
        running = dataclasses.replace(self._running, out=folder, seed=seed, mitigate=False)
        return plan, "0" * len(plan.qubits), running

    def _check_device(self, folder: Path, seed: int | None, outcome: Outcome) -> None:
        with open_run(*self._device_run(folder, seed)) as runner:
            dataset = runner.take(runner.total_for(None))
        outcome.metrics = list(device_metrics(dataset))
        outcome.message = f"{dataset._shots_text()}; {dataset.source}"
        device = dataset.plan.device
        outcome.context = digest_of([self.table.shots, device.name, device.gate, dataset.source])

    def _measure(
        self, folder: Path, seed: int | None, supplier: PlanSupplier | None, outcome: Outcome
    ) -> None:
        experiment = self._experiment.with_running(out=folder, seed=seed)
        plan, pilot_shots = experiment.planned(supplier)

        def measure(number: int) -> list[dict[str, Any]]:
            own = experiment
            if self.table.sweep:
                has_bar = self._running.progress and not self._running.executor
                own = dataclasses.replace(
                    experiment, state=as_state(self._states[number])
                ).with_running(
                    out=folder / f"point-{number:04}",
                    seed=child_seed(seed, 1, number),
                    progress=has_bar,
                )
            dataset, analysis = own.measure(plan, 0 if self.table.sweep else pilot_shots)
            where = {
                "folder": str(Path(own.running.out or "").relative_to(folder.parent)),
                "parameters": self._points[number],
            }
            return [
                {"observable": name} | where | self._judged(analysis.apply(dataset, observable))
                for name, observable in zip(self._names, plan.observables, strict=True)
            ]

        numbers = range(len(self._points))
        if self._running.executor and self.table.sweep:
            # Threads here only wait and save; the sampling goes to the executor.
            with concurrent.futures.ThreadPoolExecutor(_POINTS_AT_ONCE) as threads:
                per_point = list(threads.map(measure, numbers))
        else:
            per_point = [measure(number) for number in numbers]
        outcome.results = [result for results in per_point for result in results]
        outcome.status = max((result["status"] for result in outcome.results), key=STATUSES.index)
        outcome.metrics = [
            Metric(name, subject_of(result), part["value"], part["stderr"])
            for result in outcome.results
            for name, part in quantities_of(result).items()
        ]
        outcome.message = self._order_note
        qubits = [qubit_name(qubit) for qubit in plan.qubits]
        request = experiment.request() | {"device": plan.device.name}
        outcome.context = digest_of(
            [self.table.model_dump(), request, qubits, outcome.results[0]["source"]]
        )

    def _judged(self, result: Estimate | Verification) -> dict[str, Any]:
        """Add a status: how the result stands against the thresholds that the table gives."""
        table, statuses = self.table, ["done"]
        if isinstance(result, Verification):
            summary, value = result.to_dict(), result.energy
            if table.tolerance is not None:
                statuses.append("passed" if result.verdict == "verified" else result.verdict)
        else:
            summary, value = result._summary(table.confidence), result
        for sign, threshold in ((1, table.at_least), (-1, table.at_most)):
            if threshold is not None:
                margin, bound = sign * (value.value - threshold), value.bound(table.confidence)
                if margin >= bound:
                    statuses.append("passed")
                else:
                    statuses.append("refuted" if margin < -bound else "inconclusive")
        return summary | {"status": max(statuses, key=STATUSES.index)}


def subject_of(result: dict[str, Any]) -> str:
    return ", ".join(
        [result["observable"], *(f"{k}={v:g}" for k, v in result["parameters"].items())]
    )


def quantities_of(result: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Return the parts of a result that have a value and a standard error, by name."""
    if "verdict" in result:
        return {name: result[name] for name in ("energy", "variance")}
    return {"value": result}
