"""A simulated processor with a clock, whose noise is unlike the package's own simulator's.

It stands behind a plain `ProcessorSampler`, charges each job by cirq_google's model, and shares no
code with the package. Tests and benchmarks use it to judge error bars off our own assumptions.
"""

import functools
import itertools
import math
import types
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import cirq
import cirq_google
import cotengra
import networkx as nx
import numpy as np
from cirq_google.engine import engine_validator, runtime_estimator

import dss_hw

Qubits = tuple[cirq.Qid, ...]


@dataclass(frozen=True, eq=False)
class Faults:
    """Attributes:
    after_gate: The noise that follows a two-qubit gate.
    each_moment: The noise on a qubit after every moment.
    misread: A qubit's chances of misreading 0 and 1.
    drift: The factor on those chances at each second of the clock.
    crosstalk: The chance that a pair of neighbours in the measurement is misread together.
    warm: The chance that a qubit starts in 1.
    """

    after_gate: Callable[[Qubits], Sequence[cirq.Operation]] = lambda pair: ()
    each_moment: Callable[[cirq.Qid], Sequence[cirq.Gate]] = lambda qubit: ()
    misread: Callable[[cirq.Qid], tuple[float, float]] = lambda qubit: (0, 0)
    drift: Callable[[float], float] = lambda seconds: 1
    crosstalk: float = 0
    warm: float = 0

    @classmethod
    def like(cls, name: str, chip: int = 0) -> "Faults":
        """Return errors about as large as a virtual processor's, but of other kinds and sizes."""
        device, rng = dss_hw.load_device(name), np.random.default_rng(chip)
        errors, gates, waits, readout = device.calibration, {}, {}, {}
        for (a, b), stated in errors.coupler_error.items():
            error = stated * rng.uniform(0.3, 0.7)
            phase, tilt = rng.normal(0, math.sqrt(error) / 4, 2)
            shares = dict(
                zip(("ZI", "IZ", "ZZ", "XX", "YI"), error * rng.dirichlet([2] * 5), strict=True)
            )
            uneven = cirq.asymmetric_depolarize(error_probabilities=shares)
            gates[a, b] = [cirq.CZ(a, b) ** phase, cirq.rz(tilt)(a), uneven(a, b)]
        for q in device.qubits:
            decay = errors.gate_error[q] * rng.uniform(0.5, 1)
            waits[q] = [cirq.amplitude_damp(decay), cirq.rz(rng.normal(0, 0.002))]
            readout[q] = tuple(
                rng.uniform(0.7, 1.4, 2) * [errors.readout_01[q], errors.readout_10[q]]
            )
        return cls(
            lambda pair: gates[tuple(sorted(pair))],
            waits.__getitem__,
            readout.__getitem__,
            drift=lambda seconds: 1 + 0.2 * math.sin(seconds / 400),
            crosstalk=0.001,
        )


