"""What all vendors' back ends share: whole circuits, sent with retries and tracked."""

import abc
import functools
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

import cirq
import numpy as np

from dss_hw._errors import InputError, RunError
from dss_hw._seeds import Seed, spawned
from dss_hw.backends._backend import Backend, BackendOptions, Ready, Sampled
from dss_hw.backends._receipts import ReceiptFile, Tracker
from dss_hw.backends._requests import CircuitRequest
from dss_hw.backends._retries import with_retries, within
from dss_hw.devices._costs import JobTime
from dss_hw.devices._device import traits_of
from dss_hw.devices._preparation import Preparations

# Circuits that end in a measurement of the run's qubits, each with its shots.
Batch = Sequence[tuple[cirq.Circuit, int]]
# Sends one submission or collects it, through the tracker if there is a service, and waits.
Submit = Callable[[Tracker | None], Sequence[Any]]


class CircuitBackend(Backend):
    """A back end that hands whole circuits to the user's sampler.

    Attributes:
        takes: The module and the class of that sampler. Vendors' packages are optional, and
            whoever has their sampler has imported them.
        obstacles: Why it cannot run "waits", the device's "couplers", or "repeats" of a gate.
    """

    takes: tuple[str, str]

    def __init__(self, preparations: Preparations, sampler: Any, timeout: float) -> None:
        if preparations.is_vector:
            raise InputError(
                "A sampler cannot start from a state vector. Give a circuit that prepares the "
                "state, or leave the sampler out to simulate."
            )
        self.preparations, self.sampler, self._timeout = preparations, sampler, timeout
        self.description = f"sampled by {type(sampler).__name__}"
        self.limits = traits_of(preparations.device).limits
        self.is_noisy = preparations.device.calibration is not None
        self.obstacles: dict[str, str] = {}

    @classmethod
    def offer(cls, preparations: Preparations, options: BackendOptions) -> Self | None:
        module, kind = cls.takes
        if not isinstance(options.sampler, getattr(sys.modules.get(module), kind, ())):
            return None
        return cls(preparations, options.sampler, options.timeout)

    def resume(self, seed: Seed) -> None:
        _move_generators_on(self.sampler, seed)

    def built(
        self, requests: Sequence[CircuitRequest], seed: Seed, receipts: ReceiptFile | None
    ) -> Ready:
        batch = [(request.circuit(self.preparations), request.shots) for request in requests]
        return self.ready(batch, seed, receipts)

    def ready(self, batch: Batch, seed: Seed, receipts: ReceiptFile | None) -> Ready:
        """As `built`, for circuits that are written out in full."""
        parts = [
            (part, self._packed([batch[i] for i in part], spawned(seed, part[0])))
            for part in self._parts(batch)
        ]
        return functools.partial(self._run, batch, parts, receipts)

    def _parts(self, batch: Batch) -> list[list[int]]:
        """Cut a job into the submissions that fail together, so that a retry repeats no other."""
        by_shots: dict[int, list[int]] = {}
        for i, (_, shots) in enumerate(batch):
            by_shots.setdefault(shots, []).append(i)
        return list(by_shots.values())

    @abc.abstractmethod
    def _packed(self, batch: Batch, seed: Seed) -> Submit:
        """Get one submission ready. The call gives a result for each circuit."""

    @abc.abstractmethod
    def _bits(self, result: Any, shots: int) -> np.ndarray:
        """Read one circuit's result, and check it."""

    def _run(
        self, batch: Batch, parts: Sequence[tuple[list[int], Submit]], receipts: ReceiptFile | None
    ) -> Sampled[list[np.ndarray]]:
        tracker = Tracker(self.service, receipts) if self.service else None
        bits: dict[int, np.ndarray] = {}
        is_complete = False
        try:
            for part, submit in parts:
                results = with_retries(functools.partial(self._one_try, submit, tracker))
                try:
                    for i, result in zip(part, results, strict=True):
                        bits[i] = self._bits(result, batch[i][1])
                except (ValueError, LookupError) as error:
                    is_complete = True  # Collecting these jobs again would only fail again.
                    if receipts:
                        receipts.remove()
                    raise RunError(
                        "The sampler returned other data than it was asked for, so this job was "
                        f"not kept: {str(error).split('. ')[0]}. Check the sampler, then run again."
                    ) from error
            is_complete = True
        finally:
            if tracker:
                tracker.close(is_complete=is_complete)
        seconds = tracker.seconds() if tracker else 0
        time = JobTime(len(batch), sum(shots for _, shots in batch), seconds)
        return Sampled([bits[i] for i in range(len(batch))], time if seconds > 0 else None)

    def _one_try(self, submit: Submit, tracker: Tracker | None) -> Sequence[Any]:
        if tracker:
            tracker.start_try()
        return within(self._timeout, functools.partial(submit, tracker))


def checked_bits(array: Any, shots: int, qubits: int, whose: str) -> np.ndarray:
    try:
        bits = np.asarray(array)
    except ValueError:
        raise InputError(
            f"{whose} has rows of unequal length. Give {qubits} bits a shot."
        ) from None
    if bits.shape != (shots, qubits):
        raise InputError(
            f"{whose} needs bits of shape (shots, qubits) = {(shots, qubits)}, not {bits.shape}. "
            "Give every shot, with the settings in the plan's order."
        )
    if bits.dtype.kind not in "biuf" or not ((bits == 0) | (bits == 1)).all():
        raise InputError(f"{whose} has values other than 0 and 1. Give bits, not ±1 or counts.")
    return bits.astype(np.uint8, copy=False)


def _move_generators_on(sampler: object, seed: Seed) -> None:
    """Send a simulator's random generators to a new stream, which still follows from their seed."""
    for generator in _generators(sampler, set(), depth=4):
        entropy = [*generator.bytes(16), *seed.generate_state(4).tolist()]
        if isinstance(generator, np.random.RandomState):
            generator.seed(entropy)
        else:
            generator.bit_generator.state = type(generator.bit_generator)(entropy).state


def _generators(
    owner: object, seen: set[int], depth: int
) -> Iterator[np.random.Generator | np.random.RandomState]:
    if id(owner) in seen:
        return
    seen.add(id(owner))
    if isinstance(owner, np.random.Generator | np.random.RandomState):
        yield owner
    elif depth and type(owner).__module__ != "builtins":
        for member in list(getattr(owner, "__dict__", {}).values()):
            yield from _generators(member, seen, depth - 1)
