"""Back ends for any `cirq.Sampler`, and for those that need little more: IonQ's and our own."""

from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np

from dss_hw._errors import InputError
from dss_hw._seeds import Seed
from dss_hw.backends._backend import Ready, Sampled
from dss_hw.backends._circuit_backend import Batch, CircuitBackend, Submit, checked_bits
from dss_hw.backends._receipts import ReceiptFile
from dss_hw.devices._preparation import Preparations
from dss_hw.planning._circuits import MEASUREMENT_KEY
from dss_hw.simulation._mps import MPSSampler

_CANNOT_MITIGATE = (
    "Cannot mitigate on IonQ: its compiler cancels the calibration circuits and any folded "
    "layers, so the correction would be wrong."
)


class SamplerBackend(CircuitBackend):
    """Runs circuits through a sampler's `run_batch`."""

    takes = "cirq", "Sampler"

    def __init__(self, preparations: Preparations, sampler: Any, timeout: float) -> None:
        super().__init__(preparations, sampler, timeout)
        self.is_ideal = getattr(sampler, "noise", None) is cirq.NO_NOISE

    def _parts(self, batch: Batch) -> list[list[int]]:
        if self.wants_batches:
            return super()._parts(batch)
        batching = ("run_batch", "run_batch_async", "run_sweep_async")
        kind = type(self.sampler)
        if any(getattr(kind, name) is not getattr(cirq.Sampler, name) for name in batching):
            return [list(range(len(batch)))]
        return [[i] for i in range(len(batch))]

    def _packed(self, batch: Batch, seed: Seed) -> Submit:
        return lambda _: run_batch(self.sampler, batch)

    def _bits(self, result: Sequence[cirq.Result], shots: int) -> np.ndarray:
        (only,) = result
        return self._checked(only.measurements[MEASUREMENT_KEY], shots)

    def _checked(self, bits: np.ndarray, shots: int) -> np.ndarray:
        return checked_bits(bits, shots, len(self.preparations.qubits), "A circuit")


class MPSBackend(SamplerBackend):
    """Seeds an `MPSSampler` from the run, and reports what it truncates."""

    takes = MPSSampler.__module__, "MPSSampler"

    def __init__(self, preparations: Preparations, sampler: MPSSampler, timeout: float) -> None:
        super().__init__(preparations, sampler, timeout)
        self.description = f"simulated as a matrix-product state by {sampler!r}, noiseless"
        self.is_ideal, self.starts_from_zeros = True, sampler._start is None

    def ready(self, batch: Batch, seed: Seed, receipts: ReceiptFile | None) -> Ready:
        run = super().ready(batch, seed, receipts)

        def seeded() -> Sampled[list[np.ndarray]]:
            self.sampler._follow(seed)
            return Sampled(run().outcomes, truncation_error=self.sampler.truncation_error)

        return seeded


class IonQBackend(SamplerBackend):
    """Gives raw values only, since the service compiles the circuits that it gets."""

    takes = "cirq_ionq", "Sampler"

    def __init__(self, preparations: Preparations, sampler: Any, timeout: float) -> None:
        super().__init__(preparations, sampler, timeout)
        self.obstacles["repeats"] = "IonQ's compiler merges repeated gates"
        if self.is_noisy:
            self.is_noisy, self.notes = False, (f"The values are raw. {_CANNOT_MITIGATE}",)

    def _checked(self, bits: np.ndarray, shots: int) -> np.ndarray:
        """IonQ gives probabilities, and cirq_ionq rounds each to a count, by up to half a shot."""
        is_rounding = abs(len(bits) - shots) <= len(np.unique(bits, axis=0)) / 2 + shots / 100
        return super()._checked(bits, len(bits) if is_rounding else shots)

    def check_mitigation(self) -> None:
        raise InputError(f"{_CANNOT_MITIGATE} Leave out mitigate and extrapolate, for raw values.")


def run_batch(sampler: cirq.Sampler, batch: Batch) -> Sequence[Sequence[cirq.Result]]:
    circuits, shots = map(list, zip(*batch, strict=True))
    return sampler.run_batch(circuits, [None] * len(batch), shots)
