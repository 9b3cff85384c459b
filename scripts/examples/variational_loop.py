"""Optimize a variational state of the 2-site Hubbard chain through one plan, then verify it."""

import itertools

import cirq
import numpy as np
import scipy.optimize

import dss_hw

h, start = dss_hw.hubbard_chain(2), [0.5, 0.2, 0.0]
# The estimates stay unbiased as the state moves away from the reference.
plan = dss_hw.plan(h, shots=100_000, reference=dss_hw.hubbard_state(2, angles=[start]).circuit)
seeds = itertools.count()


def circuit_at(angles: np.ndarray) -> cirq.Circuit:
    return dss_hw.hubbard_state(2, angles=[angles]).circuit


def energy(angles: np.ndarray) -> float:
    data = dss_hw.run(plan, circuit_at(angles), seed=next(seeds), progress=False)
    return dss_hw.analyze(data).value


best = scipy.optimize.minimize(energy, start, method="COBYQA", options={"maxfev": 60})
print(f"{best.nfev} evaluations through {len(plan.settings)} circuits reached {best.fun:.3f}\n")

excited = dss_hw.lowest_energies(h, dss_hw.hubbard_sector(2)).first_excited
options = {"shots": 10**6, "tolerance": 0.25, "first_excited": excited, "seed": 0}
print(dss_hw.verify(circuit_at(best.x), h, **options))
