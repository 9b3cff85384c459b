"""`plan`: circuits and shots for observables on a device."""

from collections.abc import Sequence
from dataclasses import dataclass

from dss_hw._options import taking
from dss_hw.analysis._properties import Measurable
from dss_hw.circuits._qiskit_checks import warn_of_labels
from dss_hw.experiments._setup import Setup, SetupOptions, as_reference, is_mean_field
from dss_hw.planning._options import PlanOptions, check_one_budget
from dss_hw.planning._plan import Plan
from dss_hw.running._dataset import Dataset


@dataclass(frozen=True, eq=False)
class _PlanCall(PlanOptions, SetupOptions):
    """The arguments of `plan`."""

    observable: Measurable | Sequence[Measurable]


@taking(_PlanCall)
def plan(call: _PlanCall) -> Plan:
    """Choose measurement settings and their shots, for one observable or a list of them.

    Equal arguments give an equal plan.

    >>> h = {"XX": 1, "YY": 1, "ZZ": 1}
    >>> [len(dss_hw.plan(h, depth=depth, shots=300).settings) for depth in (0, 1)]
    [3, 1]
    """
    check_one_budget(call)
    guess = as_reference(call.reference)
    is_state = not isinstance(guess, Dataset | None) and not is_mean_field(guess)
    state = guess if is_state else None
    setup = Setup.of(call.observable, call.device, call.qubits, state)
    warn_of_labels(call.reference, setup.operators)
    return Plan(setup.plan(setup.prior(guess), call, setup.timing(state)))
