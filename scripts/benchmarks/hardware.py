"""Total errors on noisy virtual processors: against Cirq's measurement, and by placement."""

import concurrent.futures
import multiprocessing
from pathlib import Path
from typing import Any

import cirq
import cirq_google
import numpy as np

import dss_hw
from benchmarks.cirq_rival import CirqEstimator
from benchmarks.common import HARTREE_FOCK, bench_for, read_hamiltonian, show
from dss_hw.analysis._noise_budget import prepared_moments
from dss_hw.backends._noise import noise_of
from dss_hw.observables._observable import as_operator

DEVICES, SHOTS, RUNS = ("willow_pink", "weber"), 20_000, 100


def _case(name: str, molecules: Path | None) -> tuple[dss_hw.Observable, Any, float]:
    """Return an observable, a state, and its value on that state without noise."""
    if name == "hubbard:4":
        slater = dss_hw.hubbard_state(4, 0)
        return dss_hw.hubbard_chain(4), slater.circuit, slater.energy
    h, bits = read_hamiltonian(molecules, name), HARTREE_FOCK[name]
    signs = [
        0
        if label.strip("IZ")
        else (-1) ** sum(p + b == "Z1" for p, b in zip(label, bits, strict=True))
        for label in h.labels
    ]
    return h, bits, h.constant + h.coefficients @ signs


def _plan(h: dss_hw.Observable, state: Any, device: str, shots: int, **more: Any) -> dss_hw.Plan:
    options = {"depth": "auto", "reference": state, "progress": False}
    return dss_hw.plan(h, device=device, shots=shots, **options | more)


def _estimates(plan: dss_hw.Plan, state: Any, runs: int) -> list[dss_hw.Estimate]:
    return [dss_hw.analyze(dss_hw.run(plan, state, seed=n, progress=False)) for n in range(runs)]


def _error(values: list[float], truth: float) -> float:
    return 1000 * float(np.sqrt(np.mean((np.array(values) - truth) ** 2)))


def _against_cirq(name: str, device: str, molecules: Path | None) -> list[dict[str, Any]]:
    h, state, ideal = _case(name, molecules)
    plan = _plan(h, state, device, SHOTS)
    estimates, bench = _estimates(plan, state, RUNS), bench_for(plan, state)
    rival, calibration = CirqEstimator(h, bench), estimates[0].dataset.calibration_shots
    ours = [estimate.value for estimate in estimates]
    theirs = [rival.estimate(SHOTS, calibration) for _ in range(RUNS)]
    truths = {"ideal": ideal}
    if isinstance(state, cirq.Circuit):
        truths["as prepared"] = prepared_moments(bench, as_operator(h), noise_of(plan.device))[0]
    stderr = 1000 * np.mean([estimate.stderr for estimate in estimates])
    return [
        {"device": device, "observable": name, "state": which, "depth": plan.depth}
        | {"our stderr": stderr, "our error": _error(ours, truth), "Cirq's": _error(theirs, truth)}
        | {"ratio": _error(ours, truth) / _error(theirs, truth)}
        for which, truth in truths.items()
    ]


def _placements(name: str, device: str, molecules: Path | None) -> list[dict[str, Any]]:
    h, state, ideal = _case(name, molecules)
    line = cirq_google.line_on_device(
        cirq_google.engine.create_device_from_processor_id(device), h.num_qubits
    )
    row: dict[str, Any] = {"device": device, "observable": name}
    for whose, qubits in (("ours", None), ("line", list(line))):
        estimates = _estimates(_plan(h, state, device, SHOTS, qubits=qubits), state, 4)
        row[f"stderr, {whose}"] = 1000 * np.mean([estimate.stderr for estimate in estimates])
        row[f"raw bias, {whose}"] = 1000 * np.mean([e.raw_value - ideal for e in estimates])
    return [row]


def _mitigation(name: str, device: str, molecules: Path | None) -> list[dict[str, Any]]:
    h, state, ideal = _case(name, molecules)
    (estimate,) = _estimates(_plan(h, state, device, 200_000, depth=1), state, 1)
    raw, left = 1000 * (estimate.raw_value - ideal), 1000 * (estimate.value - ideal)
    return [{"device": device, "raw": raw, "mitigated": left, "stderr": 1000 * estimate.stderr}]


def main(molecules: Path | None) -> None:
    names = ("h2_8", "lih", "hubbard:4")
    tables = [
        ("Error of lih's Hartree-Fock energy at 200,000 shots", _mitigation, ["lih"]),
        (f"Root-mean-square error over {RUNS} runs of {SHOTS:,} shots", _against_cirq, names),
        ("Our placement against cirq_google.line_on_device", _placements, names),
    ]
    with concurrent.futures.ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for title, rows_of, cases in tables:
            jobs = [pool.submit(rows_of, n, device, molecules) for device in DEVICES for n in cases]
            show(f"{title}, in thousandths", [row for job in jobs for row in job.result()])
