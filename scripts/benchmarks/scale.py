"""The largest plans, and how time and memory grow when a job is ten times its usual size."""

import functools
import tempfile
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import dss_hw
from benchmarks.common import HARTREE_FOCK, read_hamiltonian, show, timed, warm_up, with_peak_memory

CircuitRequest = Callable[[], object]
_SQUARED = "h2o", "nh3"
_DRY_RUN_TARGETS = {"hcl": "mean", "lih": "variance", "h2o": "variance", "nh3": "variance"}
_STATES = HARTREE_FOCK | {"hcl": "11111111101111111110"}


def _plan_row(name: str, h: dss_hw.Observable, budget: dict[str, Any]) -> dict[str, Any]:
    plan, seconds = timed(dss_hw.plan, h, progress=False, **budget)
    size = {"qubits": h.num_qubits, "strings": len(h), "shots": plan.shots}
    return {"observable": name} | size | {"settings": len(plan.settings), "seconds": seconds}


def _dry_run_row(name: str, h: dss_hw.Observable) -> dict[str, Any]:
    state, target = _STATES[name], _DRY_RUN_TARGETS[name]
    options = {"device": "willow_pink", "seconds": 3600, "target": target, "progress": False}
    cost, seconds = timed(dss_hw.dry_run, state, h, **options)
    settings = len(cost.plan.settings)
    return {"molecule": name, "target": target, "settings": settings, "seconds": seconds}


def _random_terms(count: int, qubits: int = 20) -> dict[str, float]:
    """Return terms on four qubits each, with sizes that spread over three decades."""
    rng, terms = np.random.default_rng(0), {}
    while len(terms) < count:
        letters = np.full(qubits, "I")
        letters[rng.choice(qubits, 4, replace=False)] = rng.choice(list("XYZ"), 4)
        terms["".join(letters)] = 10 ** rng.uniform(-3, 0)
    return terms


def _reading(folder: Path, terms: int) -> CircuitRequest:
    lines = (f"{label} {value}\n" for label, value in _random_terms(terms).items())
    (path := folder / f"{terms}.txt").write_text("".join(lines))
    return functools.partial(dss_hw.read_observable, path)


def _planning(terms: int, qubits: int = 20) -> CircuitRequest:
    h = dss_hw.Observable(_random_terms(terms, qubits))
    return functools.partial(dss_hw.plan, h, shots=1000, progress=False)


def _measuring(shots: int) -> CircuitRequest:
    plan = dss_hw.plan(dss_hw.hubbard_chain(6), shots=shots, progress=False)
    state = dss_hw.hubbard_state(6, 0).circuit
    return lambda: dss_hw.analyze(dss_hw.run(plan, state, progress=False))


def _growth_row(name: str, job_of: Callable[[int], CircuitRequest], usual: int) -> dict[str, Any]:
    seconds, peaks = [], []
    for job in (job_of(usual), job_of(10 * usual)):
        # Tracing slows a job down, so it is timed in a run of its own.
        tracemalloc.start()
        job()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        # One pause of the garbage collector can outlast a short job.
        seconds.append(min(timed(job)[1] for _ in range(3)))
    ratios = {"time ratio": seconds[1] / seconds[0], "memory ratio": peaks[1] / peaks[0]}
    return {"job": name, "usual size": usual, "seconds": seconds[0]} | ratios


def main(molecules: Path | None) -> None:
    square, squaring = timed(dss_hw.hubbard_chain(100).squared)
    print(f"Squaring the 100-site Hubbard chain took {squaring:.2g} s.")
    cases = [
        ("hcl", read_hamiltonian(molecules, "hcl"), {"shots": 1000}),
        ("100-site H²", square, {"hits": 25}),
        ("100-site H²", square, {"shots": 100_000}),
    ]
    variance = {"shots": 10**6, "target": "variance"}
    cases += [(f"var[H] of {n}", read_hamiltonian(molecules, n), variance) for n in _SQUARED]
    show("Plans at depth 1", [with_peak_memory(_plan_row, *case) for case in cases])
    rows = [
        with_peak_memory(_dry_run_row, n, read_hamiltonian(molecules, n)) for n in _DRY_RUN_TARGETS
    ]
    show("Dry runs for 3600 s of willow_pink", rows)
    warm_up()
    with tempfile.TemporaryDirectory() as folder:
        jobs = [
            ("reading, by terms", functools.partial(_reading, Path(folder)), 3000),
            ("planning, by terms", _planning, 3000),
            ("planning, by qubits", functools.partial(_planning, 600), 20),
            ("simulating and analyzing, by shots", _measuring, 10**6),
        ]
        show("Ten times the usual size", [_growth_row(*job) for job in jobs])
