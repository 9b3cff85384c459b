"""What every back end does, and what it says of itself."""

import abc
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import cirq
import numpy as np

from dss_hw import _limits
from dss_hw._errors import InputError, positive_number
from dss_hw._options import Options, option
from dss_hw.backends._preparation import Preparation
from dss_hw.backends._receipts import ReceiptFile
from dss_hw.backends._requests import CircuitRequest
from dss_hw.devices._costs import JobTime
from dss_hw.devices._device import Device
from dss_hw.planning._measurement_clifford import MeasurementClifford

Seed = np.random.SeedSequence
# Runs a job that has been built, and returns a (shots, qubits) array of bits for each circuit.
Ready = Callable[[], list[np.ndarray]]


@dataclass(frozen=True, eq=False, kw_only=True)
class BackendOptions(Options):
    sampler: cirq.Sampler | None = option(
        None, "Any cirq.Sampler. By default a simulation, with the device's noise if it has any."
    )
    ideal: bool = option(False, "Simulate without the device's noise.")
    timeout: float = option(3600, "The seconds that a sampler may take over one job.")

    def __post_init__(self) -> None:
        super().__post_init__()
        positive_number("timeout", self.timeout)
        if self.sampler is not None and not isinstance(self.sampler, cirq.Sampler):
            raise InputError(
                f"sampler must be a cirq.Sampler, like cirq.Simulator(), not {self.sampler!r:.80}."
            )
        if self.sampler is not None and self.ideal:
            raise InputError("ideal is for the built-in simulator. Leave out ideal or sampler.")


@dataclass(frozen=True)
class Limits:
    """The most that one submission may hold. By default as on Engine, so that simulations agree.

    Attributes:
        operations: In one circuit.
    """

    circuits: int = 1000
    shots: int = 5_000_000

    def on(self, width: int) -> "Limits":
        """A job's bits must also fit our memory."""
        return Limits(self.circuits, min(self.shots, _limits.JOB_BITS // width))

    operations: int | None = None


class Backend(abc.ABC):
    """Attributes:
    description: What takes the data, and with which noise. A run resumes only under the same.
    is_noisy: Mitigation is then on by default.
    notes: What a result must say about it.
    is_ideal: It is known to have no noise at all.
    wants_batches: It charges for each job, and a job's circuits must be repeated equally often.
    truncation_error: The largest weight that an approximate simulation has discarded so far.
    has_clock: Its service may tell how long a job ran. If it did, `last_job` says so.
    configuration: The `config` and the `snapshot` of the processor, where it has such.
    device_today: The parts that the processor now offers, where they are known.
    """

    description: str
    is_noisy: bool
    notes: tuple[str, ...] = ()
    is_ideal = False
    starts_from_zeros = True
    limits = Limits()
    wants_batches = False
    truncation_error = 0.0
    has_clock = False
    last_job: JobTime | None = None
    configuration: dict[str, str] | None = None
    device_today: Device | None = None

    @classmethod
    def offer(cls, preparation: Preparation, options: BackendOptions) -> Self | None:
        """Return a back end for this state and these options, or None to leave it to the next."""
        return None

    @abc.abstractmethod
    def sample(self, requests: Sequence[CircuitRequest], seed: Seed) -> list[np.ndarray]:
        """Return a (shots, qubits) array of bits for each request."""

    def built(
        self, requests: Sequence[CircuitRequest], seed: Seed, receipts: ReceiptFile | None
    ) -> Ready:
        """Do what can be done ahead of `sample`, and return the call that does the rest.

        A back end whose jobs outlive this process keeps their ids in `receipts`.
        """
        return functools.partial(self.sample, requests, seed)

    def resume(self, seed: Seed) -> None:  # noqa: B027 - most draw on `seed` alone
        """Make sure that the shots to come are independent of those that a folder holds."""

    def check_preparation(self) -> None:  # noqa: B027 - most can run any state
        """Refuse, before any planning, a state that cannot be run. A dry run does not ask."""

    def check_mitigation(self) -> None:  # noqa: B027 - most run circuits as they are written
        """Refuse if calibration circuits would not show the errors of the others."""

    def check_length(self, cliffords: Sequence[MeasurementClifford], scale_factor: float) -> None:  # noqa: B027
        """Refuse if any Clifford would take too long after the preparation at this scale factor."""
