"""ZNE on Aer with a snapshot's noise, beside IBM's `EstimatorV2`, in equal device time."""

import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any, ClassVar

import cirq
import numpy as np
import qiskit
from qiskit.circuit.library import UnitaryGate
from qiskit.primitives import BaseSamplerV2
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors
from qiskit_ibm_runtime import EstimatorV2, SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeFez

import dss_hw
from benchmarks.common import show

PROTOCOLS = Path(__file__).parents[2] / "protocols"
# The device seconds and the number of runs.
CASES = {"H2": (30, 12), "Hubbard-2": (30, 12), "Hubbard-4": (30, 6)}
# The first stands for IBM's own choice, which falls back on the others where it fails.
FITS = ("exponential", "linear", "polynomial_degree_2")
CHIP = FakeFez()
JOB_SECONDS, RESET_SECONDS = 2, CHIP.configuration().default_rep_delay


class Metered(AerSimulator):
    """Counts the seconds of its shots. IBM's client copies its simulator, so all share a list."""

    seconds: ClassVar[list[float]] = []

    def run(self, circuits: Any, parameter_binds: Any = None, **options: Any) -> Any:
        for circuit, binds in zip(circuits, parameter_binds, strict=True):
            shots = options["shots"] * len(next(iter(binds.values()), [0]))
            self.seconds.append(shots * (RESET_SECONDS + circuit.estimate_duration(self.target)))
        return super().run(circuits, parameter_binds=parameter_binds, **options)


class Replaying(BaseSamplerV2):
    """Simulates one job for all runs, and gives each its own shots. They must share a seed."""

    def __init__(self, simulator: Metered, runs: int) -> None:
        self._sampler, self._runs, self._done = SamplerV2(simulator), runs, 0

    def run(self, pubs: Any, *, shots: int) -> Any:
        if not self._done:
            self._results = self._sampler.run(pubs, shots=shots * self._runs).result()
        taken = range(self._done * shots, (self._done + 1) * shots)
        self._done += 1
        bits = [result.data.m.slice_shots(list(taken)) for result in self._results]
        return SimpleNamespace(result=lambda: [SimpleNamespace(data={"m": b}) for b in bits])


def _simulator(qubits: Sequence[int]) -> Metered:
    """Aer's model of some of the chip's qubits, which are numbered anew in this order."""
    whole, noise = CHIP.target, NoiseModel(basis_gates=["rz", "sx", "x", "cz"])
    target = Target(dt=whole.dt, qubit_properties=[whole.qubit_properties[q] for q in qubits])
    for name in ("rz", "sx", "x", "cz", "measure"):
        kept = {where: stated for where, stated in whole[name].items() if {*where} <= {*qubits}}
        renamed = {tuple(map(qubits.index, where)): stated for where, stated in kept.items()}
        target.add_instruction(whole.operation_from_name(name), renamed)
    for name, where, error in basic_device_gate_errors(target=target):
        noise.add_quantum_error(error, name, where)
    for where, error in basic_device_readout_errors(target=target):
        noise.add_readout_error(error, where)
    return Metered(noise_model=noise, method="density_matrix", precision="single", target=target)


