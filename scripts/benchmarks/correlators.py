"""All two-qubit correlators of a shallow circuit along a sweep, beside Cirq's measurement."""

import concurrent.futures
import itertools
import multiprocessing
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np
import sympy

import dss_hw
from benchmarks.cirq_rival import cirq_groups, cirq_values
from benchmarks.common import show
from benchmarks.processor import Faults, Processor, chances_in

DEVICE, SIZE, RUNS = "willow_pink", 12, 3
SWEEP = cirq.Linspace("t", 0.1, 1, 10)
CASES = [("XYZ", 300), ("XYZ", 900), ("Z", 300)]
_ORDERS = 10
_TO_Z = {"X": cirq.Y**-0.5, "Y": cirq.X**0.5, "Z": cirq.X**0}


class Worst(NamedTuple):
    """The mean over the runs of each run's largest error."""

    mean: float
    stderr: float

    def __str__(self) -> str:
        return f"{self.mean:.1f} ± {self.stderr:.1f}"


def brickwork(qubits: Sequence[cirq.Qid]) -> cirq.Circuit:
    """Two layers of CZ between turns that grow with t. It is native, so both run it alike."""
    rng, t = np.random.default_rng(0), sympy.Symbol("t")

    def turns() -> cirq.Moment:
        return cirq.Moment(
            cirq.PhasedXZGate(x_exponent=x * t, z_exponent=0, axis_phase_exponent=axis).on(qubit)
            for qubit, (x, axis) in zip(
                qubits, rng.uniform(0.2, 0.7, (SIZE, 2)).tolist(), strict=True
            )
        )

    even, odd = (cirq.Moment(map(cirq.CZ, qubits[i::2], qubits[i + 1 :: 2])) for i in (0, 1))
    return cirq.Circuit(turns(), even, turns(), odd, turns())


def correlators(letters: str) -> list[str]:
    return [
        "".join({i: a, j: b}.get(k, "I") for k in range(SIZE))
        for i, j in itertools.combinations(range(SIZE), 2)
        for a, b in itertools.product(letters, repeat=2)
    ]


def prepared_values(
    circuit: cirq.Circuit,
    qubits: Sequence[cirq.Qid],
    labels: Sequence[str],
    chances_of: Callable[[cirq.Circuit], np.ndarray],
) -> np.ndarray:
    """Return the values on the noisy state, from exact chances over the sorted qubits."""
    rng, values = np.random.default_rng(0), np.full(len(labels), np.nan)
    bits = np.arange(2**SIZE)[:, None] >> np.arange(SIZE)[::-1] & 1
    bits = bits[:, [sorted(qubits).index(qubit) for qubit in qubits]]
    wanted = np.array([list(label) for label in labels])
    while np.isnan(values).any():
        first = wanted[np.isnan(values).argmax()]
        basis = np.where(first == "I", rng.choice(list("XYZ"), SIZE), first)
        last = cirq.Circuit(circuit[-1], (_TO_Z[b](q) for b, q in zip(basis, qubits, strict=True)))
        merged = cirq.merge_single_qubit_moments_to_phxz(last)
        chances = chances_of(circuit[:-1] + merged + cirq.Circuit(cirq.measure(*qubits)))
        is_read = ((wanted == "I") | (wanted == basis)).all(axis=1)
        values[is_read] = chances @ (1 - 2 * (bits @ (wanted[is_read] != "I").T % 2))
    return values


def compared(
    letters: str,
    seconds: int,
    processor_for: Callable[[int], Any],
    chances_of: Callable[[cirq.Circuit], np.ndarray],
) -> dict[str, Any]:
    labels, options = correlators(letters), {"device": DEVICE, "params": SWEEP, "progress": False}
    line = brickwork(cirq.LineQubit.range(SIZE))
    qubits = dss_hw.dry_run(line, labels, seconds=seconds, **options).plan.qubits
    circuit = brickwork(qubits)
    resolved = [cirq.resolve_parameters(circuit, point) for point in SWEEP]
    truth = np.array([prepared_values(own, qubits, labels, chances_of) for own in resolved])

    def worst(values: Sequence[np.ndarray]) -> Worst:
        each = 1000 * abs(np.array(values) - truth).max(axis=(1, 2))
        return Worst(each.mean(), each.std(ddof=1) / np.sqrt(RUNS))

    def typical(values: Sequence[np.ndarray]) -> float:
        return 1000 * np.sqrt(((np.array(values) - truth) ** 2).mean())

    mine = [processor_for(seed) for seed in range(RUNS)]
    ours = [
        dss_hw.estimate_many(
            circuit, labels, qubits=qubits, seconds=seconds, sampler=p.sampler, seed=n, **options
        )
        for n, p in enumerate(mine)
    ]
    strings = [cirq.DensePauliString(label).on(*qubits) for label in labels]

    def theirs(order: np.ndarray, share: float) -> tuple[Worst, float, float]:
        rivals, listed = [processor_for(seed) for seed in range(RUNS)], [strings[i] for i in order]
        values = [cirq_values(listed, circuit, qubits, p, seconds, share, SWEEP) for p in rivals]
        values = [own[:, np.argsort(order)] for own in values]
        return worst(values), typical(values), rivals[0].seconds

    # Its greedy grouping depends on the order of the strings: the natural one is a poor one.
    orders = [np.random.default_rng(n).permutation(len(strings)) for n in range(_ORDERS)]
    best = min(orders, key=lambda order: len(cirq_groups([strings[i] for i in order], qubits)))
    their_worst, their_typical, their_seconds = min(theirs(best, share) for share in (0.02, 0.06))
    listed_worst, _, listed_seconds = theirs(np.arange(len(strings)), 0.02)
    values = [result.values for result in ours]
    return {
        "strings": len(labels),
        "seconds": mine[0].seconds,
        "worst": worst(values),
        "rms": typical(values),
        "error / stderr": np.sqrt(np.mean([((r.values - truth) / r.stderr) ** 2 for r in ours])),
        "Cirq's worst": their_worst,
        "Cirq's rms": their_typical,
        "in seconds": their_seconds,
        "ratio of worst": worst(values).mean / their_worst.mean,
        "Cirq's worst, as listed": listed_worst,
        "its seconds": listed_seconds,
    }


def _row(letters: str, seconds: int) -> dict[str, Any]:
    faults = Faults.like(DEVICE)

    def chances_of(circuit: cirq.Circuit) -> np.ndarray:
        ((_, chances),) = chances_in(circuit, faults)
        return chances

    return compared(letters, seconds, lambda seed: Processor(faults, seed), chances_of)


def main() -> None:
    with concurrent.futures.ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        rows = list(pool.map(_row, *zip(*CASES, strict=True)))
    show(f"Errors in thousandths over {len(SWEEP)} points, the mean of {RUNS} runs", rows)
