"""Files of shots in the user's own bases. docs/shadows.md describes them."""

import collections
import io
import re
import zipfile
from collections.abc import Iterable
from typing import Any

import numpy as np

from dss_hw._errors import InputError
from dss_hw._text import LineError, PathLike, decode, excerpt, naming, parse_json, read_bytes
from dss_hw.observables.formats._cells import QUOTES
from dss_hw.running._bases import BasesData, bases_data

_NAMES = {
    "bases": ("basis", "bases", "recipes", "setting", "settings", "label", "pauli"),
    "outcomes": ("outcome", "outcomes", "bits", "bitstring", "result", "state"),
    "counts": ("count", "counts", "shots", "n", "frequency"),
    "readout": ("readout", "calibration"),
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names}
_BITS, _BASIS = re.compile(r"[01][01 ]*|0x[0-9a-f]+", re.I), re.compile("[XYZ]+", re.I)
# 1.000 may be a thousand, so it is refused.
_COUNT = re.compile(r"\d{1,12}(\.00?)?|\d(\.\d+)?e\+?0?\d", re.I)
_COLUMNS = "Write the basis, the outcome and its count, as in XZ,01,250."


def read_bases(path: PathLike, *, is_zero_last: bool) -> BasesData:
    content = read_bytes(path)
    is_arrays = content.startswith((b"PK", b"\x93NUMPY"))
    text = None if is_arrays else decode(content, path, lenient=True)
    with naming(path):
        if text is None:
            parts = _from_arrays(content)
        elif text.lstrip().startswith(("{", "[")):
            parts = _from_json(parse_json(text))
        else:
            parts = _by_basis(_from_table(text))
        return bases_data(*parts, is_zero_last=is_zero_last)


def _letters(name: str) -> str:
    return re.sub("[^a-z]", "", name.lower())


def _role(name: str) -> str:
    return _ROLES.get(_letters(name), "")


def _names_by_role(names: Iterable[str]) -> dict[str, str]:
    """The plainest name takes a role: beside `count`, `shots` is a total."""
    known = sorted(filter(_role, names), key=lambda name: list(_ROLES).index(_letters(name)))
    return {_role(name): name for name in reversed(known)}


def _by_role(fields: dict[str, Any]) -> dict[str, Any]:
    """Counts give way to bits, unless they are a dict: beside that, a `state` is no outcome."""
    found = {role: fields[name] for role, name in _names_by_role(fields).items()}
    if "counts" in found and ("outcomes" not in found or isinstance(found["counts"], dict)):
        found["outcomes"] = found["counts"]
    return found


