"""Qiskit's devices, against the snapshots' own figures and Qiskit's own channels."""

import cirq
import networkx as nx
import numpy as np
import pytest
from qiskit.quantum_info import average_gate_fidelity, process_fidelity
from qiskit_aer.noise import depolarizing_error
from qiskit_ibm_runtime import fake_provider

import dss_hw
from dss_hw.devices._records import device_from, device_record
from dss_hw.reporting._maps import cells_of
from tests import ibm_stub, plain

SNAPSHOTS = "Aachen Berlin Boston Fez Kingston Marrakesh Miami Nighthawk Pittsburgh Prague Torino"
BELL = plain.bell_pair(*cirq.LineQubit.range(2))


@pytest.mark.filterwarnings("ignore:.*not intended to represent")
@pytest.mark.parametrize("name", SNAPSHOTS.split())
def test_every_cz_snapshot_runs_without_its_dead_parts_and_is_drawn_as_ibm_draws_it(name):
    backend = getattr(fake_provider, f"Fake{name}")()
    device, target = dss_hw.load_device(backend), backend.target
    assert all(target["sx"][q.x,].error < 1 for q in device.qubits)
    assert all(target["cz"][a.x, b.x].error < 1 for a, b in device.graph.edges)
    assert len(device.qubits) > 0.94 * backend.num_qubits
    result = dss_hw.estimate(BELL, {"XX": 1, "ZZ": 1}, device=device, seconds=10, depth=0, seed=0)
    assert result.value == pytest.approx(2, abs=0.06)
    if drawn := getattr(backend.configuration(), "coords", None):
        cells = cells_of(device.graph)
        assert {tuple(np.subtract(drawn[q.x], cell)) for q, cell in cells.items()} == {(1, 1)}


def pauli_error(infidelity, qubits, times=1):
    size = 2**qubits
    channel = depolarizing_error(infidelity * size / (size - 1), qubits).to_quantumchannel()
    assert average_gate_fidelity(channel) == pytest.approx(1 - infidelity)
    return 1 - process_fidelity(channel.power(times))


def test_errors_and_times_have_the_right_factors():
    backend, (a, b) = ibm_stub.kingston(), cirq.LineQubit.range(2)
    errors, target = dss_hw.load_device(backend).calibration, backend.target
    stated = backend.properties().qubit_property(0)
    assert errors.gate_error[a] == pytest.approx(pauli_error(target["sx"][0,].error, 1, times=2))
    assert errors.coupler_error[a, b] == pytest.approx(pauli_error(target["cz"][0, 1].error, 2))
    assert errors.readout_01[a] == stated["prob_meas1_prep0"][0]
    assert errors.readout_10[a] == stated["prob_meas0_prep1"][0]
    assert errors.t1[a] == pytest.approx(1e6 * stated["T1"][0])
    assert dss_hw.load_device(target).calibration.readout_01[a] == target["measure"][0,].error


@pytest.mark.parametrize(
    ("name", "wait", "shot"), [("miami", 0, 4003), ("fez", 0, 252), ("fez", 100, 352)]
)
def test_a_shot_takes_the_reset_delay_and_the_circuit(name, wait, shot):
    state = cirq.Circuit(cirq.wait(cirq.q(0), micros=wait))
    cost = dss_hw.dry_run(state, ["Z"], device=f"ibm_{name}", shots=10_000, mitigate=False)
    assert 0.999 * shot < 1e6 * (cost.device_seconds - 2 * cost.jobs) / 10_000 < 1.6 * shot


def test_a_record_keeps_the_chip_and_a_snapshot_is_one_device_by_either_name():
    record = device_record(dss_hw.load_device("IBM_Kingston"))
    assert device_record(device_from(record)) == record
    assert (
        device_record(dss_hw.load_device(ibm_stub.kingston())) | {"name": "ibm_kingston"} == record
    )


@pytest.mark.parametrize(
    ("name", "cause"), [("ibm_brisbane", "gate ecr"), ("ibm_kingstone", "mean 'ibm_kingston'")]
)
def test_what_cannot_run_is_refused_by_name(name, cause):
    with pytest.raises(dss_hw.InputError, match=cause):
        dss_hw.load_device(name)


@pytest.mark.parametrize("qubits", [None, [2, 0, 1], [1, 2, 3]])
def test_a_circuits_numbers_are_only_names(qubits):
    a, b, c = cirq.LineQubit.range(3)
    state, h = (
        cirq.Circuit(cirq.X(a), cirq.H(b), cirq.CX(b, c)),
        cirq.Z(a) + 2 * cirq.Z(b) * cirq.Z(c),
    )
    options = {"device": "ibm_kingston", "qubits": qubits, "shots": 200}
    for observable in (h, {"ZII": 1, "IZZ": 2}):
        result = dss_hw.estimate(state, observable, ideal=True, **options)
        plan = result.dataset.plan
        assert result.value == dss_hw.analyze(dss_hw.run(plan, state, ideal=True)).value == 1
        assert [q.x for q in plan.qubits] == qubits or (not qubits and a not in plan.qubits)


@pytest.mark.parametrize(("size", "bad"), [(20, 4), (20, 2), (6, 1), (5, 1)])
def test_a_numbered_device_is_placed_and_its_plan_reads_circuits_as_before(size, bad):
    wrong = {q: 0.3 if q < bad else 0.005 for q in range(size)}
    errors = dss_hw.Calibration(readout_01=wrong, readout_10=wrong)
    options = {"device": dss_hw.Device(nx.path_graph(size), calibration=errors), "shots": 100}
    plan = dss_hw.dry_run("0010", {"IIZI": 1, "ZZIZ": 2}, **options).plan
    assert min(plan.qubits).x >= bad
    for flipped in (cirq.LineQubit(2), plan.qubits[2]):
        data = dss_hw.run(plan, cirq.Circuit(cirq.X(flipped)), ideal=True)
        assert dss_hw.analyze(data).value == 1
    named = dss_hw.dry_run(BELL, ["ZZ"], **options).plan
    assert list(named.qubits) == cirq.LineQubit.range(2)
