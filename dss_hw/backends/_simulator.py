"""The simulators of one state: an exact one, and stim for Clifford states too wide for that."""

import abc
import functools
from collections.abc import Callable, Sequence
from typing import Any, Self

import cirq
import numpy as np
import stim

from dss_hw import _limits
from dss_hw._blas import one_blas_thread
from dss_hw._errors import InputError
from dss_hw._progress import step_in_parts
from dss_hw._seeds import Seed
from dss_hw.backends._requests import CircuitRequest
from dss_hw.circuits._stim import stim_lines, stim_text
from dss_hw.devices._native import Entangler
from dss_hw.devices._preparation import Preparation
from dss_hw.planning._one_qubit_cliffords import TABLEAUX
from dss_hw.simulation._channels import Channel, Group
from dss_hw.simulation._drawing import draw, misread
from dss_hw.simulation._groups import Parts, Prepared, joined
from dss_hw.simulation._noise import Noise, noise_of, warm_starts
from dss_hw.simulation._pauli_noise import NotCliffordError, PauliCircuit, without_idle_start
from dss_hw.simulation._threads import Threads

# A group's bits, or a function that waits for them.
Outcomes = np.ndarray | Callable[[], np.ndarray]

# Up to here a density matrix is quick, and no kernel has to be compiled.
_ALWAYS_DENSITY = 8
_LARGEST_REMEMBERED = 6
# A circuit too wide for a state vector is taken on only if its light cones hold no more qubits.
_WIDEST_CONE = 20
_WIDEST_STATE_VECTOR_BY_CHOICE = 22
_STIM_NAMES = {Entangler.CZ: "CZ", Entangler.CZ_SWAP: "CZSWAP", Entangler.SWAP: "SWAP"}


class StateSimulator(abc.ABC):
    """Simulates the requests that start with one preparation, or with none."""

    description: str
    is_noisy = False

    @abc.abstractmethod
    def sample(self, requests: Sequence[CircuitRequest], seed: Seed) -> list[np.ndarray]:
        """Return a (shots, qubits) array of bits for each request."""

    def check_preparation(self) -> None:  # noqa: B027 - most can run any state that they took
        """Refuse a state that is too wide."""


class NativeSimulator(StateSimulator):
    """Runs the native circuits, with the device's noise unless it is `ideal`."""

    _prepare: Callable[..., Any]

    def __init__(self, preparation: Preparation, ideal: bool) -> None:
        self._preparation, self._ideal = preparation, ideal
        self._noise = Noise() if ideal else noise_of(preparation.device)
        self.is_noisy = type(self._noise) is not Noise
        self._qubits = (*preparation.qubits, *preparation.spare_qubits)
        self._warmth = [] if ideal else warm_starts(preparation.device, self._qubits)
        # Calibration circuits have no preparation, and settings one with or without its last layer.
        self._shared = functools.lru_cache(maxsize=3)(self._prepare)

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self._preparation, self._ideal)


