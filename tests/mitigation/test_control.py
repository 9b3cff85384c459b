"""Control circuits, against noise that folding scales out of proportion."""

import json

import cirq
import networkx as nx
import numpy as np
import pytest
import stim
from hypothesis import given, settings

import dss_hw
from benchmarks.common import preparation_for
from benchmarks.processor import Faults, Processor
from dss_hw.devices._layers import Layers
from dss_hw.mitigation._control import Control, controlling_points
from dss_hw.mitigation._paths import main_paths
from dss_hw.observables._strings import PauliStrings
from tests import plain

LINE = A, B, C, D = cirq.LineQubit.range(4)
TILT = 0.3
CLUSTER = cirq.Circuit(
    cirq.ry(np.pi / 2 - TILT).on_each(LINE), cirq.CZ(A, B), cirq.CZ(C, D), cirq.CZ(B, C)
)
STABILIZERS, TRUTH = ["XZII", "ZXZI", "IZXZ", "IIZX"], 4 * np.cos(TILT)


def depolarizing(error, **others):
    return Faults(after_gate=lambda pair: [cirq.depolarize(error, 2).on(*pair)], **others)


class Heating(Processor):
    """A CZ's error depends on how many the circuit has, so that their sum is a + bλ."""

    def __init__(self, offset, gates, seed=0):
        super().__init__(seed=seed)
        self.at = {
            n: depolarizing(0.01 * (1 - offset * gates / n)) for n in range(gates, 6 * gates)
        }

    def _sample(self, circuit, shots, now):
        count = sum(op.gate == cirq.CZ for op in circuit.all_operations())
        self.faults = self.at.get(count, Faults())
        return super()._sample(circuit, shots, now)


def on(processor, measure=dss_hw.estimate, state=CLUSTER, terms=STABILIZERS, **options):
    options = {"seconds": 100, "depth": 0, "extrapolate": True, "seed": 0} | options
    return measure(state, terms, sampler=processor.sampler, **options)


def chain(size, one, two):
    graph = nx.path_graph(size)
    errors = {
        "gate_error": dict.fromkeys(graph, one),
        "coupler_error": dict.fromkeys(graph.edges, two),
    }
    return dss_hw.Device(graph, calibration=dss_hw.Calibration(**errors))


@pytest.mark.parametrize("gate", ["cz", "sqrt_iswap"])
@settings(max_examples=5)
@given(seed=plain.seeds)
def test_a_control_has_the_same_layers_and_leaves_all_zeros(gate, seed):
    state = plain.random_circuit(4, seed, moments=5) + cirq.CZ(A, B)
    plan = dss_hw.plan(["ZZZZ"], device=dss_hw.load_device("line:4", gate=gate), shots=1)
    original = preparation_for(plan, state)
    for control in Control(0, original, (1, 3, 5)).preparations:
        assert [layer.pairs for layer in control.layers.layers] == [
            layer.pairs for layer in original.layers.layers
        ]
        assert abs(control.circuit.final_state_vector()[0]) == pytest.approx(1, abs=1e-5)


@settings(max_examples=10)
@given(plain.seeds)
def test_paths_through_a_clifford_circuit_are_those_of_stim(seed):
    rng, circuit, twin = np.random.default_rng(seed), cirq.Circuit(), stim.Circuit("I 3")
    for name, first in zip(
        rng.choice(["H", "S", "CZ"], 20), rng.integers(3, size=20).tolist(), strict=True
    ):
        where = [first, first + 1][: len(name)]
        circuit.append(getattr(cirq, name)(*map(cirq.LineQubit, where)))
        twin.append(str(name), where)
    strings = PauliStrings.from_codes(rng.integers(4, size=(8, 4), dtype=np.uint8))
    paths = main_paths(Layers.of(circuit, dss_hw.load_device("line:4"), LINE), strings)
    ends = list(map(stim.PauliString, strings.labels()))
    assert paths.growth.tolist() == [end.weight - end.before(twin).weight for end in ends]
    assert paths.shares == pytest.approx(1)


@pytest.mark.parametrize("offset", [-0.3, 0, 0.3])
def test_an_offset_is_found_and_corrected(offset):
    result = on(Heating(offset, gates=3))
    control, lost = result.to_dict()["control"], TRUTH - result.prepared_value
    assert abs(control["miss"] - offset) < 3 * control["miss_stderr"] < 0.12
    assert 0.05 < control["shots"] / result.dataset.shots < 0.25
    plain.assert_near(result, TRUTH, stderr_below=0.2 * lost)
    assert abs(result.value - TRUTH) < 0.15 * lost
    assert "The result is corrected" in control["summary"] or not offset
    assert control["summary"] in repr(result)


