"""Schedules, run folders and datasets. Private: import from `dss_hw`."""
