"""The outcomes of a plan, as users hold, wrap and save them. docs/formats.md has the files."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dss_hw._display import Row, Summarized, counted, first_few
from dss_hw._errors import InputError
from dss_hw._storage import Format
from dss_hw._text import PathLike
from dss_hw.backends._circuit_backend import checked_bits
from dss_hw.mitigation._readout_inversion import ReadoutCalibration
from dss_hw.observables._strings import pack_bits
from dss_hw.planning._plan import Plan, plan_data_of
from dss_hw.planning._plan_file import read_plan, write_plan
from dss_hw.running._bases import BasesData, bases_data, calibration_shots_of
from dss_hw.running._data import ELSEWHERE, RunData, outside_round
from dss_hw.running._folder import locked, refuse_foreign_files
from dss_hw.running._histograms import HistogramReader

_FORMAT = Format("outcomes", version=1)
_OUTCOMES, _PLAN = "outcomes.npz", "plan.npz"


class Dataset(Summarized):
    """The bits that a plan's circuits gave, or shots in bases of your own.

    Attributes:
        plan, source, seed: The plan, the sampler or simulator that ran it, and the run's seed.

    >>> plan = dss_hw.plan(["ZI"], shots=4)
    >>> data = dss_hw.Dataset.from_counts(plan, [{"00": 3, "10": 1}])
    >>> dss_hw.analyze(data).value
    0.5
    """

    def __init__(self, data: RunData, plan: Plan | None = None) -> None:
        self._data = data
        self._folder: Path | None = None
        self.plan, self.source, self.seed = plan or Plan(data.plan), data.source, data.seed

    @classmethod
    def from_bits(cls, plan: Plan, bits: Iterable[Any]) -> "Dataset":
        """Wrap data taken elsewhere: a (shots, qubits) array for each setting.

        A setting may have more or fewer shots than planned, or none. Error bars follow the data.
        """
        return _planned_dataset(plan, _one_for_each_setting(plan, bits, "arrays"))

    @classmethod
    def from_counts(cls, plan: Plan, counts: Iterable[Mapping[str, int]]) -> "Dataset":
        """Wrap a `{bit string: count}` dict for each setting, with qubit 0 leftmost.

        Qiskit's `Counts` and hexadecimal keys have qubit 0 last. As in `from_bits`, the counts need
        not add up to the planned shots, and may be empty.
        """
        return dataset_from_counts(plan, counts)

    @classmethod
    def from_bases(
        cls, bases: Iterable[Any], outcomes: Iterable[Any], readout: Mapping[str, Any] | None = None
    ) -> "Dataset":
        """Wrap shots in one-qubit bases, in any order, with qubit 0 first.

        Args:
            bases: Labels such as "XZY", or PennyLane's recipes.
            outcomes: For each basis, a dict of counts, an array of shots, or one row of bits.
            readout: The counts of prepared bit strings, by which to correct readout errors.

        >>> data = dss_hw.Dataset.from_bases(["XZ", "ZZ"], [{"00": 3, "10": 1}, {"01": 4}])
        >>> dss_hw.analyze(data, ["XI"]).value
        0.5
        """
        return cls(bases_data(bases, outcomes, readout))

    @classmethod
    def load(cls, folder: PathLike, *, partial: bool = False) -> "Dataset":
        """Read a saved run. An unfinished one needs `partial=True`."""
        if holds_outside_data(folder):
            return cls(_read_outside_data(folder))
        dataset = cls(RunData.read(folder, partial=partial))
        dataset._folder = Path(folder).resolve()
        return dataset

    def save(self, folder: PathLike) -> None:
        """Write shots that were taken elsewhere to a new folder, for `load` and `write_report`."""
        if self._data.seconds is not None:
            raise InputError(
                "Only shots that were taken elsewhere are saved this way. To keep a run, give out= "
                "to the call that takes it."
            )
        _write_outside_data(self._data, folder)

    @property
    def shots(self) -> int:
        """The shots taken on the state."""
        return self._data.shots

    @property
    def calibration_shots(self) -> int:
        """The further shots taken for mitigation."""
        return calibration_shots_of(self._data)

    @property
    def device_seconds(self) -> float | None:
        """The device time by the cost model, or None for outside data."""
        return self._data.seconds

    def bits(self) -> list[np.ndarray]:
        """Return a (shots, qubits) array for each setting, with twirling undone.

        With zero-noise extrapolation, these are the shots at noise scale factor 1.
        """
        return self._data.bits()

    def _rows(self) -> list[Row]:
        return self._data.rows()


def data_of(dataset: Dataset) -> RunData:
    if not isinstance(dataset, Dataset):
        raise InputError(
            f"Expected a Dataset, not a {type(dataset).__name__}. "
            "Get one from run, Dataset.load or Dataset.from_bases. Estimates.load opens a sweep."
        )
    return dataset._data


def folder_of(dataset: Dataset) -> Path | None:
    """Return the run's folder, if it was loaded from one."""
    return dataset._folder


