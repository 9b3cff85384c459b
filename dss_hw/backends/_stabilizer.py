"""A noiseless back end for Clifford states too wide for a state vector."""

import functools
from collections.abc import Sequence
from typing import Self

import numpy as np
import stim

from dss_hw.backends._backend import Backend, BackendOptions
from dss_hw.backends._jobs import Bench, Job
from dss_hw.circuits._stim import stim_lines, stim_text
from dss_hw.devices._native import Entangler
from dss_hw.planning._cliffords import TABLEAUX

_WIDEST_STATE_VECTOR_BY_CHOICE = 22
_STIM_NAMES = {Entangler.CZ: "CZ", Entangler.CZ_SWAP: "CZSWAP", Entangler.SWAP: "SWAP"}


class StabilizerSimulator(Backend):
    description = "simulated on stim, noiseless"
    is_noisy, is_ideal = False, True

    def __init__(self, bench: Bench, preparation: str) -> None:
        self._size, self._preparation = len(bench.qubits), preparation

    @classmethod
    def offer(cls, bench: Bench, options: BackendOptions) -> Self | None:
        is_noiseless = options.ideal or bench.device.calibration is None
        is_wide = len(bench.qubits) > _WIDEST_STATE_VECTOR_BY_CHOICE
        if not (is_noiseless and is_wide) or bench.vector is not None:
            return None
        extra = sorted(bench.preparation.all_qubits() - set(bench.qubits))
        position = {qubit: i for i, qubit in enumerate([*bench.qubits, *extra])}
        preparation = stim_text(bench.preparation, position)
        return None if preparation is None else cls(bench, preparation)

    def sample(self, jobs: Sequence[Job], seed: np.random.SeedSequence) -> list[np.ndarray]:
        seeds = seed.generate_state(len(jobs)).tolist()
        return [
            self._circuit(job).compile_sampler(seed=own).sample(job.shots).astype(np.uint8)
            for job, own in zip(jobs, seeds, strict=True)
        ]

    def _circuit(self, job: Job) -> stim.Circuit:
        lines = [self._preparation] if job.purpose.is_setting else []
        for layer, gates in enumerate(job.rotation.local):
            for qubit, gate in enumerate(gates):
                lines += [f"{name} {qubit}" for name in _local_names(gate)]
            if layer < job.rotation.depth:
                lines += [f"{_STIM_NAMES[k]} {a} {b}" for a, b, k in job.rotation.pairs(layer)]
        return stim.Circuit("\n".join([*lines, "M " + " ".join(map(str, range(self._size)))]))


@functools.cache
def _local_names(gate: int) -> list[str]:
    return [line.split()[0] for line in stim_lines(TABLEAUX[gate], [0])]
