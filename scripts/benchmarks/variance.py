"""Verification on the Hubbard chain: errors, wrong verdicts, and ten million shots."""

import collections
from typing import Any

import numpy as np

import dss_hw
from benchmarks.common import exact_error, show, timed, warm_up, with_peak_memory
from dss_hw.models._energies import lowest_states, sector_basis
from dss_hw.observables._observable import as_operator
from dss_hw.observables._spectrum import sparse_matrix
from dss_hw.observables._symmetries import as_symmetries

_RUNS = 100


def _eigenstate(sites: int, level: int = 0) -> np.ndarray:
    basis = sector_basis(as_symmetries(dss_hw.hubbard_sector(sites), 2 * sites), 2 * sites)
    h = as_operator(dss_hw.hubbard_chain(sites))
    matrix, state = sparse_matrix(h, basis), np.zeros(4**sites, complex)
    state[basis] = lowest_states(matrix, 2)[1][:, level]
    return state


def _plan(sites: int, reference: Any) -> dss_hw.Plan:
    options = {"depth": 2, "shots": 100_000, "target": "variance", "progress": False}
    return dss_hw.plan(dss_hw.hubbard_chain(sites), reference=reference, **options)


def _error_row(sites: int, has_reference: bool) -> dict[str, Any]:
    ground = _eigenstate(sites)
    plan, seconds = timed(_plan, sites, ground if has_reference else None)
    row = {"sites": sites, "reference": "the state" if has_reference else "none"}
    error = f"{exact_error(plan, ground)[0]:.4f}"
    return row | {"error": error, "settings": len(plan.settings), "seconds": seconds}


def _verdict_row(name: str, state: Any, variance: float, tolerance: float) -> dict[str, Any]:
    """Judge as users would, and with the tolerance where a wrong verdict is likeliest."""
    plan, tally = _plan(4, state), collections.Counter[str]()
    excited = dss_hw.lowest_energies(plan.observables[0], dss_hw.hubbard_sector(4)).first_excited
    for seed in range(_RUNS):
        data = dss_hw.run(plan, state, seed=seed, shots=10**6, progress=False)
        result = dss_hw.analyze_variance(data, tolerance=tolerance, first_excited=excited)
        low, high = result.variance_interval
        tally.update({result.verdict: 1, "called the ground state": result.is_ground_state})
        tally["wrong for some tolerance"] += not low <= variance <= high
    names = ("verified", "refuted", "inconclusive", "called the ground state")
    counts = {key: int(tally[key]) for key in (*names, "wrong for some tolerance")}
    return {"state": name, "var[H]": variance} | counts


def _many_shots_row() -> dict[str, Any]:
    h, ground = dss_hw.hubbard_chain(6), _eigenstate(6)
    result, seconds = timed(dss_hw.verify, ground, h, depth=2, shots=10**7, seed=0, progress=False)
    variance = {"var[H]": result.variance.value, "stderr": result.variance.stderr}
    return variance | {"bound": result.variance.bound(), "seconds": seconds}


def main() -> None:
    warm_up()
    rows = [_error_row(sites, known) for sites in (4, 6) for known in (False, True)]
    show("Exact error of var[H] on the ground state; 100,000 shots, depth 2, on a line", rows)
    show("Ten million shots on 6 sites, with planning", [with_peak_memory(_many_shots_row)])
    slater = dss_hw.hubbard_state(4, 0)
    states = [
        ("ground", _eigenstate(4), 0.0),
        ("first excited", _eigenstate(4, 1), 0.0),
        ("Slater determinant", slater.circuit, slater.variance),
    ]
    title = f"{_RUNS} runs of a million shots on 4 sites; tolerance 0.2, confidence 95%"
    show(title, [_verdict_row(*state, tolerance=0.2) for state in states])
