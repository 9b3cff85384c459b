"""A protocol's training, and the later experiments that measure the state which it found."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path

from dss_hw._errors import InputError, RunError, did_you_mean
from dss_hw._seeds import digest_of
from dss_hw.circuits._sweeps import States
from dss_hw.devices._device import Device
from dss_hw.experiments._dry_run import DryRun
from dss_hw.experiments._measuring import PlanSupplier
from dss_hw.protocols._measuring_step import MeasuringStep
from dss_hw.protocols._protocol_file import ExperimentTable
from dss_hw.protocols._results import Metric, Outcome, Point
from dss_hw.protocols._sources import Source
from dss_hw.protocols._steps import Step
from dss_hw.running._options import RunOptions
from dss_hw.training._ansatz import Ansatz
from dss_hw.training._minimization import record_of
from dss_hw.training._training import Training, with_trained_state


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
        result = self._training.saved_in(folder, seed).run()
        record, name = record_of(result), self.table.name
        summary, outcome.status = self._judged(result.estimate)
        training = {key: value for key, value in record.to_dict().items() if key != "history"}
        times = {key: value for key, value in training.items() if key.endswith("_seconds")}
        summary |= times | {"training": training}
        summary["shots"] += training["training_shots"]
        outcome.results = [
            Point(name, f"{folder.name}/{record.folder}", {}, summary, outcome.status)
        ]
        outcome.metrics = [Metric("value", name, result.estimate.value, result.estimate.stderr)]
        outcome.message = self._order_note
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
        earlier: Mapping[str, Step],
    ) -> None:
        trainings = {name: step for name, step in earlier.items() if isinstance(step, TrainingStep)}
        if (name := table.trained_by or "") not in trainings:
            raise InputError(
                f'No earlier experiment with kind = "minimize" is named {name!r}.'
                + (did_you_mean(name, trainings) or " Put one before this.")
            )
        self._ansatz = trainings[name].ansatz
        table = table.model_copy(update={"qubits": table.qubits or trainings[name].table.qubits})
        super().__init__(table, base, device, running)

    def follow(self, outcomes: Sequence[Outcome]) -> None:
        self._trained = next(
            outcome for outcome in outcomes if outcome.name == self.table.trained_by
        )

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
