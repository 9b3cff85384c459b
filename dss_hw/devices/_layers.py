"""A preparation as layers of CZ between layers of one-qubit gates, to be twirled and repeated.

Pauli twirls pass only through Clifford gates. So on a device with another native gate, each CZ is
built from that gate, and twirled as a whole.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import cirq
import numpy as np

from dss_hw.circuits._gates import is_wait
from dss_hw.devices import _native
from dss_hw.devices._device import Calibration, Device, coupler, traits_of
from dss_hw.devices._native import NATIVE_GATES, Entangler, Factor, as_factor, recipe
from dss_hw.devices._spelling import moments_per_layer, spell

Factors = tuple[Factor, ...]

_PAULIS = [as_factor(cirq.unitary(gate)) for gate in (cirq.I, cirq.X, cirq.Y, cirq.Z)]
_X, _Y, _Z = 1, 2, 3


@dataclass
class Layer:
    """Each qubit's one-qubit gates, its `turns`, and then CZs and waits that run side by side."""

    turns: list[Factors]
    pairs: list[tuple[int, int]] = field(default_factory=list)
    waits: list[cirq.Operation] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Layers:
    """A circuit as a list of layers, and the one-qubit gates after the last."""

    device: Device
    qubits: tuple[cirq.Qid, ...]
    layers: list[Layer]
    last_turns: list[Factors]

    @classmethod
    def of(cls, circuit: cirq.Circuit, device: Device, qubits: Sequence[cirq.Qid]) -> "Layers":
        """Put each gate of a native circuit into the earliest layer that it can have."""
        position, depth = {qubit: i for i, qubit in enumerate(qubits)}, [0] * len(qubits)
        pending: list[Factors] = [()] * len(qubits)
        layers: list[Layer] = []
        for op in _in_cz(circuit):
            where = [position[qubit] for qubit in op.qubits]
            if len(where) == 1 and not is_wait(op):
                pending[where[0]] += (as_factor(cirq.unitary(op)),)
                continue
            if (number := max(depth[i] for i in where)) == len(layers):
                layers.append(Layer([()] * len(qubits)))
            for i in where:
                layers[number].turns[i], pending[i], depth[i] = pending[i], (), number + 1
            if is_wait(op):
                layers[number].waits.append(op)
            else:
                layers[number].pairs.append((where[0], where[1]))
        return cls(device, tuple(qubits), layers, pending)

    def repeats(self, scale_factor: float, order: np.ndarray) -> np.ndarray:
        """Return how often each layer runs, where those first in `order` are folded most."""
        whole, rest = divmod(round((scale_factor - 1) * len(order) / 2), max(len(order), 1))
        return 1 + 2 * (whole + (np.argsort(order) < rest))

    def moments_at(self, scale_factor: float, *, is_padded: bool = False) -> int:
        """The most that the folded layers take, without the last turns."""
        each = 1 + moments_per_layer(traits_of(self.device).spelling)
        padding = (each - 1) * math.ceil(scale_factor) if is_padded else 0
        return each * int(self._most(self._all_steps, scale_factor)) + padding

    def nanos_at(self, scale_factor: float) -> float:
        """The longest that the folded layers last."""
        return self._most(self._nanos, scale_factor)

    @property
    def needs_padding(self) -> bool:
        """Whether one-qubit gates err by far more than qubits decay during a CZ.

        Noise models put that decay after the gate, where folding scales it wrongly too, but the
        other way. So the two offset each other, as they do in Google's model.
        """
        traits, errors = traits_of(self.device), self.device.calibration or Calibration()
        micros = traits.durations.of_entangler(NATIVE_GATES[self.device.gate]) / 1000
        t1 = [errors.t1.get(qubit, math.inf) for qubit in self.qubits]
        t2 = [errors.t2.get(qubit, 2 * t) for qubit, t in zip(self.qubits, t1, strict=True)]
        decay = micros * np.sum(np.divide(0.25, t1) + np.divide(0.5, t2))
        stated = sum(errors.gate_error.get(qubit, 0) for qubit in self.qubits)
        return not traits.noise_model and bool(stated > 2 * decay)

    def qubit_errors(self, usual: float) -> np.ndarray:
        """Return how many errors each qubit has by the calibration, or else at `usual` a gate."""
        errors = self.device.calibration or Calibration()
        totals = np.array([errors.gate_error.get(qubit, 0.0) for qubit in self.qubits])
        totals *= self._all_steps.sum()
        for layer, steps in zip(self.layers, self._all_steps.tolist(), strict=True):
            for a, b in layer.pairs:
                pair = coupler(self.qubits[a], self.qubits[b])
                totals[[a, b]] += steps * errors.coupler_error.get(pair, usual) / 2
        return totals

    def twirled(
        self, twirls: Sequence[np.ndarray], *, is_padded: bool = False
    ) -> tuple[list[cirq.Moment], list[Factors]]:
        """Return the circuit with each layer repeated, and the turns that each qubit is still owed.

        Args:
            twirls: For each layer, (repeats, qubits) Paulis, applied before and undone after each
                repeat. An odd number of repeats leaves the state as it was.
            is_padded: Add layers of Paulis at both ends. Folding alone leaves the first one-qubit
                layer's errors at (λ + 1)/2 times their size, and adds (λ − 1)/2 layers at the end.
                With these, both grow as λ.
        """
        pending: list[Factors] = [()] * len(self.qubits)
        moments: list[cirq.Moment] = []
        steps = recipe(self.device.gate, Entangler.CZ).steps

        def pad(paulis: np.ndarray) -> None:
            for i, pauli in enumerate(paulis.tolist()):
                pending[i] += (_PAULIS[pauli],)
            moments.append(cirq.Moment.from_ops(*map(_turn, pending, self.qubits)))
            pending[:] = [(_PAULIS[pauli],) for pauli in paulis.tolist()]

        if is_padded and twirls:
            for paulis in twirls[0][1::2]:
                pad(paulis)
        for layer, gates, repeats in zip(self.layers, self._gate_moments, twirls, strict=True):
            pending = [owed + turn for owed, turn in zip(pending, layer.turns, strict=True)]
            for twirl in repeats.tolist():
                pending = [(*owed, _PAULIS[p]) for owed, p in zip(pending, twirl, strict=True)]
                for step, (first, second) in enumerate(steps):
                    for a, b in layer.pairs:
                        pending[a] += (first,)
                        pending[b] += (second,)
                    if step < len(gates):
                        # Every qubit turns under the twirl, and only the pairs inside a CZ.
                        busy = itertools.chain(*layer.pairs) if step else range(len(pending))
                        ops = []
                        for i in busy:
                            ops.append(_turn(pending[i], self.qubits[i]))
                            pending[i] = ()
                        moments += [cirq.Moment.from_ops(*ops), gates[step]]
                after = _through(twirl, layer.pairs)
                pending = [(*owed, _PAULIS[p]) for owed, p in zip(pending, after, strict=True)]
        if is_padded and twirls:
            for _ in twirls[-1][::2]:
                pad(np.full(len(pending), _X))
        spelled = spell(cirq.Circuit.from_moments(*moments), traits_of(self.device).spelling)
        return list(spelled.moments), [a + b for a, b in zip(pending, self.last_turns, strict=True)]

    @functools.cached_property
    def _gate_moments(self) -> list[list[cirq.Moment]]:
        native, moments = NATIVE_GATES[self.device.gate], []
        for layer in self.layers:
            gates = [native(self.qubits[a], self.qubits[b]) for a, b in layer.pairs]
            later = [cirq.Moment(gates)] * (self._steps(layer) - 1)
            moments.append([cirq.Moment(gates, layer.waits), *later])
        return moments

    @functools.cached_property
    def _all_steps(self) -> np.ndarray:
        return np.array(list(map(self._steps, self.layers)), int)

    @functools.cached_property
    def _nanos(self) -> np.ndarray:
        durations = traits_of(self.device).durations
        step = durations.one_qubit + durations.of_entangler(NATIVE_GATES[self.device.gate])
        return step * self._all_steps + [durations.of([layer.waits]) for layer in self.layers]

    def _most(self, lengths: np.ndarray, scale_factor: float) -> float:
        return float(lengths @ self.repeats(scale_factor, np.argsort(-lengths)))

    def _steps(self, layer: Layer) -> int:
        return recipe(self.device.gate, Entangler.CZ).native_gates if layer.pairs else 1


def _through(twirl: list[int], pairs: Sequence[tuple[int, int]]) -> list[int]:
    """CZ adds a Z to the partner of an X or a Y."""
    after = list(twirl)
    for a, b in pairs:
        after[a] ^= _Z * (twirl[b] in (_X, _Y))
        after[b] ^= _Z * (twirl[a] in (_X, _Y))
    return after


@functools.lru_cache(maxsize=2**17)
def _turn(factors: Factors, qubit: cirq.Qid) -> cirq.Operation:
    return _native.merged_gate(factors).on(qubit)


def _in_cz(circuit: cirq.Circuit) -> Iterator[cirq.Operation]:
    for are_waits, group in itertools.groupby(circuit.all_operations(), key=is_wait):
        ops = list(group)
        if are_waits or all(len(op.qubits) == 1 or op.gate == cirq.CZ for op in ops):
            yield from ops
        else:
            yield from _native.compile_circuit(cirq.Circuit(ops), "cz").all_operations()
