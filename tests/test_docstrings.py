"""The examples in the public docstrings run, and the main names each have one."""

import doctest
import inspect
from pathlib import Path

import cirq
import pytest

import dss_hw

MAIN = {
    "Dataset", "Device", "Estimate", "Observable", "Plan", "Verification", "analyze",
    "analyze_variance", "dry_run", "estimate", "hubbard_chain", "hubbard_state", "load_device",
    "Estimates", "estimate_many",
    "lowest_energies", "plan", "read_circuit", "read_observable", "run", "run_protocol", "verify",
}  # fmt: skip


def docstring(name):
    return inspect.getdoc(getattr(dss_hw, name))


@pytest.mark.parametrize(
    "name", sorted(MAIN | {n for n in dss_hw.__all__ if ">>>" in docstring(n)})
)
def test_the_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"dss_hw": dss_hw, "cirq": cirq, "Path": Path}
    example = doctest.DocTestParser().get_doctest(docstring(name), names, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed
