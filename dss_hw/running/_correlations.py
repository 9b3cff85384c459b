"""Which terms of a Hamiltonian a circuit can correlate, and whether a plan allows for them all."""

import numpy as np

from dss_hw.backends._backend import Backend
from dss_hw.devices._preparation import Preparations
from dss_hw.mitigation._light_cones import light_cones
from dss_hw.observables._operator import Operator
from dss_hw.planning._plan_data import PlanData


def correlated_terms(h: Operator, preparations: Preparations, backend: Backend) -> np.ndarray:
    """Return (terms, terms) marks for the pairs whose light cones meet, at any point of a sweep."""
    meet = np.full((len(h), len(h)), not backend.starts_from_zeros)
    for state in preparations:
        cones = light_cones(state.circuit, state.layers.qubits, h.strings).astype(np.float32)
        meet |= cones @ cones.T > 0
    return meet


def has_wider_cones(plan: PlanData, preparations: Preparations, backend: Backend) -> bool:
    """Whether a plan leaves out correlations that these states may have even without noise."""
    if plan.pairs is None or not plan.leaves_out_pairs:
        return False
    missed = np.triu(correlated_terms(plan.sums[0], preparations, backend))
    missed[tuple(plan.pairs)] = False
    return bool(missed.any())
