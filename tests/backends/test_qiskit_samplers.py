"""Templates against Cirq's unitaries, and whole runs on Qiskit's and IBM's local samplers."""

import cirq
import numpy as np
import pytest
import qiskit
import sympy
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.utils.utils import is_isa_circuit

import dss_hw
from dss_hw.backends._templates import TemplateMaker
from dss_hw.devices._capacity import QiskitChip
from tests import ibm_stub, plain

QUBITS = cirq.LineQubit.range(3)
STATE, TERMS = plain.random_circuit(3, seed=1, moments=3), {"XXZ": 1, "YYI": -2, "IZX": 0.5}


def small_chip(gates=("rz", "sx", "x", "cz")):
    """Its CZs go one way only."""
    return GenericBackendV2(4, list(gates), coupling_map=[[1, 0], [1, 2], [3, 2]], seed=3)


class Recording(AerSampler):
    """Keeps the PUBs that it gets."""

    def __init__(self):
        super().__init__(seed=1)
        self.pubs = []

    def run(self, pubs, *, shots=None):
        self.pubs += pubs
        return super().run(pubs, shots=shots)


def random_turns(rng):
    def gate():
        x, z, axis = rng.choice([0, 0.5, 1, -1, 0.25, rng.normal()], 3)
        whole = cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis)
        return [whole, whole, cirq.Z**z, cirq.X**x][rng.integers(4)]

    return cirq.Moment(gate().on(qubit) for qubit in QUBITS if rng.random() < 0.8)


@pytest.mark.parametrize("seed", range(4))
def test_each_binding_gives_the_outcomes_of_its_circuit(seed):
    rng, (a, b, c) = np.random.default_rng(seed), QUBITS
    links = [cirq.CZ(a, b), cirq.CZ(c, b), cirq.wait(a, c, nanos=101)]
    circuits = [
        cirq.Circuit.from_moments(
            *(moment for link in links[: 2 + n % 2] for moment in (random_turns(rng), [link])),
            random_turns(rng),
            cirq.measure(*QUBITS, key="m"),
        )
        for n in range(12)
    ]
    maker = TemplateMaker({a: 0, b: 1, c: 2}, QiskitChip(3, dt=4e-9, alignment=8))
    templates = maker.templates(circuits)
    assert [template.numbers for template in templates] == [[*range(n, 12, 2)] for n in (0, 1)]
    assert {op.operation.duration for op in templates[1].circuit.get_instructions("delay")} == {24}
    for template in templates:
        for number, angles in zip(template.numbers, template.bindings, strict=True):
            bound = template.circuit.assign_parameters(angles).remove_final_measurements(False)
            right = abs(circuits[number][:-1].final_state_vector(qubit_order=QUBITS)) ** 2
            assert Statevector(bound.reverse_bits()).probabilities() == pytest.approx(
                right, abs=1e-5
            )


def test_folded_circuits_are_few_isa_templates_that_no_compiler_shortens():
    sampler, backend = Recording(), ibm_stub.kingston()
    options = {"device": backend, "seconds": 8, "extrapolate": True, "depth": 0, "seed": 0}
    result = dss_hw.estimate(STATE, TERMS, sampler=sampler, **options)
    assert abs(result.value - plain.mean(TERMS, STATE)) < 4 * result.stderr < 0.5
    pubs = sampler.pubs
    assert 8 * len(pubs) < sum(len(bindings) for _, bindings in pubs)
    assert not any(is_isa_circuit(circuit, backend.target) for circuit, _ in pubs)
    circuit, bindings = max(pubs, key=lambda pub: len(pub[0]))
    bare = circuit.assign_parameters(0 * bindings[0])
    compiled = qiskit.transpile(bare, basis_gates=["rz", "sx", "cz"], optimization_level=3)
    assert compiled.count_ops()["cz"] == circuit.count_ops()["cz"] >= 5


def local_ibm():
    sampler = SamplerV2(AerSimulator.from_backend(small_chip()))
    sampler.options.simulator.seed_simulator = 1
    return sampler


@pytest.mark.filterwarnings("ignore:.*has no QubitProperties")
@pytest.mark.parametrize(
    ("sampler", "device"),
    [
        (lambda: StatevectorSampler(seed=1), "ibm_kingston"),
        (lambda: StatevectorSampler(seed=1), "grid:2x2"),
        (lambda: AerSampler(seed=1), None),
        (
            lambda: BackendSamplerV2(
                backend=small_chip(["r", "cz"]), options={"seed_simulator": 1}
            ),
            None,
        ),
        (local_ibm, None),
    ],
)
def test_any_sampler_gives_the_right_value_and_repeats_with_its_seed(sampler, device):
    options = {"device": device, "shots": 6000, "effort": "fast", "seed": 0}
    first, second = (dss_hw.estimate(STATE, TERMS, sampler=sampler(), **options) for _ in range(2))
    assert abs(first.value - plain.mean(TERMS, STATE)) < 4 * first.stderr + 0.05 < 0.3
    assert (first.value, first.dataset.shots) == (second.value, 6000)


@pytest.mark.parametrize("sampler", [StatevectorSampler(seed=1), AerSampler(seed=1), local_ibm()])
def test_a_seeded_sampler_draws_anew_for_each_circuit(sampler):
    plus = cirq.Circuit(cirq.H(QUBITS[0]))
    result = dss_hw.estimate_many([plus] * 4, ["Z"], shots=2000, mitigate=False, sampler=sampler)
    assert len(set(np.ravel(result.values))) > 2


def test_verification_training_and_the_check_run_on_a_sampler(tmp_path):
    options = {"sampler": local_ibm(), "seed": 0}
    bell = plain.bell_pair(*QUBITS[:2])
    check = dss_hw.verify(bell, {"XX": -1, "ZZ": -1}, seconds=6, tolerance=0.5, **options)
    assert (check.verdict, check.dataset.plan.device.gate) == ("verified", "cz")
    turn = cirq.Circuit(cirq.ry(sympy.Symbol("t")).on(QUBITS[0]))
    assert dss_hw.minimize(turn, ["Z"], start={"t": 2}, seconds=16, **options).estimate.value < -0.9
    (tmp_path / "check.toml").write_text(
        '[[experiment]]\nname = "c"\nkind = "device"\nshots = 2000\nmetrics = ["t1", "readout_01"]'
    )
    dss_hw.nightly(tmp_path / "check.toml", tmp_path / "store", device=small_chip(), **options)
    stated, found = (dss_hw.load_device(d).calibration for d in (small_chip(), tmp_path / "store"))
    assert found.t1 != stated.t1
    assert found.t1 == pytest.approx(stated.t1, rel=0.3)


def test_a_device_that_is_not_the_samplers_is_refused():
    for device, cause in (
        ("weber", "has sqrt_iswap"),
        ("full:3", "no cz gate"),
        ("line:9", "only 4"),
    ):
        with pytest.raises(dss_hw.InputError, match=cause):
            dss_hw.estimate(
                cirq.Circuit(cirq.CZ(*QUBITS[::2])), ["ZZZ"], device=device, shots=9,
                qubits=[6, 7, 8] if device == "line:9" else None, sampler=local_ibm(),
            )  # fmt: skip
