import cirq
import cirq_aqt
import cirq_google
import cirq_ionq
import networkx as nx
import numpy as np
import pytest

import dss_hw
from dss_hw import InputError
from tests import plain

TERMS = plain.random_terms(np.random.default_rng(1), 30, 5)


@pytest.mark.parametrize(
    ("device", "qubits", "couplers"),
    [
        ("willow_pink", 105, 182),
        ("weber", 53, 86),
        ("Rainbow", 23, 32),
        (cirq_google.Sycamore, 54, 88),
        (nx.star_graph(3), 4, 3),
        ("line:5", 5, 4),
        ("ring:5", 5, 5),
        ("grid:2x3", 6, 7),
        ("full:4", 4, 6),
        (plain.ROOT / "devices" / "lab_chip.toml", 6, 7),
    ],
)
def test_sizes(device, qubits, couplers):
    graph = dss_hw.load_device(device).graph
    assert (len(graph), len(graph.edges)) == (qubits, couplers)


def test_calibration_is_googles():
    metrics = cirq_google.engine.load_median_device_calibration("weber")
    ours, a, b = dss_hw.load_device("weber").calibration, cirq.q(3, 2), cirq.q(3, 3)
    assert ours.readout_01[a] == metrics["single_qubit_p00_error"][(a,)][0]
    assert ours.readout_10[a] == metrics["single_qubit_p11_error"][(a,)][0]
    name = "two_qubit_parallel_sqrt_iswap_gate_xeb_pauli_error_per_cycle"
    assert ours.coupler_error[a, b] == metrics[name][a, b][0]


@pytest.mark.parametrize("method", ["dss", "shallow", "optimized"])
@pytest.mark.parametrize(
    ("name", "gate"), [("willow_pink", "cz"), ("weber", "sqrt_iswap"), ("rainbow", "sycamore")]
)
def test_circuits_pass_validation_and_the_serializer(name, gate, method):
    device = dss_hw.load_device(name, gate=gate)
    plan = dss_hw.plan(
        TERMS, device=device, depth=np.int64(2), shots=np.int64(15), method=method, effort="fast"
    )
    theirs = cirq_google.engine.create_device_from_processor_id(name)
    for setting in plan.settings:
        theirs.validate_circuit(setting.circuit)
        cirq_google.CIRCUIT_SERIALIZER.serialize(setting.circuit)
        assert type(setting.shots) is int
        assert [op.qubits for op in setting.circuit[-1]] == [plan.qubits]
        pairs = [op for op in setting.circuit[:-1].all_operations() if len(op.qubits) == 2]
        assert len(pairs) == setting.two_qubit_gates


@pytest.mark.parametrize(
    ("file", "vendor"),
    [
        ("ionq_style.toml", cirq_ionq.IonQAPIDevice(8)),
        ("aqt_style.toml", cirq_aqt.aqt_device.get_aqt_device(8)[0]),
    ],
)
@pytest.mark.parametrize("from_file", [True, False])
def test_ion_circuits_pass_the_vendors_validation(tmp_path, file, vendor, from_file):
    device = plain.ROOT / "devices" / file if from_file else vendor
    plan = dss_hw.plan(TERMS, device=device, depth=2, shots=3000, effort="fast")
    state = plain.random_circuit(5, seed=0, moments=3)
    assert plan.two_qubit_gates > 0
    for path in plan.export(tmp_path, state):
        vendor.validate_circuit(cirq.read_json(path))
    result = dss_hw.analyze(dss_hw.run(plan, state, ideal=True, seed=0))
    plain.assert_near(result, plain.mean(TERMS, state), stderr_below=0.4)


@pytest.mark.parametrize(
    ("device", "options", "message"),
    [
        ("willow_pnk", {}, "Did you mean 'willow_pink'"),
        ("weber", {"gate": "cz"}, "offers the gate sqrt_iswap or sycamore"),
        ("line:0", {}, "at least 1"),
        ("grid:9999x9999", {}, "limited to 4,096"),
        (cirq.UNCONSTRAINED_DEVICE, {}, "networkx graph"),
    ],
)
def test_bad_devices_are_refused(device, options, message):
    with pytest.raises(InputError, match=message):
        dss_hw.load_device(device, **options)


CHIP = """name = "chip"
gate = "cz"
qubits = [{name = "a", readout_01 = 0.1, readout_10 = 0.2}, {name = "b"}]
couplers = [{qubits = ["a", "b"], error = 0.003}]
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_device_file_is_simulated_with_the_noise_it_states(tmp_path, encoding):
    text = "# A comment\n\n" + CHIP.replace('gate = "cz"', 'Gate\t= "CZ"')
    (path := tmp_path / "chip.toml").write_text(text, encoding, newline="\r\n")
    for bits, expected in (("00", 0.8), ("10", -0.6)):
        result = dss_hw.estimate(
            bits, ["ZI"], device=path, qubits="ab", shots=20_000, mitigate=False, seed=0
        )
        plain.assert_near(result, expected, stderr_below=0.01)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("readout_01", "readout01", "line 3: there is no key .* Did you mean 'readout_01'"),
        ("0.003", "3.0", "line 4: .* less than or equal to 1"),
        ("0.003", "nan", "line 4: .* finite"),
        ('["a", "b"]', '["a", "c"]', "names 'c', which is not under qubits"),
        ('name = "b"', 'name = "a"', "two qubits are named 'a'"),
        ('"cz"', "cz", "not valid TOML.*line 2"),
    ],
)
def test_faults_in_a_device_file_are_named(tmp_path, old, new, message):
    (path := tmp_path / "chip.toml").write_text(CHIP.replace(old, new))
    with pytest.raises(InputError, match=f"chip.toml.*{message}"):
        dss_hw.load_device(path)
