"""What the user gave, read and placed on the device, ready for the planner."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import cirq

from dss_hw._errors import InputError
from dss_hw._options import Options, option
from dss_hw.analysis._data_reference import data_prior
from dss_hw.analysis._properties import StateProperty, as_measurable
from dss_hw.circuits._lining_up import lined_up, without_idle_qubits
from dss_hw.circuits._matching import match, notes_on
from dss_hw.circuits._states import State, StateLike, as_state, check_width
from dss_hw.circuits._sweeps import Sweep
from dss_hw.devices._adapters import DeviceLike, load_device
from dss_hw.devices._device import Device, nameable, traits_of
from dss_hw.devices.layout._placement import named_qubits, numbered_gates, place
from dss_hw.experiments._property_plans import first_expansion, planned_operators, with_enough_hits
from dss_hw.observables._observable import Observable
from dss_hw.observables._operator import Operator
from dss_hw.observables._terms import is_label_list
from dss_hw.planning._options import PlanOptions
from dss_hw.planning._plan_data import PlanData, aligned_with
from dss_hw.planning._planner import Aims, make_plan
from dss_hw.planning._priors import mean_field_prior, state_prior, sweep_prior
from dss_hw.planning._references import Prior
from dss_hw.planning._timing import Timing, is_timed
from dss_hw.running._dataset import Dataset, data_of

ReferenceLike: TypeAlias = StateLike | Dataset | None
Qubits: TypeAlias = tuple[cirq.Qid, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class SetupOptions(Options):
    """Where to measure, and what is known of the state."""

    device: DeviceLike | None = option(
        None, "Anything that load_device takes. By default, a noiseless line."
    )
    qubits: Sequence[Any] | None = option(
        None, "The device qubits, in the observable's order. By default, chosen by their errors."
    )
    reference: ReferenceLike = option(
        None,
        "A guess of the state: a bit string, a circuit, a state vector, an earlier Dataset, or "
        '"mean-field". A wrong one raises the error, and may leave more small terms unmeasured.',
    )


def as_reference(reference: Any) -> Any:
    if isinstance(reference, Dataset | None) or is_mean_field(reference):
        return reference
    if isinstance(reference, str) and reference.strip("01"):
        raise InputError(f'The reference {reference!r} is neither a bit string nor "mean-field".')
    return as_state(reference)


@dataclass(frozen=True, eq=False)
class Setup:
    """Observables of one width, and the device qubit for each of their letters."""

    operators: list[Operator]
    device: Device
    qubits: Qubits
    chosen_by_user: bool = False

    @classmethod
    def of(
        cls,
        observable: Any,
        device: DeviceLike | None,
        qubits: Sequence[Any] | None,
        state: State | None,
    ) -> "Setup":
        """Place the observables. `state` is the one that will be measured, where that is known."""
        if isinstance(observable, dict) and any(map(_is_observable, observable.values())):
            raise InputError(
                "This dict does not map labels to numbers. For several observables by name, call "
                "estimate_many."
            )
        is_several = isinstance(observable, list | tuple) and not is_label_list(observable)
        operators = [as_measurable(o) for o in (observable if is_several else [observable])]
        if qubits is not None:
            qubits = list(qubits)
        operators = lined_up(operators, state, len(qubits or ()))
        first = operators[0]
        if state is not None and not isinstance(state, cirq.Circuit):
            check_width(state, first.num_qubits)
        loaded = load_device(f"line:{first.num_qubits}" if device is None else device)
        room = len(loaded.graph if qubits is None else qubits)
        operators = without_idle_qubits(operators, state, room, is_pinned=qubits is not None)
        if qubits is None:
            chosen = _placement(operators, loaded, state)
        else:
            chosen = named_qubits(loaded, qubits)
            operators = _pinned(operators, loaded, chosen)
        return cls(list(map(first_expansion, operators)), loaded, chosen, qubits is not None)

    def prior(self, reference: Any) -> Prior:
        first = self.operators[0]
        if reference is None:
            return Prior("none")
        if isinstance(reference, Dataset):
            return data_prior(data_of(reference), first)
        if isinstance(reference, Sweep):
            return sweep_prior(reference, first, self.device, self.qubits)
        if is_mean_field(reference):
            return mean_field_prior(first)
        return state_prior(reference, first, self.device, self.qubits)

    def notes_on(self, state: State) -> tuple[str, ...]:
        """Say how a state was matched to the letters, and which night's errors placed them."""
        named = nameable(self.device, self.qubits) if self.chosen_by_user else ()
        notes = notes_on(state, self.operators[0], named)
        night = traits_of(self.device).night
        return notes + (f"Planned on the errors measured in {night}.",) * bool(night)

    def timing(self, state: State | None) -> Timing | None:
        """Guess the costs of a plan that is made on its own, for a state that is not compiled."""
        moments = 2 * len(state) if isinstance(state, cirq.Circuit) else 0
        return Timing.on(self.device, len(self.qubits), moments) if is_timed(self.device) else None

    def aligned(self, other: Operator) -> Operator:
        return aligned_with(other, self.operators[0], self.qubits)

    def plan(
        self, prior: Prior, options: PlanOptions, timing: Timing | None, aims: Aims | None = None
    ) -> PlanData:
        if options.target == "variance" and len(self.operators) > 1:
            raise InputError('target="variance" takes one Hamiltonian. Plan for each on its own.')
        if options.target == "variance":
            self.operators[0].check_is_sum("has no variance var[H]")
        operators = planned_operators(self.operators, prior, options, timing)
        aims = aims or Aims()
        plan = make_plan(operators, self.device, self.qubits, prior, options, timing, aims)
        return with_enough_hits(plan)


def _is_observable(value: Any) -> bool:
    """Tell what `estimate_many` takes under a name from a coefficient, which has its own errors."""
    if isinstance(value, str):
        return not value.upper().strip("IXYZ")
    kinds = dict | list | Observable | StateProperty | cirq.PauliSum | cirq.PauliString
    return isinstance(value, kinds)


def is_mean_field(reference: Any) -> bool:
    return isinstance(reference, str) and reference == "mean-field"


def _pinned(operators: list[Operator], device: Device, chosen: Qubits) -> list[Operator]:
    """Return the operators with a letter for each of the qubits that the user chose."""
    first = operators[0]
    named = nameable(device, first.qubits or ())
    if named and set(named) <= set(chosen):
        operators = [o.on(chosen) for o in operators]
    elif any(qubit in device.graph for qubit in named):
        raise InputError("The observable is on device qubits, so qubits= must include them all.")
    if len(chosen) != operators[0].num_qubits:
        raise InputError(
            f"qubits names {len(chosen)} qubits, but the observable acts on {first.num_qubits}. "
            "Give one for each of the observable's qubits."
        )
    return operators


def _placement(operators: list[Operator], device: Device, state: State | None) -> Qubits:
    first = operators[0]
    if isinstance(state, str):
        return place(device, operators, cirq.Circuit())
    if not isinstance(state, cirq.Circuit):
        return place(device, operators, None)
    position = match(state, first).position
    named = set(nameable(device, device.qubits))
    if len(position) == first.num_qubits and named.issuperset(position):
        return tuple(position)
    return place(device, operators, numbered_gates(state, position))
