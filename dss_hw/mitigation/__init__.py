"""Corrections for a device's errors, one file a method. Private: import from `dss_hw`."""
