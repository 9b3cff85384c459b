"""The error of a noisy circuit's value for a given device time, beside Mitiq's."""

import concurrent.futures
import json
import multiprocessing
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import cirq
import numpy as np

import dss_hw
from benchmarks.cirq_rival import cirq_estimate
from benchmarks.common import preparation_for, show
from benchmarks.processor import Faults, Processor
from dss_hw.devices._durations import Durations

PROTOCOLS = Path(__file__).parents[2] / "protocols"
# Google's processors refuse longer circuits.
LONGEST_NANOS = 40_000


class Case(NamedTuple):
    """Attributes:
    scales: The sets of scale factors that Mitiq tries.
    steps: Of the Ising ladder. Each has six layers of CZ.
    """

    seconds: int
    runs: int = 4
    scales: Sequence[Sequence[float]] = ((1, 3, 5),)
    steps: int = 0


CASES = {
    "H2": Case(300),
    "Ising": Case(300, steps=5),
    "Hubbard, blocks": Case(600),
    "Hubbard, alternating": Case(600),
    "Ising, 108 layers": Case(600, 2, ((1, 3, 5), (1, 2, 3), (1, 1.5, 2)), steps=18),
    "Ising, 216 layers": Case(600, 2, ((1, 1.8, 2.6), (1, 1.5, 2), (1, 1.2, 1.6)), steps=36),
}


def _case(name: str) -> tuple[dss_hw.Observable, cirq.Circuit]:
    if name == "H2":
        ansatz = dss_hw.read_circuit(PROTOCOLS / "h2_ansatz.json")
        h = dss_hw.read_observable(PROTOCOLS / "h2.txt")
        return h, cirq.resolve_parameters(ansatz, {"theta": -0.22})
    if steps := CASES[name].steps:
        # Trotter steps on two legs of four spins, and their mean magnetization.
        qubits = cirq.LineQubit.range(8)
        legs = [(leg + i, leg + i + 1) for i in (0, 2, 1) for leg in (0, 4)]
        bonds = [
            cirq.ZZ(qubits[a], qubits[b]) ** 0.2
            for a, b in [*legs, *((i, i + 4) for i in range(4))]
        ]
        h = dss_hw.Observable(sum(map(cirq.Z, qubits)) / 8)
        return h, cirq.Circuit([cirq.rx(0.4).on_each(qubits), bonds] * steps)
    order = name.partition(", ")[2]
    return dss_hw.hubbard_chain(4, order=order), dss_hw.hubbard_state(4, 2, order=order).circuit


def _ask(mitiq: Path, **request: Any) -> Any:
    command = [mitiq, "-P", Path(__file__).with_name("mitiq_rival.py")]
    text = json.dumps(request)
    return json.loads(
        subprocess.run(command, input=text, capture_output=True, text=True, check=True).stdout
    )


def _mitiq_values(
    h: dss_hw.Observable, preparation: Any, case: Case, scales: Sequence[float], mitiq: Path
) -> dict[str, list[float]]:
    """Run each of its foldings over Cirq's measurement, and apply each of its fits."""
    values, faults = {}, Faults.like("willow_pink")
    folded = _ask(mitiq, circuit=cirq.to_json(preparation.circuit), scales=scales)
    for folding, texts in folded.items():
        circuits = [cirq.read_json(json_text=text) for text in texts]
        if max(map(Durations().of, circuits)) > LONGEST_NANOS:
            continue
        runs = [
            [
                cirq_estimate(h, circuit, preparation.qubits, own, case.seconds / len(scales))
                for circuit in circuits
            ]
            for own in (Processor(faults, seed) for seed in range(case.runs))
        ]
        answers = _ask(mitiq, runs=runs, constant=h.constant, scales=scales)
        for fit in answers[0]:
            values[f"{fit}, {folding}, {scales}"] = [answer[fit] for answer in answers]
    return values


def best_and_held_out(errors: Mapping[str, np.ndarray]) -> tuple[str, np.ndarray]:
    """Return the variant with the least error, and errors that do not profit from that choice.

    The best of many variants over few runs is partly luck. So each run is also scored by the
    variant that did best in the other runs.
    """
    table = np.array(list(errors.values()))
    totals = (table**2).sum(axis=1)
    chosen = (totals[:, None] - table**2).argmin(axis=0)
    return list(errors)[totals.argmin()], table[chosen, range(len(chosen))]


def _rms(errors: np.ndarray) -> str:
    """Give the root mean square, and its uncertainty if the errors are normal about zero."""
    rms = np.sqrt(np.mean(errors**2))
    return f"{rms:.2g} ± {rms / np.sqrt(2 * len(errors)):.2g}"


def _row(name: str, mitiq: Path | None) -> dict[str, Any]:
    (h, circuit), faults, case = _case(name), Faults.like("willow_pink"), CASES[name]
    state, qubits = circuit.final_state_vector(dtype=np.complex128), sorted(circuit.all_qubits())
    terms = [
        cirq.DensePauliString(label, coefficient=c).on(*qubits) for label, c in h.to_dict().items()
    ]
    truth = np.vdot(state, sum(terms).matrix(qubits) @ state).real
    options = {
        "device": "willow_pink",
        "seconds": case.seconds,
        "extrapolate": True,
        "progress": False,
    }
    ours = [
        dss_hw.estimate(circuit, h, sampler=Processor(faults, seed).sampler, seed=seed, **options)
        for seed in range(case.runs)
    ]
    row = {
        "circuit": name,
        "seconds": case.seconds,
        "runs": case.runs,
        "as prepared": _rms(np.array([e.prepared_value for e in ours]) - truth),
        "error": _rms(np.array([e.value for e in ours]) - truth),
        "stderr": np.mean([e.stderr for e in ours]),
        "bound": np.mean([e.bound() for e in ours]),
    }
    if mitiq:
        preparation, values = preparation_for(ours[0].dataset.plan, circuit), {}
        for scales in case.scales:
            values |= _mitiq_values(h, preparation, case, scales, mitiq)
        errors = {variant: np.array(runs) - truth for variant, runs in values.items()}
        best, held_out = best_and_held_out(errors)
        row |= {
            "Mitiq, held out": _rms(held_out),
            "Mitiq's best": _rms(errors[best]),
            "by": best,
            "of variants": len(errors),
        }
    return row


def main(mitiq: Path | None, rows: Sequence[str] | None) -> None:
    names = rows or list(CASES)
    with concurrent.futures.ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        table = list(pool.map(_row, names, [mitiq] * len(names)))
    show("Root-mean-square error against the noiseless circuit", table)
