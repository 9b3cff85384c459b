"""A sweep's results as curves, and which of them are alike enough to share a panel."""

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import cirq
import numpy as np

from dss_hw.circuits._symbols import point_text
from dss_hw.experiments._estimates import EstimatesDisplay
from dss_hw.experiments._headings import Headings
from dss_hw.observables._operator import Operator

_YLABELS = {"purity": "Purity", "entropy": "Rényi entropy (bits)", "fidelity": "Fidelity"}
_LEAST_SITES, _MOST_GROUPS = 4, 9


@dataclass(frozen=True, eq=False)
class Curve:
    """One observable along a sweep.

    Attributes:
        case: The values of the other parameters, where each has a curve of its own.
        prepared, raw: The values before extrapolation, and before any correction.
        exact: Rows of x and the noiseless value.
    """

    name: str
    x: np.ndarray
    values: np.ndarray
    stderrs: np.ndarray
    prepared: np.ndarray
    raw: np.ndarray
    operator: Operator | None = None
    case: str = ""
    exact: Sequence[Sequence[float]] = ()

    @property
    def label(self) -> str:
        return ", ".join(filter(None, [self.name, self.case]))


@dataclass(frozen=True, eq=False)
class Chart:
    """Curves that share their axes.

    Attributes:
        ticks: The names of x = 0, 1 and so on, if the points have names in place of numbers.
        sites, qubits: For each letter, the user's name and the device's qubit.
    """

    curves: Sequence[Curve]
    xlabel: str
    quantity: str = "Expectation value"
    ticks: Sequence[str] = ()
    sites: Sequence[str] = ()
    qubits: Sequence[cirq.Qid] = field(default=(), repr=False)

    @property
    def ylabel(self) -> str:
        roles = [
            curve.operator.role if curve.operator is not None else None for curve in self.curves
        ]
        first, *others = {role.kind if role else "" for role in roles} or {""}
        is_plain = others or self.quantity != Chart.quantity
        return self.quantity if is_plain else _YLABELS.get(first, self.quantity)

    @property
    def is_one_point(self) -> bool:
        return all(len(curve.x) == 1 for curve in self.curves)

    @property
    def stages(self) -> Mapping[str, list[np.ndarray]]:
        """Each curve's raw values, and those after each correction that changed any."""
        raw = [curve.raw for curve in self.curves]
        prepared = [curve.prepared for curve in self.curves]
        last = [curve.values for curve in self.curves]
        stages = {"raw": raw}
        if not all(map(_are_same, prepared, raw)):
            stages["readout-corrected"] = prepared
        if not all(map(_are_same, last, prepared)):
            stages["extrapolated"] = last
        return stages


def chart_of(shown: EstimatesDisplay, columns: Sequence[int] = ()) -> Chart:
    """Chart the observables in these columns, or all."""
    headings, data = shown.headings, shown.data
    xlabel, x, ticks, cases = _abscissa(headings)
    names, starts, curves = shown.names(), headings.starts, []
    for column, (case, points) in itertools.product(columns or range(len(names)), cases.items()):
        points = points[np.argsort(x[points], kind="stable")]
        parts = {"Re ": np.real, "Im ": np.imag} if headings.is_complex[column] else {"": np.real}
        for number, (prefix, part) in enumerate(parts.items(), starts[column]):
            values, stderrs, prepared, raw = (part(array[points, column]) for array in shown.arrays)
            name, operator = prefix + names[column], data.plan.operators[number]
            curves.append(Curve(name, x[points], values, stderrs, prepared, raw, operator, case))
    return Chart(curves, xlabel, ticks=ticks, sites=data.users_qubits, qubits=data.plan.qubits)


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


def placed(values: Sequence[float | str]) -> tuple[np.ndarray, list[str]]:
    """Return the points' places on an axis, and its ticks if they have names."""
    ticks = list(dict.fromkeys(value for value in values if isinstance(value, str)))
    return np.array([ticks.index(str(value)) for value in values] if ticks else values), ticks


def alike(curves: Sequence[Curve]) -> list[list[Curve]]:
    """Group curves: the same operator on many sites, and the rest by their terms' sizes.

    X, Y and Z of a qubit stay together, and a magnetization and an energy do not.
    """
    by_form = _grouped(curves, _form)
    for_sites = {curve for group in by_form if is_for_sites(group) for curve in group}
    # Without a sweep, a panel for each would hold a single dot.
    rest = _sizes if any(len(curve.x) > 1 for curve in curves) else _decade
    groups = _grouped(curves, lambda curve: _form(curve) if curve in for_sites else rest(curve))
    return groups if len(groups) <= _MOST_GROUPS else _grouped(curves, _decade)


def is_for_sites(curves: Sequence[Curve]) -> bool:
    """Whether these are one operator, moved from site to site."""
    places = {tuple(curve.operator.support) for curve in curves if curve.operator is not None}
    return _LEAST_SITES <= len(places) == len(curves) and len(set(map(_form, curves))) == 1


def _are_same(one: np.ndarray, other: np.ndarray) -> bool:
    """Up to rounding, in whatever unit."""
    return bool(abs(one - other).max() <= 1e-9 * abs(one).max())


def _grouped(curves: Iterable[Curve], key: Callable[[Curve], Hashable]) -> list[list[Curve]]:
    groups: dict[Hashable, list[Curve]] = {}
    for curve in curves:
        groups.setdefault(key(curve), []).append(curve)
    return list(groups.values())


def _form(curve: Curve) -> Hashable:
    if (operator := curve.operator) is None:
        return None
    if operator.role:
        return curve.case, operator.role.kind, len(operator.support)
    letters = (label.replace("I", "") for label in operator.labels)
    return curve.case, *sorted(zip(letters, _rounded(operator), strict=True))


def _sizes(curve: Curve) -> Hashable:
    if (operator := curve.operator) is None:
        return _decade(curve)
    if operator.role:
        return operator.role.kind
    return tuple(sorted(zip(operator.strings.weights().tolist(), _rounded(operator), strict=True)))


def _rounded(operator: Operator) -> list[str]:
    return [f"{abs(coefficient):.3g}" for coefficient in operator.coefficients]


def _decade(curve: Curve) -> Hashable:
    """0 for a Pauli string. Without an operator, small values may just lie near a zero."""
    reach = max(1, np.nan_to_num(abs(curve.values)).max())
    if (operator := curve.operator) is not None:
        if operator.role:
            return operator.role.kind
        reach = abs(operator.coefficients).sum() + abs(operator.constant) or 1
    return round(math.log10(reach))
