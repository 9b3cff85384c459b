"""Which terms of a Hamiltonian a circuit can correlate, and whether a plan allows for them all."""

import numpy as np

from dss_hw._errors import InputError
from dss_hw.backends._backend import Backend
from dss_hw.devices._preparation import Preparations
from dss_hw.mitigation._light_cones import light_cones
from dss_hw.observables._operator import Operator
from dss_hw.planning._plan_data import PlanData
from dss_hw.running._correction import PreparationCorrection


def correlated_terms(h: Operator, preparations: Preparations, backend: Backend) -> np.ndarray:
    """Return (terms, terms) marks for the pairs whose light cones meet, at any point of a sweep."""
    meet = np.full((len(h), len(h)), not backend.starts_from_zeros)
    for state in preparations:
        cones = light_cones(state.circuit, state.layers.qubits, h.strings).astype(np.float32)
        meet |= cones @ cones.T > 0
    return meet


def check_light_cones(
    plan: PlanData, preparations: Preparations, backend: Backend, correction: PreparationCorrection
) -> None:
    """Refuse a state for which a plan leaves out correlations that it may have."""
    if plan.pairs is None or not plan.leaves_out_pairs:
        return
    missed = np.triu(correlated_terms(plan.sums[0], preparations, backend))
    missed[tuple(plan.pairs)] = False
    if missed.any() or not correction.extrapolates:
        cause = (
            "this circuit's light cones are wider"
            if missed.any()
            else "noise correlates the others too"
        )
        raise InputError(
            "This plan measures only the pairs of terms that its state circuit's light cones join, "
            f"and {cause}. Run it on that circuit with extrapolate=True, or make a new plan."
        )
