"""A back end for deep noisy circuits of 16 qubits, which the built-in simulator takes hours for.

It has the same noise model, averaged over all twirls. That leaves one distribution of outcomes for
each setting and scale factor, which a tensor network gives exactly. Left out is the scatter between
twirls, which coherent errors cause, so error bars come out narrower than the built-in simulator's.
"""

import contextlib
import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Self

import cirq
import cotengra
import numpy as np

from dss_hw._seeds import Seed
from dss_hw.backends._backend import Backend, BackendOptions, Ready, Sampled
from dss_hw.backends._choice import BACKENDS
from dss_hw.backends._receipts import ReceiptFile
from dss_hw.backends._requests import CircuitRequest
from dss_hw.backends._simulator import Simulator
from dss_hw.devices._device import traits_of
from dss_hw.devices._layers import Factors, Layers
from dss_hw.devices._native import merged_gate
from dss_hw.devices._preparation import Preparation, Preparations
from dss_hw.planning._one_qubit_cliffords import FACTORS
from dss_hw.simulation._channels import FusedChannel, channel_of, fused
from dss_hw.simulation._drawing import cumulative, draw, misread
from dss_hw.simulation._noise import Noise, noise_of

_ZERO = np.array([1, 0, 0, 1])
_TRACE = np.array([1, 0, 0, 0])


@contextlib.contextmanager
def averaged_twirls() -> Iterator[None]:
    """Within this, runs go to `TwirlAverage`. They need ZNE, `depth=0`, and a device with CZs."""
    BACKENDS.insert(0, TwirlAverage)
    try:
        yield
    finally:
        BACKENDS.remove(TwirlAverage)


class TwirlAverage(Backend):
    """Draws the shots of twirled preparations, and leaves calibration to the built-in simulator."""

    is_noisy = True

    def __init__(self, preparation: Preparation) -> None:
        self._qubits, self._noise = preparation.qubits, noise_of(preparation.device)
        self._built_in = Simulator(preparation, ideal=False)
        self.description = f"simulated {self._noise.description}, averaged over twirls"
        self.limits = traits_of(preparation.device).limits
        self._blocks = functools.cache(self._new_blocks)
        self._chances = functools.cache(self._new_chances)

    @classmethod
    def offer(cls, preparations: Preparations, options: BackendOptions) -> Self:
        return cls(preparations[0])

    def built(
        self, requests: Sequence[CircuitRequest], seed: Seed, receipts: ReceiptFile | None
    ) -> Ready:
        return functools.partial(self._sample, requests, seed)

    def _sample(self, requests: Sequence[CircuitRequest], seed: Seed) -> Sampled[list[np.ndarray]]:
        first, second = seed.spawn(2)
        calibration = iter(self._built_in.sample([r for r in requests if not r.preparation], first))
        rng = np.random.default_rng(second)
        return Sampled(
            [self._bits(r, rng) if r.preparation else next(calibration) for r in requests]
        )

    def _bits(self, request: CircuitRequest, rng: np.random.Generator) -> np.ndarray:
        if request.twirls is None or request.clifford.depth or request.is_padded:
            raise NotImplementedError("Only ZNE at depth 0 and without padding is averaged.")
        # The axis that each qubit is read along, without the flip that its twirl adds.
        axes = tuple(
            tuple((-1) ** flip * _transfer((FACTORS[gate],))[3, 1:].round())
            for gate, flip in zip(request.clifford.local[0], request.flips.tolist(), strict=True)
        )
        chances = self._chances(request.preparation.layers, request.purpose.scale_factor, axes)
        bits = draw(chances, request.shots, rng) ^ request.flips
        return misread(bits, self._qubits, self._noise.calibration, rng)

    def _new_blocks(self, layers: Layers, scale_factor: float) -> list[FusedChannel]:
        """At a fractional scale factor, each gate is folded once more with the matching chance."""
        folds, chance = divmod((scale_factor - 1) / 2, 1)
        channels = []
        for layer in layers.layers:
            channels += self._turns(layers, layer.turns)
            gates = [cirq.CZ(layers.qubits[a], layers.qubits[b]) for a, b in layer.pairs]
            for block in self._twirled(layers, [cirq.Moment(gates)]):
                once = block.transfer
                folded = np.linalg.matrix_power(once, 1 + 2 * int(folds))
                mixed = (1 - chance) * folded + chance * once @ once @ folded
                channels.append(FusedChannel(block.qubits, mixed))
        return fused([*channels, *self._turns(layers, layers.last_turns), *self._twirled(layers)])

    def _turns(self, layers: Layers, turns: Sequence[Factors]) -> list[FusedChannel]:
        pairs = zip(layers.qubits, turns, strict=True)
        return [FusedChannel((qubit,), _transfer(turn)) for qubit, turn in pairs]

    def _twirled(self, layers: Layers, moments: Sequence[cirq.Moment] = ()) -> list[FusedChannel]:
        """Return a layer of pulses and then the moments, with their noise as twirls leave it."""
        moments = [cirq.Moment(merged_gate(()).on_each(layers.qubits)), *moments]
        ideal, noisy = (fused(n.channels(moments, layers.qubits)) for n in (Noise(), self._noise))
        kept = {frozenset(block.qubits): abs(block.transfer.round()) for block in ideal}
        return [FusedChannel(b.qubits, b.transfer * kept[frozenset(b.qubits)]) for b in noisy]

    def _new_chances(
        self, layers: Layers, scale_factor: float, axes: tuple[tuple[float, ...], ...]
    ) -> np.ndarray:
        numbers = itertools.count()
        wire = {qubit: next(numbers) for qubit in layers.qubits}
        tensors = [(_ZERO, (wire[qubit],)) for qubit in layers.qubits]
        for block in self._blocks(layers, scale_factor):
            before = [wire[qubit] for qubit in block.qubits]
            wire |= {qubit: next(numbers) for qubit in block.qubits}
            wires = (*(wire[qubit] for qubit in block.qubits), *before)
            tensors.append((block.transfer.reshape((4,) * len(wires)), wires))
        bits = tuple(next(numbers) for _ in self._qubits)
        for qubit, axis, bit in zip(self._qubits, np.array(axes), bits, strict=True):
            tensors.append((np.array([[1, *axis], [1, *-axis]]) / 2, (bit, wire.pop(qubit))))
        tensors += [(_TRACE, (spare,)) for spare in wire.values()]
        arrays = [array.astype(np.float32) for array, _ in tensors]
        tree = _tree(tuple(wires for _, wires in tensors), bits, tuple(a.shape for a in arrays))
        return cumulative(tree.contract(arrays).ravel().clip(0))


@functools.cache
def _transfer(factors: Factors) -> np.ndarray:
    return channel_of(merged_gate(factors).on(cirq.LineQubit(0))).transfer


@functools.cache
def _tree(
    wires: tuple[tuple[int, ...], ...], output: tuple[int, ...], shapes: tuple[tuple[int, ...], ...]
) -> cotengra.ContractionTree:
    search = cotengra.RandomGreedyOptimizer(max_repeats=128, seed=0, parallel=False)
    tree = cotengra.array_contract_tree(wires, output, shapes=shapes, optimize=search)
    return tree.subtree_reconfigure(minimize="combo", seed=0)
