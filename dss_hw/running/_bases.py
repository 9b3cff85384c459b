"""Shots in one-qubit bases that the user chose."""

import dataclasses
import functools
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.special

from dss_hw._display import Row, counted
from dss_hw._errors import InputError
from dss_hw._text import excerpt
from dss_hw.devices._adapters import load_device
from dss_hw.mitigation._readout_inversion import ReadoutCalibration
from dss_hw.observables._operator import Operator
from dss_hw.observables._strings import PauliStrings, distinct_rows, pack_bits
from dss_hw.observables._terms import Terms, check_qubits
from dss_hw.planning._measurement_clifford import MeasurementClifford
from dss_hw.planning._one_qubit_cliffords import TO_Z, Z
from dss_hw.planning._plan_data import PlanData
from dss_hw.running._data import ELSEWHERE, RunData, outside_round, shots_text
from dss_hw.running._histograms import HistogramReader, rows_of_bits

# The means of fewer shots than this are too coarse to be compared with each other.
LEAST_COMPARED = 8
# Bases count as drawn at random if there are so many, and chance is this likely to be as uneven.
_LEAST_RANDOM, _LEAST_LIKELY = 12, 1e-3


@dataclass(frozen=True, eq=False, kw_only=True)
class BasesData(RunData):
    """A run that was not planned for any observable. Each setting is a basis.

    Attributes:
        codes: (settings, qubits), with 1, 2 and 3 for X, Y and Z.
    """

    codes: np.ndarray
    readout: ReadoutCalibration | None = None

    @classmethod
    def of(
        cls,
        codes: np.ndarray,
        shots: np.ndarray,
        bits: np.ndarray,
        readout: ReadoutCalibration | None,
        notes: tuple[str, ...] = (),
    ) -> "BasesData":
        """Basis k has the next `shots[k]` rows of `bits`.

        Repeats of a basis are joined, but for those with enough shots to be compared.
        """
        if not shots.any():
            raise InputError("No basis has any shots. Give the outcomes of at least one.")
        codes, shots, size = codes[shots > 0], shots[shots > 0], codes.shape[1]
        apart = (shots >= LEAST_COMPARED) * np.arange(1, len(shots) + 1, dtype=np.uint64)
        strings = PauliStrings.from_codes(codes)
        first, setting = distinct_rows(np.column_stack([strings.x, strings.z, apart]))
        setting = np.repeat(setting, shots)
        in_order, shots = bits[np.argsort(setting, kind="stable")], np.bincount(setting)
        taken = outside_round(np.split(pack_bits(in_order), np.cumsum(shots)[:-1]))
        blank = MeasurementClifford.identity(size)
        nothing, device = Operator.of(Terms(strings[:0], np.zeros(0))), load_device(f"line:{size}")
        plan = PlanData(
            operators=(nothing,), sums=(nothing,), device=device, qubits=tuple(device.qubits),
            cliffords=tuple(dataclasses.replace(blank, local=g[None]) for g in TO_Z[codes[first]]),
            shots=shots, method="given bases",
        )  # fmt: skip
        return cls(plan, ELSEWHERE, None, [taken], notes=notes, codes=codes[first], readout=readout)

    def rows(self) -> list[Row]:
        shots = shots_text(self.shots, calibration_shots_of(self))
        bases = f"{len(self._distinct[0]):,}, on {counted(self.codes.shape[1], 'qubit')}"
        return [("Shots", shots), ("Bases", bases), ("Data", self.source)]

    @functools.cached_property
    def looks_random(self) -> bool:
        """Whether the letters of neighbouring qubits are as evenly spread as chance makes them."""
        codes = self._distinct[0] - 1
        if len(codes) < _LEAST_RANDOM:
            return False
        pairs = 3 * codes[:, :-1] + codes[:, 1:]
        seen = np.array([(pairs == pair).sum(axis=0) for pair in range(9)])
        squares = ((seen - len(codes) / 9) ** 2).sum(axis=0) / (len(codes) / 9)
        # Pairs that overlap are not independent, so every second one is taken at a time.
        halves = [half for half in (squares[::2], squares[1::2]) if half.size]
        return all(scipy.special.chdtrc(8 * h.size, h.sum()) > _LEAST_LIKELY / 2 for h in halves)

    def coverage(self, weight: int, *, twice: bool) -> float:
        """Return the chance that as many random bases read a string of this weight, once or twice.

        The number of distinct bases that read it is hypergeometric.
        """
        _, shots = self._distinct
        share, one = 3.0**-weight, 3.0 ** -self.codes.shape[1]
        left = 1 - one * np.arange(len(shots))
        never = np.prod((1 - share / left).clip(0))
        once = len(shots) * share * np.prod((1 - (share - one) / left[1:]).clip(0))
        return float(1 - never - twice * once * np.mean(shots == 1))

    @functools.cached_property
    def _distinct(self) -> tuple[np.ndarray, np.ndarray]:
        first, place = distinct_rows(self.codes)
        return self.codes[first], np.bincount(place, self.plan.shots)