def _from_arrays(content: bytes) -> tuple[Any, Any, None]:
    try:
        loaded = np.load(io.BytesIO(content), allow_pickle=False)
        arrays = {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except (ValueError, OSError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"The arrays cannot be read ({error}). Save them anew.") from error
    found, only = _by_role(arrays), next(iter(arrays.values()), np.zeros(0))
    if len(arrays) == 1 and np.ndim(only) == 3 and len(only) == 2:  # As PennyLane returns it.
        found = {"outcomes": only[0], "bases": only[1]}
    if not {"bases", "outcomes"} <= found.keys():
        raise InputError(
            f"There are the arrays {list(arrays)}. Save a shadow with "
            "numpy.savez(path, bits=bits, recipes=recipes)."
        )
    return found["bases"], found["outcomes"], None


def _from_json(document: Any) -> tuple[Any, Any, Any]:
    if isinstance(document, list):
        entries = [_by_role(entry) if isinstance(entry, dict) else {} for entry in document]
        if not all({"bases", "outcomes"} <= entry.keys() for entry in entries):
            raise InputError(
                'Each entry needs a basis, as in {"basis": "XZ", "counts": {"01": 250}}. For the '
                "outcomes of exported circuits, give their folder and --counts."
            )
        return _by_basis([(entry["bases"], entry["outcomes"]) for entry in entries])
    found = _by_role(document)
    if {"bases", "outcomes"} <= found.keys():
        return found["bases"], found["outcomes"], found.get("readout")
    counts = found.get("outcomes", found.get("bases"))
    if not isinstance(counts, dict):
        counts = {key: value for key, value in document.items() if _role(key) != "readout"}
    bases, outcomes, readout = _by_basis(list(counts.items()))
    return bases, outcomes, found.get("readout", readout)


def _by_basis(entries: list[tuple[Any, Any]]) -> tuple[Any, Any, Any]:
    """A bit string in place of a basis was prepared, to calibrate the readout."""
    bases, outcomes, readout = [], [], {}
    for key, entry in entries:
        if isinstance(key, str) and _BITS.fullmatch(key):
            if key in readout:
                raise InputError(f"The prepared bit string {key} stands twice. Add up its counts.")
            readout[key] = entry
        else:
            bases.append(key)
            outcomes.append(entry)
    return bases, outcomes, readout or None


def _from_table(text: str) -> list[tuple[str, dict[str, int]]]:
    """Rows hold a basis and an outcome with any count, or a count for each column's outcome."""
    counts: dict[str, dict[str, int]] = collections.defaultdict(collections.Counter)
    header: list[str] = []
    for number, line in enumerate(text.split("\n"), 1):
        separator = next((mark for mark in ";\t,|" if mark in line), None)
        cells = [cell.strip().lstrip("=").strip(QUOTES).strip() for cell in line.split(separator)]
        if not any(cells) or line.lstrip().startswith("#"):
            continue
        if "bases" in map(_role, cells) and sum(map(bool, cells)) > 1:
            header = _header(number, cells)
            continue
        row = dict(zip(header or ["bases", "outcomes", "counts"], cells, strict=False))
        basis = row.get("bases", "").upper()
        is_data = _BASIS.fullmatch(basis) or _BITS.fullmatch(basis)
        if not (is_data or counts or header or any(map(_BITS.fullmatch, cells))):
            continue  # A title.
        by_outcome = {name: cell or "0" for name, cell in row.items() if _BITS.fullmatch(name)}
        if by_outcome and row.get("") and not header[-1]:
            raise LineError(number, "The last count has no outcome above it. Name its column.")
        by_outcome = by_outcome or {row.get("outcomes", ""): row.get("counts", "1")}
        has_gaps = "counts" in header and "counts" not in row
        if not is_data or has_gaps or any(cells[len(row) :]):
            raise LineError(number, f"{excerpt(line)} is not a row of counts. {_COLUMNS}")
        for outcome, count in by_outcome.items():
            _check_cells(number, basis, outcome, count)
            counts[basis][outcome] += int(float(count))
    if not counts:
        raise InputError(f"This is not JSON, and has no row of counts. {_COLUMNS}")
    return list(counts.items())


def _header(line: int, cells: list[str]) -> list[str]:
    """Where the columns are outcomes, one that is not understood would lose its shots."""
    roles = {name: role for role, name in _names_by_role(cells).items()}
    names = [roles.get(cell, f"second {cell}" if _role(cell) else cell) for cell in cells]
    if "outcomes" in names and names[0] == "counts" and _letters(cells[0]) == "n":
        raise LineError(line, "A first column n may number the rows. Name it count, or remove it.")
    if "outcomes" not in names:
        after = names[names.index("bases") + 1 :]
        while after and not after[-1]:
            after.pop()
        for name in after:
            if not _BITS.fullmatch(name) or after.count(name) > 1:
                raise LineError(
                    line, f"The column {excerpt(name)} is not an outcome of its own. {_COLUMNS}"
                )
    return names


def _check_cells(line: int, basis: str, outcome: str, count: str) -> None:
    if not _BITS.fullmatch(outcome):
        raise LineError(line, f"The outcome {excerpt(outcome)} is not a bit string. {_COLUMNS}")
    if outcome.isdigit() and len(outcome) < len(basis.replace(" ", "")):
        raise LineError(
            line,
            f"The outcome {outcome} is too short for {basis}. A spreadsheet may have dropped its "
            "leading zeros: keep the column as text.",
        )
    if not (_COUNT.fullmatch(count) and float(count).is_integer()):
        raise LineError(line, f"The count {excerpt(count)} is not a whole number. {_COLUMNS}")
