"""Asking stored or outside shots for many things at once."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dss_hw._options import gathered, taking
from dss_hw.analysis._expectations import AFTER_FAULT, Expectations
from dss_hw.analysis._options import AnalysisOptions
from dss_hw.analysis._properties import Measurable, Purity, Qubits, marker_of
from dss_hw.analysis._property_strings import PAULIS, Expansion, aligned_marker, fitted_to
from dss_hw.analysis._unmeasured import warn_of_unmeasured
from dss_hw.experiments._analysis_settings import AnalysisSettings
from dss_hw.experiments._estimates import Estimates
from dss_hw.experiments._headings import Headings
from dss_hw.observables._strings import PauliStrings
from dss_hw.running._bases import BasesData
from dss_hw.running._dataset import Dataset, data_of, folder_of


@dataclass(frozen=True, eq=False)
class _ManyCall(AnalysisOptions):
    """The arguments of `analyze_many`."""

    data: Dataset
    observables: Sequence[Measurable] | Mapping[str, Measurable] | Measurable


@dataclass(frozen=True, eq=False)
class _MatrixCall(AnalysisOptions):
    """The arguments of `density_matrix`."""

    data: Dataset
    qubits: Qubits


@taking(_ManyCall)
def analyze_many(call: _ManyCall) -> Estimates:
    """Estimate a list or dict of observables from stored or outside shots, with their covariance.

    >>> data = dss_hw.Dataset.from_bases(["ZZ"], [{"01": 50, "10": 50}])
    >>> dss_hw.analyze_many(data, ["ZI", "ZZ"]).values.tolist()
    [[0.0, -1.0]]
    """
    result = table_of(call.data, call.observables, gathered(AnalysisSettings, call))
    warn_of_unmeasured(result.unmeasured, call.data)
    return result


@taking(_MatrixCall)
def density_matrix(call: _MatrixCall) -> np.ndarray:
    """Return the physical density matrix of some qubits that is nearest to the estimated one.

    The first of the qubits is the leftmost factor. To plan for it, estimate their `Purity`.

    >>> data = dss_hw.Dataset.from_bases(["X", "Y", "Z"], [{"0": 9, "1": 9}] * 2 + [{"1": 9}])
    >>> dss_hw.density_matrix(data, [0]).real.round(2).tolist()
    [[0.0, 0.0], [0.0, 1.0]]
    """
    data = data_of(call.data)
    expansion = Expansion(aligned_marker(data, marker_of(Purity(call.qubits))))
    operator, size = expansion.operator(), len(expansion.letters)
    expectations = Expectations(data, [operator], call)
    view, place = expectations.view, expectations.estimators.places[0]
    warn_of_unmeasured(operator.strings[view.hits[place] == 0].labels(), call.data)
    for note in [*expectations.notes, *(f + AFTER_FAULT for f in expectations.faults if f)]:
        warnings.warn(note, stacklevel=3)
    tensor = np.append(1, view.pooled(view.means)[place]).reshape((4,) * size)
    for _ in range(size):
        tensor = np.tensordot(tensor, PAULIS / 2, (0, 0))
    rows_first = [*range(0, 2 * size, 2), *range(1, 2 * size, 2)]
    return _nearest_state(tensor.transpose(rows_first).reshape(2**size, -1))


def table_of(dataset: Dataset, observables: Any, settings: AnalysisSettings) -> Estimates:
    """Analyze the shots as if they had been planned for these observables."""
    data, folder = data_of(dataset), folder_of(dataset)
    stored = folder and AnalysisSettings.read(folder, "mean").headings
    points = stored.points if stored else [{}] * data.points
    headings, given = Headings.of(points, observables)
    first = data.plan.operators[0]
    layout: Any = {name: getattr(first, name) for name in ("qubits", "open_ended", "on_line")}
    operators = tuple(dataclasses.replace(fitted_to(data, o), **layout) for o in given)
    if operators != data.plan.operators:
        plan = dataclasses.replace(
            data.plan, operators=operators, sums=operators, target="mean", weights=None,
            means=None, pairs=None,
        )  # fmt: skip
        dataset = Dataset(dataclasses.replace(data, plan=plan), dataset.plan)
    return Estimates(dataset, settings.with_headings(headings))


def survey(data: BasesData) -> list[str]:
    """Return what the bases read of each qubit, and of each pair of neighbours in one letter."""
    labels, size = [], data.codes.shape[1]
    for width in (1, 2)[:size]:
        windows = np.lib.stride_tricks.sliding_window_view(data.codes, width, axis=1)
        for code in (1, 2, 3):
            starts = np.flatnonzero((windows == code).all(axis=2).any(axis=0))
            offsets = np.arange(size) - starts[:, None]
            labels += PauliStrings.from_codes(code * ((offsets >= 0) & (offsets < width))).labels()
    return labels


def _nearest_state(matrix: np.ndarray) -> np.ndarray:
    """Lower all eigenvalues alike until those above 0 sum to 1 (Smolin et al., arXiv:1106.5458)."""
    values, vectors = np.linalg.eigh(matrix)
    shift = ((np.cumsum(values[::-1]) - 1) / np.arange(1, len(values) + 1)).max()
    return (vectors * (values - shift).clip(0)) @ vectors.conj().T
