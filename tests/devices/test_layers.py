import cirq
import numpy as np
import pytest
from hypothesis import given, settings

import dss_hw
from benchmarks.common import preparation_for
from dss_hw.backends._requests import SETTING, CircuitRequest, Purpose
from dss_hw.devices._preparation import Preparations
from dss_hw.mitigation._twirling import preparation_twirls
from dss_hw.planning._measurement_clifford import MeasurementClifford
from tests import plain

DEVICES = {
    "cz": dss_hw.load_device("willow_pink"),
    "sqrt_iswap": dss_hw.load_device("weber"),
    "sycamore": dss_hw.load_device("rainbow", gate="sycamore"),
    "ionq": dss_hw.load_device(plain.ROOT / "devices" / "ionq_style.toml"),
    "aqt": dss_hw.load_device(plain.ROOT / "devices" / "aqt_style.toml"),
}


def twirled(preparation, scale_factor, member, seed):
    size, rng = len(preparation.qubits), np.random.default_rng(seed)
    twirls = preparation_twirls(preparation.layers, scale_factor, member, rng)
    request = CircuitRequest(
        Purpose(SETTING, 0, scale_factor),
        MeasurementClifford.identity(size),
        1,
        np.zeros(size),
        preparation=preparation,
        twirls=twirls,
    )
    return request.circuit(Preparations([preparation]))


@pytest.mark.parametrize("name", DEVICES)
@settings(max_examples=3)
@given(seed=plain.seeds)
def test_twirls_and_repeats_leave_the_state_as_it_was(name, seed):
    state = plain.random_circuit(3, seed, moments=4) + plain.bell_pair()
    preparation = preparation_for(
        dss_hw.plan(["ZZZ"], device=DEVICES[name], shots=1, reference=state), state
    )
    counts = []
    for scale_factor in (1, 3, 5):
        circuit = twirled(preparation, scale_factor, seed % 4, seed)
        final = plain.unitary(circuit, preparation.qubits)[:, 0]
        assert abs(np.vdot(final, plain.vector(state, 3))) == pytest.approx(1)
        pairs = [op for op in plain.gates_of(circuit).all_operations() if len(op.qubits) == 2]
        assert all(preparation.device.graph.has_edge(*op.qubits) for op in pairs)
        assert len({op.gate for op in pairs}) == 1
        counts.append(
            (
                len(pairs) / scale_factor,
                (len(circuit) - preparation.layers.moments_at(scale_factor)),
            )
        )
    assert len(set(counts)) == 1


@given(plain.seeds)
def test_a_units_four_circuits_cancel_coherent_errors_at_first_order(seed):
    state = plain.random_circuit(3, 5, moments=4)
    preparation = preparation_for(dss_hw.plan(["ZZZ"], shots=1), state)
    miss = cirq.PhasedFSimGate(theta=1e-3, phi=2e-3, zeta=1e-3, gamma=-1e-3)
    errors = []
    for member in range(4):
        ops = plain.gates_of(twirled(preparation, 3, member, seed)).all_operations()
        noisy = cirq.Circuit([op, miss(*op.qubits)] if len(op.qubits) == 2 else op for op in ops)
        errors.append(abs(plain.vector(noisy, 3)) ** 2 - abs(plain.vector(state, 3)) ** 2)
    assert abs(np.mean(errors, axis=0)).max() < 0.05 * abs(np.array(errors)).max()
