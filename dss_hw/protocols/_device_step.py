"""A protocol's check of the device itself."""

import dataclasses
import functools
from collections.abc import Iterator
from pathlib import Path

import cirq

from dss_hw import _limits
from dss_hw._display import duration, first_few
from dss_hw._errors import InputError, whole_number
from dss_hw._progress import log
from dss_hw._seeds import digest_of
from dss_hw.backends._circuit_backend import CircuitBackend
from dss_hw.characterization._check import Check, CheckPlan
from dss_hw.characterization._readout import ReadoutErrors, readout_plan
from dss_hw.characterization._trial_runner import TRIALS_FOLDER, TrialRunner
from dss_hw.devices._costs import Clock, Cost, JobTime, Rates, fitted_rates, measured_seconds
from dss_hw.devices._device import Device, qubit_name, traits_of, with_traits
from dss_hw.devices._measured import with_failed_couplers
from dss_hw.devices._preparation import Preparations
from dss_hw.experiments._measuring import PlanSupplier
from dss_hw.planning._plan_data import PlanData
from dss_hw.protocols._protocol_file import METRICS, ExperimentTable
from dss_hw.protocols._results import RESULTS_FILE, Metric, Outcome, Results
from dss_hw.running._execution import Execution
from dss_hw.running._folder import RunFolder
from dss_hw.running._options import RunOptions
from dss_hw.running._runner import open_run

# A trial gets this share of the shots of a readout circuit, since there are hundreds of them.
_TRIAL_SHARE = 4
# The metrics whose circuits need each thing that a back end may lack.
_NEEDING = {
    "waits": ["t1", "t2"],
    "couplers": ["coupler_error", "coupler_phase", "layer_error"],
    "repeats": [metric for metric in METRICS if not metric.startswith("readout")],
}


