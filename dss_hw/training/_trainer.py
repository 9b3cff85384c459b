"""The loop: choose points, measure them, fit the surrogate, and move."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from dss_hw._blas import one_blas_thread
from dss_hw._display import with_error
from dss_hw._progress import progress_bar
from dss_hw._seeds import Seed, digest_of, spawned
from dss_hw.backends._backend import Sampled
from dss_hw.circuits._symbols import Point
from dss_hw.devices._costs import JobTime
from dss_hw.devices._preparation import Preparations
from dss_hw.outcomes._counts import Record
from dss_hw.running._jobs import JobTaker, RoundJob, Sending
from dss_hw.running._round_files import RoundFiles, timing_receipts
from dss_hw.running._schedule import Schedule, Slot
from dss_hw.running._timings import Aim, timing_jobs
from dss_hw.training import _search
from dss_hw.training._ansatz import Ansatz
from dss_hw.training._convergence import doubts_about, unimproved, untrained
from dss_hw.training._energies import Energies
from dss_hw.training._journal import Ending, Journal, StepRecord
from dss_hw.training._pacing import StepLayout
from dss_hw.training._step_builder import StepBuilder
from dss_hw.training._surrogate import Surrogate

# A step that might outlast the time that is left is cut to no more than this, until it cannot.
_SHRINKING = 0.95


class Trainer:
    """Each choice follows from the seed and the outcomes so far, so resuming changes none."""

    def __init__(
        self, ansatz: Ansatz, builder: StepBuilder, journal: Journal, folder: Path | None
    ) -> None:
        self._ansatz, self._builder, self._journal, self._folder = ansatz, builder, journal, folder
        self._energies = Energies(builder.plan, builder.methods)
        self._parts = self._energies.parts(ansatz)
        self._taker = JobTaker(progress=False)
        self._fitted: Surrogate | None = None

    def time_processor(self, needed: Aim, seconds: float) -> None:
        """Send timing jobs until some rounds are sure to fit, and store each job's time."""
        journal, builder, pacing = self._journal, self._builder, self._builder.pacing

        def run(slots: list[Slot]) -> JobTime | None:
            with timing_receipts(self._folder, self._owner, len(journal.timing_jobs)) as receipts:
                time = builder.timed(slots, spawned(self._seed(0), 4), receipts)
                journal.timing_jobs += [time.to_dict()] if time else []
                modelled = pacing.clock.batch(len(slots), pacing.moments, slots[0].shots)
                journal.timing_seconds += time.seconds if time else modelled
                self._save()
            return time

        timing_jobs(run, builder.timings(journal.job_times), seconds - journal.seconds, needed)

    def train(self, until: Callable[[], float]) -> None:
        """Go on until the steps, and any earlier estimates, have taken so many seconds."""
        journal, total = self._journal, max(math.ceil(until()), 1)
        with progress_bar(self._label, total, self._builder.options.progress) as advance:
            for number in range(len(journal.steps)):
                files = self._files(number)
                assert files
                self._move_to(journal.steps[number].centre)
                self._take(number, files.read_schedule())
            advance(journal.seconds)
            while length := self._next_length(until()):
                self._step(length)
                advance(journal.steps[-1].spent)

    @one_blas_thread()
    def end(self, budget: float) -> None:
        """Settle on an answer, and leave the rest of the budget to its estimate."""
        journal, surrogate, size = self._journal, self._surrogate, self._energies.size
        params = self._ansatz.point(_search.answer(surrogate, self._next_centre()))
        a_third_ago = journal.steps[2 * len(journal.steps) // 3]
        positions = self._ansatz.positions([journal.steps[0].centre, a_third_ago.centre, params])
        (first, before, after), answer = size * surrogate.means(positions), positions[-1]
        to_gain = size * _search.energy_to_gain(surrogate, answer)
        ending = Ending(
            len(journal.steps), params, budget, budget - journal.seconds,
            *self._energy_at(answer), recent_gain=float(before - after), expected_gain=to_gain,
            doubts=doubts_about(surrogate, self._ansatz, params),
            remarks=untrained(self._ansatz, self._parts) + unimproved(first - after, to_gain),
        )  # fmt: skip
        journal.endings.append(ending)
        self._save()

    def _next_length(self, seconds: float) -> float:
        """Return the next step's time by the cost model, or 0 at the end."""
        journal, pacing = self._journal, self._builder.pacing
        if self._builder.has_clock and not journal.steps:
            return pacing.shortest_step  # The timing jobs have shown only that this fits.
        left, timings = seconds - journal.seconds, self._builder.timings(journal.job_times)
        length = pacing.step_seconds(*np.divide([seconds, left], journal.slowness))
        while timings.times and length >= pacing.shortest_step:
            longest = timings.longest(self._builder.typical_step(self._shape(length)).cost)
            if longest <= left:
                return length
            length *= min(left / longest, _SHRINKING)
        return 0 if timings.times else length

    def _shape(self, seconds: float) -> StepLayout:
        steps, variances = self._journal.steps, self._energies.shot_variances
        circuits, calibrations = sum(s.circuits for s in steps), sum(s.calibrations for s in steps)
        return self._builder.pacing.shape(seconds, variances, circuits, calibrations)

    def _step(self, seconds: float) -> None:
        steps, variances = self._journal.steps, self._energies.shot_variances
        shape = self._shape(seconds)
        variance = float(np.sum(variances / shape.copies)) / shape.repetitions
        rng = np.random.default_rng(spawned(self._seed(len(steps)), 0))
        with one_blas_thread():
            centre = self._ansatz.point(self._next_centre()) if steps else self._ansatz.start
            self._move_to(centre)
            positions = _search.next_positions(
                self._surrogate, self._ansatz.position(centre), len(steps), shape.points,
                variance, rng,
            )  # fmt: skip
        points = list(map(self._ansatz.point, positions))
        if not steps:
            points[0] = centre  # So that the history begins with a measured energy.
        preparations = self._builder.prepared(points)
        allotment = self._builder.scheduled(shape, preparations)
        if files := self._files(len(steps)):
            files.write_schedule(allotment.schedule)
        cost = allotment.cost
        counts = cost.jobs, cost.circuits, cost.shots + cost.calibration_shots, shape.calibrations
        steps.append(StepRecord(centre, points, *counts, allotment.seconds))
        self._save()
        self._take(len(steps) - 1, allotment.schedule, preparations)

    def _take(
        self, number: int, schedule: Schedule, preparations: Preparations | None = None
    ) -> None:
        step, builder, seed = self._journal.steps[number], self._builder, self._seed(number)

        @functools.cache
        def sending() -> Sending:
            states = preparations or builder.prepared(step.points)
            return builder.sending(states, schedule, spawned(seed, 2))

        def on_sampled(job: int, sampled: Sampled[list[Record]]) -> None:
            if sampled.time:
                step.clocked[str(job)] = sampled.time.seconds
                self._save()

        files, seeds = self._files(number), (spawned(seed, 1), spawned(seed, 3))
        jobs = [RoundJob(job, files, sending, *seeds, on_sampled) for job in range(len(schedule))]
        with progress_bar("", None, show=False):  # A job is not a second of the outer bar.
            records = list(itertools.chain(*self._taker.take(jobs, "")))
        self._energies.add(number, step.points, records)
        self._fitted = None
        if step.energy is None:
            step.energy, step.stderr = self._energy_at(self._ansatz.position(step.centre))
            self._save()

    def _move_to(self, centre: Point) -> None:
        """Where an angle is not linear, each step needs axes of its own, and a fit along them."""
        if centre == self._ansatz.centre:
            return
        axes, self._ansatz = self._ansatz.axes, self._ansatz.around(centre)
        if axes != self._ansatz.axes:
            self._parts, self._fitted = self._energies.parts(self._ansatz), None

    def _next_centre(self) -> np.ndarray:
        centre = self._ansatz.position(self._journal.steps[-1].centre)
        return _search.next_centre(self._surrogate, centre)

    @one_blas_thread()
    def _energy_at(self, position: np.ndarray) -> tuple[float, float]:
        (mean,) = self._surrogate.means(position[None])
        variance = self._surrogate.covariance(position[None])
        stderr = self._energies.size * math.sqrt(max(variance.item(), 0))
        return self._energies.in_own_units(mean), stderr

    @property
    def _surrogate(self) -> Surrogate:
        if not self._fitted:
            samples = self._energies.samples(self._ansatz, self._parts)
            self._fitted = Surrogate.fitted(samples, self._parts)
        return dataclasses.replace(self._fitted, bounds=self._ansatz.bounds)

    def _label(self) -> str:
        for step in reversed(self._journal.steps):
            if step.energy is not None:
                return f"Training, at energy {with_error(step.energy, step.stderr or 0)}"
        return "Training"

    def _seed(self, step: int) -> Seed:
        return Seed(self._journal.seed, spawn_key=(step,))

    def _files(self, step: int) -> RoundFiles | None:
        """A step is stored as a run's round is."""
        if self._folder is None:
            return None
        width, methods = len(self._builder.plan.qubits), self._builder.methods
        return RoundFiles(self._folder, self._owner, step, width, methods)

    @property
    def _owner(self) -> tuple[str, int]:
        return digest_of(self._journal.request), self._journal.seed

    def _save(self) -> None:
        if self._folder:
            self._journal.write(self._folder)
