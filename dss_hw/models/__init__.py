"""Hamiltonians with their variational states and lowest energies. Private: import from `dss_hw`."""
