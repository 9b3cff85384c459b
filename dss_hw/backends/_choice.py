"""The back ends, in the order in which they are offered a run."""

from pathlib import Path

import cirq

from dss_hw._progress import log
from dss_hw.backends._aqt import AQTBackend
from dss_hw.backends._backend import Backend, BackendOptions
from dss_hw.backends._engine import EngineBackend
from dss_hw.backends._engine_service import EngineService
from dss_hw.backends._ionq import IonQBackend
from dss_hw.backends._receipts import ReceiptFile
from dss_hw.backends._sampler import MPSBackend, SamplerBackend
from dss_hw.backends._simulation import Simulation
from dss_hw.backends._tracking import Tracker
from dss_hw.devices._preparation import Preparations

BACKENDS: list[type[Backend]] = [
    EngineBackend, AQTBackend, IonQBackend, MPSBackend, SamplerBackend, Simulation,
]  # fmt: skip


def backend_for(preparations: Preparations, options: BackendOptions) -> Backend:
    return next(filter(None, (kind.offer(preparations, options) for kind in BACKENDS)))


def cancel_jobs_in(folder: Path, sampler: cirq.Sampler | None) -> None:
    """Cancel what the runs under a folder left with a service, when nothing will resume them."""
    service = EngineService.behind(sampler)
    for file in ReceiptFile.all_under(folder):
        if service:
            Tracker(service, file).abandon()
        else:
            log.warning("The job in %s may still be charged. Cancel it on Engine.", file.path)