class DeviceStep:
    """Measures the readout errors as a run, and the other metrics by trials."""

    def __init__(self, table: ExperimentTable, device: Device | None, running: RunOptions) -> None:
        if device is None:
            raise InputError(
                'kind = "device" needs a device. Name one in the file or with --device.'
            )
        most = _limits.SHOTS // (100 * len(device.qubits))
        self._shots = whole_number("shots", table.shots, least=100, most=most)
        self.table, self._device, self._running = table, with_failed_couplers(device), running
        self._impossible = _impossible(self._device, self._trial_runner().backend(device.qubits))
        if refused := [metric for metric in table.metrics or () if metric in self._impossible]:
            raise InputError(
                f"{refused[0]} cannot be measured: {self._impossible[refused[0]]}. "
                "Take it out of metrics."
            )
        wanted = set(table.metrics or METRICS) - self._impossible.keys()
        self._metrics = [metric for metric in METRICS if metric in wanted]

    def run(self, folder: Path, seed: int | None, supplier: PlanSupplier | None) -> Outcome:
        outcome = Outcome(self.table.name, "device", "done", folder=folder.name)
        trials = self._trial_runner()
        format_1_plan = self._format_1_plan(folder)
        if format_1_plan and (finished := self._finished_without_trials(folder)):
            return finished
        with open_run(*self._readout_run(folder, seed, format_1_plan)) as runner:
            data = runner.take(runner.total_for(None))
        assert data.seed is not None
        take = functools.partial(trials.take, folder=folder, seed=data.seed)
        plan = CheckPlan(self._device, self._metrics, data.seed, trials.limits.operations)
        check = Check(plan, ReadoutErrors(data), take)
        check.run(self._running.progress)
        if runner.is_all_stored and not trials.taker.sampled and self._running.progress:
            log.warning("%s already held all these shots, and none were taken.", folder)
        times = [*data.job_times, *trials.times.values()]
        self._write_findings(check, times, folder)

        device = self._device
        outcome.context = digest_of([self._shots, device.name, device.gate, data.source])
        outcome.chain = list(map(qubit_name, check.chain))
        # Stores hold an earlier coupler_error that took in other errors, under the plain context.
        contexts = {"coupler_error": digest_of([outcome.context, "the gate alone"])}
        outcome.metrics = [
            Metric(metric, subject, figure.value, float(figure.stderr), contexts.get(metric, ""))
            for metric in self._metrics
            for subject, figure in check.reported(metric)
        ]
        shots = data.shots + trials.cost.shots
        seconds = (data.seconds or 0) + trials.cost.device_seconds
        gaps = list(self._gaps(check))
        spent = duration(seconds, measured_seconds(times, data.jobs + trials.cost.jobs, seconds))
        outcome.message = "; ".join([f"{shots:,} shots", spent, data.source, *gaps])
        for gap in gaps:
            log.info("%s: %s", self.table.name, gap)
        return outcome

    def dry_run(self) -> Cost:
        (plan, execution), trials = self._readout_run(None, 0), self._trial_runner()
        check = CheckPlan(self._device, self._metrics, 0, trials.limits.operations)
        for trial_set in check.expected():
            trials.count(trial_set)
        return execution.allotter(plan).first_round(None).cost + trials.cost

    def _trial_runner(self) -> TrialRunner:
        return TrialRunner(self._device, self._shots // _TRIAL_SHARE, self._running)

    def _readout_run(
        self, folder: Path | None, seed: int | None, plan: PlanData | None = None
    ) -> tuple[PlanData, Execution]:
        plan = plan or readout_plan(self._device, self._shots)
        running = dataclasses.replace(
            self._running, out=folder, seed=seed, mitigate=False, progress=False
        )
        zeros = Preparations.of_zeros(self._device, plan.qubits)
        return plan, Execution.of(zeros, plan.operators, running)

    def _format_1_plan(self, folder: Path) -> PlanData | None:
        """Return the plan of a check begun before there were trials. It starts with readout."""
        if not RunFolder(folder).plan_path.exists():
            return None
        plan, device = RunFolder(folder).read_plan(), self._device
        is_first = len(plan.cliffords[0].local) > 2
        stored = plan.qubits, plan.device.gate, set(plan.shots.tolist())
        return plan if is_first and stored == (device.qubits, device.gate, {self._shots}) else None

    def _finished_without_trials(self, folder: Path) -> Outcome | None:
        """Repeating the command of a finished run must neither cost more nor lose its results."""
        if (folder / TRIALS_FOLDER).exists() or not (folder.parent / RESULTS_FILE).exists():
            return None
        outcomes = Results.read(folder.parent).outcomes
        return next((outcome for outcome in outcomes if outcome.folder == folder.name), None)

    def _write_findings(self, check: Check, times: list[JobTime], folder: Path) -> None:
        findings = check.findings()
        if self._running.sampler is not None or self._running.ideal:
            # Google's model did not give these data, so it must not stand in for them.
            device = with_traits(findings.device, noise_model=None)
            findings = dataclasses.replace(findings, device=device)
        if times:
            traits = traits_of(self._device)
            model = Clock(traits.rates if traits.chip else Rates(), len(self._device.qubits))
            findings = dataclasses.replace(findings, rates=fitted_rates(times, model))
        findings.write(folder)

    def _gaps(self, check: Check) -> Iterator[str]:
        for reason in dict.fromkeys(self._impossible.values()) if not self.table.metrics else ():
            names = [metric for metric, why in self._impossible.items() if why == reason]
            yield f"no {', '.join(names)}, since {reason}"
        for metric in self._metrics:
            figures = check.figures.get(metric, {})
            if lacking := [subject for subject, figure in figures.items() if figure is None]:
                yield f"no clear fit for {metric} of {first_few(lacking)}"


def _impossible(device: Device, backend: CircuitBackend | None) -> dict[str, str]:
    """Return the metrics that cannot be measured here, each with the reason."""
    reasons: dict[str, str] = {}
    if not device.graph.edges:
        reasons |= dict.fromkeys(_NEEDING["couplers"], f"{device.name} has no couplers")
    if not _takes_waits(device):
        reasons |= dict.fromkeys(_NEEDING["waits"], f"{device.name} has no wait gate")
    for need, reason in backend.obstacles.items() if backend else ():
        reasons |= dict.fromkeys(_NEEDING[need], reason)
    return reasons


def _takes_waits(device: Device) -> bool:
    if validator := traits_of(device).validator:
        try:
            validator.validate_operation(cirq.wait(device.qubits[0], nanos=1000))
        except ValueError:
            return False
    return True
