import concurrent.futures
import dataclasses
import errno
import hashlib
import itertools
import json
import os
import random
import shutil
import subprocess
import sys
import threading
import time

import cirq
import numpy as np
import pytest

import dss_hw
from dss_hw import InputError, RunError
from dss_hw.devices._capacity import Limits
from dss_hw.devices._preparation import Preparations
from dss_hw.devices._preparing import Preparer
from dss_hw.running._folder import locked
from tests import plain

STATE = plain.random_circuit(4, 0, moments=2)


@pytest.fixture(scope="module")
def plan():
    return dss_hw.plan(plain.H2, device=plain.ROOT / "devices" / "lab_chip.toml", shots=400)


@pytest.fixture
def small_jobs(monkeypatch):
    monkeypatch.setattr(Limits, "on", lambda *_: Limits(circuits=6))


def job_files(folder):
    return sorted((folder / "chunks").glob("*.npz"))


class Repeatable(cirq.Sampler):
    """Gives a circuit the same bits every time, and misbehaves at one of them."""

    def __init__(self, fault=None, at=None):
        self.fault, self.at, self.circuits, self.release = fault, at, 0, threading.Event()

    def run_sweep(self, program, params, repetitions):
        self.circuits += 1
        fault = self.fault if self.circuits == self.at else None
        if fault == "fails":
            raise ValueError("The fridge warmed up")
        if fault == "stalls":
            self.release.wait()
        seed = int.from_bytes(hashlib.sha256(repr(program).encode()).digest()[:4])
        return cirq.Simulator(seed=seed).run_sweep(
            program, params, repetitions - (fault == "short")
        )


@pytest.mark.parametrize(
    ("fault", "message"),
    [("fails", "fridge warmed up"), ("stalls", "no answer for 3 s"), ("short", "other data")],
)
def test_a_faulty_sampler_loses_no_finished_job(tmp_path, plan, small_jobs, fault, message):
    unbroken, mended = Repeatable(), Repeatable()
    expected = dss_hw.run(plan, STATE, sampler=unbroken, seed=1)
    faulty = Repeatable(fault, at=unbroken.circuits - 2)
    with pytest.raises(RunError, match=message):
        dss_hw.run(plan, STATE, sampler=faulty, seed=1, out=tmp_path, timeout=3)
    faulty.release.set()
    with pytest.raises(InputError, match="unfinished"):
        dss_hw.Dataset.load(tmp_path)
    assert 0 < dss_hw.Dataset.load(tmp_path, partial=True).shots < 400
    saved = sum(len(np.load(path)["shots"]) for path in job_files(tmp_path))
    assert faulty.at - 6 <= saved < faulty.at
    resumed = dss_hw.run(plan, STATE, sampler=mended, seed=1, out=tmp_path)
    assert mended.circuits == unbroken.circuits - saved
    assert dss_hw.analyze(resumed).to_dict() == dss_hw.analyze(expected).to_dict()


def test_a_disk_that_fills_at_any_write_loses_nothing(tmp_path, monkeypatch, plan, small_jobs):
    expected = dss_hw.run(plan, STATE, seed=1, out=tmp_path / "unbroken")
    for full_at in range(5 + len(job_files(tmp_path / "unbroken"))):
        writes = itertools.count()

        def fsync(_, writes=writes, full_at=full_at):
            if next(writes) >= full_at:
                raise OSError(errno.ENOSPC, "No space left on device")

        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", fsync)
            with pytest.raises(RunError, match="No space left"):
                dss_hw.run(plan, STATE, seed=1, out=tmp_path / str(full_at))
        plain.assert_same_bits(
            dss_hw.run(plan, STATE, seed=1, out=tmp_path / str(full_at)), expected
        )


def test_a_run_killed_at_random_moments_ends_like_an_unbroken_one(tmp_path, cli):
    chip = tmp_path / "chip.toml"  # Its jobs are cheap, so there are many.
    chip.write_text("job_seconds = 0\n" + (plain.ROOT / "devices" / "lab_chip.toml").read_text())
    command = ["estimate", plain.H2_FILE, "--state", "1100", "--device", chip, "--seed", "3"]
    command += ["--shots", "800", "--method", "shallow", "--json", "--out"]
    folder, rng, kept = tmp_path / "killed", random.Random(0), {}
    for _ in range(2):
        with subprocess.Popen([sys.executable, "-m", "dss_hw", *command, folder]) as process:
            while len(job_files(folder)) == len(kept) and process.poll() is None:
                time.sleep(0.01)
            time.sleep(rng.uniform(0, 0.2))
            process.kill()
        kept = {path: path.stat().st_mtime_ns for path in job_files(folder)}
    assert cli(*command, folder)[:2] == cli(*command, "unbroken")[:2]
    assert 2 <= len(kept) < len(job_files(folder))
    assert kept == {path: path.stat().st_mtime_ns for path in kept}


