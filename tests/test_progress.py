import contextlib
import logging
import subprocess
import sys
import threading

import cirq
import networkx as nx
import pytest
import rich.console
import sympy

import dss_hw
from dss_hw import _progress
from dss_hw._progress import progress_bar, step_in_parts


@pytest.fixture
def shares(monkeypatch):
    """Collect every share that a bar is told to show."""
    told = []
    monkeypatch.setattr(_progress, "_lines", lambda _: contextlib.nullcontext(told.append))
    return told


def test_work_within_a_step_counts_as_a_share_of_it(shares):
    with progress_bar("Outer", 2, True) as outer:
        outer(1)
        with progress_bar("Inner", 5, True) as inner:
            inner(1)
            step_in_parts(4)(2)
    assert shares == pytest.approx([0.5, 0.6, 0.65])


def test_a_notebook_without_widgets_gets_lines_instead_of_a_bar(shares, monkeypatch):
    monkeypatch.setattr(rich.console, "_is_jupyter", lambda: True)
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    with progress_bar("Sampling", 2, True) as advance:
        advance(1)
    assert shares == [0.5]


def test_the_forecast_is_for_the_whole_run_while_its_first_job_lasts(monkeypatch, caplog):
    heard, clock = threading.Event(), [0]
    monkeypatch.setattr(_progress, "_FIRST_LINE_SECONDS", 0.001)
    monkeypatch.setattr(_progress, "time", type("Time", (), {"monotonic": lambda: clock[0]}))
    caplog.set_level(logging.INFO, "dss_hw")
    line = "Sampling: 5% after 15 s, with about 5 minutes to go"
    monkeypatch.setattr(caplog.handler, "emit", lambda r: r.getMessage() == line and heard.set())
    with progress_bar("Sampling", 8, True):
        step_in_parts(10)(4)
        clock[0] = 15
        assert heard.wait(30)


@pytest.mark.parametrize("params", [None, {"t": [0.1, 0.2]}])
def test_the_simulator_counts_each_circuit_of_a_job(shares, params):
    errors = dss_hw.Calibration(readout_10=dict.fromkeys(range(9), 0.01))
    device, line = dss_hw.Device(nx.path_graph(9), calibration=errors), cirq.LineQubit.range(9)
    turn = cirq.ry(sympy.Symbol("t") if params else 0.3)
    state = cirq.Circuit(turn.on_each(line), map(cirq.CZ, line, line[1:]))
    options = {"device": device, "shots": 40, "mitigate": False, "depth": 0, "params": params}
    dss_hw.estimate_many(state, [p * 9 for p in "XYZ"], **options)
    circuits = 3 * (2 if params else 1)
    assert {round(share * circuits, 6) for share in shares} >= set(range(1, circuits + 1))


def test_a_program_that_sets_up_no_logging_hears_of_a_long_wait():
    program = """
import sys, threading
from dss_hw import _progress
_progress._FIRST_LINE_SECONDS, heard, write = 0.001, threading.Event(), sys.stderr.write
sys.stderr.write = lambda text: (write(text), heard.set())
with _progress.progress_bar("Silenced", 1, False):
    heard.wait(0.05)
with _progress.progress_bar("Sampling", 1, True):
    heard.wait(30)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stderr.startswith("Sampling: still at work after")


def test_a_simulated_device_check_reports_its_progress(cli, tmp_path):
    text = 'device = "line:2"\n[[experiment]]\nname = "chip"\nkind = "device"\nshots = 200\n'
    (tmp_path / "check.toml").write_text(text)
    assert "Checking the device: 100%" in cli("run", "check.toml", "--out", "out")[2]
