"""A back end for cirq_aqt's samplers, which take R, RZ and RXX gates and then read every ion."""

import dataclasses
import itertools
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import cirq
import numpy as np

from dss_hw._errors import InputError
from dss_hw._seeds import Seed
from dss_hw.backends._backend import Ready, Sampled
from dss_hw.backends._circuit_backend import Batch
from dss_hw.backends._receipts import ReceiptFile
from dss_hw.backends._sampler import SamplerBackend
from dss_hw.circuits._gates import is_wait
from dss_hw.devices._device import traits_of
from dss_hw.devices._native import NATIVE_GATES, Entangler, as_factor, merged_gate, recipe
from dss_hw.devices._preparation import Preparations
from dss_hw.devices._spelling import moments_per_layer
from dss_hw.observables._terms import line_numbers
from dss_hw.planning._circuits import measurement_circuit, native_gate_count
from dss_hw.planning._measurement_clifford import MeasurementClifford

_MOST_REPETITIONS = _MOST_OPERATIONS = 2000
_AQT_KEY = "m"
# A qubit's turn takes up to three operations, and its share of a two-qubit gate half of one.
_OPERATIONS_A_LAYER, _MEASURING_LAYERS = 3.5, 3


class AQTBackend(SamplerBackend):
    """Translates each circuit to AQT's gates, and cuts it to AQT's repetitions."""

    takes = "cirq_aqt", "AQTSampler"

    def __init__(self, preparations: Preparations, sampler: Any, timeout: float) -> None:
        super().__init__(preparations, sampler, timeout)
        device = preparations.device
        self.limits = dataclasses.replace(self.limits, operations=_MOST_OPERATIONS)
        self._is_simulator = type(sampler).__name__ == "AQTSamplerLocalSimulator"
        if not self._is_simulator:
            # This keeps ZNE's folds within the limit.
            width = len(preparations.qubits) + len(preparations.spare_qubits)
            layer = 1 + moments_per_layer(traits_of(device).spelling)
            layers = int(_MOST_OPERATIONS / (_OPERATIONS_A_LAYER * width)) - _MEASURING_LAYERS
            spare = self.limits.moments - self.limits.preparation_moments
            self.limits = dataclasses.replace(self.limits, moments=spare + layers * layer)
        self.is_ideal = bool(getattr(sampler, "simulate_ideal", False))
        if device.gate not in ("xx", "cz"):
            raise InputError(
                f"AQT has no {device.gate} gate. Plan for AQT's own device, or for one whose gate "
                "is xx."
            )
        self.obstacles["waits"] = f"{device.name} has no wait gate"
        if device.gate != "xx":
            self.obstacles["couplers"] = f"AQT's own gate is xx, not {device.gate}"
        self._ion = _ions([*preparations.qubits, *preparations.spare_qubits])
        self._translated(preparations.longest.circuit)  # Refuses what AQT cannot run.

    def check_length(self, cliffords: Sequence[MeasurementClifford], scale_factor: float) -> None:
        state = self.preparations.longest
        if cliffords:
            longest = max(cliffords, key=lambda clifford: native_gate_count(clifford, state.device))
            self._translated(
                state.circuit + measurement_circuit(longest, state.device, state.qubits)[:-1]
            )

    def ready(self, batch: Batch, seed: Seed, receipts: ReceiptFile | None) -> Ready:
        cuts = [_within_repetitions(self._translated(c[:-1]), shots) for c, shots in batch]
        run = super().ready(list(itertools.chain(*cuts)), seed, receipts)

        def joined() -> Sampled[list[np.ndarray]]:
            bits = iter(run().outcomes)
            return Sampled([np.concatenate([next(bits) for _ in cut]) for cut in cuts])

        return joined

    def _bits(self, result: Sequence[cirq.Result], shots: int) -> np.ndarray:
        (only,), ions = result, [self._ion[qubit].x for qubit in self.preparations.qubits]
        return self._checked(only.measurements[_AQT_KEY][:, ions], shots)

    def _translated(self, circuit: cirq.Circuit) -> cirq.Circuit:
        on_ions = circuit.transform_qubits(self._ion.__getitem__)
        gates = [part for op in on_ions.all_operations() for part in _in_aqt_gates(op)]
        # The sampler counts the ions that gates touch, and takes them to be the first so many.
        ions = cirq.LineQubit.range(max(self._ion.values()).x + 1)
        idle = sorted(set(ions) - on_ions.all_qubits())
        if len(idle) + len(gates) > _MOST_OPERATIONS:
            excess = f"AQT takes {_MOST_OPERATIONS} operations in a circuit, and this run needs"
            if not self._is_simulator:
                raise InputError(f"{excess} {len(idle) + len(gates):,}. Shorten the circuit.")
            warnings.warn(f"{excess} more. Only its simulator can run it.", stacklevel=1)
        return cirq.Circuit((cirq.Z**0).on_each(idle), gates)


def _ions(qubits: Sequence[cirq.Qid]) -> dict[cirq.Qid, cirq.LineQubit]:
    """A numbered qubit is the ion of that number. Other names only say which qubit is which."""
    numbers = line_numbers(qubits)
    if len(numbers) < len(qubits):
        numbers = {qubit: i for i, qubit in enumerate(sorted(qubits))}
    return {qubit: cirq.LineQubit(number) for qubit, number in numbers.items()}


def _within_repetitions(circuit: cirq.Circuit, shots: int) -> Batch:
    starts = range(0, shots, _MOST_REPETITIONS)
    return [(circuit, min(_MOST_REPETITIONS, shots - done)) for done in starts]


def _in_aqt_gates(op: cirq.Operation) -> Iterator[cirq.Operation]:
    if op.gate == NATIVE_GATES["xx"]:
        yield NATIVE_GATES["xx"].on(*op.qubits)
    elif op.gate == cirq.CZ:
        for step, factors in enumerate(recipe("xx", Entangler.CZ).steps):
            if step:
                yield NATIVE_GATES["xx"].on(*op.qubits)
            for ion, factor in zip(op.qubits, factors, strict=True):
                yield from _turn(merged_gate((factor,)), ion)
    elif isinstance(op.gate, cirq.ZPowGate):
        yield cirq.ZPowGate(exponent=op.gate.exponent % 2).on(*op.qubits)
    elif len(op.qubits) == 1 and not is_wait(op):
        yield from _turn(merged_gate((as_factor(cirq.unitary(op)),)), *op.qubits)
    else:
        raise InputError(f"AQT's sampler cannot run {op.gate}. Take it out of the circuit.")


def _turn(gate: cirq.PhasedXZGate, ion: cirq.Qid) -> Iterator[cirq.Operation]:
    """AQT takes θ in [0, 1] and φ in [0, 2], but Cirq would send a φ above 1 as negative."""
    theta, phi, z = (float(e) for e in (gate.x_exponent, gate.axis_phase_exponent, gate.z_exponent))
    if (theta := theta % 2) > 1:
        theta, phi = 2 - theta, phi + 1
    if (phi := phi % 2) > 1:
        yield cirq.Z(ion)
        phi, z = phi - 1, z + 1
    yield cirq.PhasedXPowGate(exponent=theta, phase_exponent=phi).on(ion)
    if z % 2:
        yield cirq.ZPowGate(exponent=z % 2).on(ion)