def test_shots_can_be_added(tmp_path):
    options = {"device": "weber", "out": tmp_path}
    first = dss_hw.estimate(STATE, plain.H2, shots=500, **options)
    more = dss_hw.estimate(STATE, plain.H2, shots=4500, **options)
    assert more.dataset.shots == 4500
    assert more.stderr < 0.6 * first.stderr
    for before, after in zip(first.dataset.bits(), more.dataset.bits(), strict=True):
        assert (after[: len(before)] == before).all()
    assert dss_hw.analyze(dss_hw.Dataset.load(tmp_path)).to_dict() == more.to_dict()
    assert (
        json.loads((tmp_path / "run.json").read_text())["versions"]["cirq-core"] == cirq.__version__
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"state": "1100"}, "its state differs"),
        ({"observable": plain.H2 | {"ZIII": 1}}, "its observable differs"),
        ({"depth": 0}, "its depth differs"),
        ({"seed": 2}, "its seed.* differs"),
        ({"sampler": cirq.Simulator()}, "its data source.* differs"),
        ({"mitigate": True}, "its choice of mitigation.* differs"),
    ],
)
def test_another_experiments_folder_is_refused(tmp_path, change, message):
    arguments = {"state": STATE, "observable": plain.H2, "shots": 100, "seed": 1, "out": tmp_path}
    before = dss_hw.estimate(**arguments)
    with pytest.raises(InputError, match=message):
        dss_hw.estimate(**arguments | change)
    assert dss_hw.estimate(**arguments).value == before.value


def test_a_folder_in_use_or_with_other_files_is_refused(tmp_path, plan):
    with locked(tmp_path), concurrent.futures.ThreadPoolExecutor() as other:
        assert "in use" in str(other.submit(dss_hw.run, plan, STATE, out=tmp_path).exception())
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(InputError, match=r"other files \(thesis.tex\)"):
        dss_hw.run(plan, STATE, out=tmp_path)


@pytest.mark.parametrize("name", ["plan.npz", "run.json", "circuit.json", "chunks/000-00001.npz"])
def test_a_damaged_file_is_named(tmp_path, plan, small_jobs, name):
    dss_hw.run(plan, STATE, out=tmp_path)
    content = (tmp_path / name).read_bytes()
    for damaged in (b"", content[:-30], content[:100] + b"\xff\xff" + content[102:]):
        (tmp_path / name).write_bytes(damaged)
        with pytest.raises(InputError, match=f"{name} is damaged"):
            dss_hw.Dataset.load(tmp_path)


def test_a_job_in_the_wrong_place_is_named(tmp_path, plan, small_jobs):
    dss_hw.run(plan, STATE, out=tmp_path)
    shutil.copy(*job_files(tmp_path)[:2])
    with pytest.raises(InputError, match=r"000-00001.npz is damaged.*another place"):
        dss_hw.run(plan, STATE, out=tmp_path)


def test_a_run_goes_on_with_the_circuit_that_another_machine_compiled(plan, tmp_path, monkeypatch):
    compiled_here = Preparer.each

    def compiled_elsewhere(*arguments):
        (here,) = compiled_here(*arguments)
        return Preparations(
            [dataclasses.replace(here, circuit=plain.compiled_elsewhere(here.circuit))]
        )

    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(Preparer, "each", compiled_elsewhere)
        whole = dss_hw.run(plan, STATE, out=tmp_path, seed=1)
    job_files(tmp_path)[0].unlink()
    with pytest.raises(InputError, match="its state differs"):
        dss_hw.run(plan, STATE + cirq.rx(0.01)(cirq.LineQubit(0)), out=tmp_path)
    plain.assert_same_bits(dss_hw.run(plan, STATE, out=tmp_path), whole)
