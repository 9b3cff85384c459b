"""A mitigation method, a back end and a model each take one definition and one line to name it."""

import numpy as np
import pytest

import dss_hw
from dss_hw.backends import _choice
from dss_hw.backends._backend import Backend, Sampled
from dss_hw.backends._requests import Purpose
from dss_hw.devices._capacity import Limits
from dss_hw.mitigation import _methods
from dss_hw.mitigation._method import CalibrationCircuit, Correction, Method
from dss_hw.models import _named
from dss_hw.models._model import Model
from dss_hw.planning._measurement_clifford import MeasurementClifford

LEAK = Purpose("leak", 0)


class Leaky(Backend):
    """Reads the zero state, but inverts a tenth of the shots of settings and leak circuits."""

    description, is_noisy, limits = "a leaky fake", True, Limits(circuits=7, shots=10**6)

    @classmethod
    def offer(cls, preparations, options):
        return cls()

    def built(self, requests, seed, receipts):
        assert len(requests) <= 7
        rng = np.random.default_rng(seed)
        leaks = [
            0.1 * (request.purpose.is_setting or request.purpose == LEAK) for request in requests
        ]
        bits = [
            request.flips ^ (rng.random((request.shots, 1)) < leak)
            for request, leak in zip(requests, leaks, strict=True)
        ]
        return lambda: Sampled(bits)


class Leak(Method):
    name = corrects = "leaks"

    def cal_circuits(self):
        return [CalibrationCircuit(LEAK, lambda _: MeasurementClifford.identity(1))]

    def correction(self, data, strings, readings):
        seen = data.parities(LEAK, readings.mask)
        return Correction(seen.mean, seen.relative_variance, seen.is_lost, lambda c: [(seen, c)])


def test_a_back_end_and_a_method_plug_in(monkeypatch, tmp_path):
    monkeypatch.setattr(_choice, "BACKENDS", [Leaky])
    before = dss_hw.estimate("0", ["Z"], shots=40_000, seed=0)
    assert before.value == pytest.approx(0.8, abs=0.02)

    monkeypatch.setattr(_methods, "METHODS", [*_methods.METHODS, Leak])
    after = dss_hw.estimate("0", ["Z"], shots=40_000, seed=0, out=tmp_path)
    assert abs(after.value - 1) < 4 * after.stderr
    assert after.stderr > 1.5 * before.stderr
    assert "readout errors, by TREX; leaks" in repr(after)
    assert "a leaky fake" in repr(after)
    assert dss_hw.analyze(dss_hw.Dataset.load(tmp_path)).value == after.value


def test_a_model_plugs_in(monkeypatch, cli):
    def field(arguments, particles):
        return Model(dss_hw.Observable({"ZI": float(arguments), "IZ": 1}), "Two spins.")

    monkeypatch.setitem(_named.MODELS, "field", field)
    assert cli("estimate", "Field: 3", "--state", "ground", "--json")[1]["value"] == -4
