"""The outcomes of a plan, as the package works with them. Users hold a `Dataset`."""

import dataclasses
import functools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dss_hw._display import Row, counted, duration, first_few
from dss_hw._errors import InputError
from dss_hw._text import PathLike
from dss_hw.backends._requests import SETTING, Purpose
from dss_hw.devices._costs import JobTime
from dss_hw.devices._footprint import Footprint, routing_notes
from dss_hw.devices._preparation import Preparation, Preparations
from dss_hw.mitigation._method import CalibrationData, Method
from dss_hw.mitigation._methods import cal_circuits_of
from dss_hw.observables._naming import in_qubits, letter_names
from dss_hw.observables._strings import unpack_bits
from dss_hw.outcomes._counts import Counts, Record
from dss_hw.outcomes._repeats import CopyFilter
from dss_hw.planning._plan_data import PlanData
from dss_hw.running._correction import UNCORRECTED, PreparationCorrection
from dss_hw.running._folder import Manifest, RunFolder
from dss_hw.running._round_files import RoundFiles
from dss_hw.running._zne import stored_correction

# A result has a note if the processor's clock and the cost model differ by this factor.
_FAR_APART = 1.5
ELSEWHERE = "bits taken elsewhere"


@dataclass(frozen=True, eq=False)
class RoundData:
    """Records that were taken together, and the mitigation methods that they calibrate."""

    records: Sequence[Record]
    methods: Sequence[Method] = ()

    def at(self, point: int) -> "RoundData":
        records = [*self._by_point.get(point, ()), *self._by_point.get(None, ())]
        return RoundData(records, self.methods)

    @functools.cached_property
    def _by_point(self) -> dict[int | None, list[Record]]:
        """Each point's records as if it had run alone. Calibration and controls belong to none."""
        groups: dict[int | None, list[Record]] = {}
        for record in self.records:
            if record.purpose.is_setting:
                alone = dataclasses.replace(record, purpose=record.purpose.at(0))
                groups.setdefault(record.purpose.point, []).append(alone)
            else:
                groups.setdefault(None, []).append(record)
        return groups


def outside_round(packed: Sequence[np.ndarray]) -> RoundData:
    """Each setting has rows of packed bits, which no twirl flipped, or none."""
    taken = [(k, raw) for k, raw in enumerate(packed) if len(raw)]
    return RoundData([Record(Purpose(SETTING, k), 0, 0 * raw[0], raw) for k, raw in taken])


