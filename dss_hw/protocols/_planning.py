"""`plan`: reads what the user gave, places it on the device, and calls the planner."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import cirq

from dss_hw._errors import InputError
from dss_hw.analysis._data_reference import data_prior
from dss_hw.devices._adapters import DeviceLike, load_device
from dss_hw.devices._device import Device
from dss_hw.devices._placement import chain_gates, named_qubits, place
from dss_hw.devices._states import (
    State,
    StateLike,
    as_state,
    check_width,
    covering,
    gate_counts,
    logical_positions,
)
from dss_hw.observables._observable import Observable, ObservableLike, as_observable
from dss_hw.observables._terms import is_label_list
from dss_hw.planning._options import PlanOptions
from dss_hw.planning._plan import Plan
from dss_hw.planning._planner import make_plan
from dss_hw.planning._priors import mean_field_prior, state_prior
from dss_hw.planning._references import Prior
from dss_hw.running._dataset import Dataset

ReferenceLike: TypeAlias = StateLike | Dataset | None


def plan(
    observable: ObservableLike | Sequence[ObservableLike],
    *,
    device: DeviceLike | None = None,
    depth: int | str = 1,
    shots: int | None = None,
    hits: int | None = None,
    precision: float | None = None,
    method: str = "optimized",
    target: str = "mean",
    reference: ReferenceLike = None,
    max_circuits: int | None = None,
    effort: str = "default",
    qubits: Sequence[Any] | None = None,
    seed: int = 0,
    epsilon: float | None = None,
    weights: Mapping[str, float] | Sequence[float] | None = None,
    gate_order: str = "auto",
    allow_random: bool = False,
    progress: bool = True,
) -> Plan:
    """Choose measurement circuits and their shots. Equal arguments give an equal plan.

    Args:
        observable: One observable, or a list of several that will share the shots.
        device: Anything that `load_device` takes. By default, a noiseless line.
        depth: The most layers of two-qubit Cliffords, or `"auto"` to add them while they pay.
        shots, hits, precision: The budget; give one. Total shots, the least hits for each string,
            or the wanted standard error.
        method: `"optimized"`, the paper's `"dss"`, or random `"shallow"` shadows.
        target: `"mean"`, or `"variance"` to plan for var[H].
        reference: A guess of the state: a bit string, a circuit, a state vector, an earlier
            `Dataset`, or `"mean-field"`. A wrong one costs shots and never biases.
        max_circuits: A hard cap on distinct circuits.
        effort: `"fast"`, `"default"` or `"thorough"`.
        qubits: The device qubit for each letter. By default they are chosen by their errors.
        epsilon: The paper's ε. By default ε² = 0.9, as in its authors' package.
        weights: For `"dss"`, each string's weight in the cost. By default |coefficient|, or 1 when
            the budget is `hits`.
        gate_order: For `"dss"`: `"paper"`, `"forward"`, `"backward"`, or `"auto"` to try the first
            two.
        allow_random: For `"dss"`, the variant in which a gate may stay random.
    """
    options = PlanOptions(
        depth=depth, shots=shots, hits=hits, precision=precision, method=method, target=target,
        max_circuits=max_circuits, effort=effort, seed=seed, epsilon=epsilon, weights=weights,
        gate_order=gate_order, allow_random=allow_random, progress=progress,
    )  # fmt: skip
    guess = as_reference(reference)
    is_state = not isinstance(guess, Dataset | None) and not _is_mean_field(guess)
    setup = Setup.of(observable, device, qubits, guess if is_state else None)
    return setup.plan(setup.prior(guess), options)


def as_reference(reference: Any) -> Any:
    if isinstance(reference, Dataset | None) or _is_mean_field(reference):
        return reference
    if isinstance(reference, str) and reference.strip("01"):
        raise InputError(f'The reference {reference!r} is neither a bit string nor "mean-field".')
    return as_state(reference)


@dataclass(frozen=True, eq=False)
class Setup:
    """Observables of one width, and the device qubit for each of their letters."""

    observables: list[Observable]
    device: Device
    qubits: tuple[cirq.Qid, ...]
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
        is_several = isinstance(observable, list | tuple) and not is_label_list(observable)
        observables = [as_observable(o) for o in (observable if is_several else [observable])]
        if state is not None:
            observables = [covering(o, state) for o in observables]
        if qubits is not None:
            qubits = list(qubits)
        observables = _on_common_qubits(observables, len(qubits or ()))
        first = observables[0]
        if state is not None and not isinstance(state, cirq.Circuit):
            check_width(state, first.num_qubits)
        loaded = load_device(f"line:{first.num_qubits}" if device is None else device)
        if qubits is None:
            return cls(observables, loaded, _placement(observables, loaded, state))
        chosen = named_qubits(loaded, qubits)
        if first._qubits and set(first._qubits) <= set(chosen):
            observables = [o._on(chosen) for o in observables]
        elif first._qubits and any(qubit in loaded.graph for qubit in first._qubits):
            raise InputError(
                "The observable is on device qubits, so qubits= must include them all."
            )
        if len(chosen) != observables[0].num_qubits:
            raise InputError(
                f"qubits names {len(chosen)} qubits, but the observable acts on "
                f"{first.num_qubits}. Give one for each letter."
            )
        return cls(observables, loaded, chosen, chosen_by_user=True)

    def prior(self, reference: Any) -> Prior:
        first = self.observables[0]
        if reference is None:
            return Prior("none")
        if isinstance(reference, Dataset):
            return data_prior(reference, first)
        if _is_mean_field(reference):
            return mean_field_prior(first)
        return state_prior(reference, first, self.device, self.qubits)

    def aligned(self, other: Observable) -> Observable:
        return self.empty_plan()._aligned(other)

    def empty_plan(self) -> Plan:
        """Return a plan with no circuits, against which a state can be checked before planning."""
        return Plan._by_hand(self.observables[0], self.device, self.qubits, {})

    def plan(self, prior: Prior, options: PlanOptions) -> Plan:
        if options.target == "variance" and len(self.observables) > 1:
            raise InputError('target="variance" takes one Hamiltonian. Plan for each on its own.')
        return make_plan(self.observables, self.device, self.qubits, prior, options)


def _is_mean_field(reference: Any) -> bool:
    return isinstance(reference, str) and reference == "mean-field"


def _on_common_qubits(observables: list[Observable], least: int) -> list[Observable]:
    if all(o._qubits for o in observables):
        names = sorted({qubit for o in observables for qubit in o._qubits or ()})
        return observables if len(observables) == 1 else [o._on(names) for o in observables]
    if any(o._qubits for o in observables):
        raise InputError("Some observables name their qubits and others do not. Write all alike.")
    size = max(least, *(o.num_qubits for o in observables))
    widened = [o._widened(size) if o._open_ended else o for o in observables]
    if len(sizes := {o.num_qubits for o in widened}) > 1:
        raise InputError(
            f"The observables act on {min(sizes)} and on {max(sizes)} qubits. Pad their labels "
            "with I to one length."
        )
    return widened


def _placement(
    observables: list[Observable], device: Device, state: State | None
) -> tuple[cirq.Qid, ...]:
    first = observables[0]
    if isinstance(state, str):
        return place(device, observables, {})
    if not isinstance(state, cirq.Circuit):
        return place(device, observables, chain_gates(first.num_qubits))
    position = logical_positions(state, first)
    if len(position) == first.num_qubits and all(qubit in device.graph for qubit in position):
        return tuple(position)
    return place(device, observables, gate_counts(state, position))
