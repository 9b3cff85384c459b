"""A backend for any `cirq.Sampler`, with bounded retries and a bounded wait."""

import concurrent.futures
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import cirq
import cirq_google
import numpy as np
from cirq_google.engine import engine_validator
from google.api_core.exceptions import GoogleAPICallError

from dss_hw._errors import InputError, RunError
from dss_hw._progress import log
from dss_hw.planning._circuits import MEASUREMENT_KEY
from dss_hw.running._dataset import checked_bits
from dss_hw.running._jobs import Bench, Job
from dss_hw.running._mps import MPSSampler
from dss_hw.running._sweeps import programs_for

_T = TypeVar("_T")

RETRY_DELAYS = (2, 8, 30, 120, 300)
# HTTP's codes for a spent quota, an internal error, an unavailable service and a gateway timeout.
_TRANSIENT_CODES = (429, 500, 503, 504)
# Engine reports a failed job as a plain RuntimeError, with the reason only in its text.
_TRANSIENT_REASONS = ("SYSTEM_ERROR", "SCHEDULING_EXPIRED")
# The preparation may take all of Engine's limits but this much, which is left for the rest.
_SPARE_BYTES, _SPARE_MOMENTS = 4_000_000, 200


@dataclass(frozen=True)
class SamplerBackend:
    bench: Bench
    sampler: cirq.Sampler
    timeout: float

    def __post_init__(self) -> None:
        if self.bench.vector is not None:
            raise InputError(
                "A sampler cannot start from a state vector. Give a circuit that prepares the "
                "state, or leave the sampler out to simulate."
            )
        if is_engine(self.sampler):
            _check_engine_limits(self.bench.preparation)

    @property
    def description(self) -> str:
        if isinstance(self.sampler, MPSSampler):
            return f"simulated as a matrix-product state by {self.sampler!r}, noiseless"
        if not isinstance(self.sampler, cirq_google.ProcessorSampler):
            return f"sampled by {type(self.sampler).__name__}"
        processor = self.sampler.processor
        is_virtual = isinstance(processor, cirq_google.engine.SimulatedLocalProcessor)
        kind = "simulated by the virtual Engine's" if is_virtual else "measured on Google's"
        return f"{kind} processor {getattr(processor, 'processor_id', '')}"

    def sample(self, jobs: Sequence[Job], seed: np.random.SeedSequence) -> list[np.ndarray]:
        # Sweeps spare a processor the loading of circuits, but slow a simulator down.
        programs = programs_for(self.bench, jobs, sweeps=is_engine(self.sampler))
        sampler = self.sampler
        if isinstance(sampler, MPSSampler):
            sampler = sampler._reseeded(seed)

        def submit() -> Sequence[Sequence[cirq.Result]]:
            return sampler.run_batch(
                [program.circuit for program in programs],
                [program.sweep for program in programs],
                [program.repetitions for program in programs],
            )

        results = with_retries(lambda: _within(self.timeout, submit))
        bits = {}
        try:
            for program, points in zip(programs, results, strict=True):
                for i, result in zip(program.jobs, points, strict=True):
                    shape = jobs[i].shots, len(self.bench.qubits)
                    bits[i] = checked_bits(
                        result.measurements[MEASUREMENT_KEY], *shape, "A circuit"
                    )
        except (ValueError, KeyError) as error:
            raise RunError(
                f"The sampler returned other data than it was asked for, so this chunk was not "
                f"kept: {str(error).split('. ')[0]}. Check the sampler, then run again."
            ) from error
        return [bits[i] for i in range(len(jobs))]


def is_engine(sampler: cirq.Sampler | None) -> bool:
    return isinstance(sampler, cirq_google.ProcessorSampler)


def _check_engine_limits(preparation: cirq.Circuit) -> None:
    """Chunks keep repetitions and sweeps within Engine's limits; this checks the user's part."""
    size = cirq_google.CIRCUIT_SERIALIZER.serialize(preparation).ByteSize()
    for what, amount, limit in (
        ("moments", len(preparation), engine_validator.MAX_MOMENTS - _SPARE_MOMENTS),
        ("bytes", size, engine_validator.MAX_MESSAGE_SIZE - _SPARE_BYTES),
    ):
        if amount > limit:
            raise InputError(
                f"The compiled preparation has {amount:,} {what}, and Engine leaves room for "
                f"{limit:,}. Shorten the circuit."
            )


def _is_transient(error: Exception) -> bool:
    if isinstance(error, GoogleAPICallError | cirq_google.engine.EngineException):
        return error.code in _TRANSIENT_CODES
    return isinstance(error, ConnectionError) or any(r in str(error) for r in _TRANSIENT_REASONS)


def with_retries(call: Callable[[], _T]) -> _T:
    delays = list(RETRY_DELAYS)
    while True:
        try:
            return call()
        except (RunError, InputError):
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            if not (_is_transient(error) and delays):
                tries = f" {len(RETRY_DELAYS) + 1} times" if _is_transient(error) else ""
                raise RunError(
                    f"The sampler failed{tries} ({cause}). Mend the cause and run again: "
                    "a run with a folder resumes where it stopped."
                ) from error
            log.warning("The sampler failed (%s). Trying again in %g s.", cause, delays[0])
            time.sleep(delays.pop(0))


def _within(seconds: float, call: Callable[[], _T]) -> _T:
    """Wait in another thread, since Engine's own timeout does not cover its result stream."""
    future: concurrent.futures.Future[_T] = concurrent.futures.Future()

    def work() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    if concurrent.futures.wait([future], seconds).not_done:
        # No retry: the first submission may still run, and would be paid for twice.
        raise RunError(
            f"The sampler gave no answer for {seconds:g} s. Check the queue or raise timeout, "
            "and run again: a run with a folder resumes where it stopped."
        )
    return future.result()
