"""The jobs that users wait for, beside release ff7208b, which is taken from git's history.

Each job runs in a new process, and each of the two versions has its own copy and numba cache.
"""

import compileall
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import textwrap
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from benchmarks.common import read_hamiltonian, show

RELEASE = "ff7208b"
ROOT = Path(__file__).resolve().parents[2]


@dataclass(frozen=True)
class Program:
    """Attributes:
    setup: Reads the inputs, and does a small job of the same kind so that kernels are loaded.
    timed: The job. It sets `result` to a few words on what came out.
    """

    title: str
    setup: str
    timed: str


PROGRAMS = {
    "nh3": Program(
        "Plan nh3 at depth 2, with its Hartree-Fock reference",
        """
        h = dss_hw.read_observable(f"{molecules}/nh3.txt")
        dss_hw.plan(dss_hw.hubbard_chain(2), depth=2, shots=200, reference="0110", progress=False)
        """,
        """
        plan = dss_hw.plan(h, depth=2, shots=1000, reference="1111100011111000", progress=False)
        result = f"{1000 * plan.predicted_error:.1f} mHa predicted, {len(plan.settings)} circuits"
        """,
    ),
    "hits": Program(
        "Plan 25 hits of the 100-site Hubbard H²",
        """
        h = dss_hw.hubbard_chain(100).squared()
        dss_hw.plan(dss_hw.hubbard_chain(2), hits=2, progress=False)
        """,
        """
        plan = dss_hw.plan(h, hits=25, progress=False)
        result = f"{plan.shots} shots, {len(plan.settings)} circuits"
        """,
    ),
    "ising": Program(
        "10,000 shots of three Ising Trotter steps, 16 qubits in a line on noisy willow_pink",
        """
        def quench(size, shots):
            line = cirq.LineQubit.range(size)
            pairs = [line[i : i + 2] for first in (0, 1) for i in range(first, size - 1, 2)]
            step = [[cirq.ZZ(a, b) ** 0.2 for a, b in pairs], cirq.rx(0.6).on_each(line)]
            h = sum(cirq.Z(a) * cirq.Z(b) for a, b in pairs) + sum(map(cirq.X, line))
            return dss_hw.estimate(
                cirq.Circuit([step] * 3), h, device="willow_pink", shots=shots, seed=1,
                progress=False,
            )

        quench(4, 1000)
        """,
        """
        energy = quench(16, 10_000)
        result = f"{energy.value:.2f} ± {energy.stderr:.2f}"
        """,
    ),
    "clifford": Program(
        "100,000 shots of a cluster state, 80 qubits in a line on noisy willow_pink",
        """
        def cluster(size, shots):
            line = cirq.LineQubit.range(size)
            pairs = [line[i : i + 2] for first in (0, 1) for i in range(first, size - 1, 2)]
            state = cirq.Circuit(cirq.H.on_each(line), cirq.CZ.on_each(pairs))
            trios = zip(line, line[1:], line[2:])
            h = sum(cirq.Z(a) * cirq.X(b) * cirq.Z(c) for a, b, c in trios)
            return dss_hw.estimate(
                state, h, device="willow_pink", shots=shots, seed=1, progress=False
            )

        cluster(4, 1000)
        """,
        """
        energy = cluster(80, 100_000)
        result = f"{energy.value:.2f} ± {energy.stderr:.2f}"
        """,
    ),
}
# The last two time a whole command, warm and with an empty cache.
ROWS = (*PROGRAMS, "warm", "first")
ESTIMATE = ("-m", "dss_hw", "estimate", str(ROOT / "protocols" / "h2.txt"), "--state", "1100")

_HARNESS = """
import json, sys, time
import cirq, dss_hw

molecules = sys.argv[1]
{setup}
wall, cpu = time.perf_counter(), time.process_time()
try:
{timed}
except dss_hw.InputError:
    print(json.dumps({{"wall": float("nan"), "cpu": float("nan"), "result": "refused"}}))
else:
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(json.dumps({{"wall": wall, "cpu": cpu, "result": result}}))
"""
_WARM_RUNS = 5


@dataclass(frozen=True)
class Cost:
    wall: float
    cpu: float
    gigabytes: float
    result: str = ""