@dataclass(eq=False)
class Processor:
    """Attributes:
    order: Gives the order in which a job's circuits run, from their number.
    jobs: Each job's circuits and repetitions.
    """

    faults: Faults = field(default_factory=Faults)
    seed: Any = 0
    order: Callable[[int], Sequence[int]] = range
    processor_id: str = "rough"
    seconds: float = 0
    jobs: list[tuple[int, int]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._rng = np.random.default_rng(self.seed)

    @property
    def sampler(self) -> cirq_google.ProcessorSampler:
        return cirq_google.ProcessorSampler(processor=self)

    @property
    def shots(self) -> int:
        return sum(circuits * repetitions for circuits, repetitions in self.jobs)

    async def run_sweep_async(self, program: Any, params: Any, repetitions: int, **_: Any) -> Any:
        batch = [program] if isinstance(program, cirq.AbstractCircuit) else list(program)
        runs = [(circuit, point) for circuit in batch for point in cirq.to_resolvers(params)]
        if len(runs) * repetitions > engine_validator.MAX_TOTAL_REPETITIONS:
            raise RuntimeError("INVALID_PROGRAM: too many repetitions")
        took = runtime_estimator.estimate_run_batch_time(batch, [params] * len(batch), repetitions)
        results = {}
        for turn, i in enumerate(self.order(len(runs))):
            circuit, point = runs[i]
            now = self.seconds + took * (turn + 0.5) / len(runs)
            bits = self._sample(
                cirq.resolve_parameters(circuit, point) if point else circuit, repetitions, now
            )
            results[i] = cirq.ResultDict(params=point, measurements=bits)
        self.seconds += took
        self.jobs.append((len(runs), repetitions))

        async def results_async() -> list[cirq.Result]:
            return [results[i] for i in range(len(runs))]

        return types.SimpleNamespace(results_async=results_async)

    def _sample(self, circuit: cirq.Circuit, shots: int, now: float) -> Mapping[str, np.ndarray]:
        (readout,), columns = circuit[-1], {}
        for qubits, chances in chances_in(circuit, self.faults):
            drawn = self._rng.choice(len(chances), shots, p=chances)
            columns |= {q: drawn >> i & 1 == 1 for i, q in enumerate(reversed(qubits))}
        bits = np.column_stack([columns[qubit] for qubit in readout.qubits])
        from_0, from_1 = self.faults.drift(now) * np.transpose(
            [*map(self.faults.misread, readout.qubits)]
        )
        bits ^= self._rng.random(bits.shape) < np.where(bits, from_1, from_0)
        both = self._rng.random((shots, bits.shape[1] - 1)) < self.faults.crosstalk
        bits[:, 1:] ^= both
        bits[:, :-1] ^= both
        return {readout.gate.key: bits ^ np.array(readout.gate.full_invert_mask())}


def chances_in(circuit: cirq.Circuit, faults: Faults) -> list[tuple[Qubits, np.ndarray]]:
    """Return each entangled group of qubits, with the chances of its outcomes before readout."""
    qubits = sorted(circuit.all_qubits())
    pending = dict.fromkeys(qubits, np.eye(4))
    steps: list[tuple[Qubits, np.ndarray]] = []
    latest: dict[cirq.Qid, int] = {}
    for moment in circuit.moments[:-1]:
        for op in moment:
            if len(op.qubits) == 1:
                pending[op.qubits[0]] = _superoperator(op.gate) @ pending[op.qubits[0]]
            else:
                before = np.einsum("ac,bd->abcd", *map(pending.get, op.qubits)).reshape(16, 16)
                matrix, (a, b) = _noisy_gate(op, faults) @ before, map(latest.get, op.qubits)
                if a is not None and a == b and steps[a][0] == op.qubits:
                    steps[a] = op.qubits, matrix @ steps[a][1]
                else:
                    latest |= dict.fromkeys(op.qubits, len(steps))
                    steps.append((op.qubits, matrix))
                pending |= dict.fromkeys(op.qubits, np.eye(4))
        pending = {q: _noisy_wait(q, faults) @ matrix for q, matrix in pending.items()}
    graph = nx.Graph([where for where, _ in steps])
    graph.add_nodes_from(qubits)
    start = np.array([1 - faults.warm, 0, 0, faults.warm])
    return [
        (group, _contracted(group, start, steps, pending))
        for group in sorted(tuple(sorted(part)) for part in nx.connected_components(graph))
    ]


def _contracted(
    group: Qubits,
    start: np.ndarray,
    steps: Sequence[tuple[Qubits, np.ndarray]],
    last: Mapping[cirq.Qid, np.ndarray],
) -> np.ndarray:
    """Contract the circuit as a tensor network, so that a shallow one stays small."""
    numbers = itertools.count()
    wire = {qubit: next(numbers) for qubit in group}
    tensors = [(start, [wire[qubit]]) for qubit in group]
    readouts = [((qubit,), last[qubit][::3]) for qubit in group]
    for where, matrix in [*(step for step in steps if step[0][0] in wire), *readouts]:
        before = [wire[qubit] for qubit in where]
        wire |= {qubit: next(numbers) for qubit in where}
        tensor = matrix.reshape((4,) * 4) if len(where) == 2 else matrix
        tensors.append((tensor, [*(wire[qubit] for qubit in where), *before]))
    arrays, wires = zip(*tensors, strict=True)
    shapes = tuple(array.shape for array in arrays)
    contract = _contraction(tuple(map(tuple, wires)), tuple(wire.values()), shapes)
    chances = contract(*(array.astype(np.complex64) for array in arrays))
    chances = chances.real.ravel().astype(float).clip(0)
    return chances / chances.sum()


@functools.lru_cache(maxsize=2**10)
def _contraction(wires: Any, output: Any, shapes: Any) -> Callable[..., np.ndarray]:
    """Take the cheaper of a greedy order and the order in time, which suits deep circuits."""
    trees = [
        cotengra.array_contract_tree(wires, output, shapes=shapes, optimize=order)
        for order in ("greedy", [(0, 1), *((0, n) for n in range(len(wires) - 2, 0, -1))])
        if len(wires) > 2 or order != "greedy"
    ]
    return min(trees, key=lambda tree: tree.contraction_cost()).get_contractor()


@functools.lru_cache(maxsize=2**16)
def _superoperator(gate: cirq.Gate) -> np.ndarray:
    """On a density matrix that holds each qubit's row index beside its column index."""
    matrix = cirq.kraus_to_superoperator(cirq.kraus(gate))
    if gate.num_qubits() == 1:
        return matrix
    return matrix.reshape((2,) * 8).transpose(0, 2, 1, 3, 4, 6, 5, 7).reshape(16, 16)


@functools.lru_cache(maxsize=2**12)
def _noisy_gate(op: cirq.Operation, faults: Faults) -> np.ndarray:
    total = np.eye(16)
    for step in (op, *faults.after_gate(op.qubits)):
        matrix = _superoperator(step.gate)
        if len(step.qubits) == 1:
            matrix = np.kron(*(matrix if q in step.qubits else np.eye(4) for q in op.qubits))
        elif step.qubits != op.qubits:
            matrix = matrix.reshape(4, 4, 4, 4).transpose(1, 0, 3, 2).reshape(16, 16)
        total = matrix @ total
    return total


@functools.lru_cache(maxsize=2**12)
def _noisy_wait(qubit: cirq.Qid, faults: Faults) -> np.ndarray:
    parts = map(_superoperator, faults.each_moment(qubit))
    return functools.reduce(lambda total, part: part @ total, parts, np.eye(4))
