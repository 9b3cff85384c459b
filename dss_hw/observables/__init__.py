"""Pauli sums as bit arrays, their products and file readers. Private: import from `dss_hw`."""
