"""What a command loads and says before it gets to work."""

import os
import subprocess
import sys
import tomllib

from tests import plain


def python(*arguments, **environment):
    """Return what a new interpreter prints, and what it imports or says on stderr."""
    done = subprocess.run(
        [sys.executable, *arguments],
        capture_output=True,
        text=True,
        check=True,
        cwd=plain.ROOT,
        env=os.environ | environment,
    )
    return done.stdout, done.stderr


def command_and_imports(*arguments):
    out, err = python("-X", "importtime", "-m", "dss_hw", *arguments)
    return out, {line.rpartition("|")[2].strip() for line in err.splitlines()}


def test_version_is_the_projects_and_does_not_wait_for_cirq():
    project = tomllib.loads((plain.ROOT / "pyproject.toml").read_text())["project"]
    out, imported = command_and_imports("--version")
    assert out == f"dss-hw {project['version']}\n"
    assert "typer" in imported
    assert not imported & {"cirq", "numpy", "numba"}


def test_a_small_estimate_leaves_slow_libraries_alone():
    out, imported = command_and_imports("estimate", "protocols/h2.txt", "--state", "1100")
    assert "Value" in out
    assert "cirq" in imported
    assert not imported & {"quimb", "scipy.stats", "qiskit", "pennylane", "openfermion"}


def test_compiling_is_announced_once_and_only_when_it_happens(tmp_path):
    program = """
import numpy as np
from dss_hw.observables._spectrum import string_expectations
from dss_hw.observables._strings import PauliStrings
print(*string_expectations(PauliStrings.from_labels(["Z"], 1), np.array([0j, 1])))
"""
    first, second = (python("-c", program, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert first[0] == second[0] == "-1.0\n"
    assert first[1].count("Compiling") == 1
    assert second[1] == ""
