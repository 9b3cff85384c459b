"""Pauli sums and their file formats. Private: import from `dss_hw`."""
