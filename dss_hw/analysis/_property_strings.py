"""The Pauli strings of a purity or a fidelity on n qubits, with d = 2ⁿ:

Tr ρ² = (1 + Σ ⟨P⟩²) / d        ⟨ψ|ρ|ψ⟩ = (1 + Σ ⟨ψ|P|ψ⟩ ⟨P⟩) / d
"""

import dataclasses
import functools

import cirq
import numpy as np

from dss_hw import _limits
from dss_hw._errors import InputError
from dss_hw._seeds import digest_of
from dss_hw.observables._naming import short_name
from dss_hw.observables._operator import Operator
from dss_hw.observables._strings import PauliStrings, every_string
from dss_hw.planning._readings import Readings
from dss_hw.running._bases import BasesData
from dss_hw.running._data import RunData

PAULIS = np.array([cirq.unitary(gate) for gate in (cirq.I, cirq.X, cirq.Y, cirq.Z)])

# The stabilizers of so many qubits are all listed. Of more, data are searched for a sample.
_MOST_LISTED, _SAMPLE_FOR_DATA = 16, 4096
_ROUNDING = 1e-7


class Expansion:
    """Turns a marker into the operator of its strings, or of a sample of them."""

    def __init__(self, marker: Operator) -> None:
        assert marker.role
        self._marker, self._role = marker, marker.role
        self.letters = marker.strings.codes().argmax(axis=1)
        letters = sorted(self.letters) if self._role.is_quadratic else self.letters
        self.key = digest_of([self._role.key, list(map(int, letters))])

    def operator(self, most: int | None = None, seed: int = 0) -> Operator:
        """A fidelity with more than `most` strings gets a sample, weighted to be unbiased."""
        rng, size = np.random.default_rng(seed), len(self.letters)
        target = self._role.target
        if isinstance(target, Operator) and size > _MOST_LISTED:
            # Fewer than one in 2¹⁶ is the identity, which is allowed for in the constant.
            choices = np.unique(rng.random((most or _SAMPLE_FOR_DATA, size)) < 0.5, axis=0)
            strings, signs = _products(target, choices[choices.any(axis=1)])
            chances = np.full(len(signs), len(signs) * 0.5**size)
            return self._placed(strings, signs * (1 - 0.5**size) / len(signs), chances)
        strings, values = self._all
        if self._role.is_quadratic or most is None or len(values) <= most:
            return self._placed(strings, values * 0.5**size, np.ones(len(values)))
        chances = _inclusion_chances(values**2, most)
        # Systematic sampling in a random order gives each its chance, and a fixed number in all.
        order = rng.permutation(len(chances))
        passed = np.floor(np.append(0, np.cumsum(chances[order])) + rng.random())
        drawn = np.sort(order[np.diff(passed) > 0])
        coefficients = values[drawn] * 0.5**size / chances[drawn]
        return self._placed(strings[drawn], coefficients, chances[drawn])

    @functools.cached_property
    def _all(self) -> tuple[PauliStrings, np.ndarray]:
        """The strings on the marked qubits alone, and their values on any target."""
        size, target = len(self.letters), self._role.target
        if isinstance(target, Operator):
            return _products(target, (np.arange(1, 2**size)[:, None] >> np.arange(size)) & 1 > 0)
        strings = every_string(size)[1:]
        if target is None:
            return strings, np.ones(len(strings))
        tensor = np.outer(target, target.conj()).reshape((2,) * 2 * size)
        for left in range(size, 0, -1):
            tensor = np.tensordot(tensor, PAULIS, ([0, left], [2, 1]))
        values = tensor.real.ravel()[1:]
        return strings[abs(values) > _ROUNDING], values[abs(values) > _ROUNDING]

    def _placed(
        self, strings: PauliStrings, coefficients: np.ndarray, chances: np.ndarray
    ) -> Operator:
        codes = np.zeros((len(strings), self._marker.num_qubits), np.uint8)
        codes[:, self.letters] = strings.codes()
        role = dataclasses.replace(self._role, key=self.key, marker=self._marker, chances=chances)
        placed, constant = PauliStrings.from_codes(codes), 0.5 ** len(self.letters)
        return dataclasses.replace(
            self._marker, strings=placed, coefficients=coefficients, constant=constant, role=role
        )


def is_marker(operator: Operator) -> bool:
    return operator.role is not None and operator.role.chances is None


