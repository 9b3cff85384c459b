"""The back ends, in the order in which they are offered a run."""

import functools

from dss_hw._options import gathered
from dss_hw.backends._aqt import AQTBackend
from dss_hw.backends._backend import Backend, BackendOptions
from dss_hw.backends._each_point import EachPoint
from dss_hw.backends._engine import EngineBackend
from dss_hw.backends._ionq import IonQBackend
from dss_hw.backends._jobs import Bench
from dss_hw.backends._mps import MPSBackend
from dss_hw.backends._sampler import SamplerBackend
from dss_hw.backends._simulator import Simulator
from dss_hw.backends._stabilizer import NativeStabilizerSimulator, StabilizerSimulator

BACKENDS: list[type[Backend]] = [
    EngineBackend,
    AQTBackend,
    IonQBackend,
    MPSBackend,
    SamplerBackend,
    StabilizerSimulator,
    NativeStabilizerSimulator,
    Simulator,
]


def backend_for(bench: Bench, options: BackendOptions) -> Backend:
    if bench.points and options.sampler is None:
        simulator_for = functools.partial(backend_for, options=gathered(BackendOptions, options))
        return EachPoint(bench, simulator_for)
    return next(filter(None, (kind.offer(bench, options) for kind in BACKENDS)))