def _case(name: str) -> tuple[dss_hw.Observable, cirq.Circuit]:
    if name == "H2":
        ansatz = dss_hw.read_circuit(PROTOCOLS / "h2_ansatz.json")
        h = dss_hw.read_observable(PROTOCOLS / "h2.txt")
        return h, cirq.resolve_parameters(ansatz, {"theta": -0.22})
    sites = int(name[-1])
    state = dss_hw.hubbard_state(sites, sites // 2, order="blocks")
    return dss_hw.hubbard_chain(sites, order="blocks"), state.circuit


def _in_qiskit(h: dss_hw.Observable, circuit: cirq.Circuit) -> tuple[Any, SparsePauliOp]:
    qubits = sorted(circuit.all_qubits())
    translated = qiskit.QuantumCircuit(len(qubits))
    for op in circuit.all_operations():
        translated.append(UnitaryGate(cirq.unitary(op)), [*map(qubits.index, op.qubits[::-1])])
    return translated, SparsePauliOp.from_list([(p[::-1], c) for p, c in h.to_dict().items()])


def _placed(circuit: Any) -> list[tuple[str, tuple[int, ...]]]:
    return [(i.name, tuple(circuit.find_bit(q).index for q in i.qubits)) for i in circuit]


def _ibms_values(
    circuit: Any, h: SparsePauliOp, seconds: float, runs: int
) -> tuple[dict[str, np.ndarray], int]:
    """Return each variant's values, and the CZs of Qiskit's best of eight compilations."""
    options = {"backend": CHIP, "optimization_level": 3}
    tries = (qiskit.transpile(circuit, seed_transpiler=seed, **options) for seed in range(8))
    wide = min(tries, key=lambda c: sum(CHIP.target[op][at].error for op, at in _placed(c)))
    qubits = sorted({qubit for _, at in _placed(wide) for qubit in at})
    compiled, simulator = qiskit.QuantumCircuit(len(qubits)), _simulator(qubits)
    for instruction, (_, at) in zip(wide, _placed(wide), strict=True):
        compiled.append(instruction.operation, list(map(qubits.index, at)))
    h = h.apply_layout(list(map(qubits.index, wide.layout.final_index_layout())), len(qubits))

    def values(shots: int, factors: Sequence[float], twirls: bool) -> np.ndarray:
        estimator = EstimatorV2(simulator, {"resilience_level": 2, "default_shots": shots})
        options = estimator.options
        options.twirling.enable_gates, options.twirling.num_randomizations = (
            twirls,
            4 if twirls else 2,
        )
        options.resilience.zne.extrapolator = FITS[: len(factors)]
        options.resilience.zne.noise_factors = factors
        (result,) = estimator.run([(compiled, h)]).result()
        return np.append(result.data.evs, result.data.evs_extrapolated[1:, 0])

    found = {}
    for factors, twirls in (((1, 3, 5), True), ((1, 3, 5), False), ((1, 3), False)):
        Metered.seconds.clear()
        values(800, factors, twirls)
        shots = int(800 * (seconds - JOB_SECONDS) / sum(Metered.seconds))
        table = np.array([values(shots, factors, twirls) for _ in range(runs)])
        for fit, column in zip(FITS, table.T, strict=False):
            found[f"{fit} at {factors}, {'twirled' if twirls else 'untwirled'}"] = column
    return found, compiled.count_ops()["cz"]


def _rms(errors: np.ndarray) -> str:
    rms = 1000 * math.sqrt(np.mean(np.square(errors)))
    return f"{rms:.3g} ± {rms / math.sqrt(2 * len(errors)):.2g}"


def _row(name: str) -> dict[str, Any]:
    (h, circuit), (seconds, runs) = _case(name), CASES[name]
    translated, operator = _in_qiskit(h, circuit)
    truth = qiskit.quantum_info.Statevector(translated).expectation_value(operator).real
    options = {"device": CHIP, "seconds": seconds, "extrapolate": True, "progress": False}
    cost = dss_hw.dry_run(circuit, h, **options)
    assert cost.jobs == 1
    simulator = _simulator([qubit.x for qubit in cost.plan.qubits])
    options |= {"device": simulator.target, "sampler": Replaying(simulator, runs)}
    options["qubits"] = range(simulator.num_qubits)
    Metered.seconds.clear()
    ours = [dss_hw.estimate(circuit, h, seed=0, **options) for _ in range(runs)]
    used = sum(Metered.seconds) / runs + JOB_SECONDS * cost.jobs
    values, gates = _ibms_values(translated, operator, seconds, runs)
    errors = {variant: found - truth for variant, found in values.items()}
    for variant, missed in errors.items():
        print(f"{name}, {variant}: bias {missed.mean():+.4f}, scatter {missed.std(ddof=1):.4f}")
    finite = [variant for variant, missed in errors.items() if np.isfinite(missed).all()]
    best = min(finite, key=lambda variant: np.square(errors[variant]).sum())
    missed = np.array([estimate.value - truth for estimate in ours])
    return {
        "Circuit": name,
        "Seconds": used,
        "CZs, ours and Qiskit's": f"{cost.to_dict()['preparation']['two_qubit_gates']}, {gates}",
        "Our error": _rms(missed),
        "Without ZNE": 1000 * np.mean([estimate.prepared_value - truth for estimate in ours]),
        "Bias": 1000 * missed.mean(),
        "Stderr": 1000 * np.mean([estimate.stderr for estimate in ours]),
        "IBM's default fit": _rms(errors["exponential at (1, 3, 5), twirled"]),
        "IBM's best": _rms(errors[best]),
        "Its variant": best,
    }


def main(rows: Sequence[str] | None) -> None:
    with warnings.catch_warnings(action="ignore"):
        show("RMS errors in thousandths", [_row(name) for name in rows or CASES])
