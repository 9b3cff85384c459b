"""Plan, run and analyze in one call."""

import dataclasses
from typing import Any

from dss_hw import _limits
from dss_hw._errors import InputError, whole_number
from dss_hw.analysis._estimate import Estimate, analyze
from dss_hw.analysis._verification import DEFAULT_TOLERANCE, Criteria, Verification, verification_of
from dss_hw.devices._adapters import DeviceLike
from dss_hw.devices._states import StateLike
from dss_hw.observables._observable import ObservableLike
from dss_hw.observables._symmetries import Symmetries
from dss_hw.protocols._experiment import Experiment
from dss_hw.running._dry_run import DryRun
from dss_hw.running._runner import Runner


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
    experiment = Experiment.of(state, observable, device, postselect, options)
    with experiment.started() as (runner, pilot_shots):
        dataset = runner.take(experiment.total(runner, pilot_shots))
    result = analyze(dataset, postselect=postselect)
    result._pilot_shots = pilot_shots
    return result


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
    if options.setdefault("target", "variance") != "variance":
        raise InputError('verify plans for target="variance". Leave target out.')
    experiment = Experiment.of(state, observable, device, postselect, options)
    if max_shots is not None:
        max_shots = whole_number(
            "max_shots", max_shots, least=experiment.planning.shots or 1, most=_limits.SHOTS
        )
    with experiment.started() as (runner, pilot_shots):
        total, budget = experiment.total(runner, pilot_shots), (max_shots or 0) - pilot_shots
        while True:
            result = verification_of(
                runner.take(total),
                None,
                criteria,
                postselect=postselect,
                may_look_again=max_shots is not None,
            )
            if result.verdict != "inconclusive" or total >= budget:
                break
            total = min(2 * total, budget)
    result.energy._pilot_shots = pilot_shots
    return result


def dry_run(
    state: StateLike,
    observable: ObservableLike,
    *,
    device: DeviceLike | None = None,
    **options: Any,
) -> DryRun:
    """Count what `estimate` would submit, or `verify` with `target="variance"`. Nothing is sent."""
    experiment = Experiment.of(state, observable, device, None, options)
    running = dataclasses.replace(experiment.running, out=None, seed=experiment.running.seed or 0)
    runner = Runner(experiment.plan_without_pilot(), experiment.state, running)
    return DryRun.of(runner, runner.total_for(None))