def fitted_to(data: RunData, operator: Operator) -> Operator:
    """Return an operator on the data's qubits or, for a marker, the strings that they need."""
    if not is_marker(operator):
        return data.plan.aligned(operator)
    expansion = Expansion(aligned_marker(data, operator))
    for planned in data.plan.operators:
        if planned.role and planned.role.key == expansion.key:
            return planned
    expanded = expansion.operator()
    readings = len(data.plan.cliffords) * min(2 ** len(expansion.letters), len(expanded))
    if len(expansion.letters) <= _MOST_LISTED and readings > _limits.READINGS:
        raise InputError(
            f"These {len(data.plan.cliffords):,} settings read up to {readings:.2g} strings of "
            f"{len(expansion.letters)} qubits, and the limit is {_limits.READINGS:.0g}. Ask for "
            "fewer qubits."
        )
    if isinstance(data, BasesData):
        expanded = _for_random_bases(expanded, data)
    assert expanded.role
    if expanded.role.is_sampled and expanded.role.coverage is None:
        hits = Readings.of(data.plan.cliffords, expanded.strings).hits(data.plan.shots)
        if not hits.all():
            raise InputError(
                f"These settings read {np.mean(hits > 0):.0%} of the target's "
                f"2^{len(expansion.letters)} stabilizers, which cannot give its fidelity. Measure "
                "it with estimate, which samples them."
            )
    return expanded


def aligned_marker(data: RunData, marker: Operator) -> Operator:
    """Names are those of the circuit, if the run kept them, before they are the device's."""
    size, names = len(data.plan.qubits), list(map(short_name, marker.qubits or ()))
    known = list(data.circuits_qubits)
    if marker.role and not marker.role.is_quadratic and isinstance(data, BasesData):
        known = names if len(names) == size else []  # A target for all qubits, in sorted order.
    if marker.on_line and known:
        marker = marker.by_line_qubits()
        names = list(map(short_name, marker.qubits or ()))
    if names and set(names) <= set(known):
        codes = np.zeros((len(marker), size), np.uint8)
        codes[:, list(map(known.index, names))] = marker.strings.codes()
        return dataclasses.replace(marker, strings=PauliStrings.from_codes(codes), qubits=None)
    fits = marker.num_qubits == size or (marker.open_ended and marker.num_qubits < size)
    is_by_name = marker.qubits or marker.on_line or data.plan.operators[0].qubits
    if marker.role and not (fits or is_by_name):
        raise InputError(
            f"{marker.role.name} needs {marker.num_qubits} qubits, but the data have {size}. "
            "Positions count from 0, and a vector must be of all qubits."
        )
    return data.plan.aligned(marker)


def _for_random_bases(operator: Operator, data: BasesData) -> Operator:
    """Let the strings that random bases read stand in for those that they happened to miss."""
    assert operator.role
    if not data.looks_random:
        return operator
    weights, place = np.unique(operator.strings.weights(), return_inverse=True)
    twice = operator.role.is_quadratic
    coverage = np.array([data.coverage(weight, twice=twice) for weight in weights.tolist()])[place]
    if not _ROUNDING < coverage.min() < 1 - _ROUNDING:
        return operator
    role = dataclasses.replace(operator.role, coverage=coverage)
    return dataclasses.replace(operator, coefficients=operator.coefficients / coverage, role=role)


def _products(generators: Operator, choices: np.ndarray) -> tuple[PauliStrings, np.ndarray]:
    """Multiply the generators that each row chooses. Return the products and their signs."""
    x, z = np.zeros((2, len(choices), generators.strings.x.shape[1]), np.uint64)
    products, signs = PauliStrings(x, z, generators.num_qubits), np.ones(len(choices))
    for number, rows in enumerate(choices.T):
        product, power = products[rows].times(generators.strings[number : number + 1])
        x[rows], z[rows] = product.x, product.z
        signs[rows] *= (1 - power) * generators.coefficients[number]
    return products, signs


def _inclusion_chances(sizes: np.ndarray, count: int) -> np.ndarray:
    """Return chances that sum to `count`, in proportion to the sizes wherever they are below 1."""
    falling = np.sort(sizes)[::-1]
    scales = (count - np.arange(count)) / np.cumsum(falling[::-1])[::-1][:count]
    return np.minimum(sizes * scales[np.argmax(scales * falling[:count] <= 1)], 1)
