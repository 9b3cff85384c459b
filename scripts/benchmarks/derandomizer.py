"""The speed of `method="dss"` beside its authors' package, and of simulating its circuits."""

import contextlib
import importlib.util
import io
from pathlib import Path
from typing import Any

import cirq
import cirq_google
import numpy as np

import dss_hw
from benchmarks.common import Molecule, quickest, read_hamiltonian, show, timed, warm_up
from dss_hw.observables._observable import as_operator
from dss_hw.simulation._noise import noise_of
from paper.strings import THIRTY_STRINGS

_THEIR_CIRCUITS = 3


def _our_seconds(h: dss_hw.Observable, depth: int, shots: int) -> float:
    options = {"device": f"ring:{h.num_qubits}", "method": "dss", "progress": False}
    return quickest(dss_hw.plan, h, depth=depth, shots=shots, **options)[1]


def _their_seconds_a_circuit(h: dss_hw.Observable, depth: int) -> float:
    from dss.config import DSSConfig
    from dss.derandomization import full_derandomization

    codes, weights = as_operator(h).strings.codes().astype(int), abs(h.coefficients).tolist()
    # Their count of measurements starts at zero.
    config = DSSConfig(
        h.num_qubits, depth, 0.9, _THEIR_CIRCUITS - 1, 100, codes, codes > 0, weights
    )
    with contextlib.redirect_stdout(io.StringIO()):
        return timed(full_derandomization, config)[1] / _THEIR_CIRCUITS


def _speed_row(name: str, h: dss_hw.Observable, depth: int, shots: int) -> dict[str, Any]:
    ours = _our_seconds(h, depth, shots) / shots
    row = {"strings": name, "depth": depth, "ms a circuit": 1000 * ours}
    if importlib.util.find_spec("dss"):
        theirs = _their_seconds_a_circuit(h, depth)
        row |= {"the authors' package": 1000 * theirs, "times faster": theirs / ours}
    return row


def _growth_rows(h: dss_hw.Observable) -> list[dict[str, Any]]:
    terms, rows = list(h.to_dict().items()), []
    for step, shots in ((10, 30), (1, 30), (1, 300)):
        part = dss_hw.Observable(dict(terms[::step]))
        rows.append({"strings": len(part), "shots": shots, "seconds": _our_seconds(part, 1, shots)})
    return rows


def _noise_row(molecule: Molecule) -> dict[str, Any]:
    plan = dss_hw.plan(molecule.h, device="willow_pink", shots=30, method="dss", progress=False)
    circuits = [setting.circuit for setting in plan.settings]
    properties = cirq_google.engine.load_device_noise_properties("willow_pink")
    model: cirq.NoiseModel = cirq_google.NoiseModelFromGoogleNoiseProperties(properties)
    noise = noise_of(plan.device)
    afresh = quickest(lambda: [circuit.with_noise(model) for circuit in circuits])[1]
    cached = quickest(lambda: [noise.channels(c[:-1], plan.qubits) for c in circuits])[1]
    each = 1000 * np.array([afresh, cached]) / len(circuits)
    return {"afresh, ms": each[0], "cached, ms": each[1], "times faster": afresh / cached}


def main(molecules: Path | None) -> None:
    warm_up()
    lih, nh3 = Molecule.read(molecules, "lih"), Molecule.read(molecules, "nh3")
    thirty = dss_hw.Observable(THIRTY_STRINGS)
    show("On a ring", [_speed_row("lih", lih.h, 1, 300), _speed_row("Figure 1", thirty, 3, 100)])
    if not importlib.util.find_spec("dss"):
        print("Put github.com/katherinevankirk/dss on PYTHONPATH to compare with it.")
    show("Growth, on parts of hcl", _growth_rows(read_hamiltonian(molecules, "hcl")))
    rows = []
    for method in ("dss", "optimized"):
        plan = dss_hw.plan(nh3.h, shots=1000, method=method, progress=False)
        data, simulating = timed(dss_hw.run, plan, nh3.ground, progress=False)
        seconds = {"simulating": simulating, "analyzing": timed(dss_hw.analyze, data)[1]}
        rows.append({"method": method, "settings": len(plan.settings)} | seconds)
    show("Seconds for 1000 shots of nh3", rows)
    show("Inserting willow_pink's noise into a circuit for lih", [_noise_row(lih)])
