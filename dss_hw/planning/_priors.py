"""A prior from a state that the user offers as the reference, or from the best bit string."""

import math
import statistics

import cirq
import numpy as np
import scipy.sparse
import stim

from dss_hw._display import counted
from dss_hw._errors import InputError
from dss_hw.circuits._gates import in_small_gates
from dss_hw.circuits._matching import match, trimmed
from dss_hw.circuits._states import State, check_width
from dss_hw.circuits._stim import stim_text
from dss_hw.circuits._sweeps import Sweep
from dss_hw.circuits._vectors import apply_matrices
from dss_hw.devices._device import Device, nameable
from dss_hw.observables._operator import Operator
from dss_hw.observables._strings import unpack_bits
from dss_hw.planning._references import (
    BitsReference,
    Prior,
    ProductReference,
    Reference,
    StabilizerReference,
    SweptReference,
    VectorReference,
)

WIDEST_VECTOR = 20
_MOST_DOUBT = 0.6
_MEAN_FIELD_STARTS = 32


class UnsimulableError(InputError):
    """The state is too large to serve as a reference."""


def mean_field_prior(observable: Operator) -> Prior:
    bits = mean_field_bits(observable)
    return Prior(f"mean field ({bits})", BitsReference.around(bits, observable))


def state_prior(
    state: State, observable: Operator, device: Device, qubits: tuple[cirq.Qid, ...]
) -> Prior:
    if isinstance(state, cirq.Circuit):
        state = trimmed(state, observable)
        circuit = in_small_gates(state)
        position = match(state, observable, nameable(device, qubits)).position
        reference = _circuit_reference(circuit, position, observable)
        return Prior("a circuit", reference, _doubt_after(circuit, device, _doubt_of(reference)))
    check_width(state, observable.num_qubits)
    if isinstance(state, str):
        return Prior(state, BitsReference.around(state, observable))
    if observable.num_qubits > WIDEST_VECTOR:
        raise _too_wide(observable)
    reference = _vector_reference(state, observable)
    return Prior("a state vector", reference, _doubt_of(reference))


def sweep_prior(
    sweep: Sweep, observable: Operator, device: Device, qubits: tuple[cirq.Qid, ...]
) -> Prior:
    """Average over points from all along a sweep."""
    priors = [state_prior(state, observable, device, qubits) for state in sweep.few]
    reference = SweptReference([prior.reference for prior in priors if prior.reference])
    name = f"the circuit at {counted(len(priors), 'point')}"
    return Prior(name, reference, max(prior.doubt for prior in priors))


def _circuit_reference(
    circuit: cirq.Circuit, position: dict[cirq.Qid, int], observable: Operator
) -> Reference:
    size = observable.num_qubits
    gates = [
        (cirq.unitary(op), [position[q] for q in op.qubits]) for op in circuit.all_operations()
    ]
    if all(len(where) == 1 for _, where in gates):
        vectors = np.tile([1 + 0j, 0], (max(len(position), size), 1))
        for matrix, (qubit,) in gates:
            vectors[qubit] = matrix @ vectors[qubit]
        bloch = np.array([[1, *cirq.bloch_vector_from_state_vector(v, 0)] for v in vectors[:size]])
        if abs(bloch[:, 3]).min() > 1 - 1e-6:
            return BitsReference.around("".join("01"[int(z < 0)] for z in bloch[:, 3]), observable)
        return ProductReference(bloch)
    if len(position) == size <= WIDEST_VECTOR:
        zeros = cirq.one_hot(shape=2**size, dtype=np.complex64)
        vector = apply_matrices(zeros, size, gates).astype(complex)
        return _vector_reference(vector / np.linalg.norm(vector), observable)
    if (text := stim_text(circuit, position)) is not None:
        simulator = stim.TableauSimulator()
        simulator.do_circuit(stim.Circuit(text))
        return StabilizerReference(simulator)
    raise _too_wide(observable)


def _vector_reference(vector: np.ndarray, observable: Operator) -> Reference:
    if abs(vector).max() ** 2 > 1 - 1e-6:
        return BitsReference.around(f"{abs(vector).argmax():0{observable.num_qubits}b}", observable)
    return VectorReference(vector)


def _doubt_of(reference: Reference) -> float:
    """Whoever gives an entangled state in full knows more than whoever gives a bit string."""
    return 0.01 if isinstance(reference, VectorReference) else Prior.doubt


def _doubt_after(circuit: cirq.Circuit, device: Device, doubt: float) -> float:
    """Doubt a circuit more the more its gates' errors will have spoilt it."""
    errors = list(device.calibration.coupler_error.values()) if device.calibration else []
    gates = sum(len(op.qubits) == 2 for op in circuit.all_operations())
    intact = math.exp(-gates * statistics.median(errors or [0]))
    return min(1 - (1 - doubt) * intact, _MOST_DOUBT)


def _too_wide(observable: Operator) -> UnsimulableError:
    return UnsimulableError(
        f"A reference on {observable.num_qubits} qubits cannot be simulated: the limit is "
        f"{WIDEST_VECTOR}, all of them measured, unless it is a Clifford or product state. Use a "
        'bit string, "mean-field" or an earlier Dataset.'
    )


def mean_field_bits(observable: Operator) -> str:
    """Return the bit string with the lowest value that descents from random starts reach.

    A step flips one qubit or two. For a molecule this finds the Hartree-Fock state.
    """
    size, is_diagonal = observable.num_qubits, ~observable.strings.x.any(axis=1)
    z = unpack_bits(observable.strings.z[is_diagonal], size)
    support = scipy.sparse.csr_array(z, dtype=float)
    coefficients = observable.coefficients[is_diagonal]
    negligible = 1e-10 * abs(coefficients).sum()
    starts = max(1, min(_MEAN_FIELD_STARTS, 10**8 // (size * (support.nnz + size**2))))
    best, lowest = np.zeros(size, int), np.inf
    for bits in np.random.default_rng(0).integers(2, size=(starts, size)):
        while True:
            terms = coefficients * (1 - 2 * (support @ bits % 2))
            both = (support.T @ (support * terms[:, None])).toarray()
            alone = np.diag(both)
            # Flipping i and j negates the terms that hold exactly one of them.
            drops = alone[:, None] + alone - 2 * both + np.diag(alone)
            if drops.max() <= negligible:
                break
            bits[list(np.unravel_index(drops.argmax(), drops.shape))] ^= 1
        if terms.sum() < lowest - negligible:
            best, lowest = bits, terms.sum()
    return "".join(map(str, best))
