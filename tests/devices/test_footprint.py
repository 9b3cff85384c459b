import cirq
import pytest
import sympy
from matplotlib.figure import Figure

import dss_hw
from dss_hw.reporting._plots import draw_layout
from dss_hw.running._dataset import data_of

A, B, C = cirq.LineQubit.range(3)
FLAT = cirq.Circuit(cirq.H(A), cirq.CX(A, B), cirq.CX(B, C), cirq.wait(A, B, nanos=1000))
FAR = cirq.Circuit(cirq.H(A), cirq.I(B), cirq.CX(A, C))
OPTIONS = {"device": "line:3", "shots": 20, "depth": 0}


@pytest.mark.parametrize("call", [dss_hw.dry_run, dss_hw.estimate, dss_hw.estimate_many])
def test_the_preparation_is_described_apart_from_the_measurement(call):
    result = call(FLAT, ["ZZZ"], **OPTIONS)
    # Two CZs of 42 ns, three layers of turns of 25 ns, and the wait.
    assert "2 cz gates in 2 layers, with no swaps, lasting 1.159 µs" in repr(result)
    assert result.to_dict()["preparation"]["couplers"] == ["q(0)-q(1)", "q(1)-q(2)"]
    assert "routed" not in repr(result)


@pytest.mark.parametrize("call", [dss_hw.dry_run, dss_hw.estimate])
def test_a_routed_circuit_gets_a_note_with_the_cost(call):
    (note,) = call(FAR, ["ZIZ"], **OPTIONS).notes
    assert "with 1 swap. It takes 4 cz gates in 4 layers, and would take 1 in 1 layer" in note


def test_a_stored_run_says_the_same(tmp_path):
    result = dss_hw.estimate(FAR, ["ZIZ"], out=tmp_path, **OPTIONS)
    again = dss_hw.analyze(dss_hw.Dataset.load(tmp_path))
    assert again.to_dict()["preparation"] == result.to_dict()["preparation"]
    assert again.notes == result.notes


def test_a_sweep_gives_its_largest_point_and_each_point_its_own():
    state = cirq.Circuit(cirq.H.on_each(A, B), cirq.CZ(A, B) ** sympy.Symbol("t"))
    result = dss_hw.estimate_many(state, ["XZ"], params={"t": [1, 0.5, 0]}, shots=60, depth=0)
    assert "2 cz gates in 2 layers" in repr(result)
    each = [result[point, 0].to_dict()["preparation"]["two_qubit_gates"] for point in range(3)]
    assert each == [1, 2, 0]


def test_a_state_vector_has_no_preparation():
    result = dss_hw.estimate([1, 0], ["Z"], shots=5)
    assert result.to_dict()["preparation"] is None


def test_the_map_marks_the_couplers_in_use():
    state = cirq.Circuit(cirq.H(A), cirq.CX(A, B), cirq.I(C))
    result = dss_hw.estimate(state, ["IXX", "IYY", "IZZ"], device="line:4", hits=5, depth=1)
    draw_layout(data_of(result.dataset), ax=(ax := Figure().subplots()))
    drawn = {artist.get_label(): artist for artist in ax.collections}
    places = ax.collections[1].get_offsets()
    (frame,) = drawn["Preparation"].get_segments()
    assert frame.tolist() == places[:2].tolist()
    assert drawn["Measurement"].get_offsets().tolist() == [places[1:3].mean(axis=0).tolist()]
