"""Simulators for Clifford states too wide for a state vector."""

import functools
from collections.abc import Sequence
from typing import Self

import cirq
import numpy as np
import stim

from dss_hw import _limits
from dss_hw._errors import InputError
from dss_hw._progress import step_in_parts
from dss_hw._seeds import Seed
from dss_hw.backends._requests import CircuitRequest
from dss_hw.backends._simulator import NativeSimulator, StateSimulator
from dss_hw.circuits._stim import stim_lines, stim_text
from dss_hw.devices._native import Entangler
from dss_hw.devices._preparation import Preparation
from dss_hw.planning._one_qubit_cliffords import TABLEAUX
from dss_hw.simulation._drawing import misread
from dss_hw.simulation._groups import Prepared
from dss_hw.simulation._noise import Noise
from dss_hw.simulation._pauli_noise import NotCliffordError, PauliCircuit, without_idle_start

_WIDEST_STATE_VECTOR_BY_CHOICE = 22
_STIM_NAMES = {Entangler.CZ: "CZ", Entangler.CZ_SWAP: "CZSWAP", Entangler.SWAP: "SWAP"}


class StabilizerSimulator(StateSimulator):
    """Without noise, a measurement runs as it was planned, and needs no native gates."""

    description = "simulated on stim, noiseless"

    def __init__(self, preparation: Preparation, stim_circuit: str) -> None:
        self._size, self._stim_circuit = len(preparation.qubits), stim_circuit

    @classmethod
    def offer(cls, preparation: Preparation, ideal: bool) -> Self | None:
        is_noiseless = ideal or preparation.device.calibration is None
        is_wide = len(preparation.qubits) > _WIDEST_STATE_VECTOR_BY_CHOICE
        if not (is_noiseless and is_wide) or preparation.vector is not None:
            return None
        qubits = (*preparation.qubits, *preparation.spare_qubits)
        position = {qubit: i for i, qubit in enumerate(qubits)}
        text = stim_text(preparation.circuit, position)
        return None if text is None else cls(preparation, text)

    def sample(self, requests: Sequence[CircuitRequest], seed: Seed) -> list[np.ndarray]:
        seeds = seed.generate_state(len(requests)).tolist()
        return [
            self._circuit(request).compile_sampler(seed=each).sample(request.shots).view(np.uint8)
            for request, each in zip(requests, seeds, strict=True)
        ]

    def _circuit(self, request: CircuitRequest) -> stim.Circuit:
        lines = [self._stim_circuit] if request.preparation else []
        for layer, gates in enumerate(request.clifford.local):
            for qubit, gate in enumerate(gates):
                lines += [f"{name} {qubit}" for name in _local_names(gate)]
            if layer < request.clifford.depth:
                lines += [f"{_STIM_NAMES[k]} {a} {b}" for a, b, k in request.clifford.pairs(layer)]
        return stim.Circuit("\n".join([*lines, "M " + " ".join(map(str, range(self._size)))]))


class NativeStabilizerSimulator(NativeSimulator):
    """Runs the native circuits, with the device's noise as its nearest Pauli channels.

    That is an approximation, so it takes only the states that no state vector can hold.
    """

    def __init__(self, preparation: Preparation, ideal: bool) -> None:
        super().__init__(preparation, ideal)
        self.description = f"simulated on stim, {self._noise.description}"
        if self.is_noisy:
            self.description += ", approximated by the nearest Pauli channels"

    def sample(self, requests: Sequence[CircuitRequest], seed: Seed) -> list[np.ndarray]:
        rng, measured, results = np.random.default_rng(seed), self._preparation.qubits, []
        advance = step_in_parts(len(requests))
        for request in requests:
            sampler = self._circuit(request).compile_sampler(seed=int(rng.integers(2**63)))
            bits = sampler.sample(request.shots).view(np.uint8)
            results.append(misread(bits, measured, self._noise.calibration, rng))
            advance(1)
        return results

    def _circuit(self, request: CircuitRequest) -> stim.Circuit:
        start, measurement = request.parts(self._preparation.device, self._preparation.qubits)
        moments = measurement.moments[:-1]
        gates, noisy = (noise.channels(moments, self._qubits) for noise in (Noise(), self._noise))
        try:
            prepared = (self._shared if request.twirls is None else self._prepare)(tuple(start))
            return prepared.then(gates, noisy).measured(len(self._preparation.qubits))
        except NotCliffordError:
            raise InputError(
                "Laid out in layers of CZ, the state's circuit is not a Clifford circuit, and it "
                "is too wide for a state vector. Write it in H, S and CZ gates, or narrow it."
            ) from None

    def _prepare(self, moments: tuple[cirq.Moment, ...]) -> PauliCircuit:
        gates, noisy = (noise.channels(moments, self._qubits) for noise in (Noise(), self._noise))
        return PauliCircuit.empty(self._qubits).then(
            gates, without_idle_start([*self._warmth, *noisy], len(self._qubits))
        )


def is_wide_clifford(preparation: Preparation) -> bool:
    qubits = (*preparation.qubits, *preparation.spare_qubits)
    if len(qubits) <= _limits.SIMULATED_QUBITS:
        return False
    gates = Noise().channels(preparation.circuit, qubits)
    if max(map(len, Prepared(qubits, gates).parts)) <= _limits.SIMULATED_QUBITS:
        return False
    try:
        return PauliCircuit.empty(qubits).then(gates, gates).is_clifford
    except NotCliffordError:
        return False


@functools.cache
def _local_names(gate: int) -> list[str]:
    return [line.split()[0] for line in stim_lines(TABLEAUX[gate], [0])]
