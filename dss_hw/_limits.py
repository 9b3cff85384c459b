"""Sizes past which a request is refused before anything is allocated."""

FILE_BYTES = 2**30
TERMS = 5_000_000
QUBITS = 4096
GATES = 5_000_000
# The error of H² takes a coefficient's fourth power, which must stay finite.
COEFFICIENT = 1e30
DEPTH = 8
SHOTS = 10**9
JOB_BITS = 10**8
SECONDS = 10**6
SHOTS_PLANNED_ONE_BY_ONE = 10**6
SWEEP_POINTS = 10_000
SIMULATED_QUBITS = 28
DIAGONALIZED_QUBITS = 20
# Of a purity, a density matrix or a general target, which take all 4ⁿ strings.
TOMOGRAPHY_QUBITS = 11
# Of strings in settings, in one analysis.
READINGS = 10**8
# Of the packed products of an H², which take several times as much while they are merged.
SQUARE_BYTES = 2**30
CONTRACTION_BYTES = 8 * 2**30