@dataclass(frozen=True, eq=False)
class RunData:
    """Everything that the analysis knows of a run.

    Attributes:
        seconds: The device time by the cost model; None for data taken elsewhere.
        noisy_preparations: Each point's preparation, where it was a circuit on a calibrated device.
        points: More than 1 for a sweep, which is analyzed point by point: see `at`.
        is_ideal: As in `Manifest`. None for data taken elsewhere.
        measured_seconds: The device time by the processor's clock, if it timed the jobs.
        jobs, job_times: How many it has, and the times of those that the processor timed.
        configurations: Of the processor, each with its snapshot.
    """

    plan: PlanData
    source: str
    seed: int | None
    rounds: Sequence[RoundData]
    seconds: float | None = None
    noisy_preparations: Sequence[Preparation] = ()
    notes: tuple[str, ...] = ()
    correction: PreparationCorrection = UNCORRECTED
    is_ideal: bool | None = None
    points: int = 1
    footprints: Sequence[Footprint] = ()
    circuits_qubits: Sequence[str] = ()
    measured_seconds: float | None = None
    jobs: int = 0
    job_times: Sequence[JobTime] = ()
    configurations: Sequence[str] = ()
    has_wider_cones: bool = False

    @classmethod
    def read(cls, path: PathLike, *, partial: bool = False) -> "RunData":
        folder, point = RunFolder.holding(path)
        manifest, plan = folder.read_manifest(), folder.read_plan()
        rounds, missing = [], []
        for number, round_ in enumerate(manifest.rounds):
            methods = round_.methods_for(plan)
            files = RoundFiles(folder.path, manifest.owner, number, len(plan.qubits), methods)
            jobs = list(map(files.read_job, range(round_.jobs)))
            missing += [files.job_path(i).name for i, job in enumerate(jobs) if job is None]
            rounds.append(RoundData([record for job in jobs for record in job or ()], methods))
        if missing and not partial:
            raise InputError(
                f"The run in {folder.path} is unfinished: it lacks {first_few(missing)}. Repeat "
                "its command to finish it, or analyze what is there with partial=True (--partial)."
            )
        needs_circuits = manifest.noisy or manifest.correction != UNCORRECTED.name
        circuits = folder.read_circuits(manifest.points) if needs_circuits else []
        preparations = [Preparation(plan.device, plan.qubits, circuit) for circuit in circuits]
        data = cls.of_run(plan, manifest, rounds, preparations, is_whole=not missing)
        return data if point is None else data.at(point)

    @classmethod
    def of_run(
        cls,
        plan: PlanData,
        manifest: Manifest,
        rounds: Sequence[RoundData],
        preparations: Sequence[Preparation],
        *,
        is_whole: bool = True,
    ) -> "RunData":
        begun = manifest.rounds[: len(rounds)]
        used = [
            f"{c['config']} at snapshot {c['snapshot']}" for r in begun for c in r.configurations
        ]
        data = cls(
            plan,
            manifest.source,
            manifest.seed,
            list(rounds),
            noisy_preparations=preparations if manifest.noisy else (),
            points=manifest.points,
            correction=stored_correction(manifest, plan, preparations),
            footprints=[Footprint(**fields) for fields in manifest.preparations]
            or Preparations(preparations).footprints,
            is_ideal=manifest.is_ideal,
            has_wider_cones=manifest.has_wider_cones,
            circuits_qubits=manifest.circuits_qubits,
            jobs=sum(round_.jobs for round_ in begun),
            job_times=manifest.job_times,
            configurations=list(dict.fromkeys(used)),
        )
        notes = manifest.notes + routing_notes(data.footprints)
        if manifest.truncation_error > 1e-10:
            notes.append(
                f"Truncating the matrix-product state discarded a weight of up to "
                f"{manifest.truncation_error:.2g}, which no error bar includes."
            )
        seconds, measured = sum(round_.seconds for round_ in begun), None
        asked = sum(sum(round_.shots) for round_ in begun)
        if not is_whole and data.shots < asked:
            seconds *= data.shots / asked
            note = f"The run is unfinished: it has {data.shots:,} of its {asked:,} shots."
            if manifest.mitigated:
                note += (
                    " Its readout symmetrization is incomplete, so the error bars may be too small."
                )
            notes.append(note)
        elif data.job_times:
            measured = manifest.spent
        pace = sum(round_.spent for round_ in begun) / seconds if measured and seconds else 1
        notes += _on_the_processor(data.configurations, pace)
        copies = CopyFilter()
        new = [RoundData(copies.new_in(round_.records), round_.methods) for round_ in rounds]
        if repeated := data.shots - dataclasses.replace(data, rounds=new).shots:
            notes.append(
                f"The sampler gave {repeated:,} shots that repeat earlier ones, and they were left "
                "out. Give it another seed, or none."
            )
        return dataclasses.replace(
            data, rounds=new, seconds=seconds, measured_seconds=measured, notes=tuple(notes)
        )

    def at(self, point: int) -> "RunData":
        """Return one point's shots with the whole calibration, and its share of the time."""
        if self.points == 1:
            return self
        return dataclasses.replace(
            self,
            rounds=[round_.at(point) for round_ in self.rounds],
            seconds=self.seconds and self.seconds / self.points,
            measured_seconds=self.measured_seconds and self.measured_seconds / self.points,
            noisy_preparations=self.noisy_preparations[point : point + 1],
            correction=self.correction.at(point),
            footprints=self.footprints[point : point + 1],
            points=1,
        )

    def check_one_point(self) -> None:
        if self.points > 1:
            raise InputError(
                f"These data are a sweep of {self.points:,} points. Give the folder of one, such "
                "as point-0000 inside it, or open all with Estimates.load."
            )

    @functools.cached_property
    def shots(self) -> int:
        return sum(len(record.raw) for record in self.records() if record.purpose.is_setting)

    @functools.cached_property
    def calibration_shots(self) -> int:
        return sum(len(record.raw) for record in self.records()) - self.shots

    @property
    def words(self) -> int:
        return -(-len(self.plan.qubits) // 64)

    @property
    def users_qubits(self) -> list[str]:
        """What the user calls each qubit, so that results can be written in those names."""
        return list(self.circuits_qubits) or letter_names(self.plan.operators[0])

    def in_users_qubits(self, labels: Iterable[str]) -> list[str]:
        return in_qubits(labels, self.users_qubits)

    @functools.cached_property
    def counts(self) -> Counts:
        """Each setting's outcomes at scale factor 1, over all rounds."""
        return self.counts_in(self.rounds)

    def counts_in(self, rounds: Sequence[RoundData], scale_factor: float = 1) -> Counts:
        self.check_one_point()
        settings = [Purpose(SETTING, k, scale_factor) for k in range(len(self.plan.cliffords))]
        return Counts.of([round_.records for round_ in rounds], settings, self.words)

    def cal_circuits_in(self, round_: RoundData) -> CalibrationData:
        purposes = [circuit.purpose for circuit in cal_circuits_of(round_.methods)]
        return CalibrationData(purposes, Counts.of([round_.records], purposes, self.words))

    def bits(self) -> list[np.ndarray]:
        self.check_one_point()
        parts = [[np.zeros((0, self.words), np.uint64)] for _ in self.plan.cliffords]
        for record in self.records():
            if record.purpose.is_setting and record.purpose.scale_factor == 1:
                parts[record.purpose.number].append(record.untwirled)
        return [unpack_bits(np.concatenate(part), len(self.plan.qubits)) for part in parts]

    def rows(self) -> list[Row]:
        seed = "" if self.seed is None else f" (seed {self.seed})"
        circuits = sum(len(round_.records) for round_ in self.rounds)
        shots = shots_text(self.shots, self.calibration_shots, self.points)
        rows = [("Shots", shots), ("Circuits", circuits_text(len(self.plan.cliffords), circuits))]
        if self.seconds is not None:
            rows.append(("Device time", duration(self.seconds, self.measured_seconds)))
        rows.append(("Data", self.source + seed))
        return rows + [("Configuration", name) for name in self.configurations]

    def records(self) -> Iterator[Record]:
        return (record for round_ in self.rounds for record in round_.records)


def shots_text(shots: int, calibration_shots: int, points: int = 1) -> str:
    text = f"{shots:,} over {points:,} points" if points > 1 else f"{shots:,}"
    return f"{text}, and {calibration_shots:,} more for calibration" if calibration_shots else text


def circuits_text(settings: int, circuits: int) -> str:
    """Every twirl, point, noise scale factor and calibration is a circuit of its own."""
    return f"{counted(settings, 'measurement setting')}, sent as {counted(circuits, 'circuit')}"


def _on_the_processor(configurations: Sequence[str], pace: float) -> Iterator[str]:
    if len(configurations) > 1:
        yield (
            f"The configuration changed during the run: {', then '.join(configurations)}. "
            "The result is an average over them."
        )
    if not 1 / _FAR_APART < pace < _FAR_APART:
        yield (
            f"The jobs took {pace:.2g} times as long as the cost model says. To plan with the "
            "processor's own rates, give its nightly store as the device."
        )
