import cirq
import networkx as nx
import numpy as np
import pytest

import dss_hw
from benchmarks.processor import Faults, Processor
from tests import plain

A, B, C = cirq.LineQubit.range(3)
# One particle on three sites, mixed with a state of the other parity.
MIXED = cirq.Circuit(cirq.X(A), cirq.ISWAP(A, B) ** 0.4, cirq.ISWAP(B, C) ** 0.5, cirq.rx(0.7)(B))
TERMS = {"ZII": 1, "IZZ": 0.2, "XYI": 0.5, "YXI": -0.5, "IXY": 0.5, "XII": 0.3}


@pytest.mark.parametrize(("reference", "depth"), [("auto", 0), (None, 0), ("001", 1)])
def test_the_value_is_that_of_the_projected_state_whatever_the_plan(reference, depth):
    state = plain.vector(MIXED, 3)
    projected = state - plain.matrix({"ZZZ": 1}) @ state
    truth = plain.mean(TERMS, projected / np.linalg.norm(projected))
    sampler = Processor(Faults(misread=lambda _: (0.01, 0.04))).sampler
    options = {"shots": 400_000, "postselect": 1, "seed": 0, "reference": reference, "depth": depth}
    result = dss_hw.estimate(MIXED, TERMS, sampler=sampler, **options)
    plain.assert_near(result, truth, stderr_below=0.008)
    assert abs(plain.mean(TERMS, state) - truth) > 0.08


def test_data_that_cannot_project_every_term_project_none():
    plan = dss_hw.plan(["ZZZ", "XXX", "XXI"], shots=3000, depth=0)
    data = dss_hw.run(plan, MIXED, mitigate=True, seed=0)
    kept, plain_ = (dss_hw.analyze(data, postselect=own) for own in (1, None))
    assert kept.value == plain_.value
    assert "The symmetry was not used" in kept.notes[0]


def test_without_mitigation_a_string_is_filtered_in_all_its_shots():
    plan = dss_hw.plan(["ZII", "IZI", "IIZ", "IXI"], shots=20_000, depth=0)
    assert plain.hits(plan, ["ZII"])[0] == plan.shots > plain.hits(plan, ["ZZZ"])[0] > 0
    bits = next(plain.sampled_bits(plan, state := plain.vector(MIXED, 3), 1))
    result = dss_hw.analyze(dss_hw.Dataset.from_bits(plan, bits), ["ZII"], postselect=1)
    chances = abs(state[[0b100, 0b010, 0b001]]) ** 2
    plain.assert_near(result, chances @ [-1, 1, 1] / chances.sum(), stderr_below=0.015)


def test_a_symmetry_that_would_ruin_an_extrapolation_is_left_unused():
    errors = dss_hw.Calibration(coupler_error={(0, 1): 0.002, (1, 2): 0.002, (2, 3): 0.05})
    options = {"device": dss_hw.Device(nx.path_graph(4), calibration=errors), "optimize": False}
    options |= {"shots": 50_000, "extrapolate": True, "seed": 0, "postselect": [(["ZZZZ"], 1)]}
    d = cirq.LineQubit(3)
    state = cirq.Circuit(cirq.ry(1)(A), cirq.CNOT(A, B), [cirq.CZ(C, d)] * 15)
    kept = dss_hw.estimate(state, ["ZIII"], **options)
    assert kept.value == dss_hw.analyze(kept.dataset).value
    plain.assert_near(kept, np.cos(1), stderr_below=0.02)
    assert "The symmetry was not used" in kept.notes[0]
