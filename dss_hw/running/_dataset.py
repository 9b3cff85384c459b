"""The outcomes of a plan."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dss_hw._display import Row, Summarized, counted
from dss_hw._errors import InputError, whole_number
from dss_hw._text import PathLike
from dss_hw.observables._strings import unpack_bits
from dss_hw.planning._plan import Plan
from dss_hw.running._counts import Counts, Record
from dss_hw.running._folder import Manifest, RunFolder
from dss_hw.running._jobs import READOUT_CALIBRATION, Bench, Job, gate_calibration
from dss_hw.running._schedule import Gate


@dataclass(frozen=True, eq=False, repr=False)
class Dataset(Summarized):
    """The bits that a plan's circuits gave. Made by `dss_hw.run`, `from_bits` or `load`.

    Attributes:
        source: What took the data, and with which noise if it was simulated.
        seed: Repeats the run exactly on the built-in simulators.
    """

    plan: Plan
    source: str
    seed: int | None
    _rounds: Sequence[Sequence[Record]]
    _gate_groups: Sequence[Sequence[Gate]] = ()
    # The preparation, where it was a circuit on a device with calibrated errors.
    _noisy_bench: Bench | None = None
    _notes: tuple[str, ...] = ()

    @classmethod
    def from_bits(cls, plan: Plan, bits: Iterable[Any]) -> "Dataset":
        """Wrap data taken elsewhere: one (shots, qubits) array of 0 and 1 for each setting."""
        arrays = _one_for_each_setting(plan, bits, "arrays")
        records = []
        for k, (setting, array) in enumerate(zip(plan.settings, arrays, strict=True)):
            checked = checked_bits(array, setting.shots, len(plan.qubits), f"Setting {k}")
            records.append(Record.of(Job(k, setting._rotation, setting.shots), checked))
        return cls(plan, "bits taken elsewhere", None, [records])

    @classmethod
    def from_counts(cls, plan: Plan, counts: Iterable[Mapping[str, int]]) -> "Dataset":
        """Wrap one `{bit string: count}` dict for each setting. The leftmost bit is qubit 0."""
        arrays = []
        for k, histogram in enumerate(_one_for_each_setting(plan, counts, "histograms")):
            if not isinstance(histogram, Mapping):
                raise InputError(f"Setting {k} needs a {{bit string: count}} dict.")
            for key in histogram:
                if not isinstance(key, str) or key.strip("01") or len(key) != len(plan.qubits):
                    raise InputError(
                        f"Setting {k} has the outcome {key!r}. "
                        f"Write each as a string of {len(plan.qubits)} bits, 0 or 1."
                    )
            most = plan.settings[k].shots
            name = f"A count of setting {k}"
            repeats = [whole_number(name, n, least=0, most=most) for n in histogram.values()]
            if sum(repeats) != most:
                raise InputError(
                    f"The counts of setting {k} add up to {sum(repeats):,}, and it has {most:,} "
                    "shots. Give exactly those, with the settings in the plan's order."
                )
            rows = np.frombuffer("".join(histogram).encode(), np.uint8) - ord("0")
            arrays.append(np.repeat(rows.reshape(-1, len(plan.qubits)), repeats, axis=0))
        return cls.from_bits(plan, arrays)

    @classmethod
    def load(cls, folder: PathLike, *, partial: bool = False) -> "Dataset":
        """Read a saved run. An unfinished one is refused unless `partial` is true."""
        store = RunFolder(folder)
        manifest, plan = store.read_manifest(), store.read_plan()
        rounds = store.read_rounds(manifest, len(plan.qubits), partial=partial)
        bench = Bench(plan.device, plan.qubits, store.read_circuit()) if manifest.noisy else None
        return cls._of_run(plan, manifest, rounds, bench)

    @classmethod
    def _of_run(
        cls, plan: Plan, manifest: Manifest, rounds: Sequence[Sequence[Record]], bench: Bench | None
    ) -> "Dataset":
        notes = []
        if manifest.truncation_error > 1e-10:
            notes.append(
                f"Truncating the matrix-product state discarded a weight of up to "
                f"{manifest.truncation_error:.2g}, which no error bar includes."
            )
        taken = sum(
            len(record.raw) for records in rounds for record in records if record.source >= 0
        )
        if taken < (asked := sum(sum(round_.shots) for round_ in manifest.rounds[: len(rounds)])):
            notes.append(f"The run is unfinished: it has {taken:,} of its {asked:,} shots.")
        return cls(
            plan,
            manifest.source,
            manifest.seed,
            list(rounds),
            manifest.gate_groups,
            bench,
            tuple(notes),
        )

    @property
    def shots(self) -> int:
        """The shots taken on the state."""
        return sum(len(record.raw) for record in self._records if record.source >= 0)

    @property
    def calibration_shots(self) -> int:
        """The further shots taken for mitigation."""
        return sum(len(record.raw) for record in self._records if record.source < 0)

    def bits(self) -> list[np.ndarray]:
        """Return one (shots, qubits) array for each setting, with any twirl undone."""
        parts = [[np.zeros((0, self._words), np.uint64)] for _ in self.plan.settings]
        for record in self._records:
            if record.source >= 0:
                parts[record.source].append(record.untwirled)
        return [unpack_bits(np.concatenate(part), len(self.plan.qubits)) for part in parts]

    @property
    def _records(self) -> list[Record]:
        return [record for records in self._rounds for record in records]

    @property
    def _words(self) -> int:
        return -(-len(self.plan.qubits) // 64)

    @functools.cached_property
    def _counts(self) -> Counts:
        return Counts.of(self._rounds, range(len(self.plan.settings)), self._words)

    @functools.cached_property
    def _calibration_counts(self) -> Counts:
        """Readout's calibration, then each gate group's."""
        sources = [READOUT_CALIBRATION, *map(gate_calibration, range(len(self._gate_groups)))]
        return Counts.of(self._rounds, sources, self._words)

    def _shots_text(self) -> str:
        text = f"{self.shots:,} in {counted(len(self.plan.settings), 'circuit')}"
        extra = self.calibration_shots
        return text + (f", and {extra:,} for calibration" if extra else "")

    def _rows(self) -> list[Row]:
        seed = "" if self.seed is None else f" (seed {self.seed})"
        return [("Shots", self._shots_text()), ("Data", self.source + seed)]


def checked_bits(array: Any, shots: int, qubits: int, whose: str) -> np.ndarray:
    try:
        bits = np.asarray(array)
    except ValueError:
        raise InputError(
            f"{whose} has rows of unequal length. Give {qubits} bits a shot."
        ) from None
    if bits.shape != (shots, qubits):
        raise InputError(
            f"{whose} needs bits of shape (shots, qubits) = {(shots, qubits)}, not {bits.shape}. "
            "Give every shot, with the settings in the plan's order."
        )
    if bits.dtype.kind not in "biuf" or not ((bits == 0) | (bits == 1)).all():
        raise InputError(f"{whose} has values other than 0 and 1. Give bits, not ±1 or counts.")
    return bits.astype(np.uint8, copy=False)


def _one_for_each_setting(plan: Plan, items: Iterable[Any], noun: str) -> list[Any]:
    if not isinstance(plan, Plan):
        raise InputError(f"The first argument must be a Plan, not a {type(plan).__name__}.")
    listed = list(items)
    if len(listed) != len(plan.settings):
        raise InputError(
            f"The plan has {len(plan.settings)} settings, but there are {len(listed)} {noun}. "
            "Give one for each setting, in order."
        )
    return listed
