"""Preparing states and taking data. Private: import from `dss_hw`."""
