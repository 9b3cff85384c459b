"""`minimize`: train a circuit's symbols on the processor."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from dss_hw._errors import InputError
from dss_hw._options import gathered, option, taking
from dss_hw.analysis._options import PostselectOption
from dss_hw.analysis._unmeasured import warn_of_unmeasured
from dss_hw.circuits._qiskit_checks import warn_of_labels
from dss_hw.circuits._states import StateLike
from dss_hw.experiments._experiment import ExperimentOptions
from dss_hw.experiments._setup import ReferenceLike, SetupOptions
from dss_hw.observables._observable import ObservableLike
from dss_hw.running._options import RunOptions
from dss_hw.training._minimization import Minimization
from dss_hw.training._training import NO_SECONDS, Training


@dataclass(frozen=True, eq=False)
class _MinimizeCall(PostselectOption, RunOptions, SetupOptions):
    """The arguments of `minimize`."""

    circuit: StateLike
    observable: ObservableLike
    _: KW_ONLY
    start: Mapping[Any, float] = field(
        metadata={"meaning": "A first value for each symbol, by the symbol or by its name."}
    )
    seconds: float = field(
        metadata={"meaning": "The budget as device time, with calibration and the final estimate."}
    )
    depth: int | str = option(1, "The measurement depth, as for estimate.")
    effort: str = option("default", "How long the planner searches, as for estimate.")
    reference: ReferenceLike = option("auto", "For the final estimate, as for estimate.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.seconds is None:
            raise InputError(NO_SECONDS)


@taking(_MinimizeCall)
def minimize(call: _MinimizeCall) -> Minimization:
    """Run a VQE: find the values of a circuit's symbols that give the lowest energy.

    With `out`, the same call resumes, and a call with more seconds goes on from where it was.
    `extrapolate`, `postselect` and `calibration_shots` apply to the final estimate.

    >>> import sympy
    >>> circuit = cirq.Circuit(cirq.ry(sympy.Symbol("t")).on(cirq.LineQubit(0)))
    >>> result = dss_hw.minimize(circuit, {"X": -1}, start={"t": 0.5}, seconds=20, seed=1)
    >>> round(result.params["t"], 1), round(result.estimate.value, 2), result.converged
    (1.6, -1.0, True)
    """
    options = gathered(ExperimentOptions, call)
    training = Training.of(call.circuit, call.observable, call.start, options)
    warn_of_labels(call.circuit, training.experiment.setup.operators)
    result = training.run()
    warn_of_unmeasured(result.estimate.unmeasured, result.estimate.dataset)
    return result
