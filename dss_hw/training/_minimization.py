"""The result of a training."""

import functools
import itertools
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cirq
import pandas as pd

from dss_hw._display import (
    Row,
    Summarized,
    counted,
    digits_to_tell_apart,
    duration,
    rows_of,
    with_error,
)
from dss_hw.analysis._estimate import Estimate, summary_of, with_notes
from dss_hw.experiments._analysis_settings import AnalysisSettings
from dss_hw.running._dataset import Dataset
from dss_hw.training._convergence import disagreement, without_zne
from dss_hw.training._journal import Journal

if TYPE_CHECKING:
    from dss_hw.reporting._plots import Axes

_COLUMNS = ["device_seconds", "energy", "stderr"]
# A gain counts as none if it is below so many standard errors of the final estimate.
_UNNOTICED = 2


class Minimization(Summarized):
    """The result of `minimize`.

    Attributes:
        params: The trained value of each symbol, by its name.
        circuit: The circuit with those values.
        estimate: Of that circuit, from shots that had no part in choosing it.
            Its `notes` include those on the training.
        converged: True if the energy has stopped falling. It fell by less than two standard errors
            over the last third of the steps, and the fit expects no more than that. The fit must
            also explain the measured energies, and agree with the estimate. The minimum may be a
            local one.
    """

    def __init__(self, record: "TrainingRecord", circuit: cirq.Circuit) -> None:
        self._record, self.params, self.circuit = record, dict(record.params), circuit
        self.estimate, self.converged = record.estimate, record.is_converged

    @property
    def history(self) -> pd.DataFrame:
        """A row for each step's centre and one for the answer, with a column for each symbol.

        Its energies are fitted to the training's own shots, and are never extrapolated.
        """
        return self._record.history

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the energy against device time, and the final estimate."""
        from dss_hw.reporting._plots import plot_training

        return plot_training(self._record, ax=ax)

    def to_dict(self) -> dict[str, Any]:
        """Return the result as JSON values."""
        return self._record.to_dict() | {"estimate": self.estimate.to_dict()}

    def _rows(self) -> list[Row]:
        return self._record.rows() + rows_of(self.estimate)


def record_of(result: Minimization) -> "TrainingRecord":
    return result._record


class TrainingRecord:
    """A finished training as it is shown, which its folder alone is enough for."""

    def __init__(self, journal: Journal, estimate: Estimate) -> None:
        self._journal, self._ending = journal, journal.endings[-1]
        self._doubts = self._ending.doubts or disagreement(self._ending, estimate)
        self.estimate = with_notes(estimate, [*self._doubts, *self._ending.remarks])
        self.params, self.folder = self._ending.params, self._ending.folder
        self._steps = journal.steps[: self._ending.steps]
        summary = summary_of(estimate, 0.95)
        self._before = sum(step.seconds for step in self._steps)
        self._before += sum(ending.seconds for ending in journal.endings[:-1])
        self.seconds = self._before + (summary["device_seconds"] or 0)
        self._measured = None
        if any(step.clocked for step in self._steps):
            last = summary.get("measured_seconds") or summary["device_seconds"]
            self._measured = self._ending.budget - self._ending.seconds + last
        _, stderr = without_zne(estimate)
        gain = max(self._ending.recent_gain, self._ending.expected_gain)
        has_stopped = bool(gain <= _UNNOTICED * max(stderr, self._ending.stderr))
        self.is_converged = has_stopped and not self._doubts

    @classmethod
    def read(cls, folder: Path) -> "TrainingRecord":
        journal = Journal.read(folder)
        run = journal.estimate_in(folder)
        return cls(journal, AnalysisSettings.read(run, "mean").estimate(Dataset.load(run)))

    @functools.cached_property
    def history(self) -> pd.DataFrame:
        earlier = {ending.steps: ending.seconds for ending in self._journal.endings[:-1]}
        lengths = (step.seconds + earlier.get(n, 0) for n, step in enumerate(self._steps))
        times = [0.0, *itertools.accumulate(lengths)]
        points = [*(step.centre for step in self._steps), self._ending.params]
        fits = [(step.energy, step.stderr) for step in self._steps]
        fits.append((self._ending.energy, self._ending.stderr))
        rows = [(time, *fit) for time, fit in zip(times, fits, strict=True)]
        symbols = pd.DataFrame(points).rename(columns={name: f"{name}_" for name in _COLUMNS})
        return pd.DataFrame(rows, columns=_COLUMNS).join(symbols).rename_axis("step")

    def to_dict(self) -> dict[str, Any]:
        return {
            "params": self._ending.params,
            "converged": self.is_converged,
            "recent_gain": self._ending.recent_gain,
            "expected_gain": self._ending.expected_gain,
            "training_shots": sum(step.shots for step in self._steps),
            "device_seconds": self.seconds,
            "history": self.history.to_dict("records"),
        } | ({} if self._measured is None else {"measured_seconds": self._measured})

    def rows(self) -> list[Row]:
        ending, first = self._ending, self._steps[0]
        verdict = "yes" if self.is_converged else "not yet, so more seconds should lower the energy"
        if self._doubts:
            verdict = "no, for the reason in the note below"
        gains = (
            f"The last third of the steps gained {max(ending.recent_gain, 0):.2g}, and the "
            f"fit expects about {ending.expected_gain:.2g} more nearby."
        )
        points = counted(sum(len(step.points) for step in self._steps), "point")
        shots = counted(sum(step.shots for step in self._steps), "shot")
        start = with_error(first.energy or 0, first.stderr or 0)
        return [
            ("Parameters", self._params_text()),
            ("Converged", f"{verdict}. {gains}"),
            (
                "Training",
                f"{counted(len(self._steps), 'step')}, {points} and {shots}, starting from "
                f"the energy {start} (seed {self._journal.seed})",
            ),
            ("Total time", duration(self.seconds, self._measured)),
        ]

    def _params_text(self) -> str:
        texts = []
        for name, value in self.params.items():
            digits = digits_to_tell_apart((point[name] for point in self._steps[-1].points), 6)
            texts.append(f"{name}={value:.{digits}g}")
        return ", ".join(texts)
