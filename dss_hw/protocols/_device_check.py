"""Every qubit's readout errors and every coupler's gate error, from a handful of circuits.

Two circuits read all zeros and all ones. For each matching of the coupling graph, three more
entangle all its pairs at once and read one stabilizer of each pair's graph state: XZ, ZX or YY.
"""

import math
from collections.abc import Iterator

import numpy as np

from dss_hw.devices._device import Device, coupler_name, couplers_among, qubit_name
from dss_hw.devices._native import Entangler, recipe
from dss_hw.observables._observable import as_operator
from dss_hw.planning._blueprint import Blueprint
from dss_hw.planning._cliffords import HADAMARD, PERMUTATIONS, TO_Z, X, Y, Z
from dss_hw.planning._rotation import Rotation, matchings
from dss_hw.protocols._results import Metric
from dss_hw.running._data import RunData

# An odd number of CZs makes the same state, with their error lifted above that of the other gates.
_REPEATS = 3
_STABILIZERS = ((X, Z), (Z, X), (Y, Y))
# Below this, readout or the stabilizers hold too little signal to give a gate's error.
_LEAST_SIGNAL = 0.05


def device_check_plan(device: Device, shots: int) -> Blueprint:
    size = len(device.qubits)
    zeros, ones = Rotation.identity(size, _REPEATS), Rotation.identity(size, _REPEATS)
    ones.local[-1] = PERMUTATIONS * X
    rotations = [zeros, ones]
    for pairs in matchings((a, b, Entangler.CZ) for a, b in couplers_among(device, device.qubits)):
        for letters in _STABILIZERS:
            rotations.append(rotation := Rotation.identity(size, _REPEATS))
            for a, b, _ in pairs:
                rotation.local[0, [a, b]], rotation.local[-1, [a, b]] = (
                    HADAMARD,
                    TO_Z[list(letters)],
                )
                for layer in range(_REPEATS):
                    rotation.couple(layer, a, b, Entangler.CZ)
    nothing = as_operator({"I" * size: 0})
    return Blueprint.by_hand(nothing, device, device.qubits, dict.fromkeys(rotations, shots))


def device_metrics(data: RunData) -> Iterator[Metric]:
    device, (zeros, ones, *stabilizers) = data.plan.device, data.bits()
    from_0, from_1 = zeros.mean(axis=0), 1 - ones.mean(axis=0)
    # Half a count more keeps the standard error of a rate of zero above zero.
    variance_0, variance_1 = (
        (rate + 0.5 / len(bits)) * (1 - rate) / len(bits)
        for rate, bits in ((from_0, zeros), (from_1, ones))
    )
    for i, qubit in enumerate(device.qubits):
        yield Metric("readout_01", qubit_name(qubit), float(from_0[i]), math.sqrt(variance_0[i]))
        yield Metric("readout_10", qubit_name(qubit), float(from_1[i]), math.sqrt(variance_1[i]))

    contrast, offset = 1 - from_0 - from_1, from_1 - from_0
    gates = _REPEATS * recipe(device.gate, Entangler.CZ).native_gates
    for first in range(0, len(stabilizers), 3):
        for a, b, _ in data.plan.rotations[2 + first].pairs(0):
            if min(contrast[a], contrast[b]) < _LEAST_SIGNAL:
                continue
            # (outcome − offset) / contrast has the mean of a perfect readout.
            products = [
                ((1.0 - 2 * bits[:, [a, b]] - offset[[a, b]]) / contrast[[a, b]]).prod(axis=1)
                for bits in stabilizers[first : first + 3]
            ]
            mean = max(float(np.mean([product.mean() for product in products])), _LEAST_SIGNAL)
            relative_variance = (
                sum((p.var() + 2 / len(p)) / len(p) for p in products) / (3 * mean) ** 2
            )
            relative_variance += ((variance_0 + variance_1)[[a, b]] / contrast[[a, b]] ** 2).sum()
            factor = mean ** (1 / gates)
            stderr = 15 / 16 * factor * math.sqrt(relative_variance) / gates
            name = coupler_name((device.qubits[a], device.qubits[b]))
            yield Metric("coupler_error", name, 15 / 16 * (1 - factor), stderr)
