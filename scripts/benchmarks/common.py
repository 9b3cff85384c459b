"""What the benchmarks and the paper's figures share: inputs, exact errors, timing and tables."""

import concurrent.futures
import math
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

import dss_hw
from dss_hw.devices._preparation import Preparation
from dss_hw.devices._state_compiler import StateCompiler
from dss_hw.observables._observable import as_operator
from dss_hw.observables._spectrum import string_expectations, walsh_transform
from dss_hw.observables._strings import unpack_bits
from dss_hw.planning._plan import plan_data_of
from dss_hw.simulation._channels import channel_of
from dss_hw.simulation._qsim import evolve_vector

_T = TypeVar("_T")

HARTREE_FOCK = {
    "h2_4": "1010",
    "h2_8": "10001000",
    "lih": "110000110000",
    "beh2": "11100001110000",
    "h2o": "11111001111100",
    "nh3": "1111100011111000",
}
MOLECULES_HELP = (
    "A folder with h2_4.txt, h2_8.txt, lih.txt, beh2.txt, h2o.txt, nh3.txt and hcl.txt: the "
    "Jordan-Wigner Hamiltonians of github.com/charleshadfield/variances, under these names."
)


@dataclass(frozen=True)
class Molecule:
    name: str
    h: dss_hw.Observable
    bits: str
    ground: np.ndarray

    @classmethod
    def read(cls, folder: Path, name: str) -> "Molecule":
        h, bits = read_hamiltonian(folder, name), HARTREE_FOCK[name]
        return cls(name, h, bits, dss_hw.lowest_energies(h, bits.count("1")).state)

    def error_of(self, plan: dss_hw.Plan) -> float:
        """Return the root-mean-square error on the ground state, bias included, in mHa."""
        return 1000 * math.hypot(*exact_error(plan, self.ground))


def read_hamiltonian(folder: Path | None, name: str) -> dss_hw.Observable:
    if folder is None or not (folder / f"{name}.txt").exists():
        raise SystemExit(f"This needs {name}.txt in the molecules' folder. {MOLECULES_HELP}")
    return dss_hw.read_observable(folder / f"{name}.txt")


def chosen(choices: dict[str, _T], names: list[str] | None) -> dict[str, _T]:
    """Return the choices that a flag names, or all of them without the flag."""
    if unknown := [name for name in names or () if name not in choices]:
        raise SystemExit(f"There is no {unknown[0]!r}. Choose from {', '.join(choices)}.")
    return {name: choices[name] for name in names or choices}


def exact_error(plan: dss_hw.Plan, state: np.ndarray) -> tuple[float, float]:
    """Return the standard deviation and the bias of a plan's estimate on a noiseless state.

    For a plan with `target="variance"` they are those of var[H], to first order.
    """
    plan_data = plan_data_of(plan)
    estimators = plan_data.estimators(plan_data.sums, plan_data.shots)
    readings, strings, weights = (
        estimators[0].readings,
        estimators[0].strings,
        estimators[0].weights,
    )
    means = string_expectations(strings, state)
    wanted = [np.bincount(e.place, e.observable.coefficients, len(strings)) for e in estimators]
    coefficients = wanted[0]
    if plan.target == "variance":
        offset = coefficients @ means - plan_data.shift
        weights = estimators[1].weights - 2 * offset * weights
        coefficients = wanted[1] - 2 * offset * coefficients
    size, variance = len(plan.qubits), 0.0
    masks = unpack_bits(readings.mask, size) @ (1 << np.arange(size)[::-1])
    for k, setting in enumerate(plan.settings):
        gates = map(channel_of, setting.circuit[:-1].all_operations())
        chances = abs(evolve_vector(state, plan.qubits, gates)).astype(float) ** 2
        own = slice(*readings.starts[k : k + 2])
        totals = walsh_transform(np.bincount(masks[own], (weights * readings.sign)[own], 2**size))
        variance += np.cov(totals, aweights=chances, ddof=0) / setting.shots
    return float(np.sqrt(variance)), float((readings.per_string(weights) - coefficients) @ means)


def preparation_for(plan: dss_hw.Plan, state: Any) -> Preparation:
    return StateCompiler(state, as_operator(plan.observables[0])).compiled(
        plan.device, plan.qubits
    )[0]


def timed(function: Callable[..., _T], *arguments: Any, **options: Any) -> tuple[_T, float]:
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def quickest(function: Callable[..., _T], *arguments: Any, **options: Any) -> tuple[_T, float]:
    """Time a short call by the best of three."""
    return min((timed(function, *arguments, **options) for _ in range(3)), key=lambda run: run[1])


def with_peak_memory(function: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    """Make a table's row in a new process, and add that process's peak memory."""
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_row_and_memory, function, *arguments).result()


def _row_and_memory(function: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    warm_up()
    return function(*arguments) | {"peak GB": gigabytes(resource.getrusage(resource.RUSAGE_SELF))}


def gigabytes(usage: resource.struct_rusage) -> float:
    """Return a process's peak memory, which macOS counts in bytes and Linux in kibibytes."""
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def warm_up() -> None:
    """Load the compiled kernels, so that no timing includes them."""
    for budget in ({"shots": 200}, {"hits": 2}):
        dss_hw.estimate("0110", dss_hw.hubbard_chain(2), depth=2, progress=False, **budget)


def show(title: str, rows: pd.DataFrame | list[dict[str, Any]]) -> None:
    """Print a Markdown table."""

    def cell(value: Any) -> str:
        if isinstance(value, float):
            return (
                "" if np.isnan(value) else f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
            )
        return f"{value:,}" if isinstance(value, int) else str(value)

    table = pd.DataFrame(rows)
    lines = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    print(
        f"\n{title}\n",
        *(f"| {' | '.join(map(cell, line))} |" for line in lines),
        sep="\n",
        flush=True,
    )
