"""Certify a Hubbard chain's ground state on noisy willow_pink, and plot its spin correlations."""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import dss_hw

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--sites", type=int, default=6)
parser.add_argument("--gates", type=int, default=120, help="the most CZs")
parser.add_argument("--seconds", type=float, default=1800, help="of device time for the verdict")
flags = parser.parse_args()

model = dss_hw.Hubbard(flags.sites)
state, energies = model.state(gates=flags.gates), model.energies()
options = {"device": "willow_pink", "extrapolate": True, "seed": 1}
criteria = {"tolerance": 1, "first_excited": energies.first_excited}
check = dss_hw.verify(
    state.circuit, model.hamiltonian, seconds=flags.seconds, **criteria, **options
)
print(check)

correlations = model.spin_correlations(site=0)
measured = dss_hw.estimate_many(state.circuit, correlations, seconds=120, **options)
# Sz is diagonal, so the ground state's correlations follow from the chances of its bit strings.
chances = abs(energies.state) ** 2
occupied = np.arange(len(chances))[:, None] >> np.arange(2 * flags.sites)[::-1] & 1
spins = (occupied[:, : flags.sites] - occupied[:, flags.sites :]) / 2
exact = (chances * spins[:, 0]) @ spins[:, 1:]

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
dss_hw.plot_extrapolation(check, ax=left)
sites = model.sites[1:]
right.axhline(0, color="lightgrey", linewidth=1)
right.plot(sites, exact, "k_-", label="Exact ground state")
right.plot(sites, measured.table["raw_value"], "x", color="grey", label="Raw")
right.errorbar(sites, np.ravel(measured.values), np.ravel(measured.stderr), fmt="o", label="ZNE")
right.set(xlabel="Site j", ylabel=r"$\langle S^z_0 S^z_j \rangle$", xticks=sites)
right.set_title("Spin correlations")
right.legend(frameon=False)
figure.savefig("hubbard.png", dpi=110)
print("Wrote hubbard.png")
