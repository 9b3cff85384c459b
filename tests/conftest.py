import os
import sys

import numpy as np

# Before NumPy loads: the suite already runs one process a core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")

import json

import google.auth
import hypothesis
import pytest

from dss_hw.cli._main import main

hypothesis.settings.register_profile(
    "quick", derandomize=True, database=None, deadline=None, max_examples=30
)
hypothesis.settings.load_profile("quick")


@pytest.fixture(autouse=True)
def no_credentials(monkeypatch):
    monkeypatch.setattr(google.auth, "default", lambda *_, **__: pytest.fail("Sought credentials"))
    # IBM's client takes seconds to import, and only tests that have imported it can reach it.
    if accounts := sys.modules.get("qiskit_ibm_runtime.accounts"):
        monkeypatch.setattr(
            accounts.AccountManager, "get", lambda **_: pytest.fail("Sought account")
        )


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder. Return its status, output (parsed if JSON) and stderr."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("DSS_HW_DEBUG", raising=False)

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return status, json.loads(out) if out and "--json" in arguments else out, err

    return run


@pytest.fixture(autouse=True)
def seeded_simulators():
    """Cirq's virtual engine and AQT's sampler take no seed, and draw from this generator."""
    np.random.seed(0)
