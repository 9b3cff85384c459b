"""The CPU time and memory of the jobs that users wait for, each in a new process."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import speed_jobs
from benchmarks.common import gigabytes, read_hamiltonian, show

_CHECKOUT = Path(__file__).resolve().parents[2]
_H2 = _CHECKOUT / "protocols" / "h2.txt"
_ESTIMATE = ("-m", "dss_hw", "estimate", str(_H2), "--state", "1100")
_WARM_RUNS = 5
# The last two time a whole command, with a full cache of kernels and with an empty one.
ROWS = (*speed_jobs.JOBS, "warm", "first")


def _python(*arguments: str, **environment: str) -> tuple[float, float, str]:
    """Run Python with these arguments. Return its CPU seconds, peak gigabytes and output."""
    with subprocess.Popen(
        [sys.executable, *arguments],
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as child:
        output = child.stdout.read() if child.stdout else ""
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise SystemExit(f"A job failed:\n{output}")
    return usage.ru_utime + usage.ru_stime, gigabytes(usage), output


def _cost(cache: str, *arguments: str) -> tuple[float, float]:
    return _python(*arguments, NUMBA_CACHE_DIR=cache)[:2]


def _job_row(name: str, molecules: Path | None, checkout: Path) -> dict[str, Any]:
    title, nh3 = speed_jobs.JOBS[name][0], str((molecules or Path()) / "nh3.txt")
    print(f"{title}, in {checkout} ...", file=sys.stderr)
    # Compiling takes memory that a later run does not, so it has a process of its own.
    for mode in ("compile", "timed"):
        _, peak, output = _python(
            "-P", speed_jobs.__file__, name, mode, nh3, PYTHONPATH=str(checkout)
        )
    row = {"job": title, **json.loads(output.splitlines()[-1]), "peak GB": peak}
    print(f"  {row['CPU seconds']:.1f} s, {peak:.2f} GB: {row['result']}", file=sys.stderr)
    return row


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


def main(molecules: Path | None, rows: Sequence[str] | None, older: Path | None) -> None:
    rows = rows or ROWS
    if unknown := [name for name in rows if name not in ROWS]:
        raise SystemExit(f"There is no row {unknown[0]}. The rows are {', '.join(ROWS)}.")
    if older and not (older / "dss_hw").is_dir():
        raise SystemExit(f"{older} has no folder dss_hw. Give the root of a checkout.")
    if "nh3" in rows:
        read_hamiltonian(molecules, "nh3")
    jobs, earlier = [name for name in rows if name in speed_jobs.JOBS], []
    table = _command_rows() if len(jobs) < len(rows) else {}
    for name in jobs:
        table[name] = _job_row(name, molecules, _CHECKOUT)
        if older:
            row = _job_row(name, molecules, older.resolve())
            earlier.append(row | {"time ratio": row["CPU seconds"] / table[name]["CPU seconds"]})
    show("Time and memory", [table[name] for name in rows])
    if earlier:
        show("The older checkout, and its time over this one's", earlier)
