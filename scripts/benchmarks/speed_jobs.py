"""The jobs of `speed`. They use only public names, so that older releases can run them too.

As a script, this takes a job's name, "timed" or "compile", and the file of nh3.
"""

import json
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

import cirq

import dss_hw

# Does the work that is timed, and says in a few words what came out.
Job = Callable[[], str]


def _planned(h: dss_hw.Observable, **options: Any) -> str:
    plan = dss_hw.plan(h, progress=False, **options)
    return f"{plan.shots} shots, {len(plan.settings)} settings, error {plan.predicted_error:.4g}"


def _dry_run(circuit: cirq.Circuit, h: dss_hw.Observable, seconds: int) -> str:
    options = {"device": "willow_pink", "target": "variance", "progress": False}
    cost = dss_hw.dry_run(circuit, h, seconds=seconds, **options)
    return f"{len(cost.plan.settings)} settings, error {cost.predicted_error:.4g}"


def _estimated(circuit: cirq.Circuit, h: cirq.PauliSum, shots: int) -> str:
    energy = dss_hw.estimate(circuit, h, device="willow_pink", shots=shots, seed=1, progress=False)
    return f"{energy.value:.2f} ± {energy.stderr:.2f}"


def _line(size: int) -> tuple[list[cirq.LineQubit], list[Sequence[cirq.LineQubit]]]:
    line = cirq.LineQubit.range(size)
    return line, [line[i : i + 2] for first in (0, 1) for i in range(first, size - 1, 2)]


def _quench(size: int) -> tuple[cirq.Circuit, Any]:
    line, pairs = _line(size)
    step = [[cirq.ZZ(a, b) ** 0.2 for a, b in pairs], cirq.rx(0.6).on_each(line)]
    h = sum(cirq.Z(a) * cirq.Z(b) for a, b in pairs) + sum(map(cirq.X, line))
    return cirq.Circuit([step] * 3), h


def _cluster(size: int) -> tuple[cirq.Circuit, Any]:
    line, pairs = _line(size)
    h = sum(cirq.Z(q - 1) * cirq.X(q) * cirq.Z(q + 1) for q in line[1:-1])
    return cirq.Circuit(cirq.H.on_each(line), cirq.CZ.on_each(pairs)), h


# Each of these reads its inputs, and loads the compiled kernels with a small job of the same kind.
def _variance(_: str) -> Job:
    circuit, h = dss_hw.hubbard_state(8, 1).circuit, dss_hw.hubbard_chain(8)
    _dry_run(dss_hw.hubbard_state(2, 1).circuit, dss_hw.hubbard_chain(2), 100)
    _planned(dss_hw.hubbard_chain(2), shots=200, reference="0110")
    return lambda: _dry_run(circuit, h, 3600)


def _nh3(path: str) -> Job:
    h = dss_hw.read_observable(path)
    _planned(dss_hw.hubbard_chain(2), depth=2, shots=200, reference="0110")
    return lambda: _planned(h, depth=2, shots=1000, reference="1111100011111000")


def _hits(_: str) -> Job:
    h = dss_hw.hubbard_chain(100).squared()
    # So many strings take another path through the search.
    _planned(dss_hw.hubbard_chain(20).squared(), hits=1, effort="fast")
    _planned(dss_hw.hubbard_chain(2), hits=2)
    return lambda: _planned(h, hits=25)


def _ising(_: str) -> Job:
    _estimated(*_quench(4), 1000)
    return lambda: _estimated(*_quench(16), 10_000)


def _clifford(_: str) -> Job:
    _estimated(*_cluster(4), 1000)
    return lambda: _estimated(*_cluster(80), 100_000)


JOBS = {
    "variance": ("Dry run of var[H] for 8 Hubbard sites, in 3600 s of willow_pink", _variance),
    "nh3": ("Plan nh3 at measurement depth 2, with its Hartree-Fock reference", _nh3),
    "hits": ("Plan 25 hits of the 100-site Hubbard H²", _hits),
    "ising": ("10,000 shots of three Ising Trotter steps, 16 qubits of willow_pink", _ising),
    "clifford": ("100,000 shots of a cluster state, 80 qubits of willow_pink", _clifford),
}

if __name__ == "__main__":
    name, mode, nh3 = sys.argv[1:]
    job, start = JOBS[name][1](nh3), time.process_time()
    result = job() if mode == "timed" else ""
    print(json.dumps({"result": result, "CPU seconds": time.process_time() - start}))
