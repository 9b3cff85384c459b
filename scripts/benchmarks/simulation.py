"""What it takes to simulate 300 s of willow_pink, and what Pauli channels get wrong."""

import time
from typing import Any
from unittest import mock

import cirq
import sympy

import dss_hw
from benchmarks.common import show
from dss_hw.backends import _simulator

Problem = tuple[cirq.Circuit, list[str]]

SECONDS = 300
ON_WILLOW: dict[str, Any] = {"device": "willow_pink", "seed": 1, "progress": False}


def sliding(letters: str, size: int) -> list[str]:
    return [("I" * i + letters).ljust(size, "I") for i in range(size - len(letters) + 1)]


def quench(size: int, rows: int = 1, angle: Any = 0.4) -> Problem:
    """Three Trotter steps of the Ising model, on a line or a ladder."""
    qubits, length = cirq.LineQubit.range(size), size // rows
    starts = [i for i in range(size) if (i + 1) % length]
    bonds = [(i, i + 1) for i in sorted(starts, key=lambda i: i % length % 2)]
    bonds += [(i, i + length) for i in range(size - length)]
    step = [
        cirq.rx(angle).on_each(qubits),
        [cirq.ZZ(qubits[a], qubits[b]) ** 0.2 for a, b in bonds],
    ]
    return cirq.Circuit([step] * 3), sliding("ZZ", size) + sliding("X", size)


def ghz(size: int) -> Problem:
    line = cirq.LineQubit.range(size)
    state = cirq.Circuit(cirq.H(line[0]), map(cirq.CNOT, line, line[1:]))
    return state, [*sliding("ZZ", size), "X" * size]


def cluster(size: int) -> Problem:
    line = cirq.LineQubit.range(size)
    pairs = [line[i : i + 2] for first in (0, 1) for i in range(first, size - 1, 2)]
    return cirq.Circuit(cirq.H.on_each(line), cirq.CZ.on_each(pairs)), sliding("ZXZ", size)


def simulated(name: str, problem: tuple[Any, Any], **options: Any) -> dict[str, Any]:
    function = dss_hw.estimate_many if "params" in options else dss_hw.estimate
    wall, processor = time.perf_counter(), time.process_time()
    function(*problem, seconds=SECONDS, **ON_WILLOW, **options)
    wall, processor = time.perf_counter() - wall, time.process_time() - processor
    return {"state": name, "s": wall, "CPU s": processor, "of device time": wall / SECONDS}


def approximated(name: str, problem: Problem) -> dict[str, Any]:
    """These circuits have narrow light cones, so the exact simulator can take them too."""
    row: dict[str, Any] = {"state": name, "noiseless": len(problem[1])}
    for column, is_approximated in (("exact noise", False), ("Pauli channels", True)):
        with mock.patch.object(_simulator, "_is_wide_clifford", return_value=is_approximated):
            result = dss_hw.estimate(*problem, shots=400_000, effort="fast", **ON_WILLOW)
        row[column] = f"{result.value:.3f} ± {result.stderr:.3f}"
    return row


def main() -> None:
    dss_hw.estimate(*quench(16), shots=1000, **ON_WILLOW)  # Loads the kernels.
    hubbard = dss_hw.hubbard_state(6, layers=1).circuit, dss_hw.hubbard_chain(6)
    swept, points = quench(16, angle=sympy.Symbol("t")), cirq.Linspace("t", 0.1, 1, 10)
    rows = [
        *(simulated(f"Ising, line of {size}", quench(size)) for size in (8, 12, 16, 60)),
        simulated("Ising, line of 16, extrapolated", quench(16), extrapolate=True),
        simulated("Ising, line of 16, at 10 points", swept, params=points),
        simulated("Hubbard, 12 qubits", hubbard),
        simulated("Ising, ladder of 16", quench(16, rows=2)),
        simulated("GHZ, 80 qubits", ghz(80)),
    ]
    show(f"Simulating {SECONDS} s of willow_pink, planning and analysis included", rows)
    rows = [approximated("GHZ", ghz(60)), approximated("cluster", cluster(60))]
    show("A sum of stabilizers on 60 qubits of willow_pink", rows)
