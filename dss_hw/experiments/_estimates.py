"""Many observables at many points, as users hold them."""

import functools
import html
import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dss_hw._display import Row, Summarized, counted, digits_to_tell_apart, first_few, with_error
from dss_hw._errors import InputError, confidence_level
from dss_hw._progress import progress_bar
from dss_hw._text import PathLike
from dss_hw.analysis._estimate import Estimate
from dss_hw.analysis._expectations import AFTER_FAULT
from dss_hw.analysis._joint import Joint
from dss_hw.analysis._provenance import provenance, provenance_rows
from dss_hw.analysis._unmeasured import missing_bases
from dss_hw.circuits._symbols import point_text
from dss_hw.experiments._analysis_settings import AnalysisSettings
from dss_hw.experiments._headings import Headings, NoSuchEntryError, place_of
from dss_hw.running._data import RunData
from dss_hw.running._dataset import Dataset, data_of

if TYPE_CHECKING:
    from dss_hw.reporting._panels import Axes

_MOST_ROWS, _MOST_COLUMNS, _MOST_SYMBOLS = 12, 4, 2
_ARRAYS = {
    "value": "values",
    "stderr": "stderrs",
    "prepared_value": "prepared_values",
    "raw_value": "raw_values",
}
# A short label is read at a glance, and is also what indexes the result.
_SPELLED_OUT = re.compile(r"[IXYZ]{9,}|([XYZ]\(q\([^()]*\)\)\*?)+")


class Estimates(Summarized):
    """A table of expectation values. `result[point, name or index]` is one `Estimate`.

    If any operator is not Hermitian, the arrays are complex: `stderr.real` is then the error of
    `values.real`, and `stderr.imag` that of `values.imag`. A list's observables are named by their
    Pauli string, or else by their index.

    Attributes:
        values, stderr: Arrays of shape (points, observables).
        names, params: The observables' names, and the symbols' values at each point.
        device_seconds: The device time of the whole call.
        unmeasured, notes: As in `Estimate`.

    >>> result = dss_hw.estimate_many("01", {"first": "ZI", "second": "IZ"}, shots=100)
    >>> result.values.tolist(), result[0, "second"].value
    ([[1.0, -1.0]], -1.0)
    """

    def __init__(
        self, dataset: Dataset, settings: AnalysisSettings, progress: bool = False
    ) -> None:
        assert settings.headings
        self._dataset, self._data, self._settings = dataset, data_of(dataset), settings
        self._headings, self._last = settings.headings, (0, self._analyzed(0))
        self.names, self.params = tuple(settings.headings.names), tuple(settings.headings.points)
        self.device_seconds = (self._data.seconds or 0) + settings.pilot.seconds
        rows, notes = [], dict.fromkeys(self._data.notes)
        faults: dict[str, list[str]] = {}
        parts, count = self._headings.in_parts().names, len(self.params)
        with progress_bar("Analyzing", count, progress and count > 1) as advance:
            for point in range(count):
                joint = self._joint(point)
                rows.append([getattr(joint, name) for name in _ARRAYS.values()])
                notes |= dict.fromkeys(joint.notes)
                for name, fault in zip(parts, joint.expectations.faults, strict=False):
                    faults.setdefault(fault, []).append(f"[{point}, {name}]")
                advance(1)
        self._arrays = dict(zip(_ARRAYS, self._headings.joined(np.stack(rows, 1)), strict=True))
        self.values, self.stderr = self._arrays["value"], self._arrays["stderr"]
        labels, is_incomplete = joint.unmeasured()
        self.unmeasured, incomplete = tuple(labels), list(itertools.compress(parts, is_incomplete))
        self.notes = (*notes, *_warnings(faults, self._data.in_users_qubits(labels), incomplete))
        self.notes += missing_bases(self.unmeasured, self._data)

    @staticmethod
    def load(folder: PathLike) -> "Estimates":
        """Analyze a run that `estimate_many` saved."""
        dataset = Dataset.load(folder)
        settings = AnalysisSettings.read(folder, "mean")
        if not settings.headings:
            raise InputError(
                f"{folder} does not hold a whole run of estimate_many. Use Dataset.load."
            )
        return Estimates(dataset, settings)

    def __getitem__(self, key: tuple[int, str | int]) -> Any:
        """An operator that is not Hermitian gives an `Estimate` for each of `real` and `imag`."""
        if not isinstance(key, tuple) or len(key) != 2:
            raise NoSuchEntryError(f"Give a point and an observable, as in [0, {self.names[0]!r}].")
        point, column = place_of(key[0], len(self.params), "point"), self._headings.column(key[1])
        joint, first = self._joint(point), int(self._headings.starts[column])
        dataset = Dataset(joint.expectations.data, self._dataset.plan)
        real, *imag = (
            Estimate(joint.mean(number, self._settings.pilot), dataset)
            for number in range(first, first + 1 + self._headings.is_complex[column])
        )
        return ComplexEstimate(real, *imag) if imag else real

    __iter__ = None  # Python would otherwise iterate by indexing, and find nothing.

    @functools.cached_property
    def covariance(self) -> np.ndarray:
        """An array of shape (points, observables, observables).

        For complex values it is the mean of δz δz*.
        """
        each = (self._joint(point).covariance() for point in range(len(self.params)))
        joined = self._headings.joined
        return np.array([joined(joined(matrix).conj().T).T for matrix in each])

    @functools.cached_property
    def parts(self) -> "Estimates":
        """The same result with each complex value split into NAME.real and NAME.imag."""
        if not any(self._headings.is_complex):
            return self
        return Estimates(self._dataset, self._settings.with_headings(self._headings.in_parts()))

    @functools.cached_property
    def table(self) -> pd.DataFrame:
        """A DataFrame with a row for each point and observable."""
        points = np.repeat(np.arange(len(self.params)), len(self.names))
        results = {"observable": self.names * len(self.params)}
        results |= {name: array.ravel() for name, array in self._arrays.items()}
        symbols = pd.DataFrame(list(self.params), index=range(len(self.params))).iloc[points]
        columns = {
            f"{name}_" if name in (*results, "point") else name: column.to_numpy()
            for name, column in symbols.items()
        }
        return pd.DataFrame({"point": points} | columns | results)

    def plot(self, ax: "Axes | None" = None, *, observables: Sequence[str | int] = ()) -> "Axes":
        """Draw the chosen observables, or all, along the sweep.

        Unlike observables get their own panels, and the first is returned. One that is given for
        each site is also drawn as sites against time, or on the chip. A given `ax` takes all the
        curves.
        """
        from dss_hw.reporting._panels import plot_estimates

        chosen = [observables] if isinstance(observables, str) else observables
        return plot_estimates(self._display(), list(map(self._headings.column, chosen)), ax)

    def to_dict(self) -> dict[str, Any]:
        """Return JSON values.

        Complex values are split as in `parts`.
        """
        parts = self.parts
        return {
            "names": list(parts.names),
            "params": list(self.params),
            "values": parts.values.tolist(),
            "stderr": parts.stderr.tolist(),
            "unmeasured": list(self.unmeasured),
            "notes": list(self.notes),
        } | provenance(self._data, self._last[1].expectations, self._settings.pilot)

    def _joint(self, point: int) -> Joint:
        """One point's counts take more memory than its bits, so only the last are kept."""
        if (last := self._last)[0] != point:
            self._last = last = point, self._analyzed(point)
        return last[1]

    def _analyzed(self, point: int) -> Joint:
        return Joint(self._data.at(point), self._settings)

    def _display(self) -> "EstimatesDisplay":
        footer = provenance_rows(self._data, self._last[1].expectations, self._settings.pilot)
        footer += [("Note", note) for note in self.notes]
        return EstimatesDisplay(self._headings, list(self._arrays.values()), self._data, footer)

    def _rows(self) -> list[Row]:
        return self._display().rows(_MOST_ROWS)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


