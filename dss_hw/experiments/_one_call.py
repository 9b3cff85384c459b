"""Plan, run and analyze in one call."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import cirq

from dss_hw._errors import InputError
from dss_hw._options import gathered, option, taking
from dss_hw.analysis._estimate import Estimate
from dss_hw.analysis._options import Criteria
from dss_hw.analysis._properties import Measurable
from dss_hw.analysis._unmeasured import warn_of_unmeasured
from dss_hw.analysis._verification import Verification
from dss_hw.circuits._qiskit_checks import check_against_qiskit, warn_of_labels
from dss_hw.circuits._states import StateLike
from dss_hw.circuits._sweeps import States, Sweep, are_several, named_states, vector_from_strings
from dss_hw.experiments._estimates import Estimates
from dss_hw.experiments._experiment import Experiment, ExperimentOptions
from dss_hw.experiments._headings import Headings
from dss_hw.experiments._measuring import measure


@dataclass(frozen=True, eq=False)
class _EstimateCall(ExperimentOptions):
    """The arguments of `estimate`."""

    state: StateLike
    observable: Measurable


@dataclass(frozen=True, eq=False)
class _VerifyCall(Criteria, _EstimateCall):
    """The arguments of `verify`."""

    _: KW_ONLY
    max_shots: int | None = option(
        None,
        "While the verdict is inconclusive, keep doubling the shots up to this many. The "
        "confidence allows for this repeated testing. It cannot be combined with seconds.",
    )


@dataclass(frozen=True, eq=False)
class _ManyCall(ExperimentOptions):
    """The arguments of `estimate_many`."""

    state: States
    observables: Sequence[Measurable] | Mapping[str, Measurable] | Measurable
    _: KW_ONLY
    params: cirq.Sweepable = option(
        None, "Values for the circuit's symbols: any cirq.Sweepable, or {name: values}."
    )


@taking(_EstimateCall)
def estimate(call: _EstimateCall) -> Estimate:
    """Measure an observable's expectation value: `plan`, `run` and `analyze` in one call.

    With `out`, the same call resumes, and a call with a larger budget adds to the run.

    >>> a, b = cirq.LineQubit.range(2)
    >>> bell = cirq.Circuit(cirq.H(a), cirq.CNOT(a, b))
    >>> result = dss_hw.estimate(bell, ["XX", "ZZ"], device="willow_pink", shots=20_000, seed=1)
    >>> abs(result.value - 2) < abs(result.raw_value - 2) < 0.1
    True
    """
    dataset, analysis = measure(single(call.state, call.observable, call))
    result = analysis.estimate(dataset)
    warn_of_unmeasured(result.unmeasured, dataset)
    return result


@taking(_ManyCall)
def estimate_many(call: _ManyCall) -> Estimates:
    """Measure a list or dict of observables, at every point of a parameter sweep.

    The state may be a list or a `{name: circuit}` dict of circuits, each of which is a point. The
    observables share their shots, and the points share the qubits, the calibration and a few jobs.
    `seconds` is for the whole call, and any other budget for each point.

    >>> import sympy
    >>> a, b = cirq.LineQubit.range(2)
    >>> circuit = cirq.Circuit(cirq.X(a) ** sympy.Symbol("t"), cirq.CNOT(a, b))
    >>> result = dss_hw.estimate_many(circuit, ["ZI", "ZZ"], params={"t": [0, 1]}, shots=100)
    >>> result.values.tolist()
    [[1.0, 1.0], [-1.0, 1.0]]
    """
    dataset, analysis = measure(tabulating(call.state, call.observables, call.params, call))
    result = Estimates(dataset, analysis, progress=call.progress)
    warn_of_unmeasured(result.unmeasured, dataset)
    return result


@taking(_VerifyCall)
def verify(call: _VerifyCall) -> Verification:
    """Test whether a state is an eigenstate, by its energy variance var[H] = ⟨H²⟩ − ⟨H⟩².

    >>> h, state = dss_hw.hubbard_chain(2), dss_hw.hubbard_state(2, layers=1)
    >>> dss_hw.verify(state.circuit, h, shots=200_000, tolerance=0.5, seed=1).verdict
    'verified'
    """
    criteria = gathered(Criteria, call)
    dataset, analysis = measure(single(call.state, call.observable, call, criteria, call.max_shots))
    result = analysis.verification(dataset)
    warn_of_unmeasured(result.variance.unmeasured, dataset)
    return result


def tabulating(
    state: States, observables: Any, params: cirq.Sweepable, options: ExperimentOptions
) -> Experiment:
    _, given = named_states(state)
    for each in given:
        check_against_qiskit(each, observables)
    sweep = Sweep.of(state, params)
    headings, operators = Headings.of(sweep.points, observables)
    for each in {each if isinstance(each, str) else type(each): each for each in given}.values():
        warn_of_labels(each, operators)
    return Experiment.of(sweep, operators, options).with_headings(headings)


def single(
    state: Any,
    observable: Any,
    options: ExperimentOptions,
    criteria: Criteria | None = None,
    max_shots: int | None = None,
) -> Experiment:
    if are_several(state):
        state = vector_from_strings(state)
    experiment = Experiment.of(state, observable, options, criteria, max_shots)
    if len(experiment.setup.operators) > 1:
        raise InputError("This function takes one observable. For several, call estimate_many.")
    warn_of_labels(state, experiment.setup.operators)
    return experiment
