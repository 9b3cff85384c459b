"""The back ends, in the order in which they are offered a run."""

import contextlib
from pathlib import Path

from dss_hw._progress import log
from dss_hw.backends._aqt import AQTBackend
from dss_hw.backends._backend import Backend, BackendOptions, SamplerLike
from dss_hw.backends._engine import EngineBackend, EngineService
from dss_hw.backends._qiskit import IBMService, QiskitBackend
from dss_hw.backends._receipts import JobService, ReceiptFile, Tracker
from dss_hw.backends._sampler import IonQBackend, MPSBackend, SamplerBackend
from dss_hw.backends._simulation import Simulation
from dss_hw.devices._preparation import Preparations

BACKENDS: list[type[Backend]] = [
    EngineBackend, AQTBackend, IonQBackend, QiskitBackend, MPSBackend, SamplerBackend, Simulation,
]  # fmt: skip


def backend_for(preparations: Preparations, options: BackendOptions) -> Backend:
    return next(filter(None, (kind.offer(preparations, options) for kind in BACKENDS)))


def cancel_jobs_in(folder: Path, sampler: SamplerLike | None) -> None:
    """Cancel what the runs under a folder left with a service, when nothing will resume them."""
    service = _service_behind(sampler)
    for file in ReceiptFile.all_under(folder):
        if service:
            Tracker(service, file).abandon()
        else:
            log.warning("The job in %s may still be charged. Cancel it yourself.", file.path)


def account_notes(sampler: SamplerLike | None, seconds: float) -> tuple[str, ...]:
    """Compare a cost with the time that the sampler's account has left, where that is known."""
    service, left = _service_behind(sampler), None
    with contextlib.suppress(Exception):  # The cost is worth having without it.
        left = service.seconds_left() if service else None
    if left is None:
        return ()
    if seconds > left:
        return (f"The account has only {left:.0f} s left, and this takes {seconds:.0f} s.",)
    return (f"This takes {seconds:.0f} s of the {left:.0f} s that the account has left.",)


def _service_behind(sampler: SamplerLike | None) -> JobService | None:
    return EngineService.behind(sampler) or IBMService.behind(sampler)
