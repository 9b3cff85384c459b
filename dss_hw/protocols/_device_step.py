"""A protocol's check of the device itself."""

import dataclasses
from pathlib import Path

import cirq

from dss_hw import _limits
from dss_hw._display import duration
from dss_hw._errors import InputError, whole_number
from dss_hw.backends._jobs import Bench
from dss_hw.devices._device import Device
from dss_hw.experiments._dry_run import dry_run_of
from dss_hw.experiments._experiment import digest_of
from dss_hw.planning._blueprint import Blueprint
from dss_hw.protocols._device_check import device_check_plan, device_metrics
from dss_hw.protocols._protocol_file import ExperimentTable
from dss_hw.protocols._results import Outcome
from dss_hw.protocols._steps import PlanSupplier, Step, StepCost, folder_name
from dss_hw.running._options import RunOptions
from dss_hw.running._runner import Runner, open_run


class DeviceStep(Step):
    def __init__(self, table: ExperimentTable, device: Device | None, running: RunOptions) -> None:
        if device is None:
            raise InputError(
                'kind = "device" needs a device. Name one in the file or with --device.'
            )
        most = _limits.SHOTS // (100 * len(device.qubits))
        whole_number("shots", table.shots, least=100, most=most)
        self.table, self._device, self._running = table, device, running

    def run(self, root: Path, seed: int | None, supplier: PlanSupplier | None) -> Outcome:
        outcome = Outcome(self.table.name, "device", "done", folder=folder_name(self.table.name))
        with open_run(*self._device_run(root / outcome.folder, seed)) as runner:
            dataset = runner.take(runner.total_for(None))
        outcome.metrics = list(device_metrics(dataset))
        outcome.message = (
            f"{dataset.shots_text()}; {duration(dataset.seconds or 0)}; {dataset.source}"
        )
        device = dataset.plan.device
        outcome.context = digest_of([self.table.shots, device.name, device.gate, dataset.source])
        return outcome

    def dry_run(self) -> StepCost:
        cost = dry_run_of(Runner(*self._device_run(None, 0)))
        counts = (getattr(cost, field.name) for field in dataclasses.fields(StepCost)[1:])
        return StepCost(self.table.name, *counts)

    def _device_run(
        self, folder: Path | None, seed: int | None
    ) -> tuple[Blueprint, Bench, RunOptions]:
        plan = device_check_plan(self._device, self.table.shots or 0)
        running = dataclasses.replace(self._running, out=folder, seed=seed, mitigate=False)
        return plan, Bench(plan.device, plan.qubits, cirq.Circuit()), running
