"""The error of a noisy circuit's value for a given device time, beside Mitiq's."""

import concurrent.futures
import json
import multiprocessing
import subprocess
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import cirq
import numpy as np

import dss_hw
from benchmarks.cirq_rival import cirq_estimate
from benchmarks.common import preparation_for, show
from benchmarks.processor import Faults, Processor
from dss_hw.devices._durations import Durations

# Google's processors refuse longer circuits.
LONGEST_NANOS = 40_000


Problem = tuple[dss_hw.Observable, cirq.Circuit]


def xxz_quench(size: int, steps: int) -> Problem:
    """Trotter steps of a disordered XXZ chain from the Néel state, and what is left of that."""
    qubits, fields = cirq.LineQubit.range(size), np.random.default_rng(0).uniform(-2.5, 2.5, size)
    bonds = [qubits[i : i + 2] for first in (0, 1) for i in range(first, size - 1, 2)]
    step = [
        cirq.FSimGate(0.3, 0.2).on_each(bonds),
        [cirq.rz(h)(q) for h, q in zip(fields, qubits, strict=True)],
    ]
    imbalance = sum((-1) ** q.x * cirq.Z(q) for q in qubits) / size
    return dss_hw.Observable(imbalance), cirq.Circuit(cirq.X.on_each(qubits[1::2]), [step] * steps)


def qaoa(size: int = 6) -> Problem:
    """Two rounds for the largest cut of a path, and the number of edges that are cut."""
    qubits = cirq.LineQubit.range(size)
    edges = [qubits[i : i + 2] for first in (0, 1) for i in range(first, size - 1, 2)]
    circuit = cirq.Circuit(cirq.H.on_each(qubits))
    for cost, mixer in ((0.2, -0.39), (0.39, -0.2)):
        circuit += (cirq.ZZ**cost).on_each(edges), (cirq.X**mixer).on_each(qubits)
    return dss_hw.Observable(sum(0.5 - cirq.Z(a) * cirq.Z(b) / 2 for a, b in edges)), circuit


def hubbard_dimer() -> Problem:
    return dss_hw.hubbard_chain(2), dss_hw.hubbard_state(2, 1).circuit


class Case(NamedTuple):
    """A row of the table.

    Attributes:
        scales: The sets of scale factors that Mitiq tries.
    """

    problem: Callable[[], Problem]
    seconds: int = 120
    runs: int = 10
    scales: Sequence[Sequence[float]] = ((1, 3, 5),)


CASES = {
    "Hubbard dimer": Case(hubbard_dimer),
    "QAOA": Case(qaoa),
    "XXZ, 24 layers": Case(lambda: xxz_quench(6, 4)),
    "XXZ, 108 layers": Case(lambda: xxz_quench(4, 18), scales=((1, 3, 5), (1, 2, 3), (1, 1.5, 2))),
    "XXZ, 216 layers": Case(
        lambda: xxz_quench(4, 36), scales=((1, 1.8, 2.6), (1, 1.5, 2), (1, 1.2, 1.6))
    ),
}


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
                cirq_estimate(h, circuit, preparation.qubits, processor, case.seconds / len(scales))
                for circuit in circuits
            ]
            for processor in (Processor(faults, seed) for seed in range(case.runs))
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
    case, faults = CASES[name], Faults.like("willow_pink")
    h, circuit = case.problem()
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
        "layers": ours[0].to_dict()["preparation"]["layers"],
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
