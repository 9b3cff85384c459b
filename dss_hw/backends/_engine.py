"""A back end for Google's Quantum Engine, real or virtual."""

import cirq
import cirq_google
from cirq_google.engine import engine_validator

from dss_hw._errors import InputError
from dss_hw.backends._jobs import Bench
from dss_hw.backends._sampler import SamplerBackend

# The preparation may take all of Engine's limits but this much, which is left for the rest.
_SPARE_BYTES, _SPARE_MOMENTS = 4_000_000, 200


class EngineBackend(SamplerBackend):
    takes = cirq_google.ProcessorSampler
    # Sweeps spare a processor the loading of circuits, but slow a simulator down.
    wants_sweeps = True

    def __init__(self, bench: Bench, sampler: cirq_google.ProcessorSampler, timeout: float) -> None:
        super().__init__(bench, sampler, timeout)
        _check_engine_limits(bench.preparation)
        is_virtual = isinstance(sampler.processor, cirq_google.engine.SimulatedLocalProcessor)
        kind = "simulated by the virtual Engine's" if is_virtual else "measured on Google's"
        self.description = f"{kind} processor {getattr(sampler.processor, 'processor_id', '')}"
        self.is_noisy = True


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