def test_qubits_that_start_in_1_are_found_and_corrected():
    result = on(Processor(depolarizing(0.005, warm=0.005)))
    assert result.to_dict()["control"]["miss_per_weight"] == pytest.approx(0.01, rel=0.2)
    # Uncorrected, each of the six Zs would add 0.01.
    assert abs(result.value - TRUTH) < result.stderr < 0.025


def test_a_control_that_fails_leaves_the_verdict_open(tmp_path):
    check = on(Heating(-3, gates=3), dss_hw.verify, tolerance=50, out=tmp_path)
    assert check.verdict == "inconclusive"
    assert json.loads(json.dumps(check.to_dict()))["control"]["failed"]
    assert abs(check.energy.value - TRUTH) < check.energy.stderr
    assert "too much to trust" in dss_hw.write_report(tmp_path).read_text()


def test_a_control_that_is_the_users_circuit_moves_nothing():
    result = on(Heating(0.3, gates=1), state=cirq.Circuit(cirq.H(A), cirq.CZ(A, B)), terms=["XI"])
    assert result.to_dict()["control"]["miss"] == pytest.approx(0.3, abs=0.1)
    assert result.value - 1 == pytest.approx(0.3 * 0.01 * 16 / 15, rel=0.3)
    assert result.value - 1 < 2 * result.stderr


def test_folds_that_a_compiler_cancels_are_noticed():
    class Cancelling(Heating):
        def __init__(self):
            Processor.__init__(self)
            self.at = {n: depolarizing(0.01 * 3 / n) for n in range(3, 18)}

    result = on(Cancelling(), device=chain(4, 0, 0.01))
    assert "predicts a decay" in result.notes[0]
    assert abs(result.value - TRUTH) < result.stderr


def test_a_qubit_that_the_circuit_scrambles_is_named():
    faults = Faults(after_gate=lambda pair: [cirq.depolarize(0.75 * (q == D))(q) for q in pair])
    result = on(Processor(faults), seconds=40)
    assert "no signal on these qubits: q(3)" in result.notes[0]
    assert abs(result.value - TRUTH) < 2 * result.stderr


@pytest.mark.parametrize("extrapolate", [False, True])
def test_a_qubit_that_cannot_be_read_has_an_error_bar_that_reaches_the_truth(extrapolate):
    stuck = dss_hw.Device(nx.path_graph(2), calibration=dss_hw.Calibration(readout_10={1: 1}))
    options = {"device": stuck, "shots": 4000, "depth": 0, "extrapolate": extrapolate, "seed": 0}
    table = dss_hw.estimate_many(plain.bell_pair(), ["ZZ"], **options)
    assert "too little signal" in table.notes[0]
    for stderr in table.stderr.item(), table[0, 0].stderr, table[0, 0].terms["stderr"].item():
        assert abs(table.values.item() - 1) < 1.1 * stderr < 1.5


def test_one_qubit_errors_are_scaled_in_proportion():
    """Folding alone would miss by 0.007 for each weight, which the control would then mend."""
    options = {"device": chain(4, 0.01, 0), "shots": 300_000, "depth": 0, "seed": 0}
    result = dss_hw.estimate(CLUSTER, STABILIZERS, extrapolate=True, **options)
    plain.assert_near(result, TRUTH, stderr_below=0.02)
    assert abs(result.to_dict()["control"]["miss_per_weight"]) < 0.004


def test_a_dry_run_counts_the_control_and_a_short_budget_does_without():
    processor, options = Processor(depolarizing(0.01)), {"depth": 0, "extrapolate": True}
    cost = dss_hw.dry_run(CLUSTER, STABILIZERS, sampler=processor.sampler, seconds=40, **options)
    result = on(processor, seconds=40)
    assert cost.to_dict()["control_shots"] == result.to_dict()["control"]["shots"] > 0
    assert cost.shots + cost.calibration_shots == processor.shots
    with pytest.raises(dss_hw.InputError) as refusal:
        on(processor, seconds=1)
    brief = on(processor, seconds=refusal.value.least + 0.1)
    assert "No control circuit" in brief.notes[0]


def test_a_deep_circuit_keeps_its_control_although_loading_takes_most_of_the_time():
    line = cirq.LineQubit.range(8)
    bonds = [cirq.ZZ(*line[i : i + 2]) ** 0.2 for first in (0, 1) for i in range(first, 7, 2)]
    deep = cirq.Circuit([bonds, cirq.rx(0.3).on_each(line)] * 54)
    cost = dss_hw.dry_run(
        deep, ["Z" + "I" * 7], device="willow_pink", seconds=600, extrapolate=True
    )
    assert cost.to_dict()["control_shots"] > 0


def test_points_share_a_few_controls():
    plan = dss_hw.plan(["ZZ"], shots=1)
    step = cirq.Circuit(cirq.CZ(A, B), cirq.H.on_each(A, B))
    states = [preparation_for(plan, step * depth) for depth in (1, 1, 2, 2, 0)]
    assert controlling_points(states) == [0, 0, 2, 2, 0]