def bases_data(bases: Any, outcomes: Any, readout: Any, *, is_zero_last: bool = False) -> BasesData:
    """With `is_zero_last`, qubit 0 comes last in the bases as well as in the outcomes."""
    bases = _listed(bases, "bases")
    codes = _codes(bases)[:, :: -1 if is_zero_last else 1]
    outcomes, size = _listed(outcomes, "outcomes"), codes.shape[1]
    if len(outcomes) != len(codes):
        raise InputError(
            f"There are {len(codes):,} bases, but {len(outcomes):,} entries of outcomes. Give one "
            "for each basis, in the same order."
        )
    reader = HistogramReader(size, is_zero_last=is_zero_last)
    if isinstance(outcomes, np.ndarray) and outcomes.ndim == 2 and outcomes.dtype.kind in "biuf":
        shots, bits = np.ones(len(codes), int), reader.shots(outcomes, "The array of outcomes")
    else:
        arrays = [reader.shots(entry, f"Basis {k}") for k, entry in enumerate(outcomes)]
        shots, bits = np.array(list(map(len, arrays))), np.concatenate(arrays)
    calibration = None if readout is None else _calibration(readout, reader, size)
    if reader.has_met_qiskit and not is_zero_last and (codes != codes[:, ::-1]).any():
        warnings.warn(
            "The counts are Qiskit's, and are read with qubit 0 last. Bases and prepared bit "
            "strings are read with qubit 0 first: reverse them if they are in Qiskit's order.",
            stacklevel=3,
        )
    return BasesData.of(codes, shots, bits, calibration, reader.notes)


def calibration_shots_of(data: RunData) -> int:
    """Count the user's own readout calibration too, which is not among a run's records."""
    readout = data.readout if isinstance(data, BasesData) else None
    return readout.shots if readout else data.calibration_shots


def bases_for(labels: Iterable[str]) -> list[str]:
    """Return a few bases that together read these strings."""
    labels = sorted(labels, key=lambda label: label.count("I"))
    codes = PauliStrings.from_labels(labels, len(labels[0])).codes()
    bases = []
    while len(codes):
        basis, fitting = codes[0].copy(), codes
        while len(fitting := fitting[(fitting * (basis == 0)).any(axis=1)]):
            fitting = fitting[~((fitting * basis > 0) & (fitting != basis)).any(axis=1)]
            basis = np.maximum(basis, fitting[0]) if len(fitting) else basis
        bases.append(basis := np.where(basis, basis, Z))
        codes = codes[((codes > 0) & (codes != basis)).any(axis=1)]
    return PauliStrings.from_codes(np.array(bases)).labels()


def _listed(items: Any, name: str) -> Any:
    if isinstance(items, str | Mapping) or not isinstance(items, Iterable):
        raise InputError(
            f"{name} must be a list with an entry for each basis, not a {type(items).__name__}. "
            "For a dict of counts by basis, give its keys() and its values()."
        )
    return np.atleast_1d(np.asarray(items)) if isinstance(items, np.ndarray) else list(items)


def _codes(bases: Any) -> np.ndarray:
    if not len(bases):
        raise InputError("There are no bases. Give at least one, such as 'XZY'.")
    try:
        array = np.asarray(bases)
    except ValueError:
        raise InputError("The bases have unequal lengths. Give each qubit a letter.") from None
    if array.dtype.kind in "iuf" and array.ndim == 2 and np.isin(array, (0, 1, 2)).all():
        check_qubits(array.shape[1], least=1)
        return array.astype(np.uint8) + 1
    if array.dtype.kind not in "UO" or not all(isinstance(each, str) for each in array.flat):
        raise InputError(
            "The bases must be labels such as 'XZY', or PennyLane's recipes: an array with a row "
            "for each basis, and 0, 1 and 2 for X, Y and Z."
        )
    labels = ["".join(basis).upper() for basis in array.tolist()]
    check_qubits(size := len(labels[0]), least=1)
    for label in labels:
        if label.strip("XYZ") or len(label) != size:
            raise InputError(
                f"The basis {excerpt(label)} must have X, Y or Z for each of {size} qubits. Write "
                "Z for a qubit that was read without a rotation."
            )
    return PauliStrings.from_labels(labels, size).codes()


def _calibration(readout: Any, reader: HistogramReader, size: int) -> ReadoutCalibration:
    if not isinstance(readout, Mapping):
        raise InputError(
            "readout must map each prepared bit string to its counts, as in "
            "{'00': {'00': 990, '01': 10}, '11': {'11': 970, '10': 30}}."
        )
    read: dict[str, np.ndarray] = {}
    for key, entry in readout.items():
        prepared = reader.bit_string(key, "The readout calibration")
        if len(rows := reader.shots(entry, f"The readout calibration of {key}")):
            read[prepared] = np.concatenate([read.get(prepared, rows[:0]), rows])
    prepared_bits = rows_of_bits(read, size)
    for bit in (0, 1):
        if not (is_tried := (prepared_bits == bit).any(axis=0)).all():
            raise InputError(
                f"The readout calibration never prepares qubit {is_tried.argmin()} in {bit}. Add "
                "bit strings that do: all 0s and all 1s are enough."
            )
    for (key, rows), bits in zip(read.items(), prepared_bits, strict=True):
        # Inverting such a calibration would mirror every result.
        if (rows == bits[::-1]).all(axis=1).mean() > 0.5 and key != key[::-1]:
            raise InputError(
                f"In the readout calibration, {key} mostly reads as {key[::-1]}. Write the "
                "prepared bit strings with qubit 0 first, and check the order of the outcomes."
            )
    return ReadoutCalibration(prepared_bits, list(read.values()))
