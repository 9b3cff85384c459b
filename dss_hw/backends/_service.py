"""What a vendor's service must do for its jobs to be tracked, retried and resumed."""

import abc
import enum

from dss_hw.backends._receipts import Receipt
from dss_hw.devices._device import Device


class JobStatus(enum.Enum):
    """How far a job has come. One that is `UNKNOWN` may still be on its way."""

    UNKNOWN = enum.auto()
    UNDER_WAY = enum.auto()
    SUCCEEDED = enum.auto()
    FRUITLESS = enum.auto()


class JobService(abc.ABC):
    """A processor's queue, in which a job is known by a receipt that is made before it is sent.

    Attributes:
        configuration: The `config` and the `snapshot` of the processor, where it has such.
        device_today: The parts that the processor now offers, where they are known.
        rounding: The seconds that it may add to a job's time, in rounding that up.
    """

    name: str
    rounding: float = 0
    configuration: dict[str, str] | None = None
    device_today: Device | None = None

    @abc.abstractmethod
    def new_receipt(self) -> Receipt: ...

    @abc.abstractmethod
    def status(self, receipt: Receipt) -> JobStatus: ...

    @abc.abstractmethod
    def cancel(self, receipt: Receipt) -> None: ...

    @abc.abstractmethod
    def seconds(self, receipt: Receipt) -> float:
        """Return how long a finished job ran, without queueing."""

    def seconds_left(self) -> float | None:
        """Return the device time that the account still has, where that is known."""
        return None
