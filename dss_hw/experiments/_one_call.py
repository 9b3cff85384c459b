"""Plan, run and analyze in one call."""

from dataclasses import KW_ONLY, dataclass

from dss_hw._errors import InputError
from dss_hw._options import gathered, option, taking
from dss_hw.analysis._estimate import Estimate
from dss_hw.analysis._options import Criteria
from dss_hw.analysis._unmeasured import warn_of_unmeasured
from dss_hw.analysis._verification import Verification
from dss_hw.circuits._states import StateLike
from dss_hw.experiments._dry_run import DryRun
from dss_hw.experiments._experiment import Experiment, ExperimentOptions
from dss_hw.observables._observable import ObservableLike


@dataclass(frozen=True, eq=False)
class _EstimateCall(ExperimentOptions):
    state: StateLike
    observable: ObservableLike


@dataclass(frozen=True, eq=False)
class _VerifyCall(Criteria, _EstimateCall):
    _: KW_ONLY
    max_shots: int | None = option(
        None,
        "While the verdict is inconclusive, keep doubling the shots up to this many. The "
        "confidence holds over all looks together.",
    )


@taking(_EstimateCall)
def estimate(call: _EstimateCall) -> Estimate:
    """Measure an observable on a state: `plan`, `run` and `analyze` in one.

    With `out`, the same call resumes, and a call with a larger budget adds to the run.

    >>> a, b = cirq.LineQubit.range(2)
    >>> bell = cirq.Circuit(cirq.H(a), cirq.CNOT(a, b))
    >>> result = dss_hw.estimate(bell, ["XX", "ZZ"], device="willow_pink", shots=20_000, seed=1)
    >>> abs(result.value - 2) < abs(result.raw_value - 2) < 0.1
    True
    """
    dataset, analysis = _single(Experiment.of(call.state, call.observable, call)).measure()
    result = analysis.estimate(dataset)
    warn_of_unmeasured(result.unmeasured)
    return result


@taking(_VerifyCall)
def verify(call: _VerifyCall) -> Verification:
    """Judge a state by its energy variance, which is zero only in an eigenstate.

    >>> h, state = dss_hw.hubbard_chain(2), dss_hw.hubbard_state(2, layers=1)
    >>> dss_hw.verify(state.circuit, h, shots=200_000, tolerance=0.5, seed=1).verdict
    'verified'
    """
    criteria = gathered(Criteria, call)
    experiment = Experiment.of(call.state, call.observable, call, criteria, call.max_shots)
    dataset, analysis = _single(experiment).measure()
    result = analysis.verification(dataset)
    warn_of_unmeasured(result.variance.unmeasured)
    return result


@taking(_EstimateCall)
def dry_run(call: _EstimateCall) -> DryRun:
    """Count what `estimate` would submit, or `verify` with `target="variance"`. Nothing is sent.

    >>> cost = dss_hw.dry_run("10", ["ZZ", "XX"], device="willow_pink", shots=10_000)
    >>> cost.shots, cost.calibration_shots > 0
    (10000, True)
    """
    return _single(Experiment.of(call.state, call.observable, call)).dry_run()


def _single(experiment: Experiment) -> Experiment:
    if len(experiment.setup.operators) > 1:
        raise InputError("This takes one observable. For several, call plan, run and analyze.")
    return experiment
