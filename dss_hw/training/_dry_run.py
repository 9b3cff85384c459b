"""`dry_run`, which stands here because it counts a training as well as the calls before it."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import cirq

from dss_hw._errors import InputError
from dss_hw._options import option, taking
from dss_hw.analysis._properties import Measurable
from dss_hw.backends._backend import SamplerLike
from dss_hw.backends._choice import account_notes
from dss_hw.circuits._sweeps import States, are_several
from dss_hw.experiments._dry_run import DryRun, dry_run_of
from dss_hw.experiments._experiment import ExperimentOptions
from dss_hw.experiments._headings import is_collection
from dss_hw.experiments._one_call import single, tabulating
from dss_hw.observables._terms import is_label_list
from dss_hw.training._training import Training


@dataclass(frozen=True, eq=False)
class _DryRunCall(ExperimentOptions):
    """The arguments of `dry_run`."""

    state: States
    observable: Measurable
    _: KW_ONLY
    params: cirq.Sweepable = option(
        None, "Count estimate_many with these. Give {} for a list of labels with no sweep."
    )
    start: Mapping[Any, float] | None = option(None, "Count minimize, from these values.")


@taking(_DryRunCall)
def dry_run(call: _DryRunCall) -> DryRun:
    """Count what `estimate` would submit, and send nothing. With `target="variance"` it counts
    `verify`. With `params`, or several circuits or observables, it counts `estimate_many`.
    With `start`, it counts `minimize`.

    >>> cost = dss_hw.dry_run("10", ["ZZ", "XX"], device="willow_pink", shots=10_000)
    >>> cost.shots, cost.calibration_shots > 0
    (10000, True)
    """
    return beside_account(_counted(call), call.sampler)


def beside_account(cost: DryRun, sampler: SamplerLike | None) -> DryRun:
    return replace(cost, notes=(*cost.notes, *account_notes(sampler, cost.device_seconds)))


def _counted(call: _DryRunCall) -> DryRun:
    if call.start is not None:
        if call.params is not None:
            raise InputError("start counts a training, and params a sweep. Give one of them.")
        return Training.of(call.state, call.observable, call.start, call).dry_run()
    is_several = is_collection(call.observable) and not is_label_list(call.observable)
    if is_several or call.params is not None or are_several(call.state):
        return dry_run_of(tabulating(call.state, call.observable, call.params, call))
    return dry_run_of(single(call.state, call.observable, call))
