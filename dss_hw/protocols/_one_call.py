"""Plan, run and analyze in one call."""

from typing import Any

from dss_hw._errors import InputError
from dss_hw.analysis._estimate import Estimate
from dss_hw.analysis._verification import DEFAULT_TOLERANCE, Criteria, Verification
from dss_hw.devices._adapters import DeviceLike
from dss_hw.devices._states import StateLike
from dss_hw.observables._observable import ObservableLike
from dss_hw.observables._symmetries import Symmetries
from dss_hw.protocols._experiment import Experiment
from dss_hw.running._dry_run import DryRun


def estimate(
    state: StateLike,
    observable: ObservableLike,
    *,
    device: DeviceLike | None = None,
    postselect: Symmetries | None = None,
    **options: Any,
) -> Estimate:
    """Measure an observable on a state: `plan`, `run` and `analyze`, with the options of all three.

    Unless `reference` is given, the state itself is the reference. If it is too large to simulate,
    a pilot run of 5% of the shots takes its place. With `out`, the same call resumes, and a call
    with more `shots` adds them.
    """
    dataset, analysis = _single(
        state, observable, device, options | {"postselect": postselect}
    ).measure()
    return analysis.estimate(dataset)


def verify(
    state: StateLike,
    observable: ObservableLike,
    *,
    device: DeviceLike | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    confidence: float = 0.95,
    first_excited: float | None = None,
    max_shots: int | None = None,
    postselect: Symmetries | None = None,
    **options: Any,
) -> Verification:
    """Judge a state by its energy variance, with the options of `estimate` and `analyze_variance`.

    Args:
        max_shots: While the verdict is inconclusive, keep doubling the shots up to this many. The
            confidence holds over all looks together.
    """
    criteria = Criteria(tolerance, confidence, first_excited)
    options |= {"postselect": postselect, "max_shots": max_shots}
    dataset, analysis = _single(state, observable, device, options, criteria).measure()
    return analysis.verification(dataset)


def dry_run(
    state: StateLike,
    observable: ObservableLike,
    *,
    device: DeviceLike | None = None,
    **options: Any,
) -> DryRun:
    """Count what `estimate` would submit, or `verify` with `target="variance"`. Nothing is sent."""
    return _single(state, observable, device, options).dry_run()


def _single(
    state: StateLike,
    observable: ObservableLike,
    device: DeviceLike | None,
    options: dict[str, Any],
    criteria: Criteria | None = None,
) -> Experiment:
    experiment = Experiment.of(state, observable, device, options, criteria)
    if len(experiment.setup.observables) > 1:
        raise InputError("This takes one observable. For several, call plan, run and analyze.")
    return experiment
