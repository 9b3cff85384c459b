"""A table of estimates as a few lines of text."""

import re
from dataclasses import dataclass

import numpy as np

from dss_hw._display import Row, counted, digits_to_tell_apart, with_error
from dss_hw.circuits._symbols import point_text
from dss_hw.experiments._headings import Headings
from dss_hw.running._data import RunData

_MOST_COLUMNS, _MOST_SYMBOLS = 4, 2
# A short label is read at a glance, and is also what indexes the result.
_SPELLED_OUT = re.compile(r"[IXYZ]{9,}|([XYZ]\(q\([^()]*\)\)\*?)+")


def number_text(value: complex, stderr: complex, *, is_complex: bool) -> str:
    real = with_error(value.real, stderr.real)
    return f"({real}) + ({with_error(value.imag, stderr.imag)})i" if is_complex else real


@dataclass(frozen=True, eq=False)
class EstimatesDisplay:
    """What a printout, a plot or a report shows of `Estimates`.

    Attributes:
        arrays: The values, their standard errors, and the prepared and the raw values.
        footer: The rows below the values.
    """

    headings: Headings
    arrays: list[np.ndarray]
    data: RunData
    footer: list[Row]

    def names(self) -> list[str]:
        """Write a Pauli string that is named by Cirq, or by its many letters, in its qubits."""
        names = list(self.headings.names)
        for column, start in enumerate(self.headings.starts):
            operator = self.data.plan.operators[start]
            if _SPELLED_OUT.fullmatch(names[column]) and operator.coefficients.tolist() == [1]:
                (names[column],) = self.data.in_users_qubits(operator.labels)
        return names

    def rows(self, most: int) -> list[Row]:
        """Show a row for each point, or for each observable if there is only one point."""
        values, stderr, *_ = self.arrays
        (count, width), names = values.shape, self.names()

        def cell(point: int, column: int) -> str:
            flag = self.headings.is_complex[column]
            return number_text(values[point, column], stderr[point, column], is_complex=flag)

        if count == 1:
            shown = min(width, most)
            rows = [(names[column], cell(0, column)) for column in range(shown)]
        else:
            points, columns = range(min(count, most)), range(min(width, _MOST_COLUMNS))
            cells = [[names[c], *(cell(p, c) for p in points)] for c in columns]
            padded = [[text.rjust(max(map(len, texts))) for text in texts] for texts in cells]
            labels = ["", *(_label(self.headings, point) for point in points)]
            rows = list(zip(labels, map("   ".join, zip(*padded, strict=True)), strict=True))
            shown = len(points) * len(columns)
        size = f"{counted(width, 'observable')} at {counted(count, 'point')}, with standard errors"
        if shown < values.size:
            size += ". For the rest, see .table or --json"
        return [*rows, ("Values", size), *self.footer]


def _label(headings: Headings, number: int) -> str:
    point, varied = headings.points[number], headings.varied
    if not 0 < len(varied) <= _MOST_SYMBOLS:
        return f"Point {number}"
    texts = []
    for name in (name for name in varied if name in point):
        values = (value for p in headings.points if isinstance(value := p.get(name), float))
        texts.append(point_text({name: point[name]}, digits_to_tell_apart(values, 6)))
    return ", ".join(texts)
