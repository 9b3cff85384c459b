"""Tables as people read them, with numbers rounded to their errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from dss_hw._display import digits_to_tell_apart, to_error
from dss_hw.analysis._estimate import Estimate
from dss_hw.running._dataset import data_of

MOST_ROWS = 3500
_MEASURED = {"value", "prepared_value", "raw_value", "variance", "energy"}
_SPELLED = "label", "observable"
_ERRORS = {"stderr", "bound", "simultaneous_bound", "variance_bound"}


@dataclass(frozen=True)
class Cell:
    """One entry of a table, or one mark on a map, with its colours."""

    text: str
    colour: str = ""
    ink: str = ""
    is_alarmed: bool = False
    hover: str = ""


@dataclass(frozen=True)
class Table:
    """A table as the page shows it. Its `length` counts the rows that are left out too."""

    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    length: int

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Table":
        """A column `term` is shown in place of the letters that it spells out."""
        has_terms = "term" in frame.select_dtypes(exclude="number")  # It may be a symbol's name.
        if has_terms and (spelled := next((c for c in _SPELLED if c in frame), None)):
            frame = frame.assign(**{spelled: frame["term"]}).drop(columns="term")
            frame = frame.rename(columns={"label": "term"})
        texts = rounded(frame.head(MOST_ROWS)).to_numpy()
        return cls(list(frame.columns), [list(map(Cell, row)) for row in texts], len(frame))


def named_terms(estimate: Estimate) -> pd.DataFrame:
    terms = estimate.terms
    return terms.assign(term=data_of(estimate.dataset).in_users_qubits(terms["label"]))


def largest_terms(estimate: Estimate, most: int) -> pd.DataFrame:
    terms = named_terms(estimate)
    return terms.sort_values("coefficient", key=abs, ascending=False, kind="stable")[:most]


def rounded(frame: pd.DataFrame) -> pd.DataFrame:
    """Write values to the place of their row's `stderr`, and errors to two digits."""
    digits = {name: digits_to_tell_apart(frame[name], 4) for name in frame.select_dtypes(float)}
    rows = [
        [_text(name, row, digits.get(name, 4)) for name in row] for row in frame.to_dict("records")
    ]
    return pd.DataFrame(rows, columns=frame.columns, dtype=object)


def _text(column: str, row: dict[str, Any], digits: int) -> str:
    if not isinstance(value := row[column], float):
        return str(value)
    if not math.isfinite(value):
        return "–"
    if column in _MEASURED and "stderr" in row:
        return to_error(value, row["stderr"])
    if column in _ERRORS:
        return to_error(value, value) if value > 1e-12 else "0"
    return f"{value:.{digits}g}"
