"""A back end for cirq_ionq's sampler, whose service compiles the circuits that it gets."""

from typing import Any

import numpy as np

from dss_hw._errors import InputError
from dss_hw.backends._sampler import SamplerBackend
from dss_hw.devices._preparation import Preparations

_CANNOT_MITIGATE = (
    "Cannot mitigate on IonQ: its compiler cancels the calibration circuits and any folded "
    "layers, so the correction would be wrong."
)


class IonQBackend(SamplerBackend):
    """Gives raw values only."""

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
