"""Low energies of long chains, by quimb's DMRG with penalties."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import quimb.operator
import quimb.tensor as qtn
import scipy.sparse.linalg

from dss_hw._blas import one_blas_thread
from dss_hw._errors import InputError
from dss_hw.observables._observable import as_operator
from dss_hw.observables._operator import Operator

# quimb's names for X, iY and Z.
_REAL_NAMES = {"X": "x", "Y": "ⴵ", "Z": "z"}


def matrix_product_operator(observable: Operator) -> qtn.MatrixProductOperator:
    """Return the observable, less its constant."""
    space = quimb.operator.HilbertSpace(range(observable.num_qubits))
    builder = quimb.operator.SparseOperatorBuilder(hilbert_space=space)
    for label, coefficient in zip(observable.labels, observable.coefficients, strict=True):
        # Written with the real matrix iY, most Hamiltonians need no complex numbers.
        factors = [(_REAL_NAMES[p], site) for site, p in enumerate(label) if p != "I"]
        phase = (1, -1j, -1, 1j)[label.count("Y") % 4]
        builder.add_term(phase * float(coefficient), *factors)
    mpo = builder.build_mpo()
    mpo.compress(cutoff=1e-24)
    return mpo


@one_blas_thread()
def lowest_levels(
    h: Operator,
    symmetries: Sequence[tuple[Operator, float]],
    max_bond: int,
    count: int,
    excess_spin: Operator | None = None,
) -> tuple[list[float], qtn.MatrixProductState]:
    """Return the `count` lowest energies, less the constant, and the ground state.

    `excess_spin` is never negative, and the states are those on which it is 0.
    """
    if h.num_qubits < 4 or not len(h):
        raise InputError(
            'DMRG needs four qubits and a term besides the constant. Use method="exact".'
        )
    # More than moving one particle or flipping one qubit can gain.
    penalty = 2 * float((abs(h.coefficients) @ (h.strings.codes() > 0)).max())
    strays = [s.with_constant(s.constant - value).squared() for s, value in symmetries]
    if excess_spin:
        # A higher spin gains far less than a particle can, and a large penalty slows DMRG down.
        spin_terms = excess_spin.to_dict().items()
        strays.append(as_operator({label: value / 4 for label, value in spin_terms}))
    terms = h.to_dict()
    for stray in strays:
        for label, coefficient in stray.to_dict().items():
            terms[label] = terms.get(label, 0) + penalty * coefficient
    energy, penalized = map(matrix_product_operator, (h, as_operator(terms)))
    found: list[qtn.MatrixProductState] = []
    for seed in range(count):
        start = qtn.MPS_rand_state(h.num_qubits, 8, seed=seed, dtype=penalized.dtype)
        bonds = [min(bond, max_bond) for bond in (8, 8, 16, 16, 32, max_bond)]
        dmrg = _AvoidingDMRG(penalized, bond_dims=bonds, cutoffs=1e-12, p0=start)
        dmrg.avoided, dmrg.penalty = list(found), 2 * penalty
        dmrg.opts.update(local_eig_ncv=8)
        dmrg.solve(tol=1e-5, max_sweeps=30, sweep_sequence="RL")
        found.append(dmrg.state / dmrg.state.norm())
    for stray, state in itertools.product(strays, found):
        if mean(matrix_product_operator(stray), state) + stray.constant > 1e-2:
            raise InputError("DMRG found no state in that sector. Check it, or raise max_bond.")
    found.sort(key=lambda state: mean(energy, state))
    return [mean(energy, state) for state in found], found[0]


def mean(operator: qtn.MatrixProductOperator, state: qtn.MatrixProductState) -> float:
    return float(np.real(qtn.expec_TN_1D(state.H, operator, state)))


class _AvoidingDMRG(qtn.DMRG2):
    """Adds penalty · |φ⟩⟨φ| for each avoided state, so that the next level becomes the lowest."""

    avoided: Sequence[qtn.MatrixProductState]
    penalty: float

    def form_local_ops(self, i: int, dims: Any, lix: Any, uix: Any) -> tuple[Any, Any]:
        local, norm = super().form_local_ops(i, dims, lix, uix)
        if not isinstance(local, np.ndarray):
            # quimb's own operator has cotengra fold its constants, which fails on some networks.
            parts = self._eff_ham["_HAM"]

            def push(vector: np.ndarray) -> np.ndarray:
                ket = qtn.Tensor(vector.reshape(dims), uix)
                return np.ravel(qtn.tensor_contract(*parts, ket, output_inds=lix).data)

            local = scipy.sparse.linalg.LinearOperator(local.shape, push, dtype=local.dtype)
        for state in self.avoided:
            # From each end inward, since a searched order can pass through huge tensors.
            ket = state.copy().mangle_inner_()
            ends = [
                [t for j in side for t in (ket[j], self._k[j].conj())] + [ket[middle]]
                for side, middle in ((range(i), i), (range(self.L - 1, i + 1, -1), i + 1))
            ]
            left, right = (functools.reduce(qtn.tensor_contract, end) for end in ends)
            overlap = qtn.tensor_contract(left, right, output_inds=uix)
            column = scipy.sparse.linalg.aslinearoperator(overlap.data.reshape(-1, 1))
            local = scipy.sparse.linalg.aslinearoperator(local) + self.penalty * column @ column.H
        return local, norm
