"""Whole experiments in one call. Private: import from `dss_hw`."""
