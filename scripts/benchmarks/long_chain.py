"""A 20-site Hubbard chain (40 qubits), verified end to end through matrix-product states."""

from typing import Any

import cirq

import dss_hw
from benchmarks.common import show, timed, warm_up
from dss_hw.models._dmrg import matrix_product_operator, mean
from dss_hw.observables._observable import as_operator

SITES, SHOTS, TOLERANCE = 20, 2_000_000, 1.0


def _row(name: str, plan: dss_hw.Plan, circuit: cirq.Circuit, sampler: Any) -> dict[str, Any]:
    data, seconds = timed(dss_hw.run, plan, circuit, sampler=sampler, seed=0, progress=False)
    result = dss_hw.analyze_variance(data, tolerance=TOLERANCE)
    return {
        "state": name,
        "energy": f"{result.energy.value:.3f} ± {result.energy.stderr:.3f}",
        "var[H]": f"{result.variance.value:.2f} ± {result.variance.stderr:.2f}",
        "bound": result.variance.bound(),
        "verdict": result.verdict,
        "truncation error": sampler.truncation_error,
        "seconds": seconds,
    }


def main() -> None:
    warm_up()
    h, sector = dss_hw.hubbard_chain(SITES), dss_hw.hubbard_sector(SITES)
    spectrum, seconds = timed(dss_hw.lowest_energies, h, sector, max_bond=32)
    print(
        f"DMRG estimates {spectrum.ground:.4f} and {spectrum.first_excited:.4f} ({seconds:.0f} s)"
    )
    operator = matrix_product_operator(as_operator(h))
    square = operator.apply(operator)
    variance = mean(square, spectrum.state) - mean(operator, spectrum.state) ** 2
    print(f"By contraction, its ground state has var[H] = {variance:.3f}")
    plan, seconds = timed(dss_hw.plan, h, shots=SHOTS, target="variance", progress=False)
    print(f"Planned {len(plan.settings)} settings ({seconds:.0f} s)", flush=True)
    slater = dss_hw.hubbard_state(SITES, 0).circuit
    rows = [
        _row("DMRG", plan, cirq.Circuit(), dss_hw.MPSSampler(64, start=spectrum.state)),
        _row("Slater determinant", plan, slater, dss_hw.MPSSampler(64)),
    ]
    show(f"{SHOTS:,} shots, depth 1, no reference; tolerance {TOLERANCE:g}", rows)
