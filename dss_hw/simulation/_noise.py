"""Noise models that insert cached channels."""

import functools
import math
from collections.abc import Iterable, Sequence

import cirq
import cirq_google
import numpy as np
from cirq.devices.noise_utils import PHYSICAL_GATE_TAG

from dss_hw.devices._device import Calibration, Device, coupler, traits_of
from dss_hw.simulation._channels import Channel, channel_of


class Noise:
    """No noise; subclasses add theirs after each gate and each moment."""

    description = "noiseless"
    calibration = Calibration()

    def channels(self, moments: Iterable[cirq.Moment], qubits: Sequence[cirq.Qid]) -> list[Channel]:
        """Return the gates and their noise in order. `qubits` are all that can decay."""
        channels = []
        for moment in moments:
            for op in moment:
                channels += [channel_of(op), *self._after_gate(op)]
            channels += self._after_moment(moment, qubits)
        return channels

    def _after_gate(self, op: cirq.Operation) -> Sequence[Channel]:
        return ()

    def _after_moment(self, moment: cirq.Moment, qubits: Sequence[cirq.Qid]) -> Sequence[Channel]:
        return ()


class StatedNoise(Noise):
    """The errors that a calibration states, and decay on every qubit while a moment lasts.

    As in Google's model, depolarizing noise makes up what decay leaves of a gate's stated error.
    """

    def __init__(self, device: Device, calibration: Calibration) -> None:
        self.description = f"with the errors stated for {device.name}"
        self.calibration, self._durations = calibration, traits_of(device).durations
        self._lifetimes = {
            qubit: (t1 := calibration.t1.get(qubit, math.inf), calibration.t2.get(qubit, 2 * t1))
            for qubit in (*calibration.t1, *calibration.t2)
        }

    def _after_gate(self, op: cirq.Operation) -> Sequence[Channel]:
        if isinstance(op.gate, cirq.ZPowGate | cirq.WaitGate):
            return ()
        if len(op.qubits) == 1:
            error = self.calibration.gate_error.get(op.qubits[0], 0)
        else:
            error = self.calibration.coupler_error.get(coupler(*op.qubits), 0)
        if error and self._lifetimes:
            error = self._beyond_decay(error, op)
        return [_depolarizing(error, op.qubits)] if error else ()

    def _after_moment(self, moment: cirq.Moment, qubits: Sequence[cirq.Qid]) -> Sequence[Channel]:
        if not self._lifetimes:
            return ()
        pulses = [op for op in moment if not isinstance(op.gate, cirq.ZPowGate)]
        nanos = self._durations.of([pulses])
        return [_decay(q, nanos, *self._lifetimes[q]) for q in qubits if q in self._lifetimes]

    def _beyond_decay(self, error: float, op: cirq.Operation) -> float:
        micros, paulis = self._durations.of([[op]]) / 1000, 4 ** len(op.qubits)
        fidelity = math.prod(
            (1 + math.exp(-micros / t1) + 2 * math.exp(-micros / t2)) / 4
            for t1, t2 in (self._lifetimes[q] for q in op.qubits if q in self._lifetimes)
        )
        excess = error - (1 - fidelity)
        if excess <= 0 or paulis * fidelity <= 1:
            return 0.0
        return min(1.0, excess * (paulis - 1) / (paulis * fidelity - 1))


class GoogleNoise(Noise):
    """Google's model of a virtual processor, asked once for each kind of gate on each qubit.

    The model adds errors that depend only on a gate's class and qubits, then decay on every qubit
    for as long as the moment's slowest gate takes. Readout errors are classical bit flips.
    """

    def __init__(self, processor: str) -> None:
        self.description = f"with Google's noise model of {processor}"
        properties = cirq_google.engine.load_device_noise_properties(processor)
        self._durations = properties.gate_times_ns
        self._decay_model, *self._gate_models = properties.build_noise_models()
        self._gate_noise: dict[tuple[type, tuple[cirq.Qid, ...]], list[Channel]] = {}
        self._decay: dict[tuple[cirq.Qid, float], list[Channel]] = {}
        errors = properties.readout_errors
        self.calibration = Calibration(
            readout_01={qubit: pair[0] for qubit, pair in errors.items()},
            readout_10={qubit: pair[1] for qubit, pair in errors.items()},
        )

    def _after_gate(self, op: cirq.Operation) -> Sequence[Channel]:
        key = type(op.gate), op.qubits
        if key not in self._gate_noise:
            self._gate_noise[key] = _added_by(self._gate_models, op)
        return self._gate_noise[key]

    def _after_moment(self, moment: cirq.Moment, qubits: Sequence[cirq.Qid]) -> Sequence[Channel]:
        nanos = max(map(self._duration, {op.gate for op in moment}), default=0)
        for qubit in qubits:
            if (qubit, nanos) not in self._decay:
                wait = cirq.wait(qubit, nanos=nanos)
                self._decay[qubit, nanos] = _added_by([self._decay_model], wait)
        return [channel for qubit in qubits for channel in self._decay[qubit, nanos]]

    def _duration(self, gate: cirq.Gate | None) -> float:
        if isinstance(gate, cirq.WaitGate):
            return float(gate.duration.total_nanos())
        return next((t for kind, t in self._durations.items() if kind in type(gate).__mro__), 0)


def noise_of(device: Device) -> Noise:
    if device.calibration is None:
        return Noise()
    if traits_of(device).noise_model:
        return _google_noise(traits_of(device).noise_model)
    return StatedNoise(device, device.calibration)


def warm_starts(device: Device, qubits: Sequence[cirq.Qid]) -> list[Channel]:
    """Start each qubit in 1 as often as its calibration allows."""
    errors = (device.calibration or Calibration()).reset_error
    return [channel_of(cirq.bit_flip(errors[q]).on(q)) for q in qubits if errors.get(q)]


_google_noise = functools.cache(GoogleNoise)


@functools.lru_cache(maxsize=2**14)
def _depolarizing(error: float, qubits: tuple[cirq.Qid, ...]) -> Channel:
    return channel_of(cirq.depolarize(error, len(qubits)).on(*qubits))


@functools.lru_cache(maxsize=2**14)
def _decay(qubit: cirq.Qid, nanos: float, t1: float, t2: float) -> Channel:
    excited, coherent = math.exp(-nanos / 1000 / t1), math.exp(-nanos / 1000 / t2)
    kraus = (
        [[1, 0], [0, coherent]],
        [[0, math.sqrt(1 - excited)], [0, 0]],
        [[0, 0], [0, math.sqrt(max(0, excited - coherent**2))]],
    )
    return Channel((qubit,), tuple(np.array(kraus, complex)))


def _added_by(models: Sequence[cirq.NoiseModel], op: cirq.Operation) -> list[Channel]:
    circuit = cirq.Circuit(op.with_tags(PHYSICAL_GATE_TAG))
    for model in models:
        circuit = circuit.with_noise(model)
    added = [other for other in circuit.all_operations() if PHYSICAL_GATE_TAG not in other.tags]
    return [Channel(other.qubits, tuple(cirq.kraus(other))) for other in added]
