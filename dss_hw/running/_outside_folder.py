"""Shots that were taken elsewhere, on disk. docs/formats.md describes the files."""

from pathlib import Path

import numpy as np

from dss_hw._errors import InputError
from dss_hw._storage import Format
from dss_hw._text import PathLike
from dss_hw.mitigation._readout_inversion import ReadoutCalibration
from dss_hw.observables._strings import pack_bits
from dss_hw.planning._plan_file import read_plan, write_plan
from dss_hw.running._bases import BasesData
from dss_hw.running._data import ELSEWHERE, RunData, outside_round
from dss_hw.running._folder import locked, refuse_foreign_files

_FORMAT = Format("outcomes", version=1)
_OUTCOMES, _PLAN = "outcomes.npz", "plan.npz"


def holds_outside_data(folder: PathLike) -> bool:
    return (Path(folder) / _OUTCOMES).is_file()


def write_outside_data(data: RunData, folder: PathLike) -> None:
    if data.seconds is not None:
        raise InputError(
            "Only shots that were taken elsewhere are saved this way. To keep a run, give out= to "
            "the call that takes it."
        )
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


def read_outside_data(folder: PathLike) -> RunData:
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
