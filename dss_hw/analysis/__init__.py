"""Estimates, error bars and bounds. Private: import from `dss_hw`."""
