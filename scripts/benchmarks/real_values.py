"""`extrapolate` on values that others measured on IBM's chips, against the exact ones.

The folder holds two tables, with a row for each Pauli string of each circuit and its `exact` value.

zne_kyiv.csv is from Kim et al., Nature 618, 500. `set` names their figure (fig2, fig3a, fig3b,
fig3c or fig4a) and `point` the circuit. g1 to g3 are the scale factors, v1 to v3 the values, e1 to
e3 their standard errors, and `authors` is their own extrapolation.

zne_brisbane.csv is from Liao et al., arXiv:2309.17368. `steps` and `j_index` name the circuit, and
`qubit` the Z that is read. g1_t0 is the value at scale factor 1 in twirl 0, and so on up to g3_t4.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import dss_hw
from benchmarks.common import show

# Kyiv's qubits err together. At each scale factor, the standard error of their average is taken to
# be so many times that of independent ones.
_CORRELATION = np.array([[2], [1.2], [1.1]])


class Point(NamedTuple):
    """One circuit's published values and standard errors, as (scale factors, observables)."""

    scale_factors: np.ndarray
    values: np.ndarray
    stderr: np.ndarray
    exact: np.ndarray
    authors: np.ndarray

    def averaged(self) -> "Point":
        independent = np.linalg.norm(self.stderr, axis=1, keepdims=True) / len(self.exact)
        values, exact, authors = (
            x.mean(axis=-1, keepdims=True) for x in (self.values, self.exact, self.authors)
        )
        return Point(self.scale_factors, values, _CORRELATION * independent, exact, authors)


def kyiv_points(table: pd.DataFrame) -> list[Point]:
    points = []
    for _, rows in table.groupby(["set", "point"]):
        scales, values, stderr = (rows.filter(regex=f"^{x}[123]$").to_numpy().T for x in "gve")
        exact, authors = rows["exact"].to_numpy(), rows["authors"].to_numpy()
        points.append(Point(scales[:, 0], values, stderr, exact, authors))
    return points


def brisbane_points(table: pd.DataFrame) -> list[Point]:
    """Five twirls give a poor variance, so it is pooled over the circuits of one depth."""
    for scale in (1, 3):
        twirls = table.filter(regex=f"^g{scale}_t")
        pooled = twirls.sem(axis=1).pow(2).groupby([table["steps"], table["qubit"]])
        columns = {f"v{scale}": twirls.mean(axis=1), f"e{scale}": pooled.transform("mean") ** 0.5}
        table = table.assign(**columns)
    points = []
    for _, rows in table.groupby(["steps", "j_index"]):
        values, stderr = rows[["v1", "v3"]].to_numpy().T, rows[["e1", "e3"]].to_numpy().T
        line = (3 * values[0] - values[1]) / 2
        points.append(Point(np.array([1, 3]), values, stderr, rows["exact"].to_numpy(), line))
    return points


def row(name: str, points: list[Point]) -> dict[str, Any]:
    def rms(parts: Iterable[np.ndarray]) -> float:
        return float(np.sqrt(np.mean(np.concatenate(list(parts)) ** 2)))

    fits = [dss_hw.extrapolate(p.scale_factors, p.values, p.stderr) for p in points]
    errors = [fit.values - p.exact for fit, p in zip(fits, points, strict=True)]
    stderr = [fit.stderr for fit in fits]
    is_covered = abs(np.concatenate(errors)) <= 2 * np.concatenate(stderr)
    return {
        "values": name,
        "count": len(is_covered),
        "without ZNE": rms(p.values[0] - p.exact for p in points),
        "the authors' fit": rms(p.authors - p.exact for p in points),
        "our error": rms(errors),
        "stderr over error": rms(stderr) / rms(errors),
        "within 2 stderr": f"{is_covered.mean():.0%}",
    }


def main(chips: Path | None) -> None:
    names = "zne_kyiv.csv", "zne_brisbane.csv"
    if chips is None or not all((chips / name).exists() for name in names):
        raise SystemExit(f"Give --chips, a folder of published values. {__doc__}")
    kyiv, brisbane = (pd.read_csv(chips / name) for name in names)
    is_one_qubit = kyiv["set"].isin(["fig2", "fig3a"])
    qubits = kyiv_points(kyiv[is_one_qubit])
    cases = {
        "Kyiv, averages over the qubits": [point.averaged() for point in qubits],
        "Kyiv, single qubits": qubits,
        "Brisbane, single qubits": brisbane_points(brisbane),
        "Kyiv, longer strings": kyiv_points(kyiv[~is_one_qubit]),
    }
    show("Root-mean-square errors against the exact values", [row(*x) for x in cases.items()])