def dataset_from_counts(
    plan: Plan, counts: Iterable[Mapping[str, int]], *, is_zero_last: bool = False
) -> Dataset:
    histograms = _one_for_each_setting(plan, counts, "histograms")
    reader = HistogramReader(len(plan.qubits), is_zero_last=is_zero_last)
    arrays = [reader.bits(histogram, f"Setting {k}") for k, histogram in enumerate(histograms)]
    return _planned_dataset(plan, arrays, reader.notes)


def _planned_dataset(plan: Plan, arrays: list[Any], notes: tuple[str, ...] = ()) -> Dataset:
    plan_data, packed = plan_data_of(plan), []
    for k, array in enumerate(arrays):
        if taken := _number_of_rows(array, k):
            array = pack_bits(checked_bits(array, taken, len(plan.qubits), f"Setting {k}"))
        packed.append(array)
    shots = np.array(list(map(len, packed)), np.int64)
    if arrays and not shots.any():
        raise InputError("No setting has any shots. Give the outcomes of at least one.")
    notes += _notes_on(shots, plan_data.shots)
    return Dataset(RunData(plan_data, ELSEWHERE, None, [outside_round(packed)], notes=notes), plan)


def _one_for_each_setting(plan: Plan, items: Iterable[Any], noun: str) -> list[Any]:
    settings, listed = len(plan_data_of(plan).cliffords), list(items)
    if len(listed) != settings:
        raise InputError(
            f"The plan has {counted(settings, 'measurement setting')}, but there are "
            f"{len(listed)} {noun}. Give one for each setting, in order."
        )
    return listed


def _number_of_rows(array: Any, setting: int) -> int:
    try:
        return len(array)
    except TypeError:
        raise InputError(
            f"Setting {setting} needs an array with a row of bits for each shot, not a "
            f"{type(array).__name__}. Give [] if it has no shots."
        ) from None


def _notes_on(shots: np.ndarray, planned: np.ndarray) -> tuple[str, ...]:
    """Other shots than planned are also what settings in the wrong order look like."""
    if not (differing := int((shots != planned).sum())):
        return ()
    empty = np.flatnonzero(shots == 0).tolist()
    return (
        f"The shots of {counted(differing, 'setting')} differ from the plan's: {shots.sum():,} in "
        f"all, where it has {planned.sum():,}. The error bars are those of the shots given, "
        "which must be in the plan's order of settings."
        + (f" Settings without shots: {first_few(empty)}." if empty else ""),
    )


def holds_outside_data(folder: PathLike) -> bool:
    return (Path(folder) / _OUTCOMES).is_file()


def _write_outside_data(data: RunData, folder: PathLike) -> None:
    bits = data.bits()
    arrays = {"shots": list(map(len, bits)), "bits": np.packbits(np.concatenate(bits), axis=1)}
    with locked(folder):
        refuse_foreign_files(folder, expected=())
        if not isinstance(data, BasesData):
            write_plan(data.plan, Path(folder) / _PLAN)
        else:
            arrays["bases"] = data.codes - 1
            if data.readout:
                arrays["prepared"] = data.readout.prepared
                arrays["readout_shots"] = list(map(len, data.readout.read))
                arrays["readout_bits"] = np.packbits(np.concatenate(data.readout.read), axis=1)
        _FORMAT.write_arrays(Path(folder) / _OUTCOMES, {"notes": data.notes}, arrays)


def _read_outside_data(folder: PathLike) -> RunData:
    with _FORMAT.read_arrays(Path(folder) / _OUTCOMES) as (fields, arrays):
        plan = None if "bases" in arrays else read_plan(Path(folder) / _PLAN)
        size = len(plan.qubits) if plan else arrays["bases"].shape[1]
        notes = tuple(fields["notes"])

        def rows(prefix: str) -> list[np.ndarray]:
            bits = np.unpackbits(arrays[f"{prefix}bits"], axis=1, count=size)
            return np.split(bits, np.cumsum(arrays[f"{prefix}shots"])[:-1])

        if plan is None:
            readout = None
            if "prepared" in arrays:
                readout = ReadoutCalibration(arrays["prepared"], rows("readout_"))
            bits = np.concatenate(rows(""))
            return BasesData.of(arrays["bases"] + 1, arrays["shots"], bits, readout, notes)
        packed = [pack_bits(bits) for bits, _ in zip(rows(""), plan.cliffords, strict=True)]
        return RunData(plan, ELSEWHERE, None, [outside_round(packed)], notes=notes)
