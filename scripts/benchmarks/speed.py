"""The CPU time and memory of the jobs that users wait for, each in a new process."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import cirq
import numpy as np

import dss_hw
from benchmarks.common import HARTREE_FOCK, gigabytes, read_hamiltonian, show, with_peak_memory

# Does the work that is timed, and says in a few words what came out.
Job = Callable[[], str]

_H2 = Path(__file__).resolve().parents[2] / "protocols" / "h2.txt"
_ESTIMATE = ("-m", "dss_hw", "estimate", str(_H2), "--state", "1100")
_WARM_RUNS = 5


def _planned(h: dss_hw.Observable, **options: Any) -> str:
    plan = dss_hw.plan(h, progress=False, **options)
    return f"{plan.shots} shots, {len(plan.settings)} settings"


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
def _nh3(molecules: Path | None) -> Job:
    h = read_hamiltonian(molecules, "nh3")
    _planned(dss_hw.hubbard_chain(2), depth=2, shots=200, reference="0110")
    return lambda: _planned(h, depth=2, shots=1000, reference=HARTREE_FOCK["nh3"])


def _hits(_: Path | None) -> Job:
    h = dss_hw.hubbard_chain(100).squared()
    _planned(dss_hw.hubbard_chain(2), hits=2)
    return lambda: _planned(h, hits=25)


def _ising(_: Path | None) -> Job:
    _estimated(*_quench(4), 1000)
    return lambda: _estimated(*_quench(16), 10_000)


def _clifford(_: Path | None) -> Job:
    _estimated(*_cluster(4), 1000)
    return lambda: _estimated(*_cluster(80), 100_000)


_JOBS = {
    "nh3": ("Plan nh3 at measurement depth 2, with its Hartree-Fock reference", _nh3),
    "hits": ("Plan 25 hits of the 100-site Hubbard H²", _hits),
    "ising": ("10,000 shots of three Ising Trotter steps, 16 qubits of willow_pink", _ising),
    "clifford": ("100,000 shots of a cluster state, 80 qubits of willow_pink", _clifford),
}
# The last two time a whole command, with a full cache of kernels and with an empty one.
ROWS = (*_JOBS, "warm", "first")


def _job_row(name: str, molecules: Path | None, is_timed: bool) -> dict[str, Any]:
    title, prepare = _JOBS[name]
    job, start = prepare(molecules), time.process_time()
    result = job() if is_timed else ""
    return {"job": title, "result": result, "CPU seconds": time.process_time() - start}


def _cost(cache: str, *arguments: str) -> tuple[float, float]:
    """Run Python with these arguments, and return its CPU seconds and peak gigabytes."""
    command, environment = [sys.executable, *arguments], os.environ | {"NUMBA_CACHE_DIR": cache}
    with subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as child:
        output = child.stdout and child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise SystemExit(f"A job failed:\n{output}")
    return usage.ru_utime + usage.ru_stime, gigabytes(usage)


def _command_rows() -> dict[str, dict[str, Any]]:
    with tempfile.TemporaryDirectory() as cache:
        first = _cost(cache, *_ESTIMATE)
        # Taking turns spreads any change in the machine's load over both.
        turns = [
            [_cost(cache, "-c", "import cirq"), _cost(cache, *_ESTIMATE)] for _ in range(_WARM_RUNS)
        ]
    (importing, _), warm = np.median(turns, axis=0)

    def row(title: str, seconds: float, peak: float) -> dict[str, Any]:
        ratio = f"{seconds / importing:.2f} × `import cirq`"
        return {"job": title, "result": ratio, "CPU seconds": seconds, "peak GB": peak}

    return {
        "warm": row("A small `dss-hw estimate`", *warm),
        "first": row("The same, the first time after installing", *first),
    }


def main(molecules: Path | None, rows: Sequence[str] | None) -> None:
    rows = rows or ROWS
    if unknown := [name for name in rows if name not in ROWS]:
        raise SystemExit(f"There is no row {unknown[0]}. The rows are {', '.join(ROWS)}.")
    if "nh3" in rows:
        read_hamiltonian(molecules, "nh3")
    table = {} if set(rows) <= set(_JOBS) else _command_rows()
    for name in filter(_JOBS.__contains__, rows):
        print(f"{_JOBS[name][0]} ...", file=sys.stderr)
        # Compiling takes memory that a later run does not, so it has a process of its own.
        with_peak_memory(_job_row, name, molecules, False)
        table[name] = with_peak_memory(_job_row, name, molecules, True)
    show("Time and memory", [table[name] for name in rows])
