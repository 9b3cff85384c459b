"""What every back end does, and what it says of itself."""

import abc
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, Self, TypeAlias, TypeVar

import cirq
import numpy as np

from dss_hw._errors import InputError, positive_number
from dss_hw._options import Options, option
from dss_hw._seeds import Seed
from dss_hw.backends._receipts import JobService, ReceiptFile
from dss_hw.backends._requests import CircuitRequest
from dss_hw.devices._capacity import Limits
from dss_hw.devices._costs import JobTime
from dss_hw.devices._preparation import Preparations
from dss_hw.observables._libraries import QiskitSampler, classes_from
from dss_hw.planning._measurement_clifford import MeasurementClifford

_T = TypeVar("_T")

SamplerLike: TypeAlias = cirq.Sampler | QiskitSampler


@dataclass(frozen=True)
class Sampled(Generic[_T]):
    """A job's outcomes, with what else its back end learned.

    Attributes:
        time: By the processor's clock, if it has one.
        truncation_error: The largest weight that an approximate simulation has discarded.
    """

    outcomes: _T
    time: JobTime | None = None
    truncation_error: float = 0.0


# Runs a job that has been built. Its outcomes are a (shots, qubits) array of bits for each circuit.
Ready = Callable[[], Sampled[list[np.ndarray]]]


@dataclass(frozen=True, eq=False, kw_only=True)
class BackendOptions(Options):
    """What is to take the shots."""

    sampler: SamplerLike | None = option(
        None,
        "Any cirq.Sampler, or Qiskit BaseSamplerV2. By default a simulation, with the device's "
        "noise if it has any.",
    )
    ideal: bool = option(False, "Simulate without the device's noise.")
    timeout: float = option(3600, "The seconds that a sampler may take over one job.")

    def __post_init__(self) -> None:
        super().__post_init__()
        positive_number("timeout", self.timeout)
        is_qiskits = "BaseSamplerV2" in classes_from("qiskit", self.sampler)
        if not (is_qiskits or isinstance(self.sampler, cirq.Sampler | None)):
            raise InputError(
                "sampler must be a cirq.Sampler, like cirq.Simulator(), or a Qiskit BaseSamplerV2, "
                f"like SamplerV2(backend), not {self.sampler!r:.80}."
            )
        if self.sampler is not None and self.ideal:
            raise InputError("ideal is for the built-in simulator. Leave out ideal or sampler.")


class Backend(abc.ABC):
    """What turns a job of circuit requests into bits. Nothing here changes from job to job.

    Attributes:
        description: What takes the data, and with which noise. A run resumes only under the same.
        limits: The device's, and any that the sampler adds.
        is_noisy: Mitigation is then on by default.
        is_ideal: It is known to have no noise at all.
        notes: What a result must say about it.
        wants_batches: It charges for each job, and a job's circuits must be repeated equally often.
        service: Where its jobs outlive this process, and are timed.
    """

    description: str
    limits: Limits
    is_noisy: bool
    is_ideal = False
    notes: tuple[str, ...] = ()
    starts_from_zeros = True
    wants_batches = False
    service: JobService | None = None

    @classmethod
    @abc.abstractmethod
    def offer(cls, preparations: Preparations, options: BackendOptions) -> Self | None:
        """Return a back end for these states and options, or None to leave them to the next."""

    @abc.abstractmethod
    def built(
        self, requests: Sequence[CircuitRequest], seed: Seed, receipts: ReceiptFile | None
    ) -> Ready:
        """Do what can be done ahead, and return the call that runs the job."""

    def resume(self, seed: Seed) -> None:  # noqa: B027 - most draw on `seed` alone
        """Make sure that the shots to come are independent of those that a folder holds."""

    def release(self) -> None:  # noqa: B027 - most keep nothing
        """Free the memory that a run's jobs shared."""

    def check_preparations(self) -> None:  # noqa: B027 - most can run any state
        """Refuse, before any planning, a state that cannot be run. A dry run does not ask."""

    def check_mitigation(self) -> None:  # noqa: B027 - most run circuits as they are written
        """Refuse if calibration circuits would not show the errors of the others."""

    def check_length(self, cliffords: Sequence[MeasurementClifford], scale_factor: float) -> None:  # noqa: B027
        """Refuse if any Clifford would take too long after the preparation at this scale factor."""
