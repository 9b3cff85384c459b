"""Watch entanglement spread along an Ising chain after a quench, on a simulated noisy processor."""

import itertools

import cirq

import dss_hw

spins = cirq.LineQubit.range(6)
bonds = list(itertools.pairwise(spins))
step = [cirq.rx(0.9).on_each(spins), (cirq.ZZ**0.25).on_each(bonds[::2] + bonds[1::2])]
circuits = {steps: cirq.Circuit([step] * steps) for steps in range(1, 6)}

entropies = {f"{size} of 6 spins": dss_hw.Entropy(spins[:size]) for size in (1, 2, 3)}

result = dss_hw.estimate_many(
    circuits, entropies, device="willow_pink", seconds=900, extrapolate=True, seed=0
)
print(result)
ax = result.plot()
ax.set(xlabel="Trotter steps", title="Entanglement after a quench")
ax.figure.savefig("entanglement.png", dpi=150)
