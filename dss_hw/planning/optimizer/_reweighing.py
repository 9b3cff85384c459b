"""A design's weights from every covariance of a state vector, where `FullModel` would be too large.

Only strings that one circuit reads together matter. Conjugate gradients solve F λ = c from those.
"""

import dataclasses
import functools

import cirq
import numpy as np
import scipy.sparse.linalg

from dss_hw.circuits._vectors import apply_matrices
from dss_hw.observables._spectrum import walsh_transform
from dss_hw.observables._strings import PauliStrings
from dss_hw.planning._draft import Problem
from dss_hw.planning._measurement_clifford import MeasurementClifford
from dss_hw.planning._one_qubit_cliffords import UNITARIES
from dss_hw.planning._readings import Readings
from dss_hw.planning._references import VectorReference
from dss_hw.planning.optimizer._allocation import Design, unbiased
from dss_hw.planning.optimizer._model import BlockModel, FullModel

_MOST_AMPLITUDES, _MOST_PAIRS = 10**8, 3 * 10**7
_CZ, _SWAP = cirq.unitary(cirq.CZ), cirq.unitary(cirq.SWAP)
# In the order of `Entangler`.
_ENTANGLERS = np.eye(4), _CZ, _SWAP @ _CZ, _SWAP


def reweighed(problem: Problem, model: BlockModel, design: Design) -> Design:
    """Return the design with its best weights and their exact variances, unless that takes long."""
    if isinstance(model, FullModel) or not isinstance(problem.prior.reference, VectorReference):
        return design
    hits, size = [circuit.candidate.hits for circuit in design.circuits], len(model.strings)
    vector = problem.prior.reference.vector
    if len(hits) * len(vector) > _MOST_AMPLITUDES or sum(len(h) ** 2 for h in hits) > _MOST_PAIRS:
        return design
    informations = []
    for circuit, read, shots in zip(design.circuits, hits, design.shots, strict=True):
        clifford, strings = circuit.candidate.clifford, model.strings[read]
        added = model.doubt + model.layout.added_variance(clifford, strings)
        covariance = (1 - model.doubt) * _covariance(vector, clifford, strings) + np.diag(added)
        informations.append(shots * np.linalg.inv(covariance))
    missed = 1.0 * (np.bincount(np.concatenate(hits), minlength=size) == 0)
    blocks = design.shots @ model.information_matrix(design.circuits)

    def times_information(values: np.ndarray) -> np.ndarray:
        product = missed * values
        for read, information in zip(hits, informations, strict=True):
            product[read] += information @ values[read]
        return product

    operator = functools.partial(scipy.sparse.linalg.LinearOperator, (size, size), dtype=float)
    rough = operator(lambda values: model.solve(blocks, missed, values[:, None]))
    wanted = model.coefficients.T * (1 - missed)
    solve = functools.partial(scipy.sparse.linalg.cg, operator(times_information), M=rough)
    solution = np.array([solve(row, rtol=1e-7)[0] for row in wanted])
    weights = np.hstack([solution[:, r] @ i for r, i in zip(hits, informations, strict=True)])
    variances = (wanted * solution).sum(axis=1)
    return unbiased(model, dataclasses.replace(design, weights=weights, variances=variances))


def _covariance(
    vector: np.ndarray, clifford: MeasurementClifford, strings: PauliStrings
) -> np.ndarray:
    """Of strings that the Clifford hits, from the chances of its outcomes."""
    size, gates = clifford.num_qubits, []
    for layer, turns in enumerate(clifford.local.tolist()):
        gates += [(UNITARIES[turn], [qubit]) for qubit, turn in enumerate(turns) if turn]
        if layer < clifford.depth:
            gates += [(_ENTANGLERS[kind], [a, b]) for a, b, kind in clifford.pairs(layer)]
    chances = abs(apply_matrices(vector, size, gates)).astype(float) ** 2
    # With the qubits reversed, an outcome's number is packed as a reading's mask is.
    parities = walsh_transform(chances.reshape((2,) * size).T.ravel() / chances.sum())
    readings = Readings.of([clifford], strings)
    masks, signs = readings.mask[:, 0], readings.sign
    means = parities[masks] * signs
    return parities[masks[:, None] ^ masks] * np.outer(signs, signs) - np.outer(means, means)