class Simulator(NativeSimulator):
    """The usual, exact one. It keeps apart each group of qubits that no gate joins to another."""

    def __init__(self, preparation: Preparation, ideal: bool) -> None:
        super().__init__(preparation, ideal)
        # Stored runs hold these words. They stand for the exact distribution, however it is drawn.
        self.description = f"simulated on qsim, {self._noise.description}"
        if self.is_noisy and preparation.vector is not None:
            self.description += "; the state vector itself is prepared without noise"
        self._remembered = functools.lru_cache(maxsize=2**16)(self._chances)

    def check_preparation(self) -> None:
        prepared = self._prepare(tuple(self._preparation.circuit), is_prepared=True)
        for part in prepared.parts:
            self._check_width(prepared, (part,), [], _WIDEST_CONE)

    @one_blas_thread()
    def sample(self, requests: Sequence[CircuitRequest], seed: Seed) -> list[np.ndarray]:
        rng, results, unfinished = np.random.default_rng(seed), [], []
        prepared = sum(bool(request.preparation) for request in requests)
        with Threads(step_in_parts(len(requests) * len(self._qubits))) as threads:
            for request in requests:
                sharing = prepared if request.twirls is None else 1
                groups = self._begin(request, max(sharing, 1), rng, threads)
                bits = np.empty((request.shots, len(self._preparation.qubits)), np.uint8)
                results.append(bits)
                if any(map(callable, groups.values())):
                    unfinished.append((bits, groups))
                else:
                    bits[:] = self._read(groups, rng)
            for bits, groups in unfinished:
                bits[:] = self._read(groups, rng)
        return results

    def _begin(
        self, request: CircuitRequest, sharing: int, rng: np.random.Generator, threads: Threads
    ) -> dict[Group, Outcomes]:
        start, measurement = request.parts(self._preparation.device, self._preparation.qubits)
        prepare = self._shared if request.twirls is None else self._prepare
        prepared = prepare(tuple(start), is_prepared=bool(request.preparation))
        channels = self._noise.channels(measurement.moments[:-1], self._qubits)
        groups: dict[Group, Outcomes] = {}
        for parts, last in joined(prepared.parts, channels):
            qubits = sum(parts, ())
            self._check_width(prepared, parts, last, _limits.SIMULATED_QUBITS)
            if self.is_noisy and len(qubits) > _ALWAYS_DENSITY:
                sampling = prepared.cheapest(parts, last, request.shots, sharing)
                groups[qubits] = threads.start(sampling, request.shots, rng, len(qubits))
            else:
                may_recur = len(qubits) <= _LARGEST_REMEMBERED and request.twirls is None
                find = self._remembered if may_recur else self._chances
                groups[qubits] = draw(find(prepared, parts, tuple(last)), request.shots, rng)
                threads.advance(len(qubits))
        return groups

    def _read(self, groups: dict[Group, Outcomes], rng: np.random.Generator) -> np.ndarray:
        columns: dict[cirq.Qid, np.ndarray] = {}
        for qubits, outcomes in groups.items():
            columns |= zip(qubits, (outcomes() if callable(outcomes) else outcomes).T, strict=True)
        measured = self._preparation.qubits
        bits = np.column_stack([columns[qubit] for qubit in measured])
        return misread(bits, measured, self._noise.calibration, rng) if self.is_noisy else bits

    def _prepare(self, moments: tuple[cirq.Moment, ...], *, is_prepared: bool) -> Prepared:
        if is_prepared and self._preparation.vector is not None:
            return Prepared(self._qubits, [], self._preparation.vector)
        return Prepared(self._qubits, [*self._warmth, *self._noise.channels(moments, self._qubits)])

    def _chances(self, prepared: Prepared, parts: Parts, last: tuple[Channel, ...]) -> np.ndarray:
        find = prepared.noisy_chances if self.is_noisy else prepared.noiseless_chances
        return find(parts, last)

    def _check_width(
        self, prepared: Prepared, parts: Parts, channels: Sequence[Channel], widest_cone: int
    ) -> None:
        size, limit = sum(map(len, parts)), _limits.SIMULATED_QUBITS
        if size <= limit:
            return
        if not self.is_noisy:
            raise InputError(
                f"These circuits entangle {size} qubits, and qsim is limited to {limit} here. "
                "Pass sampler=dss_hw.MPSSampler(), or use fewer."
            )
        if (width := prepared.trajectories(parts, channels).width) > widest_cone:
            raise InputError(
                f"These circuits entangle {size} qubits, and their light cones hold {width} at "
                f"once. With noise, more than {limit} qubits can be simulated only if the state's "
                f"circuit is Clifford, or so shallow that its cones hold at most {widest_cone}. "
                "Round its angles to Clifford ones, use fewer layers or qubits, or leave out the "
                "noise with sampler=dss_hw.MPSSampler()."
            )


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


def _is_wide_clifford(preparation: Preparation) -> bool:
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


def simulator_for(preparation: Preparation, ideal: bool) -> StateSimulator:
    if plain := StabilizerSimulator.offer(preparation, ideal):
        return plain
    kind = NativeStabilizerSimulator if _is_wide_clifford(preparation) else Simulator
    return kind(preparation, ideal)
