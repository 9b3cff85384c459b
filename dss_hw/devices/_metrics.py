"""Google's calibration metrics, under the names of real and of virtual processors."""

import math
import statistics
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import cirq
import cirq_google
from cirq_google.engine import virtual_engine_factory

from dss_hw.devices._device import Calibration, Coupler

Figures = dict[frozenset[object], float]


class Family(NamedTuple):
    """One kind of error, which Google's processors report under several names.

    Attributes:
        names: Of the metrics that may hold it, a real Willow's first.
        assumed: If none does: a poor chip's figure, so that no plan counts on a good one.
    """

    meaning: str
    names: tuple[str, ...]
    assumed: float


_PER_QUBIT = {
    "readout_01": Family("misreading 0", ("zero_error", "single_qubit_p00_error"), 0.02),
    "readout_10": Family("misreading 1", ("one_error", "single_qubit_p11_error"), 0.05),
    "gate_error": Family(
        "one-qubit gates", ("sq_rb_pauli_error", "single_qubit_rb_pauli_error_per_gate"), 0.002
    ),
}


def has_gate(metrics: cirq_google.Calibration, gate: str) -> bool:
    return any(name in metrics for name in _per_coupler(gate).names)


def calibration_from(
    name: str,
    metrics: cirq_google.Calibration,
    qubits: Sequence[cirq.Qid],
    couplers: Sequence[Coupler],
    gate: str,
) -> Calibration:
    """Return every qubit's errors, and those of the couplers that have a gate."""
    missing: list[Family] = []

    def assumed(family: Family) -> float:
        if _is_noiseless_engine(metrics):
            return 0.0
        missing.append(family)
        return family.assumed

    errors = {}
    for field, family in _PER_QUBIT.items():
        figures = _figures(metrics, family, size=1)
        # A qubit with no figure is taken to be the worst, never to be perfect.
        worst = max(figures.values()) if figures else assumed(family)
        errors[field] = {qubit: figures.get(frozenset([qubit]), worst) for qubit in qubits}
    if has_gate(metrics, gate) or not couplers:
        # The device lists pairs that have no gate today, and only the metrics tell which.
        figures = _figures(metrics, _per_coupler(gate), size=2)
        pairs = {pair: figures[frozenset(pair)] for pair in couplers if frozenset(pair) in figures}
        if couplers and not pairs:
            message = f"{name} has no figure for any {gate} gate, so all its couplers are left out."
            warnings.warn(f"{message} {_found(metrics)}", stacklevel=2)
    else:
        pairs = dict.fromkeys(couplers, assumed(_per_coupler(gate)))
    if missing:
        lacks = "; ".join(
            f"{f.meaning} ({' or '.join(f.names)}), taken as {f.assumed:.1%}" for f in missing
        )
        warnings.warn(
            f"The calibration of {name} has no errors for {lacks}. The choice of qubits, the plan "
            f"and any simulation rest on these guesses. {_found(metrics)} To use them, give the "
            "device a Calibration of your own.",
            stacklevel=2,
        )
    return Calibration(**errors, coupler_error=pairs)


def _per_coupler(gate: str) -> Family:
    names = (
        f"{gate}_inferred_gate_error_pauli",
        f"two_qubit_parallel_{gate}_gate_xeb_pauli_error_per_cycle",
    )
    return Family(f"{gate} gates", names, 0.02)


def _figures(metrics: cirq_google.Calibration, family: Family, size: int) -> Figures:
    """Return the finite figures for `size` qubits, under the first name that has any."""
    for name in (name for name in family.names if name in metrics):
        means = {
            frozenset(key): statistics.fmean(map(float, values))
            for key, values in metrics[name].items()
            if len(key) == size and values
        }
        if finite := {k: min(1.0, max(0.0, v)) for k, v in means.items() if math.isfinite(v)}:
            return dict(finite.items())
    return {}


def _is_noiseless_engine(metrics: cirq_google.Calibration) -> bool:
    """Cirq's noiseless engine really is perfect, though its placeholder leaves out CZ."""
    name, perfect = virtual_engine_factory.T1_METRIC_NAME, virtual_engine_factory.PERFECT_T1_VALUE
    return name in metrics and {t for ts in metrics[name].values() for t in ts} == {perfect}


def _found(metrics: cirq_google.Calibration) -> str:
    return f"The metrics found are: {', '.join(sorted(metrics)) or 'none'}."
