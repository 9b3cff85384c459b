"""A protocol's sweep, drawn from the summaries of its points."""

import dataclasses
import functools
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from dss_hw._display import plain
from dss_hw.circuits._symbols import point_text
from dss_hw.observables._naming import letter_names
from dss_hw.observables._operator import Operator
from dss_hw.protocols._results import Outcome, Point
from dss_hw.reporting._curves import Chart, Curve, placed
from dss_hw.reporting._panels import draw_curves, draw_heat_map, panels
from dss_hw.reporting._style import FAINT, Draw
from dss_hw.reporting._verdict import mark_interval, mark_tolerance
from dss_hw.running._folder import RunFolder

_MOST_CURVES = 10


def sweep_panels(outcome: Outcome, root: Path) -> dict[str, Draw]:
    """The plan under `root`, the protocol's folder, tells which observables are alike."""
    if outcome.kind == "verify":
        return {"var[H] along the sweep": functools.partial(draw_sweep, outcome)}
    run, _ = RunFolder.holding(root / outcome.results[0].folder)
    if not (run.exists() and run.plan_path.exists()):
        return panels(_chart(outcome))
    plan, names = run.read_plan(), dict.fromkeys(point.observable for point in outcome.results)
    chart = _chart(outcome, dict(zip(names, plan.operators, strict=False)))
    sites = run.read_manifest().circuits_qubits or letter_names(plan.operators[0])
    return panels(dataclasses.replace(chart, sites=sites, qubits=plan.qubits))


def draw_sweep(outcome: Outcome, *, ax: Axes) -> Axes:
    """Draw all values, or var[H], against the first swept parameter on one axis."""
    if len((chart := _chart(outcome)).curves) > _MOST_CURVES:
        image = draw_heat_map(chart, [curve.values for curve in chart.curves], ax)
        ax.figure.colorbar(image, ax=ax, label=chart.ylabel)
        ax.set_title(plain(outcome.name))
        return ax
    if judged := _judged(outcome):
        for x, point in zip(_abscissa(judged)[1], judged, strict=True):
            ends, level = point.summary["variance_interval"], point.summary["confidence"]
            mark_interval(x, ends, level, point.summary["verdict"], ax)
        mark_tolerance(judged[0].summary["tolerance"], ax)
    return draw_curves(chart, outcome.name, ax=ax)


def draw_sweep_errors(outcome: Outcome, *, ax: Axes) -> Axes:
    """Draw the first observable's distance from its exact curve, which the curve's scale hides."""
    curve = (chart := _chart(outcome)).curves[0]
    truth = np.interp(curve.x, *np.transpose(curve.exact))
    values, prepared, raw = curve.values - truth, curve.prepared - truth, curve.raw - truth
    errors = dataclasses.replace(curve, values=values, prepared=prepared, raw=raw, exact=())
    ax.axhline(0, color=FAINT, zorder=0)
    distances = dataclasses.replace(chart, curves=[errors], quantity="Measured − exact")
    return draw_curves(distances, curve.name, ax=ax)


def draw_beside_ground_state(outcome: Outcome, *, ax: Axes) -> Axes:
    """Draw a model's observables at one point, beside their values in its ground state."""
    points = [point for point in outcome.results if point.observable in outcome.noiseless]
    names = [plain(point.observable) for point in points]
    parts = [list(point.quantities.values())[-1] for point in points]
    exact = [outcome.noiseless[point.observable][0][1] for point in points]
    ax.plot(names, exact, "k_-", label="Exact ground state")
    ax.plot(names, [part.raw_value for part in parts], "x", color=FAINT, label="Raw")
    values, errors = [part.value for part in parts], [part.stderr for part in parts]
    ax.errorbar(names, values, errors, fmt="o", label="Measured")
    ax.set(title=plain(outcome.name), ylabel="Value")
    ax.tick_params("x", labelrotation=30)
    ax.legend(frameon=False)
    return ax


def verdicts(outcome: Outcome) -> pd.DataFrame:
    """A row for each point that was judged by a tolerance."""
    return pd.DataFrame(
        {"point": point_text(point.parameters), "verdict": point.summary["verdict"]}
        | dict(zip(("var[H] from", "to"), point.summary["variance_interval"], strict=True))
        | {"tolerance": point.summary["tolerance"]}
        | {"more seconds to settle": point.summary.get("seconds_to_settle") or np.nan}
        for point in _judged(outcome)
    )


def _judged(outcome: Outcome) -> list[Point]:
    return [p for p in outcome.results if "verdict" in p.summary and p.status != "done"]


def _abscissa(points: list[Point]) -> tuple[str, np.ndarray, list[str]]:
    symbol = next(iter(points[0].parameters))
    return symbol, *placed([point.parameters[symbol] for point in points])


def _chart(outcome: Outcome, operators: dict[str, Operator] | None = None) -> Chart:
    symbol, x, ticks = _abscissa(outcome.results)
    numbers: dict[tuple[str, str], list[int]] = {}
    for number in np.argsort(x, kind="stable"):
        point = outcome.results[number]
        rest = {name: value for name, value in point.parameters.items() if name != symbol}
        numbers.setdefault((point.observable, point_text(rest) if rest else ""), []).append(number)
    parts = [list(point.quantities.values())[-1] for point in outcome.results]
    table = np.array([(p.value, p.stderr, p.prepared_value, p.raw_value) for p in parts])
    curves = []
    for (name, case), rows in numbers.items():
        values, stderrs, prepared, raw = table[rows].T
        operator, exact = (operators or {}).get(name), outcome.noiseless.get(name, ())
        curves.append(Curve(name, x[rows], values, stderrs, prepared, raw, operator, case, exact))
    return Chart(curves, symbol, "var[H]" if outcome.kind == "verify" else "Value", ticks)
