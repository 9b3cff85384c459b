"""Shots to hit every string of the Hubbard H² 25 times, beside Huang's C++ derandomizer."""

import subprocess
import tempfile
from pathlib import Path
from typing import Any

import dss_hw
from benchmarks.common import quickest, show, timed, warm_up

HITS = 25


def _huang_shots(program: Path, square: dss_hw.Observable) -> tuple[int, float]:
    rows = []
    for label in square.labels:
        factors = [f"{letter} {qubit}" for qubit, letter in enumerate(label) if letter != "I"]
        rows.append(" ".join([str(len(factors)), *factors]))
    with tempfile.TemporaryDirectory() as folder:
        # Its reader takes the rest of the first line for an observable, so one must stand there.
        (path := Path(folder) / "strings.txt").write_text(f"{square.num_qubits} " + "\n".join(rows))
        command = [program.resolve(), "-d", str(HITS), path]
        done, seconds = quickest(subprocess.run, command, capture_output=True, check=True)
    return len(done.stdout.splitlines()), seconds


def _fast_row(sites: int, huang: Path | None) -> dict[str, Any]:
    square = dss_hw.hubbard_chain(sites).squared()
    plan, seconds = quickest(dss_hw.plan, square, hits=HITS, effort="fast", progress=False)
    row = {"sites": sites, "strings": len(square), "shots": plan.shots, "seconds": seconds}
    if huang:
        shots, theirs = _huang_shots(huang, square)
        row |= {"Huang's shots": shots, "Huang's seconds": theirs}
        row |= {"shots ratio": plan.shots / shots, "time ratio": seconds / theirs}
    return row


def _default_row(sites: int, depth: int) -> dict[str, Any]:
    square = dss_hw.hubbard_chain(sites).squared()
    plan, seconds = timed(dss_hw.plan, square, depth=depth, hits=HITS, progress=False)
    counts = {"shots": plan.shots, "settings": len(plan.settings)}
    return {"sites": sites, "depth": depth} | counts | {"seconds": seconds}


def main(huang: Path | None) -> None:
    warm_up()
    show('effort="fast", depth 1, on a line', [_fast_row(sites, huang) for sites in (6, 10, 20)])
    if not huang:
        print("Pass --huang to compare with Huang's derandomizer.")
    show("Default effort", [_default_row(*case) for case in ((6, 0), (6, 1), (6, 2), (10, 1))])
