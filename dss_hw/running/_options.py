"""The options of a run, checked."""

import concurrent.futures
from dataclasses import dataclass

import numpy as np

from dss_hw import _limits
from dss_hw._errors import InputError, whole_number
from dss_hw._options import option
from dss_hw._progress import ProgressOption
from dss_hw._text import PathLike
from dss_hw.backends._backend import BackendOptions
from dss_hw.devices._compiler import Compiling
from dss_hw.running._allotment import LEAST_CALIBRATION_SHOTS


@dataclass(frozen=True, eq=False, kw_only=True)
class RunOptions(BackendOptions, ProgressOption):
    """How a plan is run."""

    seed: int | None = option(
        None,
        "Makes a simulated run repeat exactly. Without one, a fresh seed is drawn and recorded.",
    )
    out: PathLike | None = option(
        None, "A folder that receives each job as it finishes. The same call resumes it."
    )
    mitigate: bool | None = option(
        None,
        "Correct the measurement's errors, by TREX and Pauli noise learning. On by default on a "
        "noisy device.",
    )
    extrapolate: bool = option(
        False,
        "Also correct the state preparation's errors, by zero-noise extrapolation (ZNE). Results "
        "are then those of the noiseless circuit, and rest on a model.",
    )
    optimize: bool = option(
        True, "Let the compiler merge and cancel gates. False translates them one by one."
    )
    calibration_shots: int | None = option(
        None,
        "The further shots for calibration circuits. By default as many as lower the error most. "
        "Each calibration circuit gets at least 64.",
    )
    executor: concurrent.futures.Executor | None = option(
        None, "Spreads simulated jobs over workers, with the same results."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.seed is not None:
            self._set("seed", whole_number("seed", self.seed, least=0))
        if (asked := self.calibration_shots) is not None:
            least = LEAST_CALIBRATION_SHOTS
            asked = whole_number("calibration_shots", asked, least=least, most=_limits.SHOTS)
            self._set("calibration_shots", asked)
        for name in ("extrapolate", "optimize"):
            if not isinstance(flag := getattr(self, name), bool | np.bool_):
                raise InputError(f"{name} must be True or False, not {flag!r}.")
        if self.extrapolate and self.mitigate is not None and not self.mitigate:
            raise InputError("extrapolate builds on mitigation. Leave out mitigate=False.")
        if self.sampler is not None and self.executor:
            raise InputError(
                "executor is for the built-in simulator. Leave out executor or sampler."
            )

    @property
    def compiling(self) -> Compiling:
        return Compiling.of(optimize=self.optimize)