class ComplexEstimate:
    """An entry of `Estimates` for an operator that is not Hermitian.

    The real part of `stderr` is the error of the value's real part, and so for the imaginary one.

    Attributes:
        real, imag: An `Estimate` of each part.
        value, stderr, prepared_value, raw_value, dataset: As in `Estimate`, with complex numbers.
    """

    def __init__(self, real: Estimate, imag: Estimate) -> None:
        self.real, self.imag, self.dataset = real, imag, real.dataset
        self.value, self.stderr, self.prepared_value, self.raw_value = (
            complex(getattr(real, name), getattr(imag, name)) for name in _ARRAYS
        )

    def bound(self, confidence: float = 0.95) -> float:
        """Return the radius of a confidence region around the value."""
        each = (1 + confidence_level(confidence)) / 2
        return math.hypot(self.real.bound(each), self.imag.bound(each))

    def __repr__(self) -> str:
        return _number_text(self.value, self.stderr, is_complex=True)


def display_of(result: Estimates) -> "EstimatesDisplay":
    return result._display()


def _warnings(
    faults: dict[str, list[str]], unmeasured: Sequence[str], incomplete: Sequence[str]
) -> list[str]:
    notes = [f"At {first_few(at)}: {fault}{AFTER_FAULT}" for fault, at in faults.items() if fault]
    if unmeasured:
        terms = f"{counted(len(unmeasured), 'term')} ({first_few(unmeasured, 3)})"
        notes.append(
            f"Never measured, and counted as 0: {terms}. So {first_few(incomplete, _MOST_ROWS)} "
            "may be off by far more than the standard error."
        )
    return notes


def _number_text(value: complex, stderr: complex, *, is_complex: bool) -> str:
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
            return _number_text(values[point, column], stderr[point, column], is_complex=flag)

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