@dataclass(frozen=True)
class Version:
    """A folder that holds one version's `dss_hw`, as it is after installing."""

    folder: Path

    def run(self, *arguments: str, cache: str = "cache") -> Cost:
        """Run Python with these arguments. The result is what it prints."""
        paths = {"PYTHONPATH": str(self.folder), "NUMBA_CACHE_DIR": str(self.folder / cache)}
        with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as errors:
            start = time.perf_counter()
            child = subprocess.Popen(
                [sys.executable, *arguments],
                cwd=self.folder,
                env=os.environ | paths,
                stdout=out,
                stderr=errors,
            )
            _, status, usage = os.wait4(child.pid, 0)
            wall, child.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
            out.seek(0)
            errors.seek(0)
            if child.returncode:
                raise SystemExit(f"A job failed in {self.folder.name}:\n{errors.read()}")
            peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
            return Cost(wall, usage.ru_utime + usage.ru_stime, peak / 1e9, out.read())

    def cost_of(self, program: Program, molecules: Path | None) -> Cost:
        setup, timed = textwrap.dedent(program.setup), textwrap.dedent(program.timed)
        # Compiling takes memory that a warm run does not, so it has a process of its own.
        for job in ("result = ''", timed):
            source = _HARNESS.format(setup=setup, timed=textwrap.indent(job, "    "))
            whole = self.run("-c", source, str(molecules and molecules.resolve()))
        return replace(whole, **json.loads(whole.result))


def _versions(folder: Path) -> tuple[Version, Version]:
    """Return the release and the working tree."""
    release, ours = folder / "release", folder / "ours"
    release.mkdir()
    archive = subprocess.run(["git", "archive", RELEASE, "dss_hw"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise SystemExit(f"This needs a clone with commit {RELEASE}: try `git fetch --unshallow`.")
    subprocess.run(["tar", "-x"], cwd=release, input=archive.stdout, check=True)
    shutil.copytree(ROOT / "dss_hw", ours / "dss_hw", ignore=shutil.ignore_patterns("__pycache__"))
    compileall.compile_dir(folder, quiet=1)
    return Version(release), Version(ours)


def _row(title: str, release: Cost, ours: Cost) -> dict[str, Any]:
    return {
        "job": title,
        "release, s": release.wall,
        "ours, s": ours.wall,
        "times faster": release.wall / ours.wall,
        "by CPU time": release.cpu / ours.cpu,
        "release, GB": release.gigabytes,
        "ours, GB": ours.gigabytes,
        "release's result": release.result,
        "our result": ours.result,
    }


def _median(runs: tuple[Cost, ...]) -> Cost:
    fields = ((run.wall, run.cpu, run.gigabytes) for run in runs)
    return Cost(*map(statistics.median, zip(*fields, strict=True)))


def _command_rows(versions: tuple[Version, Version]) -> dict[str, dict[str, Any]]:
    first = [version.run(*ESTIMATE) for version in versions]
    # Taking turns spreads any change in the machine's load over all three.
    turns = [
        [versions[0].run("-c", "import cirq"), *(version.run(*ESTIMATE) for version in versions)]
        for _ in range(_WARM_RUNS)
    ]
    cirq, *warm = map(_median, zip(*turns, strict=True))
    ratios = "{:.2f} × `import cirq`, {:.2f} by CPU time"
    warm = [replace(w, result=ratios.format(w.wall / cirq.wall, w.cpu / cirq.cpu)) for w in warm]
    compiling = [
        Cost(cold.wall - later.wall, cold.cpu - later.cpu, cold.gigabytes)
        for cold, later in zip(first, warm, strict=True)
    ]
    return {
        "warm": _row("A small `dss-hw estimate`, warm", *warm),
        "first": _row("What the first one takes more, for compiling", *compiling),
    }


def main(molecules: Path | None, rows: list[str] | None) -> None:
    rows = rows or list(ROWS)
    if unknown := [name for name in rows if name not in ROWS]:
        raise SystemExit(f"There is no row {unknown[0]}. The rows are {', '.join(ROWS)}.")
    if "nh3" in rows:
        read_hamiltonian(molecules, "nh3")
    with tempfile.TemporaryDirectory() as folder:
        versions = _versions(Path(folder))
        # These come first, while the caches are empty.
        table = {} if set(rows) <= set(PROGRAMS) else _command_rows(versions)
        for name in filter(PROGRAMS.__contains__, rows):
            print(f"{PROGRAMS[name].title} ...", file=sys.stderr)
            costs = (version.cost_of(PROGRAMS[name], molecules) for version in versions)
            table[name] = _row(PROGRAMS[name].title, *costs)
    show(f"Beside release {RELEASE}", [table[name] for name in rows])
