"""A table of estimates as a few lines of text, and as curves."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from dss_hw._display import Row, counted, with_error
from dss_hw.circuits._symbols import point_text
from dss_hw.experiments._curves import Chart, Curve, placed
from dss_hw.experiments._headings import Headings
from dss_hw.running._data import RunData
from dss_hw.running._users_qubits import in_users_qubits, users_qubits

_MOST_COLUMNS, _MOST_SYMBOLS = 4, 2
# A short label is read at a glance, and is also what indexes the result.
_SPELLED_OUT = re.compile(r"[IXYZ]{9,}|([XYZ]\(q\([^()]*\)\)\*?)+")


def number_text(value: complex, stderr: complex, *, is_complex: bool) -> str:
    real = with_error(value.real, stderr.real)
    return f"({real}) + ({with_error(value.imag, stderr.imag)})i" if is_complex else real


def value_rows(headings: Headings, values: np.ndarray, stderr: np.ndarray, most: int) -> list[Row]:
    """Show a row for each point, or for each observable if there is only one point."""
    count, width = values.shape

    def cell(point: int, column: int) -> str:
        flag = headings.is_complex[column]
        return number_text(values[point, column], stderr[point, column], is_complex=flag)

    if count == 1:
        shown = min(width, most)
        rows = [(headings.names[column], cell(0, column)) for column in range(shown)]
    else:
        points, columns = range(min(count, most)), range(min(width, _MOST_COLUMNS))
        cells = [[headings.names[c], *(cell(p, c) for p in points)] for c in columns]
        padded = [[text.rjust(max(map(len, own))) for text in own] for own in cells]
        labels = ["", *(_label(headings, point) for point in points)]
        rows = list(zip(labels, map("   ".join, zip(*padded, strict=True)), strict=True))
        shown = len(points) * len(columns)
    whole = f"{counted(width, 'observable')} at {counted(count, 'point')}, with standard errors"
    rest = ". For the rest, see .table or --json" * (shown < values.size)
    return [*rows, ("Values", whole + rest)]


def shown_names(headings: Headings, data: RunData) -> list[str]:
    """A Pauli string that is named by Cirq, or by its many letters, is written in its qubits."""
    names = list(headings.names)
    for column, start in enumerate(headings.starts):
        operator = data.plan.operators[start]
        if _SPELLED_OUT.fullmatch(names[column]) and operator.coefficients.tolist() == [1]:
            (names[column],) = in_users_qubits(operator.labels, data)
    return names


def chart_of(
    headings: Headings, arrays: Sequence[np.ndarray], columns: Sequence[int], data: RunData
) -> Chart:
    """Args:
    arrays: The values, their standard errors, and the prepared and the raw values.
    """
    xlabel, x, ticks, cases = _abscissa(headings)
    names, starts, curves = shown_names(headings, data), headings.starts, []
    for column, (case, points) in itertools.product(columns, cases.items()):
        points = points[np.argsort(x[points], kind="stable")]
        parts = {"Re ": np.real, "Im ": np.imag} if headings.is_complex[column] else {"": np.real}
        for number, (prefix, part) in enumerate(parts.items(), starts[column]):
            values, stderrs, prepared, raw = (part(array[points, column]) for array in arrays)
            name, operator = prefix + names[column], data.plan.operators[number]
            curves.append(Curve(name, x[points], values, stderrs, prepared, raw, operator, case))
    return Chart(curves, xlabel, ticks=ticks, sites=users_qubits(data), qubits=data.plan.qubits)


def _abscissa(headings: Headings) -> tuple[str, np.ndarray, list[str], dict[str, np.ndarray]]:
    """Return the axis's label, each point's place, any ticks, and the points of each curve."""
    points, varied = headings.points, headings.varied
    numbers = np.arange(len(points))
    if len(varied) == 2 and varied[0].rstrip("_") == "circuit":
        along, across = sorted(varied, key=lambda key: -len({p.get(key) for p in points}))
        texts = np.array([point_text({across: p.get(across, np.nan)}) for p in points])
        cases = {str(text): numbers[texts == text] for text in dict.fromkeys(texts)}
    elif len(varied) == 1:
        along, cases = varied[0], {"": numbers}
    else:
        return "Point", numbers, [], {"": numbers}
    return along, *placed([point.get(along, np.nan) for point in points]), cases


def _label(headings: Headings, number: int) -> str:
    point, varied = headings.points[number], headings.varied
    if not 0 < len(varied) <= _MOST_SYMBOLS:
        return f"Point {number}"
    return point_text({name: point[name] for name in varied if name in point})
