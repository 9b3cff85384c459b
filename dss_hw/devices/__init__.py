"""Coupling graphs, native gates, calibrations and placement. Private: import from `dss_hw`."""
