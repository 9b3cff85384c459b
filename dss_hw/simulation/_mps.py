"""A `cirq.Sampler` for wide, weakly entangled circuits."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import cirq
import numpy as np

from dss_hw._blas import one_blas_thread
from dss_hw._errors import InputError, whole_number

if TYPE_CHECKING:
    import quimb.tensor as qtn

_SHOTS_AT_ONCE = 20_000


class MPSSampler(cirq.Sampler):
    """A noiseless `cirq.Sampler` that simulates a matrix-product state.

    The qubits stand in sorted order. The start that a batch's circuits share is simulated once.

    Args:
        max_bond: The largest bond dimension.
        start: A quimb matrix-product state to begin with, in place of all zeros.

    Attributes:
        truncation_error: The largest weight discarded from any circuit so far. It estimates the
            infidelity, and no error bar includes it.
    """

    def __init__(self, max_bond: int = 64, *, start: Any = None, seed: int | None = None) -> None:
        self.truncation_error = 0.0
        self._max_bond = whole_number("max_bond", max_bond, least=1)
        self._start, self._seed, self._rng = start, seed, np.random.default_rng(seed)
        self._shared: tuple[list[cirq.Qid], Sequence[cirq.Moment], qtn.CircuitMPS] | None = None

    def __repr__(self) -> str:
        return f"MPSSampler(max_bond={self._max_bond})"

    @one_blas_thread()
    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> Sequence[cirq.Result]:
        return [self._run(program, point, repetitions) for point in cirq.to_resolvers(params)]

    @one_blas_thread()
    def run_batch(
        self,
        programs: Sequence[cirq.AbstractCircuit],
        params_list: Sequence[cirq.Sweepable] | None = None,
        repetitions: int | Sequence[int] = 1,
    ) -> Sequence[Sequence[cirq.Result]]:
        sweeps, counts = self._normalize_batch_args(programs, params_list, repetitions)
        if len(programs) > 1 and not self._resumes(programs[0]):
            steps = zip(*programs, strict=False)
            common = itertools.takewhile(lambda alike: _is_shared(alike[0], alike), steps)
            qubits, moments = sorted(programs[0].all_qubits()), [alike[0] for alike in common]
            self._shared = qubits, moments, _evolved(self._fresh(qubits), qubits, moments)
        return list(map(self.run_sweep, programs, sweeps, counts))

    def _follow(self, seed: np.random.SeedSequence) -> None:
        """Take the run's seed for a job, unless this sampler has its own."""
        if self._seed is None:
            self._rng = np.random.default_rng(seed)

    def _resumes(self, circuit: cirq.AbstractCircuit) -> bool:
        if self._shared is None:
            return False
        qubits, moments, _ = self._shared
        starts_alike = bool(moments) and list(circuit.moments[: len(moments)]) == moments
        return starts_alike and qubits == sorted(circuit.all_qubits())

    def _fresh(self, qubits: Sequence[cirq.Qid]) -> qtn.CircuitMPS:
        import quimb.tensor as qtn  # Only here, since every run imports this file.

        if self._start is not None and len(qubits) != self._start.L:
            raise InputError(
                f"start has {self._start.L} qubits, but the circuit has {len(qubits)}."
            )
        return qtn.CircuitMPS(len(qubits), psi0=self._start, max_bond=self._max_bond, cutoff=1e-12)

    def _run(self, given: cirq.AbstractCircuit, at: cirq.ParamResolver, shots: int) -> cirq.Result:
        circuit = cirq.resolve_parameters(given, at)
        if not circuit.are_all_measurements_terminal():
            raise InputError("MPSSampler takes measurements only at the end of a circuit.")
        qubits = sorted(circuit.all_qubits())
        if self._shared and self._resumes(circuit):
            state, done = self._shared[2].copy(), len(self._shared[1])
        else:
            state, done = self._fresh(qubits), 0
        mps = _evolved(state, qubits, circuit.moments[done:]).psi
        mps.right_canonicalize_()
        self.truncation_error = max(self.truncation_error, 1 - float(mps[0].norm()) ** 2)
        bits = _sample(mps, shots, self._rng)
        found = {
            gate.key: bits[:, [qubits.index(q) for q in op.qubits]]
            ^ np.array(gate.full_invert_mask())
            for _, op, gate in circuit.findall_operations_with_gate_type(cirq.MeasurementGate)
        }
        return cirq.ResultDict(params=at, measurements=found)


def _is_shared(moment: cirq.Moment, alike: Sequence[cirq.Moment]) -> bool:
    is_common = all(other is moment or other == moment for other in alike)
    return is_common and not cirq.is_measurement(moment) and not cirq.is_parameterized(moment)


def _evolved(
    state: qtn.CircuitMPS, qubits: Sequence[cirq.Qid], moments: Sequence[cirq.Moment]
) -> qtn.CircuitMPS:
    site = {qubit: i for i, qubit in enumerate(qubits)}
    for moment in moments:
        # In order along the chain, the canonical centre has the least way to go.
        for op in sorted(moment, key=lambda op: min(op.qubits)):
            if isinstance(op.gate, cirq.MeasurementGate) and not op.gate.confusion_map:
                continue
            if len(op.qubits) > 2 or not cirq.has_unitary(op):
                raise InputError(f"MPSSampler takes unitary gates on one or two qubits, not {op}.")
            state.apply_gate_raw(cirq.unitary(op), [site[qubit] for qubit in op.qubits])
    return state


def _sample(mps: qtn.MatrixProductState, shots: int, rng: np.random.Generator) -> np.ndarray:
    """Draw many shots at once from a right-canonical state; quimb's own draws one at a time."""
    mps.permute_arrays("lpr")
    tensors = [mps[site].data.astype(np.complex64) for site in range(mps.L)]
    bits = np.zeros((shots, len(tensors)), np.uint8)
    for block in np.split(bits, range(_SHOTS_AT_ONCE, shots, _SHOTS_AT_ONCE)):
        left, rows = np.ones((len(block), 1), np.complex64), np.arange(len(block))
        for site, tensor in enumerate(tensors):
            branches = (left @ tensor.reshape(left.shape[1], -1)).reshape(len(block), 2, -1)
            parts = branches.view(np.float32)
            weights = np.einsum("sbr,sbr->sb", parts, parts)
            drawn = (rng.random(len(block)) * weights.sum(axis=1) >= weights[:, 0]).astype(np.uint8)
            block[:, site] = drawn
            left = branches[rows, drawn] / np.sqrt(weights[rows, drawn])[:, None]
    return bits
